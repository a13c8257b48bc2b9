"""config/imu_only.yaml on a vehicle, a walker and a bench, with no compass unless a test adds one."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator.parameters.parameter_file import load
from scenarios.rig import FIELD, G, Sample, follow, follow_at_once, ns

FILE = load(Path(__file__).parents[2] / "config" / "imu_only.yaml").given
X, Y, Z = np.eye(3)


def ramp(t, start, length=1.0):
    """From 0 to 1, smoothly."""
    share = np.clip((t - start) / length, 0, 1)
    return share * share * (3 - 2 * share)


def running_product(turns):
    """Of rotation vectors. A quaternion is a pair of complex numbers here, since SciPy's product is slow."""
    x, y, z, w = Rotation.from_rotvec(turns).as_quat().T
    a, b = w + 1j * x, y + 1j * z
    for k in 2 ** np.arange(int(np.log2(len(a))) + 1):
        a[k:], b[k:] = a[:-k] * a[k:] - b[:-k] * b[k:].conj(), a[:-k] * b[k:] + b[:-k] * a[k:].conj()
    return Rotation.from_quat(np.c_[a.imag, b.real, b.imag, a.real])


class Ride:
    """`rate` is in body axes. `speed` is along the body's x, and `push` a further acceleration in the world."""

    def __init__(self, duration, rate=None, speed=None, push=None, start=(0.03, -0.02, 0.0), step=1 / 400):
        self.duration, self._t = duration, np.arange(0, duration + 2 * step, step)
        t, none = self._t, np.zeros((len(self._t), 3))
        self._rates = rate(t) if rate else none
        turns = running_product(np.vstack([start, step / 2 * (self._rates[1:] + self._rates[:-1])]))
        velocity = turns.apply(np.outer(speed(t), X)) * [1, 1, 0] if speed else none
        self._attitudes = turns
        self._forces = turns.inv().apply(np.gradient(velocity, step, axis=0) + (push(t) if push else 0) + G * Z)

    def at(self, t):
        rows = np.searchsorted(self._t, t - 1e-9)
        return self._attitudes[rows], None, self._rates[rows]

    def times(self, rate):
        return np.arange(int(self.duration * rate) + 1) / rate

    def arrays(self, hertz=100, bias=0.0, limit=np.inf, seed=0, noise=(0.002, 0.03), field=None):
        rows, random = np.unique(np.searchsorted(self._t, self.times(hertz) - 1e-9)), np.random.default_rng(seed)
        t, errors = self._t[rows], random.standard_normal((3, len(rows), 3))
        values = {
            "gyro": (self._rates[rows] + bias + noise[0] * errors[0]).clip(-limit, limit),
            "gravity": self._forces[rows] + noise[1] * errors[1],
        }
        if field:
            values["compass"] = field(self._t[rows], self._attitudes[rows].inv().apply(FIELD)) + 4e-7 * errors[2]
        return {name: (t, own) for name, own in values.items()}

    def follow(self, arrays=None, changes=(), one_by_one=False, **more):
        """`one_by_one` is slower, and also gives the estimator and its estimates."""
        arrays = arrays or self.arrays(**more)
        given = FILE | {"sensors": list(arrays)} | {f"{name}.delay": 0.0 for name in arrays} | dict(changes)
        given = {key: value for key, value in given.items() if "compass" in arrays or not key.startswith("compass")}
        if not one_by_one:
            return follow_at_once(self, given, arrays, rate=10)
        rows = ((name, *row) for name, (t, own) in arrays.items() for row in zip(t.tolist(), own.tolist(), strict=True))
        return follow(self, given, [Sample(t, name, ns(t), values) for name, t, values in rows], rate=10)


def rms(values):
    return np.degrees(np.sqrt(np.mean(values**2)))


def silent_share(track):
    return np.mean((track.status == "ok") & (track.nees > 30))


def circles(speed, turn, start):
    return Ride(start + 60, lambda t: np.outer(turn * ramp(t, start), Z), lambda t: speed * ramp(t, start, 3))


@pytest.mark.parametrize(("speed", "turn", "start"), [(5, 0.3, 5), (5, -0.3, 2), (10, 0.15, 5), (2.5, 0.6, 3)])
def test_driving_in_circles_invents_no_bias(speed, turn, start):
    """Unless the wait at the start has shown the bias, the heading ends 5° to 10° off without `restrict_turn`."""
    ride = circles(speed, turn, start)
    for rest in (True, False):
        track = ride.follow(changes={"gyro.rest": rest})
        assert np.degrees(np.abs(track.error[:, 2]).max()) < 2 and silent_share(track) < 0.05


@pytest.mark.parametrize(("radius", "period"), [(1.3, 9), (0.65, 9), (2.6, 9), (1.3, 18)])
@pytest.mark.parametrize("faces_forward", [True, False])
def test_walking_in_a_circle(radius, period, faces_forward):
    turn = 2 * np.pi / period

    def push(t):
        place = radius * ramp(t, 3, 3)[:, None] * np.c_[np.cos(turn * t), np.sin(turn * t), 0 * t]
        return np.gradient(np.gradient(place, t, axis=0), t, axis=0)

    track = (circles(radius * turn, turn, 3) if faces_forward else Ride(60, push=push)).follow()
    assert rms(track.tilt) < 1 and silent_share(track) < 0.05


@pytest.mark.parametrize(("bias", "hertz"), [(0.008, 100), (0.004, 8), (0.016, 30)])
def test_a_parked_body_shows_the_bias(bias, hertz):
    ride, bias = Ride(120), bias * np.array([0.5, -0.5, 1])
    track = ride.follow(hertz=hertz, bias=bias)
    assert np.degrees(track.angle.max()) < 5 and track.statuses(1) == {"ok"} and not silent_share(track)


def test_a_slow_turn_is_no_bias_where_rest_is_off():
    ride = Ride(30, lambda t: np.outer(0.02 + 0 * t, Z), start=(0, 0, 0))
    assert ride.follow(changes={"gyro.rest": False}).angle.max() < 0.05 < 0.4 < ride.follow().angle.max()


@pytest.mark.parametrize("size", [0.25, 0.5, 1.0])
def test_vibration_is_learnt(size):
    def shaking(t):
        return size * np.random.default_rng(1).standard_normal((len(t), 3)) * (t > 10)[:, None]

    ride = Ride(70, lambda t: np.outer(0.3 * np.sin(0.4 * t) * ramp(t, 10), Z), lambda t: 0.5 * ramp(t, 10), shaking)
    track = ride.follow(hertz=30, bias=0.003)
    assert rms(track.tilt) < 0.75 and track.statuses(1) == {"ok"}


@pytest.mark.parametrize("limit", [2.2, 4.4, 7.5])
def test_a_flick_that_clips_the_gyro_is_mended(limit):
    ride = Ride(20, lambda t: np.outer(9 * np.sin(np.pi * np.clip((t - 5) / 0.25, 0, 1)), X))
    track = ride.follow(limit=limit)
    assert track.tilt.max() > np.radians(2) and np.sum(track.tilt > np.radians(2)) / 10 < 6


@pytest.mark.parametrize("size", [0.5, 1, 2])
def test_violent_shaking_with_a_large_bias_converges(size):
    def wave(t, sizes, hertz):
        return sizes * np.sin(2 * np.pi * np.outer(t, hertz) + [0, 1, 2]) * (1 - ramp(t, 20))[:, None]

    ride = Ride(50, lambda t: wave(t, 3, [1.1, 1.7, 0.7]), push=lambda t: wave(t, 15, [2.3, 1.9, 3.1]))
    track = ride.follow(bias=0.12 * size * np.array([0.6, -0.6, 0.5]))
    assert np.degrees(track.tilt[track.within(30)].max()) < 1


@pytest.mark.parametrize("size", [0.075, 0.15, 0.3])
@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_a_bias_far_outside_its_prior_is_learnt(size, rate):
    ride = Ride(40, lambda t: rate * np.sin(np.outer(t, [1.1, 0.8, 1.4])))
    track = ride.follow(bias=size * np.array([0.6, -0.6, 0.5]))
    assert rms(track.tilt[track.within(20)]) < 0.3 and track.statuses(25) == {"ok"}


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_car_that_speeds_up_and_brakes(size):
    ride = Ride(40, speed=lambda t: size * (np.clip(t - 10, 0, 5) - np.clip(t - 25, 0, 5)))
    track = ride.follow(bias=0.003)
    assert rms(track.tilt) < 0.7 and not silent_share(track)


def swaying(duration, step=1 / 400):
    def push(t):
        return np.sin(np.outer(t, [2.0, 2.7, 3.3])) * ramp(t, 3)[:, None]

    return Ride(duration, lambda t: np.sin(np.outer(t, [1.1, 0.8, 1.4])) * ramp(t, 3)[:, None], None, push, step=step)


@pytest.mark.parametrize("hertz", [8, 50, 1000])
def test_any_rate(hertz):
    track = swaying(20, 1 / 1000).follow(hertz=hertz, bias=0.005, field=lambda t, field: field)
    assert rms(track.angle[track.within(1)]) < 1.5 and track.statuses(2) == {"ok"} and track.nees.mean() < 6


def test_sensors_on_their_own_clocks_and_a_compass_that_is_resent():
    ride = swaying(30)
    arrays = ride.arrays(field=lambda t, field: field) | {"gravity": ride.arrays(hertz=57, seed=1)["gravity"]}
    t, fields = arrays["compass"]
    track = ride.follow(arrays | {"compass": (t, fields[np.arange(len(t)) // 20 * 20])})
    assert rms(track.angle[track.within(1)]) < 1.5 and track.statuses(5) == {"ok"} and track.nees.mean() < 6


def test_turning_tells_a_magnet_on_the_body_and_its_field_is_learnt():
    iron = np.array([1e-5, -1.5e-5, 0.5e-5])
    track = swaying(40).follow(field=lambda t, field: field + np.outer(t > 10, iron), one_by_one=True)
    np.testing.assert_allclose(track.estimates[-1].learnt["compass.bias"].value, iron, atol=1e-6)
    assert rms(track.angle[track.within(1)]) < 1.5 and not silent_share(track)


def test_a_compass_that_lags_shows_it():
    track = swaying(40).follow(field=lambda t, field: np.roll(field, 2, axis=0), one_by_one=True)
    assert track.estimates[-1].learnt["compass.delay"].value == pytest.approx(0.02, abs=0.008)


def test_gates_that_are_off_drop_nothing_and_spoil_nothing():
    ride = swaying(8)
    arrays = ride.arrays(field=lambda t, field: field * (1 + (t == 5))[:, None])
    track = ride.follow(arrays, {"compass.gate": 1.0, "gravity.gate": 1.0}, one_by_one=True)
    assert not track.counts("compass")["dropped"] and rms(track.angle[track.within(1)]) < 1.5
    assert ride.follow(arrays, one_by_one=True).counts("compass")["dropped"] == {"outlier": 1}


@pytest.mark.parametrize("turn", [0.01, 0.02])
def test_a_compass_tells_a_slow_turn_from_rest(turn):
    track = Ride(60, lambda t: np.outer(turn + 0 * t, Z)).follow(field=lambda t, field: field)
    assert np.degrees(track.angle[track.within(1)].max()) < 5 and not silent_share(track)


def test_a_slow_turn_that_passed_for_rest_is_undone_by_real_rest():
    track = Ride(60, lambda t: np.outer(0.02 * (1 - ramp(t, 3)), Z)).follow()
    assert np.degrees(track.angle.max()) < 8 and track.nees[track.within(10)].max() < 30

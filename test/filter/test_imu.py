"""config/imu_only.yaml on a vehicle, a walker and a bench, with no compass unless a test adds one."""

import numpy as np
import pytest

from scenarios.rides import Ride, X, Z, circles, ramp, rms, silent_share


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

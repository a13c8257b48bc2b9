"""A wrong model or a broken input must never leave a large error with a small covariance and the status `ok`.

Each case runs at half, once and twice its size, each with another body and other noise.
"""

import re
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.diagnosis.finding import Finding
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.parameters.config import parse
from scenarios.rig import FIELD, INERTIA, SUN, Flight, during, follow, ns, parameters, silent

BODIES = np.diag([0.45, 0.48, 0.70]), 0.3 * INERTIA, np.diag([0.9, 0.6, 0.5])
NOISES = {"gyro": 0.003, "gravity": 0.05, "tracker": 0.003, "compass": 5e-7, "sun": 0.01}
RATES = {"gyro": 100, "gravity": 100, "tracker": 50, "compass": 50, "sun": 10}
IMU = {"torque__topic": "", "body__torque_noise": 1.5, "gyro__gate": 1.0}
DURATION = 30


def swaying(t):
    return 0.25 * np.sin(np.array([1.1, 0.8, 1.4]) * t + np.array([1.6, 1.5, 1.7]))


class Case(NamedTuple):
    size: float
    seed: int

    @property
    def inertia(self):
        return BODIES[self.seed]

    @property
    def flight(self):
        return flown(self.seed)

    def sense(self, name, **more):
        return sensed(self.seed, name) if not more else sensed.__wrapped__(self.seed, name, **more)

    def follow(self, names, spoilt=None, inertia=None, until=DURATION, **more):
        """`spoilt` has the samples of the inputs that are not sound."""
        names, spoilt = names.split(), spoilt or {}
        given = {f"{name}__noise": NOISES[name] for name in names} | {"torque__topic": "torque"}
        given |= {"body__torque_noise": 0.002} | more
        samples = [sample for name in names for sample in spoilt.get(name) or self.sense(name)]
        if given["torque__topic"]:
            samples += spoilt.get("torque") or sensed(self.seed, "torque")
        given = parameters(*names, inertia=self.inertia if inertia is None else inertia, **given)
        flight = copy(self.flight)
        flight.duration = until
        return follow(flight, given, samples)


@cache
def flown(seed):
    return Flight(DURATION, (0.05, -0.1, 0.1), Rotation.identity(), inertia=BODIES[seed], torque=swaying)


@cache
def sensed(seed, name, **more):
    if name == "torque":
        return flown(seed).sampled(name, lambda t: swaying(t + 0.005))
    return flown(seed).sense(name, **{"rate": RATES[name], "noise": NOISES[name], "seed": seed, **more})


@pytest.fixture(params=[Case(1.0, 0), Case(0.5, 1), Case(2.0, 2)], ids=["once", "half", "twice"])
def case(request):
    return request.param


def silent_share(track, start=0.0):
    return np.mean(((track.status == "ok") & (track.nees > 30))[track.within(start)])


def rms(values):
    return np.degrees(np.sqrt(np.mean(values**2)))


def changed(samples, function):
    rows = function(np.array([sample.values for sample in samples])).tolist()
    return [sample._replace(values=row) for sample, row in zip(samples, rows, strict=True)]


def frozen(samples, start, end=np.inf):
    held = next(sample.values for sample in samples if sample.arrival >= start)
    return [sample._replace(values=held) if start <= sample.arrival < end else sample for sample in samples]


def blamed(track):
    return [(finding.input, finding.cause) for finding in track.estimator.findings()]


def cure(track):
    """The line that the first finding says to write."""
    return yaml.safe_load(re.search(r"Write `(.*?)`", track.estimator.findings()[0].text)[1])


def off_by(inertia, share):
    return inertia * np.sqrt(np.outer(*[1 + share * np.array([1, -1, 0.5])] * 2))


def test_a_sound_flight_is_ok_and_nothing_is_blamed(case):
    for names, more in (("gyro tracker", {}), ("tracker", {}), ("gyro gravity compass", IMU), ("gyro gravity", {})):
        track = case.follow(names, **more)
        assert track.statuses(2) == {"ok"} and not blamed(track) and not silent_share(track)


def test_a_wrong_inertia_is_no_worse_than_the_gyro_alone(case):
    bias = {"gyro": case.sense("gyro", fault=during(0, 99, [0.006, -0.004, 0.005]))}
    track, alone = case.follow("gyro", bias, off_by(case.inertia, 0.07 * case.size)), case.follow("gyro", bias, **IMU)
    assert silent_share(track) < 0.05 and rms(track.angle) < 2 * rms(alone.angle)
    assert blamed(track)[0] == ("body", "inertia")


def test_an_inertia_in_another_unit_is_named(case):
    # A mixture finds a rate of whole turns between two samples here, and takes 10,000 steps a second to follow it.
    track = case.follow("tracker", inertia=1e-3 * case.size * case.inertia, components=1)
    assert silent_share(track) < 0.05 and "body.inertia" in track.estimator.findings()[0].text


@pytest.mark.parametrize("std", [0.2, 0.0])
def test_an_accelerometer_s_bias_does_not_spoil_the_model(case, std):
    biased = changed(case.sense("gravity"), lambda force: force + case.size * np.array([0.12, -0.16, 0]))
    assert silent_share(case.follow("gyro gravity", {"gravity": biased}, gravity__bias_std=std * case.size)) < 0.05


def test_a_mount_that_is_off_is_named(case):
    mount = Rotation.from_rotvec(np.radians(2 * case.size) * np.array([0.6, 0, 0.8]))
    track = case.follow("gyro tracker", {"tracker": case.sense("tracker", mount=mount)})
    assert silent_share(track, 10) < 0.05 and blamed(track) == [("tracker", "mount")]
    np.testing.assert_allclose(cure(track)["tracker.mount_rpy"], mount.as_euler("xyz"), atol=0.005)


def test_a_gyro_s_scale_that_is_off_is_named(case):
    track = case.follow("gyro tracker", {"gyro": changed(case.sense("gyro"), lambda w: (1 + 0.02 * case.size) * w)})
    assert silent_share(track, 10) < 0.05 and set(blamed(track)) <= {("gyro", "scale")}


def test_a_drifting_clock_is_not_silent(case):
    late = [s._replace(stamp_ns=ns(s.arrival * (1 + 5e-4 * case.size))) for s in case.sense("tracker")]
    track = case.follow("gyro tracker", {"tracker": late})
    assert silent_share(track, 20) < 0.05 and {name for name, _ in blamed(track)} <= {"tracker"}


def test_a_frozen_tracker_is_as_if_silent(case):
    end = 8 + 10 * case.size
    track = case.follow("gyro tracker", {"tracker": frozen(case.sense("tracker"), 8, end)})
    without = case.follow("gyro tracker", {"tracker": silent(case.sense("tracker"), 8.01, end)})
    assert np.abs(track.error - without.error).max() < 1e-3 and track.statuses(8.5, end) == {"coasting"}
    assert blamed(track) == [("tracker", "stuck")]


def test_a_slow_tracker_that_is_resent_counts_once(case):
    samples, count = case.sense("tracker"), round(5 * case.size + 0.1)
    resent = [sample._replace(values=samples[k - k % count].values) for k, sample in enumerate(samples)]
    track = case.follow("gyro tracker", {"tracker": resent})
    assert rms(track.angle[track.within(2)]) < 0.5 and track.statuses(5) == {"ok"}


def test_a_frozen_imu_is_noticed_within_a_second(case):
    start = 10 * case.size
    track = case.follow("gyro gravity", {name: frozen(case.sense(name), start) for name in ("gyro", "gravity")}, **IMU)
    assert "ok" not in track.statuses(start + 1) and set(blamed(track)) == {("gyro", "stuck"), ("gravity", "stuck")}


def test_a_frozen_compass_leaves_the_gyro_s_heading(case):
    track = case.follow("gyro gravity compass", {"compass": frozen(case.sense("compass"), 10 * case.size)}, **IMU)
    assert rms(track.angle[track.within(2)]) < 2 and not silent_share(track)


@pytest.mark.parametrize("step", [0.0, 0.002, 0.01])
def test_repeating_is_not_always_stuck(step):
    flight = Flight(20, (0, 0, 0))
    gyro = flight.sense("gyro", noise=0.3 * step)
    gyro = changed(gyro, lambda w: step * np.round(w / step)) if step else gyro
    track = follow(flight, parameters("gyro", "tracker"), gyro + flight.sense("tracker", noise=0.0))
    assert track.statuses(1) == {"ok"}


def test_a_gyro_that_clips_is_as_with_its_range(case):
    limit = 0.4 / np.sqrt(case.size)
    clipped = {"gyro": changed(case.sense("gyro"), lambda w: w.clip(-limit, limit))}
    limit = min(limit, np.abs([sample.values for sample in clipped["gyro"]]).max())
    track, told = (case.follow("gyro gravity", clipped, **more) for more in ({}, {"gyro__range": limit}))
    assert silent_share(track) < 0.05 and rms(track.angle) < 2 * rms(told.angle) + 1


def test_spikes_do_not_turn_an_imu(case):
    gyro = case.sense("gyro", fault=lambda t: np.outer(np.arange(len(t)) % 300 == 299, [0, 0, 17 * case.size]))
    assert rms(case.follow("gyro gravity", {"gyro": gyro}, **IMU).angle) < 5


def test_a_wild_wheel_speed_is_gated(case):
    flight = Flight(6, (0.05, 0.02, -0.03), wheels=lambda t: 0.1 * np.sin([t, 2 * t, 0.5 * t]))
    wheels = flight.sampled("wheels", lambda t: 10 * np.sin([t, 2 * t, 0.5 * t]) + (t == 3) * 1000 * case.size)
    block = {"topic": "wheels", "axes": np.eye(3).ravel().tolist(), "inertia": 0.01}
    track = follow(flight, parameters("tracker", wheels=block), wheels + flight.senses("tracker"), rate=100)
    assert track.rate_error[track.within(2)].max() < 0.05 and track.counts("wheels")["dropped"] == {"outlier": 1}


def test_flipped_markers_are_not_believed_against_a_gyro(case):
    flipped = case.sense("tracker", mount=Rotation.from_rotvec([0, 0, np.pi]))
    pairs = zip(case.sense("tracker"), flipped, strict=True)
    track = case.follow(
        "gyro tracker", {"tracker": [pair[10 <= pair[0].arrival < 10 + 5 * case.size] for pair in pairs]}
    )
    assert track.angle[track.within(2)].max() < 0.03 and track.statuses(10.5, 10 + 5 * case.size) == {"degraded"}


def test_a_yaw_alone_gives_the_heading(case):
    def yaw_alone(sample):
        yaw = Rotation.from_quat(sample.values).as_euler("xyz")[2]
        covariance = np.diag([1e3 * case.size, 1e3 * case.size, 1e-4]).ravel().tolist()
        return sample._replace(values=Rotation.from_euler("z", yaw).as_quat().tolist(), covariance=covariance)

    flight = Flight(10, (0.02, 0.01, 0.3), Rotation.from_euler("xyz", [0.1, -0.2, 2.0]), case.inertia)
    given = parameters("gyro", "gravity", "tracker", tracker__noise=None, tracker__orientation_covariance="rpy", **IMU)
    track = follow(flight, given, [*flight.senses("gyro", "gravity"), *map(yaw_alone, flight.sense("tracker"))])
    assert track.statuses(2) == {"ok"} and track.std[-1, 2] < np.radians(2) and track.angle[-1] < np.radians(2)


def test_one_direction_leaves_the_turn_about_it_unknown(case):
    track = case.follow("gyro sun")
    moved = Rotation.from_rotvec(track.error).apply(SUN) - SUN
    assert track.statuses(1) == {"lost"} and np.linalg.norm(moved, axis=1)[track.within(2)].max() < 0.03


def test_sensors_that_return_are_believed_within_half_a_second(case):
    flight = Flight(12, inertia=case.inertia, knocks={4.0: case.size * np.array([0.3, 0.2, -0.3])})
    given = parameters("gyro", "tracker", inertia=case.inertia)
    track = follow(flight, given, silent(flight.senses("gyro") + flight.sense("tracker", 50), 3, 8))
    assert track.angle[track.within(7, 8)].max() > 0.5 and track.angle[track.within(8.5)].max() < 0.05
    assert not silent_share(track)


@cache
def lasting_faults(case):
    """Sensors, the spoilt one, its samples, the cause, and the value to write."""
    offset, tracker = 0.5 * case.size * np.linalg.norm(FIELD) * np.array([0.6, 0.8, 0]), case.sense("tracker")
    gyro, imu, swap = case.sense("gyro"), "gyro gravity compass", np.eye(3)[[1, 0, 2]]
    late = [sample._replace(stamp_ns=sample.stamp_ns + round(2e7 * case.size)) for sample in tracker]
    return {
        "°/s": (imu, "gyro", changed(gyro, np.degrees), "unit", np.pi / 180),
        "°/s, tracked": ("gyro tracker", "gyro", changed(gyro, np.degrees), "unit", np.pi / 180),
        "g": (imu, "gravity", changed(case.sense("gravity"), lambda force: force / 9.81), "unit", 9.81),
        "µT": (imu, "compass", changed(case.sense("compass"), lambda field: 1e6 * field), "unit", 1e-6),
        "iron": (imu, "compass", changed(case.sense("compass"), lambda field: field + offset), "offset", offset),
        "late": ("gyro tracker", "tracker", late, "delay", 0.02 * case.size),
        "swapped": ("gyro tracker", "gyro", changed(gyro, lambda w: w @ swap.T), "axis", swap.ravel()),
        "sign": ("gyro tracker", "torque", case.flight.sampled("torque", lambda t: -swaying(t)), "sign", [-1] * 3),
    }


@pytest.mark.parametrize("fault", ["°/s", "°/s, tracked", "g", "µT", "iron", "late", "swapped", "sign"])
def test_a_lasting_fault_is_named_with_its_cure(case, fault, caplog):
    names, name, samples, cause, value = lasting_faults(case)[fault]
    track = case.follow(names, {name: samples}, **(IMU if "gravity" in names else {}))
    assert silent_share(track, 10) < 0.05 and blamed(track)[0] == (name, cause)
    assert track.estimator.findings()[0].text.partition(":")[0] + ":" in caplog.text and "Write `" in caplog.text
    [(key, written)] = cure(track).items()
    np.testing.assert_allclose(written, value, atol=0.15 * np.abs(value).max())
    cured = case.follow(names, {name: samples}, until=15, **(IMU if "gravity" in names else {}), **{key: written})
    assert rms(cured.angle[cured.within(5)]) < 3


def test_shared_stamps_are_named(case):
    gyro, count = case.sense("gyro"), round(4 * case.size)
    bursts = [sample._replace(stamp_ns=gyro[k - k % count].stamp_ns) for k, sample in enumerate(gyro)]
    track = case.follow("gyro tracker", {"gyro": bursts}, until=10)
    assert "ok" not in track.statuses(2) and blamed(track)[0] == ("gyro", "stamps")


def test_a_gyro_past_its_range_is_named(case):
    limit = 0.15 * np.sqrt(case.size)
    clipped = {"gyro": changed(case.sense("gyro"), lambda w: w.clip(-limit, limit))}
    track = case.follow("gyro gravity", clipped, gyro__range=limit, **IMU)
    assert silent_share(track, 10) < 0.05 and blamed(track)[0] == ("gyro", "range")


def test_stamps_in_seconds_are_named(caplog):
    estimator = Estimator(parameters("gyro"))
    for k in range(100):
        estimator.add("gyro", 1.7e9 + 0.01 * k, [0.0, 0.0, 1.0])
    assert estimator.estimate().status != "ok" and caplog.text.count("seems to be in seconds") == 1


def test_an_intermittent_sensor_may_be_silent_and_a_vague_attitude_is_lost():
    flight = Flight(12)
    samples = flight.senses("gyro") + silent(flight.senses("tracker"), 2, 99)
    assert follow(flight, parameters("gyro", "tracker"), samples).statuses(3) == {"coasting"}
    track = follow(flight, parameters("gyro", "tracker", tracker__intermittent=True, max_attitude_std=0.02), samples)
    largest = np.sqrt([np.linalg.eigvalsh(estimate.covariance[:3, :3])[-1] for estimate in track.estimates])
    assert track.statuses(3) == {"ok", "lost"} and ((track.status == "lost") == (largest > 0.02))[5:].all()


def test_the_same_cause_may_be_found_in_two_spells_of_trouble():
    watch = Pipeline(parse(parameters("gyro"))).watch
    for _ in range(2):
        watch.restart()
        latest = Finding("torque", "sign", "its sign is wrong", "torque.scale", -np.ones(3))
        watch._conclude([latest])
    assert watch.found["torque"] is latest

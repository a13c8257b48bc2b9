"""Uncertain parameters: the estimate is honest where they are declared, and `learnt` holds their true values.

The flights are the rig's, so no code of the filter or of the simulator says what a key means.
"""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from scenarios.rig import FIELD, INERTIA, TILTED, Flight, G, follow, parameters

pytestmark = pytest.mark.usefixtures("undiagnosed")

BODIES = {
    "skew": INERTIA,
    "flat": np.diag([0.4, 0.6, 1.0]),  # at the limit of the triangle inequality
    "cubesat": 1e-3 * np.array([[42.0, 1.0, -2.0], [1.0, 38.0, 0.5], [-2.0, 0.5, 12.0]]),
}
MOUNT = Rotation.from_euler("xyz", [0.5, -0.3, 1.0])
TWO_DEGREES = Rotation.from_rotvec(np.radians(2.0) * np.array([0.6, -0.64, 0.48]))
NEES_LIMIT = chi2.ppf(0.999, 3)  # an error that stays the same through a run is a single draw
MIXER = np.array([[-1.0, -1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0], [0.3, -0.3, -0.3, 0.3]])


def sway(inertia):
    """A torque under which the body sways at about 0.5 rad/s."""
    return lambda t: inertia @ np.cos(2 * np.pi * np.array([0.31, 0.43, 0.59]) * t + [0.0, 1.0, 2.0])


@cache
def flown(body="skew", duration=15.0):
    """The flight, and its commands. Each is the torque in the middle of the 10 ms for which it is held."""
    torque = sway(BODIES[body])
    flight = Flight(duration, inertia=BODIES[body], torque=torque)
    return flight, flight.sampled("torque", lambda t: torque(t + 0.005))


def driven(*sensors, inertia=INERTIA, **more):
    return parameters(*sensors, inertia=inertia, **{"torque__topic": "torque", **more})


def changed(samples, function):
    return [sample._replace(values=list(function(np.array(sample.values)))) for sample in samples]


def off_by_a_fifth(inertia, seed):
    """Each moment is 20% too large or too small; and the keys that say so."""
    stretch = np.sqrt(1.0 + 0.2 * np.array([[1, -1, 1], [-1, 1, -1], [1, 1, 1], [-1, -1, 1]])[seed % 4])
    given = inertia * np.outer(stretch, stretch)
    return {"inertia": given, "body__inertia_std": 0.2 * np.sqrt(np.outer(*[given.diagonal()] * 2)).ravel()}


def assert_honest(track):
    assert track.statuses(1.0) == {"ok"}
    assert track.nees[track.within(1.0)].mean() < NEES_LIMIT


def assert_learnt(track, key, truth, within):
    """The truth is in the interval, and the standard deviation has come down to `within`."""
    value, std = track.estimates[-1].learnt[key]
    assert value.shape == std.shape == np.shape(truth)
    assert (np.abs(value - truth) <= 4.0 * std).all()
    assert (std < within).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("body", BODIES)
def test_a_tracker_teaches_an_inertia_that_is_20_percent_off(body, seed):
    (flight, commands), truth = flown(body, 60.0), BODIES[body]
    given = driven("tracker", **off_by_a_fifth(truth, seed))
    track = follow(flight, given, commands + flight.sense("tracker", seed=seed), rate=2)
    two_percent = 0.02 * np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
    assert_honest(track)
    assert_learnt(track, "body.inertia", truth, two_percent)
    assert (np.abs(track.estimates[-1].learnt["body.inertia"].value - truth) < two_percent).all()


@pytest.mark.parametrize("body", BODIES)
def test_a_declared_wrong_inertia_does_not_spoil_a_lone_gyro(body):
    (flight, commands), start = flown(body, 40.0), {"initial__attitude_xyzw": TILTED.as_quat()}
    with_torque, alone = [], []
    for seed in range(4):
        bias = 0.01 * np.random.default_rng(seed).standard_normal(3)
        rates = changed(flight.sense("gyro", seed=seed), bias.__add__)
        given = driven("gyro", **off_by_a_fifth(BODIES[body], seed), **start)
        track = follow(flight, given, commands + rates, rate=2)
        assert_honest(track)
        with_torque.append(track.angle)
        alone.append(
            follow(flight, parameters("gyro", inertia=np.eye(3), body__torque_noise=1.0, **start), rates, 2).angle
        )
    assert np.linalg.norm(with_torque) < 2.0 * np.linalg.norm(alone)


@pytest.mark.parametrize("convention", ["enu_flu", "ned_frd"])
def test_each_actuators_gain(convention):
    (flight, commands), gains = flown(), np.array([1.05, 0.93, 1.0, 1.08])
    # All motors together turn no axis. That shows the gain which three torques alone would leave open.
    to_motors, idle = np.linalg.pinv(MIXER * gains), 1.0 / gains
    commands = [c._replace(values=list(to_motors @ c.values + idle * np.sin(c.arrival))) for c in commands]
    scale = MIXER * ([[1], [-1], [-1]] if convention == "ned_frd" else 1)
    given = driven(
        "gyro", "tracker", torque__scale=scale.ravel(), torque__scale_std=0.05, torque__convention=convention
    )
    track = follow(flight, given, commands + flight.senses("gyro", "tracker"))
    assert_honest(track)
    assert_learnt(track, "torque.scale", scale * gains, 0.01 * np.abs(scale))


@pytest.mark.parametrize("convention", ["enu_flu", "ned_frd"])
@pytest.mark.parametrize("name", ["gyro", "tracker", "gravity", "sun"])
def test_a_mount_that_is_two_degrees_off(name, convention):
    (flight, commands), others = flown(), [other for other in ("gyro", "tracker") if other != name]
    truth, flip = TWO_DEGREES * MOUNT, Rotation.from_rotvec([np.pi * (convention == "ned_frd"), 0, 0])
    samples = flight.sense(name, mount=truth * flip)
    if name == "tracker" and convention == "ned_frd":
        samples = changed(samples, lambda q: (Rotation.from_quat([1, 1, 0, 0]) * Rotation.from_quat(q)).as_quat())
    keys = {"mount_rpy": MOUNT.as_euler("xyz"), "mount_std": np.radians(2.0), "convention": convention}
    keys["topic"] = "a_device_of_its_own"
    given = driven(*others, name, **{f"{name}.{key}": value for key, value in keys.items()})
    track = follow(flight, given, commands + flight.senses(*others) + samples)
    assert_honest(track)
    assert_learnt(track, f"{name}.mount_rpy", truth.as_euler("xyz"), np.radians(0.5))


@pytest.mark.parametrize("name", ["gyro", "tracker"])
def test_a_delay(name):
    (flight, commands), other = flown(), "tracker" if name == "gyro" else "gyro"
    late = [s._replace(stamp_ns=s.stamp_ns + 28_000_000, arrival=s.arrival + 0.028) for s in flight.sense(name)]
    given = driven("gyro", "tracker", **{f"{name}.delay": 0.02, f"{name}.delay_std": 0.005})
    track = follow(flight, given, commands + flight.sense(other) + late)
    assert_honest(track)
    assert_learnt(track, f"{name}.delay", [0.028], 0.002)


@pytest.mark.parametrize("has_torque", [True, False])
def test_a_gyros_scale_that_is_two_percent_off(has_torque):
    """It reads in °/s, and its `bias` is in the value's unit and the sensor's axes."""
    (flight, commands), bias = flown(duration=40.0), np.array([0.02, -0.01, 0.005])
    truth = np.radians(np.array([[1.02, 0.01, 0.0], [-0.015, 0.98, 0.0], [0.0, 0.02, 1.02]]))
    rates = changed(flight.sense("gyro", mount=MOUNT), lambda value: np.linalg.solve(truth, value + bias))
    keys = {"gyro.mount_xyzw": MOUNT.as_quat(), "gyro.scale": np.radians(1.0), "gyro.scale_std": 0.02}
    given = (
        driven("gyro", "tracker", **keys)
        if has_torque
        else parameters("gyro", "tracker", body__torque_noise=1.0, **keys)
    )
    track = follow(flight, given, commands * has_torque + rates + flight.sense("tracker"), rate=5)
    assert_honest(track)
    assert_learnt(track, "gyro.scale", truth, np.radians(0.005))
    assert_learnt(track, "gyro.bias", bias, 0.002)


def imu(*more, **keys):
    """No torque is known."""
    return parameters("gyro", "gravity", *more, body__torque_noise=1.0, **keys)


def levelled(has_torque):
    """The start gives the heading, which would else be a free choice."""
    keys = {
        "initial.attitude_xyzw": TILTED.as_quat(),
        "initial.attitude_std": 0.05,
        "gravity.mount_xyzw": MOUNT.as_quat(),
        "gravity.topic": "another_device",
    }
    return driven("gyro", "gravity", **keys) if has_torque else imu(**keys)


@pytest.mark.parametrize("has_torque", [True, False])
def test_an_imu_five_centimetres_from_the_axis(has_torque):
    (flight, commands), position = flown(), np.array([0.03, -0.04, 0.0])
    t = flight.times(100)
    rate, slope = flight.at(t)[2], (flight.at(t + 1e-5)[2] - flight.at(t)[2]) / 1e-5
    lever = iter(np.cross(slope, position) + np.cross(rate, np.cross(rate, position)))
    centred = flight.sense("gravity", noise=0.01, mount=MOUNT)
    moved, rest = changed(centred, lambda force: force + MOUNT.inv().apply(next(lever))), commands * has_torque
    given = levelled(has_torque) | {"gravity.noise": 0.01}
    ideal, declared, ignored = (
        follow(flight, given | {"gravity.position": where}, rest + flight.sense("gyro") + forces)
        for where, forces in ((0.0, centred), (position, moved), (0.0, moved))
    )
    assert_honest(declared)
    errors = [np.linalg.norm(track.tilt[track.within(3.0)]) for track in (ideal, declared, ignored)]
    assert errors[1] < 1.5 * errors[0] < errors[2]


@pytest.mark.parametrize("has_torque", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_an_accelerometers_bias(seed, has_torque):
    (flight, commands), bias = flown(), np.array([0.12, -0.16, 0.0])
    forces = changed(flight.sense("gravity", seed=seed, mount=MOUNT), bias.__add__)
    given = levelled(has_torque) | {"gravity.bias_std": 0.02 * G}
    track = follow(flight, given, commands * has_torque + flight.sense("gyro", seed=seed) + forces)
    assert_honest(track)
    assert_learnt(track, "gravity.bias", bias, 0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_compasss_hard_iron(seed):
    (flight, _), bias = flown(duration=40.0), np.array([4e-6, -3e-6, 5e-6])
    fields = changed(flight.sense("compass", seed=seed, mount=MOUNT), bias.__add__)
    given = imu("compass", compass__mount_xyzw=MOUNT.as_quat(), compass__bias_std=0.1 * np.linalg.norm(FIELD))
    track = follow(flight, given, flight.senses("gyro", "gravity", seed=seed) + fields, rate=5)
    assert_honest(track)
    assert_learnt(track, "compass.bias", bias, 1e-6)


def test_a_scale_cures_degrees_g_and_microtesla():
    flight, units = flown()[0], {"gyro": np.radians(1.0), "gravity": G, "compass": 1e-6}
    samples = flight.senses(*units)
    foreign = [sample._replace(values=np.divide(sample.values, units[sample.name]).tolist()) for sample in samples]
    given = imu("compass", gravity__bias_std=0.1, compass__bias_std=1e-6, gyro__range=0.7)
    right = follow(flight, given, samples)
    cured = follow(flight, given | {f"{name}.scale": unit for name, unit in units.items()}, foreign)
    np.testing.assert_allclose(cured.error, right.error, rtol=0, atol=1e-10)
    np.testing.assert_allclose(cured.std, right.std, rtol=1e-9)
    assert (cured.status == right.status).all()


def test_nothing_is_learnt_of_what_is_exact():
    flight, commands = flown()
    track = follow(flight, driven("tracker", "gravity"), commands[:10])
    assert track.estimates[-1].learnt == {}

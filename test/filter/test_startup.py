"""Starting from the sensors alone, coming back from `lost`, and a heading that nothing observes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scenarios.rig import INERTIA, TILTED, Flight, during, follow, parameters, silent

pytestmark = pytest.mark.usefixtures("undiagnosed")

backends = pytest.mark.parametrize("backend", ["eom", "ekf"])
ATTITUDES = [Rotation.from_rotvec(turn) for turn in ([np.pi, 0, 0], [0, 0, np.pi], [0, np.pi / 2, 0])] + [TILTED]
AXES = np.array([[0.6, -0.48, 0.64], [0.0, 0.6, -0.8], [-0.8, 0.36, 0.48], [0.48, 0.8, 0.36]])


def starts(speed, duration):
    return [Flight(duration, speed * axis, attitude) for axis, attitude in zip(AXES, ATTITUDES, strict=True)]


def assert_settled(tracks, after, error):
    """Over four runs a mean NEES of twice its 3 degrees of freedom is out of reach of chance."""
    for track in tracks:
        assert track.statuses(after) == {"ok"}
        assert track.angle[track.within(after)].max() < error
    assert np.mean([track.nees[track.within(after)].mean() for track in tracks]) < 6


@backends
@pytest.mark.parametrize(("rate", "speed", "noise"), [(1, 2.5, 0.01), (1, 2, 1e-4), (10, 20, 0.01), (100, 25, 0.01)])
def test_a_tracker_alone_finds_a_tumble_of_under_half_a_turn_a_sample(backend, rate, speed, noise):
    given = parameters("tracker", backend=backend, tracker__noise=noise, body__torque_noise=0.1 * noise)
    flights = enumerate(starts(speed, 12 / rate + 0.5))
    tracks = [follow(flight, given, flight.sense("tracker", rate, noise, seed=seed)) for seed, flight in flights]
    assert_settled(tracks, 4 / rate, 7 * noise)


@backends
@pytest.mark.parametrize(
    ("sensors", "speed"),
    [
        ("gyro tracker", 15),
        ("gravity gyro tracker", 3),
        ("gyro gravity compass", 0),
        ("gyro gravity compass", 15),
        ("compass gravity gyro", 3),
        ("gyro sun earth", 15),
        ("gyro sun compass", 3),
        ("gyro gravity sun", 3),
        ("sun earth", 3),
        ("gravity compass", 0.5),
        ("gravity compass", 8),
    ],
)
def test_any_set_that_shows_the_attitude_starts_within_a_second(backend, sensors, speed):
    names = sensors.split()
    given, flights = parameters(*names, backend=backend), enumerate(starts(speed, 2))
    assert_settled([follow(flight, given, flight.senses(*names, seed=seed)) for seed, flight in flights], 1, 0.04)


@pytest.mark.parametrize("late", ["gyro", "gravity", "compass"])
def test_the_sensors_may_begin_in_any_order(late):
    names, tracks = ("gyro", "gravity", "compass"), []
    for seed, flight in enumerate(starts(3, 2)):
        samples = [s for name in names for s in flight.sense(name, seed=seed, start=0.35 * (name == late))]
        tracks.append(follow(flight, parameters(*names), samples))
    assert_settled(tracks, 1, 0.04)


def test_two_slow_directions_alone_learn_the_rate():
    given = parameters("sun", "earth")
    flights = enumerate(starts(0.3, 15))
    tracks = [follow(f, given, f.sense("sun", 1, seed=seed) + f.sense("earth", 1, seed=seed)) for seed, f in flights]
    assert_settled(tracks, 8, 0.06)


def test_a_start_while_shaken_is_not_lost_between_samples_of_a_slow_compass():
    flight, shaking = Flight(12), lambda t: np.outer(3 * np.cos(np.pi * t), [1, 0, 0])
    samples = flight.sense("gyro") + flight.sense("gravity", fault=shaking) + flight.sense("compass", 7)
    track = follow(flight, parameters("gyro", "gravity", "compass", body__torque_noise=1.0), samples)
    assert "lost" not in track.statuses(0.5)
    # For some seconds, that could be a vehicle's push.
    assert track.tilt[track.within(5)].max() < 0.05 and track.nees.mean() < 6 and track.angle[-1] < 0.05


@pytest.mark.parametrize("phase", [0, 1, 2, 3])
def test_a_start_while_whirled_round_is_not_taken_for_a_wrong_tilt(phase):
    def whirling(t):
        return 15 * np.column_stack([np.cos(9 * t + phase), np.sin(9 * t + phase), 0 * t])

    flight = Flight(12)
    samples = flight.senses("gyro", "compass") + flight.sense("gravity", fault=whirling)
    track = follow(flight, parameters("gyro", "gravity", "compass", body__torque_noise=1.0), samples)
    assert track.tilt[track.within(9)].max() < 0.1 and track.nees[track.within(2)].mean() < 9
    assert not track.estimator.recoveries("gravity")


@pytest.mark.parametrize("sensors", ["gyro", "gyro gravity"])
@pytest.mark.parametrize("start", [0.1, 0.3, 5.0])
def test_what_no_sensor_reveals_is_not_spoilt_by_a_gyro_that_begins_after_the_torque(sensors, start):
    flight, names = Flight(start + 2), sensors.split()
    samples = flight.sampled("torque", lambda t: (0, 0, 0)) + [s for n in names for s in flight.sense(n, start=start)]
    track = follow(flight, parameters(*names, torque__topic="cmd_torque"), samples)
    assert track.statuses(start + 1) == {"ok"} and track.std[-1, 2] < (0.05 if start > 0.2 else 0.35)


def test_a_given_attitude_is_honestly_lost_if_the_rate_stays_unknown_for_long():
    flight = Flight(3)
    samples = flight.sampled("torque", lambda t: (0, 0, 0)) + flight.sense("gyro", start=2)
    given = parameters("gyro", torque__topic="cmd_torque", initial__attitude_xyzw=[0, 0, 0, 1])
    assert follow(flight, given, samples).statuses(2) == {"lost"}


@pytest.mark.parametrize("sensors", ["tracker", "gyro tracker", "gyro gravity compass", "gyro sun earth"])
def test_a_wild_first_sample_is_outlived(sensors):
    flight, names, sizes = Flight(5), sensors.split(), {"gravity": 8, "compass": 3e-5}
    wild = {name: during(0, 1e-3, sizes.get(name, 1) * np.array([1, -0.5, 0.3])) for name in names}
    track = follow(flight, parameters(*names), [s for name in names for s in flight.sense(name, fault=wild[name])])
    assert track.statuses(4) == {"ok"} and track.angle[track.within(4)].max() < 0.03


@pytest.mark.parametrize("sensors", ["gyro tracker", "gyro gravity compass", "gyro sun earth"])
def test_a_wrong_initial_attitude_gives_way(sensors):
    flight, names = Flight(5), sensors.split()
    track = follow(flight, parameters(*names, initial__attitude_xyzw=[0, 0, 0, 1]), flight.senses(*names))
    assert track.angle[0] > 2 and track.angle[track.within(2)].max() < 0.04 and track.statuses(4) == {"ok"}


def test_what_a_gyro_cannot_reveal_starts_at_identity_exactly():
    flight = Flight(0.1)
    first = follow(flight, parameters("gyro"), flight.sense("gyro")).estimates[0]
    assert first.attitude_xyzw.tolist() == [0, 0, 0, 1] and not first.covariance[:3].any()
    np.testing.assert_allclose(first.rate, [0.3, -0.2, 0.4], atol=0.02)


@backends
@pytest.mark.parametrize(
    "sensors", ["tracker", "gyro tracker", "gyro gravity compass", "gyro sun earth", "sun earth", "gravity compass"]
)
def test_lost_ends_when_the_attitude_is_seen_again(backend, sensors):
    flight, names = Flight(24, knocks={10.0: np.array([1, 1, -1])}), sensors.split()
    given = parameters(*names, backend=backend, body__torque_noise=0.1)
    track = follow(flight, given, silent(flight.senses(*names), 2, 20))
    assert track.statuses(2.5, 3) == {"coasting"} and track.statuses(18, 20) == {"lost"}
    assert track.statuses(22) == {"ok"} and track.angle[track.within(22)].max() < 0.05


@backends
def test_an_hour_without_a_heading_keeps_the_tilt(backend):
    flight, more = Flight(3600, (0, 0, 0)), {"body.torque_noise": INERTIA.ravel().tolist(), "gyro.bias_walk": 1e-3}
    samples = flight.sense("gyro", 5, fault=during(0, np.inf, [0.01, -0.01, 0.02])) + flight.sense("gravity", 5)
    track = follow(flight, parameters("gyro", "gravity", backend=backend, **more), samples, rate=0.2)
    late = track.within(600)
    assert track.statuses(5) == {"ok"} and track.std[late, 2].min() > 1 and track.std[late, :2].max() < 0.006
    assert np.sqrt(np.mean(track.tilt[late] ** 2) / 2) == pytest.approx(track.std[late, :2].mean(), rel=0.15)

"""Outliers, jumps, knocks, saturation and silence."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scenarios.rig import Flight, during, follow, parameters, silent

FLIGHT = Flight(10)
AIDS = ["tracker", "gravity compass", "sun earth"]


def wild(size, every):
    random = np.random.default_rng(0)

    def fault(t):
        turns = random.normal(size=(len(t), 3))
        return (
            size
            * turns
            / np.linalg.norm(turns, axis=1)[:, None]
            * ((np.arange(len(t)) % every == 5) & (t > 2))[:, None]
        )

    return fault


def clipped(samples, limit):
    return [sample._replace(values=np.clip(sample.values, -limit, limit).tolist()) for sample in samples]


@pytest.mark.parametrize(("name", "size"), [("gyro", 1), ("tracker", 1), ("sun", 1), ("gravity", 6), ("compass", 5e-5)])
def test_outliers_are_counted_and_change_nothing(name, size):
    names = {"sun": ["gyro", "sun", "earth"], "compass": ["gyro", "gravity", "compass"]}.get(name)
    names = names or list(dict.fromkeys(["gyro", "tracker", name]))
    clean, spoilt = FLIGHT.sense(name), FLIGHT.sense(name, fault=wild(size, 20))
    others, given = FLIGHT.senses(*(other for other in names if other != name)), parameters(*names)
    track, reference = follow(FLIGHT, given, others + spoilt), follow(FLIGHT, given, others + clean)
    count = sum(a != b for a, b in zip(clean, spoilt, strict=True))
    # An accelerometer's may be blows, which do change the velocity.
    assert track.counts(name)["dropped"] == ({} if name == "gravity" else {"outlier": pytest.approx(count, abs=2)})
    assert track.statuses(1) == {"ok"} and np.abs(track.error - reference.error).max() < 0.005


def test_a_gate_of_one_rejects_nothing():
    samples = FLIGHT.sense("gyro", fault=wild(1, 20))
    assert not follow(FLIGHT, parameters("gyro", gyro__gate=1.0), samples).counts("gyro")["dropped"]


@pytest.mark.parametrize("name", ["gyro", "tracker"])
def test_garbage_is_never_believed(name, caplog):
    def garbage(t):
        return Rotation.random(len(t), 0).as_rotvec() * ((t >= 3) & (t < 7))[:, None]

    samples = FLIGHT.sense(name, fault=garbage) + FLIGHT.sense("tracker" if name == "gyro" else "gyro")
    track = follow(FLIGHT, parameters("gyro", "tracker"), samples)
    assert track.angle[track.within(1)].max() < 0.03 and "reinitialised" not in caplog.text
    assert track.statuses(4, 7) == {"degraded"} and track.status[-1] == "ok"


@pytest.mark.parametrize("gyro", [(), ("gyro",)])
@pytest.mark.parametrize(("rate", "jump"), [(1, 0.5), (10, 0.1), (10, 3.1), (100, 0.5)])
def test_a_tracker_that_jumps_reinitialises_the_estimate(gyro, rate, jump, caplog):
    flight, allowed = Flight(18 if rate == 1 else 8), max(2, 10 / rate)
    samples = flight.senses(*gyro) + flight.sense("tracker", rate, fault=during(4, 99, [0, 0, jump]))
    track = follow(flight, parameters(*gyro, "tracker"), samples)
    left = (Rotation.from_rotvec([0, 0, jump]) * Rotation.from_rotvec(track.error)).magnitude()
    assert track.angle[track.within(4, 4.5)].max() < 0.06 and left[track.within(4 + allowed)].max() < 0.05
    assert "degraded" in track.statuses(4) and track.status[-1] == "ok"
    assert caplog.text.count("tracker: was rejected but agreed with itself") == 1


@pytest.mark.parametrize("backend", ["eom", "ekf"])
@pytest.mark.parametrize("aids", ["", *AIDS])
@pytest.mark.parametrize("size", [0.1, 5])
def test_a_knock_does_not_lock_the_gyro_out(backend, aids, size, caplog):
    flight = Flight(6, attitude=Rotation.identity(), knocks={3.003: size * np.array([1, -0.5, 0.3])})
    names = ["gyro", *aids.split()]
    track = follow(flight, parameters(*names, backend=backend), flight.senses(*names))
    assert track.rate_error[track.within(3.2)].max() < 0.03 and track.angle[track.within(4)].max() < 0.04
    assert track.counts("gyro")["dropped"]["outlier"] < 10 and track.statuses(5) == {"ok"}
    assert "gyro: was rejected but agreed with itself" in caplog.text


@pytest.mark.parametrize("aids", AIDS)
@pytest.mark.parametrize("size", [0.5, 5])
def test_a_knock_without_a_gyro_is_found(aids, size):
    flight = Flight(8, knocks={3.003: size * np.array([1, -0.5, 0.3])})
    track = follow(flight, parameters(*aids.split()), flight.senses(*aids.split()))
    assert track.angle[track.within(6)].max() < 0.04 and track.statuses(7) == {"ok"}


def test_a_tracker_is_believed_when_the_estimate_spins_wildly():
    flight = Flight(6, knocks={2.003: np.array([12, -9, 8])})
    track = follow(flight, parameters("tracker"), flight.sense("tracker"))
    assert track.angle[track.within(4)].max() < 0.05


@pytest.mark.parametrize("seed", range(8))
def test_a_lone_tracker_is_believed_within_ten_samples_of_a_knock_into_a_fast_tumble(seed):
    knock = Rotation.random(random_state=seed).apply([10, 0, 0])
    flight = Flight(8, inertia=np.diag([2, 1.5, 0.8]), knocks={3.003: knock})
    track = follow(flight, parameters("tracker", inertia=flight.inertia), flight.sense("tracker", 5), rate=5)
    assert track.angle[track.within(5.1)].max() < 0.1


def test_a_slow_sensor_is_troubled_from_its_third_rejection():
    samples = FLIGHT.sense("gyro") + FLIGHT.sense("tracker", 1, fault=during(5, 99, [0, 0, 1]))
    track = follow(FLIGHT, parameters("gyro", "tracker"), samples)
    assert track.statuses(4, 6) == {"ok"} and track.statuses(7, 9) == {"degraded"}


@pytest.mark.parametrize("aids", AIDS)
@pytest.mark.parametrize("size", [0.1, 0.5, 3])
def test_a_jump_of_the_bias_is_learnt(aids, size):
    flight = Flight(14)
    samples = flight.sense("gyro", fault=during(4, 99, [size, 0, 0])) + flight.senses(*aids.split())
    track = follow(flight, parameters("gyro", *aids.split()), samples)
    assert track.angle[track.within(12)].max() < 0.02 and track.statuses(12) == {"ok"}
    np.testing.assert_allclose(track.estimates[-1].biases["gyro"], [size, 0, 0], atol=0.005)


@pytest.mark.parametrize("rate", [(0.2, 0.1, 6), (4, 5, 6)])
def test_a_start_in_saturation(rate):
    flight = Flight(5, rate)
    samples = clipped(flight.sense("gyro"), 3) + flight.sense("tracker")
    track = follow(flight, parameters("gyro", "tracker", gyro__range=3), samples)
    assert track.rate_error[track.within(2)].max() < 0.1 and track.angle[track.within(2)].max() < 0.03
    assert track.counts("gyro")["dropped"]["saturated"] > 490


def test_the_dynamics_carry_the_estimate_through_saturation():
    def torque(t):
        return np.array([0, 0, 8 * np.sin(np.pi * (t - 1)) * (1 < t < 3)])

    flight = Flight(4, attitude=Rotation.identity(), torque=torque)
    samples = clipped(flight.sense("gyro"), 3) + flight.sampled("torque", lambda t: torque(t + 0.005))
    track = follow(flight, parameters("gyro", gyro__range=3, torque__topic="torque"), samples)
    assert track.counts("gyro")["dropped"]["saturated"] > 50 and track.rate_error.max() < 0.03


@pytest.mark.parametrize("aids", AIDS)
def test_a_knock_into_saturation_is_noticed(aids):
    flight = Flight(5, knocks={2.003: np.array([0, 0, 5]), 3.003: np.array([0, 0, -5])})
    samples = clipped(flight.sense("gyro"), 3) + flight.senses(*aids.split())
    track = follow(flight, parameters("gyro", *aids.split(), gyro__range=3), samples)
    blind = track.within(2.6, 3)
    spread = np.sqrt([np.trace(e.rate_covariance) for e in track.estimates])[blind]
    assert (track.rate_error[blind] < np.minimum(3 * spread, 0.5)).all()  # the range falls short by 2.4 rad/s
    assert track.angle[track.within(4)].max() < 0.03


@pytest.mark.parametrize("quiet", ["gyro", "tracker", "gyro tracker"])
def test_silence_degrades_and_widens(quiet):
    samples = [s for s in FLIGHT.senses("gyro", "tracker") if s.name not in quiet] + silent(
        FLIGHT.senses(*quiet.split()), 3, 8
    )
    track = follow(FLIGHT, parameters("gyro", "tracker", body__torque_noise=0.02), samples)
    assert track.statuses(1, 3) == track.statuses(8.2) == {"ok"} and track.statuses(3.5, 8) == {"coasting"}
    before, widest, after = (np.linalg.norm(track.std[track.within(0, end)][-1]) for end in (3, 8, 10))
    assert widest > 1.5 * max(before, after) and track.nees[track.within(3, 8)].max() < 16

"""A tracker that samples too seldom for the spin, or that sends the identity while it is blind."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scenarios.rig import INERTIA, Flight, follow, follow_at_once, parameters

BOX = np.diag([2.0, 1.5, 1.2])
SPINS = {
    "a sphere": (np.eye(3), [0.6, -0.48, 0.64]),
    "about a principal axis": (BOX, [1.0, 0.0, 0.0]),
    "with a wobble": (BOX, [0.998, 0.04, 0.04]),
    "a tumble": (INERTIA, [0.6, -0.48, 0.64]),
}


def silent_share(track):
    return np.mean(np.isin(track.status, ("ok", "coasting")) & (track.nees > 30))


def spun(spin, turn, rate, **more):
    inertia, axis = SPINS[spin]
    flight = Flight(30 / rate, turn * rate * np.array(axis), inertia=inertia)
    given = parameters("tracker", inertia=inertia, tracker__noise=0.005, **more)
    return follow(flight, given, flight.sense("tracker", rate, 0.005), 10 * rate)


@pytest.mark.parametrize("spin", SPINS)
@pytest.mark.parametrize("turn", [2, 4, 8])
@pytest.mark.parametrize("rate", [0.2, 1, 10])
def test_a_spin_that_may_be_faster_than_it_seems_is_not_vouched_for(spin, turn, rate):
    assert silent_share(spun(spin, turn, rate)) < 0.05


def test_that_is_named_and_a_given_momentum_cures_it():
    assert "initial.momentum" in spun("about a principal axis", 4, 1).estimator.findings()[0].text
    track = spun("about a principal axis", 4, 1, initial__momentum=[7.5, 0.0, 0.0], initial__momentum_std=0.5)
    assert track.statuses(8) == {"ok"} and track.angle[track.within(8)].max() < 0.05


def test_a_slow_spin_is_trusted():
    assert spun("about a principal axis", 0.8, 1).statuses(3) == {"ok"}


def blind(samples, start, end):
    return [own._replace(values=[0.0, 0.0, 0.0, 1.0]) if start <= own.arrival < end else own for own in samples]


@pytest.mark.parametrize("names", ["tracker", "gyro tracker"])
@pytest.mark.parametrize("speed", [0.0, 0.5])
@pytest.mark.parametrize(("start", "end"), [(0.15, 3), (4, 5), (4, 12)])
def test_the_identity_of_a_blind_tracker_is_not_followed(names, speed, start, end):
    flight = Flight(15, speed * np.array([0.6, -0.48, 0.64]))
    samples = flight.senses(*names.split()[:-1]) + blind(flight.sense("tracker"), start, end)
    track = follow(flight, parameters(*names.split()), samples)
    assert silent_share(track) == 0 and not track.estimator.recoveries("tracker")
    assert track.counts("tracker")["dropped"]["blind"] == np.ceil(10 * (end - start) - 0.5)
    assert "ok" not in track.statuses(start + 0.8, end) and track.statuses(end + 1) == {"ok"}


@pytest.mark.parametrize("names", ["tracker", "gyro tracker"])
def test_the_first_pose_of_a_tracker_that_began_blind_is_taken_at_once(names):
    flight = Flight(8, (0, 0, 0))
    samples = flight.senses(*names.split()[:-1]) + blind(flight.sense("tracker"), 0, 3)
    track = follow(flight, parameters(*names.split()), samples)
    assert track.angle[track.within(3.2)].max() < 0.1 and track.statuses(5) == {"ok"}


def test_a_body_that_comes_to_rest_at_the_identity_is_followed_there():
    flight = Flight(5, (0, 0, 0), Rotation.identity())
    track = follow(flight, parameters("tracker"), blind(flight.sense("tracker", noise=0.005), 0.15, 5))
    assert "blind" not in track.counts("tracker")["dropped"]


def test_run_drops_the_same(caplog):
    flight = Flight(6)
    samples = blind(flight.sense("tracker"), 2, 4)
    arrays = {"tracker": (np.array([own.arrival for own in samples]), np.array([own.values for own in samples]))}
    at_once, singly = (
        follow_at_once(flight, parameters("tracker"), arrays),
        follow(flight, parameters("tracker"), samples),
    )
    assert np.array_equal(at_once.error, singly.error) and "20 of 61 samples are dropped" in caplog.text
    assert "as blind" in caplog.text

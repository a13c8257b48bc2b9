"""Parameters that change after they were learnt: each is found, learnt anew, and honest meanwhile."""

import numpy as np
import pytest

from benchmarks.accuracy.advice import events_of, follow, scenes
from scenarios.rides import TRUSTED, Ride, ramp
from scenarios.spoilt import Case, outcome

pytestmark = pytest.mark.usefixtures("undiagnosed")


def in_the_hand(duration):
    return Ride(duration, lambda t: 0.6 * np.sin(np.outer(t, [1.1, 0.7, 0.5]) + np.arange(3)) * ramp(t, 2, 2)[:, None])


def after_a_step(body, step):
    arrays = body.arrays(field=lambda t, field: field)
    times, rates = arrays["gyro"]
    arrays["gyro"] = times, rates + np.outer(times > 20, step)
    return body.follow(arrays)


def silent_seconds(track):
    return np.mean(np.isin(track.status, TRUSTED) & (track.nees > 30)) * track.t[-1]


@pytest.mark.parametrize(
    ("ride", "step"), [(Ride, [0, 0, 0.025]), (Ride, [0, 0, 0.05]), (in_the_hand, [0.06, -0.05, 0.06])]
)
def test_a_compass_shows_a_step_of_the_gyros_bias(ride, step):
    track = after_a_step(ride(70), step)
    assert silent_seconds(track) < 4  # for which the test must see the drift
    assert np.degrees(track.angle[-20:].max()) < 2 and track.statuses(68) == {"ok"}


def test_at_rest_a_step_about_a_slanted_axis_leaves_an_honest_heading():
    """It is not an exact one: until the body turns, what the step did could as well be an iron."""
    assert silent_seconds(after_a_step(Ride(70), [0.06, -0.05, 0.06])) < 4


@pytest.mark.parametrize(("name", "degrees"), [("wing_imu_test", 2.2), ("wing_gnss_test", 2.0)])
def test_an_aeroplanes_iron_and_hard_turns_are_no_fault(shared, name, degrees):
    found = outcome(Case(shared / "real" / name))
    assert found.error < degrees and found.trusted > 0.9 and found.silent < 0.02


def test_a_stuck_compass_is_left_out_and_the_estimate_coasts():
    body = in_the_hand(30)
    arrays = body.arrays(field=lambda t, field: field)
    times, fields = arrays["compass"]
    arrays["compass"] = times, fields[np.minimum(np.arange(len(times)), np.searchsorted(times, 15))]
    track = body.follow(arrays)
    assert track.statuses(17) == {"coasting"} and not silent_seconds(track)


@pytest.mark.parametrize("peak", [38, 45, 70])
def test_a_gyro_that_wraps_is_honest(peak):
    body = Ride(25, lambda t: np.outer(peak * (ramp(t, 10, 1) - ramp(t, 11.5, 1)), [1, 0, 0.75]), step=1 / 1600)
    arrays, limit = body.arrays(), np.radians(2000)
    times, rates = arrays["gyro"]
    assert silent_seconds(body.follow(arrays | {"gyro": (times, (rates + limit) % (2 * limit) - limit)})) < 0.7


def test_a_learnt_inertia_that_changes_by_a_tenth_is_learnt_anew():
    scene = scenes()["air_bearing"]
    changed = scene.truth.rigid_body.inertia * np.sqrt(np.outer([1.1, 1.1, 1], [1.1, 1.1, 1]))
    truth = scene.truth.changed({"simulation.changed_inertia": changed.ravel().tolist(), "body.change_time": 1.0})
    assert follow(scene.model, events_of(truth, 40)).silent < 0.05


def test_a_suspected_heading_stays_wide_once_its_compass_is_silent():
    body = Ride(60)
    arrays = body.arrays(field=lambda t, field: field)
    (times, rates), (field_times, fields) = arrays["gyro"], arrays["compass"]
    false_turn = np.outer(0.7 * np.sin(np.pi * np.clip(times - 20, 0, 1)), [0, 0, 1])
    heard = field_times < 21.2
    track = body.follow(arrays | {"gyro": (times, rates + false_turn), "compass": (field_times[heard], fields[heard])})
    assert np.degrees(track.angle[-1]) > 15 and track.status[-1] == "coasting" and track.nees[-1] < 30

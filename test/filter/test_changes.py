"""Parameters that change after they were learnt: each is found, learnt anew, and honest meanwhile."""

import numpy as np
import pytest

from benchmarks.accuracy.advice import events_of, follow, scenes
from scenarios.rides import TRUSTED, Ride, ramp
from scenarios.spoilt import Case, outcome

pytestmark = pytest.mark.usefixtures("undiagnosed")


def in_the_hand(duration):
    return Ride(duration, lambda t: 0.6 * np.sin(np.outer(t, [1.1, 0.7, 0.5]) + np.arange(3)) * ramp(t, 2, 2)[:, None])


@pytest.mark.parametrize(
    ("ride", "step"),
    [(Ride, [0, 0, 0.05]), (Ride, [0.015, -0.0125, 0.015]), (in_the_hand, [0, 0, 0.1])],
    ids=["still", "still, about any axis", "in the hand"],
)
def test_a_compass_shows_a_step_of_the_gyros_bias(ride, step):
    body = ride(70)
    arrays = body.arrays(field=lambda t, field: field)
    times, rates = arrays["gyro"]
    arrays["gyro"] = times, rates + np.outer(times > 20, step)
    track = body.follow(arrays)
    trusted = np.isin(track.status, TRUSTED)
    assert np.mean((trusted & (track.nees > 30))[track.t > 20]) < 0.05
    assert np.degrees(track.angle[-20:].max()) < 2 and trusted[-20:].all()


def test_an_aeroplanes_iron_is_not_taken_for_a_bias(shared):
    assert outcome(Case(shared / "real" / "wing_imu_test")).error < 2.2


def test_a_learnt_inertia_that_changes_by_a_tenth_is_learnt_anew():
    scene = scenes()["air_bearing"]
    changed = scene.truth.rigid_body.inertia * np.sqrt(np.outer([1.1, 1.1, 1], [1.1, 1.1, 1]))
    truth = scene.truth.changed({"simulation.changed_inertia": changed.ravel().tolist(), "body.change_time": 1.0})
    assert follow(scene.model, events_of(truth, 40)).silent < 0.05

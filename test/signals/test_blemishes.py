"""What a tracker sends while it is blind, and the jumps of its world."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.blemishes import is_stale, jumps

TIMES = 2.0 * np.arange(600)


def tracked(angles, noise=1e-3):
    errors = np.random.default_rng(0).normal(0, noise, (len(angles), 3))
    return Rotation.from_rotvec(np.outer(angles, [0.6, 0, 0.8])) * Rotation.from_rotvec(errors)


@pytest.mark.parametrize("blind", [slice(0, 40), slice(200, 260), slice(300, 301), slice(550, None)])
@pytest.mark.parametrize("sent", ["identity", "last pose"])
def test_blind_samples_are_marked_and_no_others(blind, sent):
    attitudes, wanted = tracked(1 + np.sin(TIMES / 40)).as_quat(), np.zeros(len(TIMES), bool)
    attitudes[blind] = [0, 0, 0, 1] if sent == "identity" or not blind.start else attitudes[blind.start - 1]
    wanted[blind] = True
    assert (is_stale(attitudes) == wanted).all()


def test_a_coarse_tracker_that_rests_at_the_identity_is_not_blind():
    angles = np.round(np.maximum(0, 0.05 * np.sin(TIMES / 100)), 2)
    assert not is_stale(tracked(angles, 0.0).as_quat()).any()


def test_jumps_are_told_from_slews_holes_and_stamps_that_are_a_second_off():
    random, rates = np.random.default_rng(0), np.repeat([0, 0.08, 0, -0.05, 0.03, 0], 100)
    attitudes = tracked(np.cumsum(rates * random.uniform(1.5, 2.5, len(rates))))
    for first, turn in {50: [0.2, 0, 0], 150: [0, 1.0, 0], 300: [0, 0, 3.0]}.items():
        attitudes[first:] = Rotation.from_rotvec(turn) * attitudes[first:]
    kept = np.r_[:170, 172:350, 380:600]
    times = TIMES + random.uniform(-0.9, 0.9, len(TIMES))
    assert kept[jumps(times[kept], attitudes[kept].as_quat())].tolist() == [50, 150, 300]

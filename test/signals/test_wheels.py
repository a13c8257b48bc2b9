"""Reaction wheels are told from other joints, with their axes."""

import numpy as np
import pytest

from cotangent_estimator.signals.wheels import wheels_of

TIMES = np.arange(0.0, 1200.0, 2.0)
PYRAMID = np.array([[1, 0, -1, 0], [0, 1, 0, -1], [0.7] * 4]) / np.hypot(1, 0.7)
SHARE = 1e-3  # of the body's inertia, that a wheel has


def slews(axes, seed=0):
    """Rates and speeds of a sphere with no momentum."""
    random = np.random.default_rng(seed)
    wanted = 0.05 * np.sin(np.outer(TIMES, [0.05, 0.08, 0.11]) + random.uniform(0, 6, 3))
    speeds = -wanted @ np.linalg.pinv(SHARE * axes).T
    rates = -speeds @ (SHARE * axes).T + random.normal(0.001, 5e-4, wanted.shape)
    return rates, speeds + random.normal(0, 0.1, speeds.shape) * axes.any(axis=0)


def shares(rates, speeds):
    found = wheels_of(TIMES, rates, TIMES, speeds)
    return found and np.linalg.solve(found.inertia, found.momenta) / SHARE


@pytest.mark.parametrize("axes", [np.eye(3), np.eye(3)[:, 2:], PYRAMID, np.eye(3, 4)])
def test_the_axes_are_found_beside_spikes(axes):
    rates, speeds = slews(axes)
    speeds[25::50, 0] += 400
    assert np.allclose(shares(rates, speeds), axes, atol=0.03)


def test_four_wheels_may_all_stand():
    rates, speeds = slews(PYRAMID)
    rates[:20], speeds[:20] = 0.001, 0.0
    assert np.allclose(shares(rates, speeds), PYRAMID, atol=0.03)


def test_joints_that_move_by_themselves_are_no_wheels():
    assert shares(slews(np.eye(3))[0], np.sin(np.outer(TIMES, [0.03, 0.065, 0.14]))) is None


def test_joints_that_only_have_noise_are_no_wheels():
    assert shares(slews(np.eye(3))[0], np.random.default_rng(0).normal(size=(len(TIMES), 2))) is None


def test_wheels_that_roll_on_the_ground_are_no_reaction_wheels():
    speeds = 2 + np.sin(np.outer(TIMES, [0.05, 0.08]))
    assert shares(np.outer(speeds @ [-0.12, 0.12], [0, 0, 1]), speeds) is None

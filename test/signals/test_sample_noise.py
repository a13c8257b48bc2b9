"""The white noise that a record is worth, behind filters, interpolation and rounding."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.noise import sample_noise

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.arange(12_000) / 500
WHITE = np.random.default_rng(0).normal(size=(len(TIMES), 3))
MOTION = 300 * np.sin(2 * np.pi * np.outer(TIMES, [0.7, 1.1, 1.9]) + 1)
both = pytest.mark.parametrize("motion", [0 * MOTION, MOTION], ids=["at rest", "in brisk motion"])


def low_passed(values, order, divisor):
    return lfilter(*butter(order, 2 / divisor), values, axis=0)


@both
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("divisor", [5, 10, 30])
def test_a_low_pass_filter_leaves_the_noise_as_it_was(motion, order, divisor):
    assert sample_noise(low_passed(WHITE, order, divisor) + motion).equivalent == pytest.approx(1, rel=0.25)


@both
def test_rounding_after_the_filter_does_not_pass_for_the_noise(motion):
    values = 0.3 * np.round((low_passed(WHITE, 2, 30) + motion) / 0.3)
    assert sample_noise(values).equivalent == pytest.approx(1, rel=0.25)


@both
@pytest.mark.parametrize("factor", [2, 5, 10])
def test_interpolated_samples_are_worth_those_that_they_came_from(motion, factor):
    values = np.column_stack([np.interp(TIMES, TIMES[::factor], own[::factor]) for own in (WHITE + motion).T])
    assert sample_noise(values).equivalent == pytest.approx(np.sqrt(factor), rel=0.25)


@both
@pytest.mark.parametrize("factor", [1, 2, 10])
def test_a_held_sample_counts_once(motion, factor):
    noise = sample_noise((WHITE + motion)[: len(WHITE) // factor].repeat(factor, axis=0))
    assert noise.equivalent == pytest.approx(1, rel=0.1) and not noise.hidden.any()


def test_a_coarse_sensor_that_seldom_changes_has_the_noise_of_its_rounding():
    assert sample_noise(10 * np.round((WHITE + 1) / 10 + 0.1)).equivalent == pytest.approx(10 / np.sqrt(12))


def test_a_rough_motion_above_white_noise_is_no_noise():
    """Its own spectrum is flat at low frequencies."""
    motion = 100 * low_passed(np.random.default_rng(1).normal(size=WHITE.shape), 4, 40)
    assert sample_noise(WHITE + motion).equivalent == pytest.approx(1, rel=0.05)


def test_a_random_walk_hides_nothing():
    assert not sample_noise(np.cumsum(WHITE, axis=0)).hidden.any()


def test_a_planar_tracker_is_taken_to_be_as_good_in_its_tilt():
    attitudes = Rotation.from_rotvec(np.outer(np.sin(TIMES) + 1e-3 * WHITE[:, 0], [0, 0, 1]))
    assert sample_noise(attitudes.as_quat()).equivalent == pytest.approx(1e-3, rel=0.05)


@pytest.mark.parametrize("row", [[0.0, 0.0, 9.8], [0.0, 0.0, 0.0, 1.0]])
def test_a_constant_has_no_noise(row):
    assert not sample_noise(np.tile(row, (500, 1))).equivalent.any()

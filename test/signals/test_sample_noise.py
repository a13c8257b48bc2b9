"""The white noise that a record is worth, behind filters, interpolation and rounding."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.noise import Noise, sample_noise

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.arange(12_000) / 500
WHITE = np.random.default_rng(0).normal(size=(len(TIMES), 3))
MOTION = 300 * np.sin(2 * np.pi * np.outer(TIMES, [0.7, 1.1, 1.9]) + 1)
both = pytest.mark.parametrize("motion", [0 * MOTION, MOTION], ids=["at rest", "in brisk motion"])


def noise_of(values):
    """In mrad/s, or of an attitude."""
    unit = 1.0 if values.shape[1] == 4 else 1e-3
    return Noise(*np.divide(sample_noise(TIMES[: len(values)], unit * values, values.shape[1] == 3), unit))


def low_passed(values, order, divisor):
    return lfilter(*butter(order, 2 / divisor), values, axis=0)


@both
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("divisor", [5, 10, 30])
def test_a_low_pass_filter_leaves_the_noise_as_it_was(motion, order, divisor):
    assert noise_of(low_passed(WHITE, order, divisor) + motion).equivalent == pytest.approx(1, rel=0.25)


@both
def test_rounding_after_the_filter_does_not_pass_for_the_noise(motion):
    values = 0.3 * np.round((low_passed(WHITE, 2, 30) + motion) / 0.3)
    assert noise_of(values).equivalent == pytest.approx(1, rel=0.25)


@both
@pytest.mark.parametrize("factor", [2, 5, 10])
def test_interpolated_samples_are_worth_those_that_they_came_from(motion, factor):
    values = np.column_stack([np.interp(TIMES, TIMES[::factor], own[::factor]) for own in (WHITE + motion).T])
    assert noise_of(values).equivalent == pytest.approx(np.sqrt(factor), rel=0.25)


@both
@pytest.mark.parametrize("factor", [1, 2, 10])
def test_a_held_sample_counts_once(motion, factor):
    noise = noise_of((WHITE + motion)[: len(WHITE) // factor].repeat(factor, axis=0))
    assert noise.equivalent == pytest.approx(1, rel=0.1) and not noise.hidden.any()


def test_a_coarse_sensor_that_seldom_changes_has_the_noise_of_its_rounding():
    assert noise_of(10 * np.round((WHITE + 1) / 10 + 0.1)).equivalent == pytest.approx(10 / np.sqrt(12))


def test_a_rough_motion_above_white_noise_is_no_noise():
    """Its own spectrum is flat at low frequencies."""
    motion = 100 * low_passed(np.random.default_rng(1).normal(size=WHITE.shape), 4, 40)
    assert noise_of(WHITE + motion).equivalent == pytest.approx(1, rel=0.05)


def test_a_hand_that_shakes_a_filtered_gyro_is_no_noise():
    """The motion's spectrum is flat up to 8 Hz, and falls from there on as behind a filter."""
    assert not noise_of(2000 * low_passed(WHITE, 2, 60)).hidden.any()


def test_a_vibration_that_no_body_could_follow_is_noise_at_any_size():
    assert noise_of(200 * low_passed(WHITE, 2, 6)).equivalent == pytest.approx(200, rel=0.25)


def test_a_random_walk_hides_nothing():
    assert not noise_of(np.cumsum(WHITE, axis=0)).hidden.any()


def test_a_planar_tracker_is_taken_to_be_as_good_in_its_tilt():
    attitudes = Rotation.from_rotvec(np.outer(np.sin(TIMES) + 1e-3 * WHITE[:, 0], [0, 0, 1]))
    assert noise_of(attitudes.as_quat()).equivalent == pytest.approx(1e-3, rel=0.05)


@pytest.mark.parametrize("row", [[0.0, 0.0, 9.8], [0.0, 0.0, 0.0, 1.0]])
def test_a_constant_has_no_noise(row):
    assert not noise_of(np.tile(row, (500, 1))).equivalent.any()

"""The errors of stamps and of arrivals, and the noise that can be taken off a signal."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.noise import denoised, jitter_of
from cotangent_estimator.signals.series import lateness_of

TIMES = np.arange(2000) / 10


def test_the_lateness_of_a_steady_sender_is_found():
    late = np.random.default_rng(0).uniform(0, 0.02, len(TIMES))
    assert lateness_of(TIMES + late) == pytest.approx((late.mean(), late.std()), rel=0.15)


def test_an_uneven_sender_is_not_late():
    assert lateness_of(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 2000))) == (0.0, 0.0)


@pytest.mark.parametrize("jitter", [0.0, 0.01])
def test_the_jitter_of_stamps_is_told_from_noise(jitter):
    random = np.random.default_rng(0)
    turns = np.outer(np.sin(0.5 * TIMES), [1.0, 0.5, 2.0]) + random.normal(0, 0.002, (len(TIMES), 3))
    stamps = TIMES + random.normal(0, jitter, len(TIMES))
    assert jitter_of(stamps, Rotation.from_rotvec(turns).as_quat()) == pytest.approx(jitter, rel=0.25)


def test_noise_goes_and_steps_stay():
    true = 100.0 * (TIMES % 40 > 20)[:, np.newaxis]
    errors = denoised(true + np.random.default_rng(0).normal(size=true.shape)) - true
    assert errors.std() < 0.55
    assert abs(errors).max() < 4

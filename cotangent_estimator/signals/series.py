"""Samples at uneven times: their holes, and their values between the samples."""

import numpy as np

from ..core.algebra import Array


def breaks(times: Array) -> Array:
    """True at the first sample, and at each one after a hole."""
    gaps = np.diff(times)
    return np.r_[True, gaps > 5 * np.quantile(gaps, 0.75)]


def interpolated(times: Array, known_times: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, known_times, column) for column in values.T])

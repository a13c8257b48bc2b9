"""Samples at uneven times: their holes, and their values between the samples."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..core.algebra import Array


def breaks(times: Array) -> Array:
    """True at the first sample, and at each one after a hole."""
    gaps = np.diff(times)
    return np.r_[True, gaps > 5 * np.quantile(gaps, 0.75)]


def interpolated(times: Array, known_times: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, known_times, column) for column in values.T])


def integral_at(times: Array, known_times: Array, values: Array) -> Array:
    """Of the line through the samples, from the first. `times` may have any shape, and the columns add an axis."""
    flat = np.ravel(times)
    sums = cumulative_trapezoid(values, known_times, axis=0, initial=0)
    before = np.maximum(np.searchsorted(known_times, flat, "right") - 1, 0)
    rests = 0.5 * (flat - known_times[before])[:, None] * (values[before] + interpolated(flat, known_times, values))
    return (sums[before] + rests).reshape(*np.shape(times), -1)


def means_over(starts: Array, span: float, known_times: Array, values: Array) -> Array:
    """Of the line through the samples, over `span` seconds from each start."""
    first, last = integral_at(np.stack([starts, starts + span]), known_times, values)
    return (last - first) / span

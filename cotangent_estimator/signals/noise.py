"""The noise of one sample, from the samples alone."""

import math

import numpy as np

from ..core.algebra import Array


def white_noise(values: Array) -> Array:
    """The standard deviation of each column's white part, from its second differences without their largest."""
    squares = np.sort(np.diff(values, 2, axis=0) ** 2, axis=0)
    # The lowest 90% of a normal variable's squares have 0.623 of the mean of all.
    return np.sqrt(squares[: max(1, int(0.9 * len(squares)))].mean(axis=0) / (6 * 0.623))


def rough_noise(values: Array) -> Array:
    """The same from third differences, which a fast, smooth motion enters less."""
    return white_noise(np.diff(values, axis=0)) * np.sqrt(0.3)


def scatter(values: Array, order: int) -> Array:
    """The same by the median of the differences of this order, which bears many more spikes and wastes more samples."""
    return np.median(abs(np.diff(values, order, axis=0)), axis=0) / (0.6745 * math.sqrt(math.comb(2 * order, order)))

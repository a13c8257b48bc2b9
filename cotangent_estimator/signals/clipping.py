"""Readings that are cut off at a sensor's range."""

import numpy as np

from ..core.algebra import Array
from .noise import rough_noise

_STUCK = 8  # samples in a row at the largest value
_LEVELS = 30  # distinct values. With fewer, the steady reading of a coarse sensor may be at its top


def piles_up(sizes: Array) -> bool:
    """At the largest value. Noise, or a smooth peak in coarse steps, dwells as long on the next values down."""
    counts = np.unique(sizes, return_counts=True)[1]
    return len(counts) > _LEVELS and counts[-1] > 2 * counts[-4:-1].sum()


def clipping_level(values: Array, least: float) -> float | None:
    """The reading above `least` at which a noisy axis sticks, if one does."""
    # The axes have one range, but for their calibration. A few samples beyond it may be wild.
    least = max(least, 0.9 * np.sort(np.abs(values).max(axis=1))[-_STUCK])
    for column in np.abs(values).T:
        stuck = column == column.max()
        if column.max() > least and piles_up(column) and np.convolve(stuck, np.ones(_STUCK), "valid").max() == _STUCK:
            is_noisy = rough_noise(column[~stuck, np.newaxis])[0] > 1e-5
            if is_noisy and np.mean(np.diff(column) == 0, where=~stuck[1:]) < 0.5:
                return float(column.max())
    return None

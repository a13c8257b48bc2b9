"""The stretches of a recording that say nothing of the dynamics: the body stands, crashes, or its actuators are off."""

import numpy as np
from scipy.ndimage import binary_opening, binary_propagation, uniform_filter1d

from ..core.algebra import Array
from .euler import Regression, Windows

_SHORTEST = 1.0  # s
_STILL, _STILL_FRACTION = 0.01, 0.05  # rad/s, and of the liveliest motion: the rate varies by less than both
_LARGEST_BIAS = 0.05  # rad/s
_OFF = 3.0  # times the squared error that is left where the commands are taken to do nothing
_WILD, _STILL_WILD = 30.0, 4.0  # times the power of lively motion


def _count(windows: Windows) -> int:
    return max(round(_SHORTEST / windows.step), 8) | 1


def lately(windows: Windows, values: Array) -> Array:
    """The mean about each window."""
    return uniform_filter1d(values, _count(windows), axis=0, mode="nearest")


def _lasting(windows: Windows, chosen: Array) -> Array:
    count = _count(windows)
    return binary_opening(np.pad(chosen, count, "edge"), np.ones(count))[count:-count]


def stands(windows: Windows) -> Array:
    mean = lately(windows, windows.rates)
    swing = np.sqrt(np.abs(lately(windows, windows.rates**2) - mean**2).sum(axis=1))
    is_still = swing < min(_STILL, _STILL_FRACTION * np.quantile(swing, 0.98))
    return _lasting(windows, is_still & (np.linalg.norm(mean, axis=1) < _LARGEST_BIAS))


def is_violent(windows: Windows, moving: Array) -> Array:
    """Far more violent than the rest, as a crash is. It would outweigh all else in a fit."""
    powers = lately(windows, np.column_stack([(own**2).sum(axis=1) for own in (windows.slopes, windows.rates)]))
    ratios = (powers / (np.quantile(powers[moving], 0.8, axis=0) + 1e-30)).max(axis=1)
    return moving & binary_propagation(ratios > _WILD, mask=ratios > _STILL_WILD)


def is_off(windows: Windows, fit: Regression, used: Array) -> Array:
    """The commands ask for motion that does not come. Such a stretch lasts until they explain some again."""
    own, passive = (lately(windows, (left**2 / fit.variances(used)).sum(axis=1)) for left in fit[1:])
    return binary_propagation(_lasting(windows, own > _OFF * np.maximum(passive, 0.3)), mask=own > passive)


def spans_of(windows: Windows, chosen: Array) -> Array:
    """The first and the last time of each stretch of chosen windows."""
    joins = chosen[1:] & chosen[:-1] & (np.diff(windows.middles) < 1.5 * windows.step)
    first, last = (windows.middles[chosen & ~own] for own in (np.r_[False, joins], np.r_[joins, False]))
    return np.column_stack([first - windows.width, last + windows.width + windows.step])

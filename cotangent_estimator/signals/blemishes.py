"""Samples that are no readings, and steps that are no motion. Four columns are an attitude, xyzw."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from .series import breaks
from .turns import turns_between

_FAR = 8.0  # times the usual, among the samples around
_AROUND = 21  # samples
_RESOLVED = 4.0  # times the least step of a sensor: a coarse one leaves a steady reading by less
_ROUNDING = 1e-14  # of a value
_FEWEST_STEPS = 8  # of one size, to take that for the resolution
_LEAST_JUMP = 0.05  # rad: a smaller one costs a fit less than a break does


def resolution(values: Array) -> float:
    """The step of a sensor so coarse that it repeats values, and else zero."""
    steps = np.abs(np.diff(values[:, np.ptp(values, axis=0) > 0], axis=0))
    least = steps.min(where=steps > 0, initial=np.inf)
    is_coarse = (steps == 0).any() and np.sum((steps > 0) & (steps < 1.1 * least)) >= _FEWEST_STEPS
    return float(least) if is_coarse else 0.0


def is_wild(values: Array) -> Array:
    """Samples far from their neighbours' median, against how far the samples there move."""
    least = max(resolution(values), 1e-3)
    if values.shape[1] == 4:
        values = Rotation.from_quat(values).as_matrix().reshape(-1, 9)
    moves = np.linalg.norm(np.diff(values, axis=0, prepend=values[1:2]), axis=1)
    usual = np.maximum(median_filter(moves, _AROUND, mode="mirror"), max(np.median(moves), least))
    return np.linalg.norm(values - median_filter(values, (7, 1), mode="mirror"), axis=1) > _FAR * usual


def is_stale(values: Array) -> Array:
    """What a driver sends when it has no new reading: the last again, or the identity for an attitude.

    A coarse sensor repeats itself too, but comes to that value and leaves it by about its least step.
    """
    of_attitude = values.shape[1] == 4
    moves = np.linalg.norm(turns_between(values) if of_attitude else np.diff(values, axis=0), axis=1)
    is_new = np.r_[True, moves > _ROUNDING * np.abs(values).max()]
    if not len(steps := moves[is_new[1:]]):
        return np.zeros(len(values), bool)
    least = steps.min() if np.sum(steps < 1.001 * steps.min()) > 1 else 0.0  # a coarse one's least step recurs
    is_abrupt = np.maximum(np.r_[0.0, steps], np.r_[steps, 0.0]) > _RESOLVED * least
    is_unfilled = of_attitude & ~values[:, :3].any(axis=1)
    return (~is_new | is_unfilled) & is_abrupt[np.cumsum(is_new) - 1]


def jumps(times: Array, attitudes_xyzw: Array) -> Array:
    """True at the first sample after each jump of the sensor's world. It takes samples that are not stale or wild.

    A body that begins a turn goes on with it, so a jump is one step far beyond those on both sides.
    """
    if len(times) < _AROUND:
        return np.zeros(len(times), bool)
    turns, gaps = turns_between(attitudes_xyzw), np.diff(times)
    misses = np.linalg.norm(turns - median_filter(turns, (5, 1), mode="mirror"), axis=1)
    sizes = np.pad(np.linalg.norm(turns, axis=1), 1, "reflect")
    # A late stamp or a lost sample lengthens a step.
    allowed = 2.0 * np.maximum(sizes[:-2], sizes[2:]) * np.maximum(gaps / np.median(gaps), 1.0)
    allowed += _FAR * median_filter(misses, _AROUND, mode="mirror")
    return np.r_[False, misses > np.maximum(allowed, _LEAST_JUMP)] & ~breaks(times)

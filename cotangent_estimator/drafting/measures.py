"""What the samples themselves show: their noise, and whether two of them agree."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..signals.noise import sample_noise, scatter
from ..signals.series import interpolated, means_over
from ..signals.turns import summed_turns, turns_between
from .survey import Source

WINDOW = 0.1  # s
_LEAST_TURN = 0.05  # rad/s, RMS: a slower one may be the gyro's bias
_ALIKE = 0.7  # as a correlation


def scatter_of(source: Source) -> float:
    """From one sample to the next."""
    return float(np.median(scatter(summed_turns(source.values) if source.kind == "attitude" else source.values, 3)))


def noise_of(source: Source) -> float:
    """Of one sample, as the filter is to be told it."""
    return float(np.median(sample_noise(source.times, source.values, source.kind == "gyro").equivalent))


def length_of(source: Source) -> float:
    return float(np.median(np.linalg.norm(source.values, axis=1)))


def length_is_steady(source: Source) -> bool:
    low, middle, high = np.quantile(np.linalg.norm(source.values, axis=1), [0.25, 0.5, 0.75])
    return bool(high - low < 0.25 * middle)


def rests_at(source: Source, length: float) -> bool:
    """For a second it reads a steady vector of that length, as a rocket's accelerometer does on the pad."""
    size = max(10, round(1.0 / source.period))
    seconds = source.values[: len(source.values) // size * size].reshape(-1, size, 3)
    misses = abs(np.linalg.norm(seconds.mean(axis=1), axis=1) - length) + np.linalg.norm(seconds.std(axis=1), axis=1)
    return bool((misses < 0.1 * length).any())


def window_means(times: Array, values: Array, starts: Array) -> Array:
    return means_over(starts, WINDOW, times, values)


def window_starts(*sources: Source) -> Array:
    first, last = max(own.times[0] for own in sources), min(own.times[-1] for own in sources)
    return first + 0.5 * WINDOW * np.arange(4, min((last - first) / (0.5 * WINDOW) - 6, 20_000))


def turn_agreement(gyro: Source, gravity: Source, attitude: Source) -> int:
    """1 if the gyro turns about the accelerometer's reading as the attitude does about up, -1 if the other way.

    No mount enters that. It is 0 where the turns do not show it.
    """
    if len(starts := window_starts(gyro, gravity, attitude)) < 10:
        return 0
    own = np.sum(
        window_means(gyro.times, gyro.values, starts) * window_means(gravity.times, gravity.values, starts), axis=1
    )
    attitudes = Rotation.from_quat(attitude.values)
    headings = np.r_[0.0, np.cumsum((attitudes[1:] * attitudes[:-1].inv()).as_rotvec()[:, 2])]
    turns = np.interp(starts + WINDOW, attitude.times, headings) - np.interp(starts, attitude.times, headings)
    if np.sqrt(np.mean(turns**2)) < _LEAST_TURN * WINDOW:
        return 0
    return int(np.sign(own @ turns)) if abs(own @ turns) > _ALIKE * np.linalg.norm(own) * np.linalg.norm(turns) else 0


def turn_otherwise(gyro: Source, other: Source) -> bool:
    """Both show turns, and about other axes. No unit or bias enters that."""
    if len(starts := window_starts(gyro, other)) < 10:
        return False
    first, second = (window_means(own.times, own.values, starts) for own in (gyro, other))
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    sizes = np.linalg.norm(first), np.linalg.norm(second)
    return bool(min(sizes) > _LEAST_TURN * math.sqrt(len(starts)) and np.vdot(first, second) < _ALIKE * np.prod(sizes))


def field_is_steady(compass: Source, tracker: Source, mount: Rotation) -> bool:
    """In the tracker's world. `mount` turns the compass's axes into the tracker's."""
    within = (tracker.times >= compass.times[0]) & (tracker.times <= compass.times[-1])
    if not within.any():
        return True
    fields = (Rotation.from_quat(tracker.values[within]) * mount).apply(
        interpolated(tracker.times[within], compass.times, compass.values)
    )
    return bool(np.median(np.linalg.norm(fields - np.median(fields, axis=0), axis=1)) < 0.3 * length_of(compass))


def rate_walk_of(source: Source) -> float:
    """rad/s/√s: how far the rate changes from one sample of a gyro or an attitude sensor to the next."""
    rates = source.values if source.kind == "gyro" else turns_between(source.values) / source.period
    return float(np.quantile(np.abs(np.diff(rates, axis=0)), 0.9) / math.sqrt(source.period))

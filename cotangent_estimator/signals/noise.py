"""The noise of one sample, from the samples alone."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from ..core.algebra import Array
from .blemishes import is_stale, is_wild, resolution
from .turns import summed_turns

_SEGMENT, _LOWEST_BIN = 1024, 6  # samples of a periodogram at the most; and its first bin that the mean does not reach
_FLAT = 1.3  # by which the amplitude of a plateau may rise in an octave. That of a random walk rises by 1.7 to 2
_FASTEST_MOTION = 15.0  # Hz. Below it a hand or a gust can move a body with a flat spectrum too
_LARGEST = 0.03  # rad, rad/s, or of a vector's length: a higher plateau at such frequencies is a motion
_CLEARLY = 1.3  # times what the differences show
_EVIDENCE = 30.0  # nats, of samples that each count about three times
_SMOOTHED = 9  # samples
_FEWEST = 8  # samples
_CONSTANT = 1e-6  # of the largest range of a column: rounding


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


def _spectrum(values: Array) -> Array:
    """For bands of an octave, half an octave apart from the top down: the white noise that has as much power there.

    It is the median over segments, so that a blow or a jump does not count.
    """
    size = min(_SEGMENT, len(values) // 2)
    window = np.kaiser(size, 12.0)  # its side lobes are 90 dB down, so a large, slow motion stays out
    segments = sliding_window_view(values - values.mean(axis=0), size, axis=0)[:: max(size // 4, len(values) // 200)]
    powers = np.abs(np.fft.rfft(segments * window)) ** 2 / (window @ window)
    edges = np.round(0.5 * size * 0.5 ** np.arange(0.0, math.log2(0.5 * size / _LOWEST_BIN), 0.5)).astype(int)
    # A band has a degree of freedom for each bin, and the median of a χ² is 2/3 below its mean.
    bands = zip(edges[2:], edges[:-2], strict=True)
    return np.sqrt([np.median(powers[..., low:high].sum(axis=2), axis=0) / (high - low - 0.67) for low, high in bands])


def _plateau(values: Array, period: float, floor: float, ceiling: float) -> Array:
    """The level of each column where the spectrum, from the top down, is first flat above `floor`; or else zero.

    A low-pass filter or an interpolation leaves the noise as it was below its cut-off. A motion's power goes on
    rising towards low frequencies, on one axis at least; or else it is slow, and above `ceiling`.
    """
    if len(values) >= 20 * _LOWEST_BIN:
        # Noise has no more power at one frequency than at any lower one. A vibration or a sway has.
        levels = np.minimum.accumulate(np.maximum(_spectrum(values), 1e-150)[::-1])[::-1]
        usual = np.exp(np.log(levels).mean(axis=1))
        flat = np.flatnonzero((usual[:-2] > floor) & (usual[2:] < _FLAT * usual[:-2]))
        if len(flat) and flat[0] > 0:  # one at the top hides nothing
            level, lowest_frequency = levels[flat[0] + 2], 0.25 * 0.5 ** (flat[0] / 2) / period
            return level * (lowest_frequency > _FASTEST_MOTION or level.max() < ceiling)
    return np.zeros(values.shape[1])


class Noise(NamedTuple):
    """Standard deviations of one sample, for each axis."""

    visible: Array  # in the differences of the samples, and so in a filter's innovations
    hidden: Array  # by a low-pass filter, an interpolation or coarse steps. It is zero where they hide nothing

    @property
    def equivalent(self) -> Array:
        """The white noise by which the mean of many samples errs as much: what a filter is to be told."""
        return np.maximum(self.visible, self.hidden)


def sample_noise(times: Array, values: Array, is_rate: bool = False) -> Noise:
    """Of a vector, or of an attitude xyzw in rad. Like the filter, it passes over held and wild samples."""
    for is_unusable in (is_stale, is_wild):
        if (usable := ~is_unusable(values)).sum() > _FEWEST:
            times, values = times[usable], values[usable]
    size = 1.0 if is_rate else float(np.median(np.linalg.norm(values, axis=1)))
    period = float(np.median(np.diff(times)) or np.mean(np.diff(times)) or np.inf)
    rounding = resolution(values) / math.sqrt(12.0)
    if values.shape[1] == 4:
        values, rounding = summed_turns(values), 2.0 * rounding
    visible, ranges = rough_noise(values), np.ptp(values, axis=0)
    if not (moves := ranges > _CONSTANT * ranges.max()).any():
        return Noise(visible, 0.0 * visible)
    hidden = np.full(len(visible), rounding)
    # Rounding comes after a sensor's filter, so it makes a plateau of its own.
    hidden[moves] = np.maximum(_plateau(values[:, moves], period, 2.0 * rounding, _LARGEST * size), rounding)
    hidden *= np.linalg.norm(hidden[moves]) > _CLEARLY * np.linalg.norm(visible)
    # An axis that is constant, as the tilt of a planar tracker, is taken to be as good as the best that is measured.
    hidden[~moves] = np.maximum(visible, hidden)[moves].min()
    return Noise(visible, hidden)


def jitter_of(times: Array, attitudes_xyzw: Array) -> float:
    """s: the standard deviation of the stamps' errors, by a scatter that grows with the rate. Zero unless it is clear.

    Each sample is held against the cubic through its four neighbours.
    """
    usable = ~is_wild(attitudes_xyzw)
    if usable.sum() < 10 * _FEWEST:
        return 0.0
    times, turns = (
        sliding_window_view(times[usable], 5),
        sliding_window_view(summed_turns(attitudes_xyzw[usable]), 5, 0),
    )
    weights = 1.0 / (times[:, :, np.newaxis] - times[:, np.newaxis] + np.eye(5)).prod(axis=2)  # a divided difference
    misses = np.einsum("kij,kj->ki", turns, weights / np.linalg.norm(weights, axis=1, keepdims=True))
    rates = (turns[..., -1] - turns[..., 0]) / np.ptp(times, axis=1, keepdims=True)
    speeds = np.maximum(np.square(rates).sum(axis=1), 1e-300)
    along = np.square((misses * rates).sum(axis=1)) / speeds
    usual = np.median(along) + 1e-300

    def cost(noise: float, jitter: float) -> float:
        """Student's, with 5 degrees of freedom."""
        variances = usual * (noise + jitter * speeds / speeds.mean())
        return float(np.sum(0.5 * np.log(variances) + 3.0 * np.log1p(along / variances / 5.0)))

    plain = minimize(lambda x: cost(np.exp(x[0]), 0.0), [0.0], bounds=[(-10, 10)])
    found = minimize(lambda x: cost(*np.exp(x)), [0.0, -1.0], bounds=[(-10, 10)] * 2)
    return math.sqrt(5 / 3 * usual * np.exp(found.x[1]) / speeds.mean()) if plain.fun - found.fun > _EVIDENCE else 0.0


def denoised(values: Array) -> Array:
    """By Wiener's gain on each sample's distance from the mean about it: noise goes where little else moves."""
    mean = uniform_filter1d(values, _SMOOTHED, axis=0, mode="nearest")
    power = uniform_filter1d((values - mean) ** 2, _SMOOTHED, axis=0, mode="nearest")
    noise = 2.0 * rough_noise(values) ** 2
    return mean + (values - mean) * (1.0 - noise / np.maximum(power, noise + 1e-300))

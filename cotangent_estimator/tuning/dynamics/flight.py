"""What the fit sees: one sensor's motion, the commands and the wheels, and the windows to predict over."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...core.algebra import Array
from ...core.errors import UserError
from ...signals.noise import rough_noise
from ...signals.series import breaks, interpolated
from ...signals.turns import summed_turns
from ..samples import Stream
from .commands import Commands

SHORTEST_HORIZON = 0.1  # s
_MAX_WINDOWS = 1200
_FEWEST_WINDOWS = 20
_MARKS = (0.0, 0.125, 0.5, 0.75, 1.0)  # of a window: its start, and where the prediction is checked
_LONGEST_STEP = 0.01  # s
_ENOUGH_SAMPLES = 10_000
_ENOUGH_PERIOD = 0.0041  # s
_LOUDEST_NOISE = 0.1  # rad/s, of a gyro at rest
_HELD_OUT = 5  # one sample in so many
_AXES = np.eye(3)
_THRUST_STEPS = 40  # in a window


class Airspeeds(NamedTuple):
    """Of a multirotor, in body axes, as the filter knows them."""

    times: Array
    values: Array
    drag: float  # 1/s


@dataclass(frozen=True)
class Flight:
    of_angle: bool  # the samples are summed turns, not rates
    sample_times: Array
    samples: Array
    turns: Array  # summed, up to each sample
    fresh: Array  # for each sample: it follows a hole
    noise: Array  # of a sample, roughly
    substeps: int  # rows of the grid for each sample
    times: Array  # the grid
    rates: Array  # on the grid, as measured
    tilts: Array  # on the grid: attitudes xyzw, of any heading
    sees_up: bool  # those are measured
    airspeeds: Airspeeds | None
    commands: Commands | None
    wheels: Stream | None
    horizon: float
    marks: Array  # for each window: the sample that it starts at, then those that it is checked at
    block: int  # samples: the errors of windows that lie further apart are taken as independent
    hidden: Array  # for each sample: a trial fit must not see it

    @property
    def _hidden_counts(self) -> Array:
        return np.diff(np.r_[0, np.cumsum(self.hidden)][self.marks[:, [0, -1]] + [0, 1]])[:, 0]

    @property
    def held_out(self) -> Array:
        return self._hidden_counts > self.marks[:, -1] - self.marks[:, 0]

    @property
    def for_training(self) -> Array:
        return self._hidden_counts == 0


def hidden_samples(count: int, shortest: int = 1) -> Array:
    """A fifth of them, in two stretches if those are long enough: each is the longest outage that can be rehearsed."""
    return np.arange(count) // max(shortest, math.ceil(count / (2 * _HELD_OUT))) % _HELD_OUT == 2


def stride_of(times: Array) -> int:
    """Of a long, fast stream the fit takes one sample in so many: the torque's noise limits it, not their number."""
    if len(times) <= _ENOUGH_SAMPLES:
        return 1
    return max(1, min(math.ceil(len(times) / _ENOUGH_SAMPLES), int(_ENOUGH_PERIOD / np.median(np.diff(times)))))


def _tilts_on(grid: Array, times: Array, tilts: Array | None) -> Array:
    if tilts is None:
        return np.tile([0.0, 0.0, 0.0, 1.0], (len(grid), 1))
    tilts = np.where(np.isfinite(tilts), tilts, 0.5)  # no window uses those
    flips = np.cumprod(np.r_[1.0, np.where((tilts[1:] * tilts[:-1]).sum(axis=1) < 0, -1.0, 1.0)])
    between = interpolated(grid, times, tilts * flips[:, np.newaxis])
    return between / np.linalg.norm(between, axis=1, keepdims=True)


def _smooth_rates(times: Array, fresh: Array, turns: Array, reach: int) -> Array:
    """Central differences over `reach` samples each way, inside each stretch."""
    stretch, k = np.cumsum(fresh), np.arange(len(times))
    before = np.maximum(k - reach, np.searchsorted(stretch, stretch))
    after = np.minimum(k + reach, np.searchsorted(stretch, stretch, "right") - 1)
    return (turns[after] - turns[before]) / np.maximum(times[after] - times[before], 1e-9)[:, np.newaxis]


def _span(samples: Array, fresh: Array, noise: Array, shortest: int, of_angle: bool) -> int:
    """Samples in a window: doubled until the rate's change stands well out of the noise."""
    stretch = np.cumsum(fresh)
    longest = max(shortest, np.bincount(stretch).max() // 12)
    span, best, floor = shortest, 0.0, float(np.linalg.norm(noise))
    while True:
        half, k = span // 2, np.arange(max(0, len(samples) - span))
        k = k[stretch[k] == stretch[k + span]]
        if len(k) < _FEWEST_WINDOWS:
            raise UserError(f"the recording is too short: tuning needs stretches of over {3 * shortest} samples")
        if of_angle:
            change = (samples[k + 2 * half] - 2 * samples[k + half] + samples[k]) / math.sqrt(6)
        else:
            change = (samples[k + span] - samples[k]) / math.sqrt(2)
        size = float(np.linalg.norm(change) / math.sqrt(len(k)))
        if span == shortest and not of_angle:
            # Low-passed noise is smooth from sample to sample, but unlike motion it does not grow over a window.
            early = float(np.linalg.norm(samples[k + span // 4] - samples[k]) / math.sqrt(2 * len(k)))
            floor = max(floor, early) if size < min(1.15 * early, _LOUDEST_NOISE) else floor
        best = max(best, size / floor)
        if best > (4 if of_angle else 3) or (2 * span > longest and best > 2):
            return span
        if 2 * span > longest:
            raise UserError(
                f"too little motion: the rate changes by only {best:.1f} times the sensor's noise. "
                "Record the body speeding up and slowing down about each axis"
            )
        span *= 2


def flight_of(
    motion: Stream,
    commands: Stream | None,
    timeout: float,
    wheels: Stream | None,
    mixer: Array = _AXES,
    tilts: Array | None = None,
    airspeeds: Airspeeds | None = None,
) -> Flight:
    """`tilts` is from `vertical.tilts_of`."""
    if len(motion.times) < 2 * _FEWEST_WINDOWS:
        raise UserError(f"the recording is too short: it has only {len(motion.times)} usable samples of the motion")
    times, of_angle, fresh = motion.times, motion.values.shape[1] == 4, breaks(motion.times)
    samples = summed_turns(motion.values) if of_angle else motion.values
    period = float(np.mean(np.diff(times)[~fresh[1:]]))
    noise = np.maximum(rough_noise(samples), 1e-7)
    span = _span(samples, fresh, noise, max(round(SHORTEST_HORIZON / period), 4), of_angle)
    rates = _smooth_rates(times, fresh, samples, max(1, span // 4)) if of_angle else samples

    substeps = min(math.ceil(period / _LONGEST_STEP - 0.01), 10)
    grid = np.interp(np.arange((len(times) - 1) * substeps + 1) / substeps, np.arange(len(times)), times)
    # A window starts once the filter has settled, and the commands from before a hole have run out.
    stretch, k = np.cumsum(fresh), np.arange(len(times) - span)
    settled = k - np.searchsorted(stretch, stretch[k]) >= (span if commands or of_angle else min(span, 10))
    k = k[settled & (stretch[k] == stretch[k + span])]
    if tilts is not None:
        k = k[np.isfinite(tilts[k, 0])]
    if wheels:
        wheel_stretch = np.cumsum(breaks(wheels.times))
        ends = [np.interp(times[j], wheels.times, wheel_stretch, -1, -2) for j in (np.maximum(k - 10, 0), k + span)]
        k = k[ends[0] == ends[1]]
    k = k[:: max(1, span // 4, math.ceil(len(k) / _MAX_WINDOWS))]
    if len(k) < _FEWEST_WINDOWS:
        raise UserError(
            f"the recording is too short: tuning needs several times {2 * span * period:.2g} s without a hole"
        )
    return Flight(
        of_angle=of_angle,
        sample_times=times,
        samples=samples,
        turns=samples if of_angle else cumulative_trapezoid(samples, times, axis=0, initial=0),
        fresh=fresh,
        noise=noise,
        substeps=substeps,
        times=grid,
        rates=interpolated(grid, times, rates),
        tilts=_tilts_on(grid, times, tilts),
        sees_up=tilts is not None,
        airspeeds=airspeeds and Airspeeds(grid, interpolated(grid, *airspeeds[:2]), airspeeds.drag),
        commands=Commands.of(commands, timeout, mixer, span * period / _THRUST_STEPS) if commands else None,
        wheels=wheels,
        horizon=span * period,
        marks=k[:, np.newaxis] + np.ceil(span * np.array(_MARKS)).astype(int),
        block=max(2 * span, len(times) // 60),
        hidden=hidden_samples(len(times), 2 * span),
    )

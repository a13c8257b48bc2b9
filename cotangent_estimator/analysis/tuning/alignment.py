"""A gyro against an attitude sensor: its mount, its bias, and which of the two is late."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from ...core.small import Array
from .samples import Stream, breaks, interpolated, summed_turns

LARGEST_TURN_STD = 0.05  # rad
LONGEST_OFFSET = 0.3  # s, either way
_SPAN = 0.6  # s: long against the attitude's noise, short against the motion
_PARTS = 8  # of the recording, each left out in turn to see how far the result moves


class Alignment(NamedTuple):
    turn: Array  # rad, in the body: what the gyro's mount lacks. Zero where the motion does not show it
    turn_std: float
    offset: float  # s by which the attitude's stamps are later than the gyro's
    offset_std: float
    bias: Array  # rad/s, in the body
    bias_std: float


def align(gyro: Stream, attitude: Stream) -> Alignment | None:
    """Compares the turns that the two saw over the same short spans. None if they share too few."""
    times, turns = attitude.times, summed_turns(attitude.values)
    stride = max(1, round(_SPAN / np.median(np.diff(times))))
    first, last = np.arange(len(times) - stride), np.arange(stride, len(times))
    stretch, gyro_stretch = np.cumsum(breaks(times)), np.cumsum(breaks(gyro.times))
    around = [np.interp(t, gyro.times, gyro_stretch, -1, -2) for t in (times[first] - 0.05, times[last] + 0.05)]
    whole = (stretch[first] == stretch[last]) & (around[0] == around[1]) & (around[0] > 0)
    first, last = first[whole], last[whole]
    if len(first) < 5 * max(stride, _PARTS):
        return None
    spans = (times[last] - times[first])[:, np.newaxis]
    seen = (turns[last] - turns[first]) / spans
    integral = cumulative_trapezoid(gyro.values, gyro.times, axis=0, initial=0)

    def felt(offset: float) -> Array:
        ends = (interpolated(times[k] - offset, gyro.times, integral) for k in (last, first))
        return np.subtract(*ends) / spans

    def fit(offset: float, chosen: Array) -> tuple[Rotation, Array]:
        rates, wanted = felt(offset)[chosen], seen[chosen]
        left, _, right = np.linalg.svd((wanted - wanted.mean(axis=0)).T @ (rates - rates.mean(axis=0)))
        turn = Rotation.from_matrix(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)
        return turn, turn.apply(rates) - wanted

    def cost(offset: float, chosen: Array) -> float:
        return float(fit(offset, chosen)[1].var(axis=0).mean())

    def refined(near: float, chosen: Array) -> float:
        return float(minimize_scalar(cost, bounds=(near - 0.02, near + 0.02), args=(chosen,), method="bounded").x)

    parts = np.arange(len(seen)) * _PARTS // len(seen)
    offset = refined(
        min(np.linspace(-LONGEST_OFFSET, LONGEST_OFFSET, 31), key=lambda t: cost(t, parts >= 0)), parts >= 0
    )
    turn, misses = fit(offset, parts >= 0)
    offset_std = np.std([refined(offset, parts != k) for k in range(_PARTS)]) * np.sqrt(_PARTS - 1)
    turns_without = [(fit(offset, parts != k)[0] * turn.inv()).as_rotvec() for k in range(_PARTS)]
    turn_std = np.linalg.norm(np.std(turns_without, axis=0)) * np.sqrt(_PARTS - 1)
    # Only motion that stands out of the misses counts. A turn needs it about two axes.
    noise = misses.var(axis=0).mean()
    if np.linalg.eigvalsh(np.cov(felt(offset).T))[1] < 4 * noise:
        turn_std = np.inf
    if felt(offset).var(axis=0).sum() < 10 * noise:
        offset, offset_std = 0.0, np.inf
    if not turn_std < LARGEST_TURN_STD:
        turn, misses = Rotation.identity(), felt(offset) - seen
    bias_std = np.std([misses[parts == k].mean(axis=0) for k in range(_PARTS)], axis=0).mean() / np.sqrt(_PARTS - 1)
    return Alignment(turn.as_rotvec(), float(turn_std), offset, float(offset_std), misses.mean(axis=0), float(bias_std))

"""A gyro against an attitude sensor: its mount, its bias, and which of the two is late."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...signals.series import breaks
from ...signals.turns import best_rotation, integrated_attitudes
from ..dynamics.intervals import student
from ..samples import Stream

LARGEST_TURN_STD = 0.05  # rad
LONGEST_OFFSET = 0.3  # s, either way
_SPAN, _TURN = 3.0, 1.5  # s and rad, whichever comes first: much against the attitude's noise
_LONGEST_BRIDGE = 0.06  # s of a gyro's silence that a straight line may fill
_PARTS = 8  # of the recording, each left out in turn to see how far the result moves
_JACKKNIFE = np.sqrt(_PARTS - 1) * student(_PARTS - 1)  # from the scatter of those moves to a standard deviation
_MAX_SPANS = 4000
TURN, BIAS, OFFSET = slice(0, 3), slice(3, 6), 6


class Alignment(NamedTuple):
    turn: Array  # rad, in the body: what the gyro's mount lacks. Zero where the motion does not show it
    turn_std: float  # of its length: √3 times that about each axis
    offset: float  # s by which the attitude's stamps are later than the gyro's
    offset_std: float
    bias: Array  # rad/s, in the body
    bias_std: float


def _spans(gyro: Stream, times: Array) -> tuple[Array, Array]:
    """Pairs of attitude samples with the gyro at work all the way between. The attitude may have a hole there."""
    holes = breaks(gyro.times) & (np.diff(gyro.times, prepend=-np.inf) > _LONGEST_BRIDGE)
    stretch, first = np.cumsum(holes), np.arange(0, len(times), 1 + len(times) // _MAX_SPANS)
    span = min(_SPAN, np.ptp(times) / 12, _TURN / max(float(np.linalg.norm(gyro.values, axis=1).mean()), 1e-9))
    for length in span / 3.0 ** np.arange(4):
        last = np.minimum(np.searchsorted(times, times[first] + length), len(times) - 1)
        around = [np.interp(t, gyro.times, stretch, -1, -2) for t in (times[first] - 0.05, times[last] + 0.05)]
        lengths = times[last] - times[first]
        whole = (around[0] == around[1]) & (lengths >= length) & (lengths < 3 * np.median(lengths))
        if whole.mean() > 0.3:
            break
    return first[whole], last[whole]


class _Comparison:
    """The turns that the two saw over the same spans."""

    def __init__(self, gyro: Stream, attitude: Stream, first: Array, last: Array) -> None:
        self._gyro, self._times, self._first, self._last = gyro, attitude.times, first, last
        self.lengths = (attitude.times[last] - attitude.times[first])[:, np.newaxis]
        self.seen = self._turns(attitude.values)

    def _turns(self, attitudes_xyzw: Array) -> Rotation:
        return Rotation.from_quat(attitudes_xyzw[self._first]).inv() * Rotation.from_quat(attitudes_xyzw[self._last])

    def felt(self, x: Array) -> Rotation:
        rates = self._gyro.values @ Rotation.from_rotvec(x[TURN]).as_matrix().T - x[BIAS]
        return self._turns(integrated_attitudes(self._gyro.times, rates, self._times - x[OFFSET]))

    def misses(self, x: Array) -> Array:
        return (self.seen.inv() * self.felt(x)).as_rotvec()

    def start(self, offset: float) -> tuple[float, Array]:
        """A cost and the unknowns. A turned gyro sees each rotation vector turned, and a bias adds about the same."""
        x = np.r_[np.zeros(6), offset]
        felt, seen = (turns.as_rotvec() / self.lengths for turns in (self.felt(x), self.seen))
        weights = np.ones((len(felt), 1))
        for _ in range(4):  # near half a turn the two vectors may point opposite ways
            centred = [v - np.average(v, axis=0, weights=weights[:, 0]) for v in (seen, felt)]
            turn = best_rotation(weights * centred[0], centred[1])
            squares = ((centred[1] @ turn.T - centred[0]) ** 2).sum(axis=1, keepdims=True)
            weights = 1.0 / (squares + 4 * np.median(squares) + 1e-300)
        x[TURN], x[BIAS] = Rotation.from_matrix(turn).as_rotvec(), np.median(felt @ turn.T - seen, axis=0)
        return float(np.quantile(squares, 0.75)), x

    def solve(self, start: Array, free: Array) -> tuple[Array, Array]:
        """The unknowns, and how far they move when each part of the recording is left out."""
        x = start.copy()

        def residuals(part: Array) -> Array:
            x[free] = part
            return self.misses(x).ravel()

        for _ in range(2):  # the second time at the scale of the noise
            size = 4.0 * float(np.median(np.abs(self.misses(x)))) + 1e-12
            found = least_squares(residuals, x[free], loss="soft_l1", f_scale=size, x_scale="jac", max_nfev=15)
            x[free] = found.x
        weights = (1 + (found.fun / size) ** 2) ** -0.25
        slopes = found.jac * weights[:, np.newaxis] ** -2  # SciPy's is scaled by the cube of these
        parts, moves = np.arange(len(weights)) * _PARTS // len(weights), np.zeros((_PARTS, len(x)))
        for k in range(_PARTS):
            moves[k, free] = np.linalg.lstsq(slopes[parts != k], -(weights * found.fun)[parts != k], rcond=1e-9)[0]
        return x, moves


def align(gyro: Stream, attitude: Stream) -> Alignment | None:
    """None if the two share too few spans."""
    first, last = _spans(gyro, attitude.times)
    if len(first) < 3 * _PARTS or len(np.unique(first)) < 3 * np.median(last - first):
        return None
    both, free = _Comparison(gyro, attitude, first, last), np.ones(7, bool)
    start = min(map(both.start, np.linspace(-LONGEST_OFFSET, LONGEST_OFFSET, 31)), key=lambda found: found[0])[1]
    x, moves = both.solve(start, free)
    # Only motion that stands out of the misses counts. A turn needs it about two axes.
    noise = float(np.median(both.misses(x) ** 2)) / 0.455  # the median of a normal variable's square
    motion = np.linalg.eigvalsh(np.cov((both.felt(x).as_rotvec() / both.lengths).T)) * np.median(both.lengths) ** 2
    free[TURN] = motion[1] > 4 * noise and _turn_std(x, moves) < LARGEST_TURN_STD
    free[OFFSET] = motion.sum() > 10 * noise and abs(x[OFFSET]) < 1.1 * LONGEST_OFFSET
    if not free.all():
        x, moves = both.solve(x * free * np.r_[1, 1, 1, free[TURN], 1], free)
    stds = np.where(free, np.std(moves, axis=0) * _JACKKNIFE, np.inf)
    turn = Rotation.from_rotvec(x[TURN]).as_rotvec()
    turn_std = _turn_std(x, moves) if free[TURN].all() else np.inf
    return Alignment(turn, turn_std, float(x[OFFSET]), float(stds[OFFSET]), x[BIAS], float(stds[BIAS].mean()))


def _turn_std(x: Array, moves: Array) -> float:
    turns = Rotation.from_rotvec(x[TURN] + moves[:, TURN]) * Rotation.from_rotvec(x[TURN]).inv()
    return float(np.linalg.norm(np.std(turns.as_rotvec(), axis=0)) * _JACKKNIFE)

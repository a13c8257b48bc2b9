"""A gyro against an attitude sensor: its mount, its bias, and which of the two is late."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...signals.series import breaks
from ...signals.turns import best_rotation, integrated_attitudes, relative, rotation_vectors
from ..dynamics.intervals import student
from ..samples import Stream

LARGEST_TURN_STD = 0.05  # rad
LONGEST_OFFSET = 0.3  # s, either way
_SPAN, _TURN = 3.0, 1.5  # s and rad, whichever comes first: much against the attitude's noise
_LONGEST_BRIDGE = 0.06  # s of a gyro's silence that a straight line may fill
_PARTS = 8  # of the recording, each left out in turn to see how far the result moves
_JACKKNIFE = np.sqrt(_PARTS - 1) * student(_PARTS - 1)  # from the scatter of those moves to a standard deviation
_MAX_SPANS, _MAX_START_SPANS = 4000, 300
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
    whole &= np.diff(last, append=-1) != 0  # or the sample after a hole would end many, and its noise count for each
    return first[whole], last[whole]


class _Comparison:
    """The turns that the two saw over the same spans."""

    def __init__(self, gyro: Stream, attitude: Stream, first: Array, last: Array) -> None:
        self._gyro, self._times, self._first, self._last = gyro, attitude.times, first, last
        self.lengths = (attitude.times[last] - attitude.times[first])[:, np.newaxis]
        self._seen_xyzw = relative(attitude.values[first], attitude.values[last])

    def felt_xyzw(self, x: Array) -> Array:
        rates = self._gyro.values @ Rotation.from_rotvec(x[TURN]).as_matrix().T - x[BIAS]
        attitudes = integrated_attitudes(self._gyro.times, rates, self._times - x[OFFSET])
        return relative(attitudes[self._first], attitudes[self._last])

    def misses(self, x: Array) -> Array:
        return rotation_vectors(relative(self._seen_xyzw, self.felt_xyzw(x)))

    def start(self, offsets: Array) -> Array:
        """At the best of these. A turned gyro sees each rotation vector turned, and a bias adds about the same."""
        some = slice(None, None, 1 + len(self._first) // _MAX_START_SPANS)
        ends = self._times[np.array([self._first[some], self._last[some]])][:, np.newaxis] - offsets[:, np.newaxis]
        times, places = np.unique(ends.ravel(), return_inverse=True)
        first, last = integrated_attitudes(self._gyro.times, self._gyro.values, times)[places.reshape(2, -1)]
        felt = rotation_vectors(relative(first, last)).reshape(len(offsets), -1, 3) / self.lengths[some]
        seen = rotation_vectors(self._seen_xyzw[some]) / self.lengths[some]
        weights = np.ones_like(felt[..., :1])
        for _ in range(4):  # near half a turn the two vectors may point opposite ways
            weights /= weights.sum(axis=1, keepdims=True)
            targets, vectors = (own - np.sum(weights * own, axis=1, keepdims=True) for own in (seen, felt))
            turns = best_rotation(weights * targets, vectors)
            squares = ((vectors @ turns.swapaxes(1, 2) - targets) ** 2).sum(axis=2, keepdims=True)
            weights = 1.0 / (squares + 4 * np.median(squares, axis=1, keepdims=True) + 1e-100)
        k = np.quantile(squares, 0.75, axis=1).argmin()
        bias = np.median(felt[k] @ turns[k].T - seen, axis=0)
        return np.r_[Rotation.from_matrix(turns[k]).as_rotvec(), bias, offsets[k]]

    def solve(self, start: Array, free: Array) -> tuple[Array, Array]:
        """The unknowns, and how far they move when each part of the recording is left out."""
        x = start.copy()

        def residuals(part: Array) -> Array:
            x[free] = part
            return self.misses(x).ravel()

        for _ in range(2):  # the second time at the scale of the noise
            size = 4.0 * float(np.median(np.abs(self.misses(x)))) + 1e-12
            found = least_squares(
                residuals, x[free], loss="soft_l1", f_scale=size, x_scale="jac", ftol=1e-6, max_nfev=15
            )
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
    x, moves = both.solve(both.start(np.linspace(-LONGEST_OFFSET, LONGEST_OFFSET, 31)), free)
    # Only motion that stands out of the misses counts. A turn needs it about two axes.
    noise = float(np.median(both.misses(x) ** 2)) / 0.455  # the median of a normal variable's square
    rates = rotation_vectors(both.felt_xyzw(x)) / both.lengths
    motion = np.linalg.eigvalsh(np.cov(rates.T)) * np.median(both.lengths) ** 2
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

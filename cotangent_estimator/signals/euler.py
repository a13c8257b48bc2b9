"""Euler's equation as a linear regression, on means over windows, so that no noise is differentiated.

Under a triangular weight, the mean angular acceleration is the second difference of the summed turn. So a gyro and an
attitude sensor serve alike.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..core.algebra import Array
from .series import breaks, interpolated
from .turns import summed_turns

_CELLS = np.array([1, 3, 5, 7, 7, 5, 3, 1]) / 32  # the triangle
_MOST_WINDOWS = 6000
_RATE_TIME = 0.2  # s
_RIDGE = 0.02  # of a column's size: columns that always move together share their gain


class Turning(NamedTuple):
    times: Array
    turns: Array  # rad: the integral of the body's rate

    @classmethod
    def of(cls, times: Array, values: Array) -> "Turning":
        """Of rates, or of attitudes xyzw."""
        is_attitude = values.shape[1] == 4
        return cls(
            times, summed_turns(values) if is_attitude else cumulative_trapezoid(values, times, axis=0, initial=0)
        )

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def rates(self) -> tuple[Array, Array]:
        """Times and rates, from the turn over some tenths of a second or else between samples."""
        times, turns = (own[:: max(1, round(_RATE_TIME / self.period))] for own in self)
        return 0.5 * (times[1:] + times[:-1]), np.diff(turns, axis=0) / np.maximum(np.diff(times), 1e-9)[:, np.newaxis]


class Windows:
    """They overlap, and none holds a hole. Each has two halves of `width` seconds."""

    def __init__(self, turning: Turning, width: float, ups: tuple[Array, Array] | None = None) -> None:
        """`ups` are times, and vectors along the vertical in body axes."""
        times, self.width = turning.times, width
        first = np.flatnonzero(breaks(times) & (np.diff(times, prepend=-np.inf) > width))
        spans = np.column_stack([times[first], times[np.r_[first[1:], len(times)] - 1]])
        self.step = max(0.5 * width, np.diff(spans).sum() / _MOST_WINDOWS)
        starts = np.concatenate([np.arange(begin, end - 2 * width, self.step) for begin, end in spans])
        self.middles, self._edges = starts + width, starts[:, np.newaxis] + np.linspace(0, 2 * width, len(_CELLS) + 1)
        turns = self._at_edges(*turning)
        self.slopes = (turns[:, 0] - 2 * turns[:, len(_CELLS) // 2] + turns[:, -1]) / width**2
        self.rates = self._means(turns)
        self._ups = np.zeros_like(self.rates) if ups is None else self.means(*ups)

    def __len__(self) -> int:
        return len(self.middles)

    def _at_edges(self, times: Array, values: Array) -> Array:
        return interpolated(self._edges.ravel(), times, values).reshape(*self._edges.shape, values.shape[1])

    def _means(self, integrals: Array) -> Array:
        return np.einsum("c,wck->wk", _CELLS, np.diff(integrals, axis=1)) * len(_CELLS) / (2 * self.width)

    def means(self, times: Array, values: Array) -> Array:
        """Of the line through the samples."""
        return self._means(self._at_edges(times, cumulative_trapezoid(values, times, axis=0, initial=0)))

    def held_means(self, times: Array, values: Array, timeout: float) -> Array:
        """Each sample holds until the next, and is zero after the timeout."""
        held = np.minimum(np.diff(times, append=np.inf), timeout)
        totals = np.cumsum(np.vstack([0 * values[0], values * held[:, np.newaxis]]), axis=0)
        return self._means(self._at_edges(np.c_[times, times + held].ravel(), totals.repeat(2, axis=0)[1:-1]))

    def passive(self, axis: int, used: Array) -> Array:
        """The columns of damping, drag, the gyroscopic torque and a righting, about one axis."""
        rate, others = self.rates[:, axis], np.arange(3) != axis
        ups = self._ups[:, others] - self._ups[used][:, others].mean(axis=0)
        return np.column_stack([rate, rate * abs(rate), self.rates[:, others].prod(axis=1), ups])


class Regression(NamedTuple):
    gains: Array  # rad/s² about each axis, for a unit of each column
    left: Array  # by window and axis
    passive_left: Array  # the same, were the columns zero

    def variances(self, used: Array) -> Array:
        return np.mean(self.left[used] ** 2, axis=0) + 1e-30


def regress(windows: Windows, columns: Array, used: Array) -> Regression:
    """The accelerations on `columns` and on the passive torques, in the windows that are `used`."""
    gains, (left, passive_left) = np.zeros((3, columns.shape[1])), np.zeros((2, *windows.slopes.shape))
    for axis, slopes in enumerate(windows.slopes.T):
        design = np.hstack([passive := windows.passive(axis, used), columns])
        sizes, own = np.maximum(np.sqrt(np.mean(design[used] ** 2, axis=0)), 1e-150), passive.shape[1]
        scaled = design[used] / sizes
        information = scaled.T @ scaled / len(scaled) + np.diag(_RIDGE**2 * scaled.var(axis=0) + 1e-12)
        solution = np.linalg.solve(information, scaled.T @ slopes[used] / len(scaled)) / sizes
        gains[axis], passive_left[:, axis] = solution[own:], slopes - passive @ solution[:own]
        left[:, axis] = passive_left[:, axis] - columns @ solution[own:]
    return Regression(gains, left, passive_left)

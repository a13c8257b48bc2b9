"""The least-squares problem of the predictions through a flight's windows: its solution, and how sure that is."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...core.algebra import Array
from .doubts import PROBE
from .flight import Flight
from .intervals import jackknife, student
from .model import Prediction
from .noise import Noise, fit_noise, with_growth
from .unknowns import LIMIT, PRIOR_STD, Dynamics, Space, bounds_of, prior_mean

STEP = 1e-4
_MANY_BLOCKS = 30
_OUTLIER = 5.0  # times the RMS error
_EVEN = 1e-3  # of the largest axis's error, that of an axis about which nothing moves
_FIRST_LIMIT = 0.15
_LONG_MARKS, _OVERLAP = (0.0, 0.25, 0.5, 1.0), 6


class Solution(NamedTuple):
    x: Array
    variances: Array  # of the noises that it was found under
    weights: Array  # by row
    residuals: Array  # the weighted errors
    slopes: Array  # their Jacobian by all the unknowns; zero for those that were not free


def _long_marks(flight: Flight, starts: Array, length: int) -> Array | None:
    """From the start of one short window to those of later ones, with none missing between."""
    step = int(np.diff(flight.marks[:, 0]).min())
    count, chain = length // step, np.cumsum(np.diff(starts, prepend=0) > step) + np.cumsum(flight.fresh)[starts]
    first = np.flatnonzero(chain[: max(0, len(starts) - count)] == chain[count:])[:: max(1, count // _OVERLAP)]
    if count < 4 or len(first) < _OVERLAP:
        return None
    return starts[first[:, np.newaxis] + np.round(count * np.array(_LONG_MARKS)).astype(int)]


class Problem:
    """Of the short windows, and maybe of long ones, whose squared errors then count `emphasis` times."""

    def __init__(self, flight: Flight, windows: Array, pool: Executor, length: int = 0, emphasis: float = 1.0) -> None:
        """`length` is that of the long windows, in samples."""
        self._flight, self._windows, self._pool, self._length, self.emphasis = flight, windows, pool, length, emphasis
        self.marks = flight.marks[windows]
        self.long_marks = _long_marks(flight, self.marks[:, 0], length) if length else None
        self._sets = [self.marks] if self.long_marks is None else [self.marks, self.long_marks]
        # The rows of the residuals are in the order of time.
        middles = np.concatenate([own[:, [0, -1]].sum(axis=1).repeat(3 * own.shape[1] - 3) // 2 for own in self._sets])
        self._order = np.argsort(middles, kind="stable")
        self.is_long = self._order >= 3 * self.marks[:, 1:].size
        self.outage_blocks = middles[self._order] // max(length, flight.block)
        self.blocks = self.outage_blocks if emphasis > 1 else middles[self._order] // flight.block

    def with_outages(self, length: int) -> "Problem":
        return Problem(self._flight, self._windows, self._pool, length)

    def emphasised(self, emphasis: float) -> "Problem":
        return Problem(self._flight, self._windows, self._pool, self._length, emphasis)

    def samples(self) -> int:
        """That the short windows reach over."""
        return int(len(self.marks) * np.median(np.diff(self.marks[:, 0])))

    def ratio(self) -> float:
        """Of the long windows' length to the short ones'."""
        return float(np.ptp(self._sets[-1][0]) / np.ptp(self.marks[0]))

    def outage_count(self) -> int:
        return len(np.unique(self.outage_blocks[self.is_long]))

    def noise(self, dynamics: Dynamics) -> Noise:
        return fit_noise(self._flight, Prediction(self._flight, dynamics), self._sets, self._pool)

    def grown_noise(self, dynamics: Dynamics, fadings: Array | float) -> Noise:
        inputs = self._flight, Prediction(self._flight, dynamics), self._sets
        return with_growth(*inputs, fit_noise(*inputs, self._pool, fadings), self._pool)

    def errors(self, dynamics: Dynamics, variances: Array) -> Array:
        """In the short windows."""
        return Prediction(self._flight, dynamics).errors(variances, self.marks)[0]

    def outage_error(self, dynamics: Dynamics, variances: Array) -> float:
        """rad, RMS."""
        ends = Prediction(self._flight, dynamics).errors(variances, *self._sets)[-1][:, -1]
        return float(np.linalg.norm(ends) / np.sqrt(len(ends)))

    def weights(self, dynamics: Dynamics, variances: Array) -> Array:
        """For each row. Huber's loss keeps a knock or a glitch from deciding."""
        found: list[Array] = []
        for marks, errors in zip(
            self._sets, Prediction(self._flight, dynamics).errors(variances, *self._sets), strict=True
        ):
            robust = np.ones((len(errors), 1, 1))
            for _ in range(2):
                sizes = np.sqrt(np.mean((robust * errors) ** 2, axis=0))
                sizes = np.maximum(sizes, _EVEN * sizes.max(axis=1, keepdims=True) + 1e-9)
                robust = np.maximum(abs(errors / sizes).max(axis=(1, 2), keepdims=True) / _OUTLIER, 1.0) ** -0.5
            # Overlapping windows and their marks tell much the same: count one window's worth for each length.
            overlap = max(1.0, np.ptp(marks[0]) / np.median(np.diff(marks[:, 0]))) * len(sizes)
            found.append((robust / sizes * np.sqrt((self.emphasis if found else 1.0) / overlap)).ravel())
        return np.concatenate(found)[self._order]

    def _residuals(self, dynamics: Dynamics, variances: Array, weights: Array, flight: Flight | None = None) -> Array:
        errors = Prediction(flight or self._flight, dynamics).errors(variances, *self._sets)
        return weights * np.concatenate(errors, axis=None)[self._order]

    def _slopes(self, space: Space, x: Array, columns: Array, variances: Array, weights: Array) -> Array:
        # A limit that nothing reaches yet has no slope.
        steps = np.where(space.mask(LIMIT) & (x < _FIRST_LIMIT), _FIRST_LIMIT, STEP)
        points = [x, *(x + np.diag(steps)[columns])]
        base, *moved = self._pool.map(lambda point: self._residuals(space.unpack(point), variances, weights), points)
        return (np.reshape(moved, (-1, len(base))) - base).T / steps[columns]

    def solve(
        self,
        space: Space,
        start: Array,
        variances: Array,
        evaluations: int,
        weights: Array | None = None,
        only: Array | bool = True,
    ) -> Solution:
        free, start = np.flatnonzero(space.free & only), space.inside(start)
        mean = prior_mean(start)
        scales = self.weights(space.unpack(start), variances) if weights is None else weights

        def whole(part: Array) -> Array:
            x = start.copy()
            x[free] = part
            return x

        def residuals(part: Array) -> Array:
            return np.r_[self._residuals(space.unpack(whole(part)), variances, scales), (part - mean[free]) / PRIOR_STD]

        def jacobian(part: Array) -> Array:
            return np.vstack([self._slopes(space, whole(part), free, variances, scales), np.eye(len(free)) / PRIOR_STD])

        low, high = (bound[free] for bound in bounds_of(start))
        inside = np.clip(start[free], low + 1e-3, high - 1e-3)
        found = least_squares(residuals, inside, jacobian, (low, high), max_nfev=evaluations, ftol=5e-4, xtol=1e-6)
        slopes = np.zeros((len(found.fun) - len(free), len(start)))
        slopes[:, free] = found.jac[: -len(free)]
        x = whole(np.where(found.x - low < 1e-6, low, found.x))
        return Solution(x, variances, scales, found.fun[: -len(free)], slopes)

    def widened(self, space: Space, solution: Solution, more: Array) -> Solution:
        """With the slopes by `more` unknowns too, at the guess's values."""
        x, slopes = space.held(solution.x, more), solution.slopes.copy()
        slopes[:, more] = self._slopes(space.freeing(more), x, more, solution.variances, solution.weights)
        return solution._replace(x=x, slopes=slopes)

    def covariance(self, free: Array, solution: Solution) -> tuple[Array, Array]:
        """From the scatter between blocks of the recording; and the factors from its roots to the intervals'."""
        covariance, factors = np.zeros((len(free), len(free))), np.ones(len(free))
        slopes, prior = solution.slopes[:, free], np.eye(free.sum()) / PRIOR_STD**2
        blocks = self.blocks
        found, dof = jackknife(slopes, solution.residuals, blocks, prior)
        wanted = student(dof) * np.sqrt(np.diag(found))
        if len(np.unique(self.blocks)) < _MANY_BLOCKS:
            # Too few to show how the unknowns' errors go together, or that they are less than white errors give.
            white = np.linalg.inv(slopes.T @ slopes + prior)
            # One block may hold all that shows a value. That widens its interval, but is no reason to hand it back.
            scores = np.zeros((blocks.max() + 1, len(white)))
            np.add.at(scores, blocks, slopes * solution.residuals[:, np.newaxis])
            widen = np.sqrt(np.maximum(((scores @ white) ** 2).sum(axis=0) / np.diag(white), 1.0))
            found = white * np.outer(widen, widen)
        factors[free] = np.maximum(wanted / np.sqrt(np.diag(found)), 1.0)
        covariance[np.ix_(free, free)] = found
        return covariance, factors

    def considered(self, free: Array, space: Space, solution: Solution, doubted: Iterable[Flight]) -> Array:
        """The covariance that the errors of what was not fitted add: each moves the fit by one Gauss-Newton step."""
        dynamics, slopes = space.unpack(solution.x), solution.slopes[:, free]

        def residuals(flight: Flight) -> Array:
            return self._residuals(dynamics, solution.variances, solution.weights, flight)

        base, information = residuals(self._flight), slopes.T @ slopes + np.eye(free.sum()) / PRIOR_STD**2
        covariance, move = np.zeros((len(free), len(free))), np.zeros(len(free))
        for flight in doubted:
            move[free] = np.linalg.solve(information, slopes.T @ (residuals(flight) - base)) / PROBE
            covariance += np.outer(move, move)
        return covariance

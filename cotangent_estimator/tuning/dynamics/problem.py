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
from .noise import Noise, fit_noise
from .unknowns import PRIOR_STD, Dynamics, Space, bounds_of, prior_mean

STEP = 1e-4
_MANY_BLOCKS = 30


class Solution(NamedTuple):
    x: Array
    variances: Array  # of the noises that it was found under
    weights: Array  # by mark and axis
    residuals: Array  # the weighted errors
    slopes: Array  # their Jacobian by all the unknowns; zero for those that were not free


class Problem:
    def __init__(self, flight: Flight, windows: Array, pool: Executor) -> None:
        self._flight, self._pool = flight, pool
        self.marks, self.blocks = flight.marks[windows], flight.blocks[windows]

    def noise(self, dynamics: Dynamics) -> Noise:
        return fit_noise(self._flight, Prediction(self._flight, dynamics), self.marks, self._pool)

    def errors(self, dynamics: Dynamics, variances: Array) -> Array:
        return Prediction(self._flight, dynamics).errors(variances, self.marks)

    def weights(self, dynamics: Dynamics, variances: Array) -> Array:
        sizes = np.sqrt(np.mean(self.errors(dynamics, variances) ** 2, axis=0))
        # Overlapping windows and their marks tell much the same: count one window's worth for each horizon.
        overlap = max(1.0, (self.marks[0, -1] - self.marks[0, 0]) / np.median(np.diff(self.marks[:, 0])))
        return 1.0 / (np.maximum(sizes, 1e-9) * np.sqrt(overlap * len(sizes)))

    def _residuals(self, space: Space, x: Array, variances: Array, weights: Array) -> Array:
        return (weights * self.errors(space.unpack(x), variances)).ravel()

    def _slopes(self, space: Space, x: Array, columns: Array, variances: Array, weights: Array) -> Array:
        points = [x, *(x + STEP * np.eye(len(x))[columns])]
        base, *moved = self._pool.map(lambda point: self._residuals(space, point, variances, weights), points)
        return (np.reshape(moved, (-1, len(base))) - base).T / STEP

    def solve(
        self, space: Space, start: Array, variances: Array, evaluations: int, weights: Array | None = None
    ) -> Solution:
        free, start = np.flatnonzero(space.free), space.inside(start)
        mean = prior_mean(start)
        scales = self.weights(space.unpack(start), variances) if weights is None else weights

        def whole(part: Array) -> Array:
            x = start.copy()
            x[free] = part
            return x

        def residuals(part: Array) -> Array:
            return np.r_[self._residuals(space, whole(part), variances, scales), (part - mean[free]) / PRIOR_STD]

        def jacobian(part: Array) -> Array:
            return np.vstack([self._slopes(space, whole(part), free, variances, scales), np.eye(len(free)) / PRIOR_STD])

        low, high = (bound[free] for bound in bounds_of(start))
        inside = np.clip(start[free], low + 1e-3, high - 1e-3)
        found = least_squares(residuals, inside, jacobian, (low, high), max_nfev=evaluations, ftol=1e-4, xtol=1e-6)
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
        blocks = np.repeat(self.blocks, len(slopes) // len(self.blocks))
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
            return (solution.weights * Prediction(flight, dynamics).errors(solution.variances, self.marks)).ravel()

        base, information = residuals(self._flight), slopes.T @ slopes + np.eye(free.sum()) / PRIOR_STD**2
        covariance, move = np.zeros((len(free), len(free))), np.zeros(len(free))
        for flight in doubted:
            move[free] = np.linalg.solve(information, slopes.T @ (residuals(flight) - base)) / PROBE
            covariance += np.outer(move, move)
        return covariance

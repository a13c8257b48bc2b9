"""The noises of what the dynamics leave unexplained, axis by axis, by likelihood.

The likelihood is of the next sample and of the end of each window together. A real body's errors are not
white, and the next sample alone would ask for a covariance that is far too small in an outage.
"""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...core.algebra import Array
from .flight import Flight
from .forecast import COVARIANCE, INNOVATION, INNOVATION_VARIANCE
from .model import Prediction

SAMPLE, RATE_WALK, SLOPE_WALK, SLOPE, GROWTH = range(5)  # the variances that `follow_trend` takes
_WINDOW_WEIGHT = 3.0  # against the next sample
_EVIDENCE = 4.0  # log-likelihood that the disturbance, or the growth, must gain to be switched on


class Noise(NamedTuple):
    variances: Array  # by axis
    relative_stds: Array  # of their square roots


def rough_variances(flight: Flight) -> Array:
    """Before any fit: trust the last few samples, and allow for a steady disturbance."""
    sample = flight.noise**2
    walk = 30 * sample / flight.horizon ** (3 if flight.of_angle else 1)
    return np.column_stack([sample, walk, np.zeros(3), 1e3 * walk / flight.horizon, np.zeros(3)])


def _surprise(errors: Array, variances: Array) -> float:
    variances = np.abs(variances) + 1e-300
    return 0.5 * float(np.log(variances).sum() + errors @ (errors / variances)) / len(errors)


class _Axis:
    def __init__(self, flight: Flight, prediction: Prediction, axis: int, marks: Array) -> None:
        self._prediction, self._axis, self._first = prediction, axis, marks[:, 0]
        t = flight.sample_times[marks[:, -1]] - flight.sample_times[marks[:, 0]]
        self._ends = prediction.unexplained[axis, marks[:, -1]]
        one = np.ones_like(t)
        self._lever = np.column_stack([one, t, t * t / 2] if flight.of_angle else [0 * t, one, t])
        self._growth = np.column_stack([one, t**3 / 3, t**5 / 20] if flight.of_angle else [one, t, t**3 / 3])
        self.efforts = np.maximum(np.diff(prediction.efforts[axis, marks[:, [0, -1]]])[:, 0], 0.0) / t
        rows, columns = np.triu_indices(3)
        self._pairs = self._lever[:, rows] * self._lever[:, columns] * (2 - (rows == columns))
        covered = np.zeros(len(flight.fresh) + 1, int)
        np.add.at(covered, marks[:, 0] + 1, 1)
        np.add.at(covered, marks[:, -1] + 1, -1)
        self._next = np.flatnonzero(np.cumsum(covered)[:-1])
        self.samples, self.windows = len(self._next), len(self._next) / (marks[0, -1] - marks[0, 0])
        self.weight = _WINDOW_WEIGHT

    def _misses(self, variances: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The errors and their variances, of the next samples and of the windows' ends."""
        trend = self._prediction.trend(self._axis, variances)
        at_start = trend[self._first]
        miss = self._ends - np.einsum("ki,ki->k", self._lever, at_start[:, :3])
        spread = np.einsum("ki,ki->k", self._pairs, at_start[:, COVARIANCE:INNOVATION]) + self._growth @ variances[:3]
        spread += self._growth[:, 1:] @ variances[1:3] * self.efforts * variances[GROWTH]
        return (trend[:, INNOVATION][self._next], trend[:, INNOVATION_VARIANCE][self._next]), (miss, spread)

    def holds_at_the_ends(self, variances: Array) -> bool:
        miss, spread = self._misses(variances)[1]
        return abs(np.log(np.mean(miss**2 / np.abs(spread)) + 1e-300)) < min(0.5, 2.5 * np.sqrt(2 / self.windows))

    def costs(self, variances: Array) -> tuple[float, float]:
        """The mean negative log-likelihood of a next sample, and of a window's end."""
        pairs = self._misses(variances)
        near, far = (_surprise(*pair) for pair in pairs)
        return near, far

    def cost(self, variances: Array) -> float:
        near, far = self.costs(variances)
        return near + self.weight * far

    def best(self, start: Array, free: list[int]) -> tuple[Array, float]:
        def variances(x: Array) -> Array:
            result = start.copy()
            result[free] *= np.exp(x)
            return result

        # A low-passed sensor can seem to have no noise at all; do not go below a third of its plain estimate.
        bounds = [(-2.0 if k == SAMPLE else -18.0, 10.0) for k in free]
        found = minimize(lambda x: self.cost(variances(x)), np.zeros(len(free)), bounds=bounds, options={"ftol": 1e-8})
        return variances(found.x), float(found.fun)

    def relative_stds(self, variances: Array) -> Array:
        """From the curvature of the likelihood, each with the others held."""
        stds, middle = np.full(len(variances), np.inf), np.array(self.costs(variances))
        for k in np.flatnonzero(variances):
            sides = [self.costs(variances * np.exp(sign * (np.arange(len(stds)) == k))) for sign in (-0.5, 0.5)]
            curvature = np.maximum((np.sum(sides, axis=0) - 2 * middle) / 0.25, 1e-12)
            # The estimate solves a weighted sum of two scores, the second from few independent windows.
            scatter = np.sqrt(curvature[0] / self.samples) + self.weight * np.sqrt(curvature[1] / self.windows)
            stds[k] = 0.5 * scatter / (curvature[0] + self.weight * curvature[1])
        return stds


def _fit_axis(flight: Flight, prediction: Prediction, marks: Array, k: int) -> tuple[Array, Array]:
    horizon = flight.horizon
    axis = _Axis(flight, prediction, k, marks)
    ends = prediction.unexplained[k, marks[:, ::2]]
    miss = np.diff(ends, 2)[:, 0] / horizon if flight.of_angle else ends[:, 2] - ends[:, 0]
    walk = max(np.mean(miss**2), 1e-12) / horizon
    start = np.array([flight.noise[k] ** 2, walk, walk / horizon**2, walk / horizon, 0.0])
    plain = axis.best(start * [1, 1, 0, 0, 0], [SAMPLE, RATE_WALK])
    slow, fast = (axis.best(start * [1, 0.5, part, 1, 0], [SAMPLE, RATE_WALK, SLOPE_WALK]) for part in (1e-3, 0.3))
    disturbed = min(slow, fast, key=lambda fit: fit[1])
    if (plain[1] - disturbed[1]) * axis.windows / _WINDOW_WEIGHT > _EVIDENCE:
        variances = disturbed[0]
        variances[SLOPE] = np.mean(prediction.trend(k, disturbed[0])[marks[:, 0], 2] ** 2)
    else:
        variances = plain[0]
    # If the plain likelihood's answer holds at the windows' ends too, the errors are white and it is the sharper.
    axis.weight = 0.0
    white = axis.best(variances, [j for j in (SAMPLE, RATE_WALK, SLOPE_WALK) if variances[j]])[0]
    if axis.holds_at_the_ends(white):
        variances = white
    else:
        axis.weight = _WINDOW_WEIGHT
    return variances, axis.relative_stds(variances)


def fit_noise(flight: Flight, prediction: Prediction, marks: Array, pool: Executor) -> Noise:
    fits = pool.map(partial(_fit_axis, flight, prediction, marks), range(3))
    return Noise(*map(np.array, zip(*fits, strict=True)))


def _grow_axis(axis: _Axis, variances: Array, stds: Array) -> tuple[Array, Array]:
    def grown(x: Array) -> Array:
        """From the logs of the walks' factor at rest, and of what the mean effort adds to it."""
        result = variances.copy()
        result[[RATE_WALK, SLOPE_WALK]] *= np.exp(x[0])
        result[GROWTH] = np.exp(x[1] - x[0]) / axis.efforts.mean()
        return result

    if not axis.efforts.any():
        return variances, stds
    best = minimize(lambda x: axis.cost(grown(x)), [-1.0, -0.5], bounds=[(-10.0, 2.0)] * 2, options={"ftol": 1e-8})
    unit = _WINDOW_WEIGHT / axis.windows  # of the cost, for one of log-likelihood
    if axis.cost(variances) - best.fun < _EVIDENCE * unit:
        return variances, stds
    # A recording with no calm part says little of the noise at rest: take the largest that it allows.
    x, doubling = best.x, np.array([np.log(2.0), 0.0])
    while x[0] < 0.0 and axis.cost(grown(x + doubling)) - best.fun < 0.5 * unit:
        x = x + doubling
    return grown(x), axis.relative_stds(grown(x))


def with_growth(flight: Flight, prediction: Prediction, marks: Array, steady: Noise, pool: Executor) -> Noise:
    """Lets the walks grow with the command, on the axes whose errors do.

    The two walks keep their proportion, which sets the predictions. Fitted anew, it would serve the calm parts,
    where the errors matter least.
    """
    fits = pool.map(_grow_axis, (_Axis(flight, prediction, k, marks) for k in range(3)), *steady)
    return Noise(*map(np.array, zip(*fits, strict=True)))

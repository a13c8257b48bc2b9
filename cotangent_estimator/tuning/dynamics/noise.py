"""The noises of what the dynamics leave unexplained, axis by axis, by likelihood.

The likelihood is of the next sample and of the end of each window together. A real body's errors are not
white, and the next sample alone would ask for a covariance that is far too small in an outage.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...core.algebra import Array
from .flight import Flight
from .forecast import FADING, GROWTH, INNOVATION, INNOVATION_VARIANCE, RATE_WALK, SAMPLE, SLOPE, SLOPE_WALK
from .model import Prediction

_NODES = (np.arange(24) + 0.5) / 24  # of an integral over a window
_QUICKEST = 0.3  # of a short window: a disturbance that fades sooner is white noise
_WINDOW_WEIGHT = 3.0  # against the next sample
_FADES = 0.05  # of the cost, that a disturbance must gain by fading
_EVIDENCE = 4.0  # log-likelihood that the disturbance, or the growth, must gain to be switched on


class Noise(NamedTuple):
    variances: Array  # by axis
    relative_stds: Array  # of their square roots


def rough_variances(flight: Flight) -> Array:
    """Before any fit: trust the last few samples, and allow for a steady disturbance."""
    sample = flight.noise**2
    walk = 30 * sample / flight.horizon ** (3 if flight.of_angle else 1)
    return np.column_stack([sample, walk, np.zeros(3), 1e3 * walk / flight.horizon, np.zeros((3, 2))])


def _surprise(errors: Array, variances: Array) -> float:
    variances = np.abs(variances) + 1e-300
    return 0.5 * float(np.log(variances).sum() + errors @ (errors / variances)) / len(errors)


def _faded(times: Array, fading: float) -> tuple[Array, Array]:
    """The rate and the angle that a unit of a fading slope makes."""
    x = np.maximum(fading * times, 1e-4)
    return times * -np.expm1(-x) / x, times**2 * (x + np.expm1(-x)) / x**2


class _Axis:
    def __init__(self, flight: Flight, prediction: Prediction, axis: int, sets: Sequence[Array]) -> None:
        """`sets` has the marks of the short windows, and maybe of long ones, which are checked at each."""
        self._prediction, self._axis, self._of_angle, marks = prediction, axis, flight.of_angle, sets[0]
        spans = [marks[:, [0, -1]], *(own[:, [0, k]] for own in sets[1:] for k in range(1, own.shape[1]))]
        self._first, last = np.concatenate(spans).T
        self._groups = np.repeat(np.arange(len(spans)), [len(own) for own in spans])
        self._times = flight.sample_times[last] - flight.sample_times[self._first]
        self._ends = prediction.unexplained[axis, last]
        self.efforts = (
            np.maximum(prediction.efforts[axis, last] - prediction.efforts[axis, self._first], 0.0) / self._times
        )
        covered = np.zeros(len(flight.fresh) + 1, int)
        np.add.at(covered, marks[:, 0] + 1, 1)
        np.add.at(covered, marks[:, -1] + 1, -1)
        self._next = np.flatnonzero(np.cumsum(covered)[:-1])
        self._counts = len(self._next) / np.array([np.ptp(own[0]) for own in spans])  # of independent windows
        self.samples, self.windows = len(self._next), float(self._counts[0])
        self.lengths = self._means(self._times)
        self.weight = _WINDOW_WEIGHT

    def _means(self, values: Array) -> Array:
        return np.bincount(self._groups, values) / np.bincount(self._groups)

    def _misses(self, variances: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The errors and their variances, of the next samples and of the windows' ends."""
        trend, t, fading = self._prediction.trend(self._axis, variances), self._times, variances[FADING]
        angle, rate, slope, p00, p01, p02, p11, p12, p22 = trend[self._first, :INNOVATION].T
        by_rate, by_slope = t if self._of_angle else 1.0, _faded(t, fading)[self._of_angle]
        miss = self._ends - angle - by_rate * rate - by_slope * slope
        spread = p00 + by_rate * (2 * p01 + by_rate * p11) + by_slope * (2 * p02 + 2 * by_rate * p12 + by_slope * p22)
        of_slope = (_faded(np.outer(self.lengths, _NODES), fading)[self._of_angle] ** 2).mean(axis=1)[self._groups]
        walked = t * (variances[RATE_WALK] * (t * t / 3 if self._of_angle else 1.0) + variances[SLOPE_WALK] * of_slope)
        spread += variances[SAMPLE] + walked * (1.0 + self.efforts * variances[GROWTH])
        return (trend[:, INNOVATION][self._next], trend[:, INNOVATION_VARIANCE][self._next]), (
            miss,
            abs(spread) + 1e-300,
        )

    def holds_at_the_ends(self, variances: Array) -> bool:
        miss, spread = self._misses(variances)[1]
        allowed = 2.5 * np.sqrt(2 / self._counts)
        allowed[0] = min(allowed[0], 0.5)
        return bool((abs(np.log(self._means(miss**2 / spread) + 1e-300)) < allowed).all())

    def costs(self, variances: Array) -> tuple[float, float]:
        """The mean negative log-likelihood of a next sample, and of a window's end."""
        (innovations, expected), (miss, spread) = self._misses(variances)
        return _surprise(innovations, expected), 0.5 * float(self._means(np.log(spread) + miss**2 / spread).mean())

    def cost(self, variances: Array) -> float:
        near, far = self.costs(variances)
        return near + self.weight * far

    def best(self, start: Array, free: list[int]) -> tuple[Array, float]:
        def variances(x: Array) -> Array:
            result = start.copy()
            result[free] *= np.exp(x)
            if FADING in free:  # the slope's size, and not its walk, is then the unknown
                result[SLOPE_WALK] *= result[FADING] / start[FADING]
                result[SLOPE] = 0.5 * result[SLOPE_WALK] / result[FADING]
            return result

        # A low-passed sensor can seem to have no noise at all; do not go below a third of its plain estimate.
        bounds = [(-2.0 if k == SAMPLE else -18.0, 10.0) for k in free]
        if FADING in free:
            bounds[-1] = (
                -np.log(3 * self.lengths[-1] * start[FADING]),
                -np.log(_QUICKEST * self.lengths[0] * start[FADING]),
            )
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


def _fit_axis(
    flight: Flight, prediction: Prediction, sets: Sequence[Array], k: int, given: float
) -> tuple[Array, Array]:
    horizon, marks, axis = flight.horizon, sets[0], _Axis(flight, prediction, k, sets)
    ends = prediction.unexplained[k, marks[:, ::2]]
    miss = np.diff(ends, 2)[:, 0] / horizon if flight.of_angle else ends[:, 2] - ends[:, 0]
    walk = max(np.mean(miss**2), 1e-12) / horizon
    start = np.array([flight.noise[k] ** 2, walk, walk / horizon**2, walk / horizon, 0.0, 0.0])
    plain, walks = axis.best(start * [1, 1, 0, 0, 0, 0], [SAMPLE, RATE_WALK]), [SAMPLE, RATE_WALK, SLOPE_WALK]

    def held_at(fading: float) -> tuple[Array, float]:
        starts = (np.r_[start[:FADING] * [1, 0.5, part, 1, 0], fading] for part in (1e-3, 0.3))
        return min((axis.best(own, walks) for own in starts), key=lambda fit: fit[1])

    disturbed, is_shown = held_at(0.0), len(sets) > 1  # only long windows show how it fades
    if is_shown:
        start[FADING] = 1.0 / np.sqrt(horizon * axis.lengths[-1])
        fading = axis.best(start * [1, 0.5, 0.3, 1, 0, 1], [*walks, FADING])
        disturbed = fading if fading[1] < disturbed[1] - _FADES else disturbed
    if given and not disturbed[0][FADING]:
        kept = held_at(given)
        disturbed = disturbed if is_shown and disturbed[1] < kept[1] - _FADES else kept
    variances = disturbed[0] if (plain[1] - disturbed[1]) * axis.windows / _WINDOW_WEIGHT > _EVIDENCE else plain[0]
    if variances[SLOPE_WALK] and variances[FADING] in (0.0, given):
        variances[SLOPE] = np.mean(prediction.trend(k, variances)[marks[:, 0], 2] ** 2)
    # If the plain likelihood's answer holds at the windows' ends too, the errors are white and it is the sharper.
    axis.weight = 0.0
    white = axis.best(variances, [j for j in (SAMPLE, RATE_WALK, SLOPE_WALK) if variances[j]])[0]
    if axis.holds_at_the_ends(white):
        variances = white
    else:
        axis.weight = _WINDOW_WEIGHT
    return variances, axis.relative_stds(variances)


def fit_noise(
    flight: Flight, prediction: Prediction, sets: Sequence[Array], pool: Executor, fadings: Array | float = 0.0
) -> Noise:
    """`fadings` are the guess's, of the disturbance, in 1/s. Each stands unless the data show another, or none."""
    fits = pool.map(partial(_fit_axis, flight, prediction, sets), range(3), np.broadcast_to(fadings, 3))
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


def with_growth(flight: Flight, prediction: Prediction, sets: Sequence[Array], steady: Noise, pool: Executor) -> Noise:
    """Lets the walks grow with the command, on the axes whose errors do.

    The two walks keep their proportion, which sets the predictions. Fitted anew, it would serve the calm parts,
    where the errors matter least.
    """
    fits = pool.map(_grow_axis, (_Axis(flight, prediction, k, sets) for k in range(3)), *steady)
    return Noise(*map(np.array, zip(*fits, strict=True)))

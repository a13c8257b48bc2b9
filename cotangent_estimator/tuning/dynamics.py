"""Fits the dynamics to the errors of predictions over many steps, and finds which values the motion revealed."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..core.algebra import Array
from ..simulation.sampling.paths import available_cores
from .doubts import PROBE
from .first_guess import candidates
from .flight import Flight
from .intervals import jackknife, student
from .model import (
    DAMPING,
    DELAY,
    GAIN,
    LAG,
    MOMENTS,
    PAIRS,
    PRODUCTS,
    UNKNOWNS,
    WHEEL_DELAY,
    Dynamics,
    Prediction,
    Space,
)
from .noise import Noise, fit_noise, rough_variances, with_growth

_PRIOR_STD = 3.0  # round the start, in the unknowns' units: it only keeps what the data leave open from wandering
_STEP = 1e-4
_MANY_BLOCKS = 30
_SHORT_LAG = 0.125  # of the horizon: it is over by a window's first mark


@dataclass(frozen=True)
class Fit:
    space: Space
    x: Array
    covariance: Array  # of x
    sized: bool  # something of a known size acted
    noise: Noise
    steady: Noise  # as if it did not grow with the command: the dynamics are fitted under this one

    @property
    def dynamics(self) -> Dynamics:
        return self.space.unpack(self.x)

    def stds(self, value: Callable[[Dynamics], Array]) -> Array:
        """Of any function of the dynamics."""
        base = value(self.dynamics)
        slopes = np.array(
            [(value(self.space.unpack(self.x + _STEP * unit)) - base) / _STEP for unit in np.eye(UNKNOWNS)]
        )
        return np.sqrt(np.abs(np.einsum("ik,ij,jk->k", slopes, self.covariance, slopes)))


def _bounds(x: Array) -> tuple[Array, Array]:
    low, high = np.full(UNKNOWNS, -np.inf), np.full(UNKNOWNS, np.inf)
    low[MOMENTS], high[MOMENTS] = x[MOMENTS] - 8, x[MOMENTS] + 8
    low[PRODUCTS], high[PRODUCTS] = np.minimum(x[PRODUCTS], -0.49), np.maximum(x[PRODUCTS], 0.49)
    for part in (DAMPING, DELAY, LAG):
        low[part], high[part] = 0.0, np.maximum(x[part], 5.0)
    low[WHEEL_DELAY], high[WHEEL_DELAY] = -1.0, 1.0
    return low, high


class _Solution(NamedTuple):
    x: Array
    weights: Array  # by mark and axis
    residuals: Array  # the weighted errors
    slopes: Array  # their Jacobian by all the unknowns


class _Problem:
    def __init__(self, flight: Flight, windows: Array, pool: ThreadPoolExecutor) -> None:
        self._flight, self._pool = flight, pool
        self.marks, self._blocks = flight.marks[windows], flight.blocks[windows]

    def noise(self, dynamics: Dynamics) -> Noise:
        return fit_noise(self._flight, Prediction(self._flight, dynamics), self.marks, self._pool)

    def errors(self, dynamics: Dynamics, variances: Array) -> Array:
        return Prediction(self._flight, dynamics).errors(variances, self.marks)

    def solve(self, space: Space, start: Array, noise: Noise, evaluations: int) -> _Solution:
        free = np.flatnonzero(space.free)
        sizes = np.sqrt(np.mean(self.errors(space.unpack(start), noise.variances) ** 2, axis=0))
        # Overlapping windows and their marks tell much the same: count one window's worth for each horizon.
        overlap = max(1.0, (self.marks[0, -1] - self.marks[0, 0]) / np.median(np.diff(self.marks[:, 0])))
        weights = 1.0 / (np.maximum(sizes, 1e-9) * np.sqrt(overlap * len(sizes)))

        def whole(part: Array) -> Array:
            x = start.copy()
            x[free] = part
            return x

        def residuals(part: Array) -> Array:
            errors = weights * self.errors(space.unpack(whole(part)), noise.variances)
            return np.r_[errors.ravel(), (part - start[free]) / _PRIOR_STD]

        def jacobian(part: Array) -> Array:
            base, *moved = self._pool.map(residuals, [part, *(part + _STEP * np.eye(len(free)))])
            return (np.array(moved) - base).T / _STEP

        low, high = (bound[free] for bound in _bounds(start))
        inside = np.clip(start[free], low + 1e-3, high - 1e-3)
        found = least_squares(residuals, inside, jacobian, (low, high), max_nfev=evaluations, ftol=1e-4, xtol=1e-6)
        slopes = np.zeros((len(found.fun) - len(free), UNKNOWNS))
        slopes[:, free] = found.jac[: -len(free)]
        x = whole(np.where(found.x - low < 1e-6, low, found.x))
        return _Solution(x, weights, found.fun[: -len(free)], slopes)

    def covariance(self, free: Array, solution: _Solution) -> tuple[Array, Array]:
        """From the scatter between blocks of the recording; and the factors from its roots to the intervals'."""
        covariance, factors = np.zeros((UNKNOWNS, UNKNOWNS)), np.ones(UNKNOWNS)
        slopes, prior = solution.slopes[:, free], np.eye(free.sum()) / _PRIOR_STD**2
        blocks = np.repeat(self._blocks, len(slopes) // len(self._blocks))
        found, dof = jackknife(slopes, solution.residuals, blocks, prior)
        wanted = student(dof) * np.sqrt(np.diag(found))
        if len(np.unique(self._blocks)) < _MANY_BLOCKS:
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

    def considered(
        self, free: Array, space: Space, solution: _Solution, noise: Noise, doubted: Iterable[Flight]
    ) -> Array:
        """The covariance that the errors of what was not fitted add: each moves the fit by one Gauss-Newton step."""
        dynamics, slopes = space.unpack(solution.x), solution.slopes[:, free]

        def residuals(flight: Flight) -> Array:
            return (solution.weights * Prediction(flight, dynamics).errors(noise.variances, self.marks)).ravel()

        base, information = residuals(self._flight), slopes.T @ slopes + np.eye(free.sum()) / _PRIOR_STD**2
        covariance, move = np.zeros((UNKNOWNS, UNKNOWNS)), np.zeros(UNKNOWNS)
        for flight in doubted:
            move[free] = np.linalg.solve(information, slopes.T @ (residuals(flight) - base)) / PROBE
            covariance += np.outer(move, move)
        return covariance


def _tolerances(x: Array) -> Array:
    """The largest standard deviation with which an unknown counts as revealed."""
    tolerance = np.empty(UNKNOWNS)
    tolerance[MOMENTS], tolerance[PRODUCTS], tolerance[WHEEL_DELAY] = 0.12, 0.03, 0.01
    tolerance[GAIN] = 0.3 * np.abs(x[GAIN]) + 1e-12
    tolerance[DAMPING] = 0.3 * x[DAMPING] + 2e-4
    tolerance[DELAY], tolerance[LAG] = 0.1 + 0.25 * x[DELAY], 0.02 + 0.4 * x[LAG]
    return tolerance


def _revealed(problem: _Problem, space: Space, solution: _Solution, sized: bool) -> Array:
    """Hand the vaguest unknown back to the guess, and so on, since that can pin down the others."""
    x, free, guess = solution.x, space.free.copy(), space.pack(space.guess)
    guess[DAMPING] *= np.exp(guess[MOMENTS] - x[MOMENTS])
    guess[GAIN] *= np.exp(guess[MOMENTS] - x[MOMENTS])
    sets_the_size = np.array([not sized, False, False])
    while free.any():
        stds = np.sqrt(np.diag(problem.covariance(free, solution)[0]))
        refuted = (np.abs(x - guess) > 2.5 * stds) & (stds < 0.2 * _PRIOR_STD)
        vagueness = np.where(free & ~refuted, stds / _tolerances(x), 0.0)
        # A short lag differs from a delay by its square alone, which has the standard deviation 2 × lag × std.
        lags, blur = x[LAG], 2.5 * 2 * x[LAG] * stds[LAG]
        vagueness[LAG] += 2.0 * (free[LAG] & (lags < _SHORT_LAG) & (np.abs(lags**2 - guess[LAG] ** 2) <= blur))
        # A product means little beside a moment that is only the guess's.
        known = free[MOMENTS] | (sets_the_size & free[MOMENTS].any())
        lone = ~np.outer(known, known)[PAIRS]
        vagueness[PRODUCTS] += 2.0 * (lone & free[PRODUCTS] & ~refuted[PRODUCTS])
        if vagueness.max() <= 1:
            break
        vaguest = int(np.argmax(vagueness))
        lag = vaguest + LAG.start - DELAY.start
        if DELAY.start <= vaguest < DELAY.stop and vagueness[lag] > 0:
            vaguest = lag  # smooth commands show only their sum, and then the delay stands for both
        free[vaguest] = False
    return free


def _tumbles_freely(problem: _Problem, dynamics: Dynamics, noise: Noise) -> bool:
    """False for a body that an unknown torque drives, such as a hand: the fit would then describe the hand."""
    steady = noise.variances * [1, 1, 0, 0, 0]  # with no disturbance to carry on
    sphere = dynamics._replace(inertia=np.eye(3), damping=np.zeros((3, 3)))
    fitted, held = (np.linalg.norm(problem.errors(body, steady)[:, -1]) for body in (dynamics, sphere))
    return bool(fitted < 0.6 * held)


def _space(flight: Flight, guess: Dynamics, start: Dynamics, fits_gains: bool) -> Space:
    free = np.ones(UNKNOWNS, bool)
    commanded = np.ptp(flight.commands.values, axis=0) > 0 if flight.commands else np.zeros(3, bool)
    free[GAIN], free[DELAY], free[LAG] = commanded & fits_gains, commanded, commanded
    free[WHEEL_DELAY] = flight.wheels is not None
    free[0] = free[WHEEL_DELAY] or (commanded.any() and not fits_gains)  # only a known torque shows the size
    gains = np.abs(start.gains / np.diag(start.inertia))
    return Space(guess, free, flight.horizon, np.maximum(gains, 0.05 * gains.max()) if gains.any() else np.ones(3))


def fit_dynamics(
    flight: Flight,
    guess: Dynamics,
    fits_gains: bool,
    windows: Array,
    earlier: Fit | None = None,
    doubted: Iterable[Flight] = (),
) -> Fit:
    """On the chosen windows. An `earlier` fit, on fewer of them, is where the search then starts.

    The covariance allows for the errors in `doubted`, which is from `doubted_flights`.
    """
    with ThreadPoolExecutor(available_cores()) as pool:
        problem = _Problem(flight, windows, pool)
        if earlier:
            start, noise = earlier.dynamics, earlier.steady
        else:
            rough = rough_variances(flight)
            start = min(
                candidates(flight, guess, fits_gains, problem.marks),
                key=lambda dynamics: np.log(np.mean(problem.errors(dynamics, rough) ** 2, axis=(0, 1)) + 1e-18).sum(),
            )
            noise = Noise(rough, rough)
        space = _space(flight, guess, start, fits_gains)
        x = space.pack(start)
        for _ in range(1 if earlier else 2):
            solution = problem.solve(space, x, noise, 15)
            x = solution.x
            noise = noise if earlier else problem.noise(space.unpack(x))
        if not earlier:
            solution = problem.solve(space, x, noise, 8)
        whole_space, whole, sized = space, solution, bool(space.free[0])
        if not (flight.commands or flight.wheels or _tumbles_freely(problem, space.unpack(solution.x), noise)):
            space = replace(space, free=np.zeros(UNKNOWNS, bool))
        for _ in range(3):
            free = _revealed(problem, space, solution, sized)
            if (free == space.free).all():
                break
            space = replace(space, free=free)
            if free.any():
                solution = problem.solve(space, solution.x, noise, 10)
        # The intervals allow for what was handed back being wrong, but for the moments, which set the units.
        x, open_ = solution.x, np.r_[space.free[MOMENTS], whole_space.free[MOMENTS.stop :]]
        open_[LAG] = space.free[LAG]  # a short lag acts as a delay, which then stands for both
        covariance, factors = problem.covariance(open_, whole)
        covariance *= np.outer(factors, factors)
        covariance += problem.considered(open_, whole_space, whole, noise, doubted)
        steady = problem.noise(space.unpack(x))
        noise = with_growth(flight, Prediction(flight, space.unpack(x)), problem.marks, steady, pool)
        return Fit(space, x, covariance, sized, noise, steady)

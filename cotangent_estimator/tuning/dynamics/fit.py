"""Fits the dynamics to the errors of predictions over many steps, and finds which values the motion revealed."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.algebra import Array
from ...parameters.config import Config
from ...simulation.sampling.paths import available_cores
from .commands import lone_actuators
from .first_guess import candidates
from .flight import Flight
from .noise import Noise, rough_variances
from .outages import fit_outages, with_longest
from .problem import STEP, Problem, Solution
from .terms import Verdict, as_fitted, choose_terms
from .unknowns import (
    ACTUATOR_LAG,
    ACTUATORS,
    AIRSPEED,
    DAMPING,
    DEAD_BAND,
    DELAY,
    DRAG,
    EACH,
    EXPONENT,
    GAIN,
    LAG,
    LIMIT,
    MOMENTS,
    NEUTRAL,
    PAIRS,
    PRIOR_STD,
    PRODUCTS,
    RIGHTING,
    TILTS,
    USUAL_GAIN_STD,
    WHEEL_DELAY,
    Dynamics,
    Space,
    Spread,
)

_SHORT_LAG = 0.125  # of the horizon: it is over by a window's first mark
_FEWEST_LEVELS = 4


@dataclass(frozen=True)
class Fit:
    space: Space
    x: Array
    covariance: Array  # of x
    sized: bool  # something of a known size acted
    noise: Noise
    possible: Array  # the unknowns that these inputs could show
    chosen: Array  # those of the terms that were kept, and of all else that could be fitted
    short: tuple[Array, Array]  # what was free, and x, by the short windows alone
    outage: float  # s: the length of the long windows, or infinite where there are none
    verdicts: dict[str, Verdict]  # on each term that was tried, by key

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.space.unpack(self.x)

    def shows_anything(self) -> bool:
        shown = self.space.free.copy()
        shown[MOMENTS] &= np.diag(self.covariance)[MOMENTS] < 1.0  # of logs. Commands of the wrong sign leave them open
        return any(shown[part].any() for part in (MOMENTS, GAIN, DELAY, LAG, RIGHTING, WHEEL_DELAY))

    @cached_property
    def _nudged(self) -> list[Dynamics]:
        """By a step in each unknown."""
        return [self.space.unpack(x) for x in self.x + STEP * np.eye(len(self.x))]

    def stds(self, value: Callable[[Dynamics], Array]) -> Array:
        """Of any function of the dynamics."""
        slopes = (np.array([value(dynamics) for dynamics in self._nudged]) - value(self.dynamics)) / STEP
        return np.sqrt(np.abs(np.einsum("ik,ij,jk->k", slopes, self.covariance, slopes)))


def _tolerances(x: Array) -> Array:
    """The largest standard deviation with which an unknown counts as revealed."""
    tolerance = np.full(len(x), np.inf)
    tolerance[MOMENTS], tolerance[PRODUCTS], tolerance[WHEEL_DELAY] = 0.12, 0.03, 0.01
    tolerance[GAIN] = 0.3 * np.abs(x[GAIN]) + 1e-12
    tolerance[DAMPING], tolerance[DRAG] = 0.3 * x[DAMPING] + 2e-4, 0.3 * x[DRAG] + 2e-4
    tolerance[RIGHTING] = 0.3 * np.linalg.norm(x[RIGHTING]) + 1e-12
    tolerance[DELAY], tolerance[LAG] = 0.1 + 0.25 * x[DELAY], 0.02 + 0.4 * x[LAG]
    return tolerance


def _revealed(problem: Problem, space: Space, solution: Solution, sized: bool) -> Array:
    """Hand the vaguest unknown back to the guess, and so on, since that can pin down the others."""
    x, free, guess = solution.x, space.free.copy(), space.pack(space.guess)
    guess[DAMPING] *= np.exp(guess[MOMENTS] - x[MOMENTS])
    guess[DRAG] *= np.exp(guess[MOMENTS] - x[MOMENTS])
    guess[RIGHTING] = space.held(x, space.mask(RIGHTING))[RIGHTING]
    guess[GAIN] *= np.exp(guess[MOMENTS] - x[MOMENTS])
    # Where the model is not right, a vague damping still keeps its errors from growing through an outage.
    refuting = np.where(space.mask(DAMPING, DRAG) & (problem.emphasis > 1), 0.0, 2.5)
    sets_the_size = np.array([not sized, False, False])
    while free.any():
        stds = np.sqrt(np.diag(problem.covariance(free, solution)[0]))
        refuted = (np.abs(x - guess) > refuting * stds) & (stds < 0.2 * PRIOR_STD)
        # A gain near zero is vague at any size, but the data alone, less the prior, may still rule the guess's out.
        refuted[GAIN] |= ((x - guess) ** 2 * (1.0 - (stds / PRIOR_STD) ** 2) > (refuting * stds) ** 2)[GAIN]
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


def _tumbles_freely(problem: Problem, dynamics: Dynamics, variances: Array) -> bool:
    """False for a body that an unknown torque drives, such as a hand: the fit would then describe the hand."""
    steady = variances * [1, 1, 0, 0, 0, 0]  # with no disturbance to carry on
    sphere = dynamics._replace(inertia=np.eye(3), damping=np.zeros((3, 3)), righting=np.zeros(3), drag=np.zeros(3))
    fitted, held = (np.linalg.norm(problem.errors(body, steady)[:, -1]) for body in (dynamics, sphere))
    return bool(fitted < 0.6 * held)


def _space(flight: Flight, config: Config, start: Dynamics) -> Space:
    """All that these inputs could show is free."""
    guess, commands, fits_gains = Dynamics.of(config), flight.commands, not config.torque.calibrated
    free = np.arange(EACH + 3 * len(guess.actuator_gains)) < GAIN.start
    commanded, spread = np.zeros(3, bool), Spread(1.0, np.zeros((len(guess.neutral), 3)), np.ones((2, 1)), True)
    if commands:
        commanded = np.ptp(commands.torques(guess, settled=True)[1], axis=1) > 0
        working = np.nan_to_num(commands.values - guess.neutral).any(axis=0) & commands.mixer.any(axis=0)
        spread = commands.spread(guess, not fits_gains)
        free[NEUTRAL] = (
            spread.trims.any(axis=0) & fits_gains & (not lone_actuators(commands.mixer).all() or guess.neutral.any())
        )
        working &= ~(lone_actuators(commands.mixer) & fits_gains)  # its axis's gain is its own
        free[ACTUATORS] = working & (working.sum() > 1)
        if fits_gains and commanded.all() and free[ACTUATORS].any():
            free[TILTS[0]], free[TILTS[1]] = (np.arange(2 * len(working)) < len(commands.tilts)).reshape(-1, 2).T
    free[GAIN], free[DELAY], free[LAG] = commanded & fits_gains, commanded, commanded
    free[DRAG], free[WHEEL_DELAY], free[AIRSPEED] = True, flight.wheels is not None, flight.airspeeds is not None
    free[RIGHTING] = flight.sees_up and (not flight.airspeeds or guess.righting.any())  # what flies has none
    # Three commands for three axes are a torque that was mixed already, to which no actuator's curve applies.
    of_actuators = not lone_actuators(config.command_to_torque).all() or guess.exponent != 1 or guess.actuator_lag.any()
    has_curve = bool(commands and commanded.any() and commands.levels() > _FEWEST_LEVELS)
    free[ACTUATOR_LAG] = free[EXPONENT] = has_curve and of_actuators
    free[LIMIT] = has_curve & (np.arange(3) < spread.quantiles.shape[1])
    passes_neutral = spread.quantiles[-2].min() < 0.25 * spread.size  # else a dead band is another neutral
    free[DEAD_BAND] = has_curve and passes_neutral and (of_actuators or guess.neutral.any() or guess.dead_band.any())
    free[0] = free[WHEEL_DELAY] or (commanded.any() and not fits_gains)  # only a known torque shows the size
    gains = np.abs(start.gains / np.diag(start.inertia))
    declared = config.torque.scale_std * guess.actuator_gains
    return Space(
        guess=guess,
        free=free,
        horizon=flight.horizon,
        unit_gains=np.maximum(gains, 0.05 * gains.max()) if gains.any() else np.ones(3),
        speed=float(np.sqrt(np.mean(flight.rates**2))),
        gain_stds=np.where(declared > 0, declared, USUAL_GAIN_STD),
        spread=spread,
    )


def _first_solution(problem: Problem, flight: Flight, config: Config) -> tuple[Array, Space, Solution]:
    """All that could be free; what is free at first, with only the terms that the guess has; and its solution."""
    guess, variances = Dynamics.of(config), rough_variances(flight)
    start = min(
        candidates(flight, guess, bool(flight.commands) and not config.torque.calibrated, problem.marks),
        key=lambda dynamics: np.log(np.mean(problem.errors(dynamics, variances) ** 2, axis=(0, 1)) + 1e-18).sum(),
    )
    possible = _space(flight, config, start)
    later = possible.mask(EXPONENT, NEUTRAL, DEAD_BAND, LIMIT, *(() if possible.is_rough() else (ACTUATORS, *TILTS)))
    later[RIGHTING], later[DRAG], later[ACTUATOR_LAG] = (
        not own.any() for own in (guess.righting, guess.drag, guess.actuator_lag)
    )
    later[LAG] = guess.actuator_lag.any() and not guess.lag.any()
    space = possible.holding(later)
    solution = problem.solve(space, space.pack(start), variances, 15)
    for evaluations in (15, 8):
        solution = problem.solve(space, solution.x, problem.noise(space.unpack(solution.x)).variances, evaluations)
    return possible.free, space, solution


def fit_dynamics(
    flight: Flight,
    config: Config,
    windows: Array,
    doubted: Callable[[Array], Iterable[Flight]] = lambda fitted: (),
    trial: Fit | None = None,
) -> Fit:
    """On the chosen windows, going on from a `trial` on fewer.

    The covariance allows for the errors in `doubted`, a partial `doubted_flights`.
    """
    with ThreadPoolExecutor(available_cores()) as pool:
        problem = Problem(flight, windows, pool)
        if trial:
            possible, space = trial.possible, replace(trial.space, free=trial.short[0])
            solution = problem.solve(space, trial.short[1], problem.noise(space.unpack(trial.short[1])).variances, 15)
        else:
            possible, space, solution = _first_solution(problem, flight, config)
        space, solution, verdicts = choose_terms(problem, possible, space, solution)
        verdicts |= {key: own for key, own in trial.verdicts.items() if key not in verdicts} if trial else {}
        short = space.free, solution.x
        longest = with_longest(problem, space, solution)
        if longest and (refitted := fit_outages(longest, possible, space, solution)):
            problem, space, solution, changed = refitted
            verdicts |= changed
        whole_space, whole, sized, variances = space, solution, bool(space.free[0]), solution.variances
        if not (flight.commands or flight.wheels or _tumbles_freely(problem, space.unpack(solution.x), variances)):
            space, verdicts = space.holding(space.free), {}
        for _ in range(3):
            free = _revealed(problem, space, solution, sized)
            if (free == space.free).all():
                break
            space = replace(space, free=free)
            if free.any():
                solution = problem.solve(space, solution.x, variances, 10)
        # The intervals allow for what was handed back being wrong, but for the moments, which set the units.
        x, open_ = solution.x, np.r_[space.free[MOMENTS], whole_space.free[MOMENTS.stop :]]
        open_[LAG] = space.free[LAG]  # a short lag acts as a delay, which then stands for both
        covariance, factors = problem.covariance(open_, whole)
        covariance *= np.outer(factors, factors)
        covariance += problem.considered(open_, whole_space, whole, doubted(space.free[ACTUATORS]))
        noise = (longest or problem).grown_noise(space.unpack(x), 1.0 / config.torques["disturbance"].time())
        outage = longest.ratio() * flight.horizon if longest else np.inf
        return Fit(
            space, x, covariance, sized, noise, possible, whole_space.free, short, outage, as_fitted(verdicts, space)
        )

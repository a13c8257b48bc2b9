"""Tries each term of the physics, and keeps those that help to predict what they were not fitted on.

Each block of the recording is predicted by a fit without it and its neighbours. Those fits are Gauss-Newton steps from
one solution, so that a term costs only its columns of the Jacobian.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ...core.algebra import Array
from ..validation.scores import CLEAR
from .problem import Problem, Solution
from .unknowns import (
    ACTUATOR_LAG,
    ACTUATORS,
    AIRSPEED,
    DAMPING,
    DEAD_BAND,
    DELAY,
    DRAG,
    EXPONENT,
    LAG,
    LIMIT,
    NEUTRAL,
    PRIOR_STD,
    RIGHTING,
    TILTS,
    WHEEL_DELAY,
    Space,
    bounds_of,
    prior_mean,
)

GAINS_TERM, LAG_TERM, NEUTRAL_TERM = "torque.scale, each actuator's gain", "torque.actuator_lag", "torque.neutral"
_TERMS: dict[str, tuple[slice | int, ...]] = {
    "body.damping": (DAMPING,),
    "body.righting": (RIGHTING,),
    "body.drag": (DRAG,),
    GAINS_TERM: (ACTUATORS,),
    "torque.scale, each actuator's axis": TILTS,
    "torque.exponent": (EXPONENT,),
    NEUTRAL_TERM: (NEUTRAL,),
    "torque.dead_band": (DEAD_BAND,),
    "torque.limit": (LIMIT,),
    "body.airspeed_torque": (AIRSPEED,),
    "wheels.delay": (WHEEL_DELAY,),
}
_ROUNDS = 4
# The fraction of the error that these must leave at the most. A limit that is not there would spoil a harder flight.
_LEAST_GAINS = {"torque.dead_band": 0.995, "torque.limit": 0.97}
_USUAL = ("body.damping",)  # nearly every body has some


class Verdict(NamedTuple):
    kept: bool
    ratio: float  # of the held-out errors with the term to those without


def verdict_on(with_it: Array, without: Array) -> Verdict:
    """From each block's squared errors."""
    gains, ratio = np.log(without / with_it), float(np.sqrt(with_it.sum() / without.sum()))
    return Verdict(bool(ratio < 1 - 1e-6 and gains.sum() > CLEAR * np.linalg.norm(gains - gains.mean())), ratio)


class Blocks:
    """Each block's squared errors, as a quadratic in the step from a solution."""

    def __init__(self, problem: Problem, space: Space, solution: Solution, emphasis: float = 1.0) -> None:
        """Where there are long windows, they are fitted with this emphasis, and they alone are scored."""
        rows = np.column_stack([solution.slopes, solution.residuals])
        starts = np.flatnonzero(np.diff(problem.outage_blocks)) + 1
        short, long = (
            np.array([part.T @ part for part in np.split(rows * own[:, np.newaxis], starts)])
            for own in (~problem.is_long, problem.is_long)
        )
        self._forms, self._scored = short + emphasis / problem.emphasis * long, long if long.any() else short
        self._space, self._x = space, solution.x

    def _step(self, forms: Array, step: Array, free: Array) -> tuple[Array, Array]:
        """The normal equations of the free unknowns, with the others moved by `step`."""
        pull = forms[..., :-1, :] @ np.r_[step * ~free, 1.0] + (self._x - prior_mean(self._x)) / PRIOR_STD**2
        index = np.flatnonzero(free)
        return forms[..., index[:, np.newaxis], index] + np.eye(len(index)) / PRIOR_STD**2, -pull[..., index]

    def held_out(self, free: Array) -> Array:
        """With these unknowns fitted, and the others at the guess's values."""
        step, whole = self._space.held(self._x, self._space.free & ~free) - self._x, self._forms.sum(axis=0)
        information, pull = self._step(whole, step, free)
        sizes = np.sqrt(np.diag(information))
        root = np.linalg.cholesky(information / np.outer(sizes, sizes) + 1e-12 * np.eye(len(sizes)))
        low, high = ((bound - self._x)[free] * sizes for bound in bounds_of(self._x))
        bounded = lsq_linear(root.T, np.linalg.solve(root, pull / sizes), (low, high), method="bvls")
        step[free], inside = bounded.x / sizes, free.copy()
        inside[free] = bounded.active_mask == 0  # or a negative drag would seem to help
        others = whole - self._forms
        if len(others) > 6:
            others[1:] -= self._forms[:-1]
            others[:-1] -= self._forms[1:]
        information, pull = self._step(others, step, inside)
        steps = np.tile(np.r_[step, 1.0], (len(others), 1))
        steps[:, np.flatnonzero(inside)] = np.linalg.solve(information, pull[..., np.newaxis])[..., 0]
        errors = (steps[:, np.newaxis] @ self._scored @ steps[..., np.newaxis]).ravel()
        return np.maximum(errors[self._scored[:, -1, -1] > 0], 1e-300)


def terms_of(space: Space, possible: Array) -> dict[str, Array]:
    optional = possible & ~(space.mask(ACTUATORS, *TILTS) & space.is_rough())
    return {key: own for key, parts in _TERMS.items() if (own := space.mask(*parts) & optional).any()}


def as_fitted(verdicts: dict[str, Verdict], space: Space) -> dict[str, Verdict]:
    """A term is kept only if the last fit still has some of it free."""
    parts = _TERMS | {LAG_TERM: (ACTUATOR_LAG,)}
    return {key: own._replace(kept=bool(space.free[space.mask(*parts[key])].any())) for key, own in verdicts.items()}


def screen(
    blocks: Blocks, terms: dict[str, Array], free: Array, proved: Collection[str] = (), helps: float = 1.0
) -> tuple[Array, dict[str, Verdict]]:
    """Adds the term that helps most, or else drops the one that helps least, until neither is called for.

    One that is present and `proved` stays unless it clearly does harm. One that is added must leave at most the
    fraction `helps` of the error.
    """
    dropped: set[str] = set()
    while True:
        present, verdicts, now = {key for key, own in terms.items() if free[own].any()}, {}, blocks.held_out(free)
        for key, own in terms.items():
            with_it, without = (
                (now, blocks.held_out(free & ~own)) if key in present else (blocks.held_out(free | own), now)
            )
            verdicts[key] = verdict_on(with_it, without)
            if verdicts[key].ratio > min(_LEAST_GAINS.get(key, 1.0), 1.0 if key in present else helps):
                verdicts[key] = verdicts[key]._replace(kept=False)
            if key in present and key in proved:
                verdicts[key] = verdicts[key]._replace(kept=not verdict_on(without, with_it).kept)
        if wanted := [key for key in terms if verdicts[key].kept and key not in present | dropped]:
            free = free | terms[min(wanted, key=lambda key: verdicts[key].ratio)]
        elif idle := [key for key in terms if key in present and not verdicts[key].kept]:
            dropped.add(worst := max(idle, key=lambda key: verdicts[key].ratio))
            free = free & ~terms[worst]
        else:
            return free, {key: verdict._replace(kept=key in present) for key, verdict in verdicts.items()}


def _with_actuator_lag(problem: Problem, space: Space, solution: Solution) -> tuple[Space, Solution, Verdict]:
    """The lag before the exponent, in the place of the axes' lags after it. No small step, so it is refitted."""
    other, x = space.holding(space.mask(LAG)).freeing(space.mask(ACTUATOR_LAG)), solution.x.copy()
    lags = x[LAG] - space.held(x, space.mask(LAG))[LAG]
    x[ACTUATOR_LAG] = max(np.median(lags[space.free[LAG]]), 0.05)
    x[DELAY] = np.maximum(x[DELAY] + lags - x[ACTUATOR_LAG], 0.0)
    found = problem.solve(other, x, solution.variances, 8, solution.weights)
    new, old = (Blocks(problem, *own).held_out(own[0].free) for own in ((other, found), (space, solution)))
    verdict = verdict_on(new, old)
    return (other, found, verdict) if verdict.kept else (space, solution, verdict)


def choose_terms(
    problem: Problem, possible: Array, space: Space, solution: Solution
) -> tuple[Space, Solution, dict[str, Verdict]]:
    """From a solution in `space`, to one with the terms that help. `possible` has the unknowns that may be free."""
    terms = terms_of(space, possible & ~space.mask(NEUTRAL))  # in a short window, the disturbance stands for that
    optional = np.any([*terms.values(), space.mask()], axis=0)
    of_lag: dict[str, Verdict] = {}
    for last in np.arange(_ROUNDS) == _ROUNDS - 1:
        # With an exponent of 1 the two lags act alike.
        if (
            not (of_lag or space.free[ACTUATOR_LAG])
            and space.free[LAG].any()
            and space.unpack(solution.x).exponent != 1
        ):
            space, solution, of_lag[LAG_TERM] = _with_actuator_lag(problem, space, solution)
        wide = problem.widened(space, solution, optional & ~space.free)
        free, verdicts = screen(Blocks(problem, space.freeing(optional), wide), terms, space.free, _USUAL)
        if (free == space.free).all():
            break
        grew, space = (free & ~space.free).any(), space.holding(optional).freeing(free)
        solution = problem.solve(space, wide.x, solution.variances, 15)
        if last or not grew:
            break
        # The noises stood for the missing terms.
        solution = problem.solve(space, solution.x, problem.noise(space.unpack(solution.x)).variances, 10)
    return space, solution, verdicts | of_lag

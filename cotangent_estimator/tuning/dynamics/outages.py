"""Goes on from the fit of short windows to that of the longest outages that the recording allows.

Short windows are many, and fit a right model best. A real body's model is not right, and its values that predict a
tenth of a second can be poor for a second. So the long windows get as much weight as helps on blocks that are held out.
"""

import numpy as np

from ...core.algebra import Array
from .forecast import SLOPE, SLOPE_WALK
from .problem import Problem, Solution
from .terms import NEUTRAL_TERM, Blocks, Verdict, screen, terms_of, verdict_on
from .unknowns import DAMPING, NEUTRAL, RIGHTING, Space

_FEWEST = 10  # outages that do not overlap
_SHORTEST = 4  # times the short windows' length
_USELESS = 0.7  # rad: outages with such an error are of no use, and far from linear
# The emphases, as powers of the ratio of the two lengths, from the default on. At 1, both count alike.
# Then the fraction of the held-out error that another emphasis, or another term, must leave at the most.
_ROUGH = (1.0, 0.5, 0.0), 0.99  # a rough mixer's values serve only to predict
_KNOWN = (0.0, 0.5, 1.0), 0.8  # a lesser gain may come from imitating the controller, which fails in a harder flight
_ROUNDS = 2


def _without_disturbance(variances: Array) -> Array:
    steady = variances.copy()
    steady[:, [SLOPE_WALK, SLOPE]] = 0.0
    return steady


def with_longest(short: Problem, space: Space, solution: Solution) -> Problem | None:
    """With the longest windows that are of use. None if those are hardly longer than the short ones."""
    found, dynamics = None, space.unpack(solution.x)
    for halvings in np.arange(10.0, -0.1, -0.5):
        problem = short.with_outages(int(short.samples() / _FEWEST / 2**halvings))
        if problem.ratio() < 0.9 * _SHORTEST or problem.outage_count() < 0.5 * _FEWEST:
            continue
        options = solution.variances, _without_disturbance(solution.variances)
        if all(problem.outage_error(dynamics, own) > _USELESS for own in options):
            break
        found = problem
    return found


def _chosen(
    problem: Problem, possible: Array, space: Space, solution: Solution
) -> tuple[float, Array, Solution, dict[str, Verdict]]:
    """The emphasis, the unknowns to free, a solution to start from, and the verdicts."""
    terms = terms_of(space, possible)
    optional = np.any([*terms.values(), space.mask()], axis=0)
    wide = problem.widened(space, solution, optional & ~space.free)
    # In a short window, any torque that goes with the tilt passes for a righting. Only a true one helps for longer.
    unproved = [key for key, own in terms.items() if own[RIGHTING].any() and not space.guess.righting.any()]
    unproved.append(NEUTRAL_TERM)
    powers, helps = _ROUGH if space.is_rough() else _KNOWN
    best: tuple[float, Array, Array, dict[str, Verdict]] | None = None
    for emphasis in problem.ratio() ** np.array(powers):
        blocks = Blocks(problem, space.freeing(optional), wide, emphasis)
        start = space.free | (space.mask(DAMPING) & possible & (emphasis > 1))
        free, verdicts = screen(blocks, terms, start, set(terms).difference(unproved), helps)
        errors = blocks.held_out(free)
        if best is None or ((gain := verdict_on(errors, best[2])).kept and gain.ratio < helps):
            best = float(emphasis), free, errors, verdicts
    assert best
    return best[0], best[1], wide, best[3]


def fit_outages(
    problem: Problem, possible: Array, space: Space, start: Solution
) -> tuple[Problem, Space, Solution, dict[str, Verdict]] | None:
    """`problem` is from `with_longest`. None if the short windows' fit stands."""
    x, verdicts, was_free = start.x, dict[str, Verdict](), space.free
    if (trim := space.mask(NEUTRAL) & possible).any():  # a disturbance that does not fade would hide it
        x = problem.solve(space.freeing(trim), x, _without_disturbance(start.variances), 3, only=trim).x
        space = space.freeing(trim)
    solution = problem.solve(space, x, problem.noise(space.unpack(x)).variances, 3)
    for _ in range(_ROUNDS):
        emphasis, free, wide, own = _chosen(problem, possible, space, solution)
        terms = terms_of(space, possible)
        changed = {key for key in own if own[key].kept != space.free[terms[key]].any()}
        verdicts |= {key: own[key] for key in own if key in changed or key == NEUTRAL_TERM}  # only tried here
        if emphasis == problem.emphasis and not changed:
            break
        problem, space = problem.emphasised(emphasis), space.holding(space.free).freeing(free)
        solution = problem.solve(space, wide.x, solution.variances, 8)
        solution = problem.solve(space, solution.x, problem.noise(space.unpack(solution.x)).variances, 3)
    return None if problem.emphasis == 1 and (space.free == was_free).all() else (problem, space, solution, verdicts)

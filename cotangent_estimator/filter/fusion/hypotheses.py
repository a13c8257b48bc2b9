"""Three constant states whose prior is no Gaussian, such as "exactly zero, or else anything".

The filter is linear in them, so their likelihood is Gaussian, and is read off what the updates did to their marginal.
That times the true prior gives their moments. The other states follow by their regression on these three.
"""

import math

from ...core.algebra import (
    EYE,
    NIL,
    ZERO,
    Mat,
    Vec,
    block,
    column,
    determinant,
    diagonal,
    diagonal_of,
    inverse,
    is_positive_definite,
    outer,
    put_column,
    put_vec,
    vec_at,
)
from ...core.gaussian import Gaussian, add_covariance, forget
from ...core.jit import inlined, kernel
from ...core.record import Memory, call
from ..records import Filter
from .update import shift

SPIKE = 1e-8  # of the slab's variance: zero, as far as the marginal can still be inverted
_ROUNDING = 1e-10  # of a precision


class Evidence(Memory):
    """The log likelihood of the states x is xᵀ pull − ½ xᵀ information x."""

    is_open: bool
    information: Mat
    pull: Vec
    precision: Mat  # these two are the same for their marginal, when it was last set
    weighted_mean: Vec


@kernel
def _precision(belief: Gaussian, first: int) -> Mat:
    """Scaled, since the variances may differ by many orders."""
    own = block(belief.covariance, first, first)
    x, y, z = diagonal_of(own)
    scale = diagonal(Vec(1.0 / math.sqrt(x + 1e-100), 1.0 / math.sqrt(y + 1e-100), 1.0 / math.sqrt(z + 1e-100)))
    return scale @ inverse(scale @ own @ scale) @ scale


@inlined
def _note_marginal(own: Evidence, belief: Gaussian, first: int) -> None:
    own.precision = _precision(belief, first)
    own.weighted_mean = own.precision @ vec_at(belief.states, first)


@kernel
def close(own: Evidence, belief: Gaussian, first: int) -> None:
    """The other states keep what they have from these, which become zero."""
    forget(belief, first, 3)
    put_vec(belief.states, first, ZERO)
    own.is_open = False


@kernel
def reopen(own: Evidence, belief: Gaussian, first: int, variances: Vec) -> None:
    """They start anew, with no tie to the other states."""
    close(own, belief, first)
    add_covariance(belief, first, first, diagonal(variances))
    own.is_open, own.information, own.pull = True, NIL, ZERO
    _note_marginal(own, belief, first)


@inlined
def gather_evidence(own: Evidence, belief: Gaussian, first: int, weight: float) -> None:
    """What the updates have shown since the marginal was set. It counts by `weight`."""
    precision, weighted_mean = own.precision, own.weighted_mean
    _note_marginal(own, belief, first)
    gained = own.precision - precision
    if is_positive_definite(gained + _ROUNDING * diagonal(diagonal_of(precision))):  # a mixture's merging is no update
        own.information += weight * gained
        own.pull += weight * (own.weighted_mean - weighted_mean)


@kernel
def set_marginal(f: Filter, own: Evidence, first: int, mean: Vec, covariance: Mat) -> None:
    """Just after `gather_evidence`."""
    belief, slopes = f.belief, f.optimal_gain
    p = belief.covariance
    f.whitened, f.shrinkage = mean - vec_at(belief.states, first), block(p, first, first) - covariance
    for i in range(len(p)):
        put_column(slopes, i, own.precision @ vec_at(p[i], first))
        put_column(f.gain, i, column(slopes, i))
    if belief.work.tracking:
        call(belief.work.before_correction, f)
    for i in range(len(p)):
        c = f.shrinkage @ column(slopes, i)
        for j in range(len(p)):
            p[i, j] -= c @ column(slopes, j)
    for i in range(len(p)):
        p[i, i] = max(p[i, i], 0.0)
        for j in range(i):
            p[i, j] = p[j, i]
    shift(f, f.whitened, True)
    f.shrinkage = EYE
    _note_marginal(own, belief, first)


@kernel
def _hypothesis(own: Evidence, k: int, slabs: Vec, log_odds: float) -> tuple[float, Vec, Mat]:
    """The log weight, the mean and the covariance, if the states whose bits are set in `k` are zero."""
    x, y, z = (k & 1) > 0, (k & 2) > 0, (k & 4) > 0
    prior = slabs * Vec(SPIKE if x else 1.0, SPIKE if y else 1.0, SPIKE if z else 1.0)
    root = diagonal(Vec(math.sqrt(prior.x), math.sqrt(prior.y), math.sqrt(prior.z)))
    whitened = EYE + root @ own.information @ root
    covariance = root @ inverse(whitened) @ root
    mean = covariance @ own.pull
    size = max(determinant(whitened), 1.0)
    return 0.5 * (mean @ own.pull - math.log(size)) + (1.0 * x + y + z) * log_odds, mean, covariance


@kernel
def weigh_zero(own: Evidence, slabs: Vec, odds: float, about_zero: bool) -> tuple[Vec, Mat]:
    """Each state is zero, at these odds, or else has its slab's variance. That makes eight hypotheses.

    Gives the likeliest one's mean, or zero, and the second moment of all about that.
    """
    log_odds, most, centre = math.log(odds + 1e-100), -math.inf, ZERO
    for k in range(8):
        log_weight, mean, _ = _hypothesis(own, k, slabs, log_odds)
        if log_weight > most:
            most, centre = log_weight, ZERO if about_zero else mean
    total, moment = 0.0, NIL
    for k in range(8):
        log_weight, mean, covariance = _hypothesis(own, k, slabs, log_odds)
        weight = math.exp(log_weight - most)
        total, moment = total + weight, moment + weight * (covariance + outer(mean - centre, mean - centre))
    return centre, moment / total

"""When the filter's one Gaussian becomes a mixture, and how the mixture becomes one again."""

from ...core.algebra import ZERO, Vec, block, column, copy_into, norm, put_block, trace
from ...core.dense import copy_matrix, fill
from ...core.gaussian import (
    MOMENTUM,
    MOTION_SIZE,
    bound_attitude,
    loose_axis,
    set_chart,
    transform,
    variance_about,
)
from ...core.jit import inlined, kernel
from ...models.dynamics import follow_inertia, linearise_rate, momentum_at, rate_of, wheel_momentum
from ...models.inertia import shape_variance
from ..monitor.policy.direction import UNKNOWN_HEADING
from ..records import Filter
from .components import Component, component, drop_below, lead_of, lend_frame, take_frame
from .leading import spread_lead
from .rounds import begin, is_narrow
from .shapes import spread_shapes
from .splitting import split_wide, spread_round

NARROW = 0.01  # rad², over all axes: up to it one Gaussian is enough to filter with
_KNOWN_RATE_VARIANCE = 1.0  # (rad/s)²: past it, at a start, the rate's spread is only our own default
_KNOWN_SHAPE = 0.0005  # the variance of the inertia's states, which are fractions


@kernel
def load_component(f: Filter, own: Component) -> None:
    copy_into(f.memory, own.numbers)
    follow_inertia(f.dynamics)


@kernel
def set_lead_aside(f: Filter) -> None:
    """Before any work on the components, which takes the filter's memory."""
    mixture, work = f.mixture, f.belief.work
    copy_into(lead_of(mixture).numbers, f.memory)
    mixture.is_smoothed, work.tracking = work.tracking, False
    if mixture.is_smoothed:
        copy_matrix(mixture.room.lead_transition, work.transition)


@kernel
def take_lead_back(f: Filter, is_changed: bool) -> None:
    """A smoother cannot follow a change that the components made, so that cuts its link with the past."""
    mixture, work = f.mixture, f.belief.work
    load_component(f, lead_of(mixture))
    mixture.is_split |= mixture.count > 1
    work.is_component = False
    if is_changed:
        bound_attitude(f.belief)
    work.tracking = mixture.is_smoothed
    if mixture.is_smoothed:
        copy_matrix(work.transition, mixture.room.lead_transition)
        if is_changed:
            fill(work.transition, 0.0)
            mixture.has_cut = True
    mixture.is_smoothed = False


@kernel
def change_chart(f: Filter, own: Component, to_rates: bool) -> None:
    """Put the rate in the place of its momentum, or back, if the inertia is learnt.

    Sensors see the rate, so it is then in the rate that components can be split and merged.
    """
    belief, dynamics, rows = f.belief, f.dynamics, f.belief.work.rows
    if not dynamics.learns_inertia:
        return
    load_component(f, own)
    rate = rate_of(dynamics, belief.momentum) if to_rates else belief.momentum
    linearise_rate(dynamics, rate)
    for i in range(dynamics.driving):
        slope = column(dynamics.rate_jacobian, i)
        if not to_rates:
            slope = -(dynamics.inertia @ slope)
        for r in range(3):
            rows[r, i], rows[MOMENTUM + r, i] = 1.0 * (i == r), slope[r]
    if not to_rates:
        put_block(rows, MOMENTUM, MOMENTUM, dynamics.inertia)
    lend_frame(f.mixture, own, belief)
    transform(belief, MOTION_SIZE, dynamics.driving)
    take_frame(f.mixture, own, belief)
    belief.momentum = rate if to_rates else momentum_at(dynamics.inertia, rate, wheel_momentum(dynamics))
    copy_into(own.numbers, f.memory)


@kernel
def change_charts(f: Filter, to_rates: bool) -> None:
    for k in range(f.mixture.count):
        change_chart(f, component(f.mixture, k), to_rates)


@kernel
def collapse(f: Filter) -> float:
    """Give the filter's belief the mixture's spread, which spoils the components. Returns the weight of its mode."""
    mixture = f.mixture
    if not mixture.is_split:
        return 1.0
    set_chart(f.belief, False)
    set_lead_aside(f)
    change_chart(f, lead_of(mixture), True)
    change_charts(f, True)
    weight = spread_lead(mixture)
    change_chart(f, lead_of(mixture), False)
    take_lead_back(f, True)
    return weight


@inlined
def end_mixture(f: Filter) -> None:
    collapse(f)
    f.mixture.count = 0


@inlined
def _free_axis(f: Filter) -> Vec:
    """A vague turn about the vertical is a symmetry of the body and of its sensors, unless the world moves."""
    belief = f.belief
    return belief.vertical if belief.heading_free or (not f.world_moves and norm(loose_axis(belief))) else ZERO


@kernel
def one_will_do(f: Filter, free_axis: Vec) -> bool:
    """The attitude is narrow, and the inertia's shape is about known. Its size bends nothing."""
    of_shape = shape_variance(f.belief.covariance, f.dynamics.inertia_states) if f.dynamics.learns_inertia else 0.0
    return of_shape < _KNOWN_SHAPE and is_narrow(f.belief, free_axis, NARROW)


@inlined
def needs_mixture(f: Filter) -> bool:
    belief, w = f.belief, f.dynamics.inverse_inertia
    if belief.lost or one_will_do(f, _free_axis(f)):
        return False
    rate_variance = trace(w @ block(belief.covariance, MOMENTUM, MOMENTUM) @ w)
    return not (f.trust.rate_unknown and rate_variance > _KNOWN_RATE_VARIANCE)


@kernel
def begin_mixture(f: Filter) -> None:
    belief, mixture = f.belief, f.mixture
    f.trust.rate_unknown, f.strapdown.is_on = False, False
    set_lead_aside(f)
    is_unlearnt = len(f.shapes) > 0 and shape_variance(belief.covariance, f.dynamics.inertia_states) > f.unlearnt_shape
    begin(mixture, belief, f.dynamics, _free_axis(f), f.memory)
    change_charts(f, True)
    if not norm(mixture.free_axis) and variance_about(belief, belief.vertical) > UNKNOWN_HEADING:
        spread_round(mixture)
    elif is_unlearnt:
        spread_shapes(mixture, f.shapes)
        drop_below(mixture, 0.0)
    split_wide(mixture)
    change_charts(f, False)
    take_lead_back(f, False)

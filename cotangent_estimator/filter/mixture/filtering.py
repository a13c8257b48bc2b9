"""The mixture around the filter: each component is a whole filter's memory, and samples weigh the components.

These three take the places of the Filter's `pass_time`, `apply_event` and `summarise`. Between their calls the
filter's own memory is that of the heaviest component.
"""

import math

from ...core.algebra import EYE, ZERO, Array, Vec, block, column, copy_into, norm, put_block, trace
from ...core.dense import fill
from ...core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    MOTION_SIZE,
    add_covariance,
    bound_attitude,
    is_sound,
    loose_axis,
    set_chart,
    transform,
    variance_about,
)
from ...core.jit import inlined, kernel
from ...core.record import call
from ...models.dynamics import follow_inertia, linearise_rate, momentum_at, rate_of, wheel_momentum
from ...models.inertia import shape_variance
from ..commands import applied_torque
from ..gate import WILD_LOG_LIKELIHOOD
from ..health import returns_from_silence
from ..policy.direction import UNKNOWN_HEADING
from ..predict import STRIDE_NS
from ..records import FIRST_SENSOR, SET_ATTITUDE, USED, Filter, Sensor, Summary
from ..recovery import UNKNOWN_RATE, rate_is_live
from ..surroundings import surround
from .closure import close_round, follow_update, pace_of
from .components import Component, component, drop_below, heaviest, lend_frame, take_frame
from .merging import NEGLIGIBLE, fold, reduce
from .rounds import begin, ends_round, is_narrow, next_round, parts_of
from .shapes import spread_shapes
from .splitting import split, split_wide, spread_round

_NARROW = 0.01  # rad², over all axes: up to it one Gaussian is enough to filter with
_KNOWN_RATE_VARIANCE = 1.0  # (rad/s)²: past it, at a start, the rate's spread is only our own default
_MOST_BLIND_ROUNDS = 2000  # about a hundred turns. The mixture has long been steady then
_KNOWN_SHAPE = 0.0005  # the variance of the inertia's states, which are shares
_SETTLED_MARGIN = _NARROW / 6.0  # rad² about each axis, so that it does not begin again at once
_KNOCK_WEIGHT = 1e-3
_KNOCK_TURN = 0.5  # rad between two samples: the most that one Gaussian can tell
_WORTH_A_ROUND = 0.1  # rad, before a sample


@kernel
def _load(f: Filter, k: int) -> Component:
    own = component(f.mixture, k)
    copy_into(f.memory, own.numbers)
    follow_inertia(f.dynamics)
    return own


@kernel
def _change_chart(f: Filter, k: int, to_rates: bool) -> None:
    """Put the rate in the place of a component's momentum, or back.

    Sensors see the rate. Where the inertia is learnt, it is in the rate that components can be split and merged.
    """
    belief, dynamics, rows = f.belief, f.dynamics, f.belief.work.rows
    own = _load(f, k)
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
def _change_charts(f: Filter, to_rates: bool) -> None:
    for k in range(f.mixture.count if f.dynamics.learns_inertia else 0):
        _change_chart(f, k, to_rates)


@kernel
def _collapse(f: Filter) -> float:
    """Make the filter's memory the one Gaussian that stands for all, and give the heaviest cluster's weight."""
    mixture, weight = f.mixture, 1.0
    if mixture.count > 1:
        _change_charts(f, True)
        weight = fold(mixture)
        if f.dynamics.learns_inertia:
            _change_chart(f, mixture.count, False)
    _load(f, mixture.count if mixture.count > 1 else 0)
    f.belief.work.is_component = False
    bound_attitude(f.belief)
    return weight


@inlined
def _end(f: Filter) -> None:
    _collapse(f)
    f.mixture.count = 0


@inlined
def _free_axis(f: Filter) -> Vec:
    """A vague turn about the vertical is a symmetry of the body and of its sensors, unless the world moves."""
    belief = f.belief
    return belief.vertical if belief.heading_free or (not f.world_moves and norm(loose_axis(belief))) else ZERO


@kernel
def _one_will_do(f: Filter, free_axis: Vec) -> bool:
    """The attitude is narrow, and the inertia's shape is about known. Its size bends nothing."""
    of_shape = shape_variance(f.belief.covariance, f.dynamics.inertia_states) if f.dynamics.learns_inertia else 0.0
    return of_shape < _KNOWN_SHAPE and is_narrow(f.belief, free_axis, _NARROW)


@kernel
def _is_settled(f: Filter, period: float) -> bool:
    """Would one Gaussian do for all the components, until the next sample? They are in the chart of `_change_chart`."""
    mixture, w = f.mixture, EYE if f.dynamics.learns_inertia else f.dynamics.inverse_inertia
    fold(mixture)
    _load(f, mixture.count)
    of_rate = w @ block(f.belief.covariance, MOMENTUM, MOMENTUM) @ w
    add_covariance(f.belief, ATTITUDE, ATTITUDE, period * period * of_rate + _SETTLED_MARGIN * EYE)
    return _one_will_do(f, mixture.free_axis)


@kernel
def _allow_for_a_knock(f: Filter, period: float) -> None:
    """At the end of an outage, a light component says that something unmodelled has changed the rate meanwhile.

    A wide mixture has a place for any first attitude, so only the next samples can show that.
    """
    mixture, inertia = f.mixture, EYE if f.dynamics.learns_inertia else f.dynamics.inertia
    fold(mixture)
    own, std = component(mixture, mixture.count), min(0.5 * UNKNOWN_RATE, _KNOCK_TURN / period)
    p = own.covariance
    put_block(p, MOMENTUM, MOMENTUM, block(p, MOMENTUM, MOMENTUM) + std * std * (inertia @ inertia.T))
    own.weight, mixture.count, mixture.trial_until = _KNOCK_WEIGHT, mixture.count + 1, f.clock.now + 2.5 * period


@kernel
def _consider(f: Filter) -> None:
    """Begin, if one Gaussian may not do. Under a gyro it does: nothing then bends the attitude's error."""
    belief, mixture = f.belief, f.mixture
    if belief.lost or mixture.most == 1 or _one_will_do(f, _free_axis(f)):
        return
    w = f.dynamics.inverse_inertia
    if f.trust.rate_unknown and trace(w @ block(belief.covariance, MOMENTUM, MOMENTUM) @ w) > _KNOWN_RATE_VARIANCE:
        return
    f.trust.rate_unknown, f.strapdown.is_on = False, False
    is_smoothed, belief.work.tracking = belief.work.tracking, False
    is_unlearnt = len(f.shapes) > 0 and shape_variance(belief.covariance, f.dynamics.inertia_states) > f.unlearnt_shape
    begin(mixture, belief, f.dynamics, _free_axis(f), f.memory)
    _change_charts(f, True)
    if not norm(mixture.free_axis) and variance_about(belief, belief.vertical) > UNKNOWN_HEADING:
        spread_round(mixture)
    elif is_unlearnt:
        spread_shapes(mixture, f.shapes)
        drop_below(mixture, 0.0)
    split_wide(mixture)
    _change_charts(f, False)
    _settle(f, is_smoothed)


@kernel
def _settle(f: Filter, is_smoothed: bool) -> None:
    """After any work on the components. A smoother cannot follow that, so its link with the past is cut."""
    mixture, work = f.mixture, f.belief.work
    if mixture.count:
        _load(f, heaviest(mixture))
    if mixture.count == 1 and _one_will_do(f, mixture.free_axis):
        mixture.count = 0
    work.is_component, work.tracking = False, is_smoothed
    if is_smoothed:
        fill(work.transition, 0.0)
        mixture.has_cut = True


@inlined
def _keep_sound(f: Filter) -> None:
    """Drop the components of no weight. If that is all of them, the filter goes on with the last one by itself."""
    if component(f.mixture, heaviest(f.mixture)).weight > 0.0:
        drop_below(f.mixture, NEGLIGIBLE)
    else:
        f.mixture.count = 0


@kernel
def _round(f: Filter, span_ns: int, is_ending: bool) -> None:
    belief, mixture = f.belief, f.mixture
    belief.work.is_component = mixture.count > 1
    for k in range(mixture.count):
        own = _load(f, k)
        lend_frame(mixture, own, belief)
        call(f.pass_one, f, span_ns)
        if is_ending and not belief.lost:
            if f.surroundings.acts:
                surround(f, f.clock.now)
            set_chart(belief, False)
            close_round(mixture, own, belief, f.dynamics, applied_torque(f.commands))
        take_frame(mixture, own, belief)
        copy_into(own.numbers, f.memory)
        own.pace, own.weight = pace_of(belief, f.dynamics), own.weight * (is_sound(belief) and not belief.lost)
    _keep_sound(f)
    if is_ending and mixture.count:
        next_round(mixture)
        _change_charts(f, True)
        if split(mixture):
            reduce(mixture)
        _change_charts(f, False)


@inlined
def _pass_stride(f: Filter, span_ns: int) -> None:
    mixture, is_smoothed = f.mixture, f.belief.work.tracking
    while span_ns > 0 and mixture.count:
        part_ns = max(1, int(span_ns / parts_of(mixture, 1e-9 * span_ns)))
        _round(f, part_ns, ends_round(mixture, 1e-9 * part_ns))
        span_ns -= part_ns
        if mixture.count and mixture.blind_rounds > _MOST_BLIND_ROUNDS:
            _end(f)
    _settle(f, is_smoothed)
    if span_ns > 0:
        call(f.pass_one, f, span_ns)


def pass_time(f: Filter, span_ns: int) -> None:
    if span_ns <= 0 and not f.mixture.count:
        call(f.pass_one, f, span_ns)
    while span_ns > 0:
        if f.mixture.count:
            _pass_stride(f, min(span_ns, STRIDE_NS))
        else:
            call(f.pass_one, f, min(span_ns, STRIDE_NS))
        span_ns -= STRIDE_NS
        if not (f.mixture.count or rate_is_live(f)):
            _consider(f)


@inlined
def _log_likelihood(f: Filter, sensor: Sensor) -> float:
    """Of the sample, which may be a wild one. That of an attitude is on the Haar measure."""
    event, of_chart = f.event, 0.0
    if event.dof == 0:
        return WILD_LOG_LIKELIHOOD if event.outcome == USED else 0.0
    if sensor.is_attitude:
        half = min(0.5 * norm(event.innovation), 3.0) + 1e-9
        of_chart = 2.0 * math.log(math.sin(half) / half)
    likelihood = event.log_likelihood - of_chart
    return max(likelihood, WILD_LOG_LIKELIHOOD) if likelihood == likelihood else WILD_LOG_LIKELIHOOD


@inlined
def _weigh(f: Filter, sensor: Sensor, commands: Array) -> None:
    """Update each component by a sample. The event is left as the heaviest one saw it."""
    mixture, given, seen, logs = f.mixture, f.mixture.room.events[0], f.mixture.room.events[1], f.mixture.room.scores[0]
    best, recoveries, is_back = 0, sensor.health.recoveries, returns_from_silence(sensor.health, f.clock.now)
    f.belief.work.is_component = mixture.count > 1
    copy_into(given, f.event_numbers)
    for k in range(mixture.count):
        own = _load(f, k)
        copy_into(f.event_numbers, given)
        call(f.apply_one, f, commands)
        if f.event.outcome == USED:
            follow_update(mixture, own, f.belief)
        copy_into(own.numbers, f.memory)
        own.pace, logs[k] = pace_of(f.belief, f.dynamics), math.log(own.weight) + _log_likelihood(f, sensor)
        own.weight = 0.0 if f.belief.lost or sensor.health.recoveries > recoveries else 1.0  # it has restarted
        if k == 0 or logs[k] > logs[best]:
            best = k
            copy_into(seen, f.event_numbers)
    copy_into(f.event_numbers, seen)
    for k in range(mixture.count):
        component(mixture, k).weight *= math.exp(logs[k] - logs[best])
    _load(f, best)
    if component(mixture, best).weight == 0.0:  # its policy has given the estimate up
        mixture.count = 0
        return
    drop_below(mixture, NEGLIGIBLE)
    if f.event.outcome == USED:
        mixture.blind_rounds = 0
        if rate_is_live(f):
            _end(f)
        elif mixture.count > 1:
            _change_charts(f, True)
            if is_back and f.clock.now > mixture.trial_until:
                _allow_for_a_knock(f, sensor.health.period)
            reduce(mixture)
            is_settled = f.clock.now > mixture.trial_until and _is_settled(f, sensor.health.period)
            _change_charts(f, False)
            if is_settled:
                _end(f)


@kernel
def _apply_to_all(f: Filter, commands: Array) -> None:
    mixture, source, is_smoothed = f.mixture, f.event.source, f.belief.work.tracking
    sensor, f.belief.work.tracking = Sensor(f.sensors, max(0, source - FIRST_SENSOR)), False
    if source >= FIRST_SENSOR and not sensor.is_averaged and mixture.turned > _WORTH_A_ROUND:
        _round(f, 0, True)
    # An accelerometer's and a compass's own policies find the tilt and the heading from any spread.
    if mixture.count and (source == SET_ATTITUDE or (source >= FIRST_SENSOR and sensor.is_averaged)):
        _end(f)
    if not mixture.count:
        call(f.apply_one, f, commands)
    elif source >= FIRST_SENSOR:
        _weigh(f, sensor, commands)
    else:
        f.belief.work.is_component = mixture.count > 1
        for k in range(mixture.count):
            own = _load(f, k)
            call(f.apply_one, f, commands)
            copy_into(own.numbers, f.memory)
    _settle(f, is_smoothed)
    if is_smoothed and mixture.count > 1:  # it goes back from the one Gaussian that stands for all
        f.belief.work.tracking = False
        _collapse(f)
        _change_charts(f, False)
        _load(f, mixture.count)
        bound_attitude(f.belief)
        f.belief.work.tracking = True
        fill(f.belief.work.transition, 0.0)


def apply_event(f: Filter, commands: Array) -> None:
    if f.mixture.count:
        _apply_to_all(f, commands)
    else:
        call(f.apply_one, f, commands)
    if f.event.source >= FIRST_SENSOR and not (f.mixture.count or rate_is_live(f)):
        _consider(f)


def summarise(f: Filter, numbers: Array) -> None:
    """It spoils the components, so the caller loads a state again before it goes on."""
    count, weight = f.mixture.count, 1.0
    if count:
        weight = _collapse(f)
    call(f.summarise_one, f, numbers)
    Summary(numbers).components, Summary(numbers).cluster_weight = max(1, count), weight

"""A sample updates each of the filter's components, and weighs it by its likelihood."""

import math

from ...core.algebra import EYE, Array, block, copy_into, norm, put_block
from ...core.dense import copy_matrix
from ...core.gaussian import ATTITUDE, MOMENTUM, add_covariance
from ...core.jit import inlined, kernel
from ...core.record import call
from ..monitor.gate import WILD_LOG_LIKELIHOOD
from ..monitor.health import returns_from_silence
from ..monitor.recovery import UNKNOWN_RATE, rate_is_live
from ..records import OUTLIER, USED, Filter, Sensor
from .closure import follow_update, pace_of
from .components import Component, add_copy, component, drop_below, forget_shape, heaviest, lead_of
from .leading import choose_lead
from .lifetime import NARROW, change_chart, change_charts, load_component, one_will_do
from .merging import NEGLIGIBLE, reduce

_SETTLED_MARGIN = NARROW / 6.0  # rad² about each axis, so that it does not begin again at once
_KNOCK_WEIGHT = 1e-3
_KNOCK_TURN = 0.5  # rad between two samples: the most that one Gaussian can tell


@kernel
def _is_settled(f: Filter, period: float) -> bool:
    """Would the lead do for all the components, until the next sample? It is in the chart of `change_chart`."""
    w = EYE if f.dynamics.learns_inertia else f.dynamics.inverse_inertia
    load_component(f, lead_of(f.mixture))
    of_rate = w @ block(f.belief.covariance, MOMENTUM, MOMENTUM) @ w
    add_covariance(f.belief, ATTITUDE, ATTITUDE, period * period * of_rate + _SETTLED_MARGIN * EYE)
    return one_will_do(f, f.mixture.free_axis)


@kernel
def _allow_for_a_knock(f: Filter, period: float) -> None:
    """At the end of an outage, a light component says that something unmodelled has changed the rate meanwhile.

    A wide mixture has a place for any first attitude, so only the next samples can show that.
    """
    mixture, inertia = f.mixture, EYE if f.dynamics.learns_inertia else f.dynamics.inertia
    own, std = add_copy(mixture, heaviest(mixture)), min(0.5 * UNKNOWN_RATE, _KNOCK_TURN / period)
    copy_into(own.numbers, lead_of(mixture).numbers)
    forget_shape(own)
    p = own.covariance
    put_block(p, MOMENTUM, MOMENTUM, block(p, MOMENTUM, MOMENTUM) + std * std * (inertia @ inertia.T))
    own.weight, mixture.trial_until = _KNOCK_WEIGHT, f.clock.now + 2.5 * period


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
def _update_all(f: Filter, sensor: Sensor, commands: Array) -> Component:
    """Gives the one that is now the heaviest. The event is left as that saw it."""
    mixture, given, seen, logs = f.mixture, f.mixture.room.events[0], f.mixture.room.events[1], f.mixture.room.scores[0]
    best, recoveries = 0, sensor.health.recoveries
    f.belief.work.is_component = mixture.count > 1
    copy_into(given, f.event_numbers)
    for k in range(mixture.count):
        own = component(mixture, k)
        load_component(f, own)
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
    return component(mixture, best)


@inlined
def _renew_lead(f: Filter, sensor: Sensor, is_back: bool) -> None:
    """From several components, of which the heaviest is loaded. The mixture ends if the lead will do for them."""
    mixture, lead, period, is_used = f.mixture, lead_of(f.mixture), sensor.health.period, f.event.outcome == USED
    is_over = is_used and rate_is_live(f)
    change_chart(f, lead, True)
    change_charts(f, True)
    choose_lead(mixture, period * (EYE if f.dynamics.learns_inertia else f.dynamics.inverse_inertia))
    if is_used and not is_over:
        if is_back and f.clock.now > mixture.trial_until:
            _allow_for_a_knock(f, period)
        reduce(mixture)
        is_over = f.clock.now > mixture.trial_until and _is_settled(f, period)
    mixture.count *= not is_over
    change_charts(f, False)
    change_chart(f, lead, False)


@inlined
def weigh(f: Filter, sensor: Sensor, commands: Array) -> bool:
    """Update each component by a sample, while the lead is set aside. False if that keeps its belief."""
    mixture, lead, is_back = f.mixture, lead_of(f.mixture), returns_from_silence(sensor.health, f.clock.now)
    best = _update_all(f, sensor, commands)
    load_component(f, best)
    if best.weight == 0.0:  # its policy has given the estimate up
        mixture.count = 0
        copy_into(lead.numbers, f.memory)
        return True
    drop_below(mixture, NEGLIGIBLE)
    is_used = f.event.outcome == USED
    if not is_used and (f.event.outcome == OUTLIER or f.event.dof == 0):  # the lead takes only the sensor's account
        belief, mean = f.belief, lead.mean
        belief.attitude_xyzw, belief.momentum = mean.attitude_xyzw, mean.momentum
        belief.on_group, belief.lost = mean.on_group, mean.lost
        copy_into(belief.states, lead.states)
        copy_matrix(belief.covariance, lead.covariance)
        copy_into(lead.numbers, f.memory)
        return False
    mixture.blind_rounds *= not is_used
    mixture.is_split = mixture.count > 1
    if mixture.is_split:
        _renew_lead(f, sensor, is_back)
    else:
        copy_into(lead.numbers, f.memory)
        mixture.count *= not (is_used and rate_is_live(f))
    return True

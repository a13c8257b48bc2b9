"""A sample updates each of the filter's components, and weighs it by its likelihood."""

import math

from ...core.algebra import EYE, Array, block, copy_into, norm, put_block
from ...core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    add_covariance,
)
from ...core.jit import inlined, kernel
from ...core.record import call
from ..gate import WILD_LOG_LIKELIHOOD
from ..health import returns_from_silence
from ..records import USED, Filter, Sensor
from ..recovery import UNKNOWN_RATE, rate_is_live
from .closure import follow_update, pace_of
from .components import component, drop_below
from .lifetime import NARROW, change_charts, end_mixture, load_component, one_will_do
from .merging import NEGLIGIBLE, fold, reduce

_SETTLED_MARGIN = NARROW / 6.0  # rad² about each axis, so that it does not begin again at once
_KNOCK_WEIGHT = 1e-3
_KNOCK_TURN = 0.5  # rad between two samples: the most that one Gaussian can tell


@kernel
def _is_settled(f: Filter, period: float) -> bool:
    """Would one Gaussian do for all the components, until the next sample? They are in the chart of `_change_chart`."""
    mixture, w = f.mixture, EYE if f.dynamics.learns_inertia else f.dynamics.inverse_inertia
    fold(mixture)
    load_component(f, mixture.count)
    of_rate = w @ block(f.belief.covariance, MOMENTUM, MOMENTUM) @ w
    add_covariance(f.belief, ATTITUDE, ATTITUDE, period * period * of_rate + _SETTLED_MARGIN * EYE)
    return one_will_do(f, mixture.free_axis)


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
def weigh(f: Filter, sensor: Sensor, commands: Array) -> None:
    """Update each component by a sample. The event is left as the heaviest one saw it."""
    mixture, given, seen, logs = f.mixture, f.mixture.room.events[0], f.mixture.room.events[1], f.mixture.room.scores[0]
    best, recoveries, is_back = 0, sensor.health.recoveries, returns_from_silence(sensor.health, f.clock.now)
    f.belief.work.is_component = mixture.count > 1
    copy_into(given, f.event_numbers)
    for k in range(mixture.count):
        own = load_component(f, k)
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
    load_component(f, best)
    if component(mixture, best).weight == 0.0:  # its policy has given the estimate up
        mixture.count = 0
        return
    drop_below(mixture, NEGLIGIBLE)
    if f.event.outcome == USED:
        mixture.blind_rounds = 0
        if rate_is_live(f):
            end_mixture(f)
        elif mixture.count > 1:
            change_charts(f, True)
            if is_back and f.clock.now > mixture.trial_until:
                _allow_for_a_knock(f, sensor.health.period)
            reduce(mixture)
            is_settled = f.clock.now > mixture.trial_until and _is_settled(f, sensor.health.period)
            change_charts(f, False)
            if is_settled:
                end_mixture(f)

"""One step of the filter, from the last posterior to the next; and what is published of a belief."""

import math

from ..core.algebra import Vec, block, diagonal, diagonal_of, trace
from ..core.belief import copy_moments
from ..core.gaussian import (
    ATTITUDE,
    LOST_TRACE,
    MOMENTUM,
    covariance_of,
    expected_momentum,
    is_sound,
    set_attitude,
    set_chart,
)
from ..core.jit import inlined
from ..core.record import call
from ..models.dynamics import rate_of
from .commands import take_command
from .gate import check_sign
from .predict import restore_chart
from .records import FIRST_SENSOR, SET_ATTITUDE, TICK, USED, WHEEL_SPEEDS, Filter, Sensor, Summary
from .recovery import give_up
from .update import take_sample


@inlined
def _fuse(f: Filter, sensor: Sensor) -> None:
    belief, health, event = f.belief, sensor.health, f.event
    # An attitude is linear in the group's coordinates. What the others read is linear in (a, ℓ − ℓ_μ).
    if not sensor.is_attitude:
        set_chart(belief, False)
    momentum, variances = belief.momentum, diagonal_of(block(belief.covariance, MOMENTUM, MOMENTUM))
    recoveries = health.recoveries
    take_sample(f, sensor)
    event.outcome = call(sensor.update, f, sensor)
    corrected = event.outcome == USED and event.dof > 0 and health.recoveries == recoveries
    if corrected and sensor.checks_sign and f.commands.timeout < math.inf:
        explained = variances - diagonal_of(block(belief.covariance, MOMENTUM, MOMENTUM))
        check_sign(f, health, belief.momentum - momentum, explained)
    health.outcomes[event.outcome] += 1.0
    health.samples += 1
    health.last_time = f.clock.now


@inlined
def apply_event(f: Filter) -> None:
    """`f.event`, at the present time."""
    source = f.event.source
    if source < WHEEL_SPEEDS:
        if source != TICK:
            take_command(f.commands, f.event.value)
        return
    if source == WHEEL_SPEEDS:
        call(f.update_wheels, f)
    elif source == SET_ATTITUDE:
        set_attitude(f.belief, f.event.value, f.event.noise)
        f.trust.frame_open = False
    else:
        _fuse(f, Sensor(f.sensors, source - FIRST_SENSOR))
    restore_chart(f)
    if not is_sound(f.belief):
        give_up(f)


@inlined
def summarise(f: Filter, out: Summary) -> None:
    belief, covariance = f.belief, out.covariance
    copy_moments(out, belief)
    out.given, out.expected_momentum = False, expected_momentum(belief)
    out.rate = rate_of(f.dynamics, out.expected_momentum)
    of_rate = covariance_of(belief, f.dynamics.rate_jacobian, f.dynamics.driving)
    # Where its terms cancel, or a state is known exactly, rounding can leave less than nothing.
    out.rate_covariance = of_rate - diagonal(Vec(min(of_rate.xx, 0.0), min(of_rate.yy, 0.0), min(of_rate.zz, 0.0)))
    for i in range(6):
        covariance[i, i] = max(0.0, covariance[i, i])
        if i >= MOMENTUM:  # the sensors show the rate; the momentum is no better known than the inertia
            covariance[i, i] += f.inertia_std**2 * (out.rate @ out.rate)
    out.lost = belief.lost or (f.heading_observed and trace(block(belief.covariance, ATTITUDE, ATTITUDE)) > LOST_TRACE)
    out.troubled = False
    for k in range(f.sensor_count):
        out.troubled |= Sensor(f.sensors, k).health.troubled_until > f.clock.now

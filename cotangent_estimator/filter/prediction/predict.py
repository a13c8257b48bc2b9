"""Between two inputs: the actuators, the process noise and the motion."""

import math

from ...core.algebra import ONES, Mat, Vec, diagonal, norm
from ...core.gaussian import is_sound, set_chart
from ...core.jit import formula, inlined, kernel
from ...models.dynamics import follow_inertia
from ...models.inertia import size_variance
from ..monitor.model_check import model_is_wrong
from ..monitor.recovery import give_up, rate_is_live
from ..records import Filter
from . import strapdown
from .airspeed import predict_airspeed
from .commands import actuate, doubted_diffusion, last_command, steady_span, unheard_diffusion
from .stepping import step, step_length
from .surroundings import change_shape, is_changing, surround, unchanged_span, unheard_surroundings
from .walks import walk

MAX_RATE = 1e4  # rad/s: past it the estimate is given up
_FADE_TIME, _FADE_TIME_WHILE_WRONG = 0.5, 5.0  # s, time constants of `extra_rate_walk`
_VAGUE_SIZE = 0.08  # a standard deviation, as a fraction
_GYRO_GAP, _GYRO_PERIODS = 0.1, 2.5  # s, and periods: a gyro that is silent for longer than both is out
STRIDE_NS = 250_000_000  # time passes in whole strides and then the rest, so that a long silence can be resumed


@formula
def _grown(diffusion: Mat, growth: Vec) -> Mat:
    return diagonal(growth) @ diffusion @ diagonal(growth)


@inlined
def _gyro_carries_tilt(f: Filter) -> bool:
    """A fitted righting may stand for another torque, such as a rotor's in the wind, and would pull the tilt off."""
    return f.righting_is_uncertain and f.clock.now - f.trust.rate_time < max(
        _GYRO_GAP, _GYRO_PERIODS * f.trust.rate_period
    )


@inlined
def restore_chart(f: Filter) -> None:
    """EOM's terms take the momentum's error as small. Were the body's size vague, they would seem to reveal it."""
    belief, dynamics = f.belief, f.dynamics
    is_vague = dynamics.learns_inertia and size_variance(belief.covariance, dynamics.inertia_states) > _VAGUE_SIZE**2
    set_chart(belief, f.eom and not (belief.lost or f.strapdown.is_on or belief.work.is_component or is_vague))


@inlined
def predict(f: Filter, span_ns: int) -> None:
    """Go forward in place."""
    if not (f.strapdown.is_on and span_ns < STRIDE_NS and strapdown.hold_rate(f, 1e-9 * span_ns)):
        strapdown.end(f)
        _step_through(f, span_ns)


@kernel
def _step_through(f: Filter, span_ns: int) -> None:
    belief, dynamics, commands, trust = f.belief, f.dynamics, f.commands, f.trust
    follow_inertia(dynamics)
    while span_ns > 0:
        dt, growth = 1e-9 * min(span_ns, STRIDE_NS), ONES
        span_ns -= STRIDE_NS
        restore_chart(f)
        while dt > 1e-12:
            span = steady_span(commands, dt)
            # Q is more under hard commands, while commands are missing, and after the model was found wrong.
            extra = unheard_diffusion(commands, dynamics.diffusion)
            extra += trust.extra_rate_walk * (dynamics.inertia @ dynamics.inertia)
            if f.surroundings.acts:
                span = unchanged_span(f, span)
                surround(f, f.clock.now)
                extra += unheard_surroundings(f)
            diffusion = _grown(dynamics.diffusion, growth) + extra
            length = step_length(belief, dynamics, last_command(commands), diffusion, commands.settling, span)
            if not (span <= f.steps_left * length and norm(dynamics.inverse_inertia @ belief.momentum) < MAX_RATE):
                give_up(f)
                actuate(commands, dynamics.point, dt)
                f.clock.now += dt
                break
            extra += doubted_diffusion(commands, length)
            torque, growth = actuate(commands, dynamics.point, length)
            walk(f, growth, 0.5 * length)
            if f.surroundings.acts:
                surround(f, f.clock.now + 0.5 * length)
                if is_changing(f):
                    change_shape(f, length)
            if f.vehicle.airspeed:
                predict_airspeed(f, 0.5 * length)
            step(belief, dynamics, torque, _grown(dynamics.diffusion, growth) + extra, length, _gyro_carries_tilt(f))
            f.clock.now += length
            if f.vehicle.airspeed:
                predict_airspeed(f, 0.5 * length)
            walk(f, growth, 0.5 * length)
            if trust.extra_rate_walk:
                is_followed = f.follows_torque and rate_is_live(f)  # the disturbance then takes the error over
                fade_time = _FADE_TIME_WHILE_WRONG if model_is_wrong(f) and not is_followed else _FADE_TIME
                fade_time *= max(1.0, trust.model_alarm.slowness)
                trust.extra_rate_walk *= math.exp(-length / fade_time) if trust.extra_rate_walk > 1e-20 else 0.0
            dt -= length
            f.steps_left -= 1
        if not is_sound(belief):
            give_up(f)

"""Between two inputs: the actuators, the process noise and the motion."""

import math

from ..core.algebra import ONES, Mat, Vec, diagonal, norm
from ..core.declaration import TORQUE
from ..core.gaussian import is_sound, set_chart
from ..core.jit import formula, inlined, kernel
from .commands import actuate, last_command, steady_span, unheard_diffusion
from .records import BlockRow, Filter
from .recovery import give_up
from .stepping import MAX_STEPS, step, step_length
from .wheels import walk_wheels

MAX_RATE = 1e4  # rad/s: past it the estimate is given up
EXTRA_WALK_TIME = 0.5  # s, time constant with which `extra_rate_walk` fades
STRIDE_NS = 250_000_000  # time passes in whole strides and then the rest, so that a long silence can be resumed


@formula
def _grown(diffusion: Mat, growth: Vec) -> Mat:
    return diagonal(growth) @ diffusion @ diagonal(growth)


@kernel
def _walk(f: Filter, growth: Vec, dt: float) -> None:
    """The random walks of the further states."""
    p, walks = f.belief.covariance, f.walks
    for b in range(f.block_count):
        block = BlockRow(f.blocks, b)
        for k in range(block.size):
            i = block.first + k
            p[i, i] += dt * walks[i] ** 2 * (growth[k] ** 2 if block.role == TORQUE else 1.0)
    walk_wheels(f, dt)


@inlined
def restore_chart(f: Filter) -> None:
    set_chart(f.belief, f.eom and not f.belief.lost)


@kernel
def pass_time(f: Filter, span_ns: int) -> None:
    """Go forward in place."""
    belief, dynamics, commands, trust, steps_left = f.belief, f.dynamics, f.commands, f.trust, MAX_STEPS
    while span_ns > 0:
        dt, growth = 1e-9 * min(span_ns, STRIDE_NS), ONES
        span_ns -= STRIDE_NS
        restore_chart(f)
        while dt > 1e-12:
            span = steady_span(commands, dt)
            # Q is more under hard commands, while commands are missing, and after the model was found wrong.
            extra = unheard_diffusion(commands, dynamics.diffusion)
            extra += trust.extra_rate_walk * (dynamics.inertia @ dynamics.inertia)
            length = step_length(
                belief, dynamics, last_command(commands), _grown(dynamics.diffusion, growth) + extra, span
            )
            if not (span <= steps_left * length and norm(dynamics.inverse_inertia @ belief.momentum) < MAX_RATE):
                give_up(f)
                actuate(commands, dt)
                f.clock.now += dt
                break
            torque, growth = actuate(commands, length)
            _walk(f, growth, 0.5 * length)
            step(belief, dynamics, torque, _grown(dynamics.diffusion, growth) + extra, length)
            f.clock.now += length
            _walk(f, growth, 0.5 * length)
            if trust.extra_rate_walk:
                trust.extra_rate_walk *= math.exp(-length / EXTRA_WALK_TIME) if trust.extra_rate_walk > 1e-20 else 0.0
            dt -= length
            steps_left -= 1
        if not is_sound(belief):
            give_up(f)

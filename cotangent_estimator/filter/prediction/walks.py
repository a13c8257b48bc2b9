"""The random walks of the further states."""

import math

from ...core.algebra import Vec
from ...core.declaration import TORQUE
from ...core.gaussian import Gaussian
from ...core.jit import inlined, kernel
from ..fusion.wheels import walk_wheels
from ..records import BlockRow, Filter

FOLLOWING_TIME = 0.3  # s in which a disturbance is to take up an error of the model


@inlined
def _fade(belief: Gaussian, i: int, kept: float) -> None:
    p = belief.covariance
    belief.states[i] *= kept
    for j in range(len(p)):
        p[i, j] *= kept
        p[j, i] *= kept
        if belief.work.tracking:
            belief.work.transition[i, j] *= kept


@kernel
def walk(f: Filter, growth: Vec, dt: float) -> None:
    """`growth` is the factor on a torque's, for each axis."""
    p, walks = f.belief.covariance, f.walks
    # More white noise alone would stop a disturbance from following, and so keep a wrong model wrong.
    pace = f.trust.extra_rate_walk / (FOLLOWING_TIME * max(1.0, f.trust.model_alarm.slowness)) ** 2
    for b in range(f.block_count):
        block = BlockRow(f.blocks, b)
        for k in range(block.size):
            i, time = block.first + k, dt
            if f.fading[i]:
                _fade(f.belief, i, math.exp(-dt * f.fading[i]))
                time = -0.5 * math.expm1(-2.0 * dt * f.fading[i]) / f.fading[i]
            density = walks[i] ** 2 + f.changes.walks[i]
            if block.role == TORQUE:
                density = density * growth[k] ** 2 + (density > 0.0) * pace * f.dynamics.inertia[4 * k] ** 2
            p[i, i] += time * density
    walk_wheels(f, dt)

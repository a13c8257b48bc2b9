"""One step of one true path, by the paper's scheme. The simulator and the Monte Carlo share it."""

import math

from ..core import so3
from ..core.body import DECAY, MOBILITY, momentum_rate
from ..core.jit import compiled, inlined
from ..core.small import Array, Mat, Vec, add, apply, dot, mat_at, plus, put_vec, scale, sub, vec_at
from ..core.so3 import Quat

LARGEST_TURN = 0.05  # rad in a step: callers keep their steps this short


@inlined
def path_step(
    attitude_xyzw: Quat,
    momentum: Vec,
    wheels: Vec,
    torque: Vec,
    kick: Vec,
    mobility: Mat,
    decay: Mat,
    dt: float,
) -> tuple[Quat, Vec]:
    """Improved Euler for the momentum, and the exponential of the mean rate for the attitude.

    `kick` is B′ ΔW. The exponential is a series with no branch, so that a loop over paths
    vectorises; it is good to 1e-15 at 0.1 rad and 1e-7 at 1 rad.
    """
    kicked = add(momentum, kick)
    k1 = momentum_rate(momentum, wheels, torque, mobility, decay)
    k2 = momentum_rate(plus(kicked, dt, k1), wheels, torque, mobility, decay)
    end = plus(kicked, 0.5 * dt, add(k1, k2))
    half = scale(0.5 * dt, apply(mobility, sub(scale(0.5, add(momentum, end)), wheels)))
    t = dot(half, half)
    x, y, z = scale(1.0 - t * (1 / 6 - t * (1 / 120 - t * (1 / 5040))), half)
    w = 1.0 - t * (1 / 2 - t * (1 / 24 - t * (1 / 720)))
    return so3.compose(attitude_xyzw, (x, y, z, w)), end


@compiled
def follow_path(motion: Array, body: Array, drive: Array, kicks: Array, dt: float) -> None:
    """Take a step of `dt` for each row of `kicks`, in place.

    `motion` is the attitude xyzw, the momentum, the actuator's torque and the wheels' momentum.
    `drive` is the command, the actuator's lag, the disturbance and the torque on the wheels.
    """
    attitude, momentum, wheels = so3.quat_at(motion, 0), vec_at(motion, 4), vec_at(motion, 10)
    mobility, decay, spin_up = mat_at(body, MOBILITY), mat_at(body, DECAY), vec_at(drive, 9)
    for k in range(len(kicks)):
        before = vec_at(motion, 7)
        for axis in range(3):
            share = -math.expm1(-dt / drive[3 + axis]) if drive[3 + axis] else 1.0
            motion[7 + axis] += share * (drive[axis] - motion[7 + axis])
        # lag dτ/dt = command − τ, so this is the exact mean of τ over the step.
        change = sub(vec_at(motion, 7), before)
        behind = (drive[3] * change[0], drive[4] * change[1], drive[5] * change[2])
        torque = add(plus(vec_at(drive, 0), -1.0 / dt, behind), vec_at(drive, 6))
        middle = plus(wheels, (k + 0.5) * dt, spin_up)
        attitude, momentum = path_step(attitude, momentum, middle, torque, vec_at(kicks[k], 0), mobility, decay, dt)
    so3.put_quat(motion, 0, so3.normalised(attitude))
    put_vec(motion, 4, momentum)
    put_vec(motion, 10, plus(wheels, len(kicks) * dt, spin_up))

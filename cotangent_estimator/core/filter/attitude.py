"""An attitude sensor reads R exp(noise), so log(R_μᵀ z) is the error `a` itself, at any size."""

import numpy as np

from .. import so3
from ..body import DECAY, DIFFUSION, INERTIA, MOBILITY
from ..covariance_axes import to_body_axes
from ..jit import kernel
from ..small import (
    EYE,
    Array,
    Mat,
    Vec,
    add,
    add_covariance,
    apply,
    block,
    dot,
    frobenius,
    inverse,
    mat_at,
    mplus,
    mscale,
    mul,
    norm,
    plus,
    put_block,
    put_vec,
    sandwich,
    scale,
    sub,
    trace,
    transpose,
    vec_at,
)
from ..so3 import Quat
from ..state import ATTITUDE, LOST, LOST_TRACE, MOMENTUM
from ..stepping import extra_mean, move
from . import layout as at
from .acquire import admit_drift, forget, gyro_is_live, set_attitude
from .gate import believe, moves_steadily, passes, persists
from .update import JACOBIAN, correct, prepare

BELIEVE_AFTER = 1.0  # s
_KNOWN_RATE_VARIANCE = 1.0  # (rad/s)²: below it the start is over, and the gate applies
_LAST = at.OWN  # 4: the last sample
_LAST_STEP = at.OWN + 4  # 3: the turn to it from the one before, in the world
_NUDGE = 1e-6  # rad, for a derivative


@kernel
def _rate_variance(model: Array, covariance: Array) -> float:
    return trace(sandwich(mat_at(model, MOBILITY), block(covariance, 3, 3)))


@kernel
def _shoot(
    model: Array, start: Quat, momentum: Vec, wheels: Vec, torque: Vec, dt: float, steps: int
) -> tuple[Quat, Vec]:
    for _ in range(steps):
        _, momentum, turn = move(momentum, wheels, torque, mat_at(model, MOBILITY), mat_at(model, DECAY), dt / steps)
        start = so3.turned(start, turn)
    return start, momentum


@kernel
def join(model: Array, last: Quat, seen: Quat, wheels: Vec, torque: Vec, dt: float) -> tuple[bool, Vec, Mat]:
    """Find the motion from one attitude to another, by Newton's method from the shortest turn.

    Gives whether it was found, its last momentum, and the Jacobian of that by an error of `seen`.
    """
    inertia, mobility = mat_at(model, INERTIA), mat_at(model, MOBILITY)
    first = add(apply(inertia, scale(1.0 / dt, so3.between(last, seen))), wheels)
    steps = 2 + int(min(8.0 * dt * (norm(apply(mobility, first)) + frobenius(mat_at(model, DECAY))), 200.0))
    turns, momenta = np.empty(9), np.empty(9)
    for _ in range(10):
        end, momentum = _shoot(model, last, first, wheels, torque, dt, steps)
        for k in range(3):
            nudged = plus(first, _NUDGE / dt, vec_at(model, INERTIA + 3 * k))
            other_end, other = _shoot(model, last, nudged, wheels, torque, dt, steps)
            put_vec(turns, 3 * k, so3.between(end, other_end))
            put_vec(momenta, 3 * k, sub(other, momentum))
        solve, miss = inverse(transpose(mat_at(turns, 0))), so3.between(end, seen)
        if norm(miss) < 1e-9:
            return True, momentum, mul(transpose(mat_at(momenta, 0)), solve)
        turn = scale(_NUDGE, apply(solve, miss))
        first = plus(first, 1.0 / (dt * max(1.0, 2.0 * norm(turn))), apply(inertia, turn))
    return False, first, EYE


@kernel
def _start_from_two(
    model: Array, mean: Array, covariance: Array, memory: Array, last: Quat, seen: Quat, noise: Mat, dt: float
) -> bool:
    """Take the rate from two samples, if that beats what is known. It needs under half a turn between them."""
    wheels, disturbance = extra_mean(mean, int(model[at.WHEELS])), int(model[at.DISTURBANCE])
    command = vec_at(memory, at.COMMAND)
    found, momentum, jacobian = join(model, last, seen, wheels, add(command, extra_mean(mean, disturbance)), dt)
    both = mplus(noise, 1.0, sandwich(so3.matrix(so3.compose(so3.conjugate(seen), last)), noise))
    spread = mplus(sandwich(jacobian, both), dt / 3.0, mat_at(model, DIFFUSION))
    # The command and the wheels need not have been the same all the while.
    varied = mplus(mscale(0.25 * dot(command, command), EYE), 1.0, mat_at(memory, at.WHEEL_MOTION))
    if disturbance:
        varied = mplus(varied, 1.0, block(covariance, disturbance, disturbance))
    spread = mplus(spread, (0.5 * dt) ** 2, varied)
    if not (found and 4.0 * trace(sandwich(mat_at(model, MOBILITY), spread)) < _rate_variance(model, covariance)):
        return False
    set_attitude(mean, covariance, seen, noise)
    put_vec(mean, MOMENTUM, momentum)
    forget(covariance, 3, 3)
    add_covariance(covariance, 0, 3, mul(noise, transpose(jacobian)))
    add_covariance(covariance, 3, 3, spread)
    return True


@kernel
def update_attitude(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    raw, mount, now = so3.quat_at(event, at.VALUE), so3.quat_at(sensor, at.MOUNT), memory[at.ELAPSED]
    seen = so3.compose(so3.compose(so3.quat_at(sensor, at.WORLD), raw), so3.conjugate(mount))
    noise = sandwich(so3.matrix(mount), to_body_axes(int(sensor[at.AXES]), raw, mat_at(event, at.NOISE)))
    last, dt, starting = so3.quat_at(own, _LAST), now - own[at.LAST_TIME], memory[at.RATE_UNKNOWN] != 0.0
    so3.put_quat(own, _LAST, seen)
    # Without a gyro nothing else ends a lock-out, and the steps of a fast tumble differ much from each other.
    slack = 0.6 if gyro_is_live(memory) else 0.95
    steady = moves_steadily(own, _LAST_STEP, so3.rotate(seen, so3.between(last, seen)), noise, slack)

    if (
        starting
        and own[at.SEEN]
        and dt > 0.0
        and _start_from_two(model, mean, covariance, memory, last, seen, noise, dt)
    ):
        memory[at.RATE_UNKNOWN], memory[at.ATTITUDE_TIME] = 0.0, now
        return at.USED
    if mean[LOST] or trace(block(covariance, 0, 0)) > LOST_TRACE:
        if mean[LOST] and own[at.SEEN] and not gyro_is_live(memory):  # the momentum has been extrapolated as long
            memory[at.RATE_UNKNOWN] = 1.0
        set_attitude(mean, covariance, seen, noise)
        memory[at.ATTITUDE_TIME] = now
        return at.USED

    innovation = so3.between(so3.quat_at(mean, ATTITUDE), seen)
    put_block(work, JACOBIAN, 0, EYE)
    s, whiten = prepare(covariance, work, sandwich(so3.right_jacobian_inverse(innovation), noise))
    if not starting and not passes(sensor, own, event, now, innovation, s, whiten, 3, False):
        miss = so3.rotate(seen, innovation)  # in the world, where a constant error stands still
        step = so3.between(so3.exp(vec_at(own, at.LAST_INNOVATION)), so3.exp(miss))
        if not persists(own, now, miss, step, noise, BELIEVE_AFTER, steady):
            return at.OUTLIER
        set_attitude(mean, covariance, seen, noise)
        drift = norm(sub(miss, vec_at(own, at.FIRST_INNOVATION))) / (now - own[at.STREAK_START])
        admit_drift(model, covariance, memory, drift)
        memory[at.ATTITUDE_TIME] = now
        believe(own, now)
        return at.USED
    correct(mean, covariance, work, apply(whiten, innovation), False)
    memory[at.ATTITUDE_TIME] = now
    if starting and _rate_variance(model, covariance) < _KNOWN_RATE_VARIANCE:
        memory[at.RATE_UNKNOWN] = 0.0
    return at.USED

"""An attitude sensor reads R exp(noise), so log(R_μᵀ z) is the error `a` itself, at any size."""

from .. import so3
from ..body import DECAY, DIFFUSION, INERTIA, MOBILITY, momentum_rate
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
    vec_at,
)
from ..so3 import Quat
from ..state import ATTITUDE, LOST, LOST_TRACE, MOMENTUM
from ..stepping import extra_mean
from . import layout as at
from .acquire import UNKNOWN_RATE, forget, gyro_is_live, set_attitude, widen_rate
from .gate import believe, passes, persists
from .update import JACOBIAN, correct, prepare

BELIEVE_AFTER = 1.0  # s
_KNOWN_RATE_VARIANCE = 1.0  # (rad/s)²: below it the start is over, and the gate applies
_LAST = at.OWN  # 4: the last sample


@kernel
def _rate_variance(model: Array, covariance: Array) -> float:
    return trace(sandwich(mat_at(model, MOBILITY), block(covariance, 3, 3)))


@kernel
def _start_from_two(
    model: Array, mean: Array, covariance: Array, memory: Array, last: Quat, seen: Quat, noise: Mat, dt: float
) -> bool:
    """Take the rate from two samples, if that beats what is known. It needs under half a turn between them."""
    inertia, mobility = mat_at(model, INERTIA), mat_at(model, MOBILITY)
    wheels, disturbance = extra_mean(mean, int(model[at.WHEELS])), int(model[at.DISTURBANCE])
    middle = add(apply(inertia, scale(1.0 / dt, so3.between(last, seen))), wheels)
    torque = add(vec_at(memory, at.COMMAND), extra_mean(mean, disturbance))
    slope = momentum_rate(middle, wheels, torque, mobility, mat_at(model, DECAY))
    spread = mplus(mscale(2.0 / dt**2, sandwich(inertia, noise)), dt / 3.0, mat_at(model, DIFFUSION))
    spread = mplus(spread, dot(slope, slope) * (0.25 * dt) ** 2, EYE)  # the slope is known only roughly
    if disturbance:
        spread = mplus(spread, (0.5 * dt) ** 2, block(covariance, disturbance, disturbance))
    if 4.0 * trace(sandwich(mobility, spread)) > _rate_variance(model, covariance):
        return False
    set_attitude(mean, covariance, seen, noise)
    put_vec(mean, MOMENTUM, plus(middle, 0.5 * dt, slope))
    forget(covariance, 3, 3)
    add_covariance(covariance, 0, 3, mscale(1.0 / dt, mul(noise, inertia)))
    add_covariance(covariance, 3, 3, spread)
    return True


@kernel
def _admit_drift(model: Array, covariance: Array, memory: Array, drift: Vec) -> None:
    """The attitude ran off at this rate. With a gyro that is its bias; without one, the momentum."""
    inertia, variance = mat_at(model, INERTIA), dot(drift, drift)
    if not gyro_is_live(memory):
        widen_rate(model, covariance, UNKNOWN_RATE + norm(drift))
        memory[at.RATE_UNKNOWN] = 1.0
        memory[at.DOUBT] += variance / 3.0
        return
    for index in range(int(model[at.SENSORS])):
        sensor = at.sensor_row(model, index)
        bias = int(sensor[at.INDEX])
        if sensor[at.KIND] == at.GYRO and bias:  # the sum of rate and bias stays as well known as it was
            add_covariance(covariance, bias, bias, mscale(variance, EYE))
            add_covariance(covariance, 3, bias, mscale(-variance, inertia))
            widen_rate(model, covariance, norm(drift))


@kernel
def update_attitude(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    raw, mount, now = so3.quat_at(event, at.VALUE), so3.quat_at(sensor, at.MOUNT), memory[at.ELAPSED]
    seen = so3.compose(so3.compose(so3.quat_at(sensor, at.WORLD), raw), so3.conjugate(mount))
    noise = sandwich(so3.matrix(mount), to_body_axes(int(sensor[at.AXES]), raw, mat_at(event, at.NOISE)))
    last, dt, starting = so3.quat_at(own, _LAST), now - own[at.LAST_TIME], memory[at.RATE_UNKNOWN] != 0.0
    so3.put_quat(own, _LAST, seen)

    if (
        starting
        and own[at.SEEN]
        and dt > 0.0
        and _start_from_two(model, mean, covariance, memory, last, seen, noise, dt)
    ):
        memory[at.RATE_UNKNOWN] = 0.0
        return at.USED
    if mean[LOST] or trace(block(covariance, 0, 0)) > LOST_TRACE:
        if mean[LOST] and own[at.SEEN] and not gyro_is_live(memory):  # the momentum has been extrapolated as long
            memory[at.RATE_UNKNOWN] = 1.0
        set_attitude(mean, covariance, seen, noise)
        return at.USED

    innovation = so3.between(so3.quat_at(mean, ATTITUDE), seen)
    put_block(work, JACOBIAN, 0, EYE)
    s, whiten = prepare(covariance, work, sandwich(so3.right_jacobian_inverse(innovation), noise))
    if not starting and not passes(sensor, own, event, now, innovation, s, whiten, 3):
        miss = so3.rotate(seen, innovation)  # in the world, where a constant error stands still
        step = so3.between(so3.exp(vec_at(own, at.LAST_INNOVATION)), so3.exp(miss))
        if not persists(own, now, miss, step, noise, BELIEVE_AFTER):
            return at.OUTLIER
        set_attitude(mean, covariance, seen, noise)
        drift = scale(1.0 / (now - own[at.STREAK_START]), sub(miss, vec_at(own, at.FIRST_INNOVATION)))
        _admit_drift(model, covariance, memory, drift)
        believe(own, now)
        return at.USED
    correct(mean, covariance, work, apply(whiten, innovation), False)
    memory[at.ATTITUDE_TIME] = now
    if starting and _rate_variance(model, covariance) < _KNOWN_RATE_VARIANCE:
        memory[at.RATE_UNKNOWN] = 0.0
    return at.USED

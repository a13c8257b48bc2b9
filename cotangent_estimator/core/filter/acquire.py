"""Setting a state outright, where an update would be too far from linear."""

from .. import so3
from ..body import INERTIA
from ..jit import kernel
from ..small import EYE, NIL, Array, Mat, add_covariance, mat_at, mscale, mul, vec_at
from ..so3 import Quat
from ..state import ATTITUDE, FLAT, HEADING_FREE, LOST, MOMENTUM, VERTICAL, WIDEST, across, set_flat, transform_attitude
from . import layout as at

UNKNOWN_RATE = 3.0  # rad/s: the standard deviation of a rate that no sensor has shown yet
_LINEAR_TURN = 0.6  # rad: up to it, a first sample of the rate also tells the turn before it
_SLOW_DRIFT = 0.02  # rad/s


@kernel
def forget(covariance: Array, first: int, count: int) -> None:
    """Zero these states' rows and columns."""
    for i in range(first, first + count):
        for j in range(len(covariance)):
            covariance[i, j] = covariance[j, i] = 0.0


@kernel
def set_attitude(mean: Array, covariance: Array, attitude_xyzw: Quat, body_covariance: Mat) -> None:
    set_flat(mean, covariance, True)
    so3.put_quat(mean, ATTITUDE, attitude_xyzw)
    forget(covariance, 0, 3)
    add_covariance(covariance, 0, 0, body_covariance)
    mean[LOST] = 0.0


@kernel
def anchor_frame(mean: Array, covariance: Array, memory: Array) -> None:
    """At the first gyro sample. What no sensor reveals counts from here, if the turn until now is anyone's guess."""
    if memory[at.RATE_UNKNOWN] and UNKNOWN_RATE * memory[at.ELAPSED] > _LINEAR_TURN:
        attitude = so3.quat_at(mean, ATTITUDE)
        if mean[HEADING_FREE]:
            transform_attitude(covariance, across(so3.unrotate(attitude, vec_at(mean, VERTICAL))))
        else:
            set_attitude(mean, covariance, so3.IDENTITY, NIL)
    memory[at.FRAME_OPEN] = 0.0


@kernel
def widen_rate(model: Array, covariance: Array, rate_std: float) -> None:
    inertia = mat_at(model, INERTIA)
    add_covariance(covariance, 3, 3, mscale(rate_std * rate_std, mul(inertia, inertia)))


@kernel
def give_up(model: Array, mean: Array, covariance: Array, memory: Array) -> None:
    """After motion too wild to integrate, admit that nothing is known of it."""
    so3.put_quat(mean, ATTITUDE, so3.IDENTITY)
    for k in range(MOMENTUM, len(mean)):
        if k < MOMENTUM + 3 or not abs(mean[k]) < 1e30:
            mean[k] = 0.0
    forget(covariance, 0, 6)
    for i in range(6, len(covariance)):
        if not 0.0 <= covariance[i, i] < 1e30:
            forget(covariance, i, 1)
    add_covariance(covariance, 0, 0, mscale(WIDEST, EYE))
    widen_rate(model, covariance, UNKNOWN_RATE)
    mean[FLAT] = mean[LOST] = memory[at.RATE_UNKNOWN] = 1.0
    memory[at.DOUBT] = 0.0


@kernel
def gyro_is_live(memory: Array) -> bool:
    return memory[at.ELAPSED] - memory[at.GYRO_TIME] < 0.5


@kernel
def attitude_is_live(memory: Array) -> bool:
    """While an attitude sensor agrees with the estimate, no lesser sensor is believed against it."""
    return memory[at.ELAPSED] - memory[at.ATTITUDE_TIME] < 2.0


@kernel
def was_shaken(memory: Array) -> bool:
    """After a gyro has jumped, the estimate is likelier to be wrong than a sensor that contradicts it."""
    return memory[at.ELAPSED] - memory[at.JUMP_TIME] < 30.0


@kernel
def admit_drift(model: Array, covariance: Array, memory: Array, drift: float) -> None:
    """The attitude ran off at this rate. With a gyro that is its bias; without one, the momentum."""
    if not gyro_is_live(memory):
        widen_rate(model, covariance, UNKNOWN_RATE + drift)
        memory[at.RATE_UNKNOWN] = 1.0
        memory[at.DOUBT] += drift * drift / 3.0
        return
    memory[at.BIAS_ALLOWANCE] = max(memory[at.BIAS_ALLOWANCE], drift)
    for index in range(int(model[at.SENSORS])):
        sensor = at.sensor_row(model, index)
        bias = int(sensor[at.INDEX])
        if sensor[at.KIND] == at.GYRO and bias:  # the sum of rate and bias stays as well known as it was
            add_covariance(covariance, bias, bias, mscale(drift * drift, EYE))
            add_covariance(covariance, 3, bias, mscale(-drift * drift, mat_at(model, INERTIA)))
            widen_rate(model, covariance, drift)


@kernel
def overrule(model: Array, covariance: Array, memory: Array, drift: float) -> None:
    """A sensor that sees only part of the attitude has set it. If that was needed just before, blame the rate."""
    since = memory[at.ELAPSED] - memory[at.OVERRULED_TIME]
    if 0.5 < since < 60.0:
        drift += _SLOW_DRIFT + (memory[at.JUMP] if was_shaken(memory) else 0.0)
    memory[at.OVERRULED_TIME] = memory[at.ELAPSED]
    admit_drift(model, covariance, memory, drift)

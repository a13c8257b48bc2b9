"""Setting a state outright, where an update would be too far from linear."""

from .. import so3
from ..body import INERTIA
from ..jit import kernel
from ..small import EYE, Array, Mat, add_covariance, mat_at, mscale, mul
from ..so3 import Quat
from ..state import ATTITUDE, FLAT, LOST, MOMENTUM, WIDEST, set_flat
from . import layout as at

UNKNOWN_RATE = 3.0  # rad/s: the standard deviation of a rate that no sensor has shown yet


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
    return memory[at.GYRO_TIME] > 0.0 and memory[at.ELAPSED] - memory[at.GYRO_TIME] < 0.5


@kernel
def attitude_is_live(memory: Array) -> bool:
    """While an attitude sensor agrees with the estimate, no lesser sensor is believed against it."""
    return memory[at.ATTITUDE_TIME] > 0.0 and memory[at.ELAPSED] - memory[at.ATTITUDE_TIME] < 2.0

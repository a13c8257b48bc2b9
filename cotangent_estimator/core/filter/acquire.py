"""Setting a state outright, where an update would be too far from linear."""

import math

from .. import so3
from ..body import INERTIA
from ..jit import kernel
from ..small import EYE, Array, Mat, add_covariance, mat_at, mscale, mul, sandwich, transpose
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
def to_body_axes(axes: int, attitude_xyzw: Quat, covariance: Mat) -> Mat:
    """An attitude's covariance, from the axes that a message gives it in."""
    if axes == at.BODY_AXES:
        return covariance
    r = so3.matrix(attitude_xyzw)
    if axes == at.WORLD_AXES:
        return sandwich(transpose(r), covariance)
    roll = math.atan2(r[7], r[8])
    # The columns are the body rates that a unit rate of roll, pitch and yaw gives.
    return sandwich((1.0, 0.0, r[6], 0.0, math.cos(roll), r[7], 0.0, -math.sin(roll), r[8]), covariance)

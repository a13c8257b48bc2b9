"""An attitude's covariance in the three sets of axes that ROS tools use."""

import math

import numpy as np
from transforms3d.euler import quat2euler

from . import so3
from .jit import kernel
from .small import Mat, mat_at, sandwich, transpose
from .so3 import Quat

COVARIANCE_AXES = ("body", "world", "rpy")
BODY_AXES, WORLD_AXES, RPY_AXES = range(3)


@kernel
def to_body_axes(axes: int, attitude_xyzw: Quat, covariance: Mat) -> Mat:
    if axes == BODY_AXES:
        return covariance
    r = so3.matrix(attitude_xyzw)
    if axes == WORLD_AXES:
        return sandwich(transpose(r), covariance)
    roll = math.atan2(r[7], r[8])
    # The columns are the body rates that a unit rate of roll, pitch and yaw gives.
    return sandwich((1.0, 0.0, r[6], 0.0, math.cos(roll), r[7], 0.0, -math.sin(roll), r[8]), covariance)


def from_body_axes(axes: int, attitude_xyzw: Quat, covariance: Mat) -> Mat:
    if axes == BODY_AXES:
        return covariance
    if axes == WORLD_AXES:
        turn = so3.matrix(attitude_xyzw)
    else:
        roll, pitch, _ = quat2euler((attitude_xyzw[3], *attitude_xyzw[:3]))
        s, c, secant = np.sin(roll), np.cos(roll), 1.0 / max(np.cos(pitch), 1e-6)  # finite at a pitch of 90°
        tangent = np.sin(pitch) * secant
        turn = mat_at(np.array([1, s * tangent, c * tangent, 0, c, -s, 0, s * secant, c * secant]), 0)
    m = sandwich(turn, covariance)
    return (abs(m[0]), m[1], m[2], m[1], abs(m[4]), m[5], m[2], m[5], abs(m[8]))  # abs: rounding near zero

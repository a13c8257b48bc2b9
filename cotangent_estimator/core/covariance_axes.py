"""An attitude's covariance in the three sets of axes that ROS tools use."""

import math

from transforms3d.euler import quat2euler

from . import so3
from .algebra import EYE, Mat
from .jit import kernel
from .so3 import Quat

COVARIANCE_AXES = ("body", "world", "rpy")
BODY_AXES, WORLD_AXES, RPY_AXES = range(3)


@kernel
def to_body_turn(axes: int, attitude_xyzw: Quat) -> Mat:
    """Its columns are the turns in body axes that a unit turn about each of these axes gives."""
    if axes == BODY_AXES:
        return EYE
    r = so3.matrix(attitude_xyzw)
    if axes == WORLD_AXES:
        return r.T
    roll = math.atan2(r.zy, r.zz)
    return Mat(1.0, 0.0, r.zx, 0.0, math.cos(roll), r.zy, 0.0, -math.sin(roll), r.zz)


@kernel
def to_body_axes(axes: int, attitude_xyzw: Quat, covariance: Mat) -> Mat:
    turn = to_body_turn(axes, attitude_xyzw)
    return turn @ covariance @ turn.T


def from_body_axes(axes: int, attitude_xyzw: Quat, covariance: Mat) -> Mat:
    if axes == BODY_AXES:
        return covariance
    if axes == WORLD_AXES:
        turn = so3.matrix(attitude_xyzw)
    else:
        roll, pitch, _ = quat2euler((attitude_xyzw.w, *attitude_xyzw[:3]))
        s, c, secant = math.sin(roll), math.cos(roll), 1.0 / max(math.cos(pitch), 1e-6)  # finite at a pitch of 90°
        tangent = math.sin(pitch) * secant
        turn = Mat(1.0, s * tangent, c * tangent, 0.0, c, -s, 0.0, s * secant, c * secant)
    m = turn @ covariance @ turn.T
    return Mat(abs(m.xx), m.xy, m.xz, m.xy, abs(m.yy), m.yz, m.xz, m.yz, abs(m.zz))  # abs: rounding near zero

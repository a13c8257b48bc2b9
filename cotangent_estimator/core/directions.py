"""The geometry of directions, and of an attitude that is split into a tilt and a heading."""

import math

from . import so3
from .algebra import ZERO, Mat, Vec, across, block, cross, from_rows, norm, outer, trace, unit
from .gaussian import (
    ATTITUDE,
    UNIFORM_VARIANCE,
    Gaussian,
    add_covariance,
    add_turn_covariance,
    set_attitude,
    set_chart,
    transform_attitude,
    variance_about,
)
from .jit import inlined, kernel
from .so3 import Quat

UP, NORTH = Vec(0.0, 0.0, 1.0), Vec(0.0, 1.0, 0.0)


@kernel
def plane(normal: Vec) -> Mat:
    """Two unit rows across a unit vector, and a zero row. For up they are east and north."""
    first = unit(cross(NORTH if abs(normal.y) < 0.9 else -UP, normal))
    return from_rows(first, cross(normal, first), ZERO)


@kernel
def shortest_turn(start: Vec, end: Vec) -> Vec:
    """The rotation vector that takes one unit vector to another."""
    axis = cross(start, end)
    angle = math.atan2(norm(axis), start @ end)
    if norm(axis) < 1e-12:
        rows = plane(end)
        return angle * Vec(rows.xx, rows.xy, rows.xz)
    return angle * unit(axis)


@inlined
def turn_about(axis: Vec, start: Vec, end: Vec) -> float:
    """The angle about a unit axis that brings `start` nearest to `end`."""
    return math.atan2(axis @ cross(start, end), start @ end - (start @ axis) * (end @ axis))


@inlined
def turned_by_heading(attitude_xyzw: Quat, a: Vec, axis: Vec) -> tuple[Quat, Mat, Mat]:
    """Turn by the part of `a` about a body axis, which may be zero, and then by the rest, which is the tilt.

    Also gives the Jacobian of the new error by the old, and the tilt's right Jacobian.
    """
    heading = (a @ axis) * axis
    tilt, of_tilt = so3.exp(a - heading), so3.right_jacobian(a - heading)
    turned = so3.normalised(attitude_xyzw @ so3.exp(heading) @ tilt)
    return turned, of_tilt @ across(axis) + outer(tilt.T @ axis, axis), of_tilt


@inlined
def tilt_variance(belief: Gaussian, vertical: Vec) -> float:
    """Summed over the two axes."""
    return trace(block(belief.covariance, ATTITUDE, ATTITUDE)) - variance_about(belief, vertical)


@kernel
def set_tilt(belief: Gaussian, seen: Vec, reference: Vec, variance: float, heading_variance: float) -> None:
    """Turn the shortest way so that the unit vector `seen` points along `reference`, which becomes the vertical."""
    if belief.heading_free:
        heading_variance = variance_about(belief, reference)
    axis, known = belief.attitude_xyzw.T @ reference, variance_about(belief, reference)
    attitude = so3.turned(belief.attitude_xyzw, shortest_turn(seen, axis))
    if belief.lost or belief.heading_free or not known <= heading_variance < UNIFORM_VARIANCE:
        set_attitude(belief, attitude, variance * across(seen) + heading_variance * outer(seen, seen))
    else:  # the heading's error stays what it was, or its sensor's errors would count as new in each sample
        set_chart(belief, False)
        transform_attitude(belief, outer(seen, axis))
        more = variance * across(seen) + (heading_variance - known) * outer(seen, seen)
        add_covariance(belief, ATTITUDE, ATTITUDE, more)
        belief.attitude_xyzw, belief.work.attitude_set = attitude, True
    belief.vertical = reference


@kernel
def forget_heading(belief: Gaussian) -> None:
    axis = belief.attitude_xyzw.T @ belief.vertical
    transform_attitude(belief, across(axis))
    add_turn_covariance(belief, UNIFORM_VARIANCE * outer(axis, axis))

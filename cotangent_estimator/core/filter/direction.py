"""A known direction, such as the sun's: the sensor reads Rᵀ r. Gravity and the magnetometer build on this."""

import math

from .. import so3
from ..jit import inlined, kernel
from ..small import (
    ZERO,
    Array,
    Mat,
    Vec,
    add_covariance,
    apply,
    block,
    cross,
    dot,
    hat,
    mat_at,
    mplus,
    mscale,
    mul,
    norm,
    outer,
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
from ..state import ATTITUDE, HEADING_FREE, LOST, VERTICAL, WIDEST, across, transform_attitude
from . import layout as at
from .acquire import UNKNOWN_RATE, attitude_is_live, gyro_is_live, set_attitude, widen_rate
from .gate import believe, passes, persists
from .update import JACOBIAN, correct, prepare

BELIEVE_AFTER = 2.0  # s
VAGUE_HEADING = 0.5  # rad²: past it a Gaussian says nothing of the heading that a sample should have to pass
UNKNOWN_HEADING = 0.9 * WIDEST
THIRD_ROW_UNUSED: Mat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


@inlined
def unit(v: Vec) -> Vec:
    return scale(1.0 / norm(v), v)


@kernel
def plane(normal: Vec) -> Mat:
    """Two unit rows across a unit vector, and a zero row. For up they are east and north."""
    first = unit(cross((0.0, 1.0, 0.0) if abs(normal[1]) < 0.9 else (0.0, 0.0, -1.0), normal))
    return first + cross(normal, first) + ZERO


@kernel
def shortest_turn(start: Vec, end: Vec) -> Vec:
    """The rotation vector that takes one unit vector to another."""
    axis = cross(start, end)
    angle = math.atan2(norm(axis), dot(start, end))
    if norm(axis) < 1e-12:
        rows = plane(end)
        return scale(angle, (rows[0], rows[1], rows[2]))
    return scale(angle, unit(axis))


@inlined
def turn_about(axis: Vec, start: Vec, end: Vec) -> float:
    """The angle about a unit axis that brings `start` nearest to `end`."""
    return math.atan2(dot(axis, cross(start, end)), dot(start, end) - dot(start, axis) * dot(end, axis))


@inlined
def variance_about(mean: Array, covariance: Array, world_axis: Vec) -> float:
    axis = so3.unrotate(so3.quat_at(mean, ATTITUDE), world_axis)
    return dot(axis, apply(block(covariance, 0, 0), axis))


@kernel
def in_body(sensor: Array, event: Array) -> tuple[Vec, Mat]:
    """The sample and its noise, in body axes."""
    mount = so3.matrix(so3.quat_at(sensor, at.MOUNT))
    return apply(mount, vec_at(event, at.VALUE)), sandwich(mount, mat_at(event, at.NOISE))


@kernel
def follow_weakest_axis(mean: Array, covariance: Array, reference: Vec) -> None:
    """Make this sensor's blind axis the vertical, if less is known about it than about the present one."""
    if variance_about(mean, covariance, reference) > variance_about(mean, covariance, vec_at(mean, VERTICAL)):
        put_vec(mean, VERTICAL, reference)


@kernel
def set_tilt(mean: Array, covariance: Array, seen: Vec, reference: Vec, variance: float) -> None:
    """Turn the shortest way so that `seen` points along `reference`. The heading about it is then unknown."""
    heading = variance_about(mean, covariance, reference) if mean[HEADING_FREE] else WIDEST
    attitude = so3.quat_at(mean, ATTITUDE)
    attitude = so3.turned(attitude, shortest_turn(seen, so3.unrotate(attitude, reference)))
    set_attitude(mean, covariance, attitude, mplus(mscale(variance, across(seen)), heading, outer(seen, seen)))
    put_vec(mean, VERTICAL, reference)


@kernel
def forget_heading(mean: Array, covariance: Array) -> None:
    axis = so3.unrotate(so3.quat_at(mean, ATTITUDE), vec_at(mean, VERTICAL))
    transform_attitude(covariance, across(axis))
    add_covariance(covariance, 0, 0, mscale(WIDEST, outer(axis, axis)))


@kernel
def best_heading(mean: Array, covariance: Array, seen: Vec, reference: Vec, variance: float) -> tuple[Quat, Vec]:
    """Where to linearise: the attitude, and the turn that leads there from the mean.

    If the heading is far vaguer than the sample, that is the heading which the sample shows; so one
    update can mend a heading that is off by half a turn.
    """
    attitude, vertical = so3.quat_at(mean, ATTITUDE), vec_at(mean, VERTICAL)
    axis, lever = so3.unrotate(attitude, vertical), cross(vertical, reference)
    heading, turn = (
        variance_about(mean, covariance, vertical),
        scale(turn_about(axis, seen, so3.unrotate(attitude, reference)), axis),
    )
    sharp = heading * dot(lever, lever) > max(10.0 * variance, 1e-4)
    if heading > (VAGUE_HEADING if sharp else UNKNOWN_HEADING) and dot(lever, lever) > 1e-6:
        forget_heading(mean, covariance)
        so3.put_quat(mean, ATTITUDE, so3.turned(attitude, turn))
        return so3.quat_at(mean, ATTITUDE), ZERO
    return (so3.turned(attitude, turn), turn) if sharp else (attitude, ZERO)


@kernel
def linearise(attitude: Quat, seen: Vec, reference: Vec, work: Array) -> tuple[Vec, Mat]:
    """The turn that would align the sample, along two axes across the reference; and those axes, which are H."""
    rows = mul(plane(reference), so3.matrix(attitude))
    put_block(work, JACOBIAN, 0, rows)
    return apply(rows, shortest_turn(seen, so3.unrotate(attitude, reference))), rows


@kernel
def update_direction(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    (vector, noise), reference, now = in_body(sensor, event), vec_at(sensor, at.REFERENCE), memory[at.ELAPSED]
    seen, noise = unit(vector), mscale(1.0 / dot(vector, vector), noise)
    variance = trace(noise) / 3.0
    if mean[LOST]:
        set_tilt(mean, covariance, seen, reference, variance)
        return at.USED
    follow_weakest_axis(mean, covariance, reference)
    attitude, turn = best_heading(mean, covariance, seen, reference, variance)
    residual, rows = linearise(attitude, seen, reference, work)
    innovation, noise = plus(residual, 1.0, apply(rows, turn)), sandwich(mul(rows, hat(seen)), noise)
    s, whiten = prepare(covariance, work, mplus(noise, 1.0, THIRD_ROW_UNUSED))
    if not passes(sensor, own, event, now, innovation, s, whiten, 2):
        step = sub(innovation, vec_at(own, at.LAST_INNOVATION))
        if not persists(own, now, innovation, step, noise, BELIEVE_AFTER) or attitude_is_live(memory):
            return at.OUTLIER
        start_over(model, mean, covariance, memory, seen, reference, variance)
        believe(own, now)
        return at.USED
    correct(mean, covariance, work, apply(whiten, innovation), True)
    return at.USED


@kernel
def start_over(
    model: Array, mean: Array, covariance: Array, memory: Array, seen: Vec, reference: Vec, variance: float
) -> None:
    """Believe a direction against the estimate."""
    set_tilt(mean, covariance, seen, reference, variance)
    if not gyro_is_live(memory):
        widen_rate(model, covariance, UNKNOWN_RATE)

"""A known direction, such as the sun's: the sensor reads Rᵀ r. Gravity and the magnetometer build on this."""

import math

from .. import so3
from ..body import INERTIA
from ..jit import inlined, kernel
from ..small import (
    EYE,
    ZERO,
    Array,
    Mat,
    Vec,
    add,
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
from ..state import ATTITUDE, HEADING_FREE, LOST, MOMENTUM, VERTICAL, WIDEST, across, transform_attitude
from ..stepping import extra_mean
from . import layout as at
from .acquire import UNKNOWN_RATE, attitude_is_live, forget, gyro_is_live, overrule, set_attitude, widen_rate
from .gate import believe, moves_steadily, passes, persists
from .update import JACOBIAN, correct, prepare

BELIEVE_AFTER = 1.5  # s
VAGUE_HEADING = 0.5  # rad²: past it a Gaussian says nothing of the heading that a sample should have to pass
UNKNOWN_HEADING = 0.9 * WIDEST
THIRD_ROW_UNUSED: Mat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)

_LAST = at.OWN  # 3: the last sample, in body axes
_LAST_STEP = at.OWN + 3  # 3: the body's turn to it from the one before
_LOST_GAP = at.OWN + 6  # s before the last sample, if that found the estimate lost; else 0
FREE = at.OWN + 7  # the first number that a sensor built on this one may use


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
def set_tilt(mean: Array, covariance: Array, seen: Vec, reference: Vec, variance: float, heading: float) -> None:
    """Turn the shortest way so that `seen` points along `reference`. `heading` is the variance left about it."""
    if mean[HEADING_FREE]:
        heading = variance_about(mean, covariance, reference)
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
def _start_slowly(model: Array, mean: Array, covariance: Array, step: Vec, gap: float) -> None:
    """Lost between every two samples, the rate would never be learnt. Take it to be slow enough to follow."""
    own = apply(mat_at(model, INERTIA), scale(1.0 / gap, step))
    put_vec(mean, MOMENTUM, add(own, extra_mean(mean, int(model[at.WHEELS]))))
    forget(covariance, 3, 3)
    widen_rate(model, covariance, 0.4 / gap)


@kernel
def observe(
    model: Array,
    mean: Array,
    covariance: Array,
    memory: Array,
    sensor: Array,
    own: Array,
    event: Array,
    work: Array,
    doubt: float,
    wait: float,
) -> int:
    """`doubt` is a variance of the direction, in rad², on top of the sensor's noise. For `wait`, see `persists`."""
    (vector, noise), reference, now = in_body(sensor, event), vec_at(sensor, at.REFERENCE), memory[at.ELAPSED]
    seen, noise = unit(vector), mplus(mscale(1.0 / dot(vector, vector), noise), doubt, EYE)
    variance, gap, lost_gap = trace(noise) / 3.0, now - own[at.LAST_TIME], own[_LOST_GAP]
    last = vec_at(own, _LAST)
    step = shortest_turn(seen, last) if norm(last) else ZERO
    steady = moves_steadily(own, _LAST_STEP, step, noise, 0.6)
    put_vec(own, _LAST, seen)
    own[_LOST_GAP] = gap if mean[LOST] and norm(last) else 0.0
    if mean[LOST]:
        set_tilt(mean, covariance, seen, reference, variance, WIDEST)
        if norm(last) and not gyro_is_live(memory):
            if 0.5 * gap < lost_gap < 2.0 * gap:
                _start_slowly(model, mean, covariance, step, gap)
            else:  # the momentum has been extrapolated as long as the attitude
                widen_rate(model, covariance, 0.5 * UNKNOWN_RATE)
        return at.USED
    follow_weakest_axis(mean, covariance, reference)
    attitude, turn = best_heading(mean, covariance, seen, reference, variance)
    residual, rows = linearise(attitude, seen, reference, work)
    innovation, noise = plus(residual, 1.0, apply(rows, turn)), sandwich(mul(rows, hat(seen)), noise)
    s, whiten = prepare(covariance, work, mplus(noise, 1.0, THIRD_ROW_UNUSED))
    if not passes(sensor, own, event, now, innovation, s, whiten, 2, False):
        change = sub(innovation, vec_at(own, at.LAST_INNOVATION))
        if not persists(own, now, innovation, change, noise, wait, steady) or attitude_is_live(memory):
            return at.OUTLIER
        set_tilt(mean, covariance, seen, reference, variance, WIDEST)
        drift = norm(sub(innovation, vec_at(own, at.FIRST_INNOVATION))) / (now - own[at.STREAK_START])
        overrule(model, covariance, memory, drift)
        believe(own, now)
        return at.USED
    correct(mean, covariance, work, apply(whiten, innovation), True)
    return at.USED

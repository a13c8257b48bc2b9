"""A magnetometer as a compass: it corrects the heading alone, and only while the field looks as it did."""

import math

from .. import so3
from ..body import INERTIA, MOBILITY
from ..jit import kernel
from ..small import (
    Array,
    Vec,
    apply,
    block,
    cross,
    diagonal,
    dot,
    mat_at,
    mul,
    norm,
    outer,
    plus,
    put_vec,
    sub,
    trace,
    vec_at,
)
from ..state import ATTITUDE, LOST, MOMENTUM, VERTICAL
from . import layout as at
from .acquire import attitude_is_live
from .direction import UNKNOWN_HEADING, best_heading, forget_heading, in_body, turn_about, unit, variance_about
from .gate import believe, flag, passes, persists
from .update import GAIN, JACOBIAN, correct, prepare, restrict

UP = (0.0, 0.0, 1.0)
_SMOOTHING = 0.05  # s
_TOLERANCE = 0.1  # share of the field by which it may differ from the learnt one
_LEARNING = 20.0  # s, time constant of the learnt field
_FIRST_SAMPLES = 10.0  # that are taken on trust
_SETTLE = 0.5  # s for which the field must look right again
_BELIEVE_AFTER = 30.0  # s of a steady other field or heading, in motion
_STILL_SHARE = 0.2  # time at rest counts this much: a still sensor cannot tell a magnet from the Earth

# A field is its horizontal length, its upward part, and a zero.
_SMOOTH = at.OWN  # 3
_LEARNT = at.OWN + 3  # 3
_OTHER = at.OWN + 6  # 3
_OTHER_FOR = at.OWN + 9  # s
_SCATTER = at.OWN + 10  # variance of the samples about the smooth field
_DISTURBED_UNTIL = at.OWN + 11
_LEARNT_FROM = at.OWN + 12  # samples


@kernel
def _is_disturbed(own: Array, now: float, field: Vec, tilt_variance: float, turning: bool) -> bool:
    dt = min(now - own[at.LAST_TIME], 1.0)
    if not own[_LEARNT_FROM]:
        put_vec(own, _SMOOTH, field)
        put_vec(own, _LEARNT, field)
    share, count = min(1.0, dt / _SMOOTHING), own[_LEARNT_FROM] + 1.0
    learnt, residual = vec_at(own, _LEARNT), sub(field, vec_at(own, _SMOOTH))
    smooth = plus(vec_at(own, _SMOOTH), max(share, 1.0 / count), residual)
    put_vec(own, _SMOOTH, smooth)
    allowed = (_TOLERANCE + 3.0 * math.sqrt(tilt_variance)) * norm(learnt) + 3.0 * math.sqrt(share * own[_SCATTER])
    if count > _FIRST_SAMPLES and norm(sub(smooth, learnt)) > allowed:
        own[_DISTURBED_UNTIL] = now + _SETTLE
    if now >= own[_DISTURBED_UNTIL]:
        put_vec(own, _LEARNT, plus(learnt, max(dt / _LEARNING, 1.0 / count), sub(field, learnt)))
        own[_SCATTER] += max(dt / _LEARNING, 1.0 / count) * (dot(residual, residual) - own[_SCATTER])
        own[_LEARNT_FROM], own[_OTHER_FOR] = count, 0.0
        return False
    if norm(sub(smooth, vec_at(own, _OTHER))) > allowed:
        put_vec(own, _OTHER, smooth)
        own[_OTHER_FOR] = 0.0
    own[_OTHER_FOR] += dt if turning else _STILL_SHARE * dt
    return True


@kernel
def linearise(attitude_xyzw: so3.Quat, vector: Vec, north: Vec, slope: float) -> tuple[float, Vec]:
    """The turn about up that would point the sample north, and H. `slope` is the field's, upward over level."""
    row = so3.unrotate(attitude_xyzw, plus(UP, -slope, north))
    return turn_about(UP, so3.rotate(attitude_xyzw, vector), north), row


@kernel
def _keep_tilt(model: Array, mean: Array, work: Array) -> None:
    """Let the gain turn the body about the vertical, and change its rate and the biases about that alone."""
    axis = so3.unrotate(so3.quat_at(mean, ATTITUDE), vec_at(mean, VERTICAL))
    about = outer(axis, axis)
    restrict(work, 0, about)
    restrict(work, 3, mul(mat_at(model, INERTIA), mul(about, mat_at(model, MOBILITY))))
    if model[at.DISTURBANCE]:
        restrict(work, int(model[at.DISTURBANCE]), mul(mat_at(model, INERTIA), mul(about, mat_at(model, MOBILITY))))
    for index in range(int(model[at.SENSORS])):
        sensor = at.sensor_row(model, index)
        first = int(sensor[at.INDEX])
        if sensor[at.KIND] == at.GYRO and first:
            restrict(work, first, about)
        elif sensor[at.KIND] == at.GRAVITY:
            work[GAIN, first] = work[GAIN, first + 1] = 0.0


@kernel
def update_magnetometer(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    (vector, noise), reference, now = in_body(sensor, event), vec_at(sensor, at.REFERENCE), memory[at.ELAPSED]
    world = so3.rotate(so3.quat_at(mean, ATTITUDE), vector)
    field = (math.hypot(world[0], world[1]), world[2], 0.0)
    if mean[LOST] or field[0] < 1e-3 * norm(field):
        return at.NO_INFORMATION
    tilt_variance = max(0.0, trace(block(covariance, 0, 0)) - variance_about(mean, covariance, UP))
    turning = norm(apply(mat_at(model, MOBILITY), vec_at(mean, MOMENTUM))) > 0.3
    if variance_about(mean, covariance, vec_at(mean, VERTICAL)) > UNKNOWN_HEADING:
        own[_LEARNT_FROM] = own[_DISTURBED_UNTIL] = 0.0  # any field beats none, and the tilt may be new too
    if _is_disturbed(own, now, field, tilt_variance, turning):
        if own[_OTHER_FOR] < _BELIEVE_AFTER or attitude_is_live(memory):
            flag(own, now, 0.0)
            return at.DISTURBED
        own[_LEARNT_FROM] = own[_DISTURBED_UNTIL] = 0.0
        put_vec(own, _LEARNT, field)
        forget_heading(mean, covariance)
        believe(own, now)

    north, (level, upward, _) = unit((reference[0], reference[1], 0.0)), vec_at(own, _LEARNT)
    attitude, turn = best_heading(mean, covariance, vector, reference, trace(noise) / (3.0 * level**2))
    residual, row = linearise(attitude, vector, north, upward / level)
    east = so3.unrotate(attitude, cross(north, UP))
    variance, innovation = dot(east, apply(noise, east)) / level**2, (residual + dot(row, turn), 0.0, 0.0)
    put_vec(work[JACOBIAN], 0, row)
    s, whiten = prepare(covariance, work, diagonal((variance, 1.0, 1.0)))
    if not passes(sensor, own, event, now, innovation, s, whiten, 1):
        step = sub(innovation, vec_at(own, at.LAST_INNOVATION))
        believed = persists(own, now, innovation, step, diagonal((variance, 0.0, 0.0)), _BELIEVE_AFTER)
        if believed and not attitude_is_live(memory):
            forget_heading(mean, covariance)
            believe(own, now)
        return at.OUTLIER
    _keep_tilt(model, mean, work)
    correct(mean, covariance, work, apply(whiten, innovation), True)
    return at.USED

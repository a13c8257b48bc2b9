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
    scale,
    sub,
    trace,
    vec_at,
)
from ..state import ATTITUDE, LOST, MOMENTUM, VERTICAL
from . import layout as at
from .acquire import attitude_is_live, overrule, was_shaken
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
_BELIEVE_SHAKEN_AFTER = 2.0  # s of another heading, when the gyro has just jumped
_STRAYS = 2.0  # samples in a row that may be far off without a disturbance
_STILL_SHARE = 0.2  # time at rest counts this much: a still sensor cannot tell a magnet from the Earth

# A field is its horizontal length, its upward part, and a zero.
_SMOOTH = at.OWN  # 3
_LEARNT = at.OWN + 3  # 3
_OTHER = at.OWN + 6  # 3
_OTHER_FOR = at.OWN + 9  # s
_SCATTER = at.OWN + 10  # variance of the samples about the smooth field
_DISTURBED_UNTIL = at.OWN + 11
_LEARNT_FROM = at.OWN + 12  # samples
_LEARNT_TILT = at.OWN + 13  # rad²: the vaguest tilt while the field was new
_AGREED_FOR = at.OWN + 14  # s since then in which samples were used
_STRAYED = at.OWN + 15  # samples
_SWERVE = at.OWN + 16  # rad: the smooth innovation


@kernel
def _learn_anew(own: Array) -> None:
    own[_LEARNT_FROM] = own[_DISTURBED_UNTIL] = own[_LEARNT_TILT] = own[_AGREED_FOR] = own[_SWERVE] = 0.0


@kernel
def _is_stray(own: Array, field: Vec, tilt_variance: float) -> bool:
    """A wild sample must stay out of the smooth field, or it would pass for a disturbance."""
    allowed = (_TOLERANCE + 3.0 * math.sqrt(tilt_variance)) * norm(vec_at(own, _LEARNT))
    far = norm(sub(field, vec_at(own, _SMOOTH))) > allowed + 4.0 * math.sqrt(own[_SCATTER])
    own[_STRAYED] = own[_STRAYED] + 1.0 if far and own[_LEARNT_FROM] >= _FIRST_SAMPLES else 0.0
    return 0.0 < own[_STRAYED] <= _STRAYS


@kernel
def _swerves(own: Array, dt: float, innovation: float, predicted_variance: float) -> bool:
    """Has the field turned as far as counts for a disturbance? A generous `noise` hides that from the gate."""
    share, learnt = min(1.0, dt / _SMOOTHING), vec_at(own, _LEARNT)
    allowed = (_TOLERANCE**2 * dot(learnt, learnt) + 9.0 * share * own[_SCATTER]) / learnt[0] ** 2
    allowed = math.sqrt(allowed + 9.0 * max(predicted_variance, 0.0)) * (0.6 if own[at.STREAK] > 1.0 else 1.0)
    own[_SWERVE] += share * (min(max(innovation, -2.0 * allowed), 2.0 * allowed) - own[_SWERVE])
    return own[_LEARNT_FROM] > _FIRST_SAMPLES and abs(own[_SWERVE]) > allowed


@kernel
def _northward(mean: Array, vector: Vec, reference: Vec) -> Vec:
    """The sample in the world, turned about the vertical until it points north; of length 1 along the level.

    Where the vertical is not up, as with a sun sensor, two turns may do that. This one is nearer the reference.
    """
    world, axis = so3.rotate(so3.quat_at(mean, ATTITUDE), vector), vec_at(mean, VERTICAL)
    east, along = unit(cross(reference, UP)), scale(dot(world, axis), axis)
    side, radius = cross(axis, east), norm(sub(world, along))
    if norm(side) < 1e-6:
        return reference
    side, sine = unit(side), norm(side)
    eastward = min(max(-dot(along, east) / sine, -radius), radius)
    rest = math.copysign(math.sqrt(radius * radius - eastward * eastward), dot(side, reference))
    turned = plus(plus(along, eastward, cross(side, axis)), rest, side)
    return scale(1.0 / max(math.hypot(turned[0], turned[1]), 1e-3 * norm(turned)), turned)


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
    if mean[LOST]:
        return at.NO_INFORMATION
    target, dt = _northward(mean, vector, reference), min(now - own[at.LAST_TIME], 1.0)
    if variance_about(mean, covariance, vec_at(mean, VERTICAL)) > UNKNOWN_HEADING:
        _learn_anew(own)  # any field beats none, and the tilt may be new too
        best_heading(mean, covariance, vector, target, 0.0)
    world = so3.rotate(so3.quat_at(mean, ATTITUDE), vector)
    field = (math.hypot(world[0], world[1]), world[2], 0.0)
    if field[0] < 1e-3 * norm(field):
        return at.NO_INFORMATION
    tilt_variance = max(0.0, trace(block(covariance, 0, 0)) - variance_about(mean, covariance, UP))
    if own[_LEARNT_TILT] > max(1e-3, 4.0 * tilt_variance):  # the dip was learnt by a tilt that has sharpened since
        _learn_anew(own)
    if own[_AGREED_FOR] < 1.0:
        own[_LEARNT_TILT] = max(own[_LEARNT_TILT], tilt_variance)
    if _is_stray(own, field, tilt_variance):
        return at.OUTLIER
    patience = min(_BELIEVE_AFTER, 1.0 + 10.0 * own[_AGREED_FOR])  # the first samples may have been the wrong ones
    turning = norm(apply(mat_at(model, MOBILITY), vec_at(mean, MOMENTUM))) > 0.3
    if _is_disturbed(own, now, field, tilt_variance, turning):
        if own[_OTHER_FOR] < patience or attitude_is_live(memory):
            flag(own, now, 0.0)
            return at.DISTURBED
        _learn_anew(own)
        put_vec(own, _LEARNT, field)
        forget_heading(mean, covariance)
        believe(own, now)

    north, (level, upward, _) = unit((reference[0], reference[1], 0.0)), vec_at(own, _LEARNT)
    attitude, turn = best_heading(mean, covariance, vector, target, trace(noise) / (3.0 * level**2))
    residual, row = linearise(attitude, vector, north, upward / level)
    east = so3.unrotate(attitude, cross(north, UP))
    variance, innovation = dot(east, apply(noise, east)) / level**2, (residual + dot(row, turn), 0.0, 0.0)
    put_vec(work[JACOBIAN], 0, row)
    s, whiten = prepare(covariance, work, diagonal((variance, 1.0, 1.0)))
    if not passes(sensor, own, event, now, innovation, s, whiten, 1, _swerves(own, dt, innovation[0], s[0] - variance)):
        step = sub(innovation, vec_at(own, at.LAST_INNOVATION))
        if was_shaken(memory):  # the sooner after the jump it began, the likelier the gyro is to blame
            patience = min(
                patience, _BELIEVE_SHAKEN_AFTER + max(0.0, 2.0 * (own[at.STREAK_START] - memory[at.JUMP_TIME]))
            )
        believed = persists(own, now, innovation, step, diagonal((variance, 0.0, 0.0)), patience, False)
        if believed and not attitude_is_live(memory):
            forget_heading(mean, covariance)
            overrule(model, covariance, memory, 0.0)
            believe(own, now)
        return at.OUTLIER
    own[_AGREED_FOR] += dt
    _keep_tilt(model, mean, work)
    correct(mean, covariance, work, apply(whiten, innovation), True)
    return at.USED

"""When to trust a compass: it corrects the heading alone, and only while the field looks as it did."""

import math

from ...core.algebra import EYE, Vec, across, block, cross, diagonal, norm, outer, trace, unit
from ...core.declaration import GAIN, LEVEL, RATE_BIAS, TORQUE
from ...core.directions import UP, forget_heading
from ...core.gaussian import ATTITUDE, MOMENTUM, Gaussian, forget, variance_about
from ...core.jit import inlined
from ...core.record import Memory
from ...models.dynamics import rate_of
from ...models.sensors.magnetometer import Compass, field_of, measure_field, measure_in
from ..gate import note_recovery, passes, persists
from ..health import flag
from ..records import DISTURBED, NO_INFORMATION, OUTLIER, USED, BlockRow, Filter, Sensor
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped
from ..update import correct, hold, innovate, restrict, sample_at, take_sample
from .direction import UNKNOWN_HEADING, best_heading, from_the_mean

_SMOOTHING = 0.05  # s
_TOLERANCE = 0.1  # share of the field by which it may differ from the learnt one
_LEARNING = 20.0  # s, time constant of the learnt field
_FIRST_SAMPLES = 10  # that are taken on trust
_SETTLE = 0.5  # s for which the field must look right again
_ACCEPT_AFTER = 30.0  # s of a steady other field or heading, in motion
_ACCEPT_AFTER_JUMP = 2.0  # s of another heading, when the gyro has just jumped
_FIELD_WALK = 0.002  # share of the field per √s, as the robot moves about
_IRON_TIME = 1.0  # s for which an error of the second order in the hard iron stays the same
_STRAYS = 2  # samples in a row that may be far off without a disturbance
_STILL_SHARE = 0.2  # time at rest counts this much: a still sensor cannot tell a magnet from the Earth


class CompassMemory(Memory):
    smooth: Vec  # these three are fields, as `field_of` gives them
    learnt: Vec
    other: Vec
    other_for: float  # s
    scatter: float  # variance of the samples about the smooth field
    disturbed_until: float
    learnt_from: int  # samples
    learnt_tilt: float  # rad²: the vaguest tilt while the field was new
    agreed_for: float  # s since then in which samples were used
    strayed: int  # samples
    swerve: float  # rad: the smooth innovation


@inlined
def _learn_anew(own: CompassMemory) -> None:
    own.learnt_from = 0
    own.disturbed_until = own.learnt_tilt = own.agreed_for = own.swerve = 0.0


@inlined
def _is_stray(own: CompassMemory, field: Vec, tilt_variance: float) -> bool:
    """A wild sample must stay out of the smooth field, or it would pass for a disturbance."""
    allowed = (_TOLERANCE + 3.0 * math.sqrt(tilt_variance)) * norm(own.learnt)
    far = norm(field - own.smooth) > allowed + 4.0 * math.sqrt(own.scatter)
    own.strayed = own.strayed + 1 if far and own.learnt_from >= _FIRST_SAMPLES else 0
    return 0 < own.strayed <= _STRAYS


@inlined
def _swerves(own: CompassMemory, streak: int, dt: float, innovation: float, predicted_variance: float) -> bool:
    """Has the field turned as far as counts for a disturbance? A generous `noise` hides that from the gate."""
    share = min(1.0, dt / _SMOOTHING)
    allowed = (_TOLERANCE**2 * (own.learnt @ own.learnt) + 9.0 * share * own.scatter) / own.learnt.x**2
    allowed = math.sqrt(allowed + 9.0 * max(predicted_variance, 0.0)) * (0.6 if streak > 1 else 1.0)
    own.swerve += share * (min(max(innovation, -2.0 * allowed), 2.0 * allowed) - own.swerve)
    return own.learnt_from > _FIRST_SAMPLES and abs(own.swerve) > allowed


@inlined
def _northward(belief: Gaussian, vector: Vec, reference: Vec) -> Vec:
    """The sample in the world, turned about the vertical until it points north; of length 1 along the level.

    Where the vertical is not up, as with a sun sensor, two turns may do that. This one is nearer the reference.
    """
    world, axis = belief.attitude_xyzw @ vector, belief.vertical
    east, along = unit(cross(reference, UP)), (world @ axis) * axis
    side, radius = cross(axis, east), norm(world - along)
    if norm(side) < 1e-6:
        return reference
    side, sine = unit(side), norm(side)
    eastward = min(max(-(along @ east) / sine, -radius), radius)
    rest = math.copysign(math.sqrt(radius * radius - eastward * eastward), side @ reference)
    turned = along + eastward * cross(side, axis) + rest * side
    return turned / max(math.hypot(turned.x, turned.y), 1e-3 * norm(turned))


@inlined
def _is_disturbed(own: CompassMemory, now: float, dt: float, field: Vec, tilt_variance: float, turning: bool) -> bool:
    if not own.learnt_from:
        own.smooth = own.learnt = field
    share, count, residual = min(1.0, dt / _SMOOTHING), own.learnt_from + 1, field - own.smooth
    own.smooth += max(share, 1.0 / count) * residual
    allowed = (_TOLERANCE + 3.0 * math.sqrt(tilt_variance)) * norm(own.learnt) + 3.0 * math.sqrt(share * own.scatter)
    if count > _FIRST_SAMPLES and norm(own.smooth - own.learnt) > allowed:
        own.disturbed_until = now + _SETTLE
    if now >= own.disturbed_until:
        own.learnt += max(dt / _LEARNING, 1.0 / count) * (field - own.learnt)
        own.scatter += max(dt / _LEARNING, 1.0 / count) * (residual @ residual - own.scatter)
        own.learnt_from, own.other_for = count, 0.0
        return False
    if norm(own.smooth - own.other) > allowed:
        own.other, own.other_for = own.smooth, 0.0
    own.other_for += dt if turning else _STILL_SHARE * dt
    return True


@inlined
def _keep_tilt(f: Filter) -> None:
    """Let the gain turn the body about the vertical, and change its rate and the biases about that alone."""
    axis = f.belief.attitude_xyzw.T @ f.belief.vertical
    about = outer(axis, axis)
    as_torque = f.dynamics.inertia @ about @ f.dynamics.inverse_inertia
    restrict(f, ATTITUDE, about)
    restrict(f, MOMENTUM, as_torque)
    for b in range(f.block_count):
        states = BlockRow(f.blocks, b)
        if states.role in (LEVEL, GAIN):
            hold(f, states.first, states.size)
        elif states.role in (TORQUE, RATE_BIAS):
            restrict(f, states.first, as_torque if states.role == TORQUE else about)


@inlined
def _learn_iron(f: Filter, sensor: Sensor, dt: float, anew: bool) -> Vec:
    """Correct by the field's length and dip, and take the sample again without the new iron. Gives the field."""
    own, belief = Compass(sensor.model), f.belief
    at, p, seen = own.field, belief.covariance, field_of(sample_at(f, belief.attitude_xyzw))
    if anew:
        forget(belief, at, 2)
        belief.states[at], belief.states[at + 1] = seen.x, seen.y
    for i in range(at, at + 2):
        p[i, i] += (seen @ seen) * (1.0 if anew else _FIELD_WALK**2 * dt)
    level = across(belief.attitude_xyzw.T @ UP)
    second_order = 0.5 * trace(level @ block(p, sensor.bias, sensor.bias)) / seen.x
    extra = second_order**2 * _IRON_TIME / max(dt, 1e-3) * EYE
    f.sample.noise += extra
    innovation = innovate(f, measure_field(own, f.sample))
    whitened = innovation.whitener @ innovation.value
    if whitened @ whitened > sensor.gate[1]:  # the field has changed, and not the iron
        for i in range(2):
            p[at + i, at + i] += innovation.value[i] ** 2
    else:
        _keep_tilt(f)
        correct(f, innovation, True)
        take_sample(f, sensor)
        f.sample.noise += extra
    return Vec(max(belief.states[at], 1e-3 * norm(seen)), belief.states[at + 1], 0.0)


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health = Compass(sensor.model), CompassMemory(sensor.memory), sensor.health
    belief, vector, now = f.belief, f.sample.value, f.clock.now
    if belief.lost:
        return NO_INFORMATION
    target, dt = _northward(belief, vector, own.reference), min(now - health.last_time, 1.0)
    if variance_about(belief, belief.vertical) > UNKNOWN_HEADING:
        _learn_anew(memory)  # any field beats none, and the tilt may be new too
        best_heading(belief, vector, target, 0.0)
    field = field_of(sample_at(f, belief.attitude_xyzw))
    if field.x < 1e-3 * norm(field):
        return NO_INFORMATION
    tilt_variance = max(0.0, trace(block(belief.covariance, ATTITUDE, ATTITUDE)) - variance_about(belief, UP))
    if sensor.bias < len(belief.covariance):  # the field's length and dip are as unsure as the hard iron
        tilt_variance += trace(block(belief.covariance, sensor.bias, sensor.bias)) / (field @ field)
    if memory.learnt_tilt > max(1e-3, 4.0 * tilt_variance):  # the dip was learnt by a tilt that has sharpened since
        _learn_anew(memory)
    if memory.agreed_for < 1.0:
        memory.learnt_tilt = max(memory.learnt_tilt, tilt_variance)
    if _is_stray(memory, field, tilt_variance):
        return OUTLIER
    patience = min(_ACCEPT_AFTER, 1.0 + 10.0 * memory.agreed_for)  # the first samples may have been the wrong ones
    turning = norm(rate_of(f.dynamics, belief.momentum)) > 0.3
    if _is_disturbed(memory, now, dt, field, tilt_variance, turning):
        if memory.other_for < patience or attitude_is_live(f):
            flag(health, now, 0.0)
            return DISTURBED
        _learn_anew(memory)
        memory.learnt = field
        forget_heading(belief)
        note_recovery(health, now)
    if own.learns_iron:
        memory.learnt = _learn_iron(f, sensor, dt, memory.learnt_from <= 1)
        vector = f.sample.value

    attitude, turn = best_heading(belief, vector, target, trace(f.sample.noise) / (3.0 * memory.learnt.x**2))
    measured = from_the_mean(measure_in(own, sample_at(f, attitude), memory.learnt), turn)
    innovation, variance = innovate(f, measured), measured.noise.xx
    suspect = _swerves(memory, health.streak, dt, innovation.value.x, innovation.covariance.xx - variance)
    if not passes(f, sensor, innovation, suspect):
        if rate_has_jumped(f):  # the sooner after the jump it began, the likelier the gyro is to blame
            patience = min(patience, _ACCEPT_AFTER_JUMP + max(0.0, 2.0 * (health.streak_start - f.trust.jump_time)))
        step, noise = innovation.value - health.last_innovation, diagonal(Vec(variance, 0.0, 0.0))
        if persists(health, now, innovation.value, step, noise, patience, False) and not attitude_is_live(f):
            forget_heading(belief)
            note_reinitialisation(f, 0.0)
            note_recovery(health, now)
        return OUTLIER
    memory.agreed_for += dt
    of_tilt = across(attitude.T @ belief.vertical) @ (measured.by_attitude.T @ Vec(1.0, 0.0, 0.0))
    f.lasting = of_tilt @ (block(belief.covariance, ATTITUDE, ATTITUDE) @ of_tilt) / innovation.covariance.xx
    _keep_tilt(f)
    correct(f, innovation, True)
    return USED

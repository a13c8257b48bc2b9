"""The update by any sensor of the velocity. A reading that jumps moves the velocity, and not the tilt."""

import math

from ....core import so3
from ....core.algebra import (
    EYE,
    ONES,
    ZERO,
    Mat,
    Vec,
    across,
    block,
    column,
    cross,
    diagonal,
    diagonal_of,
    hat,
    norm,
    outer,
    put_block,
    put_column,
    vec_at,
)
from ....core.gaussian import ATTITUDE, add_covariance, add_turn_covariance, variance_about
from ....core.jit import inlined, kernel
from ....core.record import Memory, call
from ....models.sensors.kind import Measurement
from ....models.translation import G, acceleration_of, body_covariance
from ...fusion.hypotheses import Evidence
from ...fusion.update import Innovation, correct, innovate, restrict_heading, sample_at
from ...records import FIRST_SENSOR, NO_INFORMATION, OUTLIER, USED, Filter, Sensor
from ..gate import note_recovery, passes, persists, streak_drift
from ..health import flag, returns_from_silence
from ..recovery import note_reinitialisation, unlearn_drift
from ..suspicion import CHANCE, suspect
from . import heading
from .direction import UNKNOWN_HEADING

# s after which a jump is accepted. In world axes an offset is harmless; in body axes each turn makes it a tilt.
_ACCEPT_IN_WORLD, _ACCEPT_IN_BODY = 1.0, 5.0
_VAGUE_HEADING = 0.4**2  # rad²: past it, a velocity in world axes is far from linear in the heading
_PATIENCE = 10.0  # s of trouble, after which the estimate is the likelier cause
_USUAL_BIAS = 0.04  # rad/s, up to which a gyro's needs no explaining
_UNDER_WAY = 0.5  # m/s, which no sensor reads at rest
_UNKNOWN, _UNKNOWN_VARIANCE = 30.0, 1.0  # times its noise, and (m/s)² more: such a prediction says nothing
_BY_JERK = 0.02  # s²: the second order of a receiver's filter, which makes an error of a turn's jerk
_LONGEST_HOLD = 0.3  # s for which an acceleration is held
_MEMORY, _MARGIN = 0.7, 2.0  # s; and times the expected square, from which a miss is learnt as noise
_LASTING = 0.7  # s for which such a miss is taken to last
# A miss is reported past the sum of these, in (m/s)²: a real sensor's own errors grow with the motion.
_REPORTED, _REPORTED_FRACTION = 0.1, 0.03  # the second is of the square of the velocity's swings
_RELAPSE_TIME, _RELAPSES = 5.0, 3  # so many jumps, each within so many s of the last, are not the sensor's


class VelocityMemory(Memory):
    search: Evidence  # see `heading`
    misfit: Vec  # (m/s)² that the misses lately had beyond the expected. Below zero, chance adds no noise
    swings: float  # the mean square of `Translation.speed`
    reopened_time: float  # see `_reopen`
    jump_time: float
    relapses: int


@inlined
def _positive(vector: Vec) -> Vec:
    return Vec(max(vector.x, 0.0), max(vector.y, 0.0), max(vector.z, 0.0))


@kernel
def _measure(f: Filter, sensor: Sensor, by_search: Mat) -> Measurement:
    """The accelerometer's samples since the velocity's time are still in its sums."""
    belief, translation, sample = f.belief, f.translation, sample_at(f, f.belief.attitude_xyzw)
    driver = Sensor(f.sensors, translation.driver)
    sums, force = driver.average, translation.acceleration + G * translation.up
    span = f.clock.now - translation.time - 0.5 * driver.health.period  # a sample stands for the time about it
    if sums.count and not sums.is_taken:
        force = sums.total / sums.count
    acceleration = acceleration_of(translation, belief.states, force)
    span -= belief.states[sensor.delay]
    sample.velocity = vec_at(belief.states, translation.velocity) + span * acceleration
    sample.velocity_covariance = body_covariance(translation, belief)
    miss, noise, by_attitude, by_rate, dof = call(sensor.measure, sensor.model, sample)
    by_velocity, turn = block(sample.jacobian, 0, translation.velocity), so3.matrix(belief.attitude_xyzw)
    by_turn = -span * (by_velocity @ hat(force) @ turn)  # of the body, or of the accelerometer within it
    put_block(sample.jacobian, 0, ATTITUDE, block(sample.jacobian, 0, ATTITUDE) + by_turn)
    put_block(sample.jacobian, 0, driver.mount_rpy, by_turn)
    put_column(sample.jacobian, driver.delay, -(by_turn @ sample.rate))
    put_block(sample.jacobian, 0, driver.bias, -span * (by_velocity @ turn))
    put_column(sample.jacobian, translation.weight, -span * (by_velocity @ translation.up))
    put_column(sample.jacobian, sensor.delay, column(sample.jacobian, sensor.delay) - by_velocity @ acceleration)
    if sensor.heading_search < len(belief.covariance):
        put_block(sample.jacobian, 0, sensor.heading_search, -(by_velocity @ by_search))
    smoothing = sample.in_world * _BY_JERK * norm(cross(belief.attitude_xyzw @ sample.rate, acceleration))
    noise += (smoothing**2 > min(diagonal_of(noise))) * smoothing**2 * EYE  # the given noise covers a gentle turn
    noise += _LASTING / max(sensor.health.period, 1e-3) * diagonal(_positive(VelocityMemory(sensor.memory).misfit))
    return Measurement(miss, noise, by_attitude, by_rate, dof)


@inlined
def _admit_jump(f: Filter, miss: Vec) -> None:
    """As a step of the velocity, which the prior on motion does not feel."""
    translation = f.translation
    step = 100.0 * (miss @ miss) * EYE
    add_covariance(f.belief, translation.velocity, translation.velocity, step)
    add_covariance(f.belief, translation.velocity, translation.world_steady, step)
    add_covariance(f.belief, translation.world_steady, translation.world_steady, step)


@inlined
def _reopen(f: Filter, memory: VelocityMemory, may_seek: bool) -> None:
    """What was learnt of the heading, of a gyro's bias and of the sensor's noise may rest on a wrong attitude."""
    up = f.belief.attitude_xyzw.T @ f.translation.up
    add_turn_covariance(f.belief, (may_seek and not f.translation.seeks_heading) * 2.0 * _VAGUE_HEADING * outer(up, up))
    unlearn_drift(f, _USUAL_BIAS)
    memory.misfit, memory.reopened_time = ZERO if may_seek else memory.misfit, f.clock.now


@inlined
def _note_jump(f: Filter, sensor: Sensor) -> None:
    """A slip begins and ends. If the reading runs away again and again, it is the attitude that is wrong."""
    memory, belief, now = VelocityMemory(sensor.memory), f.belief, f.clock.now
    is_relapse = sensor.health.streak_start - memory.jump_time < _RELAPSE_TIME and memory.jump_time > 0.0
    memory.relapses, memory.jump_time = memory.relapses + 1 if is_relapse else 0, now
    memory.misfit += (1.0 * is_relapse) * (sensor.health.last_innovation * sensor.health.last_innovation)
    if memory.relapses >= _RELAPSES:
        tilt, up = min(streak_drift(sensor.health, now) / G, 0.5), belief.attitude_xyzw.T @ f.translation.up
        add_covariance(belief, ATTITUDE, ATTITUDE, tilt * tilt * across(up))
        if f.sample.in_world and sensor.heading_search < len(belief.covariance):
            _reopen(f, memory, True)
        else:
            note_reinitialisation(f, 0.0)
    note_recovery(sensor.health, now)


@inlined
def _learn_noise(f: Filter, sensor: Sensor, innovation: Innovation, noise: Mat) -> None:
    memory, dt = VelocityMemory(sensor.memory), max(sensor.health.period, 1e-3)
    learnt, fraction = _LASTING / dt * _positive(memory.misfit), min(0.2, dt / _MEMORY)
    excess = innovation.value * innovation.value - _MARGIN * (diagonal_of(innovation.covariance) - learnt)
    given = diagonal_of(noise) - learnt
    memory.misfit = _positive(memory.misfit + fraction * (excess - memory.misfit) + given) - given
    memory.swings += fraction * (f.translation.speed**2 - memory.swings)
    if _positive(memory.misfit - given) @ ONES > _REPORTED + _REPORTED_FRACTION * memory.swings:
        flag(sensor.health, f.clock.now, 1.0)


@inlined
def _is_sought_by_another(f: Filter) -> bool:
    """Which is still heard."""
    if not f.translation.seeks_heading or f.translation.seeker in (0, f.event.source):
        return False
    return not returns_from_silence(Sensor(f.sensors, f.translation.seeker - FIRST_SENSOR).health, f.clock.now)


def update(f: Filter, sensor: Sensor) -> int:
    memory, health, translation, belief = VelocityMemory(sensor.memory), sensor.health, f.translation, f.belief
    sample, now, by_search = f.sample, f.clock.now, 0.0 * EYE
    if belief.lost or not translation.is_running or now - translation.time > _LONGEST_HOLD:
        return NO_INFORMATION
    may_seek = sample.in_world and sensor.heading_search < len(belief.covariance)
    if health.alarm.until > now > max(health.alarm.since, memory.reopened_time) + _PATIENCE:
        _reopen(f, memory, may_seek)
    if may_seek and health.alarm.until > now and memory.reopened_time > health.alarm.since:  # the next may fail too
        suspect(f, sensor, CHANCE * math.pi**2 * outer(translation.up, translation.up))
    if sample.in_world:
        variance = variance_about(belief, translation.up)
        is_vague = belief.heading_free or variance > (_VAGUE_HEADING if may_seek else UNKNOWN_HEADING)
        if is_vague and (_is_sought_by_another(f) or not may_seek):  # another sensor is to find it
            return NO_INFORMATION
        if is_vague and not (
            memory.search.is_open and translation.seeks_heading and translation.seeker == f.event.source
        ):
            heading.begin(f, memory.search, sensor.heading_search)
            translation.seeker = f.event.source
        if is_vague:
            by_search = heading.turn_sample(sample, translation.up, sensor.heading_search)
    measured = _measure(f, sensor, by_search)
    if not measured.dof:
        return NO_INFORMATION
    innovation, was_rejected = innovate(f, measured), health.streak > 1
    is_unknown = max(diagonal_of(innovation.covariance - _UNKNOWN * measured.noise)) > _UNKNOWN_VARIANCE
    if is_unknown and norm(innovation.whitener @ innovation.value) ** 2 < sensor.gate[measured.dof - 1]:
        health.streak = 0  # it starts the velocity, and so is not tested
    elif not passes(f, sensor, innovation):
        step = innovation.value - health.last_innovation
        wait = _ACCEPT_IN_WORLD if sample.in_world else _ACCEPT_IN_BODY
        if not persists(health, now, innovation.value, step, measured.noise, wait, False):
            return OUTLIER
        _note_jump(f, sensor)
        was_rejected = True
    elif not was_rejected:
        _learn_noise(f, sensor, innovation, measured.noise)
    if was_rejected:  # while it was, the velocity has grown vague by the tilt, which would now take the blame
        _admit_jump(f, innovation.value)
        innovation, health.streak = innovate(f, measured), 0
    belief.work.is_in_world = sample.in_world
    # Only a change of the acceleration shows the heading. Without one, the accelerometer's noise would seem to.
    if sample.in_world and not translation.seeks_heading:
        f.trust.heading_time = now if translation.manoeuvres else f.trust.heading_time
        restrict_heading(f)
    correct(f, innovation, True)
    if sample.in_world and translation.seeks_heading:
        heading.weigh(f, memory.search, sensor.heading_search, min(now - health.last_time, 1e3))
    belief.work.is_in_world, translation.world_time = False, now if sample.in_world else translation.world_time
    if health.alarm.until < now:
        translation.measured_time = now
    if sample.raw @ sample.raw > _UNDER_WAY**2:
        translation.travel_time = now
    return USED

"""An accelerometer's update: it drives the velocity, which the priors on motion then measure."""

import math

from ....core import so3
from ....core.algebra import (
    EYE,
    NIL,
    UPPER_ROWS,
    Array,
    Vec,
    across,
    hat,
    norm,
    outer,
    put_block,
    put_column,
    trace,
    unit,
)
from ....core.directions import UP, plane, set_tilt, tilt_variance
from ....core.gaussian import ATTITUDE, UNIFORM_VARIANCE, add_covariance, covariance_of, variance_about
from ....core.jit import inlined
from ....core.record import call
from ....models.markov import fade
from ....models.motions import free
from ....models.sensors.kind import Measurement
from ....models.translation import G, acceleration_of, forget_travel, integrate, restart
from ...fusion.update import (
    Innovation,
    complete_jacobian,
    correct,
    hold,
    innovate,
    own_sample_at,
    restrict_heading,
    sample_at,
)
from ...prediction.airspeed import take_airspeed
from ...records import FIRST_SENSOR, LONG_AGO, USED, Filter, Sensor
from ..gate import note_recovery, passes
from ..health import flag, forget_errors
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped, rate_is_live
from ..suspicion import suspect
from . import direction, motion, start

# The prior on motion, for each m² of `Motion.reach`.
_SWING = 0.25  # 1/s: the density of the velocity's swings
_PUSH = 0.12**2  # 1/s³: its random walk
_TRAVEL, _TRAVEL_TIME = 1.0, 30.0  # 1/s² and s: the variance of its part that is steady in body axes, and how steady
_LOOSE = 16.0  # times looser beside a measurement of the velocity, which it must not contradict
# m² that are added to the reach.
_AIDED_REACH = 0.005  # a vehicle that cruises smoothly is not at rest
_VERTICAL_REACH = 0.05  # an accelerometer's gain, and so its reading along the vertical, changes as it turns
_TRAVEL_REACH = 1.0  # a body that hardly accelerates may still travel
_VEHICLE_REACH = 3.0  # the least, while no gyro helps to tell: one whose velocity is measured is there to accelerate

_WEIGHT_KNOWN = 0.02  # m/s². A vaguer length of the force at rest would make every tilt pass for a push
_LEVEL_TIME = 10.0  # s, of `Translation.mean_up`
_ERROR_TIME = 1.0  # s in which the error of a vague tilt becomes another
_AIDED_TIME = 2.0  # s after a velocity's sample, for which that watches the tilt
_LAG = 0.05  # m/s² for each rad/s, that a poor gyro's drift may leave of the tilt between two updates
_UNSUSPECTED = 0.03  # m/s² that a doubt of the tilt explains at the most, while nothing speaks against the gyro
_HARDEST_PUSH = 2.5  # m/s² that a vehicle keeps up. Any doubt may explain what lasts beyond that
_SUSPECT_TIME = 60.0  # s for which a reinitialisation does speak against it
_SUSPECT_SCALE = 0.01  # √s: the attitude's walk for each rad/s, while the accelerometer contradicts the gyro
_SWING_TIME = 0.1  # s for which an acceleration of unknown course is taken to last
_LONGEST_GAP = 0.25  # s without a sample, that the velocity is carried across
_LATE_GYRO = 2.0  # s after the start, within which a first sample of the rate makes it start anew
_VAGUE_TILT = 0.1  # rad²
_START_TIME = 5.0  # s for which a tilt may be vaguer than that, after a start in motion
_MOVING_TIME = 10.0  # s after motion last showed, for which it may go on unseen
_STILL = 0.3  # m/s² by which the force on a body at rest may vary
_PROBATION, _SLOW_DRIFT = 4.0, 0.03  # s for which it is reported after a drift of more rad/s was mended
_NOTICED = 0.03  # the least suspicion of a wrong tilt that counts


class GravityMemory(motion.Motion):
    start: start.Start
    restarts_until: float  # s: the tilt was set while nothing told acceleration from turning
    moving_until: float


@inlined
def _start_anew(f: Filter, sensor: Sensor, acceleration: Vec) -> None:
    """What seemed to be acceleration was a wrong tilt. What caused that has turned the heading about as far."""
    memory, belief, up = GravityMemory(sensor.memory), f.belief, f.translation.up
    is_turned, drift = motion.is_turned(memory), motion.drift(memory, acceleration)
    x, y, z = acceleration if is_turned else memory.smoother
    seen = unit(belief.attitude_xyzw.T @ (plane(up).T @ Vec(x, y, 0.0) + (G + z) * up))
    missed = norm(memory.smooth) / G
    set_tilt(belief, seen, up, 0.1 * min(missed**2, _VAGUE_TILT), UNIFORM_VARIANCE)
    add_covariance(belief, ATTITUDE, ATTITUDE, belief.heading_free * missed**2 * outer(seen, seen))
    note_reinitialisation(f, drift)
    note_recovery(sensor.health, f.clock.now)
    flag(sensor.health, f.clock.now, _PROBATION * (drift > _SLOW_DRIFT))
    motion.forget(memory, 0.0 if is_turned else _SWING_TIME * memory.shaking)
    start.cancel(f, memory.start)
    if f.translation.is_aided:  # the velocity has run off too, and the force holds a vehicle's acceleration
        start.begin(f, memory.start)
    else:
        forget_travel(f.translation, belief, memory.reach)


@inlined
def _as_a_direction(f: Filter, sensor: Sensor, variance: float, reach: float) -> int:
    odd = 2.0 * G * max(0.0, abs(norm(f.sample.value) - G) - 0.03 * G - 4.0 * math.sqrt(variance))
    extra = (odd + reach / _SWING_TIME) * max(1.0, _SWING_TIME / f.sample.duration) / G**2
    # While a gyro is out, the dynamics still know better than a push.
    return direction.observe(f, sensor, min(extra, _VAGUE_TILT), 1.5 if f.trust.rate_time == LONG_AGO else 5.0)


@inlined
def _linearise(f: Filter, sensor: Sensor, force: Vec) -> Array:
    """The Jacobian of the acceleration that such a sample gives, which is left in `f.h`."""
    translation, sample = f.translation, sample_at(f, f.belief.attitude_xyzw)
    turn = so3.matrix(sample.attitude_xyzw)
    put_block(sample.jacobian, 0, sample.bias, -(turn @ sample.mean_turn))
    put_column(sample.jacobian, translation.weight, -translation.up)
    if GravityMemory(sensor.memory).start.is_calm:
        put_block(sample.jacobian, 0, translation.first_push, hat(turn @ force) @ hat(translation.up) / G)
    complete_jacobian(f, Measurement(force, sample.noise, -(turn @ hat(force)), NIL, 3))
    return f.h


@inlined
def _follow_motion(f: Filter, sensor: Sensor, acceleration: Vec) -> float:
    """Gives the suspicion of a wrong tilt."""
    memory, translation, sample, now = GravityMemory(sensor.memory), f.translation, f.sample, f.clock.now
    dt, variance, up = sample.duration, trace(sample.noise) / 3.0, translation.up
    noise = min(variance, 2.0 * sample.scatter) if sensor.average.run > 10 else variance  # `noise` may be generous
    if memory.shaking + sample.scatter * dt / max(sensor.health.period, 1e-4) > 3.0 * _STILL**2:
        translation.shaken_time = now
    # What the estimate's own doubt makes of the force, without its swings.
    force = f.belief.attitude_xyzw.T @ (plane(up).T @ memory.smoother + (G + memory.smoother.z) * up)
    spread = covariance_of(f.belief, _linearise(f, sensor, force), len(f.belief.covariance))
    doubt = 0.5 * trace(across(up) @ spread)
    explained = 3.0 * math.sqrt(doubt) + _LAG * norm(sample.rate)
    is_calm = now > memory.moving_until and not memory.start.first_reach
    if not (is_calm or rate_has_jumped(f) or now - f.trust.reinitialised_time < _SUSPECT_TIME):
        explained = min(explained, max(_UNSUSPECTED, 2.0 * (norm(memory.smoother) - _HARDEST_PUSH)))
    motion.follow(memory, dt, acceleration, noise, explained, up @ (spread @ up))
    fraction = dt / _LEVEL_TIME if norm(translation.mean_up) else 1.0
    translation.mean_up += fraction * (f.belief.attitude_xyzw.T @ up - translation.mean_up)
    translation.speed, translation.manoeuvres = norm(memory.speed), motion.manoeuvres(memory, noise * dt)
    of_weight = min(f.belief.covariance[translation.weight, translation.weight], _WEIGHT_KNOWN**2)
    # An accelerometer that is declared exact, and whose length changes as it turns, has a bias.
    is_exact = sensor.bias >= len(f.belief.covariance) and not translation.is_aided
    if is_exact and motion.rises(memory, 0.25 * (doubt + of_weight) + variance * dt):
        flag(sensor.health, now, _MOVING_TIME)
    doubt += variance * dt / motion.LEAK
    return motion.suspect_tilt(memory, dt, acceleration, doubt, of_weight, rate_has_jumped(f))


@inlined
def _measure_swing(f: Filter, sensor: Sensor, is_watched: bool) -> None:
    """The prior that holds for any motion."""
    memory, translation, belief, dt = GravityMemory(sensor.memory), f.translation, f.belief, f.sample.duration
    reach = memory.reach + start.earlier_reach(f, memory.start) + translation.is_aided * _AIDED_REACH
    level = reach * (_LOOSE if is_watched else 1.0)
    vertical = level + memory.vertical_reach + _VERTICAL_REACH
    steady = translation.world_steady if translation.is_aided else translation.velocity
    walk = level * EYE + (vertical - level) * outer(translation.up, translation.up)
    add_covariance(belief, steady, steady, dt * _PUSH * walk)
    if reach:
        least = reach + _TRAVEL_REACH
        fade(belief, translation.body_steady, dt / _TRAVEL_TIME * reach / least, _TRAVEL * least, f.h)
    sample = own_sample_at(f, belief.attitude_xyzw)
    measured = free.measure(translation, sample, _SWING / dt * level, _SWING / dt * vertical)
    innovation = innovate(f, measured)
    tested = Innovation(UPPER_ROWS @ innovation.value, innovation.covariance, UPPER_ROWS @ innovation.whitener, 2)
    if not passes(f, sensor, tested):  # a push, too sudden for the prior to have followed
        add_covariance(belief, steady, steady, 100.0 * dt * dt * (innovation.value @ innovation.value) * EYE)
        innovation = innovate(f, measured)
    if reach:
        restrict_heading(f)
    if math.hypot(memory.mean.x, memory.mean.y) > _STILL and not is_watched:  # it would hide a wrong tilt's cosine
        hold(f, translation.weight, 1)
    correct(f, innovation, True)


@inlined
def _drive(f: Filter, sensor: Sensor, acceleration: Vec, missed: float) -> None:
    """`missed` is the time before the sample that none covers."""
    memory, belief, dt = GravityMemory(sensor.memory), f.belief, f.sample.duration
    translation, up = f.translation, f.translation.up
    turn, unseen = so3.matrix(belief.attitude_xyzw), (missed / (dt + missed)) ** 2 * memory.shaking
    if translation.is_aided:  # the second order of the attitude's error. Its cosine shortens the force
        tilt, is_tied = tilt_variance(belief, up), f.clock.now - translation.world_time < _AIDED_TIME
        belief.covariance[translation.weight, translation.weight] += dt / _ERROR_TIME * (0.5 * G * tilt) ** 2
        heading = is_tied * min(variance_about(belief, up), 1.0) * norm(across(up) @ acceleration)
        unseen += _ERROR_TIME / dt * (0.5 * (tilt * norm(f.sample.value) + heading)) ** 2
    _linearise(f, sensor, f.sample.value)
    integrate(translation, belief, acceleration, turn @ f.sample.noise @ turn.T + unseen * EYE, f.h, dt + missed)


def update(f: Filter, sensor: Sensor) -> int:
    memory, health, translation, belief = GravityMemory(sensor.memory), sensor.health, f.translation, f.belief
    sample, now, up, number = f.sample, f.clock.now, translation.up, f.event.source - FIRST_SENSOR
    dt, variance = sample.duration, trace(sample.noise) / 3.0
    missed = max(0.0, now - translation.time - dt)
    if translation.is_running and translation.driver != number and missed < _LONGEST_GAP:
        sensor.average.is_started = True
        return _as_a_direction(f, sensor, variance, GravityMemory(Sensor(f.sensors, translation.driver).memory).reach)
    if not (rate_is_live(f) or attitude_is_live(f)):  # nothing could tell acceleration from turning
        memory.restarts_until = now + _LATE_GYRO if belief.lost else memory.restarts_until
        memory.reach *= math.exp(-dt / motion.FALL)
        translation.is_running = False
        return _as_a_direction(f, sensor, variance, max(memory.reach, translation.is_aided * _VEHICLE_REACH))

    if translation.is_aided and translation.time == LONG_AGO:  # also where the first attitude is given
        start.allow_for_travel(f, memory.start)
    translation.driver, translation.time, sensor.average.is_started = number, now, True
    is_stale = not translation.is_running and now > memory.start.time + _LONGEST_GAP + 2.0 * health.period
    if is_stale or (attitude_is_live(f) and memory.start.push.is_open):
        start.cancel(f, memory.start)
        memory.start.turn_variance *= not attitude_is_live(f)
    belief.finds_tilt &= now < memory.start.time + _START_TIME
    is_vague = tilt_variance(belief, up) > 2.0 * _VAGUE_TILT and not belief.finds_tilt
    if belief.lost or ((is_vague or now < memory.restarts_until) and not attitude_is_live(f)):
        start.begin(f, memory.start)
        motion.forget(memory, 0.0)
        # One sample may be a glitch or a vibration, so the first mean takes its place.
        memory.restarts_until = (
            now + _LONGEST_GAP if memory.restarts_until <= now and sensor.average.count == 1 else 0.0
        )
        return USED

    in_world = acceleration_of(translation, belief.states, belief.attitude_xyzw @ sample.value)
    acceleration = (plane(up) + outer(UP, up)) @ in_world
    suspicion = _follow_motion(f, sensor, acceleration)
    # A measurement of the velocity that is in trouble does not count: the tilt may be too far off for it to mend.
    is_watched = (f.vehicle.is_given and f.vehicle.alarm.until < now) or now - translation.measured_time < _AIDED_TIME
    # The prior on motion would hide a wrong tilt from the tests of the innovations.
    if not is_watched and suspicion > _NOTICED:  # what caused it may have turned the heading as far
        suspect(f, sensor, min(suspicion, 1.0) * (memory.smoother.x**2 + memory.smoother.y**2) / G**2 * EYE)
    if not is_watched and (suspicion > 1.0 or motion.climbs(memory)):
        flag(health, now, 1.0)
    if not is_watched and suspicion > 1.0 and not attitude_is_live(f):
        _start_anew(f, sensor, acceleration)
        return USED
    if memory.reach:
        memory.moving_until = now + _MOVING_TIME
    if not memory.keeps_length:  # else it may be the drift of a gyro whose bias is yet to be learnt
        start.note_motion(f, memory.start, acceleration @ acceleration)
    if now < memory.moving_until or translation.is_aided:  # motion is only bounded, so its errors are not white
        forget_errors(health.errors)
    if not translation.is_running or missed > _LONGEST_GAP:
        restart(translation, belief, memory.reach, f.h)
        return USED
    _drive(f, sensor, in_world, missed)
    if health.alarm.until > now:  # the gyro may be the one at fault
        add_covariance(belief, ATTITUDE, ATTITUDE, dt * (_SUSPECT_SCALE * norm(sample.rate)) ** 2 * EYE)
    direction.follow_weakest_axis(belief, up)
    if f.vehicle.is_given:
        call(f.vehicle.update, f, sensor)
    _measure_swing(f, sensor, is_watched)
    start.weigh(f, memory.start)
    if f.vehicle.airspeed:
        take_airspeed(f)
    return USED

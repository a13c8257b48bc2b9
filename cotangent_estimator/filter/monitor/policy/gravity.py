"""An accelerometer's update: the prior on motion, and finding the tilt at the start or when it proves wrong."""

import math

from ....core.algebra import EYE, Vec, across, norm, outer, trace, unit
from ....core.directions import plane, set_tilt, tilt_variance
from ....core.gaussian import (
    ATTITUDE,
    UNIFORM_VARIANCE,
    Gaussian,
    add_covariance,
    covariance_of,
    variance_about,
)
from ....core.jit import inlined
from ....models.markov import fade
from ....models.sensors.gravity import G, Gravity, forget_velocity, integrate, measure_level, measure_velocity
from ...fusion.update import complete_jacobian, correct, innovate, restrict_turn, sample_at
from ...records import LONG_AGO, USED, Filter, Sensor
from ..gate import note_recovery, passes
from ..health import flag, forget_errors
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped, rate_is_live
from . import direction, motion

# The prior on motion, for each m² of `Motion.reach`.
_SWING = 0.25  # 1/s: the density of the velocity's swings
_PUSH = 0.0144  # 1/s³: its random walk
_TRAVEL, _TRAVEL_TIME = 0.5, 20.0  # 1/s² and s: the variance of its part that is steady in body axes, and how steady

_LAG = 0.05  # m/s² for each rad/s, that a poor gyro's drift may leave of the tilt between two updates
_SUSPECT_SCALE = 0.01  # √s: the attitude's walk for each rad/s, while the accelerometer contradicts the gyro
_SWING_TIME = 0.1  # s for which an acceleration of unknown course is taken to last
_SWAY_TIME = 0.25  # s for which it may, at the start
_SETTLE_AT_REST, _SETTLE_IN_MOTION = 0.2, 2.0  # s
_VAGUE_TILT = 0.1  # rad²
_MOVING_TIME = 10.0  # s after motion last showed, for which it may go on unseen
_FIRST_REACH = 3.0  # m², at the most: a harder acceleration is quicker, and goes no further
_STILL = 0.3  # m/s² by which the force on a body at rest may vary
_PROBATION, _SLOW_DRIFT = 4.0, 0.03  # s for which it is reported after a drift of more rad/s was mended
_REPORTED = 0.12  # the suspicion of a wrong tilt from which the status is not `ok`


class GravityMemory(motion.Motion):
    averaged: int  # samples, while the tilt settles; -1 where it should begin to; else 0
    settling_since: float
    mean_length: float
    scatter: float
    moving_until: float


@inlined
def _settle(belief: Gaussian, memory: GravityMemory, now: float, force: Vec, up: Vec, noise: float) -> None:
    """Set the tilt by the mean of the samples so far, which holds however far off the first one was."""
    if memory.averaged <= 0 or belief.lost:
        memory.averaged, memory.settling_since, memory.mean_length, memory.scatter = 0, now, norm(force), 0.0
    memory.averaged += 1
    count, age = memory.averaged, now - memory.settling_since
    average = belief.attitude_xyzw.T @ (memory.mean_length * up) if count > 1 else force
    residual = force - average
    average += residual / count
    memory.mean_length = norm(average)
    memory.scatter += (residual @ residual - memory.scatter) / count
    # Sideways acceleration c lengthens a sample by c²/2G, so the length bounds what that did to the tilt.
    odd = 2.0 * G * max(0.0, abs(memory.mean_length - G) - 0.03 * G - 4.0 * math.sqrt(noise / count))
    swing = max(0.0, memory.scatter - 3.0 * noise * (1.0 + 8.0 / math.sqrt(count)))
    error = (noise / count + swing / (1.0 + age / _SWAY_TIME) ** 2 + odd) / G**2 + (0.01 * age) ** 2
    # A compass's heading rests on the tilt: it is no surer than that, and moves with it.
    heading = variance_about(belief, up) + 10.0 * (residual @ residual) / (count * G) ** 2
    heading = min(max(heading, 5.0 * min(error, _VAGUE_TILT)), UNIFORM_VARIANCE) if count > 1 else UNIFORM_VARIANCE
    set_tilt(belief, unit(average), up, min(error, 0.9 * _VAGUE_TILT), heading)
    motion.forget(memory, min(_SWING_TIME * (swing + odd), _FIRST_REACH))
    memory.length = G if memory.reach else memory.mean_length
    if age >= (_SETTLE_IN_MOTION if memory.reach else _SETTLE_AT_REST):
        memory.averaged = 0


@inlined
def _start_anew(f: Filter, sensor: Sensor, acceleration: Vec) -> None:
    """What seemed to be acceleration was a wrong tilt. What caused that has turned the heading about as far."""
    own, memory, belief = Gravity(sensor.model), GravityMemory(sensor.memory), f.belief
    is_turned, drift, up = motion.is_turned(memory), motion.drift(memory, acceleration), own.reference
    x, y, z = acceleration if is_turned else memory.smoother
    seen = unit(belief.attitude_xyzw.T @ (plane(up).T @ Vec(x, y, 0.0) + (memory.length + z) * up))
    missed = norm(memory.smooth) / G
    set_tilt(belief, seen, up, 0.1 * min(missed**2, _VAGUE_TILT), UNIFORM_VARIANCE)
    add_covariance(belief, ATTITUDE, ATTITUDE, belief.heading_free * missed**2 * outer(seen, seen))
    note_reinitialisation(f, drift)
    note_recovery(sensor.health, f.clock.now)
    flag(sensor.health, f.clock.now, _PROBATION * (drift > _SLOW_DRIFT))
    motion.forget(memory, 0.0 if is_turned else _SWING_TIME * memory.shaking)
    forget_velocity(own, belief, memory.reach)


@inlined
def _as_a_direction(f: Filter, sensor: Sensor, variance: float) -> int:
    """With no sensor that could tell acceleration from turning."""
    memory, now, dt = GravityMemory(sensor.memory), f.clock.now, f.sample.duration
    if f.belief.lost or memory.averaged > 0:
        memory.averaged, memory.settling_since = -1, now
    elif now - memory.settling_since > _SETTLE_IN_MOTION:
        memory.averaged = 0
    memory.reach *= math.exp(-dt / motion.FALL)
    forget_velocity(Gravity(sensor.model), f.belief, memory.reach)
    odd = 2.0 * G * max(0.0, abs(norm(f.sample.value) - G) - 0.03 * G - 4.0 * math.sqrt(variance))
    extra = (odd + memory.reach / _SWING_TIME) * max(1.0, _SWING_TIME / dt) / G**2
    # While a gyro is out, the dynamics still know better than a push.
    return direction.observe(f, sensor, min(extra, _VAGUE_TILT), 1.5 if f.trust.rate_time == LONG_AGO else 5.0)


@inlined
def _report(f: Filter, sensor: Sensor, suspicion: float, variance: float) -> None:
    """The trouble that the prior on motion would hide from the tests of the innovations."""
    memory, health, belief, now = GravityMemory(sensor.memory), sensor.health, f.belief, f.clock.now
    if suspicion > (1.0 if attitude_is_live(f) else _REPORTED) or motion.climbs(memory):
        flag(health, now, 1.0)
    # A contradiction is not over because it now passes for motion, while the force shows none by its length.
    is_quiet = memory.keeps_length and f.trust.shaken_time < now
    if health.alarm.until > now and memory.reach and is_quiet and not attitude_is_live(f):
        flag(health, now, 0.5)
    # An accelerometer that is declared exact, and whose length changes as it turns, has a bias.
    doubt = G**2 * tilt_variance(belief, Gravity(sensor.model).reference) / 8.0 + variance * f.sample.duration
    if sensor.bias >= len(belief.covariance) and motion.rises(memory, doubt):
        flag(health, now, _MOVING_TIME)


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health, trust = Gravity(sensor.model), GravityMemory(sensor.memory), sensor.health, f.trust
    belief, sample, now, up = f.belief, sample_at(f, f.belief.attitude_xyzw), f.clock.now, own.reference
    dt, variance = sample.duration, trace(sample.noise) / 3.0
    noise = min(variance, 2.0 * sample.scatter) if sensor.average.run > 10 else variance  # `noise` may be generous
    trust.gravity_time, trust.tilt_settling, memory.length = now, False, memory.length or G
    if not (rate_is_live(f) or attitude_is_live(f)):
        return _as_a_direction(f, sensor, variance)

    level = measure_level(own, sample)
    complete_jacobian(f, level)
    doubt = 0.5 * trace(covariance_of(belief, f.h, len(belief.covariance)))  # (m/s²)²
    if attitude_is_live(f) and not belief.lost:
        memory.averaged = 0
    elif memory.averaged or belief.lost or doubt > _VAGUE_TILT * G**2:
        _settle(belief, memory, now, sample.value, up, noise)
        forget_velocity(own, belief, memory.reach)
        trust.tilt_settling = memory.averaged != 0
        return USED

    acceleration = level.innovation + Vec(0.0, 0.0, belief.attitude_xyzw @ sample.value @ up - memory.length)
    if memory.shaking + sample.scatter * dt / max(health.period, 1e-4) > 3.0 * _STILL**2:
        trust.shaken_time = now
    motion.follow(memory, dt, acceleration, noise, 3.0 * math.sqrt(doubt) + _LAG * norm(sample.rate))
    trust.speed, sensor.average.is_started = norm(memory.speed), True
    suspicion = motion.suspect_tilt(memory, dt, acceleration, doubt + variance * dt / motion.LEAK, rate_has_jumped(f))
    _report(f, sensor, suspicion, variance)
    if suspicion > 1.0 and not attitude_is_live(f):
        _start_anew(f, sensor, acceleration)
        return USED
    if health.alarm.until > now:  # the gyro may be the one at fault
        add_covariance(belief, ATTITUDE, ATTITUDE, dt * (_SUSPECT_SCALE * norm(sample.rate)) ** 2 * EYE)

    memory.moving_until = now + _MOVING_TIME if memory.reach else memory.moving_until
    if now < memory.moving_until:  # motion is only bounded, so its errors are not white
        forget_errors(health.errors)
    direction.follow_weakest_axis(belief, up)
    integrate(own, belief, level, f.h, dt, _PUSH * memory.reach)
    fade(belief, own.travel, dt / _TRAVEL_TIME, _TRAVEL * memory.reach, f.h)
    innovation = innovate(
        f, measure_velocity(own, sample_at(f, belief.attitude_xyzw), dt, _SWING * memory.reach / dt**3)
    )
    if not passes(f, sensor, innovation):  # a push, too sudden for the prior to have followed
        forget_velocity(own, belief, dt * dt * (innovation.value @ innovation.value))
        return USED
    # A path in circles, which the prior does not expect, must not be learnt as a bias about the vertical.
    if memory.reach and now - trust.heading_time > 2.0:
        restrict_turn(f, across(belief.attitude_xyzw.T @ up))
    correct(f, innovation, True)
    return USED

"""An accelerometer's update: the prior on motion, and finding the tilt at the start or when it proves wrong."""

import math

from ...core.algebra import Vec, across, norm, trace, unit
from ...core.declaration import RATE_BIAS
from ...core.directions import set_tilt
from ...core.gaussian import ATTITUDE, MOMENTUM, UNIFORM_VARIANCE, Gaussian, covariance_of, variance_about
from ...core.jit import inlined
from ...models.markov import fade
from ...models.sensors.gravity import G, Gravity, forget_velocity, integrate, measure_level, measure_velocity
from ..gate import note_recovery, passes
from ..health import flag, forget_errors
from ..records import LONG_AGO, USED, BlockRow, Filter, Sensor
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped, rate_is_live
from ..update import complete_jacobian, correct, hold, innovate, restrict, sample_at
from . import direction, motion

_SWING_TIME = 0.1  # s for which an acceleration of unknown course is taken to last
_SETTLE_AT_REST, _SETTLE_IN_MOTION = 0.2, 2.0  # s
_VAGUE_TILT = 0.1  # rad²
_STILL = 0.3  # m/s² by which the force on a body at rest may vary
_REPORTED = 0.25  # the suspicion of a wrong tilt from which the status is not `ok`


class GravityMemory(motion.Motion):
    averaged: int  # samples, while the tilt settles; -1 where it should begin to; else 0
    settling_since: float
    mean_length: float
    scatter: float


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
    error = (noise / count + swing / (1.0 + age / (4.0 * _SWING_TIME)) ** 2 + odd) / G**2 + (0.01 * age) ** 2
    # A compass's heading rests on the tilt: it is no surer than that, and moves with it.
    heading = variance_about(belief, up) + 10.0 * (residual @ residual) / (count * G) ** 2
    heading = min(max(heading, 5.0 * min(error, _VAGUE_TILT)), UNIFORM_VARIANCE) if count > 1 else UNIFORM_VARIANCE
    set_tilt(belief, unit(average), up, min(error, 0.9 * _VAGUE_TILT), heading)
    motion.forget(memory, _SWING_TIME * (swing + odd))
    memory.length = G if memory.reach else memory.mean_length
    if age >= (_SETTLE_IN_MOTION if memory.reach else _SETTLE_AT_REST):
        memory.averaged = 0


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
def _spare_heading(f: Filter, up: Vec) -> None:
    """Or a path in circles, which the prior does not expect, would be learnt as a bias about the vertical."""
    level = across(f.belief.attitude_xyzw.T @ up)
    restrict(f, ATTITUDE, level)
    restrict(f, MOMENTUM, f.dynamics.inertia @ level @ f.dynamics.inverse_inertia)
    for b in range(f.block_count):
        if BlockRow(f.blocks, b).role == RATE_BIAS:
            restrict(f, BlockRow(f.blocks, b).first, level)


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health, trust = Gravity(sensor.model), GravityMemory(sensor.memory), sensor.health, f.trust
    belief, sample, now, up = f.belief, sample_at(f, f.belief.attitude_xyzw), f.clock.now, own.reference
    dt, variance = sample.duration, trace(sample.noise) / 3.0
    trust.gravity_time, trust.tilt_settling, memory.length = now, False, memory.length or G
    if not (rate_is_live(f) or attitude_is_live(f)):
        return _as_a_direction(f, sensor, variance)

    level = measure_level(own, sample)
    complete_jacobian(f, level)
    doubt = 0.5 * trace(covariance_of(belief, f.h, len(belief.covariance)))  # (m/s²)²
    if attitude_is_live(f) and not belief.lost:
        memory.averaged = 0
    elif memory.averaged or belief.lost or doubt > _VAGUE_TILT * G**2:
        _settle(belief, memory, now, sample.value, up, variance)
        forget_velocity(own, belief, memory.reach)
        trust.tilt_settling = memory.averaged != 0
        return USED

    acceleration = level.innovation + Vec(0.0, 0.0, belief.attitude_xyzw @ sample.value @ up - memory.length)
    if norm(acceleration - memory.smooth) ** 2 + sample.scatter * dt / max(health.period, 1e-4) > 3.0 * _STILL**2:
        trust.shaken_time = now
    motion.follow(memory, dt, acceleration, f.dev[2] * dt * (variance + doubt))
    trust.speed, sensor.average.is_started, sensor.average.keeps_all = norm(memory.speed), True, memory.reach > 0.0
    suspicion = motion.suspect_tilt(memory, dt, doubt + variance * dt / motion.LEAK, rate_has_jumped(f))
    if suspicion > (1.0 if attitude_is_live(f) else _REPORTED):
        flag(health, now, 1.0)
    if suspicion > 1.0 and not attitude_is_live(f):
        note_reinitialisation(f, norm(memory.smooth - memory.mean) / (G * motion.LEAK))
        note_recovery(health, now)
        memory.averaged, trust.tilt_settling = -1, True
        return USED

    if memory.reach:  # motion is only bounded, so its errors are not white
        forget_errors(health.errors)
    direction.follow_weakest_axis(belief, up)
    integrate(own, belief, level, f.h, dt, f.dev[3] * memory.reach + f.dev[4] * motion.lasting_power(memory) + f.dev[15] * (memory.mean.x**2 + memory.mean.y**2))
    fade(belief, own.travel, dt / f.dev[16], f.dev[17] * memory.reach, f.h)
    innovation = innovate(f, measure_velocity(own, sample_at(f, belief.attitude_xyzw), dt, f.dev[5] * memory.reach / dt**3))
    if not passes(f, sensor, innovation):  # a push, too sudden for the prior to have followed
        forget_velocity(own, belief, dt * dt * (innovation.value @ innovation.value))
        return USED
    if memory.reach and now - trust.heading_time > 2.0:
        _spare_heading(f, up)
    if memory.reach > f.dev[13] > 0.0 and sensor.bias < len(belief.covariance):
        hold(f, sensor.bias, 3)
    if memory.reach > f.dev[14] > 0.0:
        hold(f, f.strapdown.scale, 9)
    correct(f, innovation, True)
    return USED

"""When to take an accelerometer for the vertical, and how much to allow for motion."""

import math

from ...core.algebra import Vec, norm, trace, unit
from ...core.declaration import GAIN
from ...core.directions import set_tilt
from ...core.gaussian import UNIFORM_VARIANCE, Gaussian, covariance_of, variance_about
from ...core.jit import inlined
from ...models.dynamics import rate_of
from ...models.sensors.gravity import (
    G,
    Gravity,
    forget_velocity,
    integrate,
    lever_acceleration,
    measure_level,
    measure_velocity,
)
from ..gate import note_recovery, passes
from ..health import flag, forget_errors
from ..records import FREE_FALL, LONG_AGO, OUTLIER, USED, Filter, Sensor
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped, rate_is_live
from ..update import complete_jacobian, correct, hold, hold_role, innovate, sample_at
from . import direction, motion

_LEAST_FORCE = 0.25 * G  # less is free fall
_SWING_TIME = 0.1  # s: the velocity's noise density is acceleration² × this³, or more where it swings slowly
_DRIFT_TIME = 1e-4  # s: its random walk is acceleration² × this, or up to PUSH_TIME where it swings slowly
_SETTLE_AT_REST, _SETTLE_IN_MOTION = 0.2, 2.0  # s
_TRUSTED_AFTER = 3.0  # s of calm, which bear the gyro's bias out
_FAST_TURN = 1.0  # rad/s: past it a gyro's scale error drifts the tilt as fast as a gentle push would
_LARGEST_BIAS = 0.05 * G  # a larger acceleration is not the sensor's own
_SLIGHT_TIME = 0.5  # s
_VAGUE_TILT = 0.1  # rad²


class GravityMemory(motion.Acceleration):
    period: float
    averaged: int  # samples, while the tilt settles; -1 where it should begin to; else 0
    settling_since: float
    length: float  # of their mean
    scatter: float


@inlined
def _settle(belief: Gaussian, memory: GravityMemory, now: float, force: Vec, up: Vec, noise: float) -> None:
    """Set the tilt by the mean of the samples so far, which holds however far off the first one was."""
    if memory.averaged <= 0 or belief.lost:
        memory.averaged, memory.settling_since, memory.length, memory.scatter = 0, now, norm(force), 0.0
    memory.averaged += 1
    count, age = memory.averaged, now - memory.settling_since
    average = belief.attitude_xyzw.T @ (memory.length * up) if count > 1 else force
    residual = force - average
    average += residual / count
    memory.length = norm(average)
    memory.scatter += (residual @ residual - memory.scatter) / count
    # Sideways acceleration c lengthens a sample by c²/2G, so the length bounds what that did to the tilt.
    odd = max(0.0, abs(memory.length - G) - 0.03 * G - 4.0 * math.sqrt(noise / count))
    swing = max(0.0, memory.scatter - 3.0 * noise * (1.0 + 8.0 / math.sqrt(count)))
    error = (noise / count + swing / (1.0 + age / _SWING_TIME) ** 2 + 2.0 * G * odd) / G**2 + (0.01 * age) ** 2
    # A compass's heading rests on the tilt: it is no surer than that, and moves with it.
    heading = variance_about(belief, up) + 10.0 * (residual @ residual) / (count * G) ** 2
    heading = min(max(heading, 5.0 * min(error, _VAGUE_TILT)), UNIFORM_VARIANCE) if count > 1 else UNIFORM_VARIANCE
    set_tilt(belief, unit(average), up, min(error, 0.9 * _VAGUE_TILT), heading)
    motion.forget(memory)
    memory.power, memory.moved, memory.steady_since = swing + 2.0 * G * odd, now, now
    if age >= (_SETTLE_IN_MOTION if memory.power else _SETTLE_AT_REST):
        memory.averaged = 0


@inlined
def _as_a_direction(f: Filter, sensor: Sensor, dt: float, excess: float, variance: float) -> int:
    """With no sensor that could tell acceleration from turning."""
    memory, now = GravityMemory(sensor.memory), f.clock.now
    if f.belief.lost or memory.averaged > 0:
        memory.averaged, memory.settling_since = -1, now
    elif now - memory.settling_since > _SETTLE_IN_MOTION:
        memory.averaged = 0
    memory.power *= math.exp(-dt / motion.MEMORY)
    memory.steady_since, memory.calm_for = now, 0.0
    forget_velocity(Gravity(sensor.model), f.belief, memory.power * motion.MEMORY)
    odd = max(0.0, abs(excess) - 0.03 * G - 4.0 * math.sqrt(variance))
    extra = (2.0 * G * odd + memory.power) * max(1.0, _SWING_TIME / dt) / G**2
    # While a gyro is out, the dynamics still know better than a push.
    wait = direction.ACCEPT_AFTER if f.trust.rate_time == LONG_AGO else motion.ACCEPT_AFTER
    return direction.observe(f, sensor, min(extra, _VAGUE_TILT), wait)


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health = Gravity(sensor.model), GravityMemory(sensor.memory), sensor.health
    sample = sample_at(f, f.belief.attitude_xyzw)
    sample.value -= lever_acceleration(own.position, sample.rate, sample.acceleration)
    belief, force, up, now = f.belief, sample.value, own.reference, f.clock.now
    excess, variance = norm(force) - G, trace(f.sample.noise) / 3.0
    if norm(force) < _LEAST_FORCE:
        return FREE_FALL
    gap = now - health.last_time if health.samples else 0.0
    dt = min(gap, 2.0 * memory.period) if memory.period else gap
    memory.period = memory.period + 0.1 * (dt - memory.period) if memory.period else dt
    dt = max(dt, 1e-4)
    if memory.power > _LARGEST_BIAS**2:  # motion is only bounded, not modelled, so its errors are not white
        forget_errors(health.errors)
    if not (rate_is_live(f) or attitude_is_live(f)):
        return _as_a_direction(f, sensor, dt, excess, variance)

    attitude, level = belief.attitude_xyzw, measure_level(own, sample)
    complete_jacobian(f, level)
    tilt = 0.5 * trace(covariance_of(belief, f.h, len(belief.covariance)))  # (m/s²)²
    # Where the gyro is trusted, a slow change of the sample is motion. Else it is the estimate's drift.
    slow = norm(rate_of(f.dynamics, belief.momentum)) < _FAST_TURN
    trusted = memory.calm_for > _TRUSTED_AFTER and slow and not rate_has_jumped(f)
    # While the tilt settles, nothing watches the acceleration, and every swing would pass for a wrong tilt.
    judged = not (memory.averaged or attitude_is_live(f))
    if motion.is_tilt_wrong(memory, now, dt, attitude @ unit(force) @ up, trusted) and judged:
        set_tilt(belief, unit(force), up, 0.5 * _VAGUE_TILT, UNIFORM_VARIANCE)
        note_reinitialisation(f, 0.0)
        note_recovery(health, now)
        forget_velocity(own, belief, 0.0)
        motion.forget(memory)
        return USED
    # A dive looks the same, so it takes a gyro that has lately jumped. No one sample shows the vertical then.
    if motion.is_off_vertical(memory, dt, attitude @ force, up) and judged and rate_has_jumped(f):
        note_reinitialisation(f, 0.0)
        note_recovery(health, now)
        memory.averaged = -1
    if attitude_is_live(f) and not belief.lost:
        memory.averaged = 0
    elif memory.averaged or belief.lost or tilt > _VAGUE_TILT * G**2:
        _settle(belief, memory, now, force, up, variance)
        forget_velocity(own, belief, memory.power * _SWING_TIME)
        return USED

    horizontal = level.innovation
    if not motion.is_wild(memory, horizontal, sensor.gate[1] * (variance + tilt + 4.0 * memory.power)):
        was_moving = memory.power != 0.0
        motion.watch(memory, now, dt, Vec(horizontal.x, horizontal.y, excess), variance, tilt, trusted)
        if was_moving != (memory.power != 0.0):
            forget_velocity(own, belief, 0.0)
    elif memory.power:
        return OUTLIER
    # A slight acceleration that stands still is likelier the sensor's bias, or a drift which that has taught the gyro.
    # The velocity's noise would hide both, however large the drift then grows.
    is_steady = memory.power > 0.0 and now - memory.steady_since > _SLIGHT_TIME
    if is_steady and (health.alarm.until > now or memory.power < _LARGEST_BIAS**2):
        flag(health, now, 2.0)

    direction.follow_weakest_axis(belief, up)
    drift = _DRIFT_TIME + motion.PUSH_TIME * (memory.longest_swing / motion.PUSH_TIME) ** 4
    integrate(own, belief, level, f.h, dt, memory.power * drift)
    swing = memory.power * (max(_SWING_TIME, 0.6 * memory.longest_swing) / dt) ** 3
    innovation = innovate(f, measure_velocity(own, sample_at(f, attitude), dt, swing))
    if not passes(f, sensor, innovation, False):
        forget_velocity(own, belief, memory.power * motion.MEMORY)
        return OUTLIER
    if memory.power:  # an acceleration goes with the motion, and would pass for an error of a gain or of the bias
        hold_role(f, GAIN)
        if sensor.bias < len(belief.covariance):
            hold(f, sensor.bias, 3)
    correct(f, innovation, True)
    return USED

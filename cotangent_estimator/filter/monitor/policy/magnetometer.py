"""A compass's update. What the model cannot explain weakens the sample and frees the hard iron.

Turning then tells a magnet on the body from one in the room.
"""

import math

from ....core.algebra import EYE, Vec, block, cross, diagonal_of, inverse, norm, outer, trace, unit, vec_at
from ....core.declaration import WORLD_RATE
from ....core.directions import UP, forget_heading, tilt_variance, turn_about
from ....core.gaussian import MOTION_SIZE, Gaussian, add_covariance, add_turn_covariance, variance_about
from ....core.jit import inlined
from ....core.record import Memory
from ....models.markov import fade
from ....models.sensors.magnetometer import Compass, measure, start_field
from ...fusion.update import carry_gain, correct, hold, innovate, restrict_turn, sample_at
from ...records import DISTURBED, NO_INFORMATION, USED, BlockRow, Filter, Sensor
from ..gate import note_innovation, note_recovery
from ..health import flag, forget_errors
from ..recovery import attitude_is_live, note_reinitialisation, rate_has_jumped, rate_is_live
from .direction import UNKNOWN_HEADING, best_heading, from_the_mean

_MOVING_RATE, _MOVING_SPEED = 0.3, 0.2  # rad/s and m/s, from which the body meets other parts of the field
_BEND_TIME = 15.0  # s of motion, in which the bend becomes another
_RIPPLE = 25.0  # s: the density of the bend's quick part, for each unit of its variance
_TEST_NOISE = 0.03  # fraction of the field: the most noise that a disturbance is tested against, besides the scatter
_VAGUE_TILT = 3e-3  # rad², over both axes
_WILD_TILT, _REOPENED = 0.008, 1.0  # rad²: the same; and of a heading that is to be found again
_INNER_GATE = 8.0  # χ² of 95%: a disturbance must not creep in at the edge of the gate
_FAR_OFF = 0.7  # rad, of the heading
_MEMORY = 1.0  # s, of what is unexplained
_WEAKENING, _IRON_WALK = 9.0, 0.04  # s and 1/s: the densities that its square adds to the noise and to the iron
_ACCEPT_AFTER = 30.0  # s of another field, in motion
_ACCEPT_AFTER_JUMP = 2.0  # s of another heading in the same field, when the gyro is in doubt
_STILL_FRACTION = 0.2  # time at rest counts this much: a still sensor cannot tell a magnet from the Earth
_TOLERANCE = 0.1  # fraction of the field, within which another counts as the same


class CompassMemory(Memory):
    unexplained: float  # the square of what the model lately could not explain
    agreed_for: float  # s, since the field was found
    disturbed_for: float  # s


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
def _has_lasted(f: Filter, sensor: Sensor, memory: CompassMemory, moving: float) -> bool:
    """Of a disturbance. The first samples may have been the wrong ones, so a young field is given up sooner."""
    at, world = Compass(sensor.model).field, f.belief.attitude_xyzw @ f.sample.value
    strength, elevation = f.belief.states[at], f.belief.states[at + 1]
    level, up = strength * math.cos(elevation), strength * math.sin(elevation)
    other = math.hypot(math.hypot(world.x, world.y) - level, world.z - up)
    patience = min(_ACCEPT_AFTER, 1.0 + 10.0 * memory.agreed_for) / min(1.0, _STILL_FRACTION + moving)
    if other < _TOLERANCE * norm(world) and (rate_has_jumped(f) or not rate_is_live(f)):
        patience = min(patience, _ACCEPT_AFTER_JUMP)
    memory.disturbed_for += f.sample.duration / patience
    return memory.disturbed_for > 1.0 and not attitude_is_live(f)


@inlined
def _freeze_tilt(f: Filter, own: Compass) -> None:
    """A tilt that turns the field with it cannot be seen, but seems to be as the Jacobian moves with a vague one."""
    axis, end = f.belief.attitude_xyzw.T @ f.belief.vertical, own.field + 2
    restrict_turn(f, outer(axis, axis))
    hold(f, MOTION_SIZE, own.field - MOTION_SIZE)
    hold(f, end, len(f.belief.covariance) - end)
    carry_gain(f, EYE)


@inlined
def _iron_variance(belief: Gaussian, sensor: Sensor) -> float:
    return trace(block(belief.covariance, sensor.bias, sensor.bias)) if sensor.bias < len(belief.covariance) else 0.0


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health, average = Compass(sensor.model), CompassMemory(sensor.memory), sensor.health, sensor.average
    belief, sample, now, dt = f.belief, f.sample, f.clock.now, f.sample.duration
    target, strength, noise = _northward(belief, sample.value, own.reference), norm(sample.value), sample.noise
    if belief.lost or norm(target) > 999.0:
        return NO_INFORMATION
    if f.translation.is_running and tilt_variance(belief, belief.vertical) > _WILD_TILT and not belief.heading_free:
        # The heading is far from linear in such a tilt, so it and the field are found anew from each sample.
        axis, average.is_started = belief.attitude_xyzw.T @ belief.vertical, False
        is_tied = now - f.translation.world_time < _MEMORY  # to a velocity in world axes, which then starts anew
        if not is_tied or abs(turn_about(axis, sample.value, belief.attitude_xyzw.T @ target)) > _FAR_OFF:
            add_turn_covariance(belief, _REOPENED * outer(axis, axis))
            f.translation.is_running = not is_tied
    is_new = not average.is_started or variance_about(belief, belief.vertical) > UNKNOWN_HEADING
    attitude, turn = best_heading(belief, sample.value, target, trace(noise) * (target @ target) / (3.0 * strength**2))
    if is_new:
        start_field(own, belief, attitude @ sample.value)
        average.is_started = True
        memory.unexplained = memory.agreed_for = memory.disturbed_for = 0.0

    activity = (norm(sample_at(f, attitude).rate) / _MOVING_RATE) ** 2 + (f.translation.speed / _MOVING_SPEED) ** 2
    moving = activity**2 / (1.0 + activity**2)
    if own.bend_std:
        fade(belief, own.bend, moving * dt / _BEND_TIME, own.bend_std**2, f.h)
    sample.noise += moving * _RIPPLE * (own.bend_std * strength) ** 2 / max(dt, health.period, 0.003) * EYE
    innovation = innovate(f, from_the_mean(measure(own, sample_at(f, attitude)), turn))
    # However generous `noise` is, a large miss that the samples' scatter belies is a disturbance.
    bound = min(1.0, 3.0 * (sample.scatter + (_TEST_NOISE * strength) ** 2) / trace(sample.noise))
    miss, spread = innovation.value, innovation.covariance - (1.0 - bound) * sample.noise
    nis = miss @ (inverse(spread) @ miss)
    gate = (
        min(sensor.gate[2], _INNER_GATE)
        if average.outcome == DISTURBED and health.alarm.until > now
        else sensor.gate[2]
    )
    excess = miss @ miss * (1.0 - gate / nis) if nis > gate else 0.0
    whitened = innovation.whitener @ miss
    if not is_new:
        note_innovation(f, health, miss, diagonal_of(innovation.covariance), whitened @ whitened, 3)
    # What a jump of the gyro has left unexplained says nothing of the field.
    matters = memory.unexplained > 1e-3 * dt * trace(noise) and now - f.trust.jump_time > 0.5 * _MEMORY
    memory.unexplained = max(excess, matters * memory.unexplained * math.exp(-dt / _MEMORY))
    if (
        memory.unexplained or own.bend_std or _iron_variance(belief, sensor) > trace(noise)
    ):  # such errors are only bounded, and not white
        forget_errors(health.errors)
    if memory.unexplained:
        if sensor.bias < len(belief.covariance):
            add_covariance(belief, sensor.bias, sensor.bias, dt * _IRON_WALK * memory.unexplained * EYE)
        sample.noise += _WEAKENING * memory.unexplained / dt * EYE
        innovation = innovate(f, from_the_mean(measure(own, sample_at(f, attitude)), turn))
    if tilt_variance(belief, belief.vertical) > _VAGUE_TILT:
        _freeze_tilt(f, own)
    for b in range(f.block_count if memory.unexplained else 0):  # a disturbance is no sign of a slow turn
        if BlockRow(f.blocks, b).role == WORLD_RATE:
            hold(f, BlockRow(f.blocks, b).first, 3)
    correct(f, innovation, True)

    iron = norm(vec_at(belief.states, sensor.bias) - vec_at(f.prior_means, sensor.bias))
    if iron > _TOLERANCE * strength and iron > 3.0 * norm(vec_at(f.prior_stds, sensor.bias)):
        flag(health, now, 1.0)
    if not excess:
        memory.agreed_for, memory.disturbed_for = memory.agreed_for + dt, max(0.0, memory.disturbed_for - dt)
        f.trust.heading_time = now
        return USED
    if memory.disturbed_for or dt > 2.0 * health.period:  # a sample that stands alone is no trouble
        flag(health, now, 0.0)
    if _has_lasted(f, sensor, memory, moving):
        forget_heading(belief)
        note_reinitialisation(f, 0.0)
        note_recovery(health, now)
        average.is_started = False
    return DISTURBED

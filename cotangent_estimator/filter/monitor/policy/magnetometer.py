"""A compass's update. What the model cannot explain weakens the sample, and is then put down to one of two causes.

Iron on the body turns with it, and is learnt. Another field stands still in the world, and is taken once it has lasted.
"""

import math

from ....core import so3
from ....core.algebra import (
    EYE,
    Vec,
    across,
    block,
    cross,
    diagonal_of,
    inverse,
    norm,
    outer,
    put_vec,
    trace,
    unit,
    vec_at,
)
from ....core.directions import UP, forget_heading, tilt_variance, turn_about
from ....core.gaussian import (
    MOTION_SIZE,
    Gaussian,
    add_covariance,
    add_turn_covariance,
    forget,
    variance_about,
)
from ....core.jit import inlined
from ....core.record import Memory
from ....core.so3 import Quat
from ....models.markov import fade
from ....models.sensors.magnetometer import Compass, field_of, measure, north_of, start_field, unearthly
from ...fusion.field import Linearisation, correct_as_vector, keep_error, note_point
from ...fusion.update import Innovation, carry_gain, correct, hold, innovate, restrict_turn, sample_at
from ...records import DISTURBED, NO_INFORMATION, USED, Filter, Sensor
from ..gate import note_innovation, note_recovery
from ..health import flag, forget_errors
from ..recovery import attitude_is_live, note_reinitialisation
from ..suspicion import CHANCE, suspect
from .direction import UNKNOWN_HEADING, VAGUE_HEADING, best_heading, from_the_mean
from .iron import IronTest, hidden_iron, restart_test

_MOVING_RATE, _MOVING_SPEED = 0.3, 0.2  # rad/s and m/s, from which the body meets other parts of the field
_DRIFT = 0.02  # rad/s: a slower turn may be the gyro's bias
_BEND_TIME = 15.0  # s of motion, in which the bend becomes another
_RIPPLE = 23.0  # s: the density of the bend's quick part, for each unit of its variance
_RESOLUTION = 0.03  # fraction of the field: any room and any calibration leave this much, so less is no fault
_TOLERANCE = 3.0 * _RESOLUTION  # within which another field counts as the same
_VAGUE_TILT = 3e-3  # rad², over both axes, from which the field's Jacobian by the tilt misleads
_WILD_TILT = 0.008  # rad², from which the heading that a sample shows is far from linear in the tilt
_FAR_OFF = 0.7  # rad of the heading, past which a velocity in world axes would not find it again
_INNER_GATE = 8.0  # χ² of 95%: a disturbance must not creep in at the edge of the gate
_MEMORY = 1.0  # s, of what is unexplained: about the time in which a magnet is brought near
_WEAKENING, _IRON_WALK = 9.0, 0.04  # s and 1/s: the densities that its square adds to the noise and to the iron
_SENIORITY = 3.0  # another field is taken once it has lasted so many times as long as the present one,
_ACCEPT_AFTER = 30.0  # or else for these s of motion
_STILL_FRACTION = 0.2  # time at rest counts this much: a still sensor cannot tell a magnet from the Earth


class CompassMemory(Memory):
    unexplained: float  # the square of what the model lately could not explain
    agreed_for: float  # s of motion, in the present field
    disturbed_for: float  # and in another
    other: Vec  # that one, in world axes
    iron: Vec  # as it was before that
    iron_variance: float  # on each axis, to be added as the field starts anew
    point: Linearisation  # after the last update
    test: IronTest


@inlined
def _northward(belief: Gaussian, vector: Vec, own: Compass) -> Vec:
    """The sample in the world, turned about the vertical until it points north; of length 1 along the level.

    Where the vertical is not up, as with a sun sensor, two turns may do that. This one is nearer the reference.
    """
    reference = math.hypot(own.reference.x, own.reference.y) * north_of(own, belief.states) + own.reference.z * UP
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
def _freeze_tilt(f: Filter, own: Compass) -> None:
    """A tilt that turns the field with it cannot be seen, but seems to be as the Jacobian moves with a vague one."""
    axis, end = f.belief.attitude_xyzw.T @ f.belief.vertical, own.declination + 1
    restrict_turn(f, outer(axis, axis))
    hold(f, MOTION_SIZE, own.field - MOTION_SIZE)
    hold(f, end, len(f.belief.covariance) - end)
    carry_gain(f, EYE)


@inlined
def _unturned(seen: Vec, field: Vec) -> Vec:
    """The part of their difference that no heading explains. It lies in the field's meridian."""
    level = Vec(field.x, field.y, 0.0)
    return math.hypot(seen.x, seen.y) / max(norm(level), 1e-300) * level + seen.z * UP - field


@inlined
def _iron_variance(belief: Gaussian, sensor: Sensor) -> float:
    """On each axis."""
    return trace(block(belief.covariance, sensor.bias, sensor.bias)) / 3.0


@inlined
def _linearise(f: Filter, sensor: Sensor, target: Vec) -> tuple[Quat, Vec, bool]:
    """As `best_heading`, and whether the field starts anew. It does so where the iron that it rests on is in doubt."""
    own, memory, belief, sample = Compass(sensor.model), CompassMemory(sensor.memory), f.belief, f.sample
    is_new = not sensor.average.is_started or variance_about(belief, belief.vertical) > UNKNOWN_HEADING
    to_heading, more = (target @ target) / (sample.value @ sample.value), memory.iron_variance
    if is_new:
        more = max(more, unearthly(norm(sample.value)) ** 2 - _iron_variance(belief, sensor))
        memory.unexplained = memory.agreed_for = memory.disturbed_for = 0.0
    if more:
        axis, memory.iron_variance = belief.attitude_xyzw.T @ belief.vertical, 0.0
        add_covariance(belief, sensor.bias, sensor.bias, more * EYE)
        add_turn_covariance(belief, (not is_new) * min(more * to_heading, VAGUE_HEADING) * outer(axis, axis))
    variance = (trace(sample.noise) / 3.0 + _iron_variance(belief, sensor)) * to_heading
    attitude, turn = best_heading(belief, sample.value, target, variance)
    if is_new or more:
        start_field(own, belief, attitude @ sample.value)
        restart_test(memory.test)
        sensor.average.is_started = True
    return attitude, turn, is_new or more > 0.0


@inlined
def _take_other_field(f: Filter, sensor: Sensor, field: Vec, is_turned: bool) -> None:
    """The last one may still have been the Earth's, by the time that it lasted. The covariance keeps that chance."""
    own, memory, belief = Compass(sensor.model), CompassMemory(sensor.memory), f.belief
    chance = 0.0 if is_turned else memory.agreed_for / (memory.agreed_for + memory.disturbed_for)
    if unearthly(norm(field)):  # neither it nor the iron that it was tried as is of any use
        chance, memory.iron = 0.0, vec_at(f.prior_means, sensor.bias)
    at, learnt = own.declination, memory.iron - vec_at(f.prior_means, sensor.bias)
    forget_heading(belief)
    belief.covariance[at, at] = max(belief.covariance[at, at], chance * turn_about(UP, field, memory.other) ** 2 / 3.0)
    forget(belief, sensor.bias, 3)
    put_vec(belief.states, sensor.bias, memory.iron)
    change = chance * norm(memory.other - field) ** 2
    memory.iron_variance = f.prior_stds[sensor.bias] ** 2 + (learnt @ learnt + change) / 3.0
    sensor.average.is_started = False
    note_reinitialisation(f, 0.0)
    note_recovery(sensor.health, f.clock.now)


@inlined
def _weigh_fields(f: Filter, sensor: Sensor, is_disturbed: bool, pace: float) -> None:
    """The present field against another. The sample is read with the iron of before, whose walk would hide that one."""
    own, memory, belief, dt = Compass(sensor.model), CompassMemory(sensor.memory), f.belief, f.sample.duration
    field, walked, now = field_of(own, belief.states)[0], sensor.average.bias - memory.iron, f.clock.now
    seen = belief.attitude_xyzw @ (f.sample.value + f.sample.mean_turn @ walked)
    tolerance, distance = _TOLERANCE * norm(field), norm(seen - field)
    if distance > tolerance > 2.0 * norm(_unturned(seen, field)):  # a wrong heading explains it
        suspect(f, sensor, CHANCE * turn_about(UP, field, seen) ** 2 * outer(UP, UP))
    if unearthly(norm(field)) > 3.0 * f.prior_stds[sensor.bias]:
        memory.agreed_for = 0.0
        flag(sensor.health, now, 0.0)
    if memory.disturbed_for > _MEMORY and 2.0 * distance < min(tolerance, norm(walked)):
        put_vec(belief.states, sensor.bias, memory.iron)  # the field is back, so what the iron took up was the room's
        memory.disturbed_for, is_disturbed = 0.0, False
    is_unsettled = (
        memory.disturbed_for > _MEMORY and distance > tolerance and memory.unexplained > (tolerance / 3.0) ** 2
    )
    if not (is_disturbed or is_unsettled or (memory.disturbed_for and 2.0 * norm(seen - memory.other) < distance)):
        memory.agreed_for, memory.disturbed_for = memory.agreed_for + pace * dt, max(0.0, memory.disturbed_for - dt)
        f.trust.heading_time = now
        return
    memory.other = seen if is_disturbed else memory.other
    patience = min(_ACCEPT_AFTER, pace * _MEMORY + _SENIORITY * memory.agreed_for)
    is_turned = norm(_unturned(seen, field)) < tolerance
    if (is_turned or patience < _ACCEPT_AFTER) and memory.disturbed_for:  # the gyro, or the first field, may be wrong
        flag(sensor.health, now, 0.0)
    memory.disturbed_for += pace * dt
    if memory.disturbed_for > patience and not attitude_is_live(f) and unearthly(norm(seen)) <= unearthly(norm(field)):
        _take_other_field(f, sensor, field, is_turned)


@inlined
def _reopen_heading(f: Filter, sensor: Sensor, target: Vec, is_tied: bool) -> None:
    """In a wild tilt, it and the field are found anew from each sample. A velocity that it is tied to starts anew."""
    belief, sensor.average.is_started = f.belief, False
    axis = belief.attitude_xyzw.T @ belief.vertical
    if not is_tied or abs(turn_about(axis, f.sample.value, belief.attitude_xyzw.T @ target)) > _FAR_OFF:
        add_turn_covariance(belief, 2.0 * VAGUE_HEADING * outer(axis, axis))
        f.translation.is_running = not is_tied


@inlined
def _test(f: Filter, sensor: Sensor, innovation: Innovation, attitude_xyzw: Quat, unturned: Vec) -> float:
    """Gives the square of the miss beyond the gate, and looks for a hidden iron in what no heading explains."""
    memory, sample, miss, strength = CompassMemory(sensor.memory), f.sample, innovation.value, norm(f.sample.value)
    resolution, gate = (_RESOLUTION * strength) ** 2, sensor.gate[2]
    # However generous `noise` is, a large miss that the samples' scatter belies is a disturbance.
    bound = min(1.0, 3.0 * (sample.scatter + resolution) / trace(sample.noise))
    spread = innovation.covariance - (1.0 - bound) * sample.noise
    nis = miss @ (inverse(spread) @ miss)
    if sensor.average.outcome == DISTURBED and memory.disturbed_for > sample.duration:
        gate = min(gate, _INNER_GATE)
    if memory.disturbed_for < _MEMORY:
        meridian = across(cross(north_of(Compass(sensor.model), f.belief.states), UP))
        weight = meridian @ inverse(meridian @ spread @ meridian + resolution * (EYE - meridian)) @ meridian
        turn, weight = so3.matrix(attitude_xyzw) @ sample.mean_turn, (gate / nis if nis > gate else 1.0) * weight
        iron = hidden_iron(memory.test, sample.duration, turn, unturned, weight, strength)
        is_news = iron @ iron > max(3.0 * _iron_variance(f.belief, sensor), resolution)
        memory.iron_variance = iron @ iron if is_news else 0.0
    return miss @ miss * (1.0 - gate / nis) if nis > gate else 0.0


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health = Compass(sensor.model), CompassMemory(sensor.memory), sensor.health
    belief, sample, now, dt = f.belief, f.sample, f.clock.now, f.sample.duration
    target, strength, noise = _northward(belief, sample.value, own), norm(sample.value), trace(sample.noise)
    if belief.lost or norm(target) > 999.0:
        return NO_INFORMATION
    is_tied, tilt = now - f.translation.world_time < _MEMORY, tilt_variance(belief, belief.vertical)
    if f.translation.is_running and tilt > _WILD_TILT and not belief.heading_free:
        _reopen_heading(f, sensor, target, is_tied)
    rate = norm(sample_at(f, belief.attitude_xyzw).rate)
    is_alone = f.heading_sensors == 1 and not is_tied and belief.vertical.z == 1.0
    as_vector = is_alone and _iron_variance(belief, sensor) > (_RESOLUTION * strength) ** 2
    if as_vector and rate < _DRIFT and sensor.average.is_started and now - memory.point.time < _MEMORY:
        keep_error(f, own, memory.point)  # a drift of the estimate, or another sensor's correction, reveals no iron
    attitude, turn, is_new = _linearise(f, sensor, target)
    memory.iron = memory.iron if memory.disturbed_for else vec_at(belief.states, sensor.bias)

    activity = (rate / _MOVING_RATE) ** 2 + (f.translation.speed / _MOVING_SPEED) ** 2
    moving = activity**2 / (1.0 + activity**2)
    if own.bend_std:
        fade(belief, own.bend, moving * dt / _BEND_TIME, own.bend_std**2, f.h)
    sample.noise += moving * _RIPPLE * (own.bend_std * strength) ** 2 / max(dt, health.period, 0.003) * EYE
    innovation = innovate(f, from_the_mean(measure(own, sample_at(f, attitude)), turn))
    whitened, field = innovation.whitener @ innovation.value, field_of(own, belief.states)[0]
    if not is_new:
        note_innovation(f, health, innovation.value, diagonal_of(innovation.covariance), whitened @ whitened, 3)
    unturned = _unturned(attitude @ sample.value, field)
    excess = _test(f, sensor, innovation, attitude, unturned)
    matters = memory.unexplained > 1e-3 * dt * noise
    memory.unexplained = max(excess, matters * memory.unexplained * math.exp(-dt / _MEMORY))
    if memory.unexplained or own.bend_std or 3.0 * _iron_variance(belief, sensor) > noise:  # such errors are not white
        forget_errors(health.errors)
    if memory.unexplained:
        walk = _IRON_WALK * min(memory.unexplained, 3.0 * (unturned @ unturned))  # a gyro's drift is no iron
        add_covariance(belief, sensor.bias, sensor.bias, dt * walk * EYE)
        sample.noise += _WEAKENING * memory.unexplained / dt * EYE
        innovation = innovate(f, from_the_mean(measure(own, sample_at(f, attitude)), turn))

    if memory.disturbed_for > _MEMORY and norm(_unturned(memory.other, field)) > _TOLERANCE * norm(field):
        hold(f, 0, sensor.bias)  # until it is known whose field this is, it teaches the iron alone
        hold(f, sensor.bias + 3, len(belief.covariance) - sensor.bias - 3)
    elif tilt > _VAGUE_TILT:
        _freeze_tilt(f, own)
    if as_vector:
        correct_as_vector(f, own, memory.point, innovation, turn)
    else:
        correct(f, innovation, True)
    note_point(f, own, memory.point, belief.attitude_xyzw)
    iron = norm(vec_at(belief.states, sensor.bias) - vec_at(f.prior_means, sensor.bias))
    health.needs_advice = iron > max(_TOLERANCE * strength, 3.0 * norm(vec_at(f.prior_stds, sensor.bias)))
    _weigh_fields(f, sensor, excess > 0.0, min(1.0, _STILL_FRACTION + moving))
    return DISTURBED if excess else USED

"""When to trust a direction, and where to linearise it. Gravity and the magnetometer build on this."""

from ....core import so3
from ....core.algebra import EYE, ZERO, Vec, cross, norm, trace, unit
from ....core.directions import forget_heading, shortest_turn, turn_about
from ....core.gaussian import MOMENTUM, UNIFORM_VARIANCE, Gaussian, forget, turn_world, variance_about
from ....core.jit import inlined, kernel
from ....core.record import Memory
from ....core.so3 import Quat
from ....models.dynamics import momentum_at, wheel_momentum
from ....models.markov import fade
from ....models.sensors.direction import THIRD_ROW_UNUSED, Direction, angular_noise, measure, move_reference, start
from ....models.sensors.kind import Measurement
from ...fusion.update import correct, innovate, sample_at
from ...records import OUTLIER, USED, Filter, Sensor
from ..gate import is_steady, note_recovery, passes, persists, streak_drift
from ..recovery import UNKNOWN_RATE, attitude_is_live, note_reinitialisation, rate_is_live, widen_rate

ACCEPT_AFTER = 1.5  # s
VAGUE_HEADING = 0.5  # rad²: past it a Gaussian says nothing of the heading that a sample should have to pass
UNKNOWN_HEADING = 0.9 * UNIFORM_VARIANCE


class DirectionMemory(Memory):
    last: Vec  # the last sample, in body axes
    last_step: Vec  # the body's turn to it from the one before
    lost_gap: float  # s before the last sample, if that found the estimate lost; else 0


@kernel
def follow_weakest_axis(belief: Gaussian, reference: Vec) -> None:
    """Make this sensor's blind axis the vertical, if less is known about it than about the present one."""
    if variance_about(belief, reference) > variance_about(belief, belief.vertical):
        belief.vertical = reference


@kernel
def best_heading(belief: Gaussian, seen: Vec, reference: Vec, variance: float) -> tuple[Quat, Vec]:
    """Where to linearise: the attitude, and the turn that leads there from the mean.

    If the heading is far vaguer than the sample, that is the heading which the sample shows; so one
    update can mend a heading that is off by half a turn.
    """
    attitude, heading = belief.attitude_xyzw, variance_about(belief, belief.vertical)
    axis, lever = attitude.T @ belief.vertical, cross(belief.vertical, reference)
    turn = turn_about(axis, seen, attitude.T @ reference) * axis
    sharp = heading * (lever @ lever) > max(10.0 * variance, 1e-4)
    if (
        heading > (VAGUE_HEADING if sharp and not belief.work.is_component else UNKNOWN_HEADING)
        and lever @ lever > 1e-6
    ):
        forget_heading(belief)
        turn_world(belief, so3.turned(attitude, turn))
        return belief.attitude_xyzw, ZERO
    return (so3.turned(attitude, turn), turn) if sharp else (attitude, ZERO)


@inlined
def from_the_mean(measured: Measurement, turn: Vec) -> Measurement:
    """A measurement that was linearised a `turn` away from the mean."""
    innovation = measured.innovation + measured.by_attitude @ turn
    return Measurement(innovation, measured.noise, measured.by_attitude, measured.by_rate, measured.dof)


@inlined
def _start_slowly(f: Filter, step: Vec, gap: float) -> None:
    """Lost between every two samples, the rate would never be learnt. Take it to be slow enough to follow."""
    f.belief.momentum = momentum_at(f.dynamics.inertia, step / gap, wheel_momentum(f.dynamics))
    forget(f.belief, MOMENTUM, 3)
    widen_rate(f, 0.4 / gap)
    f.belief.work.momentum_set = True


@inlined
def observe(f: Filter, sensor: Sensor, extra_variance: float, wait: float) -> int:
    """`extra_variance` is of the direction, in rad², on top of the sensor's noise. For `wait`, see `persists`."""
    own, memory, health = Direction(sensor.model), DirectionMemory(sensor.memory), sensor.health
    belief, sample, now = f.belief, f.sample, f.clock.now
    sample.noise += extra_variance * (sample.value @ sample.value) * EYE
    seen, noise, gap, lost_gap = unit(sample.value), angular_noise(sample), now - health.last_time, memory.lost_gap
    follows_one = norm(memory.last) > 0.0
    step = shortest_turn(seen, memory.last) if follows_one else ZERO
    steady = is_steady(step, memory.last_step, noise, 0.6)
    memory.last, memory.last_step, memory.lost_gap = seen, step, gap if belief.lost and follows_one else 0.0
    if belief.lost:
        start(own, sample, belief)
        if follows_one and not rate_is_live(f):
            if 0.5 * gap < lost_gap < 2.0 * gap:
                _start_slowly(f, step, gap)
            else:  # the momentum has been extrapolated as long as the attitude
                widen_rate(f, 0.5 * UNKNOWN_RATE)
        return USED
    follow_weakest_axis(belief, own.reference)
    attitude, turn = best_heading(belief, seen, own.reference, trace(noise) / 3.0)
    measured = from_the_mean(measure(own, sample_at(f, attitude)), turn)
    innovation = innovate(f, measured)
    if passes(f, sensor, innovation):
        correct(f, innovation, True)
        return USED
    change, noise = innovation.value - health.last_innovation, measured.noise - (3 - measured.dof) * THIRD_ROW_UNUSED
    if not persists(health, now, innovation.value, change, noise, wait, steady) or attitude_is_live(f):
        return OUTLIER
    start(own, sample, belief)
    note_reinitialisation(f, streak_drift(health, now))
    note_recovery(health, now)
    return USED


def update(f: Filter, sensor: Sensor) -> int:
    own = Direction(sensor.model)
    if sensor.reference_source:
        move_reference(own, f.sample.reference)
    if own.error_std:
        fade(f.belief, own.error, (f.clock.now - sensor.health.last_time) / own.error_time, own.error_std**2, f.h)
    return observe(f, sensor, 0.0, ACCEPT_AFTER)

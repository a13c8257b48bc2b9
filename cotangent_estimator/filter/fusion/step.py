"""Applies one event to the belief: the part of an update that every sensor shares."""

from ...core.algebra import EYE, ONES, ZERO, Array, column, cross, inverse, norm, put_block, put_column, trace
from ...core.directions import tilt_variance
from ...core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    accumulate,
    covariance_of,
    is_sound,
    set_attitude,
    set_chart,
)
from ...core.jit import inlined, kernel
from ...core.record import call
from ...models.dynamics import linearise_rate, rate_of
from ..monitor.drift import watch_drift
from ..monitor.health import (
    SURPRISING_AXIS,
    SURPRISING_SAMPLE,
    TIME_CONSTANTS,
    accumulate_errors,
    flag,
    forget_errors,
    note_repeat,
    note_time,
    returns_from_silence,
    slowness,
    watch_values,
)
from ..monitor.model_check import check_model
from ..monitor.parameters import check_parameters
from ..monitor.recovery import bias_variance, give_up, rate_is_live
from ..monitor.suspicion import clear_suspicions, suspect_misfit
from ..prediction.commands import take_command
from ..prediction.predict import restore_chart
from ..prediction.strapdown import prepare_update, update_covariance
from ..prediction.surroundings import signal_of, surround, take_signal, value_at
from ..records import (
    FIRST_AUXILIARY,
    FIRST_SENSOR,
    FREE_FALL,
    NO_REFERENCE,
    OUTLIER,
    REPEATED,
    SATURATED,
    TICK,
    USED,
    WHEEL_SPEEDS,
    Channel,
    Filter,
    Sensor,
)
from .averaging import SPAN, carry_sums, gather, is_complete, note_parameters, take_mean
from .update import catch_up, complete_jacobian, sample_at, take_sample

# For each rad² of the tilt past the second. A velocity would end a vague tilt in one step, along a wrong Jacobian.
_UNDERWEIGHTING, _LINEAR_TILT = 3.0, 0.01
_VAGUE_BIAS = 0.005  # (rad/s)², over the three axes: too much to hold a frame still for a mean
_SLOPE_TIME = 0.03  # s over which the corrections of the rate are taken for its slope
_BRIEF_FALL = 0.3  # s for which the velocity is carried through a free fall, as in a stride or a swing
_LENGTH_TIME = 30.0  # s over which readings must have their length within a factor of two: no hard turn lasts so long
_FIRST_LENGTH_TIME = 2.0  # s


@inlined
def _is_old(f: Filter, sensor: Sensor) -> bool:
    """Does the sample repeat the last one, though its noise or the body's turn would have changed it?"""
    health, sample = sensor.health, f.sample
    is_repeat = watch_values(health, sample.raw)
    if sensor.is_velocity:  # wheels that stand read exactly zero, and an axis that is not measured anything
        return is_repeat and health.surprise @ ONES > SURPRISING_SAMPLE and sample.raw @ sample.raw > 0.0
    if not is_repeat:
        # A gyro's other axes are still of use. An attitude has no axes of its own.
        return not (sensor.is_rate or sensor.is_attitude) and max(health.surprise) > SURPRISING_AXIS
    if health.surprise @ ONES > SURPRISING_SAMPLE:
        return not health.all_clipped
    if sensor.is_rate or not rate_is_live(f):
        return False
    rate, spread = (
        rate_of(f.dynamics, f.belief.momentum),
        covariance_of(f.belief, f.dynamics.rate_jacobian, f.dynamics.driving),
    )
    size = 1.0 if sensor.is_attitude else norm(sample.value)
    speed = norm(rate) if sensor.is_attitude else norm(cross(rate, sample.value)) / size
    turn = size * speed * (f.clock.now - health.changed_time)
    return speed**2 > 25.0 * trace(spread) and turn**2 > min(trace(sample.noise), (0.05 * size) ** 2)


@inlined
def _watch_length(f: Filter, sensor: Sensor, dt: float) -> None:
    """Shaking lengthens the readings too, but not steadily."""
    health, miss = sensor.health, norm(f.sample.value) - sensor.health.length
    fraction = max(min(1.0, dt / _LENGTH_TIME), 1.0 / (health.samples + 1))
    health.length += fraction * miss
    health.length_spread += fraction * (abs(miss) - health.length_spread)
    is_off = health.length < 0.5 * sensor.length or health.length - 3.0 * health.length_spread > 2.0 * sensor.length
    if is_off and f.clock.now > _FIRST_LENGTH_TIME:
        flag(health, f.clock.now, 0.5)


@inlined
def _tie_to_parameters(f: Filter, sensor: Sensor) -> None:
    """What a policy has set outright is as wrong as the parameters that it was set by."""
    belief, h = f.belief, f.h
    if belief.work.attitude_set and sensor.is_uncertain and not sensor.is_rate:
        measured = call(sensor.measure, sensor.model, sample_at(f, belief.attitude_xyzw))
        complete_jacobian(f, measured)
        put_block(h, 0, ATTITUDE, 0.0 * EYE)
        seen = measured.by_attitude
        accumulate(belief, ATTITUDE, 3, -seen.T @ inverse(seen @ seen.T + 1e-9 * EYE), h)
    if belief.work.momentum_set and f.dynamics.learns_inertia:
        linearise_rate(f.dynamics, rate_of(f.dynamics, belief.momentum))
        for i in range(len(belief.covariance)):
            put_column(h, i, column(f.dynamics.rate_jacobian, i) if 0 <= i - f.dynamics.inertia_states < 6 else ZERO)
        accumulate(belief, MOMENTUM, 3, -f.dynamics.inertia, h)
    if sensor.is_rate and sensor.delay < len(belief.covariance) and f.event.dof > 0 and f.event.outcome == USED:
        catch_up(f, sensor.delay)


@inlined
def _watch_errors(f: Filter, sensor: Sensor, dt: float) -> None:
    """After a correction."""
    slow = slowness(sensor.health)
    if not (sensor.is_rate or sensor.drives):  # their misses are of a prior on the motion
        suspect_misfit(f, sensor)
    if not (sensor.is_averaged or sensor.is_velocity or (sensor.is_rate and sensor.is_ungated)):
        check_parameters(f, sensor)
    if sensor.checks_model and (sensor.is_rate or not rate_is_live(f)):
        check_model(f, sensor)
    elif not (sensor.is_rate or sensor.is_velocity) and accumulate_errors(
        sensor.health.errors, dt, f.whitened, ONES, f.turning, 0.0, 0.0, slow
    ):
        flag(sensor.health, f.clock.now, TIME_CONSTANTS[1])


@kernel
def _update(f: Filter, sensor: Sensor, dt: float) -> None:
    """By the sensor's policy, with all that follows from a correction."""
    belief, event, trust, now = f.belief, f.event, f.trust, f.clock.now
    recoveries, before = sensor.health.recoveries, belief.attitude_xyzw
    belief.work.attitude_set = belief.work.momentum_set = False
    if f.averages and not sensor.is_rate:
        note_parameters(f)
    if f.translation.is_aided and not (sensor.is_rate or sensor.is_attitude or sensor.drives):
        samples = max(1.0, SPAN / max(sensor.health.period, 1e-3))  # which together count as one
        f.underweighting = _UNDERWEIGHTING * samples * max(0.0, tilt_variance(belief, f.translation.up) - _LINEAR_TILT)
    event.outcome = call(sensor.update, f, sensor)
    f.underweighting = 0.0
    is_corrected = not f.strapdown.is_behind
    f.translation.is_running &= not belief.work.attitude_set
    if is_corrected:
        _tie_to_parameters(f, sensor)
    if f.averages and not sensor.is_rate:
        carry_sums(f, before)
    if event.outcome == USED and not sensor.is_rate:
        trust.aided_time = now
        if not (sensor.is_averaged or sensor.is_velocity):
            trust.heading_time = now
    if sensor.health.recoveries != recoveries or event.outcome == SATURATED:  # such corrections are not white
        forget_errors(trust.model_errors)
    elif event.outcome == USED and event.dof > 0:
        if f.needs_acceleration and (sensor.is_rate or not rate_is_live(f)):
            passed, trust.slope_time = now - trust.slope_time, now
            change = f.rate_gain @ f.whitened if is_corrected else f.strapdown.last_step
            trust.slope += (change - passed * trust.slope) / max(_SLOPE_TIME, passed)
        if is_corrected:
            _watch_errors(f, sensor, dt)
    if is_corrected and not is_sound(belief):
        give_up(f)


@inlined
def _average(f: Filter, sensor: Sensor) -> None:
    is_falling = norm(f.sample.value) < sensor.least
    sensor.average.weight_time = sensor.average.weight_time if is_falling else f.clock.now
    if is_falling and not (f.translation.is_running and f.clock.now - sensor.average.weight_time < _BRIEF_FALL):
        f.event.outcome = FREE_FALL
    elif not gather(f, sensor):
        f.event.outcome = OUTLIER
    elif not is_complete(f, sensor):
        f.event.outcome = sensor.average.outcome
    else:
        prepare_update(f)
        take_mean(f, sensor)
        if not sensor.drives:
            watch_drift(f, sensor)
        _update(f, sensor, f.sample.duration)
        f.trust.bias_is_vague = bias_variance(f) > _VAGUE_BIAS
        sensor.average.outcome, f.sample.mean_turn, f.sample.rate_shift, f.sample.age = f.event.outcome, EYE, ZERO, 0.0
    if is_falling:
        f.event.outcome = FREE_FALL


@inlined
def _fuse(f: Filter, sensor: Sensor) -> None:
    health, event, now = sensor.health, f.event, f.clock.now
    # An attitude is linear in the group's coordinates. What the others read is linear in (a, ℓ − ℓ_μ).
    if not sensor.is_attitude:
        set_chart(f.belief, False)
    if sensor.reference_source:
        reference = signal_of(f, sensor.reference_source)
        if now - reference.time > sensor.reference_timeout:
            event.outcome = NO_REFERENCE
            health.outcomes[NO_REFERENCE] += 1.0
            return
        f.sample.reference = value_at(reference, now)
    take_sample(f, sensor)
    if _is_old(f, sensor):
        event.outcome = REPEATED
        health.outcomes[REPEATED] += 1.0
        note_repeat(health, now)
        return
    dt = now - health.last_time
    health.returned |= returns_from_silence(health, now)
    if sensor.length:
        _watch_length(f, sensor, dt)
    if sensor.is_averaged:
        _average(f, sensor)
    else:
        if not sensor.is_rate:
            prepare_update(f)
        _update(f, sensor, dt)
    health.outcomes[event.outcome] += 1.0
    if (
        not Channel(health.channels, 0).repeats
        * Channel(health.channels, 1).repeats
        * Channel(health.channels, 2).repeats
    ):
        health.changed_time = now
    note_time(health, now)


@inlined
def apply_event(f: Filter, commands: Array) -> None:
    """`f.event`, at the present time. A torque comes with each actuator's command, if they are followed singly."""
    source = f.event.source
    if source >= FIRST_SENSOR:
        if f.surroundings.acts:
            surround(f, f.clock.now)
        _fuse(f, Sensor(f.sensors, source - FIRST_SENSOR))
    elif source == TICK:
        update_covariance(f)
        return
    elif source < FIRST_AUXILIARY:
        take_command(f.commands, f.event.value, commands)
        return
    elif source < WHEEL_SPEEDS:
        take_signal(f)
        return
    elif source == WHEEL_SPEEDS:
        call(f.update_wheels, f)
        if not is_sound(f.belief):
            give_up(f)
    else:
        update_covariance(f)
        note_parameters(f)
        before = f.belief.attitude_xyzw
        set_attitude(f.belief, f.event.value, f.event.noise)
        clear_suspicions(f)
        carry_sums(f, before)
        f.belief.heading_free &= not f.translation.seeks_heading
        f.trust.frame_open = f.translation.is_running = f.translation.seeks_heading = False
    restore_chart(f)

"""When to trust a gyro: at the start, past its range, and after a jump that the model did not predict."""

import math

from ....core import so3
from ....core.algebra import (
    EYE,
    NIL,
    ONES,
    ZERO,
    Mat,
    Vec,
    across,
    diagonal,
    diagonal_of,
    norm,
    outer,
    put_block,
    put_column,
    trace,
    vec_at,
)
from ....core.gaussian import ATTITUDE, MOMENTUM, accumulate, add_covariance, set_attitude, state, transform_attitude
from ....core.jit import inlined
from ....core.record import call
from ....models.dynamics import momentum_at, wheel_momentum
from ....models.sensors.gyro import SATURATED_FRACTION, Gyro, measure_axes, rate_read
from ...fusion.update import Innovation, change, correct, hold, innovate, sample_at
from ...prediction import strapdown
from ...prediction.commands import last_command
from ...records import OUTLIER, REPEATED, SATURATED, USED, Filter, Health, Sensor
from ..gate import note_innovation, note_recovery, passes, persists
from ..health import SURPRISING_AXIS, flag, roughness, vibration
from ..model_check import distrust_model, freeze_bias, model_is_wrong
from ..recovery import UNKNOWN_RATE, rate_has_jumped, widen_rate
from .rest import Rest

ACCEPT_AFTER = 0.05  # s
_MODEL_AFTER = 0.5  # s of trouble: a knock is over sooner
_SPIKE = 10.0  # times the usual second difference
_MAX_ACCELERATION = 500.0  # rad/s²: more, for one sample alone, is no motion
_NEAR_RANGE = 0.9  # of the largest reading: a leap from there to its opposite is a counter that wraps
_WRAP_TIME = 0.3  # s for which it is then taken to be off
_STEADY = 0.1  # of its miss: a reading that moves by less agrees with the last
_HEAVY_TAIL = 11.3  # NIS that one sound sample in a hundred passes
_USUAL_TIME = 0.5  # s
_BLIND_TURN = 0.3  # rad
_LINEAR_TURN = 0.6  # rad: up to it, a first sample of the rate also tells the turn before it


class GyroMemory(Rest):
    linearised_at: Vec  # the rate in the last sample's Jacobian
    missed_turn: Vec  # rad: the integral of the rejected innovations
    period: float  # s
    usual: Vec  # rad/s: the mean of the readings over _USUAL_TIME
    swing: float  # rad/s: how far they lately went from it
    last: Vec  # rad/s: the last reading that was no spike
    rejected: Vec  # rad/s: the last reading that the gate refused
    largest: float  # rad/s, on any axis so far
    clips_at: float  # rad/s: where an axis was seen to stick at the largest reading; else 0


@inlined
def _anchor_frame(f: Filter) -> None:
    """At the first sample. What no sensor reveals counts from here, if the turn until now is anyone's guess."""
    belief = f.belief
    if f.trust.rate_unknown and UNKNOWN_RATE * f.clock.now > _LINEAR_TURN:
        if belief.heading_free:
            transform_attitude(belief, across(belief.attitude_xyzw.T @ belief.vertical))
        else:
            set_attitude(belief, so3.IDENTITY, NIL)
    f.trust.frame_open = False


@inlined
def _admit_jump(f: Filter, health: Health, turn: Vec, miss: Vec, noise: Mat) -> None:
    """The rate is off by `miss`, and the attitude by the `turn` missed since. Let the update mend both."""
    belief, now, push = f.belief, f.clock.now, f.dynamics.inertia @ miss
    period, duration = now - health.last_time, now - health.streak_start
    rate = norm(f.dynamics.inverse_inertia @ last_command(f.commands)) * duration + norm(miss)
    # When in its period the knock came is unknown, the body turned meanwhile, and the samples were noisy.
    slack = (miss @ miss) * period**2 / 6.0 + (turn @ turn) * (0.05 + 0.5 * rate * duration) ** 2
    add_covariance(belief, ATTITUDE, ATTITUDE, 100.0 * outer(turn, turn) + (slack + trace(noise) * duration**2) * EYE)
    add_covariance(belief, ATTITUDE, MOMENTUM, 100.0 * outer(turn, push))
    add_covariance(belief, MOMENTUM, MOMENTUM, 100.0 * outer(push, push))
    widen_rate(f, 0.3 * norm(miss))
    f.trust.extra_rate_walk += (miss @ miss) / (3.0 * max(duration, ACCEPT_AFTER))
    f.trust.jump, f.trust.jump_time = max(norm(miss), f.trust.jump if rate_has_jumped(f) else 0.0), now


@inlined
def _admit_torque(f: Filter, innovation: Innovation) -> bool:
    """A heavy tail for the process noise. A far miss of the model is then one torque, and teaches no parameter."""
    nis = norm(innovation.whitener @ innovation.value) ** 2
    if nis < _HEAVY_TAIL:
        return False
    weight, miss = 1.0 / _HEAVY_TAIL - 1.0 / nis, f.sample.mount @ innovation.value  # which leaves NIS = _HEAVY_TAIL
    unseen_for = f.clock.now - max(f.trust.rate_time, f.trust.attitude_time, 0.0)
    push, turn = f.dynamics.inertia @ miss, 0.5 * unseen_for * miss
    add_covariance(f.belief, ATTITUDE, ATTITUDE, 4.0 / 3.0 * weight * outer(turn, turn))  # at any time in that
    add_covariance(f.belief, ATTITUDE, MOMENTUM, weight * outer(turn, push))
    add_covariance(f.belief, MOMENTUM, MOMENTUM, weight * outer(push, push))
    return True


@inlined
def _note_gap(f: Filter, health: Health, memory: GyroMemory, reading: Vec) -> None:
    """With no torque to go by, the process noise is set for usual motion. A gap in unsteady motion needs more."""
    if not health.samples:
        memory.usual = reading
        return
    gap, period, departure = f.clock.now - health.last_time, memory.period, reading - memory.usual
    fraction, swing = min(1.0, gap / _USUAL_TIME), max(memory.swing, norm(departure))
    memory.period = period + 0.1 * (gap - period) if period else gap
    memory.usual, memory.swing = memory.usual + fraction * departure, (1.0 - fraction) * swing
    if gap > 5.0 * period > 0.0 and swing * gap > _BLIND_TURN:
        add_covariance(f.belief, ATTITUDE, ATTITUDE, min(0.5 * (swing * gap) ** 2, 0.5) * EYE)


@inlined
def _informs(reading: float, limit: float, innovation: float, variance: float) -> float:
    """0 for a saturated axis, which tells only that the rate is past the range; 1 if even that is news."""
    shortfall = limit - abs(reading) + (innovation if reading > 0.0 else -innovation)
    return 1.0 if abs(reading) < limit or shortfall > 3.0 * math.sqrt(abs(variance)) else 0.0


@inlined
def _is_spike(f: Filter, health: Health, memory: GyroMemory) -> bool:
    """For a gyro without a gate. A lesser leap is taken, but the turn that it makes is in doubt."""
    leap, dt = f.sample.raw - memory.last, f.clock.now - health.last_time
    stands_out = health.samples > 10 and norm(leap) > _SPIKE * (roughness(health) + math.sqrt(trace(f.sample.noise)))
    if stands_out and not health.streak and norm(leap) > _MAX_ACCELERATION * dt:
        health.streak = 1
        return True
    x, y, z = f.sample.raw
    wraps = min(memory.last * f.sample.raw) < -((_NEAR_RANGE * max(memory.largest, abs(x), abs(y), abs(z))) ** 2)
    if stands_out and (wraps or dt < 2.0 * health.period):
        turn = (_WRAP_TIME if wraps else dt) * (f.sample.mount @ leap)
        strapdown.update_covariance(f)
        add_covariance(f.belief, ATTITUDE, ATTITUDE, 0.5 * outer(turn, turn))
    memory.last = f.sample.raw
    return False


@inlined
def _limit(own: Gyro, health: Health, memory: GyroMemory, reading: Vec) -> float:
    """Where an axis saturates: by `range`, or where one has stuck at the largest reading so far."""
    for k in range(3):
        memory.largest = max(memory.largest, abs(reading[k]))
        if health.surprise[k] > SURPRISING_AXIS and abs(reading[k]) > SATURATED_FRACTION * memory.largest:
            memory.clips_at = abs(reading[k])
    if not SATURATED_FRACTION * memory.largest < memory.clips_at < own.saturates_at:
        return own.saturates_at
    return SATURATED_FRACTION * memory.clips_at


@inlined
def _freeze_scale(f: Filter, own: Gyro, step: Vec) -> None:
    """A step of the rate that only this gyro has shown is as unsure as its scale, and so can tell nothing of that.

    Otherwise a smaller gain would excuse any motion that the model did not foresee.
    """
    for i in range(len(f.belief.covariance)):
        put_column(f.h, i, ZERO)
    for k in range(3):
        put_block(f.h, 0, own.scale + 3 * k, step[k] * EYE)
    accumulate(f.belief, MOMENTUM, 3, -f.dynamics.inertia, f.h)


@inlined
def _take_as_it_is(f: Filter, sensor: Sensor) -> int:
    """Where the dynamics say nothing. See `strapdown`."""
    sample, memory = f.sample, GyroMemory(sensor.memory)
    variances = diagonal_of(f.strapdown.age * strapdown.rate_walk(f) + 2.0 * sample.noise)
    memory.linearised_at, f.trust.rate_time = rate_read(Gyro(sensor.model), sample), f.clock.now
    strapdown.integrate(f, memory.linearised_at, sample.noise)
    x, y, z = miss = sample.mount.T @ f.strapdown.last_step
    nis = x * x / variances.x + y * y / variances.y + z * z / variances.z
    note_innovation(f, sensor.health, miss, variances, nis, 3)
    return USED


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health, now = Gyro(sensor.model), GyroMemory(sensor.memory), sensor.health, f.clock.now
    if sensor.is_ungated and _is_spike(f, health, memory):
        return OUTLIER
    (x, y, z), limit, mount = f.sample.raw, _limit(own, health, memory, f.sample.raw), f.sample.mount
    clipped = Vec(1.0 * (abs(x) >= limit), 1.0 * (abs(y) >= limit), 1.0 * (abs(z) >= limit))
    sx, sy, sz = health.surprise * (ONES - clipped)
    in_use = Vec(1.0 * (sx <= SURPRISING_AXIS), 1.0 * (sy <= SURPRISING_AXIS), 1.0 * (sz <= SURPRISING_AXIS))
    saturated, stuck, starting = norm(clipped) > 0.0, in_use @ ONES < 3.0, f.trust.rate_unknown
    health.all_clipped = clipped @ ONES == 3.0
    if stuck or (saturated and limit < own.saturates_at):
        flag(health, now, 0.5)
    if norm(in_use) == 0.0:
        return REPEATED
    if sensor.is_ungated and f.commands.timeout == math.inf:  # no torque input
        _note_gap(f, health, memory, f.sample.raw)
    if sensor.rests:
        call(sensor.watch_for_rest, f, sensor)
    if f.strapdown.is_on and not (saturated or stuck):
        return _take_as_it_is(f, sensor)
    strapdown.end(f)
    declared = f.sample.noise
    is_believed = sensor.is_ungated and sensor.checks_model  # against a model that claims something
    if is_believed:
        f.sample.noise += mount @ diagonal(vibration(health, mount.T @ declared @ mount)) @ mount.T
    if f.trust.frame_open:
        _anchor_frame(f)
    if starting and (own.learns_scale or sensor.is_uncertain):  # their Jacobians need a rate that is about right
        f.belief.momentum = momentum_at(f.dynamics.inertia, f.sample.value, wheel_momentum(f.dynamics))
    sample = sample_at(f, f.belief.attitude_xyzw)
    if own.learns_scale and not starting and (model_is_wrong(f) or not sensor.checks_model or sensor.is_ungated):
        _freeze_scale(f, own, sample.rate - memory.linearised_at)
    memory.linearised_at = sample.rate
    measured = measure_axes(own, sample, in_use)
    innovation = innovate(f, measured)
    if saturated and not starting:
        miss, s = innovation.value, innovation.covariance
        in_use *= Vec(
            _informs(x, limit, miss.x, s.xx), _informs(y, limit, miss.y, s.yy), _informs(z, limit, miss.z, s.zz)
        )
        if norm(in_use) == 0.0:
            flag(health, now, 0.0)
            return SATURATED
        measured = measure_axes(own, sample, in_use)
        innovation = innovate(f, measured)

    if not starting and not passes(f, sensor, innovation):
        miss, last, noise = mount @ innovation.value, health.last_innovation, measured.noise @ diagonal(in_use)
        steady = norm(sample.raw - memory.rejected) < _STEADY * norm(miss)  # though the estimate may tumble wildly
        accepted = persists(health, now, miss, miss - last, noise, ACCEPT_AFTER, steady)
        memory.rejected = sample.raw
        if health.streak_start == now:
            memory.missed_turn = last = ZERO
        memory.missed_turn += 0.5 * (now - health.last_time) * (miss + last)
        if not accepted:
            return OUTLIER
        _admit_jump(f, health, memory.missed_turn, miss, noise)
        if health.alarm.lasted > _MODEL_AFTER and sensor.checks_model and not saturated:
            distrust_model(f, sensor)
        note_recovery(health, now)
        innovation = innovate(f, measured)

    if is_believed and not (starting or saturated) and _admit_torque(f, innovation):
        innovation = innovate(f, measured)

    # A wrong torque looks like a drifting bias, so the model alone may not push the bias far.
    learnt = state(f.belief, sensor.bias) - vec_at(f.prior_means, sensor.bias)
    bound = 5.0 * math.sqrt(own.bias_std**2 + own.bias_walk**2 * now) + 3.0 * f.trust.bias_allowance
    pushed = norm(learnt + change(f, sensor.bias, innovation.whitener @ innovation.value)) > max(bound, norm(learnt))
    if sensor.bias < len(f.belief.covariance) and (
        pushed or saturated or is_believed or model_is_wrong(f) or health.alarm.until > now
    ):
        freeze_bias(f, sensor.bias)
    if f.belief.lost:  # its correlations were capped, and mean nothing
        hold(f, ATTITUDE, 3)
    correct(f, innovation, True)
    f.trust.rate_unknown = False
    if saturated:  # the rate may be as far past the range as it has just moved to reach it
        past = f.dynamics.inertia @ mount @ diagonal(clipped * innovation.value)
        add_covariance(f.belief, MOMENTUM, MOMENTUM, past @ past.T)
        return SATURATED
    if stuck:
        return REPEATED
    strapdown.admit_losses(f, rate_read(own, f.sample), declared, now - f.trust.rate_time)
    f.trust.rate_time, f.trust.rate_period = now, health.period
    if sensor.is_ungated:
        strapdown.begin(f, health.period, declared)
    return USED

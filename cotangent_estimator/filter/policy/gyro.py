"""When to trust a gyro: at the start, past its range, and after a jump that the model did not predict."""

import math

from ...core import so3
from ...core.algebra import EYE, NIL, ONES, ZERO, Mat, Vec, across, diagonal, norm, outer, trace
from ...core.gaussian import ATTITUDE, MOMENTUM, add_covariance, set_attitude, state, transform_attitude
from ...core.jit import inlined
from ...core.record import Memory
from ...models.sensors.gyro import Gyro, measure_axes
from ..commands import last_command
from ..gate import flag, note_recovery, passes, persists
from ..records import OUTLIER, SATURATED, USED, Filter, Health, Sensor
from ..recovery import UNKNOWN_RATE, rate_has_jumped, widen_rate
from ..update import change, correct, hold, innovate, sample_at

ACCEPT_AFTER = 0.05  # s
_USUAL_TIME = 0.5  # s
_BLIND_TURN = 0.3  # rad
_LINEAR_TURN = 0.6  # rad: up to it, a first sample of the rate also tells the turn before it


class GyroMemory(Memory):
    missed_turn: Vec  # rad: the integral of the rejected innovations
    period: float  # s
    usual: Vec  # rad/s: the mean of the readings over _USUAL_TIME
    swing: float  # rad/s: how far they lately went from it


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
def _note_jump(f: Filter, size: float) -> None:
    f.trust.jump, f.trust.jump_time = max(size, f.trust.jump if rate_has_jumped(f) else 0.0), f.clock.now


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
    _note_jump(f, norm(miss))


@inlined
def _note_gap(f: Filter, health: Health, memory: GyroMemory, reading: Vec) -> None:
    """With no torque to go by, a gap in unsteady motion may have left the estimate as far off as a jump does."""
    if not health.samples:
        memory.usual = reading
        return
    gap, period, departure = f.clock.now - health.last_time, memory.period, reading - memory.usual
    share, swing = min(1.0, gap / _USUAL_TIME), max(memory.swing, norm(departure))
    memory.period = period + 0.1 * (gap - period) if period else gap
    memory.usual, memory.swing = memory.usual + share * departure, (1.0 - share) * swing
    if gap > 5.0 * period > 0.0 and swing * gap > _BLIND_TURN:
        _note_jump(f, 0.0)


@inlined
def _informs(reading: float, limit: float, innovation: float, variance: float) -> float:
    """0 for a saturated axis, which tells only that the rate is past the range; 1 if even that is news."""
    shortfall = limit - abs(reading) + (innovation if reading > 0.0 else -innovation)
    return 1.0 if abs(reading) < limit or shortfall > 3.0 * math.sqrt(abs(variance)) else 0.0


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health, now = Gyro(sensor.model), GyroMemory(sensor.memory), sensor.health, f.clock.now
    (x, y, z), limit, mount = f.sample.raw, own.saturates_at, f.sample.mount
    clipped = Vec(1.0 * (abs(x) >= limit), 1.0 * (abs(y) >= limit), 1.0 * (abs(z) >= limit))
    saturated, starting, in_use = norm(clipped) > 0.0, f.trust.rate_unknown, ONES
    if f.commands.timeout == math.inf:  # no torque input
        _note_gap(f, health, memory, f.sample.raw)
    if f.trust.frame_open:
        _anchor_frame(f)
    sample = sample_at(f, f.belief.attitude_xyzw)
    measured = measure_axes(own, sample, in_use)
    innovation = innovate(f, measured)
    if saturated and not starting:
        miss, s = innovation.value, innovation.covariance
        in_use = Vec(
            _informs(x, limit, miss.x, s.xx), _informs(y, limit, miss.y, s.yy), _informs(z, limit, miss.z, s.zz)
        )
        if norm(in_use) == 0.0:
            flag(health, now, 0.0)
            return SATURATED
        measured = measure_axes(own, sample, in_use)
        innovation = innovate(f, measured)

    if not starting and not passes(f, sensor, innovation, False):
        miss, last, noise = mount @ innovation.value, health.last_innovation, measured.noise @ diagonal(in_use)
        accepted = persists(health, now, miss, miss - last, noise, ACCEPT_AFTER, False)
        if health.streak_start == now:
            memory.missed_turn = last = ZERO
        memory.missed_turn += 0.5 * (now - health.last_time) * (miss + last)
        if not accepted:
            return OUTLIER
        _admit_jump(f, health, memory.missed_turn, miss, noise)
        note_recovery(health, now)
        innovation = innovate(f, measured)

    # A wrong torque looks like a drifting bias, so the model alone may not push the bias far.
    bias = state(f.belief, own.bias)
    bound = 5.0 * math.sqrt(own.bias_std**2 + own.bias_walk**2 * now) + 3.0 * f.trust.bias_allowance
    if (
        saturated
        or health.troubled_until > now
        or norm(bias + change(f, own.bias, innovation)) > max(bound, norm(bias))
    ):
        hold(f, own.bias, 3)
    if f.belief.lost:  # its correlations were capped, and mean nothing
        hold(f, ATTITUDE, 3)
    correct(f, innovation, True)
    f.trust.rate_unknown = False
    if saturated:  # the rate may be as far past the range as it has just moved to reach it
        past = f.dynamics.inertia @ mount @ diagonal(clipped * innovation.value)
        add_covariance(f.belief, MOMENTUM, MOMENTUM, past @ past.T)
        return SATURATED
    f.trust.rate_time = now
    return USED

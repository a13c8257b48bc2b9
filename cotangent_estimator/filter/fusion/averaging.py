"""Averages a vector sensor's samples in world axes, as the gyro carries them, so that one update serves many of them.

It also learns how much they vibrate, and leaves out a sample that stands alone, unless it is an accelerometer's.
"""

import math

from ...core import so3
from ...core.algebra import EYE, NIL, ZERO, cross, norm, trace, vec_at
from ...core.jit import inlined, kernel
from ...core.so3 import Quat
from ...models.dynamics import rate_of
from ...models.sensors.kind import lever_acceleration
from ..monitor.health import flag
from ..monitor.recovery import attitude_is_live, rate_is_live
from ..records import Average, Filter, Sensor

SPAN = 0.1  # s of samples in a mean
_MEMORY = 30  # samples, of the vibration
_WILD = 12.0  # times the usual square of the second difference
_IMPLAUSIBLE = 6e6  # the vibration is a thousand times `noise`, which is then in another unit
_MAX_STRAYS = 2  # in a row


@inlined
def excess_variance(roughness: float, variance: float) -> float:
    """Of one axis of a sample, beyond its declared `variance`, by the mean square of the vector's second difference.

    For white noise that is 18 times the variance. The margin keeps the learnt value's own scatter out.
    """
    return max(0.0, roughness / 18.0 - 2.0 * variance)


@inlined
def _restart(own: Average) -> None:
    own.count, own.duration, own.turn, own.is_taken = 0, 0.0, NIL, False
    own.total = own.body_total = own.rate = ZERO


@inlined
def gather(f: Filter, sensor: Sensor) -> bool:
    """Add `f.sample` to the sums. False if it is wild."""
    own, sample, health = sensor.average, f.sample, sensor.health
    gap, rate = f.clock.now - health.last_time, rate_of(f.dynamics, f.belief.momentum)
    if own.is_taken or gap > SPAN:
        _restart(own)
    turn = so3.matrix(f.belief.attitude_xyzw)
    in_body = sample.value - lever_acceleration(sensor.position, rate, sample.acceleration)
    value = turn @ in_body
    second_step = value - own.last - own.last_step
    own.run = own.run + 1 if rate_is_live(f) or attitude_is_live(f) else 0
    if own.run > 2:
        stands_out = second_step @ second_step > _WILD * max(own.roughness, 6.0 * trace(sample.noise)) and own.run > 10
        repeats = own.strays > 0 and norm(value - own.last_stray) < 0.6 * norm(second_step)
        if stands_out and not sensor.drives and not sensor.is_ungated and not (repeats or own.strays == _MAX_STRAYS):
            own.strays, own.last_stray = own.strays + 1, value
            return False
        power = (
            min(second_step @ second_step, _WILD * own.roughness)
            if own.run > 10 and own.roughness
            else second_step @ second_step
        )
        own.roughness += (power - own.roughness) / min(own.run - 2, _MEMORY)
    own.last, own.last_step, own.strays = value, ZERO if own.strays else value - own.last, 0
    own.count, own.body_total = own.count + 1, own.body_total + in_body
    own.duration += max(min(gap, 2.0 * health.period) if health.period else gap * (health.samples > 0), 1e-4)
    own.total, own.turn, own.rate = own.total + value, own.turn + turn, own.rate + turn @ rate
    return True


@inlined
def is_complete(f: Filter, sensor: Sensor) -> bool:
    """Means end on one grid for all sensors. With no gyro, or while the attitude is being found, a sample is alone."""
    now, trust = f.clock.now, f.trust
    if now - trust.rate_time > SPAN or f.belief.lost or trust.bias_is_vague or not sensor.average.is_started:
        return True
    return math.floor(now / SPAN + 1e-3) != math.floor((now + sensor.health.period) / SPAN + 1e-3)


@inlined
def take_mean(f: Filter, sensor: Sensor) -> None:
    """Make `f.sample` the mean, in the present body axes."""
    own, sample = sensor.average, f.sample
    back = so3.matrix(f.belief.attitude_xyzw.T) / own.count
    sample.value, sample.mean_turn, sample.duration = back @ own.total, back @ own.turn, own.duration
    sample.body_mean = own.body_total / own.count
    sample.rate_shift = back @ own.rate - rate_of(f.dynamics, f.belief.momentum)
    sample.age = 0.5 * own.duration * (1.0 - 1.0 / own.count)
    sample.scatter = own.roughness / (18.0 * own.count)
    if own.roughness > _IMPLAUSIBLE * trace(sample.noise):
        flag(sensor.health, f.clock.now, 0.5)
    sample.noise = (sample.noise + excess_variance(own.roughness, trace(sample.noise) / 3.0) * EYE) / own.count
    own.is_taken = True


@kernel
def note_parameters(f: Filter) -> None:
    """Before a correction that `carry_sums` follows."""
    states = f.belief.states
    for k in range(f.sensor_count):
        sensor = Sensor(f.sensors, k)
        own = sensor.average
        own.bias, own.mount = vec_at(states, sensor.bias), vec_at(states, sensor.mount_rpy)
        own.delay = states[sensor.delay]


@kernel
def carry_sums(f: Filter, before_xyzw: Quat) -> None:
    """A gyro's correction is the body's turn. Any other is of the estimate, and holds for the summed samples too."""
    states, turn = f.belief.states, so3.matrix(f.belief.attitude_xyzw @ before_xyzw.T)
    for k in range(f.sensor_count):
        sensor = Sensor(f.sensors, k)
        if not sensor.average.count:
            continue
        own, drift = sensor.average, sensor.drift
        drift.reading, drift.attitude, drift.turn = turn @ drift.reading, turn @ drift.attitude, turn @ drift.turn
        drift.first_reading, drift.first_attitude = turn @ drift.first_reading, turn @ drift.first_attitude
        mount = own.turn @ (vec_at(states, sensor.mount_rpy) - own.mount)
        mount -= (states[sensor.delay] - own.delay) * own.rate
        change = cross(mount, own.total) / own.count - own.turn @ (vec_at(states, sensor.bias) - own.bias)
        own.body_total += own.turn.T @ change / own.count
        own.total, own.turn, own.rate = turn @ (own.total + change), turn @ own.turn, turn @ own.rate
        own.last, own.last_step = turn @ (own.last + change / own.count), turn @ own.last_step

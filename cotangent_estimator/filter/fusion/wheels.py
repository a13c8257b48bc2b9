"""The wheels' momentum is a state that their speeds measure, so that a gap in those has its price."""

from ...core.algebra import EYE, NIL, ONES, Mat, Vec, block, diagonal, diagonal_of, outer, put_block, put_vec, trace
from ...core.gaussian import ATTITUDE, MOMENTUM, add_covariance, set_chart
from ...core.jit import inlined
from ...models.dynamics import wheel_momentum
from ...models.sensors.kind import Measurement
from ..monitor.health import SURPRISING_SAMPLE, note_repeat, note_time, watch_values
from ..prediction.commands import UNKNOWN_TORQUE_TIME
from ..records import OUTLIER, REPEATED, USED, Filter, Wheels
from .update import correct, innovate, sample_at

_MEMORY = 2.0  # s, of the wheels' activity
_POWER_SAMPLES = 30
_LEAST_FRACTION = 0.03
_SURPRISE = 16.0  # NIS past which the wheels have begun a new move
_WILD = 1e3  # NIS past which one sample alone is not taken for a move


@inlined
def walk_wheels(f: Filter, dt: float) -> None:
    """Between samples the wheels move as much as they lately did. When samples stop, they may run on."""
    if f.dynamics.wheels < len(f.belief.covariance):
        age, horizon, activity = f.clock.now - f.wheels.time, f.wheels.period, f.wheels.activity
        if age >= 1.5 * horizon:  # and then about other axes too
            activity += trace(activity) / 3.0 * EYE
            horizon = 2.0 * min(age, max(horizon, 5.0 * UNKNOWN_TORQUE_TIME))
        else:  # or a gyro that samples in between would find the model wrong by the wheels' torque
            put_vec(f.belief.states, f.dynamics.wheels, wheel_momentum(f.dynamics) + dt * f.wheels.torque)
        add_covariance(f.belief, f.dynamics.wheels, f.dynamics.wheels, dt * horizon * activity)


@inlined
def _real_fraction(slope: float, power: float, noise: float) -> float:
    """Wiener's gain for a slope between two samples, by their usual power or else by this one's."""
    return max(_LEAST_FRACTION, 1.0 - noise / max(power, slope * slope / 9.0, 1e-300))


@inlined
def _note_activity(wheels: Wheels, dt: float, seen: Vec, noise: Mat) -> None:
    """Their noise is no motion. If it passed for that, a larger inertia would seem to explain the body's calm."""
    slope, period, of_noise = (seen - wheels.last) / dt, wheels.period, 2.0 / (dt * dt) * diagonal_of(noise)
    wheels.power += (slope * slope - wheels.power) / min(wheels.health.samples, _POWER_SAMPLES)
    real = Vec(
        _real_fraction(slope.x, wheels.power.x, of_noise.x),
        _real_fraction(slope.y, wheels.power.y, of_noise.y),
        _real_fraction(slope.z, wheels.power.z, of_noise.z),
    )
    torque = real * slope
    fraction = 0.5 if torque @ torque > 4.0 * trace(wheels.activity) else min(dt, 2.0 * period, 0.5 * _MEMORY) / _MEMORY
    wheels.torque = torque
    wheels.activity = (1.0 - fraction) * wheels.activity + fraction * (
        outer(torque, torque) + diagonal(real * of_noise)
    )
    wheels.period = period + 0.1 * (min(dt, 3.0 * period) - period) if period else dt


def update_wheels(f: Filter) -> None:
    health, now, seen = f.wheels.health, f.clock.now, Vec(f.event.value.x, f.event.value.y, f.event.value.z)
    # Wheels that have stopped read exactly zero, however noisy they were.
    if watch_values(health, seen) and health.surprise @ ONES > SURPRISING_SAMPLE and seen @ seen > 0.0:
        f.event.outcome = REPEATED
        note_repeat(health, now)
    else:
        f.event.outcome = _measure(f, seen)
        note_time(health, now)
    health.outcomes[f.event.outcome] += 1.0


@inlined
def _measure(f: Filter, seen: Vec) -> int:
    belief, wheels, index, noise = f.belief, f.wheels, f.dynamics.wheels, f.wheel_noise
    set_chart(belief, False)
    first, miss, dt = wheels.time < 0.0, seen - wheel_momentum(f.dynamics), f.clock.now - max(wheels.time, 0.0)
    if first:
        wheels.time, wheels.last = f.clock.now, seen
    if first and not f.momentum_given:  # so far the momentum was the body's own
        put_vec(belief.states, index, seen)
        belief.momentum += seen
        add_covariance(belief, MOMENTUM, MOMENTUM, noise)
        add_covariance(belief, MOMENTUM, index, noise)
        add_covariance(belief, index, index, noise)
        return USED
    # With fewer than three wheels and no noise S is singular. A trace of noise keeps it solvable.
    noise += 1e-9 * (trace(block(belief.covariance, index, index)) + miss @ miss) * EYE
    f.sample.mount_states = f.sample.delay_state = 0
    put_block(sample_at(f, belief.attitude_xyzw).jacobian, 0, index, EYE)
    measured = Measurement(miss, noise, NIL, NIL, 3)
    innovation = innovate(f, measured)
    whitened = innovation.whitener @ miss
    is_wild = wheels.period > 0.0 and not wheels.health.streak and whitened @ whitened > _WILD
    wheels.health.streak = 1 if whitened @ whitened > _SURPRISE else 0
    if is_wild:  # the next sample settles it
        return OUTLIER
    if whitened @ whitened > _SURPRISE:  # take the move as even over the interval
        turn = f.dynamics.inverse_inertia @ (-0.5 * dt * miss)
        add_covariance(belief, ATTITUDE, ATTITUDE, 4.0 / 3.0 * outer(turn, turn))
        add_covariance(belief, ATTITUDE, index, outer(turn, miss))
        add_covariance(belief, index, index, outer(miss, miss))
        innovation = innovate(f, measured)
    if not first and dt > 0.0:
        _note_activity(wheels, dt, seen, f.wheel_noise)
    wheels.time, wheels.last = f.clock.now, seen
    correct(f, innovation, True)
    return USED

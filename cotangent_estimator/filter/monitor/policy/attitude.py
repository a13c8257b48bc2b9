"""When to trust an attitude sensor: its first two samples give the rate, and a steady disagreement wins."""

import math

from ....core import so3
from ....core.algebra import EYE, ZERO, Mat, Vec, block, cross, frobenius, from_rows, inverse, norm, trace
from ....core.gaussian import ATTITUDE, LOST_TRACE, MOMENTUM, add_covariance, covariance_of, forget
from ....core.jit import inlined, kernel
from ....core.record import Memory
from ....core.so3 import Quat
from ....models.dynamics import Dynamics, momentum_at, move, rate_of, wheel_momentum
from ....models.sensors.attitude import Attitude, measure, start
from ...fusion.update import correct, innovate, sample_at
from ...prediction.commands import last_command
from ...records import OUTLIER, USED, Filter, Health, Sensor
from ..gate import is_steady, note_recovery, passes, persists, streak_drift
from ..health import flag, raise_alarm
from ..recovery import admit_drift, rate_is_live
from .partial_attitude import has_vague_axis, update_partial

ACCEPT_AFTER = 1.0  # s
_KNOWN_RATE_VARIANCE = 1.0  # (rad/s)²: below it the start is over, and the gate applies
_START_SAMPLES = 20  # after so many, a start that drags on is tested, though not gated
_HALF_TURN = 2.8  # rad, or more
_FLIP_TIME = 15.0  # s that such a flip may last
AMBIGUOUS_TURN = 1.0  # rad between two samples: past it, a whole turn more or less is under 5.3 times as fast
_BENT = 8.0  # standard deviations by which the axis of the turn must move, to rule those out
_NUDGE = 1e-6  # rad, for a derivative


class AttitudeMemory(Memory):
    last_xyzw: Quat  # the last sample
    last_step: Vec  # the turn to it from the one before, in the world
    first_miss_xyzw: Quat  # of a streak of rejected samples, in body axes
    has_read: bool  # it has sent something other than the identity, as a tracker that is blind does not
    is_ambiguous: bool  # the rate is the slowest that fits the samples, and nothing has ruled out the others


@inlined
def _rate_variance(f: Filter, of_momentum: Mat) -> float:
    return trace(f.dynamics.inverse_inertia @ of_momentum @ f.dynamics.inverse_inertia.T)


@kernel
def _shoot(dynamics: Dynamics, attitude: Quat, momentum: Vec, torque: Vec, dt: float, steps: int) -> tuple[Quat, Vec]:
    for _ in range(steps):
        _, momentum, turn = move(dynamics, attitude, momentum, wheel_momentum(dynamics), torque, dt / steps)
        attitude = so3.turned(attitude, turn)
    return attitude, momentum


@inlined
def join(dynamics: Dynamics, last: Quat, seen: Quat, torque: Vec, dt: float) -> tuple[bool, Vec, Mat]:
    """Find the motion from one attitude to another, by Newton's method from the shortest turn.

    Gives whether it was found, its last momentum, and the Jacobian of that by an error of `seen`.
    """
    inertia, w, nudge = dynamics.inertia, dynamics.inverse_inertia, _NUDGE / dt
    first = momentum_at(inertia, so3.between(last, seen) / dt, wheel_momentum(dynamics))
    steps = 2 + int(min(8.0 * dt * (norm(w @ first) + frobenius(dynamics.damping @ w)), 200.0))
    for _ in range(10):
        end, momentum = _shoot(dynamics, last, first, torque, dt, steps)
        x = _shoot(dynamics, last, first + nudge * Vec(inertia.xx, inertia.xy, inertia.xz), torque, dt, steps)
        y = _shoot(dynamics, last, first + nudge * Vec(inertia.yx, inertia.yy, inertia.yz), torque, dt, steps)
        z = _shoot(dynamics, last, first + nudge * Vec(inertia.zx, inertia.zy, inertia.zz), torque, dt, steps)
        solve = inverse(from_rows(so3.between(end, x[0]), so3.between(end, y[0]), so3.between(end, z[0])).T)
        miss = so3.between(end, seen)
        if norm(miss) < 1e-9:
            return True, momentum, from_rows(x[1] - momentum, y[1] - momentum, z[1] - momentum).T @ solve
        turn = _NUDGE * (solve @ miss)
        first += inertia @ turn / (dt * max(1.0, 2.0 * norm(turn)))
    return False, ZERO, EYE


@inlined
def _start_from_two(f: Filter, own: Attitude, last: Quat, dt: float) -> bool:
    """Take the rate from two samples, if that beats what is known. It needs under half a turn between them."""
    belief, dynamics, seen, noise = f.belief, f.dynamics, f.sample.value_xyzw, f.sample.noise
    command, back = last_command(f.commands), so3.matrix(seen.T @ last)
    found, momentum, jacobian = join(dynamics, last, seen, command, dt)
    spread = jacobian @ (noise + back @ noise @ back.T) @ jacobian.T + dt / 3.0 * dynamics.diffusion
    # The command and the wheels need not have been the same all the while, and the modelled torques are uncertain.
    varied = 0.25 * (command @ command) * EYE + f.wheels.activity
    spread += (0.5 * dt) ** 2 * (varied + covariance_of(belief, dynamics.point.jacobian, dynamics.driving))
    if not (
        found and 4.0 * _rate_variance(f, spread) < _rate_variance(f, block(belief.covariance, MOMENTUM, MOMENTUM))
    ):
        return False
    start(own, f.sample, belief)
    belief.momentum, belief.work.momentum_set = momentum, True
    forget(belief, MOMENTUM, 3)
    add_covariance(belief, ATTITUDE, MOMENTUM, noise @ jacobian.T)
    add_covariance(belief, MOMENTUM, MOMENTUM, spread)
    return True


@inlined
def _has_flipped(f: Filter, health: Health, memory: AttitudeMemory, miss: Vec) -> bool:
    """Against a gyro: does the error stand still in the body, as with mistaken markers, rather than in the world?

    While the body has turned too little to tell, half a turn is taken for a flip.
    """
    in_body = norm(so3.between(memory.first_miss_xyzw, so3.exp(miss)))
    in_world = norm(so3.between(so3.exp(health.first_innovation), so3.exp(health.last_innovation)))
    noise = 4.0 * math.sqrt(trace(f.sample.noise))
    if in_world > 2.0 * in_body + noise:
        return True
    undecided = in_body < 2.0 * in_world + noise and in_world < 0.1
    return undecided and norm(miss) > _HALF_TURN and f.clock.now - health.streak_start < _FLIP_TIME


@inlined
def _rules_out_other_spins(step: Vec, last_step: Vec, spread: Mat) -> bool:
    """For a sample that was predicted. About a fixed axis, whole turns more between samples would predict it too."""
    return norm(cross(step, last_step)) > _BENT * math.sqrt(trace(spread)) * norm(last_step)


def update(f: Filter, sensor: Sensor) -> int:
    own, memory, health = Attitude(sensor.model), AttitudeMemory(sensor.memory), sensor.health
    belief, trust, now, sample = f.belief, f.trust, f.clock.now, sample_at(f, f.belief.attitude_xyzw)
    if has_vague_axis(f.event.noise):
        return update_partial(f, sensor)
    seen, last, dt, starting = sample.value_xyzw, memory.last_xyzw, now - health.last_time, trust.rate_unknown
    step = seen @ so3.between(last, seen)
    # Without a gyro nothing else ends a lock-out, and the steps of a fast tumble differ much from each other.
    steady = is_steady(step, memory.last_step, sample.noise, 0.6 if rate_is_live(f) else 0.95)
    last_step, memory.last_xyzw, memory.last_step = memory.last_step, seen, step
    was_blind, raw = not memory.has_read, f.event.value
    memory.has_read |= raw.x != 0.0 or raw.y != 0.0 or raw.z != 0.0
    is_sparse = health.samples > 0 and norm(step) > AMBIGUOUS_TURN and not rate_is_live(f)
    memory.is_ambiguous = is_sparse and (starting or memory.is_ambiguous)

    if starting and health.samples and dt > 0.0 and _start_from_two(f, own, last, dt):
        trust.rate_unknown = False
    elif belief.lost or (
        trace(block(belief.covariance, ATTITUDE, ATTITUDE)) > LOST_TRACE and not belief.work.is_component
    ):
        if belief.lost and health.samples and not rate_is_live(f):  # the momentum has been extrapolated as long
            trust.rate_unknown = True
        start(own, sample, belief)
        health.streak = 0  # those misses were of the estimate that is now given up
    else:
        innovation = innovate(f, measure(own, sample))
        tested = not starting or health.samples > _START_SAMPLES
        if (tested and passes(f, sensor, innovation)) or starting:
            memory.is_ambiguous &= starting or not _rules_out_other_spins(step, last_step, innovation.covariance)
            correct(f, innovation, False)
            if starting and _rate_variance(f, block(belief.covariance, MOMENTUM, MOMENTUM)) < _KNOWN_RATE_VARIANCE:
                trust.rate_unknown = False
        elif was_blind and memory.has_read and health.samples:  # the estimate rests on no reading
            start(own, sample, belief)
            admit_drift(f, 0.0)
            note_recovery(health, now)
        else:
            if memory.is_ambiguous:
                flag(health, now, 0.0)
            miss = seen @ innovation.value  # in the world, where a constant error stands still
            step = so3.between(so3.exp(health.last_innovation), so3.exp(miss))
            agreed = persists(health, now, miss, step, sample.noise, ACCEPT_AFTER, steady)
            if health.streak_start == now:
                memory.first_miss_xyzw = so3.exp(innovation.value)
            if not agreed or (rate_is_live(f) and _has_flipped(f, health, memory, innovation.value)):
                return OUTLIER
            start(own, sample, belief)
            # What ran off before the gyro was accepted again was the model, and not the gyro's bias.
            was_model = rate_is_live(f) and trust.jump_time > health.streak_start
            admit_drift(f, 0.0 if was_model else streak_drift(health, now))
            note_recovery(health, now)
    may_alias = not (rate_is_live(f) or (f.momentum_given and f.mixture.most > 1 and not health.recoveries))
    if may_alias and norm(rate_of(f.dynamics, belief.momentum)) * min(dt, health.period) > math.pi:
        flag(health, now, 1.0)  # a slower spin would give the same samples, and no mixture has ruled it out
    elif memory.is_ambiguous:
        raise_alarm(health.alarm, now, 1.5 * min(dt, health.period or dt))
    trust.attitude_time, trust.attitude_period = now, health.period
    return USED

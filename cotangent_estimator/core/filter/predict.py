"""Between two inputs: the actuators, the process noise and the motion."""

import math

import numpy as np

from ..body import DIFFUSION, INERTIA, MOBILITY
from ..effort import fade
from ..jit import inlined, kernel
from ..small import (
    EYE,
    Array,
    Mat,
    Vec,
    add_covariance,
    apply,
    diagonal,
    mat_at,
    mplus,
    mscale,
    mul,
    norm,
    sandwich,
    trace,
    vec_at,
)
from ..state import LOST, MOMENTUM, is_sound, set_flat
from ..stepping import step, step_length
from . import layout as at
from .acquire import give_up

FASTEST_RATE = 1e4  # rad/s: past it the estimate is given up
UNKNOWN_TORQUE_TIME = 1.0  # s for which a torque that we no longer hear of is taken to keep its value
DOUBT_TIME = 0.5  # s, time constant with which DOUBT fades
_SHORTEST_HOLE = 0.1  # s without a command; less is jitter
_TIME_ROUNDING = 1e-6  # s


@kernel
def _note_variation(model: Array, memory: Array, axis: int, value: float, since: float) -> None:
    """How often the commands come and how much they vary: that is what a hole in them hides."""
    period, change = memory[at.COMMAND_PERIOD + axis], value - memory[at.COMMAND_MEAN + axis]
    if period == 0.0:  # it takes some dozens of commands to show a pace
        memory[at.COMMAND_PERIOD + axis], memory[at.COMMAND_MEAN + axis] = model[at.TIMEOUT], value
        return
    share = min(1.0, since / UNKNOWN_TORQUE_TIME)
    memory[at.COMMAND_PERIOD + axis] = max(period + 0.1 * (min(since, 10.0 * period) - period), 1e-6)
    memory[at.COMMAND_MEAN + axis] += share * change
    memory[at.COMMAND_SPREAD + axis] += share * (change * change - memory[at.COMMAND_SPREAD + axis])


@inlined
def _until_overdue(model: Array, memory: Array, axis: int) -> float:
    """Seconds until a varying command that is still held has probably gone unheard; 0 or less from then on."""
    # A long timeout is for commands that are sent only when they change.
    if memory[at.COMMAND_SPREAD + axis] == 0.0 or model[at.TIMEOUT] > UNKNOWN_TORQUE_TIME:
        return math.inf
    patience = max(4.0 * memory[at.COMMAND_PERIOD + axis], _SHORTEST_HOLE)
    return float(patience - (model[at.TIMEOUT] - memory[at.HELD_FOR + axis]))


@kernel
def command(model: Array, memory: Array, event: Array) -> None:
    for axis in range(3):
        if int(event[at.VALUE + 3]) >> axis & 1:
            value, power = event[at.VALUE + axis], memory[at.COMMAND_POWER + axis]
            # A slow mean of the square, which the present command lifts at once.
            since = max(0.0, model[at.TIMEOUT] - memory[at.HELD_FOR + axis])
            memory[at.COMMAND_POWER + axis] = power + min(1.0, since / 2.0) * (memory[at.COMMAND + axis] ** 2 - power)
            _note_variation(model, memory, axis, value, since)
            memory[at.COMMAND + axis] = value
            memory[at.HELD_FOR + axis] = model[at.TIMEOUT]


@kernel
def _diffusion(model: Array, memory: Array, growth: Vec) -> Mat:
    """Q, and more under hard commands, while commands are missing or while the model is in doubt."""
    diffusion = sandwich(diagonal(growth), mat_at(model, DIFFUSION))
    extra = diagonal((_unheard(model, memory, 0), _unheard(model, memory, 1), _unheard(model, memory, 2)))
    inertia = mat_at(model, INERTIA)
    return mplus(mplus(diffusion, 1.0, extra), memory[at.DOUBT], mul(inertia, inertia))


@kernel
def _unheard(model: Array, memory: Array, axis: int) -> float:
    if memory[at.HELD_FOR + axis] > 0.0:
        overdue = _until_overdue(model, memory, axis) < _TIME_ROUNDING
        return 0.5 * UNKNOWN_TORQUE_TIME * memory[at.COMMAND_SPREAD + axis] if overdue else 0.0
    size = max(memory[at.COMMAND_POWER + axis], memory[at.COMMAND + axis] ** 2)
    return model[DIFFUSION + 4 * axis] + UNKNOWN_TORQUE_TIME * size


@inlined
def _held(memory: Array, axis: int) -> float:
    return float(memory[at.COMMAND + axis]) if memory[at.HELD_FOR + axis] > 0.0 else 0.0


@inlined
def _exert(model: Array, memory: Array, axis: int, dt: float) -> float:
    """Move one axis's effort on, and give the factor on that axis's noises over the step."""
    if model[at.NOISE_GROWTH + axis] == 0.0:
        return 1.0
    memory[at.EFFORT + axis], effort = fade(memory[at.EFFORT + axis], _held(memory, axis), dt)
    return math.sqrt(1.0 + model[at.NOISE_GROWTH + axis] * effort)


@kernel
def _actuate(model: Array, memory: Array, axis: int, dt: float) -> float:
    """Move one axis of the actuator on, and give its exact mean torque over the step."""
    target = _held(memory, axis)
    memory[at.HELD_FOR + axis] = max(0.0, memory[at.HELD_FOR + axis] - dt)
    lag = model[at.LAG + axis]
    if lag == 0.0:
        return target
    gap, share = memory[at.APPLIED + axis] - target, -math.expm1(-dt / lag)
    memory[at.APPLIED + axis] -= share * gap
    return target + gap * share * lag / dt


@kernel
def _walk(model: Array, covariance: Array, memory: Array, growth: Vec, dt: float) -> None:
    """The random walks of the extra states."""
    disturbance, wheels = int(model[at.DISTURBANCE]), int(model[at.WHEELS])
    if disturbance:
        for k in range(3):
            covariance[disturbance + k, disturbance + k] += dt * model[at.DISTURBANCE_WALK + k] * growth[k] ** 2
    if wheels:
        # Between samples the wheels move as much as they lately did. When samples stop, they may run on.
        age, period = memory[at.ELAPSED] - memory[at.WHEEL_TIME], memory[at.WHEEL_PERIOD]
        motion, horizon = mat_at(memory, at.WHEEL_MOTION), period
        if age >= 1.5 * period:  # and then about other axes too
            motion = mplus(motion, trace(motion) / 3.0, EYE)
            horizon = 2.0 * min(age, max(period, 5.0 * UNKNOWN_TORQUE_TIME))
        add_covariance(covariance, wheels, wheels, mscale(dt * horizon, motion))
    for index in range(int(model[at.SENSORS])):
        row = at.MODEL_SIZE + index * at.SENSOR_SIZE
        if model[row + at.BIAS_WALK]:
            for i in range(int(model[row + at.INDEX]), int(model[row + at.INDEX]) + 3):
                covariance[i, i] += dt * model[row + at.BIAS_WALK]


@kernel
def advance(model: Array, mean: Array, covariance: Array, memory: Array, dt: float, steps_left: int) -> int:
    """Go forward by `dt` seconds in place, and return how many steps are then left."""
    disturbance, wheels = int(model[at.DISTURBANCE]), int(model[at.WHEELS])
    rows, scratch = np.empty((6, int(model[at.DRIVING]))), np.empty((6, len(covariance)))
    set_flat(mean, covariance, model[at.EKF] != 0.0 or mean[LOST] != 0.0)
    grows, growth = norm(vec_at(model, at.NOISE_GROWTH)) > 0.0, (1.0, 1.0, 1.0)
    while dt > 1e-12:
        span = dt
        for axis in range(3):
            if memory[at.HELD_FOR + axis] < 1e-12:
                memory[at.HELD_FOR + axis] = 0.0
            else:
                overdue_in = _until_overdue(model, memory, axis)
                span = min(span, memory[at.HELD_FOR + axis], overdue_in if overdue_in >= _TIME_ROUNDING else span)
        diffusion = _diffusion(model, memory, growth)
        length = step_length(mean, covariance, model, vec_at(memory, at.COMMAND), diffusion, wheels, span)
        rate = norm(apply(mat_at(model, MOBILITY), vec_at(mean, MOMENTUM)))
        if not (span <= steps_left * length and rate < FASTEST_RATE):
            give_up(model, mean, covariance, memory)
            for axis in range(3):
                _exert(model, memory, axis, dt)
                _actuate(model, memory, axis, dt)
            memory[at.ELAPSED] += dt
            return steps_left
        if grows:
            growth = (
                _exert(model, memory, 0, length),
                _exert(model, memory, 1, length),
                _exert(model, memory, 2, length),
            )
            diffusion = _diffusion(model, memory, growth)
        torque = (
            _actuate(model, memory, 0, length),
            _actuate(model, memory, 1, length),
            _actuate(model, memory, 2, length),
        )
        _walk(model, covariance, memory, growth, 0.5 * length)
        step(mean, covariance, model, torque, diffusion, disturbance, wheels, length, rows, scratch)
        memory[at.ELAPSED] += length
        _walk(model, covariance, memory, growth, 0.5 * length)
        if memory[at.DOUBT]:
            memory[at.DOUBT] *= math.exp(-length / DOUBT_TIME) if memory[at.DOUBT] > 1e-20 else 0.0
        dt -= length
        steps_left -= 1
    if not is_sound(mean, covariance):
        give_up(model, mean, covariance, memory)
    return steps_left

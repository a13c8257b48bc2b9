"""Applies one event to a state."""

import math

from .. import so3
from ..jit import inlined, kernel
from ..small import Array, Vec, mat_at, sub, vec_at
from ..state import LOST, MOMENTUM, is_sound, set_flat
from . import layout as at
from .acquire import give_up, set_attitude
from .attitude import update_attitude
from .direction import BELIEVE_AFTER, observe
from .gate import check_sign
from .gravity import update_gravity
from .gyro import update_gyro
from .magnetometer import update_magnetometer
from .predict import command
from .update import work_space
from .wheels import update_wheels


@inlined
def _momentum_variances(covariance: Array) -> Vec:
    return (float(covariance[3, 3]), float(covariance[4, 4]), float(covariance[5, 5]))


@kernel
def _count(memory: Array, own: Array, event: Array, outcome: int) -> None:
    event[at.OUTCOME] = outcome
    own[at.TALLY + outcome] += 1.0
    own[at.SEEN] += 1.0
    own[at.LAST_TIME] = memory[at.ELAPSED]


@kernel
def apply_event(model: Array, mean: Array, covariance: Array, memory: Array, event: Array) -> None:
    """One function, since numba optimises all that a function calls anew: a level here costs seconds."""
    source = int(event[at.SOURCE])
    for k in range(at.EVENT_INPUT, at.EVENT_SIZE):
        event[k] = 0.0
    if source < at.WHEEL_SPEEDS:
        if source != at.TICK:
            command(model, memory, event)
        return
    work = work_space(covariance)
    if source == at.WHEEL_SPEEDS:
        set_flat(mean, covariance, True)
        update_wheels(model, mean, covariance, memory, event, work)
    elif source == at.SET_ATTITUDE:
        set_attitude(mean, covariance, so3.quat_at(event, at.VALUE), mat_at(event, at.NOISE))
        memory[at.FRAME_OPEN] = 0.0
    else:
        index = source - at.FIRST_SENSOR
        sensor, own = at.sensor_row(model, index), at.sensor_memory(memory, index)
        kind, recoveries = sensor[at.KIND], own[at.RECOVERIES]
        # An attitude is linear in the group's coordinates. What the others read is linear in the flat ones.
        if kind != at.ATTITUDE_SENSOR:
            set_flat(mean, covariance, True)
        momentum, variances = vec_at(mean, MOMENTUM), _momentum_variances(covariance)
        if kind == at.ATTITUDE_SENSOR:
            outcome = update_attitude(model, mean, covariance, memory, sensor, own, event, work)
        elif kind == at.GYRO:
            outcome = update_gyro(model, mean, covariance, memory, sensor, own, event, work)
        elif kind == at.GRAVITY:
            outcome = update_gravity(model, mean, covariance, memory, sensor, own, event, work)
        elif kind == at.MAGNETOMETER:
            outcome = update_magnetometer(model, mean, covariance, memory, sensor, own, event, work)
        else:
            outcome = observe(model, mean, covariance, memory, sensor, own, event, work, 0.0, BELIEVE_AFTER)
        corrected = outcome == at.USED and event[at.DOF] > 0.0 and own[at.RECOVERIES] == recoveries
        if corrected and kind <= at.ATTITUDE_SENSOR and model[at.TIMEOUT] < math.inf:
            correction = sub(vec_at(mean, MOMENTUM), momentum)
            check_sign(memory, own, correction, sub(variances, _momentum_variances(covariance)))
        _count(memory, own, event, outcome)
    set_flat(mean, covariance, model[at.EKF] != 0.0 or mean[LOST] != 0.0)
    if not is_sound(mean, covariance):
        give_up(model, mean, covariance, memory)

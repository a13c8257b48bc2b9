"""Tests a sample against its prediction, and decides when a rejected sensor is right after all."""

import math

from ..jit import kernel
from ..small import Array, Mat, Vec, apply, dot, norm, put_vec, sub, trace, vec_at
from . import layout as at

LARGEST_NIS = 100.0  # that a sample counts as, or one outlier would swamp the mean
SUSPECT_NIS = 4.0  # for one degree of freedom, as a running mean: the sensor is reported as troubled
_CLIPPED_NIS = 12.0  # in that mean, so that stray outliers are no trouble
_WITNESSES = 5  # rejected samples that must agree
_SIGN_MEMORY = 5.0  # s


@kernel
def flag(own: Array, now: float, seconds: float) -> None:
    """Report the sensor as troubled, at least until its next sample is due."""
    until = now + max(seconds, min(2.0 * (now - own[at.LAST_TIME]), 10.0))
    own[at.TROUBLED_UNTIL] = max(own[at.TROUBLED_UNTIL], until)


@kernel
def passes(
    sensor: Array, own: Array, event: Array, now: float, innovation: Vec, s: Mat, whiten: Mat, dof: int, suspect: bool
) -> bool:
    """Records the test in the event and in the sensor's memory. A sample that is `suspect` fails whatever its NIS."""
    whitened = apply(whiten, innovation)
    nis = min(dot(whitened, whitened), 1e30)
    event[at.DOF], event[at.NIS] = dof, nis
    event[at.LOG_DETERMINANT] = -2.0 * math.log(max(whiten[0] * whiten[4] * whiten[8], 1e-300))
    put_vec(event, at.INNOVATION, innovation)
    put_vec(event, at.INNOVATION_STD, (math.sqrt(abs(s[0])), math.sqrt(abs(s[4])), math.sqrt(abs(s[8]))))
    own[at.NIS_SUM] += min(nis, LARGEST_NIS)
    own[at.NIS_COUNT] += 1.0
    share = min(max(0.2 * (now - own[at.LAST_TIME]), 0.05), 0.12)  # a slow sensor is troubled at its third rejection
    own[at.RECENT_NIS] += share * ((_CLIPPED_NIS if suspect else min(nis / dof, _CLIPPED_NIS)) - own[at.RECENT_NIS])
    if own[at.RECENT_NIS] > SUSPECT_NIS:
        flag(own, now, 0.5)
    # A fault that lasts must not creep in at the edge of the gate, so after a streak only the inner 95% pass.
    if suspect or nis > sensor[at.GATE + dof - 1] or (own[at.STREAK] >= _WITNESSES and nis > 2.0 + 2.0 * dof):
        return False
    own[at.STREAK] = math.floor(0.5 * own[at.STREAK])
    return True


@kernel
def moves_steadily(own: Array, slot: int, step: Vec, noise: Mat, slack: float) -> bool:
    """Is a sensor's step like its last, which `slot` keeps? That shows even when the estimate runs wild."""
    change = norm(sub(step, vec_at(own, slot)))
    put_vec(own, slot, step)
    return change < slack * norm(step) + 4.0 * math.sqrt(trace(noise))


@kernel
def persists(own: Array, now: float, innovation: Vec, step: Vec, noise: Mat, wait: float, steady: bool) -> bool:
    """For a rejected sample: have the rejected ones agreed with each other for `wait` seconds?

    They agree if the innovation stands still or moves steadily, or if the samples themselves are `steady`.
    `step` is the innovation's change since the last one. A wild sample among them only halves the streak.
    """
    tolerance = 0.3 * norm(innovation) + 4.0 * math.sqrt(trace(noise))
    agrees = steady or min(norm(step), norm(sub(step, vec_at(own, at.LAST_CHANGE)))) < tolerance
    own[at.STREAK] = min(own[at.STREAK] + 1.0, 32.0) if agrees else math.floor(0.5 * own[at.STREAK])
    if own[at.STREAK] == 0.0 or (agrees and own[at.STREAK] == 1.0):
        own[at.STREAK], own[at.STREAK_START] = 1.0, now
        put_vec(own, at.FIRST_INNOVATION, innovation)
    put_vec(own, at.LAST_INNOVATION, innovation)
    put_vec(own, at.LAST_CHANGE, step)
    return agrees and own[at.STREAK] >= _WITNESSES and now - own[at.STREAK_START] >= wait


@kernel
def believe(own: Array, now: float) -> None:
    own[at.RECOVERIES] += 1.0
    own[at.STREAK], own[at.RECENT_NIS] = 0.0, 1.0
    flag(own, now, 1.0)


@kernel
def check_sign(memory: Array, own: Array, correction: Vec, variance: Vec) -> None:
    """Flag a sensor whose corrections of the momentum more than undo the torque, though each passes the gate."""
    now = memory[at.ELAPSED]
    dt, memory[at.SIGN_TIME] = now - memory[at.SIGN_TIME], now
    keep = max(0.0, 1.0 - dt / _SIGN_MEMORY)
    for axis in range(3):
        torque, k = memory[at.COMMAND + axis] if memory[at.HELD_FOR + axis] else 0.0, at.SIGN_SUMS + 3 * axis
        memory[k] = keep * memory[k] + torque * correction[axis]
        memory[k + 1] = keep * keep * memory[k + 1] + torque * torque * max(variance[axis], 0.0)
        memory[k + 2] = keep * memory[k + 2] + torque * torque * dt
        if torque and -memory[k] > max(5.0 * math.sqrt(memory[k + 1]), 1.2 * memory[k + 2]):
            flag(own, now, 0.5)

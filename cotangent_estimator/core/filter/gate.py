"""Tests a sample against its prediction, and decides when a rejected sensor is right after all."""

import math

from ..jit import kernel
from ..small import Array, Mat, Vec, apply, dot, norm, put_vec, sub, trace, vec_at
from . import layout as at

SUSPECT_NIS = 4.0  # for one degree of freedom, as a running mean: the sensor is reported as troubled
_WITNESSES = 5  # rejected samples that must agree


@kernel
def flag(own: Array, now: float, seconds: float) -> None:
    """Report the sensor as troubled, at least until its next sample is due."""
    until = now + max(seconds, min(2.0 * (now - own[at.LAST_TIME]), 10.0))
    own[at.TROUBLED_UNTIL] = max(own[at.TROUBLED_UNTIL], until)


@kernel
def passes(sensor: Array, own: Array, event: Array, now: float, innovation: Vec, s: Mat, whiten: Mat, dof: int) -> bool:
    """Records the test in the event and in the sensor's memory."""
    whitened = apply(whiten, innovation)
    nis = min(dot(whitened, whitened), 1e30)
    event[at.DOF], event[at.NIS] = dof, nis
    event[at.LOG_DETERMINANT] = -2.0 * math.log(max(whiten[0] * whiten[4] * whiten[8], 1e-300))
    put_vec(event, at.INNOVATION, innovation)
    put_vec(event, at.INNOVATION_STD, (math.sqrt(abs(s[0])), math.sqrt(abs(s[4])), math.sqrt(abs(s[8]))))
    own[at.NIS_SUM] += nis
    own[at.NIS_COUNT] += 1.0
    own[at.RECENT_NIS] += 0.05 * (min(nis / dof, 25.0) - own[at.RECENT_NIS])  # clipped: one outlier is no trouble
    if own[at.RECENT_NIS] > SUSPECT_NIS:
        flag(own, now, 0.5)
    if nis > sensor[at.GATE + dof - 1]:
        return False
    own[at.STREAK] = math.floor(0.5 * own[at.STREAK])
    return True


@kernel
def persists(own: Array, now: float, innovation: Vec, step: Vec, noise: Mat, wait: float) -> bool:
    """For a rejected sample: have the rejected ones agreed with each other for `wait` seconds?

    They agree if the innovation stands still or moves steadily; `step` is its change since the last one.
    A wild sample among them only halves the streak.
    """
    tolerance = 0.3 * norm(innovation) + 4.0 * math.sqrt(trace(noise))
    agrees = min(norm(step), norm(sub(step, vec_at(own, at.LAST_CHANGE)))) < tolerance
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

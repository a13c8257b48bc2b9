"""An accelerometer as a sensor of the vertical. It reads Rᵀ (g up + linear acceleration).

Two states integrate the horizontal acceleration into a velocity, which is then "measured" as zero, with a
noise that follows the acceleration lately seen. A tilt makes that velocity run away; real motion does not.
While no acceleration shows, that noise is zero, and the update equals a plain one of the direction.
It takes a gyro or an attitude sensor to tell acceleration from turning. Without, this is a plain direction.
"""

import math

import numpy as np

from .. import so3
from ..body import MOBILITY
from ..jit import kernel
from ..small import (
    Array,
    Mat,
    Vec,
    apply,
    block,
    diagonal,
    dot,
    hat,
    mat_at,
    mplus,
    mscale,
    mul,
    norm,
    plus,
    sandwich,
    scale,
    sub,
    trace,
    vec_at,
)
from ..state import ATTITUDE, EXTRA, LOST, MOMENTUM, WIDEST
from ..stepping import extra_mean
from . import layout as at
from . import motion
from .acquire import attitude_is_live, forget, gyro_is_live, overrule, was_shaken
from .direction import (
    BELIEVE_AFTER,
    THIRD_ROW_UNUSED,
    follow_weakest_axis,
    in_body,
    observe,
    plane,
    set_tilt,
    unit,
    variance_about,
)
from .gate import believe, passes
from .motion import G
from .update import JACOBIAN, correct, prepare, put_column

FREE_FALL = 0.25 * G
_SWING_TIME = 0.1  # s: the velocity's noise density is acceleration² × this³, or more where it swings slowly
_DRIFT_TIME = 1e-4  # s: its random walk is acceleration² × this, or up to PUSH_TIME where it swings slowly
_SETTLE_AT_REST, _SETTLE_IN_MOTION = 0.2, 2.0  # s
_TRUSTED_AFTER = 3.0  # s of calm, which bear the gyro's bias out
_FAST_TURN = 1.0  # rad/s: past it a gyro's scale error drifts the tilt as fast as a gentle push would
_VAGUE_TILT = 0.1  # rad²

_PERIOD = motion.END
_AVERAGED = motion.END + 1  # samples, while the tilt settles; -1 where it should begin to; else 0
_SETTLING_SINCE = motion.END + 2
_LENGTH = motion.END + 3  # of their mean
_SCATTER = motion.END + 4


@kernel
def tilt_jacobian(attitude_xyzw: so3.Quat, up: Vec) -> Mat:
    """Of the horizontal acceleration that the mean makes of a sample, by the error `a`."""
    return mscale(G, mul(mul(plane(up), hat(up)), so3.matrix(attitude_xyzw)))


@kernel
def _rest(mean: Array, covariance: Array, index: int, variance: float) -> None:
    """Forget the velocity."""
    forget(covariance, index, 2)
    for i in range(index, index + 2):
        mean[EXTRA + i], covariance[i, i] = 0.0, variance


@kernel
def _settle(mean: Array, covariance: Array, own: Array, now: float, force: Vec, up: Vec, noise: float) -> None:
    """Set the tilt by the mean of the samples so far, which holds however far off the first one was."""
    if own[_AVERAGED] <= 0.0 or mean[LOST]:
        own[_AVERAGED], own[_SETTLING_SINCE], own[_LENGTH], own[_SCATTER] = 0.0, now, norm(force), 0.0
    own[_AVERAGED] += 1.0
    count, age = own[_AVERAGED], now - own[_SETTLING_SINCE]
    average = so3.unrotate(so3.quat_at(mean, ATTITUDE), scale(own[_LENGTH], up)) if count > 1.0 else force
    residual = sub(force, average)
    average = plus(average, 1.0 / count, residual)
    own[_LENGTH] = norm(average)
    own[_SCATTER] += (dot(residual, residual) - own[_SCATTER]) / count
    # Sideways acceleration c lengthens a sample by c²/2G, so the length bounds what that did to the tilt.
    odd = max(0.0, abs(own[_LENGTH] - G) - 0.03 * G - 4.0 * math.sqrt(noise / count))
    swing = max(0.0, own[_SCATTER] - 3.0 * noise * (1.0 + 8.0 / math.sqrt(count)))
    error = (noise / count + swing / (1.0 + age / _SWING_TIME) ** 2 + 2.0 * G * odd) / G**2 + (0.01 * age) ** 2
    # A compass's heading rests on the tilt: it is no surer than that, and moves with it.
    heading = variance_about(mean, covariance, up) + 10.0 * dot(residual, residual) / (count * G) ** 2
    heading = min(max(heading, 5.0 * min(error, _VAGUE_TILT)), WIDEST) if count > 1.0 else WIDEST
    set_tilt(mean, covariance, unit(average), up, min(error, 0.9 * _VAGUE_TILT), heading)
    motion.forget(own)
    own[motion.POWER], own[motion.MOVED], own[motion.STEADY_SINCE] = swing + 2.0 * G * odd, now, now
    if age >= (_SETTLE_IN_MOTION if own[motion.POWER] else _SETTLE_AT_REST):
        own[_AVERAGED] = 0.0


@kernel
def _integrate(mean: Array, covariance: Array, index: int, step: Vec, jacobian: Mat, noise: Mat) -> None:
    """v ← v + step − jacobian a + noise."""
    n = len(covariance)
    added = np.empty((2, n))
    for j in range(n):
        x, y, _ = apply(jacobian, (covariance[0, j], covariance[1, j], covariance[2, j]))
        added[0, j], added[1, j] = -x, -y
    own = mplus(noise, 1.0, sandwich(jacobian, block(covariance, 0, 0)))
    for k in range(2):
        mean[EXTRA + index + k] += step[k]
        for j in range(n):
            if j < index or j > index + 1:
                covariance[index + k, j] = covariance[j, index + k] = covariance[index + k, j] + added[k, j]
        for m in range(k + 1):
            value = covariance[index + k, index + m] + added[k, index + m] + added[m, index + k] + own[3 * k + m]
            covariance[index + k, index + m] = covariance[index + m, index + k] = value


@kernel
def update_gravity(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    (force, noise), up, now = in_body(sensor, event), vec_at(sensor, at.REFERENCE), memory[at.ELAPSED]
    index, excess, variance = int(sensor[at.INDEX]), norm(force) - G, trace(noise) / 3.0
    if norm(force) < FREE_FALL:
        return at.FREE_FALL
    gap = now - own[at.LAST_TIME] if own[at.SEEN] else 0.0
    dt = min(gap, 2.0 * own[_PERIOD]) if own[_PERIOD] else gap
    own[_PERIOD] = own[_PERIOD] + 0.1 * (dt - own[_PERIOD]) if own[_PERIOD] else dt
    dt = max(dt, 1e-4)

    if not (gyro_is_live(memory) or attitude_is_live(memory)):
        if mean[LOST] or own[_AVERAGED] > 0.0:
            own[_AVERAGED], own[_SETTLING_SINCE] = -1.0, now
        elif now - own[_SETTLING_SINCE] > _SETTLE_IN_MOTION:
            own[_AVERAGED] = 0.0
        own[motion.POWER] *= math.exp(-dt / motion.MEMORY)
        own[motion.STEADY_SINCE], own[motion.CALM_FOR] = now, 0.0
        _rest(mean, covariance, index, own[motion.POWER] * motion.MEMORY)
        odd = max(0.0, abs(excess) - 0.03 * G - 4.0 * math.sqrt(variance))
        doubt = (2.0 * G * odd + own[motion.POWER]) * max(1.0, _SWING_TIME / dt) / G**2
        # While a gyro is out, the dynamics still know better than a push.
        wait = BELIEVE_AFTER if memory[at.GYRO_TIME] == at.LONG_AGO else motion.BELIEVE_AFTER
        return observe(model, mean, covariance, memory, sensor, own, event, work, min(doubt, _VAGUE_TILT), wait)

    attitude = so3.quat_at(mean, ATTITUDE)
    jacobian = tilt_jacobian(attitude, up)
    tilt = 0.5 * trace(sandwich(jacobian, block(covariance, 0, 0)))  # (m/s²)²
    rate = apply(mat_at(model, MOBILITY), sub(vec_at(mean, MOMENTUM), extra_mean(mean, int(model[at.WHEELS]))))
    # Where the gyro is trusted, a slow change of the sample is motion. Else it is the estimate's drift.
    trusted = own[motion.CALM_FOR] > _TRUSTED_AFTER and norm(rate) < _FAST_TURN and not was_shaken(memory)
    upward_share = dot(so3.rotate(attitude, unit(force)), up)
    # While the tilt settles, nothing watches the acceleration, and every swing would pass for a wrong tilt.
    judged = not (own[_AVERAGED] or attitude_is_live(memory))
    if motion.is_tilt_wrong(memory, own, dt, upward_share, trusted) and judged:
        set_tilt(mean, covariance, unit(force), up, 0.5 * _VAGUE_TILT, WIDEST)
        overrule(model, covariance, memory, 0.0)
        believe(own, now)
        _rest(mean, covariance, index, 0.0)
        motion.forget(own)
        return at.USED
    # A dive looks the same, so it takes a gyro that has lately jumped. No one sample shows the vertical then.
    if motion.is_askew(own, dt, so3.rotate(attitude, force), up) and judged and was_shaken(memory):
        overrule(model, covariance, memory, 0.0)
        believe(own, now)
        own[_AVERAGED] = -1.0
    if attitude_is_live(memory) and not mean[LOST]:
        own[_AVERAGED] = 0.0
    elif own[_AVERAGED] or mean[LOST] or tilt > _VAGUE_TILT * G**2:
        _settle(mean, covariance, own, now, force, up, variance)
        _rest(mean, covariance, index, own[motion.POWER] * _SWING_TIME)
        return at.USED

    level = mul(plane(up), so3.matrix(attitude))
    x, y, _ = horizontal = apply(level, force)
    if not motion.is_wild(own, horizontal, sensor[at.GATE + 1] * (variance + tilt + 4.0 * own[motion.POWER])):
        was_moving = own[motion.POWER] != 0.0
        motion.watch(own, now, dt, (x, y, excess), variance, tilt, trusted)
        if was_moving != (own[motion.POWER] != 0.0):
            _rest(mean, covariance, index, 0.0)
    elif own[motion.POWER]:
        return at.OUTLIER
    power = own[motion.POWER]

    follow_weakest_axis(mean, covariance, up)
    drift = _DRIFT_TIME + motion.PUSH_TIME * (own[motion.LONGEST_SWING] / motion.PUSH_TIME) ** 4
    walk = mplus(mscale(dt * dt, sandwich(level, noise)), power * drift * dt, diagonal((1.0, 1.0, 0.0)))
    _integrate(mean, covariance, index, scale(dt, horizontal), mscale(dt, jacobian), walk)
    # In units of acceleration, so that the innovation of a calm sensor is its own.
    put_column(work, JACOBIAN, index, (1.0 / dt, 0.0, 0.0))
    put_column(work, JACOBIAN, index + 1, (0.0, 1.0 / dt, 0.0))
    innovation = (-mean[EXTRA + index] / dt, -mean[EXTRA + index + 1] / dt, 0.0)
    swing = power * (max(_SWING_TIME, 0.6 * own[motion.LONGEST_SWING]) / dt) ** 3
    s, whiten = prepare(covariance, work, mplus(diagonal((swing, swing, 0.0)), 1.0, THIRD_ROW_UNUSED))
    if not passes(sensor, own, event, now, innovation, s, whiten, 2, False):
        _rest(mean, covariance, index, power * motion.MEMORY)
        return at.OUTLIER
    correct(mean, covariance, work, apply(whiten, innovation), True)
    return at.USED

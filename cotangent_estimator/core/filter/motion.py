"""Watches an accelerometer for linear acceleration, and tells that from an outlier and from a wrong tilt."""

import math

from ..jit import kernel
from ..small import ZERO, Array, Vec, dot, norm, plus, put_vec, sub, vec_at
from . import layout as at
from .direction import FREE

G = 9.81  # m/s²
_SMOOTHING = 0.1  # s, of the acceleration that is watched for motion
_SLOW_SMOOTHING = 0.5  # s, for an acceleration that sets in gently
MEMORY = 3.0  # s for which a seen acceleration is remembered
_CALM_AFTER = 1.0  # s without acceleration, after which the velocity is forgotten
PUSH_TIME = 1.0  # s: an acceleration that stands still so long leaves a velocity that does not come back
BELIEVE_AFTER, _BELIEVE_TRUSTED_AFTER = 5.0, 20.0  # s of a steady "acceleration"
_TIPPED = math.cos(0.35)  # no level acceleration turns a sample this far and leaves its length as it was
_BELIEVE_TIPPED_AFTER = 1.0  # s
_MOST_STRAYS = 3.0  # far samples in a row that may all be outliers

SMOOTH = FREE  # 3, m/s²: horizontal, and the length's excess over G
POWER = FREE + 3  # (m/s²)²
MOVED = FREE + 4  # ELAPSED when acceleration last showed
_STEADY = FREE + 5  # 3, the smooth acceleration when it began to stand still
STEADY_SINCE = FREE + 8
CALM_FOR = FREE + 9  # s without acceleration since the tilt was set
_TIPPED_FOR = FREE + 10  # s
_SLOW = FREE + 11  # 3: the slow mean of the two innovations while calm, and its variance
LONGEST_SWING = FREE + 14  # s for which the acceleration lately stood still
_FAR = FREE + 15  # samples in a row that were far from the smooth acceleration
_LAST_FAR = FREE + 16  # 3: the last of those far samples
_AVERAGE = FREE + 19  # 2 × 3, m/s²: the acceleration in the world, smoothed once and twice
_ASKEW_FOR = FREE + 25  # s
END = FREE + 26


@kernel
def watch(own: Array, now: float, dt: float, acceleration: Vec, noise: float, tilt: float, trusted: bool) -> None:
    """Keep POWER at the square of the acceleration lately seen, and at exactly zero while there is none."""
    share = min(1.0, dt / _SMOOTHING)
    smooth = plus(vec_at(own, SMOOTH), share, sub(acceleration, vec_at(own, SMOOTH)))
    put_vec(own, SMOOTH, smooth)
    # A length that is a few percent off is the sensor's scale, not motion.
    power = smooth[0] ** 2 + smooth[1] ** 2 + max(0.0, abs(smooth[2]) - 0.03 * G) ** 2
    own[POWER] *= math.exp(-dt / MEMORY)
    # A push does not end because the tilt has grown vague.
    sustained = trusted and now - own[STEADY_SINCE] > PUSH_TIME
    moving = power > (4.0 if sustained else 24.0) * (noise * share / (2.0 - share) + tilt)
    if own[POWER] or not trusted:
        put_vec(own, _SLOW, ZERO)
    else:  # the tilt follows a gentle push, but lags behind it
        slow = min(1.0, dt / _SLOW_SMOOTHING)
        x, y, _ = plus(vec_at(own, _SLOW), slow, sub(acceleration, vec_at(own, _SLOW)))
        put_vec(own, _SLOW, (x, y, (1.0 - slow) ** 2 * own[_SLOW + 2] + slow * slow * (noise + tilt)))
        if not moving and x * x + y * y > 30.0 * own[_SLOW + 2]:
            moving, own[LONGEST_SWING] = True, PUSH_TIME
    if moving:
        own[POWER], own[MOVED] = max(own[POWER], power), now
    elif now - own[MOVED] > _CALM_AFTER:
        own[POWER] = 0.0
    if not moving or norm(sub(smooth, vec_at(own, _STEADY))) > 0.5 * math.hypot(smooth[0], smooth[1]):
        put_vec(own, _STEADY, smooth)
        own[STEADY_SINCE] = now
    own[LONGEST_SWING] = max(own[LONGEST_SWING] * math.exp(-dt / MEMORY), min(now - own[STEADY_SINCE], PUSH_TIME))


@kernel
def forget(own: Array) -> None:
    """What was seen of it rested on a tilt that has just been set anew."""
    for first in (SMOOTH, _AVERAGE, _AVERAGE + 3):
        put_vec(own, first, ZERO)
    own[POWER] = own[CALM_FOR] = own[_TIPPED_FOR] = own[_ASKEW_FOR] = 0.0


@kernel
def is_tilt_wrong(memory: Array, own: Array, dt: float, upward_share: float, trusted: bool) -> bool:
    """Has what looks like acceleration lasted too long to be that?"""
    odd = abs(own[SMOOTH + 2]) / G
    own[_TIPPED_FOR] = own[_TIPPED_FOR] + dt if upward_share < _TIPPED and odd < 0.03 else 0.0
    if not own[POWER]:
        own[CALM_FOR] += dt
    patience = _BELIEVE_TRUSTED_AFTER if trusted else BELIEVE_AFTER
    steady_for = memory[at.ELAPSED] - own[STEADY_SINCE] if own[POWER] else 0.0
    return own[_TIPPED_FOR] > _BELIEVE_TIPPED_AFTER or steady_for > (patience if odd < 0.01 else 3.0 * patience)


@kernel
def is_askew(own: Array, dt: float, world_force: Vec, up: Vec) -> bool:
    """Does the mean of the samples stay far from up, at about the length G? That shows through shaking."""
    value = plus(world_force, -G, up)
    for first in (_AVERAGE, _AVERAGE + 3):
        value = plus(vec_at(own, first), min(1.0, dt / _SLOW_SMOOTHING), sub(value, vec_at(own, first)))
        put_vec(own, first, value)
    length, shortfall = norm(plus(value, G, up)), -dot(value, up)
    askew = G - shortfall < _TIPPED * length and abs(length - G) < 0.03 * G + 0.3 * shortfall
    own[_ASKEW_FOR] = max(0.0, own[_ASKEW_FOR] + (dt if askew else -dt))
    return own[_ASKEW_FOR] > _BELIEVE_TIPPED_AFTER


@kernel
def is_wild(own: Array, horizontal: Vec, bound: float) -> bool:
    """A sample far from the rest is an outlier. One like it just before, or a longer row of them, makes it motion."""
    x, y, _ = sub(horizontal, vec_at(own, SMOOTH))
    own[_FAR] = own[_FAR] + 1.0 if x * x + y * y > bound else 0.0
    alike = own[_FAR] > 1.0 and norm(sub(horizontal, vec_at(own, _LAST_FAR))) < 0.6 * math.hypot(x, y)
    put_vec(own, _LAST_FAR, horizontal)
    return 0.0 < own[_FAR] <= _MOST_STRAYS and not alike

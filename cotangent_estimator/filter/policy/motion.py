"""Watches an accelerometer for linear acceleration, and tells that from an outlier and from a wrong tilt."""

import math

from ...core.algebra import ZERO, Vec, norm
from ...core.jit import inlined
from ...models.sensors.gravity import G
from .direction import DirectionMemory

_SMOOTHING = 0.1  # s, of the acceleration that is watched for motion
_SLOW_SMOOTHING = 0.5  # s, for an acceleration that sets in gently
MEMORY = 3.0  # s for which a seen acceleration is remembered
_CALM_AFTER = 1.0  # s without acceleration, after which the velocity is forgotten
PUSH_TIME = 1.0  # s: an acceleration that stands still so long leaves a velocity that does not come back
ACCEPT_AFTER, _ACCEPT_TRUSTED_AFTER = 5.0, 20.0  # s of a steady "acceleration"
_TIPPED = math.cos(0.35)  # no level acceleration turns a sample this far and leaves its length as it was
_ACCEPT_TIPPED_AFTER = 1.0  # s
_MAX_STRAYS = 3  # far samples in a row that may all be outliers


class Acceleration(DirectionMemory):
    smooth: Vec  # m/s²: horizontal, and the length's excess over G
    power: float  # (m/s²)²
    moved: float  # when acceleration last showed
    steady: Vec  # the smooth acceleration when it began to stand still
    steady_since: float
    calm_for: float  # s without acceleration since the tilt was set
    tipped_for: float  # s
    slow: Vec  # the slow mean of the two innovations while calm, and its variance
    longest_swing: float  # s for which the acceleration lately stood still
    far: int  # samples in a row that were far from the smooth acceleration
    last_far: Vec
    smoothed_once: Vec  # m/s²: the acceleration in the world
    smoothed_twice: Vec
    off_vertical_for: float  # s


@inlined
def watch(own: Acceleration, now: float, dt: float, seen: Vec, noise: float, tilt: float, trusted: bool) -> None:
    """Keep `power` at the square of the acceleration lately seen, and at exactly zero while there is none."""
    share = min(1.0, dt / _SMOOTHING)
    own.smooth = smooth = own.smooth + share * (seen - own.smooth)
    # A length that is a few percent off is the sensor's scale, not motion.
    power = smooth.x**2 + smooth.y**2 + max(0.0, abs(smooth.z) - 0.03 * G) ** 2
    own.power *= math.exp(-dt / MEMORY)
    # A push does not end because the tilt has grown vague.
    sustained = trusted and now - own.steady_since > PUSH_TIME
    moving = power > (4.0 if sustained else 24.0) * (noise * share / (2.0 - share) + tilt)
    if own.power or not trusted:
        own.slow = ZERO
    else:  # the tilt follows a gentle push, but lags behind it
        slow = min(1.0, dt / _SLOW_SMOOTHING)
        x, y, _ = own.slow + slow * (seen - own.slow)
        own.slow = Vec(x, y, (1.0 - slow) ** 2 * own.slow.z + slow * slow * (noise + tilt))
        if not moving and x * x + y * y > 30.0 * own.slow.z:
            moving, own.longest_swing = True, PUSH_TIME
    if moving:
        own.power, own.moved = max(own.power, power), now
    elif now - own.moved > _CALM_AFTER:
        own.power = 0.0
    if not moving or norm(smooth - own.steady) > 0.5 * math.hypot(smooth.x, smooth.y):
        own.steady, own.steady_since = smooth, now
    own.longest_swing = max(own.longest_swing * math.exp(-dt / MEMORY), min(now - own.steady_since, PUSH_TIME))


@inlined
def forget(own: Acceleration) -> None:
    """What was seen of it rested on a tilt that has just been set anew."""
    own.smooth = own.smoothed_once = own.smoothed_twice = ZERO
    own.power = own.calm_for = own.tipped_for = own.off_vertical_for = 0.0


@inlined
def is_tilt_wrong(own: Acceleration, now: float, dt: float, upward_share: float, trusted: bool) -> bool:
    """Has what looks like acceleration lasted too long to be that?"""
    odd = abs(own.smooth.z) / G
    own.tipped_for = own.tipped_for + dt if upward_share < _TIPPED and odd < 0.03 else 0.0
    if not own.power:
        own.calm_for += dt
    patience = _ACCEPT_TRUSTED_AFTER if trusted else ACCEPT_AFTER
    steady_for = now - own.steady_since if own.power else 0.0
    return own.tipped_for > _ACCEPT_TIPPED_AFTER or steady_for > (patience if odd < 0.01 else 3.0 * patience)


@inlined
def is_off_vertical(own: Acceleration, dt: float, world_force: Vec, up: Vec) -> bool:
    """Does the mean of the samples stay far from up, at about the length G? That shows through shaking."""
    share = min(1.0, dt / _SLOW_SMOOTHING)
    own.smoothed_once += share * (world_force - G * up - own.smoothed_once)
    own.smoothed_twice += share * (own.smoothed_once - own.smoothed_twice)
    length, shortfall = norm(own.smoothed_twice + G * up), -(own.smoothed_twice @ up)
    off = G - shortfall < _TIPPED * length and abs(length - G) < 0.03 * G + 0.3 * shortfall
    own.off_vertical_for = max(0.0, own.off_vertical_for + (dt if off else -dt))
    return own.off_vertical_for > _ACCEPT_TIPPED_AFTER


@inlined
def is_wild(own: Acceleration, horizontal: Vec, bound: float) -> bool:
    """A sample far from the rest is an outlier. One like it just before, or a longer row of them, makes it motion."""
    x, y, _ = horizontal - own.smooth
    own.far = own.far + 1 if x * x + y * y > bound else 0
    alike = own.far > 1 and norm(horizontal - own.last_far) < 0.6 * math.hypot(x, y)
    own.last_far = horizontal
    return 0 < own.far <= _MAX_STRAYS and not alike

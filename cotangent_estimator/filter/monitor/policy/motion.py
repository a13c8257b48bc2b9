"""How far a body lately moves, by its accelerometer; and whether what seems to be acceleration is a wrong tilt."""

import math

from ....core.algebra import ZERO, Vec, norm, unit
from ....core.jit import inlined
from ....models.translation import G
from .direction import DirectionMemory

LEAK = 2.0  # s, of the integrators of the acceleration
_RISE, FALL = 0.3, 2.8  # s, in which `reach` follows
_NOISE_REACH = 55.0  # s³: white noise of density 1 reaches so far once in a thousand times
_SMOOTHING = 0.3  # s
_STRETCH = 0.05  # m/s² by which a cheap sensor's length varies as it turns
_SLIGHT, _LARGE = 0.1, 0.5  # m/s² of the tilt's doubt that hide no acceleration, when calm and in motion
_CLIMB = 4.0  # m of leaky displacement: 1 m/s² for good, or 4 m/s² for 2 s
_SPEED_TIME = 0.9  # s: a speed reaches as far as it goes in that, so that the reach does not lag
_LEAST_CHANGE = 0.08  # m/s²
_PATIENCE, _SHORT_PATIENCE = 8.0, 0.7  # s


class Motion(DirectionMemory):
    """Vectors are along the two rows of plane(reference), and then up."""

    speed: Vec  # m/s: the leaky integral of the acceleration
    displacement: Vec  # m: and of that
    reach: float  # m²: how far it lately moves across the vertical; exactly zero while noise explains all
    vertical_reach: float
    smooth: Vec  # m/s²: the acceleration, smoothed once and twice
    smoother: Vec
    shaking: float  # the mean square of what the smoothing takes out
    stretch: float  # m/s²: the mean distance of the force's length from that at rest
    keeps_length: bool  # that is no more than noise
    mean: Vec  # of `smoother`, over LEAK
    power: float  # the mean of its square
    turned_from: Vec  # the acceleration when `is_turned` began to hold
    turned_for: float  # s
    suspicion: Vec  # at a length of 1, the acceleration is taken for a wrong tilt


@inlined
def forget(own: Motion, reach: float) -> None:
    """What was seen of it rested on a tilt that has just been found wrong."""
    own.speed = own.displacement = own.smooth = own.smoother = own.mean = own.suspicion = ZERO
    own.reach, own.vertical_reach, own.power = reach, reach, 0.0


@inlined
def _clipped(vector: Vec, length: float) -> Vec:
    return min(1.0, max(0.0, length) / max(norm(vector), 1e-30)) * vector


@inlined
def follow(own: Motion, dt: float, acceleration: Vec, noise: float, explained: float, of_weight: float) -> None:
    """`noise` is the acceleration's variance, and the tilt's doubt has `explained` so much of its size.

    `of_weight` is the variance of the force's length at rest.
    """
    slow, quick, floor = -math.expm1(-dt / LEAK), min(1.0, dt / _SMOOTHING), _NOISE_REACH * noise * dt
    excess = norm(acceleration + Vec(0.0, 0.0, G)) - G
    own.stretch += quick * (abs(excess) - own.stretch)
    # A wrong tilt must not loosen the prior that mends it. While the force keeps its length, that is the likelier
    # cause of any acceleration. In motion it takes a large doubt, and explains only the slow part.
    own.keeps_length = own.stretch < _STRETCH + 2.0 * math.sqrt(noise + of_weight)
    if own.keeps_length:
        tilt = _clipped(acceleration, explained - _SLIGHT)
    else:
        tilt = _clipped(own.smoother, 0.5 * explained - _LARGE)
    own.speed += slow * (LEAK * (acceleration - tilt) - own.speed)
    own.displacement += slow * (LEAK * own.speed - own.displacement)
    x, y, z = own.displacement * own.displacement + _SPEED_TIME**2 * (own.speed * own.speed)
    own.vertical_reach += min(1.0, dt / (_RISE if z > own.vertical_reach else FALL)) * (z - own.vertical_reach)
    reach = max(0.0, x + y + max(0.0, z - (3.0 * LEAK * LEAK) ** 2 * of_weight) - floor)
    own.reach += min(1.0, dt / (_RISE if reach > own.reach else FALL)) * (reach - own.reach)
    if not reach and own.reach < 0.1 * floor:
        own.reach = 0.0

    own.smooth += quick * (acceleration - own.smooth)
    own.smoother += quick * (own.smooth - own.smoother)
    own.shaking += quick * (norm(acceleration - own.smooth) ** 2 - own.shaking)
    own.mean += slow * (own.smoother - own.mean)
    own.power += slow * (own.smoother @ own.smoother - own.power)


@inlined
def manoeuvres(own: Motion, density: float) -> bool:
    """Has the level acceleration lately changed, by more than a noise of this density or a drifting tilt makes it?"""
    x, y, _ = own.smoother - own.mean
    return x * x + y * y > _LEAST_CHANGE**2 + 12.0 * density / (4.0 * _SMOOTHING)


@inlined
def is_turned(own: Motion) -> bool:
    """Has the force left the vertical and kept its length? A level acceleration does the opposite."""
    return own.stretch < min(-0.25 * own.smooth.z, 0.04 * G) and own.smooth.z < -0.04


@inlined
def suspect_tilt(own: Motion, dt: float, acceleration: Vec, doubt: float, of_weight: float, gyro_jumped: bool) -> float:
    """How far what seems to be acceleration has lasted too long. `doubt` is the estimate's own, in (m/s²)².

    The suspicion is a vector, so that the acceleration of a turn, which goes round, cancels.
    """
    x, y, z = own.mean
    is_lasting = (4.0 if gyro_jumped else 2.0) * (own.mean @ own.mean) > own.power and x * x + y * y > 16.0 * doubt
    is_level = abs(z) < (x * x + y * y) / (4.0 * G) - 0.005 + math.sqrt(of_weight) * (not gyro_jumped)
    if not is_turned(own):
        own.turned_from, own.turned_for = acceleration, 0.0
    if is_turned(own) and own.smooth @ own.smooth > 4.0 * doubt:
        own.turned_for += dt
        own.suspicion = (norm(own.suspicion) + dt / _SHORT_PATIENCE) * unit(own.smooth)
    elif is_lasting and not is_level:
        own.suspicion += dt / (_SHORT_PATIENCE if gyro_jumped else _PATIENCE) * unit(own.mean)
    else:
        own.suspicion = max(0.0, 1.0 - dt / _SMOOTHING) * own.suspicion
    return norm(own.suspicion)


@inlined
def drift(own: Motion, acceleration: Vec) -> float:
    """rad/s at which a wrong tilt still grows. One that has stopped, or came at once, is no sign of a bias."""
    if is_turned(own):
        lately = norm(acceleration - own.smoother) / (2.0 * _SMOOTHING)
        return min(lately, norm(acceleration - own.turned_from) / max(own.turned_for, _SMOOTHING)) / G
    return norm(own.smoother - own.mean) / (G * LEAK)


@inlined
def rises(own: Motion, doubt: float) -> bool:
    """Has a slight vertical acceleration lasted? `doubt` is the estimate's own, in (m/s²)²."""
    excess = norm(own.smoother + Vec(0.0, 0.0, G)) - G
    return 16.0 * doubt < min(own.smoother.z**2, excess**2) and own.power + own.shaking < (0.05 * G) ** 2


@inlined
def climbs(own: Motion) -> bool:
    """Has a vertical acceleration lasted longer than a vehicle keeps it up?"""
    return abs(own.displacement.z) > _CLIMB and 2.0 * own.mean.z**2 > own.power

"""How far a body lately moves, by its accelerometer; and whether what seems to be acceleration is a wrong tilt."""

import math

from ...core.algebra import ZERO, Vec, norm, unit
from ...core.jit import inlined
from ...models.sensors.gravity import G
from .direction import DirectionMemory

LEAK = 2.0  # s, of the integrators of the acceleration
_RISE, FALL = 0.3, 2.8  # s, in which `reach` follows
_NOISE_REACH = 34.0  # s³: white noise of density 1 reaches so far once in a thousand times
_SMOOTHING = 0.3  # s
_PATIENCE, _SHORT_PATIENCE = 8.0, 1.0  # s


class Motion(DirectionMemory):
    """Vectors are along the two rows of plane(reference), and then up."""

    speed: Vec  # m/s: the leaky integral of the acceleration
    displacement: Vec  # m: and of that
    reach: float  # m²: how far it lately moves across the vertical; exactly zero while noise explains all
    length: float  # m/s²: what it reads at rest
    smooth: Vec  # m/s²: the acceleration
    mean: Vec  # of that, over LEAK
    power: float  # the mean of its square
    lengthening: float  # m/s²: the mean excess of the smooth force over `length`
    suspicion: Vec  # the sum of the directions of a lasting acceleration; at a length of 1 it is taken for a tilt


@inlined
def forget(own: Motion, reach: float) -> None:
    """What was seen of it rested on a tilt that has just been found wrong."""
    own.speed = own.displacement = own.smooth = own.mean = own.suspicion = ZERO
    own.reach, own.power, own.lengthening = reach, 0.0, 0.0


@inlined
def follow(own: Motion, dt: float, acceleration: Vec, density: float) -> None:
    """`density` is the acceleration's noise, in (m/s²)² s."""
    share = -math.expm1(-dt / LEAK)
    own.speed += share * (LEAK * acceleration - own.speed)
    own.displacement += share * (LEAK * own.speed - own.displacement)
    (u, v, _), (x, y, _) = own.speed, own.displacement
    reach = max(0.0, x * x + y * y + 0.1 * LEAK**2 * (u * u + v * v) - density)
    own.reach += min(1.0, dt / (_RISE if reach > own.reach else FALL)) * (reach - own.reach)
    if not reach and own.reach < 0.003 * density:
        own.reach = 0.0
    own.smooth += min(1.0, dt / _SMOOTHING) * (acceleration - own.smooth)
    own.mean += share * (own.smooth - own.mean)
    own.power += share * (own.smooth @ own.smooth - own.power)
    own.lengthening += share * (norm(own.smooth + Vec(0.0, 0.0, own.length)) - own.length - own.lengthening)


@inlined
def lasting_power(own: Motion) -> float:
    """(m/s²)²: the part of the acceleration that is slower than the integrators' leak."""
    return max(0.0, 2.0 * (own.mean @ own.mean) - own.power)


@inlined
def suspect_tilt(own: Motion, dt: float, doubt: float, gyro_jumped: bool) -> float:
    """Past 1, the acceleration has lasted too long. `doubt` is the variance that the estimate explains, in (m/s²)².

    A level acceleration lengthens the force and leaves its vertical part. A wrong tilt does the opposite.
    """
    x, y, z = own.mean
    is_lasting = lasting_power(own) > 0.0 and (x * x + y * y > 16.0 * doubt or z < -0.5 * G)
    if is_lasting and abs(z) > own.lengthening - 0.01:
        is_evident = gyro_jumped or (z < -0.1 and abs(own.lengthening) < -0.2 * z)
        own.suspicion += dt / (_SHORT_PATIENCE if is_evident else _PATIENCE) * unit(own.mean)
    else:
        own.suspicion = max(0.0, 1.0 - dt / _SMOOTHING) * own.suspicion
    if not is_lasting:  # no body rises or falls faster and faster for long
        own.length += dt / 20.0 * min(max(z, -0.03 * G), 0.03 * G)
    return norm(own.suspicion)

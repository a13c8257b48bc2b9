"""A magnetometer reads Rᵀ (h + |h| d) + its hard iron.

The field h points to magnetic north, and its strength and elevation are states. A tilt about east that turns h with it
cannot be seen, and in these states that is one fixed direction, which no correction can seem to reveal.
d is how the surroundings bend it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, Array, Mat, Vec, cross, from_rows, hat, norm, put_block, unit, vec, vec_at
from ...core.declaration import Block, Declared, Mode
from ...core.directions import NORTH, UP
from ...core.errors import UserError
from ...core.gaussian import Gaussian, forget
from ...core.jit import inlined, kernel
from ...core.keys import key
from .direction import BiasedKeys, Direction, MovingKeys
from .kind import Measurement, Observes, Reveals, Sample, SensorKind, Truth

FIELD_STRENGTH = 5e-5  # T, as simulated
_DIP = math.radians(60.0)  # as simulated, where the parameters give no reference
_WEAKEST, _STRONGEST = 1.9e-5, 7.5e-5  # T: the Earth's field is 22 to 67 µT, and a compass's gain may be 12% off
_MOST_TESLA = 1e-2  # no compass reads so many T, so a longer reading is in another unit
_UNKNOWN = 100.0  # rad², and times the square of a reading: a variance that says nothing


@inlined
def _turned_east(vector: Vec, angle: float) -> Vec:
    cosine, sine = math.cos(angle), math.sin(angle)
    return Vec(cosine * vector.x + sine * vector.y, cosine * vector.y - sine * vector.x, vector.z)


@dataclass(frozen=True)
class Keys(BiasedKeys, MovingKeys):
    bend_std: float = key(v.number(0, 1), 0.0, "", "How far the surroundings bend the field, as a share of it.",
                          "The heading leans more on the gyro, and is less sure.")  # fmt: skip
    declination: float = key(v.number(-math.pi, math.pi), 0.0, "rad", "From true north to magnetic north, positive to "
                             "the east.", "The heading turns clockwise.")  # fmt: skip
    declination_std: float = key(v.number(0, 1), 0.0, "rad", "How well that is known.", "A GNSS velocity or a tracker "
                                 "teaches it, and until then the heading is less sure.")  # fmt: skip

    def check(self, name: str) -> None:
        super().check(name)
        if self.reference is not None and np.hypot(*self.reference[:2]) < 0.01:
            raise UserError(f"{name}.reference: is vertical, so it shows no heading; use the kind `direction`")
        if self.reference_topic and self.bend_std:
            raise UserError(f"{name}.bend_std: is for a fixed field; with reference_topic, give reference_std")
        if self.reference_std and not self.reference_topic:
            raise UserError(f"{name}.reference_std: is for a reference_topic; for a fixed field, give bend_std")
        if self.declination and self.reference is not None:
            raise UserError(f"{name}.declination: stands beside reference, which has its own; keep one of them")
        if self.reference_topic and (self.declination or self.declination_std):
            raise UserError(f"{name}.declination: is for a fixed field; the vector on reference_topic has its own")

    def blocks(self) -> dict[str, Block]:
        """Hard iron that nobody declared can show at any time, so it always has states."""
        blocks = super().blocks()
        return blocks if self.reference_topic else blocks | {"bias": replace(blocks["bias"], mode=Mode.ESTIMATED)}

    def acts_as(self) -> str:
        return "direction" if self.reference_topic else self.kind

    def reads_length(self) -> bool:
        return True

    def direction(self) -> Vec:
        return _turned_east(NORTH, self.declination) if self.reference is None else vec(self.reference)

    def reveals(self) -> Reveals:
        if self.reference_topic:
            return super().reveals()._replace(ties_heading=True)
        return Reveals(heading=True, vertical=UP)

    def strength(self) -> float:
        if self.noise is None or self.noise.max() <= FIELD_STRENGTH:
            return FIELD_STRENGTH
        return 50.0 if self.noise.max() > 0.1 else 0.5  # the noise is then in µT or in gauss


class Compass(Direction):
    field: int  # h: its strength, and its angle above the horizon
    declination: int  # beyond that of `reference`. It follows those two, and the three are handled as one vector
    bend: int  # d, in world axes
    bend_std: float


def declare(keys: Keys) -> Declared:
    def whole(more: Array, variance: Array) -> tuple[Array, Array]:
        return keys.declination + more, np.sqrt(variance)

    is_shown = keys.declination_std and keys.reference is None
    return Declared(
        Compass,
        reference=keys.direction(),
        field=Block(2, mode=Mode.ESTIMATED, shown=None),
        declination=Block(1, keys.declination_std, mode=Mode.ESTIMATED, shown=whole if is_shown else None),
        bend=Block(3, std=keys.bend_std, shown=None),
        bend_std=keys.bend_std,
    )


@inlined
def unearthly(strength: float) -> float:
    """By how much a field is stronger or weaker than the Earth's can be. That can be told only in T."""
    return max(0.0, _WEAKEST - strength, strength - _STRONGEST) if strength < _MOST_TESLA else 0.0


@inlined
def north_of(own: Compass, states: Array) -> Vec:
    """Magnetic north, level and of unit length."""
    return _turned_east(unit(Vec(own.reference.x, own.reference.y, 0.0)), states[own.declination])


@kernel
def field_of(own: Compass, states: Array) -> tuple[Vec, Mat]:
    """In world axes, with its bend; and its Jacobian by the strength, the elevation and the declination."""
    north, strength, elevation = north_of(own, states), states[own.field], states[own.field + 1]
    level, up = math.cos(elevation), math.sin(elevation)
    bent = level * north + up * UP + vec_at(states, own.bend)
    slopes = from_rows(bent, strength * (level * UP - up * north), strength * level * cross(north, UP))
    return strength * bent, slopes.T


@inlined
def put_field(own: Compass, belief: Gaussian, seen: Vec) -> None:
    """Its mean, from a vector in world axes."""
    belief.states[own.field], belief.states[own.field + 1] = norm(seen), math.atan2(seen.z, math.hypot(seen.x, seen.y))


@inlined
def start_field(own: Compass, belief: Gaussian, seen: Vec) -> None:
    """Where a reading in world axes has it, but unknown: the update by that reading then ties it to the rest."""
    forget(belief, own.field, 2)
    put_field(own, belief, seen)
    at, p = own.field, belief.covariance
    p[at, at], p[at + 1, at + 1] = _UNKNOWN * (seen @ seen), _UNKNOWN


@kernel
def measure(own: Compass, sample: Sample) -> Measurement:
    """In world axes."""
    turn = so3.matrix(sample.attitude_xyzw)
    field, by_field = field_of(own, sample.states)
    put_block(sample.jacobian, 0, own.field, by_field)
    put_block(sample.jacobian, 0, own.bend, sample.states[own.field] * EYE)
    put_block(sample.jacobian, 0, sample.bias, turn @ sample.mean_turn)
    return Measurement(turn @ sample.value - field, turn @ sample.noise @ turn.T, hat(field) @ turn, NIL, 3)


def simulate(keys: Keys, truth: Truth) -> Vec:
    direction = (
        keys.direction() if keys.reference is not None else math.cos(_DIP) * keys.direction() - math.sin(_DIP) * UP
    )
    direction = _turned_east(direction, float(truth.states["declination"][0]))
    return truth.attitude_xyzw.T @ (keys.strength() * (direction + vec(truth.states["bend"])))


KIND = SensorKind(
    Keys,
    declare,
    measure,
    simulate,
    dof=3,
    message_type="sensor_msgs/msg/MagneticField",
    fields=("magnetic_field", "vector", "data", ""),
    guessed_noise=0.05,
    wild_size=FIELD_STRENGTH,
    example={"noise": 5e-7},
    observes=Observes.FIELD,
    is_relative=True,
)

"""A magnetometer reads Rᵀ (h + |h| d) + its hard iron.

The field h points north, and its strength and elevation are states. A tilt about east that turns the field with it
cannot be seen, and in these states that is one fixed direction, which no correction can seem to reveal.
d is how the surroundings bend it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, Vec, hat, norm, put_block, put_column, unit, vec, vec_at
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


@dataclass(frozen=True)
class Keys(BiasedKeys, MovingKeys):
    bend_std: float = key(v.number(0, 1), 0.0, "", "How far the surroundings bend the field, as a share of it.",
                          "The heading leans more on the gyro, and is less sure.")  # fmt: skip

    def check(self, name: str) -> None:
        super().check(name)
        if self.reference is not None and np.hypot(*self.reference[:2]) < 0.01:
            raise UserError(f"{name}.reference: is vertical, so it shows no heading; use the kind `direction`")
        if self.reference_topic and self.bend_std:
            raise UserError(f"{name}.bend_std: is for a fixed field; with reference_topic, give reference_std")
        if self.reference_std and not self.reference_topic:
            raise UserError(f"{name}.reference_std: is for a reference_topic; for a fixed field, give bend_std")

    def acts_as(self) -> str:
        return "direction" if self.reference_topic else self.kind

    def reads_length(self) -> bool:
        return True

    def direction(self) -> Vec:
        return NORTH if self.reference is None else vec(self.reference)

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
    bend: int  # d, in world axes
    bend_std: float


def declare(keys: Keys) -> Declared:
    field, bend = Block(2, mode=Mode.ESTIMATED, shown=None), Block(3, std=keys.bend_std, shown=None)
    return Declared(Compass, reference=keys.direction(), field=field, bend=bend, bend_std=keys.bend_std)


@inlined
def start_field(own: Compass, belief: Gaussian, seen: Vec) -> None:
    """Where a reading in world axes has it, but unknown: the update by that reading then ties it to the rest."""
    forget(belief, own.field, 2)
    at, p = own.field, belief.covariance
    belief.states[at], belief.states[at + 1] = norm(seen), math.atan2(seen.z, math.hypot(seen.x, seen.y))
    p[at, at], p[at + 1, at + 1] = 100.0 * (seen @ seen), 100.0


@kernel
def measure(own: Compass, sample: Sample) -> Measurement:
    """In world axes."""
    north, turn = unit(Vec(own.reference.x, own.reference.y, 0.0)), so3.matrix(sample.attitude_xyzw)
    strength, elevation = sample.states[own.field], sample.states[own.field + 1]
    level, up = math.cos(elevation), math.sin(elevation)
    bent = level * north + up * UP + vec_at(sample.states, own.bend)
    put_column(sample.jacobian, own.field, bent)
    put_column(sample.jacobian, own.field + 1, strength * (level * UP - up * north))
    put_block(sample.jacobian, 0, own.bend, strength * EYE)
    put_block(sample.jacobian, 0, sample.bias, turn @ sample.mean_turn)
    field = strength * bent
    return Measurement(turn @ sample.value - field, turn @ sample.noise @ turn.T, hat(field) @ turn, NIL, 3)


def simulate(keys: Keys, truth: Truth) -> Vec:
    direction = Vec(0.0, math.cos(_DIP), -math.sin(_DIP)) if keys.reference is None else keys.direction()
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

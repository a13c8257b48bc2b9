"""A magnetometer as a compass: it measures the turn about up that would point its reading north.

Where its hard iron is uncertain, the field's horizontal and upward parts are two more states. That they stay the same
as the body turns is what reveals most of the iron.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.algebra import NIL, ZERO, Vec, cross, diagonal, from_rows, hat, put_block, put_column, unit, vec
from ...core.declaration import Block, Declared, Mode
from ...core.directions import NORTH, UP, turn_about
from ...core.errors import UserError
from ...core.jit import kernel
from .direction import THIRD_ROW_UNUSED, BiasedKeys, Direction
from .kind import Measurement, Reveals, Sample, SensorKind, Truth

FIELD_STRENGTH = 5e-5  # T, as simulated
_DIP = math.radians(60.0)  # as simulated, where the parameters give no reference


@dataclass(frozen=True)
class Keys(BiasedKeys):
    def check(self, name: str) -> None:
        super().check(name)
        if self.reference is not None and np.hypot(*self.reference[:2]) < 0.01:
            raise UserError(f"{name}.reference: is vertical, so it shows no heading; use the kind `direction`")

    def direction(self) -> Vec:
        return NORTH if self.reference is None else vec(self.reference)

    def reveals(self) -> Reveals:
        return Reveals(heading=True, vertical=UP)

    def strength(self) -> float:
        if self.noise is None or self.noise.max() <= FIELD_STRENGTH:
            return FIELD_STRENGTH
        return 50.0 if self.noise.max() > 0.1 else 0.5  # the noise is then in µT or in gauss


class Compass(Direction):
    field: int  # the first two parts of `field_of`
    learns_iron: bool


def declare(keys: Keys) -> Declared:
    learns_iron = not keys.blocks()["bias"].is_fixed
    field = Block(2, mode=Mode.ESTIMATED, shown=None) if learns_iron else Block(0)
    return Declared(Compass, reference=keys.direction(), field=field, learns_iron=learns_iron)


@kernel
def field_of(sample: Sample) -> Vec:
    """The reading's horizontal length, its upward part, and a zero."""
    world = sample.attitude_xyzw @ sample.value
    return Vec(math.hypot(world.x, world.y), world.z, 0.0)


@kernel
def measure_in(own: Direction, sample: Sample, field: Vec) -> Measurement:
    """`field` is the one that the reading is taken to be of, as `field_of` gives it."""
    north, attitude = unit(Vec(own.reference.x, own.reference.y, 0.0)), sample.attitude_xyzw
    east, row = attitude.T @ cross(north, UP), attitude.T @ (UP - field.y / field.x * north)
    innovation = Vec(turn_about(UP, attitude @ sample.value, north), 0.0, 0.0)
    noise = diagonal(Vec(east @ (sample.noise @ east) / field.x**2, 1.0, 1.0))
    put_block(sample.jacobian, 0, sample.bias, from_rows(east / field.x, ZERO, ZERO))
    return Measurement(innovation, noise, from_rows(row, ZERO, ZERO), NIL, 1)


@kernel
def measure_field(own: Compass, sample: Sample) -> Measurement:
    """Its horizontal length and its upward part, which no heading changes."""
    up, field = sample.attitude_xyzw.T @ UP, Vec(sample.states[own.field], sample.states[own.field + 1], 0.0)
    rows = from_rows(unit(sample.value - (sample.value @ up) * up), up, ZERO)
    put_block(sample.jacobian, 0, sample.bias, rows)
    put_column(sample.jacobian, own.field, Vec(1.0, 0.0, 0.0))
    put_column(sample.jacobian, own.field + 1, Vec(0.0, 1.0, 0.0))
    noise = rows @ sample.noise @ rows.T + THIRD_ROW_UNUSED
    return Measurement(rows @ sample.value - field, noise, rows @ hat(rows.T @ field), NIL, 2)


def measure(own: Direction, sample: Sample) -> Measurement:
    return measure_in(own, sample, field_of(sample))


def simulate(keys: Keys, truth: Truth) -> Vec:
    direction = Vec(0.0, math.cos(_DIP), -math.sin(_DIP)) if keys.reference is None else keys.direction()
    return truth.attitude_xyzw.T @ (keys.strength() * direction)


KIND = SensorKind(
    Keys,
    declare,
    measure,
    simulate,
    dof=1,
    message_type="sensor_msgs/msg/MagneticField",
    fields=("magnetic_field", "vector", "data", ""),
    guessed_noise=0.05,
    wild_size=FIELD_STRENGTH,
    example={"noise": 5e-7},
    is_relative=True,
)

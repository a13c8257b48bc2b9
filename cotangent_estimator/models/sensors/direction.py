"""A known direction r in the world, such as the sun's: the sensor reads Rᵀ r, at any length."""

from dataclasses import dataclass

from ...core import so3
from ...core import values as v
from ...core.algebra import NIL, Array, Mat, Vec, diagonal, hat, norm, put_block, trace, unit, vec
from ...core.declaration import Block, Declared
from ...core.directions import UP, plane, set_tilt, shortest_turn
from ...core.errors import UserError
from ...core.gaussian import UNIFORM_VARIANCE, Gaussian
from ...core.jit import inlined, kernel
from ...core.keys import key
from ...core.record import Record
from .kind import Measurement, Reveals, Sample, SensorKind, Truth, VectorKeys

THIRD_ROW_UNUSED = diagonal(UP)


@dataclass(frozen=True)
class ReferenceKeys(VectorKeys):
    """Of any sensor of a vector that is fixed in the world."""

    reference: Array | None = key(v.direction, None, "", "The vector in the world. Left out: up for gravity; "
                                  "north, with the dip learnt, for a magnetometer.")  # fmt: skip

    def direction(self) -> Vec:
        return UP if self.reference is None else vec(self.reference)

    def reveals(self) -> Reveals:
        return Reveals(tilt=True, vertical=self.direction(), precedence=1)


@dataclass(frozen=True)
class BiasedKeys(ReferenceKeys):
    """Of such a sensor whose bias can be learnt."""

    bias_std: float = key(v.number(0), 0.0, "the value's", "How well `bias`, or a compass's hard iron, is known.",
                          "A large bias is learnt sooner.")  # fmt: skip
    bias_walk: float = key(v.number(0), 0.0, "the value's/√s", "Random walk of the bias.",
                           "The bias is followed faster and trusted less.")  # fmt: skip

    def blocks(self) -> dict[str, Block]:
        return super().blocks() | {"bias": self.bias_block(self.bias_std, self.bias_walk)}


@dataclass(frozen=True)
class Keys(ReferenceKeys):
    def reveals(self) -> Reveals:
        return super().reveals()._replace(ties_heading=True)

    def check(self, name: str) -> None:
        super().check(name)
        if self.reference is None:
            raise UserError(f"{name}.reference: is missing; give the direction in the world, as 3 numbers")


class Direction(Record):
    reference: Vec  # of unit length


@inlined
def angular_noise(sample: Sample) -> Mat:
    """rad², of the reading's direction."""
    return sample.noise / (sample.value @ sample.value)


@kernel
def measure(own: Direction, sample: Sample) -> Measurement:
    """The turn that would align the reading, along two axes across the reference."""
    seen, rows = unit(sample.value), plane(own.reference) @ so3.matrix(sample.attitude_xyzw)
    turn, by_noise = shortest_turn(seen, sample.attitude_xyzw.T @ own.reference), rows @ hat(seen)
    put_block(sample.jacobian, 0, sample.bias, -by_noise @ sample.mean_turn / norm(sample.value))
    return Measurement(rows @ turn, by_noise @ angular_noise(sample) @ by_noise.T + THIRD_ROW_UNUSED, rows, NIL, 2)


@inlined
def start(own: Direction, sample: Sample, belief: Gaussian) -> None:
    set_tilt(belief, unit(sample.value), own.reference, trace(angular_noise(sample)) / 3.0, UNIFORM_VARIANCE)


def simulate(keys: ReferenceKeys, truth: Truth) -> Vec:
    return truth.attitude_xyzw.T @ (keys.strength() * keys.direction())


KIND = SensorKind(
    Keys,
    lambda keys: Declared(Direction, reference=keys.direction()),
    measure,
    simulate,
    dof=2,
    message_type="geometry_msgs/msg/Vector3Stamped",
    fields=("vector", "magnetic_field", "point", "data", ""),
    guessed_noise=0.02,
    wild_size=1.0,
    example={"noise": 0.01, "reference": [0.6, 0.0, 0.8]},
    start=start,
    is_relative=True,
)

"""A known direction r in the world, such as the sun's: the sensor reads Rᵀ (r + the error of r), at any length.

r may move. A magnetometer whose field does has this model too, and its reading has the length of r.
"""

from dataclasses import dataclass

from ...core import so3
from ...core import values as v
from ...core.algebra import NIL, ZERO, Array, Mat, Vec, diagonal, hat, norm, outer, put_block, trace, unit, vec, vec_at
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
class MovingKeys(ReferenceKeys):
    """Of such a sensor whose vector may move in the world."""

    # fmt: off
    reference_topic: str = key(v.topic, "", "", "Topic of the vector in the world, where it moves, as in orbit.")
    reference_type: str | None = key(v.message_type, None, "", "Its message type. Left out: by the kind.")
    reference_field: str = key(v.text, "", "", "Path to the vector in that message. Left out: by the type.")
    reference_timeout: float = key(v.number(1e-6, 1e9), 10.0, "s", "After it without a reference, samples are "
                                   "dropped as `no_reference`.", "An older reference still counts.")
    reference_std: float = key(v.number(0), 0.0, "rad, or a magnetometer's", "The reference's own error, on each axis.",
                               "The sensor is averaged less, and the attitude is less sure.")
    reference_time: float = key(v.number(1e-6, 1e9), 300.0, "s", "How long that error lasts.",
                                "It is learnt further.")
    # fmt: on

    def check(self, name: str) -> None:
        super().check(name)
        if self.reference_topic and self.reference is not None:
            raise UserError(f"{name}.reference: stands beside reference_topic; keep one of them")

    def reads_length(self) -> bool:
        """Whether a reading is as long as its reference."""
        return False


@dataclass(frozen=True)
class Keys(MovingKeys):
    def reveals(self) -> Reveals:
        return super().reveals()._replace(ties_heading=True)

    def check(self, name: str) -> None:
        super().check(name)
        if self.reference is None and not self.reference_topic:
            raise UserError(
                f"{name}.reference: is missing; give the direction in the world, as 3 numbers, or a reference_topic"
            )


class Direction(Record):
    reference: Vec  # of unit length
    length: float  # of the reference, where the reading has that too; else 0
    error: int  # states: of the reference, in the world
    error_std: float
    error_time: float


def declare(keys: MovingKeys) -> Declared:
    error = Block(3, std=keys.reference_std, time=keys.reference_time, shown=None)
    return Declared(
        Direction,
        reference=keys.direction(),
        length=keys.reads_length(),
        error=error,
        error_std=keys.reference_std,
        error_time=keys.reference_time,
    )


@inlined
def move_reference(own: Direction, reference: Vec) -> None:
    own.reference, own.length = unit(reference), norm(reference) if own.length else 0.0


@inlined
def angular_noise(sample: Sample) -> Mat:
    """rad², of the reading's direction."""
    return sample.noise / (sample.value @ sample.value)


@inlined
def _mended_reference(own: Direction, sample: Sample) -> Vec:
    return (own.length or 1.0) * own.reference + vec_at(sample.states, own.error)


@kernel
def measure(own: Direction, sample: Sample) -> Measurement:
    """The turn that would align the reading, along two axes across the reference; and its length's miss, as a share."""
    reference, seen = _mended_reference(own, sample), unit(sample.value)
    size, reference = norm(reference), unit(reference)
    rows = plane(reference) @ so3.matrix(sample.attitude_xyzw)
    miss = rows @ shortest_turn(seen, sample.attitude_xyzw.T @ reference)
    by_value, by_error = -rows @ hat(seen) / norm(sample.value), -plane(reference) @ hat(reference) / size
    if own.length:
        miss += (norm(sample.value) / size - 1.0) * UP
        by_value, by_error = by_value + outer(UP, seen / size), by_error + outer(UP, reference / size)
    put_block(sample.jacobian, 0, sample.bias, by_value @ sample.mean_turn)
    if own.error_std:
        put_block(sample.jacobian, 0, own.error, by_error)
    noise = by_value @ sample.noise @ by_value.T + (NIL if own.length else THIRD_ROW_UNUSED)
    return Measurement(miss, noise, rows, NIL, 3 if own.length else 2)


@inlined
def start(own: Direction, sample: Sample, belief: Gaussian) -> None:
    reference = unit(_mended_reference(own, sample)) if own.error_std else own.reference
    set_tilt(belief, unit(sample.value), reference, trace(angular_noise(sample)) / 3.0, UNIFORM_VARIANCE)


def simulate(keys: ReferenceKeys, truth: Truth) -> Vec:
    reference = keys.strength() * keys.direction() if truth.reference is None else truth.reference
    return truth.attitude_xyzw.T @ (reference + vec(truth.states.get("error", ZERO)))


KIND = SensorKind(
    Keys,
    declare,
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

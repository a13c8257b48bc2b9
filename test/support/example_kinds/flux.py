"""A sensor of a known field with an offset of its own: it reads Rᵀ r + offset."""

from dataclasses import dataclass

from cotangent_estimator.core import values
from cotangent_estimator.core.algebra import EYE, NIL, hat, put_block, vec, vec_at
from cotangent_estimator.core.declaration import Block, Declared
from cotangent_estimator.core.keys import key
from cotangent_estimator.models.sensors.direction import Direction, ReferenceKeys, start
from cotangent_estimator.models.sensors.kind import Measurement, Sample, SensorKind, Truth


@dataclass(frozen=True)
class Keys(ReferenceKeys):
    offset_std: float = key(values.number(0), 0.0, "", "Size of the offset.")


class Flux(Direction):  # which has `reference`
    offset: int  # the index of its states


def declare(keys: Keys) -> Declared:
    return Declared(Flux, reference=keys.direction(), offset=Block(3, std=keys.offset_std))


def measure(own: Flux, sample: Sample) -> Measurement:
    field = sample.attitude_xyzw.T @ own.reference
    put_block(sample.jacobian, 0, own.offset, EYE)
    innovation = sample.value - field - vec_at(sample.states, own.offset)
    return Measurement(innovation, sample.noise, by_attitude=hat(field), by_rate=NIL, dof=3)


def simulate(keys: Keys, truth: Truth):
    return truth.attitude_xyzw.T @ keys.direction() + vec(truth.states["offset"])


KIND = SensorKind(
    Keys,
    declare,
    measure,
    simulate,
    start=start,
    dof=3,
    message_type="sensor_msgs/msg/MagneticField",
    fields=("magnetic_field",),
    guessed_noise=0.02,
    wild_size=1.0,
    example={"noise": 0.01, "reference": [0.0, 0.6, -0.8], "offset_std": 0.02},
)

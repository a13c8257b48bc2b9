"""A gyro reads ω + bias. That is linear in (a, ℓ − ℓ_μ), however vague the attitude."""

import math
from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import EYE, NIL, ONES, Vec, diagonal, put_block, vec, vec_at
from ...core.declaration import RATE_BIAS, Block, Declared
from ...core.jit import kernel
from ...core.keys import key
from ...core.record import Record
from .kind import Measurement, Sample, SensorKeys, SensorKind, Truth

SATURATED_SHARE = 0.995  # of `range`: a clipped reading may fall a few counts short of it


@dataclass(frozen=True)
class Keys(SensorKeys):
    # fmt: off
    bias_std: float = key(v.number(0, 1e3), 0.01, "rad/s", "Size of the bias at the start.",
                          "A large bias is learnt sooner.")
    bias_walk: float = key(v.number(0, 1e3), 1e-4, "rad/s/√s", "Random walk of the bias.",
                           "The bias is followed faster and trusted less.")
    range: float | None = key(v.number(1e-9), None, "rad/s", "Rate at which an axis saturates.",
                              "Faster samples are believed.")
    # fmt: on

    def limit(self) -> float:
        return self.range or math.inf


class Gyro(Record):
    bias: int  # rad/s, in body axes
    bias_std: float
    bias_walk: float
    saturates_at: float


def declare(keys: Keys) -> Declared:
    bias = Block(3, std=keys.bias_std, walk=keys.bias_walk, role=RATE_BIAS)
    limit = SATURATED_SHARE * keys.limit()
    return Declared(Gyro, bias=bias, bias_std=keys.bias_std, bias_walk=keys.bias_walk, saturates_at=limit)


@kernel
def measure_axes(own: Gyro, sample: Sample, in_use: Vec) -> Measurement:
    """In the sensor's own axes, since it is those that saturate. `in_use` has a 1 or a 0 for each."""
    rows = diagonal(in_use) @ sample.mount.T
    put_block(sample.jacobian, 0, own.bias, rows)
    innovation = in_use * sample.raw - rows @ (sample.rate + vec_at(sample.states, own.bias))
    noise = rows @ sample.noise @ rows.T + (EYE - diagonal(in_use))
    return Measurement(innovation, noise, NIL, rows, int(in_use @ ONES))


def measure(own: Gyro, sample: Sample) -> Measurement:
    return measure_axes(own, sample, ONES)


def simulate(keys: Keys, truth: Truth) -> Vec:
    return truth.rate + vec(truth.states["bias"])


KIND = SensorKind(
    Keys,
    declare,
    measure,
    simulate,
    dof=3,
    message_type="sensor_msgs/msg/Imu",
    fields=("angular_velocity", "twist.twist.angular", "twist.angular", "angular", "vector", "data", ""),
    guessed_noise=0.01,  # rad/s
    wild_size=2.0,
    example={"noise": [0.005, 0.003, 0.008]},
    largest=1e3,
    zero_reason=None,
)

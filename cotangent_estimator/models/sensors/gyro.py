"""A gyro reads (1 + S) ω + bias, where S has its errors of scale and alignment.

That is linear in (a, ℓ − ℓ_μ), however vague the attitude.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, ONES, Array, Vec, diagonal, from_rows, inverse, mat, put_block, vec_at
from ...core.declaration import RATE_BIAS, Block, Declared
from ...core.jit import inlined, kernel
from ...core.keys import key
from ...core.record import Record
from .kind import Measurement, Observes, Sample, SensorKind, Truth, VectorKeys

SATURATED_FRACTION = 0.995  # of `range`: a clipped reading may fall a few counts short of it


@dataclass(frozen=True)
class Keys(VectorKeys):
    # fmt: off
    bias_std: float = key(v.number(0, 1e3), 0.01, "rad/s", "Size of the bias at the start.",
                          "A large bias is learnt sooner.")
    bias_walk: float = key(v.number(0, 1e3), 1e-4, "rad/s/√s", "Random walk of the bias.",
                           "The bias is followed faster and trusted less.")
    scale_std: float = key(v.number(0, 1e3), 0.0, "", "How well its scale and alignment are known, as a share.",
                           "They are learnt further, and until then a turn is less sure.")
    range: float | None = key(v.number(1e-9), None, "rad/s", "Rate at which an axis saturates.",
                              "Faster samples are believed.")
    rest: bool | None = key(v.flag, None, "", "A body that seems to lie still shows the bias. Left out: true with a "
                            "gravity sensor and no attitude sensor.")
    # fmt: on

    def blocks(self) -> dict[str, Block]:
        return super().blocks() | {"bias": self.bias_block(self.bias_std, self.bias_walk, RATE_BIAS)}

    def limit(self) -> float:
        return self.range or math.inf


class Gyro(Record):
    scale: int  # S, column by column, in body axes
    learns_scale: bool
    bias_std: float
    bias_walk: float
    saturates_at: float


def declare(keys: Keys) -> Declared:
    mount = np.reshape(so3.matrix(keys.to_body_xyzw()), (3, 3))

    def as_scale(errors: Array, variances: Array) -> tuple[Array, Array]:
        gain, spread = np.eye(3) + mount.T @ errors.reshape(3, 3).T @ mount, variances.reshape(3, 3).T
        return np.linalg.solve(gain, keys.scale), np.sqrt(mount.T**2 @ spread @ mount**2 @ keys.scale**2)

    return Declared(
        Gyro,
        scale=Block(9 * bool(keys.scale_std), std=keys.scale_std, shown=as_scale),
        learns_scale=keys.scale_std > 0,
        bias_std=keys.bias_std,
        bias_walk=keys.bias_walk,
        saturates_at=SATURATED_FRACTION * keys.limit(),
    )


@kernel
def measure_axes(own: Gyro, sample: Sample, in_use: Vec) -> Measurement:
    """In the sensor's own axes, since it is those that saturate. `in_use` has a 1 or a 0 for each."""
    rows, gain = diagonal(in_use) @ sample.mount.T, EYE
    put_block(sample.jacobian, 0, sample.bias, rows)
    if own.learns_scale:
        states, at = sample.states, own.scale
        gain += from_rows(vec_at(states, at), vec_at(states, at + 3), vec_at(states, at + 6)).T
        for k in range(3):
            put_block(sample.jacobian, 0, at + 3 * k, sample.rate[k] * rows)
    innovation = rows @ (sample.value - gain @ sample.rate)
    noise = rows @ sample.noise @ rows.T + (EYE - diagonal(in_use))
    return Measurement(innovation, noise, NIL, rows @ gain, int(in_use @ ONES))


@inlined
def rate_read(own: Gyro, sample: Sample) -> Vec:
    """The rate for which the innovation is zero."""
    if not own.learns_scale:
        return sample.value
    states, at = sample.states, own.scale
    return inverse(EYE + from_rows(vec_at(states, at), vec_at(states, at + 3), vec_at(states, at + 6)).T) @ sample.value


def measure(own: Gyro, sample: Sample) -> Measurement:
    return measure_axes(own, sample, ONES)


def simulate(keys: Keys, truth: Truth) -> Vec:
    errors = truth.states["scale"]
    return truth.rate + mat(errors).T @ truth.rate if errors.size else truth.rate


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
    observes=Observes.RATE,
    largest=1e3,
    zero_reason=None,
)

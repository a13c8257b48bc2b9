"""An accelerometer reads Rᵀ (g up + the linear acceleration). It drives the body's velocity: see `translation`.

It takes a gyro or an attitude sensor to tell acceleration from turning. Without, this is a plain direction.
"""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import Array, Vec, vec
from ...core.declaration import Declared
from ...core.keys import key
from ..translation import G
from . import direction
from .direction import BiasedKeys, Direction
from .kind import Observes, Reveals, SensorKind, Truth, lever_acceleration


@dataclass(frozen=True)
class Keys(BiasedKeys):
    position: Array = key(
        v.per_axis(-1e6, 1e6),
        0.0,
        "m",
        "Where it is from the centre of rotation, in body axes. Left out: from `/tf_static`.",
    )

    def needs_acceleration(self) -> bool:
        return bool(self.position.any()) or super().needs_acceleration()

    def lever(self) -> Vec:
        return vec(self.position)

    def reveals(self) -> Reveals:
        return super().reveals()._replace(precedence=2)

    def strength(self) -> float:
        return G


def declare(keys: Keys) -> Declared:
    return Declared(Direction, reference=keys.direction())


def simulate(keys: Keys, truth: Truth) -> Vec:
    at_centre = direction.simulate(keys, truth) + truth.attitude_xyzw.T @ truth.linear_acceleration
    return at_centre + lever_acceleration(keys.lever(), truth.rate, truth.acceleration)


KIND = SensorKind(
    Keys,
    declare,
    direction.measure,
    simulate,
    dof=2,
    message_type="sensor_msgs/msg/Imu",
    fields=("linear_acceleration", "accel.linear", "vector", "data", ""),
    guessed_noise=0.3,  # m/s²
    wild_size=G,
    example={"noise": 0.1},
    start=direction.start,
    observes=Observes.FORCE,
    length=G,
    least=0.25 * G,
    largest=1e4,
    zero_reason="free_fall",
)

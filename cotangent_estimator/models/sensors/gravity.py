"""An accelerometer as a sensor of the vertical. It reads Rᵀ (g up + linear acceleration).

Two states integrate the level acceleration into a velocity, which is then "measured" as zero, the more loosely the
further the body lately moves. A tilt makes that velocity run away; real motion does not. While no motion shows, the
update equals a plain one of the direction.
It takes a gyro or an attitude sensor to tell acceleration from turning. Without, this is a plain direction.
"""

from dataclasses import dataclass

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, Array, Vec, hat, put_block, put_column, vec, vec_at
from ...core.declaration import Block, Declared, Mode
from ...core.directions import plane
from ...core.gaussian import Gaussian, accumulate, forget
from ...core.jit import inlined, kernel
from ...core.keys import key
from . import direction
from .direction import THIRD_ROW_UNUSED, BiasedKeys, Direction
from .kind import Measurement, Reveals, Sample, SensorKind, Truth, lever_acceleration

G = 9.81  # m/s²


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


class Gravity(Direction):
    velocity: int  # m/s, along the two rows of plane(reference)
    travel: int  # m/s: the part of the velocity that is steady in body axes, as of a vehicle or a walker


def declare(keys: Keys) -> Declared:
    velocity, travel = (Block(size, mode=Mode.ESTIMATED, shown=None) for size in (2, 3))
    return Declared(Gravity, reference=keys.direction(), velocity=velocity, travel=travel)


@kernel
def measure_level(own: Gravity, sample: Sample) -> Measurement:
    """The horizontal acceleration that the mean makes of the sample, along the rows of plane(reference)."""
    attitude = so3.matrix(sample.attitude_xyzw)
    level, by_attitude = plane(own.reference) @ attitude, G * (plane(own.reference) @ hat(own.reference) @ attitude)
    put_block(sample.jacobian, 0, sample.bias, level @ sample.mean_turn)
    return Measurement(level @ sample.value, level @ sample.noise @ level.T + THIRD_ROW_UNUSED, by_attitude, NIL, 2)


@kernel
def forget_velocity(own: Gravity, belief: Gaussian, variance: float) -> None:
    forget(belief, own.velocity, 5)
    for i in range(own.velocity, own.velocity + 5):  # `travel` follows it
        belief.states[i], belief.covariance[i, i] = 0.0, variance


@inlined
def integrate(own: Gravity, belief: Gaussian, level: Measurement, jacobian: Array, dt: float, walk: float) -> None:
    """Add a horizontal acceleration, whose whole Jacobian is given, to the velocity. That also walks."""
    accumulate(belief, own.velocity, 2, -dt * EYE, jacobian)
    noise, p = dt * dt * level.noise + walk * dt * EYE, belief.covariance
    for i in range(2):
        belief.states[own.velocity + i] += dt * level.innovation[i]
        for j in range(2):
            p[own.velocity + i, own.velocity + j] += noise[3 * min(i, j) + max(i, j)]


@inlined
def measure_velocity(own: Gravity, sample: Sample, dt: float, variance: float) -> Measurement:
    """As zero. It is divided by `dt`, so that the innovation of a calm sensor is in its own unit."""
    put_column(sample.jacobian, own.velocity, Vec(1.0 / dt, 0.0, 0.0))
    put_column(sample.jacobian, own.velocity + 1, Vec(0.0, 1.0 / dt, 0.0))
    level, states = plane(own.reference) @ so3.matrix(sample.attitude_xyzw) / dt, sample.states
    put_block(sample.jacobian, 0, own.travel, -level)
    innovation = level @ vec_at(states, own.travel) - Vec(states[own.velocity], states[own.velocity + 1], 0.0) / dt
    return Measurement(innovation, variance * (EYE - THIRD_ROW_UNUSED) + THIRD_ROW_UNUSED, NIL, NIL, 2)


def simulate(keys: Keys, truth: Truth) -> Vec:
    return direction.simulate(keys, truth) + lever_acceleration(keys.lever(), truth.rate, truth.acceleration)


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
    length=G,
    least=0.25 * G,
    largest=1e4,
    zero_reason="free_fall",
)

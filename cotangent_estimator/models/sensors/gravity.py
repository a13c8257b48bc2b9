"""An accelerometer as a sensor of the vertical. It reads Rᵀ (g up + linear acceleration).

Two states integrate the horizontal acceleration into a velocity, which is then "measured" as zero, with a
noise that follows the acceleration lately seen. A tilt makes that velocity run away; real motion does not.
While no acceleration shows, that noise is zero, and the update equals a plain one of the direction.
It takes a gyro or an attitude sensor to tell acceleration from turning. Without, this is a plain direction.
"""

from dataclasses import dataclass

from ...core import so3
from ...core.algebra import EYE, NIL, Mat, Vec, hat, put_column
from ...core.declaration import LEVEL, Block, Declared, Mode
from ...core.directions import plane
from ...core.gaussian import Gaussian, accumulate, forget
from ...core.jit import inlined, kernel
from ...core.so3 import Quat
from . import direction
from .direction import THIRD_ROW_UNUSED, Direction, ReferenceKeys
from .kind import Measurement, Reveals, Sample, SensorKind

G = 9.81  # m/s²


@dataclass(frozen=True)
class Keys(ReferenceKeys):
    def reveals(self) -> Reveals:
        return super().reveals()._replace(precedence=2)

    def strength(self) -> float:
        return G


class Gravity(Direction):
    velocity: int  # m/s, along the two rows of plane(reference)


def declare(keys: Keys) -> Declared:
    return Declared(Gravity, reference=keys.direction(), velocity=Block(2, role=LEVEL, mode=Mode.ESTIMATED))


@inlined
def level_axes(own: Gravity, attitude_xyzw: Quat) -> Mat:
    """Takes a vector in body axes to its two horizontal parts."""
    return plane(own.reference) @ so3.matrix(attitude_xyzw)


@inlined
def tilt_jacobian(own: Gravity, attitude_xyzw: Quat) -> Mat:
    """Of the horizontal acceleration that the mean makes of a sample, by the error `a`."""
    return G * (plane(own.reference) @ hat(own.reference) @ so3.matrix(attitude_xyzw))


@kernel
def forget_velocity(own: Gravity, belief: Gaussian, variance: float) -> None:
    forget(belief, own.velocity, 2)
    for i in range(own.velocity, own.velocity + 2):
        belief.states[i], belief.covariance[i, i] = 0.0, variance


@inlined
def integrate(own: Gravity, sample: Sample, belief: Gaussian, dt: float, walk: float) -> None:
    """Add a sample to the velocity, whose variance also grows by `walk` a second."""
    level = level_axes(own, belief.attitude_xyzw)
    noise = dt * dt * (level @ sample.noise @ level.T) + walk * dt * EYE
    accumulate(
        belief, own.velocity, 2, dt * (level @ sample.value), -dt * tilt_jacobian(own, belief.attitude_xyzw), noise
    )


@inlined
def measure_velocity(own: Gravity, sample: Sample, dt: float, variance: float) -> Measurement:
    """As zero. It is divided by `dt`, so that the innovation of a calm sensor is in its own unit."""
    put_column(sample.jacobian, own.velocity, Vec(1.0 / dt, 0.0, 0.0))
    put_column(sample.jacobian, own.velocity + 1, Vec(0.0, 1.0 / dt, 0.0))
    innovation = Vec(-sample.states[own.velocity] / dt, -sample.states[own.velocity + 1] / dt, 0.0)
    return Measurement(innovation, variance * (EYE - THIRD_ROW_UNUSED) + THIRD_ROW_UNUSED, NIL, NIL, 2)


KIND = SensorKind(
    Keys,
    declare,
    direction.measure,
    direction.simulate,
    dof=2,
    message_type="sensor_msgs/msg/Imu",
    fields=("linear_acceleration", "accel.linear", "vector", "data", ""),
    guessed_noise=0.3,  # m/s²
    wild_size=G,
    example={"noise": 0.1},
    start=direction.start,
    largest=1e4,
    zero_reason="free_fall",
)

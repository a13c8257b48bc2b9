"""An attitude sensor reads R exp(noise), so log(R_μᵀ z) is the error `a` itself, at any size."""

from dataclasses import dataclass

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, Array, outer
from ...core.covariance_axes import COVARIANCE_AXES
from ...core.declaration import Declared
from ...core.gaussian import Gaussian, set_attitude
from ...core.jit import inlined
from ...core.keys import MAX_DELAY, key
from ...core.record import Record
from ...core.so3 import Quat
from .kind import Measurement, Observes, Reveals, Sample, SensorKeys, SensorKind, Truth, check_radians, from_rpy

_FIELDS = "orientation", "pose.pose.orientation", "pose.orientation", "quaternion", "transform.rotation", "rotation", ""


@dataclass(frozen=True)
class Keys(SensorKeys):
    orientation_covariance: str = key(
        v.choice(*COVARIANCE_AXES), "world", "", "Axes of the message's covariance: `world`, `body` or `rpy`."
    )
    jitter: float = key(v.number(0, MAX_DELAY), 0.0, "s", "Standard deviation of the error of a stamp.",
                        "Samples count for less in a fast turn.")  # fmt: skip
    world_rpy: Array | None = key(v.vector, None, "rad", "Turns its world into ours, after `convention`: "
                                  "`[1.5708, 0.0, 0.0]` where y is up.")  # fmt: skip

    def check(self, name: str) -> None:
        super().check(name)
        if self.world_rpy is not None:
            check_radians(f"{name}.world_rpy", self.world_rpy)

    def own_world_xyzw(self) -> Quat:
        """The turn of its world alone, without the convention."""
        return so3.IDENTITY if self.world_rpy is None else from_rpy(self.world_rpy)

    def to_world_xyzw(self) -> Quat:
        return self.own_world_xyzw() @ super().to_world_xyzw()

    def covariance_axes(self) -> str:
        return self.orientation_covariance

    def reveals(self) -> Reveals:
        return Reveals(tilt=True, heading=True)


class Attitude(Record):
    jitter: float


@inlined
def measure(own: Attitude, sample: Sample) -> Measurement:
    innovation = so3.between(sample.attitude_xyzw, sample.value_xyzw)
    carry = so3.right_jacobian_inverse(innovation)
    noise = sample.noise + own.jitter**2 * outer(sample.rate, sample.rate)
    return Measurement(innovation, carry @ noise @ carry.T, EYE, NIL, 3)


@inlined
def start(own: Attitude, sample: Sample, belief: Gaussian) -> None:
    set_attitude(belief, sample.value_xyzw, sample.noise)


def simulate(keys: Keys, truth: Truth) -> Quat:
    return truth.attitude_xyzw


KIND = SensorKind(
    Keys,
    lambda keys: Declared(Attitude, jitter=keys.jitter),
    measure,
    simulate,
    dof=3,
    message_type="geometry_msgs/msg/PoseStamped",
    fields=_FIELDS,
    guessed_noise=0.02,  # rad
    wild_size=1.0,
    example={"noise": [0.01, 0.005, 0.02]},
    start=start,
    observes=Observes.ATTITUDE,
)

"""What the file of a kind of sensor gives, and what every sensor has."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2quat

from ...core import so3
from ...core import values as v
from ...core.algebra import Array, Mat, Vec
from ...core.declaration import Declared
from ...core.errors import UserError
from ...core.keys import CONVENTION, MAX_DELAY, REQUIRED, key
from ...core.so3 import Quat
from ..point import Point

_FRD_TO_FLU_XYZW = Quat(1.0, 0.0, 0.0, 0.0)
_NED_TO_ENU_XYZW = Quat(math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)


@dataclass(frozen=True)
class SensorKeys:
    """A kind's own keys are a subclass. Its methods say what follows from them."""

    # fmt: off
    kind: str = key(v.word, REQUIRED, "", "`gyro`, `attitude`, `gravity`, `magnetometer` or `direction`.")
    topic: str = key(v.topic, REQUIRED, "", "Its topic. Sensors may share one.")
    type: str | None = key(v.message_type, None, "", "Its message type. Left out: by the kind.")
    field: str = key(v.text, "", "", "Path to the value in the message. Left out: by the kind and the type.")
    noise: Array | None = key(v.per_axis(1e-15), None, "the message's",
                              "Standard deviation of one sample. Left out: from the message's covariance.",
                              "The sensor counts for less.", live=True)
    mount_xyzw: Array | None = key(v.quaternion, None, "", "Turns the sensor's axes into the body's.")
    mount_rpy: Array | None = key(v.vector, None, "rad", "The same as roll, pitch and yaw, as in a URDF.")
    delay: float = key(v.number(-MAX_DELAY, MAX_DELAY), 0.0, "s", "By how much the stamp is late.",
                       "A sample is taken to be older.")
    gate: float = key(v.number(0.5, 1), 0.9999, "", "Share of right samples that pass; 1 turns the gate off.",
                      "Fewer samples are rejected.", live=True)
    convention: str = key(CONVENTION, "enu_flu", "", "`ned_frd` for north-east-down and forward-right-down.")
    # fmt: on

    def check(self, name: str) -> None:
        """Raises UserError where keys do not go together."""
        if not self.topic:
            raise UserError(f"{name}.topic: is empty; give a topic, or take {name} out of `sensors`")
        if self.mount_xyzw is not None and self.mount_rpy is not None:
            raise UserError(f"{name}.mount_rpy: stands beside mount_xyzw; keep one of them")
        if self.mount_rpy is not None and np.abs(self.mount_rpy).max() > 6.3:
            raise UserError(f"{name}.mount_rpy: is more than a full turn; give radians, not degrees")

    def to_body_xyzw(self) -> Quat:
        """Turns the axes of its messages into the body's."""
        mount = so3.IDENTITY if self.mount_xyzw is None else so3.quat(self.mount_xyzw)
        if self.mount_rpy is not None:
            mount = so3.quat(np.roll(euler2quat(*self.mount_rpy), -1))
        return mount @ _FRD_TO_FLU_XYZW if self.convention == "ned_frd" else mount

    def to_world_xyzw(self) -> Quat:
        """Turns the world of its messages into ours."""
        return _NED_TO_ENU_XYZW if self.convention == "ned_frd" else so3.IDENTITY

    def covariance_axes(self) -> str:
        """Of an attitude's covariance in its messages."""
        return "body"

    def limit(self) -> float:
        """The reading at which an axis saturates."""
        return math.inf

    def reveals(self) -> "Reveals":
        return Reveals()

    def strength(self) -> float:
        """The length of a simulated reading, where the noise is a share of that."""
        return 1.0


class Reveals(NamedTuple):
    """What a sensor shows of the attitude. That decides which axes start unknown."""

    tilt: bool = False
    heading: bool = False
    vertical: Vec | None = None  # the world axis that it does not see a turn about, or sees only that
    precedence: int = 0  # among the sensors' verticals, the highest holds


class Sample(Point):
    """A reading, turned into body axes by the mount, and the point at which to measure it."""

    value: Vec  # of a vector
    value_xyzw: Quat  # of an attitude: the body's, in our world
    noise: Mat
    mount: Mat  # from the sensor's axes into the body's
    raw: Vec  # a vector in the sensor's own axes


class Measurement(NamedTuple):
    """The reading less its prediction, and the prediction's Jacobians by the attitude's error and by the rate.

    A row that is not used is zero in all of those, and has a 1 on the diagonal of the noise.
    """

    innovation: Vec
    noise: Mat
    by_attitude: Mat
    by_rate: Mat
    dof: int  # rows in use


class Truth(NamedTuple):
    attitude_xyzw: Quat
    rate: Vec
    states: Mapping[str, Array]  # the sensor's own, by the names of their fields


@dataclass(frozen=True)
class SensorKind:
    keys: type[SensorKeys]
    declare: Callable[[Any], Declared]  # its record, from its keys
    measure: Callable[..., Measurement]  # takes that record and a Sample, and writes the Jacobian by its states there
    simulate: Callable[[Any, Truth], Vec | Quat]  # from its keys: the reading in body axes, without noise
    dof: int
    message_type: str  # the usual one
    fields: tuple[str, ...]  # where in a message it is looked for, in this order; "" is the message itself
    guessed_noise: float  # where neither the file nor the message gives one
    wild_size: float  # of a simulated outlier
    example: dict[str, Any] = field(default_factory=dict)  # keys for the tests that every kind must pass
    start: Callable[..., None] | None = None  # takes the record, a Sample and a lost Gaussian, and sets its attitude
    is_attitude: bool = False  # its reading is a quaternion, and not a vector
    is_relative: bool = False  # `guessed_noise` is a share of the reading's length
    largest: float = 1e30  # a longer reading is out of range
    zero_reason: str | None = "zero_vector"  # under which a zero reading is dropped; None if it is a reading

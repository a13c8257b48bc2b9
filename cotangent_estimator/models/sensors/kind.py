"""What the file of a kind of sensor gives, and what every sensor has."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2quat, quat2euler

from ...core import so3
from ...core import values as v
from ...core.algebra import ZERO, Array, Mat, Vec, cross, vec
from ...core.declaration import PLAIN, Block, Declared
from ...core.errors import UserError
from ...core.jit import formula
from ...core.keys import CONVENTION, MAX_DELAY, REQUIRED, key
from ...core.so3 import Quat
from ..point import Point

STAMP = v.choice("header", "receipt")
LEFT_OUT_VARIANCE = 1e3  # (m/s)²: from it, an axis of a velocity is not measured
_FRD_TO_FLU_XYZW = Quat(1.0, 0.0, 0.0, 0.0)
_NED_TO_ENU_XYZW = Quat(math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)


def from_rpy(angles: Array) -> Quat:
    return so3.quat(np.roll(euler2quat(*angles), -1))


def check_radians(name: str, angles: Array) -> None:
    if np.abs(angles).max() > 6.3:
        raise UserError(f"{name}: is more than a full turn; give radians, not degrees")


@dataclass(frozen=True)
class SensorKeys:
    """A kind's own keys are a subclass. Its methods say what follows from them."""

    # fmt: off
    kind: str = key(v.word, REQUIRED, "", "`gyro`, `attitude`, `gravity`, `magnetometer`, `direction` or `velocity`.")
    topic: str = key(v.topic, REQUIRED, "", "Its topic. Sensors may share one.")
    type: str | None = key(v.message_type, None, "", "Its message type. Left out: by the kind.")
    field: str = key(v.text, "", "", "Path to the value in the message. Left out: by the kind and the type.")
    frame: str | None = key(v.text, None, "", "Where devices share the topic, the frame of this one's messages. "
                            "Left out: the first that reaches `body_frame`, or else the first.")
    noise: Array | None = key(v.per_axis(1e-15), None, "the value's",
                              "Standard deviation of one sample. Left out: from the message's covariance.",
                              "The sensor counts for less.", live=True)
    mount_xyzw: Array | None = key(v.quaternion, None, "", "Turns the sensor's axes into the body's. Left out: from "
                                   "`/tf_static`, or else that of another sensor in the same message.")
    mount_rpy: Array | None = key(v.vector, None, "rad", "The same as roll, pitch and yaw, as in a URDF.")
    mount_std: float = key(v.number(0, 1e3), 0.0, "rad", "How well the mount is known, about each axis.",
                           "It is learnt further, and until then the attitude is less sure.")
    delay: float = key(v.number(-MAX_DELAY, MAX_DELAY), 0.0, "s", "By how much the stamp is late.",
                       "A sample is taken to be older.")
    delay_std: float = key(v.number(0, MAX_DELAY), 0.0, "s", "How well the delay is known.",
                           "It is learnt further, and until then a turning body is less sure.")
    stamp: str = key(STAMP, "header", "", "`receipt` to go by the time of arrival, where the stamps are of no use. "
                     "It holds for all sensors of the topic.")
    intermittent: bool = key(v.flag, False, "", "Its silence is normal, as in eclipse, and is not `coasting`.")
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
        if self.mount_rpy is not None:
            check_radians(f"{name}.mount_rpy", self.mount_rpy)

    def has_mount(self) -> bool:
        return self.mount_xyzw is not None or self.mount_rpy is not None

    def acts_as(self) -> str:
        """The kind whose model and policy it has."""
        return self.kind

    def own_mount_xyzw(self) -> Quat:
        """The mount alone, without the convention."""
        if self.mount_rpy is not None:
            return from_rpy(self.mount_rpy)
        return so3.IDENTITY if self.mount_xyzw is None else so3.quat(self.mount_xyzw)

    def to_body_xyzw(self) -> Quat:
        """Turns the axes of its messages into the body's."""
        return self.own_mount_xyzw() @ _FRD_TO_FLU_XYZW if self.convention == "ned_frd" else self.own_mount_xyzw()

    def to_world_xyzw(self) -> Quat:
        """Turns the world of its messages into ours."""
        return _NED_TO_ENU_XYZW if self.convention == "ned_frd" else so3.IDENTITY

    def blocks(self) -> dict[str, Block]:
        """The states that the shared update has for any sensor. The mount's is a turn in body axes."""

        def as_mount(turn: Array, variances: Array) -> tuple[Array, Array]:
            return np.array(quat2euler(np.roll(so3.exp(vec(turn)) @ self.own_mount_xyzw(), 1))), np.sqrt(variances)

        return {
            "bias": Block(3),
            "mount_rpy": Block(3, std=self.mount_std, shown=as_mount),
            "delay": Block(1, std=self.delay_std, shown=lambda more, variance: (self.delay + more, np.sqrt(variance))),
        }

    def scale_matrix(self) -> Array | None:
        """What a reading is multiplied by, where that is not 1."""
        return None

    def needs_acceleration(self) -> bool:
        """Whether its reading depends on the rate's slope."""
        return self.delay_std > 0

    def lever(self) -> Vec:
        """Where it is, if the motion of that place is in its reading."""
        return ZERO

    def in_world(self) -> bool | None:
        """Whether its vector is in world axes, and not in its own. None while its messages have not told."""
        return False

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


@dataclass(frozen=True)
class VectorKeys(SensorKeys):
    """Of a sensor whose reading is a vector."""

    # fmt: off
    scale: Array = key(v.matrix, 1.0, "", "A matrix. The value is this times the reading, less `bias`. It cures a "
                       "unit, a sign or soft iron. `noise`, `bias` and `range` are in the value's unit.")
    bias: Array = key(v.per_axis(-1e30), 0.0, "the value's", "The known offset, in the sensor's axes.")
    # fmt: on

    def check(self, name: str) -> None:
        super().check(name)
        if np.linalg.matrix_rank(self.scale) < 3:
            raise UserError(f"{name}.scale: is singular, so it loses an axis; give a matrix that can be inverted")

    def scale_matrix(self) -> Array | None:
        return None if (self.scale == np.eye(3)).all() else self.scale

    def bias_block(self, std: float = 0.0, walk: float = 0.0, role: int = PLAIN) -> Block:
        """In body axes."""
        mount = np.reshape(so3.matrix(self.to_body_xyzw()), (3, 3))
        return Block(3, std, walk, mount @ self.bias, role, shown=lambda b, var: (b @ mount, np.sqrt(var @ mount**2)))

    def blocks(self) -> dict[str, Block]:
        return super().blocks() | {"bias": self.bias_block()}


class Observes(Enum):
    """What a kind of sensor reads. Code outside this folder goes by that, and not by the kind's name."""

    RATE = auto()
    ATTITUDE = auto()
    FORCE = auto()  # gravity and the acceleration, which drive the velocity
    FIELD = auto()  # a vector of the world that its surroundings distort
    DIRECTION = auto()
    VELOCITY = auto()


class Reveals(NamedTuple):
    """What a sensor shows of the attitude. That decides which axes start unknown."""

    tilt: bool = False
    heading: bool = False
    vertical: Vec | None = None  # the world axis that it does not see a turn about, or sees only that
    ties_heading: bool = False  # the turn about `vertical` is not a free choice, though this sensor cannot see it
    precedence: int = 0  # among the sensors' verticals, the highest holds


class Sample(Point):
    """A reading, turned into body axes by the mount, and the point at which to measure it."""

    value: Vec  # of a vector
    value_xyzw: Quat  # of an attitude: the body's, in our world
    noise: Mat
    mount: Mat  # from the sensor's axes into the body's
    raw: Vec  # a vector in the sensor's own axes, with its bias
    bias: int  # the states that were taken off `value`: a kind whose bias can be uncertain writes its Jacobian by them
    mount_states: int  # these two are the sensor's too. The shared update adds its Jacobian by them to the kind's
    delay_state: int
    is_shared: bool  # False for a measurement that is not of the reading, and so gets no such Jacobian
    in_world: bool  # `value` and `noise` are in world axes, and `mount` leads there
    reference: Vec  # in the world, where that moves; else zero
    velocity: Vec  # these four are for a measurement of the velocity: the body's, in world axes
    velocity_states: int
    velocity_covariance: Mat  # in body axes. Times the variance of a factor of it, it is noise
    linear_acceleration: Vec  # in world axes
    acceleration: Vec  # rad/s², for a sensor that `needs_acceleration`
    # A sample may be the mean of several, carried into the present body axes.
    mean_turn: Mat  # the mean of the rotations that carried them
    body_mean: Vec  # their mean in the body axes that each had
    rate_shift: Vec  # their mean rate, less the present one
    age: float  # s, their mean
    duration: float  # s that they cover
    scatter: float  # the variance that their own scatter gives the mean, for each axis


@formula
def lever_acceleration(position: Vec, rate: Vec, acceleration: Vec) -> Vec:
    return cross(acceleration, position) + cross(rate, cross(rate, position))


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
    acceleration: Vec
    states: Mapping[str, Array]  # the sensor's own, by the names of their fields
    reference: Vec | None = None  # where that moves
    velocity: Vec = ZERO  # these two are in world axes
    linear_acceleration: Vec = ZERO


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
    observes: Observes = Observes.DIRECTION
    is_relative: bool = False  # `guessed_noise` is a share of the reading's length
    length: float = 0.0  # of its mean reading, where that is known
    least: float = 0.0  # a shorter reading is free fall
    largest: float = 1e30  # a longer reading is out of range
    zero_reason: str | None = "zero_vector"  # under which a zero reading is dropped; None if it is a reading

    @property
    def is_attitude(self) -> bool:
        """Its reading is a quaternion, and not a vector."""
        return self.observes is Observes.ATTITUDE

    @property
    def is_rate(self) -> bool:
        return self.observes is Observes.RATE

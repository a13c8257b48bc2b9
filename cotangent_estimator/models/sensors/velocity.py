"""A linear velocity, as of GNSS, wheels, a DVL or a camera. It reads (1 + s) (v + R ω × p), in world or body axes."""

from dataclasses import dataclass

import numpy as np

from ...core import so3
from ...core import values as v
from ...core.algebra import (
    EYE,
    NIL,
    ONES,
    Array,
    Vec,
    cross,
    diagonal,
    diagonal_of,
    hat,
    put_block,
    put_column,
    trace,
    vec,
    vec_at,
)
from ...core.declaration import Block, Declared
from ...core.keys import key
from ...core.record import Record
from .kind import LEFT_OUT_VARIANCE, Measurement, Observes, Sample, SensorKind, Truth, VectorKeys

WORLD, BODY = "world", "body"
UNITS = {"km/h": 1 / 3.6, "knots": 1852 / 3600, "cm/s": 0.01, "mm/s": 0.001}  # in m/s: others that drivers use


@dataclass(frozen=True)
class Keys(VectorKeys):
    # fmt: off
    axes: str | None = key(v.choice(WORLD, BODY), None, "", "`world` or `body`. Left out: `world` if the messages' "
                           "frame, or an Odometry's child frame, is `world_frame` or is named as a world is; else "
                           "`body`.")
    position: Array = key(v.per_axis(-1e6, 1e6), 0.0, "m",
                          "Where it is from the centre of rotation, in body axes. Left out: from `/tf_static`.")
    position_std: float = key(v.number(0, 1e3), 0.0, "m", "How well that is known.", "It is learnt further.")
    scale_std: float = key(v.number(0, 1e3), 0.0, "", "How well its scale is known, as a fraction.",
                           "It is learnt further.")
    # fmt: on

    def lever(self) -> Vec:
        return vec(self.position)

    def in_world(self) -> bool | None:
        return None if self.axes is None else self.axes == WORLD


class Velocity(Record):
    scale: int  # these two are states
    position: int
    spread: float  # the variance of its scale and its mount, which multiply the velocity's error


def declare(keys: Keys) -> Declared:
    def as_scale(error: Array, variance: Array) -> tuple[Array, Array]:
        return keys.scale / (1.0 + error), np.sqrt(variance) * abs(keys.scale)

    return Declared(
        Velocity,
        scale=Block(1, std=keys.scale_std, shown=as_scale),
        position=Block(3, std=keys.position_std, mean=keys.position),
        spread=keys.scale_std**2 + keys.mount_std**2,
    )


def measure(own: Velocity, sample: Sample) -> Measurement:
    """In the sensor's own axes, since it is those that may be missing."""
    x, y, z = diagonal_of(sample.mount.T @ sample.noise @ sample.mount)
    in_use = Vec(1.0 * (x < LEFT_OUT_VARIANCE), 1.0 * (y < LEFT_OUT_VARIANCE), 1.0 * (z < LEFT_OUT_VARIANCE))
    turn, gain = so3.matrix(sample.attitude_xyzw), 1.0 + sample.states[own.scale]
    rows, position = diagonal(in_use) @ sample.mount.T, vec_at(sample.states, own.position)
    of_body = rows @ turn if sample.in_world else rows
    earlier = so3.exp(-sample.states[sample.delay_state] * sample.rate)  # the body's axes when it was read
    swing, velocity = earlier @ cross(sample.rate, position), turn.T @ sample.velocity
    by_attitude, by_rate = (
        gain * (of_body @ hat(-swing if sample.in_world else velocity)),
        -gain * (of_body @ hat(position)),
    )
    put_block(sample.jacobian, 0, sample.velocity_states, gain * (of_body @ turn.T))
    put_block(sample.jacobian, 0, own.position, gain * (of_body @ hat(sample.rate)))
    put_column(sample.jacobian, own.scale, of_body @ (velocity + swing))
    # The shared Jacobian takes a mount for a turn of the attitude and the rate. It leaves the lever as it is.
    by_mount = NIL if sample.in_world else gain * (rows @ hat(velocity + swing))
    put_block(sample.jacobian, 0, sample.mount_states, by_mount - by_attitude - by_rate @ hat(sample.rate))
    noise = (
        rows @ (sample.noise + own.spread * trace(sample.velocity_covariance) * EYE) @ rows.T + EYE - diagonal(in_use)
    )
    innovation = rows @ sample.value - gain * (of_body @ (velocity + swing))
    return Measurement(innovation, noise, by_attitude, by_rate, int(in_use @ ONES))


def simulate(keys: Keys, truth: Truth) -> Vec:
    seen = truth.attitude_xyzw.T @ truth.velocity + cross(truth.rate, vec(truth.states["position"]))
    return (1.0 + truth.states["scale"][0]) * (truth.attitude_xyzw @ seen if keys.in_world() else seen)


KIND = SensorKind(
    Keys,
    declare,
    measure,
    simulate,
    observes=Observes.VELOCITY,
    dof=3,
    message_type="geometry_msgs/msg/TwistWithCovarianceStamped",
    fields=("twist.twist.linear", "twist.linear", "linear", "velocity", "vector", "data", ""),
    guessed_noise=0.1,  # m/s
    wild_size=5.0,
    example={"noise": [0.05, 0.03, 0.08], "position": [0.3, -0.2, 0.1]},
    largest=1e4,
    zero_reason=None,
)

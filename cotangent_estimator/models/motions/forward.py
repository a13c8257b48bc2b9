"""A body that travels along its x axis with no slip, as on wheels or wings.

Its side and vertical speeds are what a slightly turned axis makes of its speed, and a lever of its rate: a car turns
about its rear axle, wherever the IMU is.
"""

from dataclasses import dataclass
from typing import Any

from ...core import so3
from ...core.algebra import NIL, Mat, Vec, diagonal, hat, put_block, put_column, vec_at
from ...core.declaration import Block, Declared
from ...core.gaussian import ATTITUDE
from ...core.record import Record
from ..sensors.direction import THIRD_ROW_UNUSED
from ..sensors.kind import Measurement, Sample
from .kind import Course, MotionKind

_SLIP = 0.1  # m/s √s
_AXIS_STD, _LEVER_STD = 0.05, 1.0  # rad, and m


@dataclass(frozen=True)
class Keys:
    """It has none."""


class Forward(Record):
    geometry: int  # states: the side and the vertical speed for each m/s, and how far ahead of the pivot the body is


def declare(keys: Keys, sees_ground: bool) -> Declared:
    return Declared(Forward, geometry=Block(3, std=(_AXIS_STD, _AXIS_STD, _LEVER_STD), shown=None))


def measure(own: Forward, sample: Sample) -> Measurement:
    side, rise, lever = vec_at(sample.states, own.geometry)
    back, rate = so3.matrix(sample.attitude_xyzw).T, sample.rate - sample.rate_shift
    velocity, rows = back @ sample.velocity, Mat(-side, 1.0, 0.0, -rise, 0.0, 1.0, 0.0, 0.0, 0.0)
    swing = Vec(rate.z, -rate.y, 0.0)
    put_block(sample.jacobian, 0, ATTITUDE, rows @ hat(velocity))
    put_block(sample.jacobian, 0, sample.velocity_states, rows @ back)
    put_block(sample.jacobian, 0, own.geometry, -velocity.x * diagonal(Vec(1.0, 1.0, 0.0)))
    put_column(sample.jacobian, own.geometry + 2, -swing)
    variance = _SLIP**2 / sample.duration + sample.velocity_covariance.xx * _AXIS_STD**2
    noise = diagonal(Vec(variance, variance, 0.0)) + THIRD_ROW_UNUSED
    return Measurement(lever * swing - rows @ velocity, noise, NIL, NIL, 2)


def simulate(states: dict[str, Any], course: Course) -> Vec:
    (side, rise, lever), speed, rate = states["geometry"], course.wanted.x, course.rate
    slip = _SLIP * course.noise
    return so3.turned(course.attitude_xyzw, 0.5 * course.dt * rate) @ Vec(
        speed, side * speed + lever * rate.z + slip.y, rise * speed - lever * rate.y + slip.z
    )


KIND = MotionKind(Keys, declare, measure, simulate)

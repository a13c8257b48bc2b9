"""A multirotor: its thrust is along z, so across z its accelerometer reads only the rotors' drag, f = −k Rᵀ v.

The air moves by states. A steady wind is part of v, unless a sensor of the ground speed tells the two apart.
"""

from dataclasses import dataclass
from typing import Any

from ...core import so3
from ...core import values as v
from ...core.algebra import EYE, NIL, Vec, diagonal, hat, put_block, put_column, vec_at
from ...core.declaration import Block, Declared
from ...core.directions import UP
from ...core.gaussian import ATTITUDE
from ...core.keys import key
from ...core.record import Record
from ..sensors.direction import THIRD_ROW_UNUSED
from ..sensors.kind import Measurement, Sample
from ..translation import G
from .kind import Course, MotionKind

_NOISE = 0.05  # m/s² √s, of gusts and of the blades' flapping
_WIND_STD, _WIND_WALK = 3.0, 0.1  # m/s, and m/s/√s
_LEAST_DRAG = 0.05  # 1/s: with none, or less, the velocity's sign would be lost
_CLIMB_TIME = 1.0  # s in which a simulated one's thrust follows the wanted climb
_ACROSS = diagonal(Vec(1.0, 1.0, 0.0))


@dataclass(frozen=True)
class Keys:
    # fmt: off
    rotor_drag: float = key(v.number(_LEAST_DRAG, 100), 0.4, "1/s", "With `motion: rotors`, the deceleration across z "
                            "for each m/s.", "A tilt makes less speed.")
    rotor_drag_std: float = key(v.number(0, 100), 0.2, "1/s", "How well that is known.", "It is learnt further.")
    # fmt: on


class Rotors(Record):
    rotor_drag: int  # a state
    wind: int  # in world axes
    drag_std: float


def declare(keys: Keys, sees_ground: bool) -> Declared:
    drag = Block(1, std=keys.rotor_drag_std, mean=keys.rotor_drag)
    wind = Block(3, sees_ground * _WIND_STD, _WIND_WALK, shown=None)
    return Declared(Rotors, rotor_drag=drag, wind=wind, drag_std=keys.rotor_drag_std)


def measure(own: Rotors, sample: Sample) -> Measurement:
    """Of the means over the sample's time, in the body's axes as they then were."""
    drag, back = max(sample.states[own.rotor_drag], _LEAST_DRAG), so3.matrix(sample.attitude_xyzw).T
    mean_back = _ACROSS @ sample.mean_turn.T
    velocity = sample.velocity - 0.5 * sample.duration * sample.linear_acceleration - vec_at(sample.states, own.wind)
    # The velocity of half a sample ago lacks half of what the present error of the attitude has added since.
    earlier = velocity + 0.5 * sample.duration * (back.T @ sample.value)
    put_block(sample.jacobian, 0, ATTITUDE, -drag * (mean_back @ hat(back @ earlier)))
    put_block(sample.jacobian, 0, sample.velocity_states, -drag * (mean_back @ back))
    put_block(sample.jacobian, 0, own.wind, drag * (mean_back @ back))
    put_column(sample.jacobian, own.rotor_drag, -(mean_back @ (back @ velocity)))
    put_block(sample.jacobian, 0, sample.bias, _ACROSS)
    put_block(sample.jacobian, 0, sample.mount_states, _ACROSS @ hat(sample.body_mean))
    noise = _NOISE**2 / sample.duration * EYE + own.drag_std**2 * sample.velocity_covariance + sample.noise
    innovation = _ACROSS @ sample.body_mean + drag * (mean_back @ (back @ velocity))
    return Measurement(innovation, _ACROSS @ noise @ _ACROSS + THIRD_ROW_UNUSED, NIL, NIL, 2)


def simulate(states: dict[str, Any], course: Course) -> Vec:
    turn, dt = so3.matrix(course.attitude_xyzw), course.dt
    air = turn.T @ (course.velocity - Vec(*states["wind"]))
    across = _ACROSS @ (_NOISE * course.noise - max(states["rotor_drag"][0], _LEAST_DRAG) * air)
    thrust = max(0.5 * G, G * turn.zz + (course.wanted.z - air.z) / _CLIMB_TIME)
    return course.velocity + dt * (turn @ (across + thrust * UP) - G * UP)


KIND = MotionKind(Keys, declare, measure, simulate, slack="wind")

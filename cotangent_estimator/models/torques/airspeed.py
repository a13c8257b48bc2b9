"""A torque from the airspeed, N = A u, as a multirotor's blades flap and its rotors' drag acts above its centre.

u is the velocity through the air in body axes. The filter takes it from the body's velocity while an IMU drives that.
"""

from dataclasses import dataclass

import numpy as np

from ...core import values as v
from ...core.algebra import NIL, Array, Mat, Vec, cross, put_block, vec_at
from ...core.declaration import Block, Declared, Mode
from ...core.directions import UP
from ...core.jit import inlined
from ...core.keys import key
from ...core.record import Record
from ..point import Point
from ..translation import G
from .kind import Load, TorqueKind

_USUAL_SPEED = 5.0  # m/s: the standard deviation of an airspeed that nothing has shown


@dataclass(frozen=True)
class Keys:
    # fmt: off
    airspeed_torque: Array = key(v.matrix, 0.0, "N m per m/s", "A matrix, from the velocity through the air in body "
                                 "axes to its torque. It needs `body.motion` or a velocity sensor.",
                                 "Speed tilts the body more.")
    airspeed_torque_std: Array = key(v.each_entry, 0.0, "N m per m/s", "How well each entry is known: 1 number, or 9.",
                                     "It is learnt further, and until then the dynamics count for less.")
    # fmt: on


class Airspeed(Record):
    airspeed_torque: int  # these two are states: A, row by row
    airspeed: int  # u


def declare(keys: Keys) -> Declared | None:
    def as_matrix(mean: Array, variances: Array) -> tuple[Array, Array]:
        return mean.reshape(3, 3), np.sqrt(variances).reshape(3, 3)

    gains = Block(9, std=keys.airspeed_torque_std.ravel(), mean=keys.airspeed_torque.ravel(), shown=as_matrix)
    if gains.is_fixed and not keys.airspeed_torque.any():
        return None
    return Declared(Airspeed, airspeed_torque=gains, airspeed=Block(3, _USUAL_SPEED, mode=Mode.ESTIMATED, shown=None))


@inlined
def airspeed_rate(airspeed: Vec, rate: Vec, up: Vec, drag: float) -> Vec:
    """u̇ of a multirotor with no accelerometer to go by, whose thrust is taken as its weight. `up` is in body axes."""
    return cross(airspeed, rate) + G * (UP - up) - drag * airspeed


def exert(own: Airspeed, at: Point) -> Load:
    first, airspeed = own.airspeed_torque, vec_at(at.states, own.airspeed)
    x, y, z = vec_at(at.states, first), vec_at(at.states, first + 3), vec_at(at.states, first + 6)
    gains = Mat(x.x, x.y, x.z, y.x, y.y, y.z, z.x, z.y, z.z)
    put_block(at.jacobian, 0, own.airspeed, gains)
    for k in range(3):
        at.jacobian[k, first + 3 * k], at.jacobian[k, first + 3 * k + 1], at.jacobian[k, first + 3 * k + 2] = airspeed
    return Load(gains @ airspeed, NIL, NIL)


KIND = TorqueKind(
    Keys,
    declare,
    exert,
    example={"airspeed_torque": [0.0, 0.1, 0.0, -0.1, 0.0, 0.0, 0.0, 0.0, 0.0], "airspeed_torque_std": 0.01},
    is_steady=True,
)

"""Where a torque or a sensor is evaluated."""

from ..core.algebra import Vec
from ..core.record import Matrix, Record, Vector
from ..core.so3 import Quat


class Point(Record):
    attitude_xyzw: Quat
    rate: Vec  # rad/s, in body axes
    states: Vector  # a model reads its own, at the indices of its blocks
    jacobian: Matrix  # 3 × states: a model writes the columns of its own

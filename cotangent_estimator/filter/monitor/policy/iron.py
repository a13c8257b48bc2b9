"""Finds a hard iron that has been there all along, and that the filter took for part of the field.

It shows only as the body turns: the innovation is then the iron times the attitude, less what its mean has hidden.
That is a linear regression, whose likelihood ratio is tested.
"""

import math

from ....core.algebra import EYE, NIL, ZERO, Mat, Vec, inverse
from ....core.jit import inlined
from ....core.record import Memory
from ..health import SIGNIFICANT

_WINDOW = 15.0  # s, about the time in which the filter takes a steady miss into the heading
_USUAL_IRON = 0.2  # fraction of the field on each axis, as of a compass that was never calibrated
_EXPLAINED = 0.7  # of the misses' power. A room's distortion also goes with the attitude, but explains up to half


class IronTest(Memory):
    age: float  # s, up to the window
    mean_turn: Mat  # of the attitude
    score: Vec
    information: Mat
    power: float  # the sum of the misses' χ²


@inlined
def restart_test(own: IronTest) -> None:
    own.age, own.score, own.information, own.power = 0.0, ZERO, NIL, 0.0


@inlined
def hidden_iron(own: IronTest, dt: float, turn: Mat, miss: Vec, weight: Mat, strength: float) -> Vec:
    """In body axes, or zero. `turn` leads into the world, and `weight` is the information of the miss."""
    own.age = min(own.age + dt, _WINDOW)
    own.mean_turn += min(1.0, dt / own.age) * (turn - own.mean_turn)
    slope, kept = turn - own.mean_turn, math.exp(-dt / _WINDOW)
    own.score = kept * own.score + slope.T @ (weight @ miss)
    own.information = kept * own.information + slope.T @ weight @ slope
    own.power = kept * own.power + miss @ (weight @ miss)
    iron = inverse(own.information + EYE / (_USUAL_IRON * strength) ** 2) @ own.score
    return iron if iron @ own.score > max(SIGNIFICANT, _EXPLAINED * own.power) else ZERO

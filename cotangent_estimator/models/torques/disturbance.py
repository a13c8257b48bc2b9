"""An unknown torque that varies slowly: a random walk in body axes."""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import EYE, NIL, Array, put_block, vec_at
from ...core.declaration import TORQUE, Block, Declared
from ...core.keys import key
from ...core.record import Record
from ..point import Point
from .kind import Load, TorqueKind


@dataclass(frozen=True)
class Keys:
    disturbance_std: Array = key(v.per_axis(0), 0.0, "N m", "Size at the start of a slowly varying unknown torque.",
                                 "A steady torque is learnt sooner.")  # fmt: skip
    disturbance_walk: Array = key(v.per_axis(0), 0.0, "N m/√s", "Random walk of that torque.",
                                  "It is followed faster and trusted less in an outage.")  # fmt: skip


class Disturbance(Record):
    disturbance: int


def declare(keys: Keys) -> Declared | None:
    block = Block(3, std=keys.disturbance_std, walk=keys.disturbance_walk, role=TORQUE)
    return None if block.is_fixed else Declared(Disturbance, disturbance=block)


def exert(own: Disturbance, at: Point) -> Load:
    put_block(at.jacobian, 0, own.disturbance, EYE)
    return Load(vec_at(at.states, own.disturbance), NIL, NIL)


KIND = TorqueKind(Keys, declare, exert, example={"disturbance_std": 0.1, "disturbance_walk": 0.02}, is_steady=True)

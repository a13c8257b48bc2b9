"""An unknown torque that varies slowly: a random walk in body axes, which may fade."""

from dataclasses import dataclass

import numpy as np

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
    disturbance_time: Array | None = key(v.per_axis(1e-3), None, "s", "In which that torque fades. With no walk, it is "
                                         "renewed so as to keep its size. Left out: it does not fade.",
                                         "It is carried further into an outage.")  # fmt: skip

    def time(self) -> Array | float:
        return np.inf if self.disturbance_time is None else self.disturbance_time

    def walk(self) -> Array:
        """The given one, or else that which keeps the size: q = 2 σ² / T."""
        return self.disturbance_walk if self.disturbance_walk.any() else self.disturbance_std * np.sqrt(2 / self.time())


class Disturbance(Record):
    disturbance: int


def declare(keys: Keys) -> Declared | None:
    block = Block(3, std=keys.disturbance_std, walk=keys.walk(), role=TORQUE, time=keys.time())
    return None if block.is_fixed else Declared(Disturbance, disturbance=block)


def exert(own: Disturbance, at: Point) -> Load:
    put_block(at.jacobian, 0, own.disturbance, EYE)
    return Load(vec_at(at.states, own.disturbance), NIL, NIL)


_EXAMPLE = {"disturbance_std": 0.1, "disturbance_walk": 0.1, "disturbance_time": [0.5, 1.0, 1e6]}
KIND = TorqueKind(Keys, declare, exert, example=_EXAMPLE, is_steady=True)

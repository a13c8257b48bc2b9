"""Buoyancy or weight off the centre of rotation: N = b × up."""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import NIL, Array, hat, put_block, vec_at
from ...core.declaration import Block, Declared
from ...core.directions import UP
from ...core.keys import key
from ...core.record import Record
from .kind import Load, Situation, TorqueKind, aligning, in_body


@dataclass(frozen=True)
class Keys:
    # fmt: off
    righting: Array = key(v.vector_or_zero, 0.0, "N m", "A vector b in body axes, whose torque is b × up. Under water "
                          "it is the buoyancy × its centre; on a pivot, −weight × the centre of mass.",
                          "The body swings back faster.")
    righting_std: Array = key(v.per_axis(0), 0.0, "N m", "How well that is known.",
                              "It is learnt further, and until then the dynamics count for less.")
    # fmt: on


class Righting(Record):
    righting: int


def declare(keys: Keys) -> Declared | None:
    block = Block(3, std=keys.righting_std, mean=keys.righting)
    return Declared(Righting, righting=block) if keys.righting.any() or not block.is_fixed else None


def exert(own: Righting, at: Situation) -> Load:
    up = in_body(at, UP)
    put_block(at.jacobian, 0, own.righting, -hat(up))
    torque, by_attitude = aligning(at, vec_at(at.states, own.righting), up)
    return Load(torque, by_attitude, NIL)


KIND = TorqueKind(Keys, declare, exert, example={"righting": [0.2, -0.1, 2.0], "righting_std": 0.05}, reads="up")

"""The body's own magnetic dipole in a field: N = m × B."""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import NIL, Array, hat, put_block, vec_at
from ...core.declaration import Block, Declared
from ...core.keys import key
from ...core.record import Record
from .kind import Load, Situation, TorqueKind, aligning, in_body


@dataclass(frozen=True)
class Keys:
    # fmt: off
    dipole: Array = key(v.vector_or_zero, 0.0, "A m²", "The residual magnetic dipole, in body axes. The field is a "
                        "magnetometer's reference, in T.", "The field turns the body more.")
    dipole_std: Array = key(v.per_axis(0), 0.0, "A m²", "How well that is known.",
                            "It is learnt further, and until then the dynamics count for less.")
    # fmt: on


class Dipole(Record):
    dipole: int


def declare(keys: Keys) -> Declared | None:
    block = Block(3, std=keys.dipole_std, mean=keys.dipole)
    return Declared(Dipole, dipole=block) if keys.dipole.any() or not block.is_fixed else None


def exert(own: Dipole, at: Situation) -> Load:
    field = in_body(at, at.field)
    put_block(at.jacobian, 0, own.dipole, -hat(field))
    torque, by_attitude = aligning(at, vec_at(at.states, own.dipole), field)
    return Load(torque, by_attitude, NIL)


KIND = TorqueKind(Keys, declare, exert, example={"dipole": [4e3, -2e3, 3e4], "dipole_std": 1e3}, reads="field")

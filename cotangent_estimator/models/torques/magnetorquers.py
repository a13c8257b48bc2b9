"""A commanded magnetic dipole in a field: N = m × B."""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import NIL, Array
from ...core.declaration import Declared
from ...core.keys import MAX_DELAY, key
from ...core.record import Record
from .kind import Load, Situation, TorqueKind, aligning, in_body


@dataclass(frozen=True)
class Keys:
    # fmt: off
    topic: str = key(v.topic, "", "", "Topic of the commanded dipole. The field is a magnetometer's reference, in T.")
    type: str = key(v.message_type, "geometry_msgs/msg/Vector3Stamped", "", "Its message type.")
    field: str = key(v.text, "", "", "Path to a vector or an array in the message. Left out: by the type.")
    scale: Array = key(v.numbers, 1.0, "A m² per unit", "From commands to the dipole in body axes: a matrix, or "
                       "3 × n numbers, row by row, for n commands.", "A command turns the body more.")
    delay: float = key(v.number(0, MAX_DELAY), 0.0, "s", "Dead time of the coils.", "Commands act later.")
    timeout: float = key(v.number(1e-6, 1e9), 0.5, "s",
                         "After it without a command, the dipole counts as zero, and as less certain.",
                         "The last command is held longer.")
    # fmt: on


class Magnetorquers(Record):
    """It has no constants and no states."""


def declare(keys: Keys) -> Declared | None:
    return Declared(Magnetorquers) if keys.topic else None


def exert(own: Magnetorquers, at: Situation) -> Load:
    torque, by_attitude = aligning(at, at.coils, in_body(at, at.field))
    return Load(torque, by_attitude, NIL)


KIND = TorqueKind(Keys, declare, exert, example={"topic": "coils"}, block="magnetorquers", reads="field")

"""What the file of a torque gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...core.algebra import Mat, Vec
from ...core.declaration import Declared


class Load(NamedTuple):
    """A torque, in N m and body axes, with its Jacobians by the attitude's error and by the rate."""

    torque: Vec
    by_attitude: Mat
    by_rate: Mat


@dataclass(frozen=True)
class TorqueKind:
    keys: type  # a dataclass of its parameters, which join the block `body`
    declare: Callable[[Any], Declared | None]  # its record, from those parameters; None where they switch it off
    exert: Callable[..., Load]  # takes that record and a Point, and writes the Jacobian by its own states there
    example: dict[str, Any]  # parameters that switch it on, for the tests that every kind must pass

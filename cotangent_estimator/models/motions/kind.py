"""What the file of a vehicle's prior on motion gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...core.algebra import Vec
from ...core.declaration import Declared
from ...core.so3 import Quat
from ..sensors.kind import Measurement


class Course(NamedTuple):
    """What the simulator knows of a true body, for one step of its velocity."""

    attitude_xyzw: Quat  # in the step's middle
    rate: Vec
    velocity: Vec  # in world axes, at its start
    wanted: Vec  # the same at its end, for a body that could move in any way
    dt: float
    noise: Vec  # 1/√s: smooth, and of density 1 at low frequencies


@dataclass(frozen=True)
class MotionKind:
    keys: type  # they join the block `body`
    declare: Callable[[Any, bool], Declared]  # its record, from its keys and whether a sensor reads the velocity
    measure: Callable[..., Measurement]  # takes that record, and the accelerometer's mean as a Sample
    simulate: Callable[[dict[str, Any], Course], Vec]  # from its true states: the velocity at the step's end
    slack: str = ""  # the field of its record whose three states take up what it cannot explain

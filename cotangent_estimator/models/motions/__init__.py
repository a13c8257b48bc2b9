"""The values of `body.motion`. Each is a prior on the velocity, as one measurement: one file each, and its line here.

`free` holds for every body. Beside a vehicle's own prior, or a sensor of the velocity, it is only looser.
"""

from . import forward, rotors
from .kind import MotionKind

ANY = "any"
MOTIONS: dict[str, MotionKind] = {"rotors": rotors.KIND, "forward": forward.KIND}

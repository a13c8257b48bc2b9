"""The torques that act besides the actuators' and the damping: one file a kind, and its line here."""

from . import disturbance
from .kind import TorqueKind

TORQUES: dict[str, TorqueKind] = {
    "disturbance": disturbance.KIND,
}

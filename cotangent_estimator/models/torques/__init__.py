"""The torques that act besides the actuators' and the damping: one file a kind, and its line here."""

from . import airspeed, dipole, disturbance, drag, gradient, magnetorquers, righting
from .kind import TorqueKind

TORQUES: dict[str, TorqueKind] = {
    "disturbance": disturbance.KIND,
    "righting": righting.KIND,
    "drag": drag.KIND,
    "airspeed": airspeed.KIND,
    "dipole": dipole.KIND,
    "magnetorquers": magnetorquers.KIND,
    "gradient": gradient.KIND,
}

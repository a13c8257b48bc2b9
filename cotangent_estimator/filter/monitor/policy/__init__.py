"""Whether, and how far, to trust a sample: apart from what a sensor reads, which is in `models.sensors`."""

from collections.abc import Callable
from typing import NamedTuple

from ....core.record import Memory
from ....models.sensors import SENSORS
from ....models.sensors.kind import Observes
from . import attitude, direction, gravity, gyro, magnetometer, plain, velocity


class Policy(NamedTuple):
    update: Callable[..., int]  # takes the Filter and a Sensor, and gives the outcome
    memory: type[Memory] = Memory
    checks_model: bool = False  # see `model_check`
    averages: bool = False  # see `averaging`
    is_generic: bool = False  # it calls the kind's `measure` by its address; the others have their own compiled in


_PLAIN = Policy(plain.update, is_generic=True)
_OF_VELOCITY = Policy(velocity.update, velocity.VelocityMemory, is_generic=True)

POLICIES = {
    "gyro": Policy(gyro.update, gyro.GyroMemory, checks_model=True),
    "attitude": Policy(attitude.update, attitude.AttitudeMemory, checks_model=True),
    "gravity": Policy(gravity.update, gravity.GravityMemory, averages=True),
    "magnetometer": Policy(magnetometer.update, magnetometer.CompassMemory, averages=True),
    "direction": Policy(direction.update, direction.DirectionMemory, checks_model=True),
}


def policy_of(kind: str) -> Policy:
    return POLICIES.get(kind, _OF_VELOCITY if SENSORS[kind].observes is Observes.VELOCITY else _PLAIN)

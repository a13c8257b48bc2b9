"""Whether, and how far, to trust a sample: apart from what a sensor reads, which is in `models.sensors`."""

from collections.abc import Callable
from typing import NamedTuple

from ....core.record import Memory
from . import attitude, direction, gravity, gyro, magnetometer, plain


class Policy(NamedTuple):
    update: Callable[..., int]  # takes the Filter and a Sensor, and gives the outcome
    memory: type[Memory] = Memory
    checks_model: bool = False  # see `model_check`
    averages: bool = False  # see `averaging`


DEFAULT = Policy(plain.update)  # of a kind that is not listed

POLICIES = {
    "gyro": Policy(gyro.update, gyro.GyroMemory, checks_model=True),
    "attitude": Policy(attitude.update, attitude.AttitudeMemory, checks_model=True),
    "gravity": Policy(gravity.update, gravity.GravityMemory, averages=True),
    "magnetometer": Policy(magnetometer.update, magnetometer.CompassMemory, averages=True),
    "direction": Policy(direction.update, direction.DirectionMemory, checks_model=True),
}

"""The kinds of sensor: one file a kind, and its line here."""

from . import attitude, direction, gravity, gyro, magnetometer, velocity
from .kind import SensorKind

SENSORS: dict[str, SensorKind] = {
    "gyro": gyro.KIND,
    "attitude": attitude.KIND,
    "gravity": gravity.KIND,
    "magnetometer": magnetometer.KIND,
    "direction": direction.KIND,
    "velocity": velocity.KIND,
}

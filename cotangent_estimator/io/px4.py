"""What PX4's messages mean, in a ULog and as px4_msgs alike."""

import math
from collections.abc import Sequence
from typing import Any

_OLDEST_SAMPLE = 1_000_000  # µs; drivers that do not fill in timestamp_sample leave it far behind

# Up to PX4 1.13, the rate controller's normalised torque is the first three controls of this topic.
FORMER_TOPICS = {"vehicle_torque_setpoint": "actuator_controls_0"}
FORMER_FIELDS = {("actuatorcontrols", "xyz"): "control[0:3]"}

# PX4's arrays do not show what they hold, so its types go by name, as a ULog or px4_msgs spells it.
FIELDS = {
    "actuatorcontrols": {"torque": "control[0:3]"},
    "actuatormotors": {"torque": "control"},
    "estimatorattitude": {"attitude": "q[1,2,3,0]"},
    "estimatorodometry": {"attitude": "q[1,2,3,0]"},
    "sensoraccel": {"gravity": ""},
    "sensorcombined": {"gyro": "gyro_rad", "gravity": "accelerometer_m_s2"},
    "sensorgyro": {"gyro": ""},
    "sensormag": {"magnetometer": ""},
    "vehicleacceleration": {"gravity": "xyz"},
    "vehicleangularvelocity": {"gyro": "xyz"},
    "vehicleattitude": {"attitude": "q[1,2,3,0]"},
    "vehicleattitudegroundtruth": {"attitude": "q[1,2,3,0]"},
    "vehiclemagnetometer": {"magnetometer": "magnetometer_ga"},
    "vehiclemocapodometry": {"attitude": "q[1,2,3,0]"},
    "vehicleodometry": {"attitude": "q[1,2,3,0]"},
    "vehicletorquesetpoint": {"torque": "xyz"},
    "vehiclevisualodometry": {"attitude": "q[1,2,3,0]"},
}


def short_name(type_name: str) -> str | None:
    """As in FIELDS. None for a type that is not PX4's; only a ULog's types have no package."""
    package, _, name = type_name.rpartition("/")
    return name.replace("_", "").lower().rstrip("0123456789") if package in ("", "px4_msgs/msg") else None


def ros_type(ulog_type: str) -> str:
    """As px4_msgs spells it."""
    return "px4_msgs/msg/" + ulog_type.rstrip("_0123456789").title().replace("_", "")


def name_of(message: Any) -> str | None:
    """The same, from a message of a recording or of rclpy."""
    kind = type(message)
    return short_name(getattr(message, "__msgtype__", f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"))


def stamp(message: Any) -> tuple[int, int]:
    """Seconds and nanoseconds: when it was sampled, where that is known, or else when it was published."""
    published, sampled = message.timestamp, getattr(message, "timestamp_sample", 0)
    sec, microsec = divmod(sampled if sampled and 0 <= published - sampled < _OLDEST_SAMPLE else published, 10**6)
    return sec, 1000 * microsec


def in_our_frames(attitude_xyzw: Sequence[float]) -> tuple[float, float, float, float]:
    """(s, s, 0, 0) ⊗ q ⊗ (1, 0, 0, 0), s = √½: from north-east-down and forward-right-down."""
    (x, y, z, w), s = attitude_xyzw, math.sqrt(0.5)
    return s * (x + y), s * (x - y), s * (w - z), s * (w + z)

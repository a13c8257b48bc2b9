"""Tells which of the estimator's inputs a message could be."""

from typing import Any

from ..core.errors import UserError
from ..io.fields import Wire, covariance_getter, find_path, follow, is_attitude, parse_path, usual_fields, value_getter
from ..parameters.schema import MAX_COMMANDS

# PX4's arrays do not show what they hold, so its types go by name, as a ULog or px4_msgs spells it.
_PX4 = {
    "actuatorcontrols": {"torque": "control[0:3]"},
    "actuatormotors": {"torque": "control[0:4]"},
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
    "vehicleodometry": {"attitude": "q[1,2,3,0]"},
    "vehicletorquesetpoint": {"torque": "xyz"},
    "vehiclevisualodometry": {"attitude": "q[1,2,3,0]"},
}


def _usual_field(kind: str, message: Any) -> str | None:
    wire = Wire(kind, kind, "", "")
    try:
        path = find_path(wire, message)
        value = follow(message, parse_path(wire, path))
        if hasattr(value, "dtype") and value.dtype.itemsize == 1:  # bytes, as in an image
            return None
        size, get_covariance = len(value_getter(wire, message)(message)), covariance_getter(wire, message)
        if get_covariance and get_covariance(message)[0] == -1:  # marked absent
            return None
    except (UserError, AttributeError, LookupError, TypeError, ValueError):
        return None
    if kind in ("torque", "wheels"):
        fits = 0 < size <= MAX_COMMANDS and (kind == "torque" or hasattr(message, "name"))
        return path if fits and not isinstance(value, int) else None
    return path if size == (4 if is_attitude(kind) else 3) else None


def candidates(type_name: str, message: Any) -> dict[str, str]:
    """For each kind of input, its `field`. An empty one is the message itself."""
    package, _, name = type_name.rpartition("/")
    if package in ("", "px4_msgs/msg"):
        return dict(_PX4.get(name.replace("_", "").lower().rstrip("0123456789"), {}))
    return {kind: path for kind in usual_fields() if (path := _usual_field(kind, message)) is not None}

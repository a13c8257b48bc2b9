"""Turns ArduPilot's records into messages. Beside its own fields, each has those of the ROS type that it stands for.

ArduPilot's are forward-right-down and north-east-down. Those that are added are in our axes and units, as MAVROS's are.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from types import SimpleNamespace
from typing import Any

from transforms3d.euler import euler2mat, euler2quat

from ...parameters.config import FRD_TO_FLU
from ..px4 import in_our_frames
from .part import Channel, Stamp

Fields = dict[str, Any]

_IMU, _COMPASS = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
_GNSS, _ATTITUDE = "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/QuaternionStamped"
_OUTPUTS = "mavros_msgs/msg/RCOut"
_TYPES = {"IMU": _IMU, "MAG": _COMPASS, "GPS": _GNSS, "ATT": _ATTITUDE, "RCOU": _OUTPUTS}
_UNKNOWN, _ABSENT = (0.0,) * 9, (-1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, -1.0)  # covariances
_MILLIGAUSS = 1e-7  # T
_FIX_3D = 3
# Of SERVOn_FUNCTION: gimbals, cameras, other payloads, and the pilot's own channels. They follow the motion.
_NO_ACTUATORS = {1, *range(6, 16), 22, 23, *range(27, 31), *range(51, 67), *range(140, 156), *range(180, 184)}


def type_of(name: str) -> str:
    """Before there were instances, the second IMU was IMU2."""
    return _TYPES.get(name.rstrip("23"), f"ardupilot/msg/{name}")


def _vector(name: str, prefix: str, unit: float, parameters: Mapping[str, float]) -> Callable[[Fields, Any], Fields]:
    """Takes whether the sensor is sound. It reads in the board's axes, which the trim turns into the vehicle's."""
    trim = euler2mat(*(parameters.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XYZ"))
    rows, get = (unit * FRD_TO_FLU @ trim).tolist(), itemgetter(*(prefix + axis for axis in "XYZ"))

    def added(fields: Fields, is_sound: Any) -> Fields:
        x, y, z = get(fields)
        values = [by_x * x + by_y * y + by_z * z for by_x, by_y, by_z in rows]
        return {name: values, f"{name}_covariance": _UNKNOWN if is_sound else _ABSENT}

    return added


def _imu(parameters: Mapping[str, float]) -> Callable[[Fields], Fields]:
    rate = _vector("angular_velocity", "Gyr", 1.0, parameters)
    force = _vector("linear_acceleration", "Acc", 1.0, parameters)
    return lambda fields: rate(fields, fields.get("GH", True)) | force(fields, fields.get("AH", True))


def _gnss(fields: Fields) -> Fields:
    speed, course = fields["Spd"], math.radians(fields["GCrs"])
    return {
        "velocity": (speed * math.sin(course), speed * math.cos(course), -fields.get("VZ", 0.0)),
        "velocity_covariance": _UNKNOWN if fields["Status"] >= _FIX_3D else _ABSENT,
    }


def _attitude(fields: Fields) -> Fields:
    w, *xyz = euler2quat(*(math.radians(fields[angle]) for angle in ("Roll", "Pitch", "Yaw"))).tolist()
    return {"quaternion": in_our_frames((*xyz, w))}


def _compass(topic: str, parameters: Mapping[str, float]) -> Callable[[Fields], Fields]:
    """One that the autopilot is set to ignore is seldom calibrated."""
    suffix = {"MAG": "", "MAG_1": "2", "MAG_2": "3"}.get(topic, topic[-1])
    is_used = bool(parameters.get(f"COMPASS_USE{suffix}", True))
    field = _vector("magnetic_field", "Mag", _MILLIGAUSS, parameters)
    return lambda fields: field(fields, is_used and fields.get("Health", True))


def _outputs(columns: Sequence[str], parameters: Mapping[str, float]) -> Callable[[Fields], Fields]:
    """NaN marks a channel that drives no actuator."""
    names = [column for column in columns if re.fullmatch(r"C[a-z]*\d+", column)]
    functions = (
        parameters.get(f"SERVO{k}_FUNCTION", parameters.get(f"RC{k}_FUNCTION")) for k in range(1, len(names) + 1)
    )
    acting = [name if function not in _NO_ACTUATORS else "" for name, function in zip(names, functions, strict=True)]
    return lambda fields: {"channels": tuple(fields.get(name, math.nan) for name in acting)}


def message_of(
    channel: Channel, columns: Sequence[str], parameters: Mapping[str, float]
) -> Callable[[int, Fields], SimpleNamespace]:
    """Takes a record's time in ns, and its fields."""
    added = {
        _IMU: _imu(parameters),
        _GNSS: _gnss,
        _ATTITUDE: _attitude,
        _COMPASS: _compass(channel.topic, parameters),
        _OUTPUTS: _outputs(columns, parameters),
    }.get(channel.type, lambda fields: {})
    frame = "map" if channel.type == _GNSS else ""

    def make(time_ns: int, fields: Fields) -> SimpleNamespace:
        header = SimpleNamespace(stamp=Stamp(*divmod(time_ns, 10**9)), frame_id=frame)
        return SimpleNamespace(**fields | added(fields) | {"header": header})

    return make

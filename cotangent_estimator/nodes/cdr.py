"""Messages as CDR, the bytes that ROS sends. Outputs are packed here: rclpy's objects cost more than the filter."""

import struct
from collections.abc import Callable
from typing import Any

from rclpy.serialization import deserialize_message

_LITTLE_ENDIAN = b"\0\1\0\0"  # the four bytes that a message begins with; alignment counts from their end


def packer(frame: str, count: int) -> Callable[..., bytes]:
    """For a type that is a Header and then `count` float64. The packer takes sec, nanosec and those numbers."""
    name = frame.encode() + b"\0"
    middle = struct.pack("<I", len(name)) + name + bytes(-(len(name) + 4) % 8)
    pack = struct.Struct(f"<4siI{len(middle)}s{count}d").pack
    return lambda sec, nanosec, *numbers: pack(_LITTLE_ENDIAN, sec, nanosec, middle, *numbers)


def read(kind: Any, data: bytes) -> Any:
    """None if the bytes are no message of that class."""
    try:
        return deserialize_message(data, kind)
    except Exception:  # rclpy has no one public type for these
        return None

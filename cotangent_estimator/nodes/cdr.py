"""Messages as CDR, the bytes that ROS sends. Outputs are packed here: rclpy's objects cost more than the filter."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

_LITTLE_ENDIAN = b"\0\1\0\0"  # the four bytes that a message begins with; alignment counts from their end


def packer(frame: str, count: int) -> Callable[..., bytes]:
    """For a type that is a Header and then `count` float64. The packer takes sec, nanosec and those numbers."""
    name = frame.encode() + b"\0"
    middle = struct.pack("<I", len(name)) + name + bytes(-(len(name) + 4) % 8)
    pack = struct.Struct(f"<4siI{len(middle)}s{count}d").pack
    return lambda sec, nanosec, *numbers: pack(_LITTLE_ENDIAN, sec, nanosec, middle, *numbers)


def reader(type_name: str, kind: Any, flat: bool = False) -> Callable[[bytes], Any]:
    """For the bytes of one type, whose class is `kind`. It gives None where they cannot be decoded.

    rosbags takes a fifth of rclpy's time, but it knows only the standard types, and a node starts without it.
    """
    try:
        from ..io.recording.ros_types import decoder, flat_decoder

        decode = (flat_decoder if flat else decoder)(type_name, "cdr", "")
    except (ImportError, ValueError):
        decode = partial(deserialize_message, message_type=kind)

    def read(data: bytes) -> Any:
        try:
            return decode(data)
        except Exception:  # neither library has one type for these
            return None

    return read

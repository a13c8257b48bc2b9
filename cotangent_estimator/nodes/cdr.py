"""Reads and writes messages as CDR, the bytes that ROS sends. Making rclpy's objects costs more than the filter."""

import ctypes
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

_LITTLE_ENDIAN = b"\0\1\0\0"  # the four bytes that a message begins with; alignment counts from their end
_MOST_SHAPES = 4
_NUMBERS: dict[str, Any] = {
    "double": ctypes.c_double,
    "float": ctypes.c_float,
    "boolean": ctypes.c_bool,
    **{name: getattr(ctypes, f"c_{name}") for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")},
}
_TYPE = re.compile(r"(sequence<)?([\w/]+)")


def packer(frame: str, count: int) -> Callable[..., bytes]:
    """For a type that is a Header and then `count` float64. The packer takes sec, nanosec and those numbers."""
    name = frame.encode() + b"\0"
    middle = struct.pack("<I", len(name)) + name + bytes(-(len(name) + 4) % 8)
    pack = struct.Struct(f"<4siI{len(middle)}s{count}d").pack
    return lambda sec, nanosec, *numbers: pack(_LITTLE_ENDIAN, sec, nanosec, middle, *numbers)


class _View:
    """Has the attributes of a message, and reads their numbers from a buffer.

    It serves every message with the same strings and the same lengths of lists as the one that it was made from.
    Raises ValueError unless it reads from `data` just what rclpy read, which is `message`.
    """

    def __init__(self, data: bytes, message: Any) -> None:
        self.size, self._data, self._end = len(data), data, 4
        self.fixed = [(slice(0, 2), _LITTLE_ENDIAN[:2])]
        self._memory = bytearray(4) + data + bytearray(8)  # so that CDR's alignment is the machine's
        self.buffer = memoryview(self._memory)[4:-8]
        self.message = self._mirror(message)

    def _claim(self, size: int, alignment: int) -> int:
        start = self._end + -(self._end - 4) % alignment
        self._end = start + size
        return start

    def _fix(self, length: int, text: bytes = b"") -> None:
        expected = struct.pack("<I", length) + text
        place = slice(self._claim(len(expected), 4), self._end)
        if self._data[place] != expected:
            raise ValueError("a length or a string is not where it should be")
        self.fixed.append((place, expected))

    def _numbers(self, kind: Any, values: Any) -> tuple[int, np.ndarray]:
        size = ctypes.sizeof(kind)
        offset = 4 + self._claim(size * len(values), size if len(values) else 1)
        array = np.frombuffer(self._memory, np.dtype(kind), len(values), offset)
        if not np.array_equal(array, values, equal_nan=True):
            raise ValueError("a number is not where it should be")
        return offset, array

    def _item(self, value: Any) -> Any:
        if isinstance(value, str):
            self._fix(len(value.encode()) + 1, value.encode() + b"\0")
            return value
        if not hasattr(value, "get_fields_and_field_types"):
            raise ValueError("a field is of a rare type")
        return self._mirror(value)

    def _mirror(self, message: Any) -> Any:
        scalars, others, filled = [], {}, 0
        for name, text in message.get_fields_and_field_types().items():
            (is_sequence, base), value = _TYPE.findall(text)[0], getattr(message, name)
            kind = _NUMBERS.get(base)
            if is_sequence:
                self._fix(len(value))
            if is_sequence or text.endswith("]"):
                others[name] = self._numbers(kind, value)[1] if kind else [self._item(item) for item in value]
            elif kind:
                offset = self._numbers(kind, [value])[0]
                scalars += [(f"_before_{name}", ctypes.c_char * (offset - filled)), (name, kind)]
                filled = offset + ctypes.sizeof(kind)
            else:
                others[name] = self._item(value)
        structure: Any = type("View", (ctypes.Structure,), {"_fields_": scalars})
        mirror = structure.from_buffer(self._memory)
        vars(mirror).update(others)
        return mirror


class Reader:
    """Turns the bytes of one type into a message that is valid until the next call."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._tries = kind, 0
        self._views: list[_View] = []

    def read(self, data: bytes) -> Any:
        """None if they cannot be decoded."""
        for view in self._views:
            if len(data) == view.size:
                for place, expected in view.fixed:
                    if data[place] != expected:
                        break
                else:
                    view.buffer[:] = data
                    return view.message
        try:
            message = deserialize_message(data, self._kind)
        except Exception:  # rclpy has no one public type for these
            return None
        if self._tries < _MOST_SHAPES:
            self._tries += 1
            with suppress(ValueError):
                self._views.append(_View(data, message))
        return message

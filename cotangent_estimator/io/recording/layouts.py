"""Decodes CDR messages in a third of rosbags' time, to the same objects.

Most topics repeat their strings and the lengths of their arrays, so all their messages have one layout, which
a single `struct` reads. rosbags decodes the first message of each layout.
"""

import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

_CODES = {
    "bool": "?", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
_HEADER = b"\0\1"  # little-endian CDR, before two bytes of options
_MOST_LAYOUTS = 16  # of one type; a string that keeps changing would make a new one each time
_LONGEST = 4096  # bytes; in a longer message the layout is not what costs


class _Layout:
    """Walks over a message, and writes the expression that builds one like it from `data` and its numbers `v`."""

    def __init__(self, types: Typestore) -> None:
        self._types, self.format, self.size, self._count = types, "<2s2x", 0, 1
        self.fixed: dict[int, Any] = {0: _HEADER}  # the numbers that decide the layout
        self.names: dict[str, Any] = {"frombuffer": np.frombuffer}

    def name(self, value: Any) -> str:
        """Nothing from the recording becomes source code."""
        self.names[name := f"c{len(self.names)}"] = value
        return name

    def _skip(self, count: int) -> None:
        self.format, self.size = f"{self.format}{count}x", self.size + count

    def _read(self, code: str, fixed: Any = None) -> str:
        size = struct.calcsize(code)
        self._skip(0 if code.endswith("s") else -self.size % size)
        if fixed is not None:
            self.fixed[self._count] = fixed
        self.format, self.size, self._count = self.format + code, self.size + size, self._count + 1
        return f"v[{self._count - 1}]"

    def expression(self, kind: Nodetype, detail: Any, value: Any) -> str:
        if kind == Nodetype.NAME:
            fields = self._types.fielddefs[detail][1]
            parts = [self.expression(field[0], field[1], getattr(value, name)) for name, field in fields]
            return f"{self.name(type(value))}({', '.join(parts)})"
        if kind == Nodetype.BASE and detail[0] == "string":
            text = value.encode() + b"\0"
            self._read("I", len(text))
            self._read(f"{len(text)}s", text)
            return self.name(value)
        if kind == Nodetype.BASE:
            return self._read(_CODES[detail[0]])
        if kind == Nodetype.SEQUENCE:
            self._read("I", len(value))
        if not isinstance(value, np.ndarray):
            return f"[{', '.join(self.expression(detail[0][0], detail[0][1], item) for item in value)}]"
        self._skip(-self.size % value.itemsize if len(value) else 0)
        start = 4 + self.size
        self._skip(value.nbytes)
        return f"frombuffer(data, {self.name(value.dtype)}, {len(value)}, {start})"


def _reader_of(types: Typestore, type_name: str, example: Any) -> Callable[[bytes], Any]:
    """It gives None for a message of another layout."""
    layout = _Layout(types)
    built = layout.expression(Nodetype.NAME, type_name, example)
    same = " and ".join(f"v[{index}] == {layout.name(value)}" for index, value in layout.fixed.items())
    names = {**layout.names, "unpack": struct.Struct(layout.format).unpack_from}
    return eval(f"lambda data: {built} if (v := unpack(data)) and {same} else None", names)


def cdr_decoder(types: Typestore, type_name: str) -> Callable[[bytes], Any]:
    """Gives and raises what `types.deserialize_cdr` would."""
    readers: dict[int, list[Callable[[bytes], Any]]] = {}  # by the message's length
    tries = 0

    def decode(data: bytes) -> Any:
        nonlocal tries
        for read in readers.get(len(data), ()):
            if (message := read(data)) is not None:
                return message
        message = types.deserialize_cdr(data, type_name)
        if tries < _MOST_LAYOUTS and len(data) <= _LONGEST:
            tries += 1
            with suppress(Exception):  # whatever is not foreseen here stays with rosbags
                read = _reader_of(types, type_name, message)
                if types.serialize_cdr(read(data), type_name) == types.serialize_cdr(message, type_name):
                    readers.setdefault(len(data), []).append(read)
        return message

    return decode

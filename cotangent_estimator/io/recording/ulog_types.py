"""Decodes a ULog's message into an object with PX4's field names, and a `stamp` as ROS has it."""

import struct
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

Formats = Mapping[str, Sequence[tuple[str, int, str]]]
"""For each type its fields, as pyulog gives them: type, length of the array or 0, name."""
_Take = Callable[[tuple[Any, ...]], Any]

_CODES = {"int8_t": "b", "uint8_t": "B", "int16_t": "h", "uint16_t": "H", "int32_t": "i", "uint32_t": "I",
          "int64_t": "q", "uint64_t": "Q", "float": "f", "double": "d", "bool": "?"}  # fmt: skip
_MOST_VALUES = 0xFFFF  # a record has no more bytes
_DEEPEST = 16
_OLDEST_SAMPLE = 1_000_000  # µs; drivers that do not fill in timestamp_sample leave it far behind


class Stamp(NamedTuple):
    sec: int
    nanosec: int


def _text(index: int) -> _Take:
    return lambda values: values[index].partition(b"\0")[0].decode(errors="replace")


def _list(items: list[_Take]) -> _Take:
    return lambda values: [take(values) for take in items]


class Layout:
    """Raises ValueError if the formats do not describe the type."""

    def __init__(self, name: str, formats: Formats) -> None:
        self._formats = formats
        self._codes: list[str] = []
        self._values = 0
        self.timestamp_at = -1
        self._build = self._plan(name, 0)
        if self.timestamp_at < 0:
            raise ValueError("its format has no timestamp")
        self.most = self._size()
        while self._codes[-1].endswith("x"):  # the logger leaves out padding at the end
            self._codes.pop()
        self.least = self._size()
        self._unpack = struct.Struct("<" + "".join(self._codes)).unpack_from

    def _size(self) -> int:
        return struct.calcsize("<" + "".join(self._codes))

    def _plan(self, name: str, depth: int) -> _Take:
        if name not in self._formats or depth > _DEEPEST or len(self._codes) > _MOST_VALUES:
            raise ValueError(f"the log has no sound format for {name}")
        fields: list[tuple[str, _Take]] = []
        for kind, length, field in self._formats[name]:
            first, count = self._values, max(length, 1)
            if not depth and (kind, length, field) == ("uint64_t", 0, "timestamp"):
                self.timestamp_at = self._size()
            if field.startswith("_padding"):
                self._codes.append(f"{count * struct.calcsize('<' + _CODES.get(kind, 'B'))}x")
            elif kind == "char":
                self._codes.append(f"{count}s")
                self._values += 1
                fields.append((field, _text(first)))
            elif kind in _CODES:
                self._codes.append(f"{count}{_CODES[kind]}")
                self._values += count
                fields.append((field, itemgetter(slice(first, first + length)) if length else itemgetter(first)))
            else:
                items = [self._plan(kind, depth + 1) for _ in range(count)]
                fields.append((field, _list(items) if length else items[0]))
        return lambda values: SimpleNamespace(**{field: take(values) for field, take in fields})

    def decode(self, data: bytes) -> Any:
        message = self._build(self._unpack(data))
        published = message.timestamp
        sampled = getattr(message, "timestamp_sample", 0)
        sec, microsec = divmod(sampled if sampled and 0 <= published - sampled < _OLDEST_SAMPLE else published, 10**6)
        message.stamp = Stamp(sec, 1000 * microsec)
        return message

"""An ArduPilot .BIN log, in the order of its records.

pymavlink gives each record's layout. Its own reader refuses a whole log for one damaged format, and tells of other
damage only on stderr, so the records are told apart here.
"""

import math
import mmap
import struct
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from heapq import merge
from itertools import repeat
from pathlib import Path
from typing import Any

from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat, null_term

from ...core.errors import UserError
from .dataflash_messages import message_of, type_of
from .part import LATEST_NS, Channel, Part, Raw

_MARK = b"\xa3\x95"  # starts each record, before the byte of its type
_HEAD = 3  # bytes
_CLOCKS = {"TimeUS": 10**3, "TimeMS": 10**6}  # ns
_INSTANCES = ("I", "Inst", "Instance", "C", "IMU")


class _Layout:
    def __init__(self, number: int, length: int, name: str, letters: str, columns: str) -> None:
        """Raises ValueError for a damaged one."""
        if not (name.isascii() and name.isprintable() and name and set(letters) <= FORMAT_TO_STRUCT.keys()):
            raise ValueError("no such format")
        own = DFFormat(number, name, length, letters, columns)
        self.name, self.length, self.columns, self.body = name, length, own.columns, struct.Struct(own.msg_struct)
        if _HEAD + self.body.size != length:
            raise ValueError("its length is not that of its fields")
        fields = list(zip(own.columns, letters, own.msg_mults, strict=False))  # long lists of names are cut short
        self._texts = [column for column, letter, _ in fields if letter in "nNZ"]
        self._divisors = [(column, 1 / factor) for column, _, factor in fields if factor]
        whole = {column: k for k, (column, letter, _) in enumerate(fields) if letter in "BiIqQ"}
        clocks = {"T": 10**6} if "Week" in own.columns else _CLOCKS  # there TimeMS is the satellites' time
        self.clock = next(((whole[column], unit) for column, unit in clocks.items() if column in whole), None)
        self.has_instances = letters[1:2] == "B" and any(whole.get(column) == 1 for column in _INSTANCES)

    def fields(self, row: tuple[Any, ...]) -> dict[str, Any]:
        fields = dict(zip(self.columns, row, strict=False))
        for column in self._texts:
            fields[column] = null_term(fields[column])
        for column, divisor in self._divisors:
            fields[column] /= divisor
        return fields


_FORMAT = 0x80
_OF_FORMATS = _Layout(_FORMAT, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")


class Dataflash(Part):
    REPAIR = "what is whole needs no repair"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.maker = "ArduPilot"
        self._layouts: dict[int, _Layout] = {}  # these three are by channel
        self._places: dict[int, array[int]] = defaultdict(lambda: array("q"))
        self._times_ns: dict[int, array[int]] = defaultdict(lambda: array("q"))  # 0 before the first known one
        with self._mapped() as data:
            self._index(data)
        self.counts.update({number: len(places) for number, places in self._places.items()})
        if self._start_ns == LATEST_NS:
            raise UserError("none of its messages has a time" if self.counts else "it holds no ArduPilot messages")

    @contextmanager
    def _mapped(self) -> Iterator[mmap.mmap]:
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            yield data

    def _records(self, data: mmap.mmap) -> Iterator[tuple[_Layout, int]]:
        """With the place of its body. A record has no checksum, so it counts as whole if another starts at its end."""
        layouts, place, size, gaps = {_FORMAT: _OF_FORMATS}, 0, len(data), list[list[int]]()
        while place < size:
            layout = layouts.get(data[place + 2]) if place + 2 < size and data[place : place + 2] == _MARK else None
            if layout and (end := place + layout.length) <= size and _MARK.startswith(data[end : end + 2]):
                if layout is not _OF_FORMATS:
                    yield layout, place + _HEAD
                elif data[place + _HEAD] != _FORMAT:
                    number, length, *texts = layout.body.unpack_from(data, place + _HEAD)
                    with suppress(ValueError):
                        layouts[number] = _Layout(number, length, *map(null_term, texts))
            else:
                end = data.find(_MARK, place + 1) % (size + 1)  # the size, if there is none
                if not gaps or gaps[-1][1] != place:
                    gaps.append([place, end])
                gaps[-1][1] = end
            place = end
        if inner := [gap for gap in gaps if gap[1] < size]:
            lost = f"{sum(end - start for start, end in inner)} bytes in {len(inner)} place{'s' * (len(inner) > 1)}"
            self.damage.append(f"is damaged, and lacks {lost}, the first at byte {inner[0][0]}")
        if len(gaps) > len(inner):
            self.damage.append(f"is cut off at byte {gaps[-1][0]}")

    def _index(self, data: mmap.mmap) -> None:
        numbers: dict[tuple[_Layout, int], int] = {}
        time_ns = 0  # a message with no time of its own gets that of the one before
        for layout, place in self._records(data):
            row = layout.body.unpack_from(data, place)
            if layout.clock and 0 < (own_ns := row[layout.clock[0]] * layout.clock[1]) < LATEST_NS:
                self._start_ns, time_ns = self._start_ns if time_ns else own_ns, own_ns
            instance = row[1] if layout.has_instances else 0
            if (number := numbers.setdefault((layout, instance), len(numbers))) not in self.channels:
                topic = f"{layout.name}_{instance}" if instance else layout.name
                self.channels[number] = Channel(number, topic, type_of(layout.name), "dataflash")
                self._layouts[number] = layout
            self._places[number].append(place)
            self._times_ns[number].append(time_ns)
            fields = layout.fields(row) if layout.name == "PARM" else {}
            if "Name" in fields and isinstance(fields.get("Value"), float) and math.isfinite(fields["Value"]):
                self.parameters[fields["Name"]] = fields["Value"]

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        streams = (zip(self._places[number], self._times_ns[number], repeat(number)) for number in channels)
        with self._mapped() as data:
            for place, own_ns, number in merge(*streams):
                time_ns = own_ns or self._start_ns
                yield time_ns, number, (time_ns, self._layouts[number].body.unpack_from(data, place))

    def decoder(self, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        layout = self._layouts[channel.number]
        make = message_of(channel, layout.columns, self.parameters)
        return lambda data: make(data[0], layout.fields(data[1]))

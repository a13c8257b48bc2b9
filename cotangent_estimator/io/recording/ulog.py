"""A PX4 ULog, in the order of its records.

pyulog gives each topic by itself, and the order cannot be had from the times, which publishers set and which
may be stale or zero. So the records are told apart here, and go to pyulog in slices, which also bounds the memory.
"""

import struct
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pyulog import ULog

from ...core.errors import UserError
from .part import LATEST_NS, Channel, Raw
from .scanned import Scanned
from .ulog_messages import parse

_FILE_HEADER = 16  # bytes
_HEAD = struct.Struct("<HB")  # the length and the kind of a record
_DATA_HEAD = struct.Struct("<3xHQ")  # the channel, and the timestamp in µs that PX4 puts first
_SLICE = 1 << 20  # bytes


def _walk(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """The kind of each record, and all its bytes."""
    position, appended = file.seek(_FILE_HEADER), [0]
    while position < size:
        head = file.read(_HEAD.size)
        length, kind = _HEAD.unpack(head)
        end = position + _HEAD.size + length
        # A crash dump is appended wherever the log stopped, even within a record.
        if inside := [offset for offset in appended if position < offset < end]:
            position = file.seek(inside[0])
            continue
        if not (length and ord("A") <= kind <= ord("Z")) or len(body := file.read(length)) < length:
            raise ValueError("no whole record starts here")
        if kind == ULog.MSG_TYPE_FLAG_BITS and position == _FILE_HEADER:
            incompatible, *appended = struct.unpack_from("<8x4Q", body)
            if incompatible & ~1:
                raise UserError("it has a flag of a later version of ULog, which forbids older programs to read it")
        yield kind, head + body
        position = end


def _checked(message: Any) -> Any:
    if message is None:
        raise ValueError("pyulog could not parse it")
    return message


class Ulog(Scanned):
    REPAIR = "pyulog's `ULog(FILE).write_ulog(NEW)` repairs it"

    def __init__(self, path: Path) -> None:
        self._formats: dict[bytes, None] = {}  # the records, each once
        self._subscriptions: dict[int, bytes] = {}  # the record of each channel
        self._dropouts: dict[int, int] = {}  # ms, by the place in the file
        super().__init__(path)
        # The logger also names topics that nothing publishes.
        self.channels = {number: channel for number, channel in self.channels.items() if self.counts[number]}
        if dropouts := self._dropouts:
            lost = f"{sum(dropouts.values()) / 1000:g} s in {len(dropouts)} dropout{'s' * (len(dropouts) > 1)}"
            self.remarks.append(f"lacks what the logger could not write: {lost}, the first at byte {min(dropouts)}")

    def _records(self, file: BinaryIO) -> Iterator[Channel | Raw]:
        lengths: dict[int, int] = {}
        for kind, record in _walk(file, self.size):
            if kind == ULog.MSG_TYPE_DATA:
                number, time_us = _DATA_HEAD.unpack_from(record)
                if lengths.setdefault(number, len(record)) != len(record):
                    raise ValueError("a topic's messages have one length")
                yield min(1000 * time_us, LATEST_NS), number, record
            elif kind == ULog.MSG_TYPE_FORMAT:
                self._formats[record] = None
            elif kind == ULog.MSG_TYPE_ADD_LOGGED_MSG:
                (instance, number), name = struct.unpack_from("<3xBH", record), record[6:].decode()
                self._subscriptions.setdefault(number, record)
                yield Channel(number, f"{name}_{instance}" if instance else name, name, "ulog")
            elif kind == ULog.MSG_TYPE_DROPOUT:
                (self._dropouts[file.tell()],) = struct.unpack("<3xH", record)

    def start_ns(self) -> int:
        return next(self._parsed([next(self._as_written(self.channels))]))[0]

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        records, size = [], 0
        for record in self._as_written(channels):
            records.append(record)
            if (size := size + len(record[2])) > _SLICE:
                yield from self._parsed(records)
                records, size = [], 0
        yield from self._parsed(records)

    def _parsed(self, records: list[Raw]) -> Iterator[Raw]:
        subscriptions = [self._subscriptions[number] for number in {number for _, number, _ in records}]
        messages = parse([*self._formats, *subscriptions, *(data for _, _, data in records)])
        for time_ns, number, _ in records:
            message = next(messages[number]) if number in messages else None
            yield min(1000 * message.timestamp, LATEST_NS) if message else time_ns, number, message

    def decoder(self, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        return _checked

"""The records of a PX4 ULog. pyulog parses its formats, but would hold all of its messages in memory."""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from pyulog import ULog

from ...core.errors import UserError
from .container import Broken, Container, Cut, Note, Record
from .part import LATEST_NS, Channel
from .ulog_types import Layout

MAGIC: bytes = ULog.HEADER_BYTES
_HEAD, _ID, _TIMESTAMP = struct.Struct("<HB"), struct.Struct("<H"), struct.Struct("<Q")
_LONGEST_UNKNOWN = 10_000  # bytes; pyulog takes a longer record of an unknown kind for damage too


class Ulog(Container):
    START = 16
    SIGNATURE = re.compile(rb"..(?:D|F\w+:|A...[a-z]\w\w|[IP].(?:char|float|u?int))", re.DOTALL)
    SORTED = False  # a message's only time is its publisher's, which may be stale or zero

    def __init__(self, path: Path) -> None:
        self._layouts: dict[int, Layout | None] = {}  # by channel
        super().__init__(path)

    def _layout(self, channel: int) -> Layout | None:
        if channel not in self._layouts and ("topic", channel) in self._notes:
            self._layouts[channel] = None
            with suppress(ValueError):
                self._layouts[channel] = Layout(self._notes["topic", channel][0], self._noted("format"))
        return self._layouts.get(channel)

    def _is_landmark(self, record: Record) -> bool:
        return not isinstance(record, tuple) or self._layout(record[1]) is not None

    def _record(self, stream: BinaryIO, room: int) -> Record:
        if room < _HEAD.size:
            raise Cut
        length, code = _HEAD.unpack(stream.read(_HEAD.size))
        if not (length and ord("A") <= code <= ord("Z")):
            raise Broken
        if flags := self._notes.get(("flags", 0)):
            for offset in flags[1]:  # a crash dump is appended wherever the log stopped, even within a record
                if stream.tell() - _HEAD.size < offset < stream.tell() + length:
                    stream.seek(offset)
                    return None
        if length > room - _HEAD.size:
            raise Cut
        body = stream.read(length)
        if code != ULog.MSG_TYPE_DATA:
            return self._other(code, body, stream.tell())
        (channel,) = _ID.unpack_from(body)
        layout = self._layouts.get(channel) or self._layout(channel)
        # Without its format, a message is counted by the timestamp that PX4 puts first.
        time_ns = 1000 * _TIMESTAMP.unpack_from(body, 2 + (layout.timestamp_at if layout else 0))[0]
        fits = layout.least <= length - 2 <= layout.most if layout else length <= _LONGEST_UNKNOWN
        if not fits or time_ns >= LATEST_NS:
            raise Broken
        return time_ns, channel, body[2:]

    def _other(self, code: int, body: bytes, end: int) -> Note | None:
        if code == ULog.MSG_TYPE_FORMAT:
            described = ULog.MessageFormat(body, None)
            # The pyulog that Humble's NumPy allows gives a plain number the length 1, like an array of one.
            arrays = {field.decode() for field in re.findall(rb"\] (\w+)", body)}
            fields = [(kind, length * (field in arrays), field) for kind, length, field in described.fields]
            return Note("format", described.name, fields)
        if code == ULog.MSG_TYPE_ADD_LOGGED_MSG:
            instance, channel = struct.unpack_from("<BH", body)
            return Note("topic", channel, (body[3:].decode(), instance))
        if code == ULog.MSG_TYPE_DROPOUT:
            return Note("dropout", end, struct.unpack("<H", body)[0])
        if code == ULog.MSG_TYPE_FLAG_BITS and end == self.START + _HEAD.size + len(body):
            incompatible, *appended = struct.unpack_from("<8x4Q", body)
            return Note("flags", 0, (incompatible, [offset for offset in appended if 0 < offset <= self.size]))
        if len(body) > _LONGEST_UNKNOWN and code not in (ULog.MSG_TYPE_INFO, ULog.MSG_TYPE_INFO_MULTIPLE):
            raise Broken
        return None

    def _conclude(self) -> None:
        if self._notes.get(("flags", 0), (0,))[0] & ~1 and not self.damage:
            raise UserError("it has a flag of a later version of ULog, which forbids older programs to read it")
        for number, (name, instance) in self._noted("topic").items():
            if self.counts[number]:  # the logger also names topics that nothing publishes
                self.channels[number] = Channel(f"{name}_{instance}" if instance else name, name, "ulog")
        if dropouts := self._noted("dropout"):
            lost = f"{sum(dropouts.values()) / 1000:g} s in {len(dropouts)} dropout{'s' * (len(dropouts) > 1)}"
            self.damage.append(f"lacks what the logger could not write: {lost}, the first at byte {min(dropouts)}")

    def decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        return Layout(channel.type, self._noted("format")).decode

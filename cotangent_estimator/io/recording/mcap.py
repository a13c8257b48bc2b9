"""The records of an MCAP file."""

import re
import struct
from functools import partial
from typing import BinaryIO
from zlib import crc32

from .compression import DECOMPRESSORS, unpack
from .container import Broken, Chunk, Container, Cut, Note, Record, Unpacked
from .part import LATEST_NS, Channel

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _LAST_STANDARD, _FIRST_PRIVATE = 2, 3, 4, 5, 6, 11, 15, 128
_HEAD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK_HEAD = struct.Struct("<QQQII")  # first and last time, size, checksum, length of the compression's name
_LONGEST_NOTE = 1 << 24  # bytes


def _strings(body: bytes, at: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        end = at + 4 + struct.unpack_from("<I", body, at)[0]
        if end > len(body):
            raise Broken
        strings.append(body[at + 4 : end].decode(errors="replace"))
        at = end
    return strings


def _unpack(stream: BinaryIO, end: int, compression: str, head: tuple[int, ...]) -> Unpacked:
    first_ns, last_ns, size, checksum, _ = head
    pieces: list[bytes] = []
    problem = ""
    if not compression:
        pieces.append(stream.read(end - stream.tell()))
    elif compression not in DECOMPRESSORS:
        problem = f"is compressed in an unknown way, {compression!r}"
    elif not unpack(stream, end, compression, pieces.append):
        problem = "cannot all be decompressed"
    stream.seek(end)
    data = b"".join(pieces)
    if not problem and (len(data) != size or (checksum and crc32(data) != checksum)):
        problem = "fails its checksum" if len(data) == size else "has the wrong size"
    if problem and 0 < first_ns <= last_ns:  # a time outside these is then a damaged one
        return Unpacked(data, problem, range(first_ns, last_ns + 1))
    return Unpacked(data, problem)


def _chunk(stream: BinaryIO, length: int, room: int) -> Chunk:
    start = stream.tell()
    if room < _CHUNK_HEAD.size + 12:
        raise Cut
    head = _CHUNK_HEAD.unpack(stream.read(_CHUNK_HEAD.size))
    if head[-1] > 16:
        raise Broken
    compression = stream.read(head[-1]).decode("ascii")
    (size,) = struct.unpack("<Q", stream.read(8))
    # The two lengths agree, unless the writer was killed before it filled them in.
    if stream.tell() + size != start + length and not size == length == 2**64 - 1:
        raise Broken
    return Chunk(partial(_unpack, stream, start + min(length, room), compression, head))


class Mcap(Container):
    START = len(MAGIC)
    SIGNATURE = re.compile(rb"[\x03-\x06]....\0\0\0\0", re.DOTALL)

    def _record(self, stream: BinaryIO, room: int) -> Record:
        room -= _HEAD.size
        if room < 0:
            raise Cut
        code, length = _HEAD.unpack(stream.read(_HEAD.size))
        if code == _MESSAGE and _MESSAGE_HEAD.size <= length <= room:
            channel, time_ns = _MESSAGE_HEAD.unpack(stream.read(_MESSAGE_HEAD.size))
            if time_ns >= LATEST_NS:
                raise Broken
            return time_ns, channel, stream.read(length - _MESSAGE_HEAD.size)
        if code == _CHUNK:
            return _chunk(stream, length, room)
        if not code or _LAST_STANDARD < code < _FIRST_PRIVATE or length < 4:
            raise Broken
        if length + (len(MAGIC) if code == _FOOTER else 0) > room:
            raise Cut
        if code not in (_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _STATISTICS):
            stream.seek(length, 1)
            return None
        if code == _MESSAGE or length > _LONGEST_NOTE:
            raise Broken
        body = stream.read(length)
        if code == _SCHEMA:
            return Note("schema", struct.unpack_from("<H", body)[0], _strings(body, 2, 3))
        if code == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            return Note("channel", channel, (schema, *_strings(body, 4, 2)))
        if code == _STATISTICS:
            return Note("count", 0, struct.unpack_from("<Q", body)[0])
        if stream.read(len(MAGIC)) != MAGIC:
            raise Broken
        return Note("footer", 0, True)

    def _conclude(self) -> None:
        schemas = self._noted("schema")
        for number, (schema, topic, encoding) in self._noted("channel").items():
            name, _, definition = schemas.get(schema, ("", "", ""))
            self.channels[number] = Channel(topic, name, encoding, definition)
        self._check_ending(bool(self._noted("footer")), self._noted("count").get(0))

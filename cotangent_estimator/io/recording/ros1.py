"""The records of a ROS 1 bag, format 2.0."""

import re
import struct
from functools import partial
from typing import BinaryIO

from rosbags.typesys.msg import normalize_msgtype

from ...core.errors import UserError
from .compression import DECOMPRESSORS, unpack_frame
from .container import Broken, Chunk, Container, Cut, Note, Record, Unpacked
from .part import Channel

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = range(2, 8)
_LENGTH, _TIME = struct.Struct("<I"), struct.Struct("<II")
_LONGEST_HEADER = 1 << 16  # bytes
# A message's usual header, with its three fields in any order, and the length of its data.
_USUAL = re.compile(rb"(?:\x04\0\0\0op=\x02|\x09\0\0\0conn=(.{4})|\x0d\0\0\0time=(.{8})){3}....", re.DOTALL)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _fields(header: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _LENGTH.unpack_from(header, at)[0]
        name, equals, value = header[at + 4 : end].partition(b"=")
        if end > len(header) or not equals:
            raise Broken
        fields[name.decode()], at = value, end
    return fields


def _unpack(stream: BinaryIO, length: int, room: int, compression: str, size: int) -> Unpacked:
    if compression == "none":
        data = stream.read(min(length, room))
        return Unpacked(data, "" if len(data) == size else "has the wrong size")
    start = stream.tell()
    pieces: list[bytes] = []
    # The frame knows its own end. The length is zero in the chunk that a killed recorder was writing.
    if compression in DECOMPRESSORS and unpack_frame(stream, start + room, compression, pieces.append):
        return Unpacked(b"".join(pieces))
    if 0 < length <= room:
        stream.seek(start + length)
    return Unpacked(b"".join(pieces), f"cannot all be decompressed as {compression!r}")


def _connection(fields: dict[str, bytes], body: bytes) -> Note:
    details = {name: value.decode(errors="replace") for name, value in _fields(body).items()}
    topic = re.sub("/+", "/", fields["topic"].decode(errors="replace"))
    channel = Channel(topic, normalize_msgtype(details["type"]), "ros1", details.get("message_definition", ""))
    return Note("connection", _number(fields["conn"]), channel)


class Ros1Bag(Container):
    START = len(MAGIC)
    SIGNATURE = re.compile(rb"..\0\0..\0\0(?:op|conn|topic|time|compression|size)=", re.DOTALL)

    def _record(self, stream: BinaryIO, room: int) -> Record:
        if room < 8:
            raise Cut
        (header_length,) = _LENGTH.unpack(stream.read(4))
        room -= header_length + 8
        if header_length > _LONGEST_HEADER:
            raise Broken
        if room < 0:
            raise Cut
        header = stream.read(header_length + 4)
        (length,) = _LENGTH.unpack_from(header, header_length)
        if usual := _USUAL.fullmatch(header):
            code, connection, time = _MESSAGE, usual[1], usual[2]
        else:
            fields = _fields(header[:header_length])
            code, connection, time = _number(fields["op"]), fields.get("conn"), fields.get("time")
        if code == _CHUNK:
            compression, size = fields["compression"].decode(), _number(fields["size"])
            if compression == "none" and (length != size or not length):
                return None  # its records are read as they come
            return Chunk(partial(_unpack, stream, length, room, compression, size))
        if length > room:
            raise Cut
        if code == _MESSAGE and connection and time:
            sec, nanosec = _TIME.unpack(time)
            return sec * 1_000_000_000 + nanosec, _number(connection), stream.read(length)
        if code == _CONNECTION:
            return _connection(fields, stream.read(length))
        if code == _CHUNK_INFO:
            counts = struct.iter_unpack("<II", stream.read(length))
            return Note("chunk", _number(fields["chunk_pos"]), sum(count for _, count in counts))
        if code != _BAG_HEADER and (code != _INDEX or length != 12 * _number(fields["count"])):
            raise Broken
        stream.seek(length, 1)
        return Note("header", 0, fields) if code == _BAG_HEADER else None

    def _conclude(self) -> None:
        header, chunks = self._noted("header").get(0, {}), self._noted("chunk")
        if b"Aes" in header.get("encryptor", b""):
            raise UserError("it is encrypted; run `rosbag decrypt` on it")
        self.channels = self._noted("connection")
        indexed = 0 < _number(header.get("index_pos", b"")) <= self.size
        whole = indexed and len(chunks) >= _number(header.get("chunk_count", b""))
        self._check_ending(whole if header else bool(chunks), sum(chunks.values()))

"""A ROS 1 bag, format 2.0: by its index through rosbags, or from its start, which no library does."""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rosbags.rosbag1.reader import Header, Reader, RecordType, normalize, read_bytes, read_uint32

from ...core.errors import UserError
from .compression import unpack_chunk
from .indexed import Indexed
from .part import Channel, Raw
from .ros_types import full_name
from .scanned import Scanned

MAGIC = b"#ROSBAG V2.0\n"
_REPAIR = "`rosbag reindex` repairs it"
_LONGEST_HEADER = 1 << 16  # bytes


class _Entry(NamedTuple):
    """Of the index. rosbags' own compare by time alone, which puts ties in the order of topics, not of the file."""

    time: int
    chunk_pos: int
    offset: int


class IndexedRos1(Indexed):
    REPAIR = _REPAIR

    def _open(self) -> Reader:
        reader: Any = Reader(self.path)
        reader.open()
        for entries in reader.indexes.values():
            entries[:] = map(_Entry._make, entries)
        return reader


def _walk(stream: BinaryIO, end: int) -> Iterator[Channel | Raw]:
    while stream.tell() < end:
        if read_uint32(stream) > _LONGEST_HEADER:
            raise ValueError("no record starts here")
        stream.seek(-4, 1)
        header = Header.read(stream)
        kind = RecordType(header.get_uint8("op"))
        if b"Aes" in header.get("encryptor", b""):
            raise UserError("it is encrypted; run `rosbag decrypt` on it")
        if kind == RecordType.CONNECTION:
            details, topic = Header.read(stream), normalize(header.get_string("topic"))
            definition = details.get("message_definition", b"").decode(errors="replace")
            yield Channel(header.get_uint32("conn"), topic, full_name(details.get_string("type")), "ros1", definition)
            continue
        length = read_uint32(stream)
        if kind == RecordType.MSGDATA:
            yield header.get_time("time"), header.get_uint32("conn"), read_bytes(stream, length)
        elif kind != RecordType.CHUNK:
            read_bytes(stream, length)
        elif header["compression"] != b"none":  # the records of a plain chunk are read as they come
            # The length is zero in the chunk that a killed recorder was writing.
            data = unpack_chunk(stream.read(length or -1), header.get_string("compression"))
            yield from _walk(BytesIO(data), max(len(data), header.get_uint32("size")))


class ScannedRos1(Scanned):
    REPAIR = _REPAIR

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.damage = self.damage or [f"ends at byte {self.size} without a whole index"]

    def _records(self, file: BinaryIO) -> Iterator[Channel | Raw]:
        file.seek(len(MAGIC))
        return _walk(file, self.size)

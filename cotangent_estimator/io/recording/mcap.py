"""An MCAP file: by its index through rosbags, or from its start through the mcap package."""

from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader, breakup_chunk
from rosbags.rosbag2.storage_mcap import McapReader

from .compression import unpack_chunk
from .indexed import Indexed
from .part import Channel, Raw
from .ros_types import full_name
from .scanned import Scanned

MAGIC = b"\x89MCAP0\r\n"
_REPAIR = "`mcap recover` repairs it"
_RECORD_HEAD = 9  # bytes: the opcode and the length


class IndexedMcap(Indexed):
    REPAIR = _REPAIR

    def _open(self) -> McapReader:
        reader = McapReader(self.path)
        reader.open()
        indexed = sum(sum(chunk.channel_count.values()) for chunk in reader.chunks)
        if not indexed or indexed != sum(connection.msgcount for connection in reader.connections):
            reader.close()
            raise ValueError("the index leaves out messages, which rosbags would pass over")
        return reader


def _unchunked(file: BinaryIO) -> Iterator[records.McapRecord]:
    start = 0  # of the record that is being read
    try:
        for record in StreamReader(file, emit_chunks=True).records:
            start = file.tell()
            yield from breakup_chunk(record, validate_crc=True) if isinstance(record, records.Chunk) else [record]
    except EndOfFile:
        # A chunk may hold minutes of an IMU, so the whole records of one that is cut count too.
        file.seek(start)
        if file.read(_RECORD_HEAD)[:1] == bytes([Opcode.CHUNK]):
            chunk = records.Chunk.read(ReadDataStream(file))
            yield from StreamReader(BytesIO(unpack_chunk(chunk.data, chunk.compression)), skip_magic=True).records
        file.seek(0, 2)
        raise


class ScannedMcap(Scanned):
    REPAIR = _REPAIR

    def _records(self, file: BinaryIO) -> Iterator[Channel | Raw]:
        schemas: dict[int, tuple[str, str]] = {}
        for record in _unchunked(file):
            if isinstance(record, records.Message):
                yield record.log_time, record.channel_id, record.data
            elif isinstance(record, records.Schema):
                schemas[record.id] = full_name(record.name), record.data.decode(errors="replace")
            elif isinstance(record, records.Channel):
                name, definition = schemas.get(record.schema_id, ("", ""))
                yield Channel(record.id, record.topic, name, record.message_encoding, definition)

"""Copies the rows that survive in a damaged SQLite bag into a sound one.

SQLite refuses a file that is cut short, and reaches no row under a damaged page of its tree. Here each page is
read by itself, and a row is known by its shape.
"""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from .part import seconds

_HEADER = 100  # bytes
_USUAL_PAGE = 4096  # bytes
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_TABLES = """
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
    CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type, encoding, encoded_message_definition);
    CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
    CREATE INDEX timestamp_idx ON messages (timestamp);
    CREATE TABLE places(id INTEGER PRIMARY KEY, page);
"""


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "big")


def _page_size(header: bytes) -> int:
    """Zero if the header gives none that is possible."""
    size = _number(header, 16, 2)
    return 65536 if size == 1 else size if size >= 512 and size.bit_count() == 1 else 0


def claimed_size(path: Path) -> int:
    """In bytes, by the header; zero if it does not say."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    is_current = len(header) == _HEADER and header[24:28] == header[92:96]
    return _page_size(header) * _number(header, 28, 4) if is_current else 0


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for k in range(at, at + 8):
        value = value << 7 | data[k] & 0x7F
        if data[k] < 0x80:
            return value, k + 1
    raise ValueError  # no length and no row's number in a bag needs nine bytes


def _values(payload: bytes) -> list[Any]:
    header_end, at = _varint(payload, 0)
    values: list[Any] = []
    start = header_end
    while at < header_end:
        kind, at = _varint(payload, at)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 0)
        data, start = payload[start : start + size], start + size
        if kind >= 12:
            values.append(data.decode(errors="replace") if kind % 2 else data)
        elif size:
            values.append(int.from_bytes(data, "big", signed=True))
        else:
            values.append({0: None, 8: 0, 9: 1}[kind])
    if start != len(payload):
        raise ValueError
    return values


class _Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._header = file, file.read(_HEADER)
        self._size = _page_size(self._header) or _USUAL_PAGE
        self._count = -(-file.seek(0, 2) // self._size)

    def _read(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)

    def _free(self) -> set[int]:
        """These may still hold rows that were deleted."""
        free: set[int] = set()
        trunk = _number(self._header, 32, 4)
        while 1 < trunk <= self._count and trunk not in free:
            page = self._read(trunk)
            count = _number(page, 4, 4)
            if 8 + 4 * count > len(page):
                break
            free |= {trunk, *struct.unpack_from(f">{count}I", page, 8)}
            trunk = _number(page, 0, 4)
        return free

    def _row(self, page: bytes, at: int) -> tuple[int, list[Any]]:
        length, at = _varint(page, at)
        row, at = _varint(page, at)
        local = length
        if length > self._size - 35:  # the rest is in a chain of other pages
            least = (self._size - 12) * 32 // 255 - 23
            local = least + (length - least) % (self._size - 4)
            local = local if local <= self._size - 35 else least
        payload, following = bytearray(page[at : at + local]), _number(page, at + local, 4)
        seen = set()
        while local < length and len(payload) < length and 1 < following <= self._count and following not in seen:
            seen.add(following)
            overflow = self._read(following)
            payload += overflow[4 : 4 + length - len(payload)]
            following = _number(overflow, 0, 4)
        return row, _values(bytes(payload))

    def rows(self) -> Iterator[tuple[int, int, list[Any]]]:
        """Where its page starts, its number and its values, for every row of any table."""
        free = self._free()
        for number in range(2, self._count + 1):
            page = self._read(number)
            if page[0] != _TABLE_LEAF or number in free:
                continue
            for cell in range(min(_number(page, 3, 2), len(page) // 8)):
                try:
                    yield (number - 1) * self._size, *self._row(page, _number(page, 8 + 2 * cell, 2))
                except (ValueError, LookupError):
                    continue


def _table_of(values: list[Any]) -> str | None:
    """The first value is the id, which SQLite keeps as the row's number."""
    shape = [type(value) for value in values[1:4]]
    if shape == [int, int, bytes]:
        return "messages"
    if shape == [str, str, str] and values[0] is None:
        return "topics" if "/" in values[2] else "message_definitions"
    return None


def _losses(database: sqlite3.Connection) -> str:
    """A recorder numbers its messages from 1 without a gap."""
    (count, last), previous = database.execute("SELECT count(*), max(id) FROM messages").fetchone(), (0, 0, 0)
    if not count:
        return ""
    for row in database.execute("SELECT id, timestamp, page FROM messages JOIN places USING (id) ORDER BY id"):
        if row[0] != previous[0] + 1:
            break
        previous = row
    place = f"the message of {seconds(previous[1])}, in the page at byte {previous[2]}" if previous[0] else "the start"
    return f"; messages are missing after {place}" if last > count else f"; none is missing up to {place}"


def salvage(source: Path, target: Path) -> str:
    """Gives a clause that says where messages are missing."""
    with source.open("rb") as file, closing(sqlite3.connect(target)) as database:
        database.executescript(_TABLES)
        for page, row, values in _Pages(file).rows():
            if table := _table_of(values):
                database.execute(f"INSERT OR IGNORE INTO {table} VALUES (?, ?, ?, ?)", (row, *values[1:4]))
            if table == "messages":
                database.execute("INSERT OR IGNORE INTO places VALUES (?, ?)", (row, page))
        database.commit()
        return _losses(database)

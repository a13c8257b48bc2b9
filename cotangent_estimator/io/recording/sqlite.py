"""A ROS 2 bag's SQLite file, through `sqlite3`. rosbags cannot open one whose path has a `?`, a `#` or a `%`."""

import shutil
import sqlite3
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from .part import Channel, Part, Raw
from .scanned import Scanned

MAGIC = b"SQLite format 3\0"
_REPAIR = "`sqlite3 FILE .recover` repairs it"
_PAGE_SIZE, _PAGE_COUNT = slice(16, 18), slice(28, 32)  # in the file's header
_TABLE_LEAF = b"\x0d"  # the first byte of a page of rows


def _connect(path: Path, options: str = "immutable=1") -> sqlite3.Connection:
    """Unless it is immutable, SQLite puts its lock and its log beside the file."""
    uri = f"{path.absolute().as_uri()}?{options}"
    database = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


def _pages(path: Path) -> tuple[int, int]:
    """Their size in bytes and their number, as the header declares them."""
    with path.open("rb") as file:
        header = file.read(_PAGE_COUNT.stop)
    size = int.from_bytes(header[_PAGE_SIZE], "big")
    return size if size >= 512 else 65536, int.from_bytes(header[_PAGE_COUNT], "big")


def _channels(database: sqlite3.Connection) -> Iterator[Channel]:
    definitions = {}
    with suppress(sqlite3.DatabaseError):  # older bags have no such table
        for name, text in database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions"):
            definitions[name] = text if isinstance(text, str) else ""
    for number, topic, name, encoding in database.execute("SELECT id, name, type, serialization_format FROM topics"):
        yield Channel(number, str(topic), str(name), str(encoding), definitions.get(name, ""))


class Sqlite(Part):
    REPAIR = _REPAIR

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with closing(_connect(path)) as database:
            self.channels = {channel.number: channel for channel in _channels(database)}
            rows = database.execute(
                "SELECT topic_id, count(*), CAST(min(timestamp) AS INTEGER) FROM messages GROUP BY topic_id"
            ).fetchall()
        self.counts.update({channel: count for channel, count, _ in rows})
        self._start_ns = min((first_ns or 0 for _, _, first_ns in rows), default=0)

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        with closing(_connect(self.path)) as database:
            yield from database.execute(
                "SELECT CAST(timestamp AS INTEGER), topic_id, data FROM messages "
                f"WHERE topic_id IN ({','.join(f'{channel:d}' for channel in channels)}) ORDER BY timestamp, id"
            )


class CutSqlite(Scanned):
    """The pages that lead to the rows before a cut often lie after it.

    So, in a copy, each page of rows in turn is made the root of the table, and SQLite reads it.
    """

    REPAIR = _REPAIR

    def __init__(self, path: Path, copy: Path) -> None:
        self._page_size, _ = _pages(path)
        with shutil.copyfile(path, copy).open("r+b") as file:
            start = file.seek(path.stat().st_size // self._page_size * self._page_size)
            last = _mended(file.read(), self._page_size)
            file.seek(start)
            file.write(last)
            file.truncate()
            file.seek(_PAGE_COUNT.start)
            file.write(bytes(4))  # SQLite then goes by the file's size
        super().__init__(copy)

    def _records(self, file: BinaryIO) -> Iterator[Channel | Raw]:
        with closing(_connect(self.path, "mode=rw")) as database:
            database.executescript("PRAGMA writable_schema = ON; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            with suppress(sqlite3.DatabaseError):
                yield from _channels(database)
            for page in range(2, self.size // self._page_size + 1):
                file.seek((page - 1) * self._page_size)
                if file.read(1) == _TABLE_LEAF:
                    with suppress(sqlite3.DatabaseError):
                        yield from _rows_of_page(database, page)


def _mended(cut: bytes, size: int) -> bytes:
    """The page that the cut is in, padded, and listing its whole rows alone. Empty unless it is a page of rows."""
    count = int.from_bytes(cut[3:5], "big")  # the page's header has 8 bytes, and then comes the place of each row
    if cut[:1] != _TABLE_LEAF or len(cut) < 8 + 2 * count:
        return b""
    places = struct.unpack_from(f">{count}H", cut, 8)
    broken = max((place for place in places if place <= len(cut)), default=0)
    whole = [place for place in places if place < broken]
    head = cut[:3] + struct.pack(f">H3s{len(whole)}H", len(whole), cut[5:8], *whole)
    return (head + cut[len(head) :]).ljust(size, b"\0") if whole else b""


def _rows_of_page(database: sqlite3.Connection, page: int) -> Iterator[Raw]:
    database.executescript(
        f"UPDATE sqlite_master SET rootpage = {page} WHERE name = 'messages';"
        "PRAGMA writable_schema = RESET; PRAGMA writable_schema = ON"
    )
    # The types tell a message from another table's row. One at a time, since a long one may go on past the cut.
    is_message = "typeof(topic_id) = 'integer' AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"
    for row in database.execute(f"SELECT id FROM messages NOT INDEXED WHERE {is_message}").fetchall():
        yield from database.execute("SELECT timestamp, topic_id, data FROM messages WHERE id = ?", row)


def open_sqlite(path: Path, scratch: Callable[[], Path]) -> Part:
    remarks, log = [], Path(f"{path}-wal")
    if log.is_file() and log.stat().st_size:
        # A killed recorder leaves its newest messages in a log beside the file. Only a copy may take them in.
        remarks.append(f"was not closed: it is read up to the last whole commit in {log.name}")
        path = shutil.copyfile(path, scratch())
        shutil.copyfile(log, f"{path}-wal")
        with suppress(sqlite3.DatabaseError), closing(_connect(path, "mode=rw")) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    size, (page_size, count) = path.stat().st_size, _pages(path)
    part: Part
    try:
        if size != page_size * count:
            ending = "is cut off" if size < page_size * count else "was not closed: it ends"
            raise EOFError(f"{ending} at byte {size}, and declares {page_size * count}")
        part = Sqlite(path)
    except (EOFError, sqlite3.DatabaseError, UnicodeDecodeError) as error:
        part = CutSqlite(path, scratch())
        part.damage = [str(error) if isinstance(error, EOFError) else f"is damaged ({error})"]
    part.remarks = remarks
    return part

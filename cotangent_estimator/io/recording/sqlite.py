"""A ROS 2 bag's SQLite file."""

import shutil
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from .part import Channel, Part, Raw
from .sqlite_salvage import claimed_size, salvage

MAGIC = b"SQLite format 3\0"


def _connect(path: Path) -> sqlite3.Connection:
    """As immutable, or SQLite would put its lock and its log beside the file."""
    database = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True, check_same_thread=False)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


class Sqlite(Part):
    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        super().__init__(path)
        self._apply_log(scratch)
        size, claimed = self.path.stat().st_size, claimed_size(self.path)
        if claimed and size < claimed:
            problem = f"is cut off at byte {size} of {claimed}"
        elif claimed and size > claimed:
            problem = f"was not closed: it goes on past its declared end at byte {claimed}"
        else:
            try:
                self._survey(check=True)
                return
            except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
                problem = f"is damaged ({error})"
        source, self.path = self.path, scratch()
        self.damage.append(problem + salvage(source, self.path))
        self._survey(check=False)

    def _apply_log(self, scratch: Callable[[], Path]) -> None:
        """A killed recorder leaves its newest messages in a log beside the file. Only a copy may take them in."""
        log = Path(f"{self.path}-wal")
        if not (log.is_file() and log.stat().st_size):
            return
        self.damage.append(f"was not closed: it is read up to the last whole commit in {log.name}")
        self.path = shutil.copyfile(self.path, scratch())
        shutil.copyfile(log, f"{self.path}-wal")
        with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(self.path)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _survey(self, check: bool) -> None:
        with closing(_connect(self.path)) as database:
            if check and (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            definitions = {}
            if database.execute("PRAGMA table_info(message_definitions)").fetchall():
                rows = database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
                definitions = {name: text for name, text in rows if isinstance(text, str)}
            self.channels = {
                number: Channel(str(topic), str(name), str(encoding), definitions.get(name, ""))
                for number, topic, name, encoding in database.execute(
                    "SELECT id, name, type, serialization_format FROM topics"
                )
            }
            self.counts.clear()
            self.counts.update(channel for (channel,) in database.execute("SELECT topic_id FROM messages"))

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        with closing(_connect(self.path)) as database:
            yield from database.execute(
                "SELECT CAST(timestamp AS INTEGER), topic_id, data FROM messages "
                f"WHERE topic_id IN ({','.join(f'{channel:d}' for channel in channels)}) ORDER BY timestamp, id"
            )

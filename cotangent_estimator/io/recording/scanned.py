"""A file with no index to go by, such as a killed recorder leaves. It is read from its start, up to any damage."""

import heapq
from abc import abstractmethod
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from ...core.errors import UserError
from .part import LATEST_NS, Channel, Part, Raw

_MAX_WAITING = 200_000  # messages held back to be sorted


def _rest(file: BinaryIO) -> bytes:
    """A sample of what follows. At the end of the file it is not zero."""
    return file.read(4096) or b"end"


class Scanned(Part):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = path.stat().st_size
        self._newest_ns = 0
        self._disorder_ns = 0  # the most that a message is older than one before it
        last: Channel | Raw | None = None
        end = 0  # of the last record, or of its chunk
        with path.open("rb") as file:
            try:
                for record in self._records(file):
                    self._note(record)
                    last, end = record, file.tell()
            except UserError:
                raise
            except Exception:  # the libraries let through whatever their parsing raises
                problem = "is cut off at" if file.tell() >= self.size else "is damaged before"
                when = f" (after the message of {self._newest_ns / 1e9:.3f} s)" if self.counts else ""
                self.damage.append(f"{problem} byte {file.tell()}{when}")
                # A power loss leaves zeros to the end, and they may begin within the last message.
                file.seek(end)
                if isinstance(last, tuple) and last[2][-1:] == b"\0" and not any(_rest(file)):
                    self.counts[last[1]] -= 1

    @abstractmethod
    def _records(self, file: BinaryIO) -> Iterator[Channel | Raw]:
        """In the order of the file. Raises at a cut or at damage."""

    def _note(self, record: Channel | Raw) -> None:
        if isinstance(record, Channel):
            self.channels.setdefault(record.number, record)
            return
        time_ns, channel, _ = record
        if time_ns > LATEST_NS:
            raise ValueError("no clock gives this time")
        self.counts[channel] += 1
        self._start_ns, self._newest_ns = min(self._start_ns, time_ns), max(self._newest_ns, time_ns)
        self._disorder_ns = max(self._disorder_ns, self._newest_ns - time_ns)

    def _as_written(self, channels: Collection[int]) -> Iterator[Raw]:
        with self.path.open("rb") as file:
            wanted = (it for it in self._records(file) if isinstance(it, tuple) and it[1] in channels)
            yield from islice(wanted, sum(self.counts[channel] for channel in channels))  # stops short of the damage

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        waiting: list[tuple[int, int, Raw]] = []
        for place, message in enumerate(self._as_written(channels)):
            heapq.heappush(waiting, (message[0], place, message))
            while waiting and (waiting[0][0] <= message[0] - self._disorder_ns or len(waiting) > _MAX_WAITING):
                yield heapq.heappop(waiting)[2]
        yield from (message for _, _, message in sorted(waiting))

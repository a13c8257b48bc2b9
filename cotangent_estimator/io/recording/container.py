"""Walks a file that is a row of records, as MCAP, ROS 1 bags and ULog are, and finds its way again after damage.

The libraries' readers need the index that a killed recorder never writes, stop at the first damage, or keep
something of every message in memory. So the records are framed here, and only decoded there.
"""

import re
import struct
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from io import BytesIO
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from .part import LATEST_NS, Part, Raw, seconds

_RUN = 1 << 18  # bytes of messages outside chunks that are read at once
_WINDOW = 1 << 16  # bytes that are searched at once
_LONGEST_SIGNATURE = 128  # bytes
_PROOF = 3  # sound records in a row that end a damaged stretch
_MOST_WAITING = 200_000  # messages held back to be sorted
_time = itemgetter(0)


class Broken(ValueError):
    """No record starts here."""


class Cut(Broken):
    """The record goes past the end."""


@dataclass(frozen=True)
class Note:
    """A record that describes others: a channel, a type, a count."""

    kind: str
    key: int | str
    value: Any


class Unpacked(NamedTuple):
    records: bytes
    problem: str = ""  # continues "the chunk"
    times: range = range(LATEST_NS)  # of its messages


@dataclass(frozen=True)
class Chunk:
    """A record that holds others. `unpack` leaves the stream at the record after it."""

    unpack: Callable[[], Unpacked]


Record = Raw | Note | Chunk | None


@dataclass(slots=True)
class _Block:
    """A chunk, or a run of sound messages outside any."""

    start: int
    end: int
    first_ns: int
    channels: set[int]


class Container(Part):
    START: int  # of the first record
    SIGNATURE: re.Pattern[bytes]  # matches where a record worth finding may start
    SORTED = True  # whether recorded order is that of the times, or that of the file

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = path.stat().st_size
        self._notes: dict[tuple[str, int | str], Any] = {}
        self._doubted: set[tuple[str, int | str]] = set()  # notes from a damaged chunk, which a later copy replaces
        self._blocks: list[_Block] = []
        self._last_ns: int | None = None
        self._is_cut = False
        with path.open("rb") as file:
            self._survey(file)
        self._conclude()

    @abstractmethod
    def _record(self, stream: BinaryIO, room: int) -> Record:
        """Reads the record that starts here, with `room` bytes to the end. Raises Broken, or any ValueError."""

    @abstractmethod
    def _conclude(self) -> None:
        """Sets the channels from the notes, and compares what was found with what the file claims."""

    def _is_landmark(self, record: Record) -> bool:
        """Whether reading may go on from this record after damage."""
        return True

    def _noted(self, kind: str) -> dict[Any, Any]:
        return {key: value for (its_kind, key), value in self._notes.items() if its_kind == kind}

    def _check_ending(self, closed: bool, claimed: int | None) -> None:
        if not closed and not self._is_cut:
            self.damage.append(f"ends at byte {self.size}{self._when()} without a whole index")
        if claimed is not None and claimed > self.counts.total():
            self.shortfall.append(f"its index claims {claimed} messages")

    def _when(self) -> str:
        return "" if self._last_ns is None else f" (after the message of {seconds(self._last_ns)})"

    def _walk(self, stream: BinaryIO, position: int, end: int) -> Iterator[tuple[int, int, Record | Broken]]:
        """Start, end and content of each record, and of each stretch that cannot be read."""
        read, tell = self._record, stream.tell
        held: tuple[int, int, Record] | None = None  # a message, until the next record shows that it ended well
        stream.seek(position)
        while position < end:
            try:
                record = read(stream, end - position)
            except (ValueError, LookupError, struct.error) as error:
                found = self._search(stream, position + 1, end)
                is_cut = isinstance(error, Cut) and found == end
                if held and is_cut:
                    yield held
                elif held:  # damage seldom starts just between two records
                    position = held[0]
                yield position, found, Cut() if is_cut else Broken()
                held, position = None, stream.seek(found)
                continue
            if held:
                yield held
            held = position, tell(), record
            if type(record) is not tuple:
                yield held
                held = None
            position = tell()
        if held:
            yield held

    def _search(self, stream: BinaryIO, position: int, end: int) -> int:
        """The start of the next sound record, or `end`."""
        for start in range(position, end, _WINDOW):
            stream.seek(start)
            window, at = stream.read(min(_WINDOW + _LONGEST_SIGNATURE, end - start)), 0
            while (match := self.SIGNATURE.search(window, at)) and match.start() < _WINDOW:
                if self._is_sound(stream, start + match.start(), end):
                    return start + match.start()
                at = match.start() + 1
        return end

    def _is_sound(self, stream: BinaryIO, position: int, end: int) -> bool:
        stream.seek(position)
        try:
            for count in range(_PROOF):
                record = self._record(stream, end - stream.tell())
                if not count and not self._is_landmark(record):
                    return False
                if isinstance(record, Chunk) or stream.tell() == end:
                    break
        except (ValueError, LookupError, struct.error):
            return False
        return True

    def _open_chunk(self, chunk: Chunk) -> tuple[list[Raw], list[Note], str]:
        data, problem, times = chunk.unpack()
        messages: list[Any] = []
        notes = []
        for _, _, record in self._walk(BytesIO(data), 0, len(data)):
            if type(record) is tuple and record[0] in times:
                messages.append(record)
            elif isinstance(record, Note):
                notes.append(record)
            else:
                problem = problem or "has records that cannot be read"
        return messages, notes, problem

    def _survey(self, file: BinaryIO) -> None:
        run: _Block | None = None
        for start, end, record in self._walk(file, self.START, self.size):
            if isinstance(record, tuple):
                self._last_ns, channel, _ = record
                if run is None or start - run.start > _RUN:
                    run = _Block(start, end, self._last_ns, set())
                    self._blocks.append(run)
                run.end, run.first_ns = end, min(run.first_ns, self._last_ns)
                run.channels.add(channel)
                self.counts[channel] += 1
            elif isinstance(record, Note):
                self._note(record, start)
            elif isinstance(record, Chunk):
                run = None
                self._survey_chunk(file, start, record)
            elif isinstance(record, Cut):
                self._is_cut = True
                self.damage.append(f"is cut off in the record at byte {start}{self._when()}")
            elif record is not None:
                run = None
                self.damage.append(f"is damaged from byte {start} to {end}{self._when()}")

    def _survey_chunk(self, file: BinaryIO, start: int, chunk: Chunk) -> None:
        messages, notes, problem = self._open_chunk(chunk)
        for note in notes:
            self._note(note, start, doubted=bool(problem))
        if messages:
            channels = [message[1] for message in messages]
            self.counts.update(channels)
            self._blocks.append(_Block(start, file.tell(), min(map(_time, messages)), set(channels)))
        if problem and file.tell() >= self.size:
            self._is_cut = True
            self._last_ns = messages[-1][0] if messages else self._last_ns
            self.damage.append(f"is cut off at byte {self.size}, in the chunk from byte {start}{self._when()}")
        elif problem:
            kept = f"; {len(messages)} of its messages are kept, and may hold wrong values" if messages else ""
            self.damage.append(f"is damaged in the chunk at byte {start}{self._when()}, which {problem}{kept}")
        self._last_ns = messages[-1][0] if messages else self._last_ns

    def _note(self, note: Note, start: int, doubted: bool = False) -> None:
        key = note.kind, note.key
        if key not in self._notes or key in self._doubted:
            self._notes[key] = note.value
            (self._doubted.add if doubted else self._doubted.discard)(key)
        elif self._notes[key] != note.value:
            self.damage.append(f"describes {note.kind} {note.key} in two ways, of which that at byte {start} is unused")

    def _load(self, file: BinaryIO, block: _Block, channels: Collection[int]) -> list[Raw]:
        messages: list[Raw] = []
        for _, _, record in self._walk(file, block.start, block.end):
            if isinstance(record, tuple):
                messages.append(record)
            elif isinstance(record, Chunk):
                messages += self._open_chunk(record)[0]
        return [message for message in messages if message[1] in channels]

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        blocks = [block for block in self._blocks if not block.channels.isdisjoint(channels)]
        with self.path.open("rb") as file:
            if not self.SORTED:
                for block in blocks:
                    yield from self._load(file, block, channels)
                return
            waiting: list[Raw] = []
            for block in sorted(blocks, key=lambda block: block.first_ns):
                due = max(bisect_right(waiting, block.first_ns, key=_time), len(waiting) - _MOST_WAITING)
                yield from waiting[:due]
                del waiting[:due]
                waiting += self._load(file, block, channels)
                waiting.sort(key=_time)
            yield from waiting

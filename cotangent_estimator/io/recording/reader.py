"""Joins a recording's files into one stream of decoded messages, and accounts for those that it cannot give."""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...core.errors import UserError
from .folder import Folder, list_folder
from .formats import open_part
from .part import Channel, Part
from .table import Tables, tables_in

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    type: str
    count: int  # by the file's index or else its data, with the messages that cannot be decoded


class Recording:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        self.warnings: list[str] = []  # each is also logged
        self.undecodable: dict[str, str] = {}  # why, for each topic on which `messages` has given a None
        self._parts: list[tuple[Path, Part]] = []

    @property
    def maker(self) -> str:
        return self._parts[0][1].maker

    @property
    def unread(self) -> dict[str, str]:
        return self._parts[0][1].unread

    @property
    def parameters(self) -> dict[str, float]:
        return self._parts[0][1].parameters

    def start_ns(self) -> int:
        """The time of receipt of the first message, on any topic."""
        return next((part.start_ns() for _, part in self._parts if any(part.counts[k] for k in part.channels)), 0)

    def messages(self, topics: Collection[str], flat: bool = False) -> Iterator[tuple[str, int, Any]]:
        """Topic, time of receipt in ns, and the message, or None if it cannot be decoded; in recorded order.

        With `flat`, a message may be in the form of `io.flat`.
        """
        for path, part in self._parts:
            routes = {
                number: (channel.topic, self._decoder(part, channel, flat))
                for number, channel in part.channels.items()
                if channel.topic in topics and part.counts[number]
            }
            given, expected, received_ns, reason = 0, sum(part.counts[number] for number in routes), 0, ""
            try:
                for received_ns, number, data in part.read(routes) if routes else ():
                    topic, decode = routes[number]
                    try:
                        message = decode(data)
                    except Exception:  # rosbags lets through whatever its generated code raises
                        message = None
                        self.undecodable.setdefault(topic, "the bytes do not fit the type")
                    given += 1
                    yield topic, received_ns, message
            except Exception as error:  # so do the readers, at damage that the index did not show
                reason = f" ({str(error) or type(error).__name__})"
            if given < expected:
                until = f", up to that of {received_ns / 1e9:.3f} s" if given else ""
                self._warn(
                    f"{path}: is damaged{reason}, and gave only {given} of the {expected} messages asked for{until}; "
                    f"{part.REPAIR}"
                )

    def _decoder(self, part: Part, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        try:
            return part.decoder(channel, flat)
        except ValueError as error:
            self.undecodable[channel.topic] = str(error)
            self._warn(f"{channel.topic} ({channel.type}) cannot be decoded: {error}")
            return lambda data: None

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning("%s", text)

    def _add(self, path: Path, part: Part) -> None:
        self._parts.append((path, part))
        topics = self.topics
        for number, channel in part.channels.items():
            known = topics.get(channel.topic, Topic(channel.type, 0))
            topics[channel.topic] = Topic(known.type or channel.type, known.count + part.counts[number])
        self.topics = dict(sorted(topics.items()))
        readable = sum(part.counts[number] for number in part.channels)
        clauses = list(dict.fromkeys(part.damage + part.remarks))
        if orphans := part.counts.total() - readable:
            clauses.append(f"has {orphans} messages whose topic it does not name")
        if clauses:
            repair = f"; {part.REPAIR}" if part.damage else ""
            self._warn(f"{path}: {'; '.join(clauses)}; {readable} messages can be read{repair}")

    def _compare(self, claimed: dict[str, int]) -> None:
        held = {name: topic.count for name, topic in self.topics.items()}
        wrong = sorted(name for name in {*claimed, *held} if claimed.get(name, 0) != held.get(name, 0))
        if claimed and wrong:
            first = wrong[0]
            self._warn(
                f"{self.path}: metadata.yaml claims {sum(claimed.values())} messages and the files give "
                f"{sum(held.values())}; on {first}, {claimed.get(first, 0)} and {held.get(first, 0)}"
            )


def _read(path: Path, scratch: Callable[[], Path]) -> Recording:
    tables = tables_in(path) if path.is_dir() else []
    recording, folder = Recording(path), list_folder(path) if path.is_dir() and not tables else Folder([path])
    parts, failures = {}, []
    for file in folder.files:
        try:
            parts[file] = Tables(path, tables, scratch) if tables else open_part(file, scratch)
        except (UserError, OSError, sqlite3.Error) as error:
            failures.append(f"{file}: cannot be read as a recording: {error}")
    if not parts:
        raise UserError(failures[0])
    for warning in folder.warnings + failures:
        recording._warn(warning)
    for file, part in parts.items():
        recording._add(file, part)
    recording._compare(folder.claimed)
    return recording


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    """Warns of damage. Raises UserError only if nothing can be read."""
    if not path.exists():
        raise UserError(f"{path}: no such recording")
    if not (path.is_dir() or path.is_file()):
        raise UserError(f"{path}: cannot be read as a recording: it is not a file or a folder")
    with ExitStack() as stack:
        temporary, numbers = cache(lambda: stack.enter_context(TemporaryDirectory(prefix="cotangent-"))), count()
        yield _read(path, lambda: Path(temporary(), str(next(numbers))))

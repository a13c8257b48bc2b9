"""Reads a recording as a stream of messages."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from ..core.errors import UserError


@dataclass(frozen=True)
class Topic:
    type: str
    count: int  # as the recording's index has it


class Recording:
    def __init__(self, path: Path, reader: AnyReader) -> None:
        self.path, self._reader = path, reader
        self.topics = {name: Topic(str(info.msgtype), info.msgcount) for name, info in reader.topics.items()}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, time of receipt in ns, and the message, or None if it cannot be decoded; in recorded order."""
        connections = [c for c in self._reader.connections if c.topic in topics]
        with _reading(self.path):
            for connection, received_ns, data in self._reader.messages(connections) if connections else ():
                try:
                    message = self._reader.deserialize(data, connection.msgtype)
                except Exception:
                    message = None
                yield connection.topic, received_ns, message


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # on a damaged file, rosbags lets through whatever its decoders raise
        raise UserError(f"{path}: cannot be read as a recording: {str(error) or type(error).__name__}") from None


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    if not path.exists():
        raise UserError(f"{path}: no such recording")
    with ExitStack() as stack:
        with _reading(path):
            reader = stack.enter_context(AnyReader([path], default_typestore=get_typestore(Stores.ROS2_JAZZY)))
            recording = Recording(path, reader)
        yield recording

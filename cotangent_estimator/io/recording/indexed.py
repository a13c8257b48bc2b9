"""A file that rosbags reads by its index, so that chunks of other topics stay on the disk."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .part import Channel, Part, Raw
from .ros_types import full_name


class Indexed(Part):
    """Raises whatever rosbags does, unless the index is whole."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with closing(self._open()) as reader:
            self._start_ns = getattr(reader, "metadata", reader).start_time  # a ROS 1 reader has it itself
            for it in reader.connections:
                encoding = getattr(it.ext, "serialization_format", "ros1")
                self.channels[it.id] = Channel(it.id, it.topic, full_name(it.msgtype), encoding, it.msgdef.data)
                self.counts[it.id] = it.msgcount

    @abstractmethod
    def _open(self) -> Any:
        """rosbags' reader. None stays open, since a split bag may have more files than a process may hold."""

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        with closing(self._open()) as reader:
            for connection, time_ns, data in reader.messages([it for it in reader.connections if it.id in channels]):
                yield time_ns, connection.id, data

"""Writes a ROS 2 bag, without ROS."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import Writer

from .standard_messages import standard_types

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _UNSET, _UNSET, QosLiveliness.AUTOMATIC, _UNSET, False,
)  # fmt: skip


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._types = standard_types()
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, received_ns: int, message: Any, latched: bool = False) -> None:
        if topic not in self._connections:
            name = "/" + topic.removeprefix("~").lstrip("/")
            self._connections[topic] = self._writer.add_connection(
                name, message.__msgtype__, typestore=self._types, offered_qos_profiles=[_LATCHED] if latched else []
            )
        self._writer.write(
            self._connections[topic], received_ns, self._types.serialize_cdr(message, message.__msgtype__)
        )


@contextmanager
def write_bag(path: Path) -> Iterator[BagWriter]:
    """SQLite storage, which every ROS 2 release reads without a plugin."""
    try:
        with Writer(path, version=8) as writer:
            yield BagWriter(writer)
    except sqlite3.OperationalError as error:  # such as a full disk
        raise OSError(errno.EIO, str(error), str(path)) from None

"""Writes a ROS 2 bag, without ROS."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from ..core.errors import UserError

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _UNSET, _UNSET, QosLiveliness.AUTOMATIC, _UNSET, False,
)  # fmt: skip


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, Any] = {}

    def new(self, type_name: str) -> Any:
        """A message with every field at its default."""
        if type_name not in self._types.fielddefs:
            raise UserError(f"{type_name}: is not a standard ROS 2 message type, so it cannot be written without ROS")
        fields = {name: self._default(*kind) for name, kind in self._types.fielddefs[type_name][1]}
        if type_name == "geometry_msgs/msg/Quaternion":
            fields["w"] = 1.0
        return self._types.types[type_name](**fields)

    def _default(self, kind: Nodetype, detail: Any) -> Any:
        if kind == Nodetype.NAME:
            return self.new(detail)
        if kind == Nodetype.BASE:
            return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
        (inner, name), count = detail[0], detail[1] if kind == Nodetype.ARRAY else 0
        if inner == Nodetype.BASE and name[0] != "string":
            return np.zeros(count, "uint8" if name[0] in ("byte", "char") else name[0])
        return [self._default(inner, name) for _ in range(count)]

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
    with Writer(path, version=8) as writer:
        yield BagWriter(writer)

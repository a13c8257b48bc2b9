"""Empty messages of the standard ROS 2 types, without ROS."""

from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from ..core.errors import UserError


@cache
def standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


def new_message(type_name: str) -> Any:
    """A message with every field at its default."""
    types = standard_types()
    if type_name not in types.fielddefs:
        raise UserError(f"{type_name}: is not a standard ROS 2 message type, so it cannot be written without ROS")
    fields = {name: _default(*kind) for name, kind in types.fielddefs[type_name][1]}
    if type_name == "geometry_msgs/msg/Quaternion":
        fields["w"] = 1.0
    return types.types[type_name](**fields)


def _default(kind: Nodetype, detail: Any) -> Any:
    if kind == Nodetype.NAME:
        return new_message(detail)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
    (inner, name), count = detail[0], detail[1] if kind == Nodetype.ARRAY else 0
    if inner == Nodetype.BASE and name[0] != "string":
        return np.zeros(count, "uint8" if name[0] in ("byte", "char") else name[0])
    return [_default(inner, name) for _ in range(count)]

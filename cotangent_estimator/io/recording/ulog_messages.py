"""Turns pyulog's columns into messages with PX4's field names, and a `stamp` as ROS has it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout
from io import BytesIO, StringIO
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyulog import ULog

from .. import px4
from .part import Stamp

_FILE_HEADER = ULog.HEADER_BYTES + bytes(9)  # then the version, and the time of the start
_TYPES = {"bool": "?", "char": "S1"}  # pyulog gives both as int8


def _tree(dataset: Any) -> dict[str, Any]:
    """The column `a[0].b` is at `["a"]["0"]["b"]`."""
    tree: dict[str, Any] = {}
    for field in dataset.field_data:
        if "_padding" not in field.field_name:
            node, (*steps, last) = tree, re.findall(r"\w+", field.field_name)
            for step in steps:
                node = node.setdefault(step, {})
            column = dataset.data[field.field_name]
            node[last] = column.view(_TYPES.get(field.type_str, column.dtype))
    return tree


def _values(node: Any) -> list[Any]:
    """One for each message."""
    if isinstance(node, np.ndarray):
        return node.tolist()
    if "0" not in node:
        rows = zip(*map(_values, node.values()), strict=True)
        return [SimpleNamespace(**dict(zip(node, row, strict=True))) for row in rows]
    if isinstance(node["0"], dict):
        return list(map(list, zip(*map(_values, node.values()), strict=True)))
    table = np.column_stack(list(node.values()))
    if table.dtype == "S1":
        return [row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in table]
    return list(map(tuple, table.tolist()))


def _messages(dataset: Any) -> Iterator[Any]:
    for message in _values(_tree(dataset)):
        message.stamp, message.__msgtype__ = Stamp(*px4.stamp(message)), dataset.name
        yield message


def parse(records: Iterable[bytes]) -> dict[int, Iterator[Any]]:
    """The messages of each channel that has a sound format."""
    with redirect_stdout(StringIO()):  # pyulog prints its complaints
        log = ULog(BytesIO(b"".join([_FILE_HEADER, *records])))
    return {it.msg_id: _messages(it) for it in log.data_list if "timestamp" in it.data}

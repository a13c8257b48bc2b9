"""Writes a draft's topics so that they follow the namespace of the node."""

import re
from collections.abc import Mapping
from itertools import takewhile
from posixpath import commonpath, dirname
from typing import Any

_DEVICE = re.compile(r"imu|mavros|fmu|camera|sensor|gyro|track|mocap|vicon|vrpn|^ap$", re.IGNORECASE)


def _robots_namespace(topics: list[str]) -> str:
    """What they all begin with, short of a device's name: its first part, or up to the last that has a number."""
    shared = commonpath([dirname(topic) or "." for topic in topics]).split("/")
    parts = list(takewhile(lambda part: not _DEVICE.search(part), shared))
    return "/".join(parts[: max((k + 1 for k, part in enumerate(parts) if re.search(r"\d", part)), default=1)])


def relative_topics(values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The values to change. With no namespace they name the recorded topics, and those that were given stay so."""
    changes: dict[str, Any] = {}
    on_board = []
    for key, value in values.items():
        if key.endswith(".topic") and value:
            names = [name.lstrip("/") for name in ([value] if isinstance(value, str) else value)]
            if key not in given:
                changes[key] = names[0] if isinstance(value, str) else names
            on_board += names * (key != "tracker.topic")  # motion capture serves a whole room
    if "body.namespace" not in given and (space := _robots_namespace(on_board or [changes.get("tracker.topic", "")])):
        changes["body.namespace"] = space
    return changes

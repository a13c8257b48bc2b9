"""Reads every stream of a recording that could be an input, with its values."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array
from ..io import px4
from ..io.fields import Wire, field_names, own_frame, stamp_getter, value_getter
from ..io.recording import Recording
from .candidates import candidates

_MOST_SAMPLES = 200_000  # of one topic
_FIRST = 20  # messages in which a topic must show what it could be
_NAMED = {
    "gyro": "gyr|ang.*(vel|rate)",
    "gravity": "acc(?!ur)",
    "magnetometer": "mag",
    "attitude": "quat|orient|attitude",
}


class Source(NamedTuple):
    kind: str
    topic: str
    type: str
    field: str
    frame: str  # the sensor's own, or empty
    times: Array  # s
    values: Array

    @property
    def is_px4(self) -> bool:
        return px4.short_name(self.type) is not None

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)) or np.mean(np.diff(self.times)))


def _by_name(message: Any, path: str = "", depth: int = 2) -> dict[str, str]:
    """In a custom type: the first field for each kind whose name and shape fit."""
    found: dict[str, str] = {}
    for name in field_names(message):
        value = getattr(message, name)
        size = 3 + hasattr(value, "w") if hasattr(value, "z") else np.size(value) if hasattr(value, "dtype") else 0
        for kind, pattern in _NAMED.items():
            if re.search(pattern, name) and (hasattr(value, "w") if kind == "attitude" else size == 3):
                found.setdefault(kind, path + name)
        if depth and not size:
            found = _by_name(value, f"{path}{name}.", depth - 1) | found
    return found


def _inputs_of(type_name: str, message: Any) -> dict[str, str]:
    usual = candidates(type_name, message)
    is_standard = px4.short_name(type_name) is not None or re.match(r"(sensor|geometry|nav|std|tf2)_msgs/", type_name)
    return usual if is_standard else usual | _by_name(message)


def sources_of(recording: Recording) -> list[Source]:
    """Those with at least ten finite samples that are not all zero."""
    getters: dict[str, dict[str, Any]] = defaultdict(dict)
    heads: dict[tuple[str, str], tuple[str, str]] = {}
    samples: dict[tuple[str, str], list[tuple[int, Any]]] = defaultdict(list)
    seen: dict[str, int] = defaultdict(int)
    wanted = [name for name, own in recording.topics.items() if not re.search("Image|PointCloud|LaserScan", own.type)]
    for topic, received_ns, message in recording.messages(wanted):
        seen[topic] += 1
        if message is None or seen[topic] > _MOST_SAMPLES:
            continue
        for kind, field in _inputs_of(recording.topics[topic].type, message).items() if seen[topic] <= _FIRST else ():
            if kind not in getters[topic]:
                wire = Wire(kind, kind, topic, "", field)
                getters[topic][kind], heads[topic, kind] = (
                    value_getter(wire, message),
                    (field, own_frame(wire, message)),
                )
        get_stamp = stamp_getter(message) if getters[topic] else None
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        for kind, get_values in getters[topic].items():
            samples[topic, kind].append((sec * 10**9 + nanosec or received_ns, get_values(message)))
    sources = []
    for (topic, kind), heard in sorted(samples.items()):
        own = [sample for sample in heard if len(sample[1]) == len(heard[-1][1])]
        times, values = 1e-9 * np.array([sample[0] for sample in own]), np.array([sample[1] for sample in own], float)
        sound = np.isfinite(values).all(axis=1) & (times >= np.maximum.accumulate(times))
        if kind == "attitude":
            sound &= np.abs(np.linalg.norm(values, axis=1) - 1.0) < 0.5
        if sound.sum() >= 10 and values[sound].any() and np.ptp(times[sound]) > 0:
            sources.append(
                Source(kind, topic, recording.topics[topic].type, *heads[topic, kind], times[sound], values[sound])
            )
    return sources

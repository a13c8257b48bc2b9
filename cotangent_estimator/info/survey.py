"""Reads every stream of a recording that could be an input, with its values."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..core.algebra import Array
from ..core.errors import UserError
from ..io import px4
from ..io.fields import Getter, Wire, field_names, own_frame, stamp_getter, value_getter
from ..io.recording import Recording
from .candidates import candidates

FEWEST = 10  # samples
_NO_READING = re.compile("bias|offset|cov|std|var|scale|error|drift|setpoint|desired")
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


def _by_name(message: Any, path: str = "", depth: int = 2) -> Iterator[tuple[str, str]]:
    """In a custom type: each kind and field whose name and shape fit."""
    for name in (name for name in field_names(message) if not _NO_READING.search(name)):
        value = getattr(message, name)
        size = 3 + hasattr(value, "w") if hasattr(value, "z") else np.size(value) if hasattr(value, "dtype") else 0
        for kind, pattern in _NAMED.items():
            if re.search(pattern, name) and (hasattr(value, "w") if kind == "attitude" else size == 3):
                yield kind, path + name
        if depth and not size:
            yield from _by_name(value, f"{path}{name}.", depth - 1)


def _inputs_of(type_name: str, message: Any, fields: Mapping[str, str]) -> list[tuple[str, str]]:
    is_standard = px4.short_name(type_name) is not None or re.match(r"(sensor|geometry|nav|std|tf2)_msgs/", type_name)
    named = [] if is_standard else list(_by_name(message))
    usual = [item for item in candidates(type_name, message).items() if item[0] not in dict(named)]
    return [*fields.items(), *(item for item in named + usual if item[0] not in fields)]


def _sound(kind: str, times: Array, values: Array) -> Array:
    """Which samples are readings, in the order of their stamps. One wild stamp must not outdate all after it."""
    lengths = np.linalg.norm(values, axis=1)
    sound = np.abs(lengths - 1.0) < 0.5 if kind == "attitude" else np.isfinite(lengths)
    sound &= lengths > 0 if kind in ("gravity", "magnetometer") else True
    sound &= np.abs(times - median_filter(times, 5, mode="mirror")) <= 1.0 + 3.0 * abs(np.median(np.diff(times)))
    return sound & (times >= np.maximum.accumulate(np.where(sound, times, -np.inf)))


def sources_of(recording: Recording, fields: Mapping[str, str]) -> list[Source]:
    """Those with at least FEWEST samples that are not all zero. `fields` has the user's own, by kind."""
    getters: dict[str, dict[tuple[str, str], tuple[Getter, str]]] = defaultdict(dict)  # each with its frame
    samples: dict[tuple[str, str, str], list[tuple[int, Any]]] = defaultdict(list)
    seen: dict[str, int] = defaultdict(int)
    wanted = [name for name, own in recording.topics.items() if not re.search("Image|PointCloud|LaserScan", own.type)]
    for topic, received_ns, message in recording.messages(wanted):
        seen[topic] += 1
        if message is None or seen[topic] > _MOST_SAMPLES:
            continue
        for kind, field in _inputs_of(recording.topics[topic].type, message, fields) if seen[topic] <= _FIRST else ():
            with suppress(UserError):  # a given field that this type has not
                wire = Wire(kind, kind, topic, "", field)
                getters[topic].setdefault((kind, field), (value_getter(wire, message), own_frame(wire, message)))
        get_stamp = stamp_getter(message) if getters[topic] else None
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        for (kind, field), (get_values, _) in getters[topic].items():
            with suppress(LookupError, TypeError, ValueError):
                samples[topic, kind, field].append((sec * 10**9 + nanosec or received_ns, get_values(message)))
    sources = []
    for (topic, kind, field), heard in sorted(samples.items(), key=lambda item: item[0][0]):
        size = len(heard[-1][1]) if heard and kind in ("torque", "wheels") else 3 + (kind == "attitude")
        own = [sample for sample in heard if len(sample[1]) == size]
        if len(own) < FEWEST:
            continue
        times, values = 1e-9 * np.array([sample[0] for sample in own]), np.array([sample[1] for sample in own], float)
        sound = _sound(kind, times, values)
        if sound.sum() >= FEWEST and values[sound].any() and np.ptp(times[sound]) > 0:
            frame = getters[topic][kind, field][1]
            sources.append(Source(kind, topic, recording.topics[topic].type, field, frame, times[sound], values[sound]))
    return sources

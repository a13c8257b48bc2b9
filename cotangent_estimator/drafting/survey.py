"""Reads every stream of a recording that could be an input, with its values."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..core.algebra import Array
from ..core.errors import UserError
from ..io import px4
from ..io.candidates import candidates, commands_in_use
from ..io.fields import (
    Getter,
    Wire,
    covariance_getter,
    field_names,
    names_columns,
    parse_path,
    stamp_getter,
    value_getter,
)
from ..io.frames import frame_getter
from ..io.recording import Recording
from ..io.recording.columns import factor_of
from ..io.recording.table import ROW_TYPE
from ..io.topics import require_topic
from ..models.sensors.kind import LEFT_OUT_VARIANCE
from ..signals.blemishes import is_stale
from ..signals.clocks import Stamps

FEWEST = 10  # samples
_NO_READING = re.compile("bias|offset|cov|std|var|scale|error|drift|setpoint|desired")
_MOST_SAMPLES = 200_000  # of one topic
_FIRST, _LATER = 20, 100  # a topic shows what it could be in its first messages, or in one of so many, as after a fix
_LOST_LOCK = 1e3  # times its usual variance, from which a velocity is no reading
_NAMED = {
    "gyro": "gyr|ang.*(vel|rate)",
    "gravity": "acc(?!ur)",
    "magnetometer": "mag",
    "attitude": "quat|orient|attitude",
    "velocity": "^(lin.*)?vel",
}


class Source(NamedTuple):
    kind: str
    topic: str
    type: str
    field: str
    frame: str  # the sensor's own, or empty
    times: Array  # s
    values: Array
    variance: float = 0.0  # the largest that its messages usually state; 0 for none
    parts: tuple[str, ...] = ()  # the topics that it was joined from, where each actuator has its own
    silence: float = 0.0  # s: the longest between two messages on one of those
    stamps: Stamps | None = None  # unless its messages have none
    unit: float | None = None  # the factor to SI, by the headings of a table's raw columns

    @property
    def is_px4(self) -> bool:
        return px4.short_name(self.type) is not None

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)) or np.mean(np.diff(self.times)))


class _Getters(NamedTuple):
    values: Getter
    covariance: Getter | None
    frame: Callable[[Any], str]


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
    if kind == "attitude" and sound.any():
        sound[sound] = ~is_stale(values[sound])
    sound &= lengths > 0 if kind in ("gravity", "magnetometer") else True
    sound &= np.abs(times - median_filter(times, 5, mode="mirror")) <= 1.0 + 3.0 * abs(np.median(np.diff(times)))
    return sound & (times >= np.maximum.accumulate(np.where(sound, times, -np.inf)))


def _as_measured(values: Array, variances: Array) -> Array:
    """Of a velocity: zero for an axis that it does not measure as a rule, and NaN for a sample of a lost lock."""
    present = ~np.isnan(values)
    moving = (present & (values != 0)).any(axis=1)
    is_measured = 2 * present[moving].sum(axis=0) > moving.sum()
    usual = np.median(variances[moving]) if moving.any() else 0.0
    is_lost = variances > _LOST_LOCK * (usual or np.inf)
    return np.where(is_lost[:, None], np.nan, np.where(is_measured, values, 0.0))


def _source_of(kind: str, topic: str, type_name: str, field: str, frame: str, heard: list[Any]) -> Source | None:
    """`heard` has each sample's stamp in ns, or 0, its receipt, its values and its variance."""
    size = len(heard[-1][2]) if heard and kind in ("torque", "wheels") else 3 + (kind == "attitude")
    if len(own := [sample for sample in heard if len(sample[2]) == size]) < FEWEST:
        return None
    stamps_ns, received_ns, values, variances = (np.array(column, float) for column in zip(*own, strict=True))
    times_ns = np.where(stamps_ns, stamps_ns, received_ns)
    stamps = Stamps(1e-9 * received_ns, 1e-9 * (times_ns - received_ns))
    if kind == "velocity":
        values = _as_measured(values, variances)
    in_use = ~np.isnan(values).all(axis=0)
    if kind == "torque" and (used := commands_in_use(field, in_use.tolist())) != field:
        field, values = used, values[:, in_use]
    sound = _sound(kind, times := stamps.received if stamps.stand_still else 1e-9 * times_ns, values)
    may_idle = kind == "gyro" or (kind == "torque" and size == 1)  # a dead gyro is told of; one of several actuators
    if sound.sum() < FEWEST or not (may_idle or values[sound].any()) or not np.ptp(times[sound]):
        return None
    source = Source(
        kind, topic, type_name, field, frame, times[sound], values[sound], float(np.median(variances[sound]))
    )
    return source._replace(stamps=Stamps(*(column[sound] for column in stamps))) if stamps_ns.any() else source


def _unit_by_headings(wire: Wire, message: Any) -> float | None:
    """Raises UserError unless they are as many columns of this table as the sensor has values."""
    size, wanted = len(value_getter(wire, message)(message)), 3 + (wire.kind == "attitude")
    if wire.kind not in ("torque", "wheels") and size != wanted:
        raise UserError(f"{wire.key('field')}: names {size} columns; give x, y, z{' and then w' * (wanted == 4)}")
    keys, table = parse_path(wire, wire.field)[-1], message.columns.table
    columns = map(table.column, keys) if isinstance(keys, list) else table.columns[keys] if size > 1 else ()
    factors = {factor_of(wire.kind.replace("gravity", "accelerometer"), column.unit) for column in columns}
    return factors.pop() if len(factors) == 1 else None


def _units_of(recording: Recording, wires: Sequence[Wire]) -> dict[tuple[str, str], float | None]:
    """By topic and kind, for the inputs that name a table's columns."""
    units = {}
    tables = [name for name, own in recording.topics.items() if own.type == ROW_TYPE]
    for wire in (wire for wire in wires if tables and names_columns(wire.field)):
        if not wire.topic and len(tables) > 1:
            raise UserError(f"{wire.key('topic')}: add --set {wire.key('topic')}=NAME, with one of {', '.join(tables)}")
        if why := recording.unread.get(wire.topic):
            raise UserError(f"{wire.key('topic')}: {why}")
        topic = require_topic(wire.key("topic"), wire.topic or tables[0], tables)
        units[topic, wire.kind] = _unit_by_headings(wire, next(recording.messages([topic]))[2])
    return units


def sources_of(recording: Recording, wires: Sequence[Wire]) -> list[Source]:
    """Those with at least FEWEST samples that are not all zero, but for a gyro or a lone command.

    `wires` are the inputs whose field the user gave. Each frame of a topic is a device of its own.
    """
    getters: dict[str, dict[tuple[str, str], _Getters]] = defaultdict(dict)
    samples: dict[tuple[str, str, str], dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))  # by frame
    seen: dict[str, int] = defaultdict(int)
    fields, units = {wire.kind: wire.field for wire in wires}, _units_of(recording, wires)
    unwanted = f"Image|PointCloud|LaserScan|{ROW_TYPE}"
    wanted = [name for name, own in recording.topics.items() if not re.search(unwanted, own.type)]
    wanted = [*wanted, *{topic for topic, _ in units}]
    left = sum(min(recording.topics[name].count, _MOST_SAMPLES) for name in wanted)
    for topic, received_ns, message in recording.messages(wanted):
        seen[topic] += 1
        if (left := left - (seen[topic] <= _MOST_SAMPLES)) == 0 and seen[topic] > _MOST_SAMPLES:
            break
        if message is None or seen[topic] > _MOST_SAMPLES:
            continue
        is_probed = seen[topic] <= _FIRST or not seen[topic] % _LATER
        for kind, field in _inputs_of(recording.topics[topic].type, message, fields) if is_probed else ():
            with suppress(UserError):  # a given field that this type has not
                wire = Wire(kind, kind, topic, "", field)
                own = _Getters(
                    value_getter(wire, message), covariance_getter(wire, message), frame_getter(wire, message)
                )
                getters[topic].setdefault((kind, field), own)
        get_stamp = stamp_getter(message) if getters[topic] else None
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        for (kind, field), get in getters[topic].items():
            with suppress(LookupError, TypeError, ValueError):
                covariance = get.covariance(message) if get.covariance else (0.0,)
                frame = "" if kind in ("torque", "wheels") else get.frame(message).lstrip("/")
                values, variances = get.values(message), covariance[::4]
                if kind == "velocity" and get.covariance:
                    in_use = [0 <= own < LEFT_OUT_VARIANCE for own in variances]
                    values = np.where(in_use, values, np.nan).tolist()
                    variances = np.where(in_use, variances, 0.0).tolist()
                if variances[0] != -1:  # marked absent
                    sample = sec * 10**9 + nanosec, received_ns, values, max(variances)
                    samples[topic, kind, field][frame].append(sample)
    sources = []
    for (topic, kind, field), by_frame in sorted(samples.items(), key=lambda item: item[0][0]):
        found = (_source_of(kind, topic, recording.topics[topic].type, field, *own) for own in by_frame.items())
        is_asked = (topic, kind) in units or recording.topics[topic].type != ROW_TYPE
        devices = [source._replace(unit=units.get((topic, kind))) for source in found if source and is_asked]
        sources += [source for source in devices if source.frame] or devices
    return sources

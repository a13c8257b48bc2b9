"""What the columns of a table mean, by their names and units."""

import math
import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from scipy.constants import g

from ...core.errors import UserError
from ..time_column import TIME_COLUMN

_AXIS = r"(( \w+)* )?[wxyz]$"  # after a sensor's letter, as in `gx` or `w_RS_S_x`
_KINDS = {  # the first that fits
    "gyro": rf"gyr|angular ?(vel|rate)|rotation ?rate|^(field )?[gw]{_AXIS}",
    "magnetometer": rf"(\b|^[xyz])mag|^m{_AXIS}",
    "accelerometer": rf"acc(?!ur)|^a{_AXIS}",
    "orientation": rf"quat|orientation|^q{_AXIS}",
}
_NO_READING = re.compile(r"cov|bias|std|sigma|drift|free|error|offset|uncal|angular ?acc")
_UNITS: dict[str, dict[str, float]] = {  # to SI, by a unit's letters alone. A byte that is not UTF-8 stands for ° or µ
    "gyro": {"rads": 1.0, "rads1": 1.0, "radsec": 1.0, "rps": 1.0}
    | dict.fromkeys(("degs", "degs1", "degsec", "dps", "°s", "\ufffds"), math.pi / 180.0),
    "accelerometer": {"ms2": 1.0, "mss": 1.0, "ms\ufffd": 1.0, "g": g, "mg": 1e-3 * g},
    "magnetometer": {"t": 1.0, "nt": 1e-9, "g": 1e-4, "gauss": 1e-4, "ga": 1e-4, "mg": 1e-7, "mgauss": 1e-7}
    | dict.fromkeys(("ut", "µt", "μt", "\ufffdt"), 1e-6),
}
NANOSECONDS = {"s": 10**9, "sec": 10**9, "seconds": 10**9, "ms": 10**6, "millis": 10**6, "micros": 10**3, "ns": 1}
NANOSECONDS |= dict.fromkeys(("us", "µs", "μs", "\ufffds", "usec", "microseconds"), 10**3)
NANOSECONDS |= {"msec": 10**6, "milliseconds": 10**6, "nanos": 1, "nanoseconds": 1}
_MAKERS = {  # by a heading that only they write
    "PX4": r"(gyro_rad|accelerometer_m_s2|magnetometer_ga)\[0\]|timestamp_sample",
    "iOS": r"accelerometerAccelerationX.*",
}


class Column(NamedTuple):
    place: int
    heading: str
    unit: str


class Columns(NamedTuple):
    vectors: dict[str, list[Column]]  # by kind, in the order x, y, z and w
    time: Column | None
    nanoseconds: Column | None  # the second of a ROS stamp's two
    counter: Column | None
    maker: str
    unused: list[str]  # headings


def _name_and_unit(heading: str) -> tuple[str, str]:
    """The name as lower-case words. An array's index counts as its axis."""
    heading = re.sub(r"(?<!\bq)\[([012])\]$", lambda index: " " + "xyz"[int(index[1])], heading.strip())
    bracket = re.search(r"[(\[](.*?)[)\]]", heading)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[: bracket.start()] if bracket else heading)
    words, unit = re.findall(r"[a-z0-9]+", name.lower()), bracket[1] if bracket else ""
    for count in (2, 1):  # of the words that a unit has, as in `gyro_x_deg_s`
        last = "".join(words[-count:])
        if not unit and len(words) > count and last in set(NANOSECONDS).union(*_UNITS.values()):
            words, unit = words[:-count], last
    unit = unit or (words[0] if words in (["millis"], ["micros"], ["seconds"], ["seconds", "elapsed"]) else "")
    return " ".join(words), re.sub(r"[\s/^*·.-]", "", unit.lower().replace("²", "2"))


def _kind_of(name: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), None)


def _axis_of(name: str) -> str | None:
    found = re.search(r"(?:\b|^[aghmqw]|gyro?|acc(?:el)?|mag|quat)([wxyz])$", name)
    found = found or re.search(r"\b([wxyz])(?:\b|gyr|acc|mag)", name)
    return found[1] if found else None


def _given_time(columns: Sequence[Column]) -> Column | None:
    """By `--time`, which has a heading or a place, and maybe a unit."""
    if not (columns and (given := TIME_COLUMN.get())):
        return None
    name, colon, unit = given.rpartition(":")
    if not (colon and unit.lower() in NANOSECONDS):
        name, unit = given, ""
    for column in columns:
        if name.strip().lower() in (column.heading.strip().lower(), str(column.place)):
            return column._replace(unit=unit.lower() or column.unit)
    headings = ", ".join(column.heading for column in columns)
    raise UserError(f"--time {given}: give one of its columns ({headings}), and maybe :s, :ms, :us or :ns after it")


def columns_of(headings: Sequence[str], file_name: str) -> Columns:
    """A column that names no sensor is of the one that the file's name or its unit tells."""
    parsed = [
        (Column(k, heading, unit), name)
        for k, heading in enumerate(headings)
        for name, unit in [_name_and_unit(heading)]
    ]
    found: dict[str, dict[str, Column]] = {}
    of_file = "orientation" if "w" in (name for _, name in parsed) else _kind_of(_name_and_unit(file_name)[0])
    named = {_kind_of(name) for _, name in parsed if _axis_of(name)}
    for column, name in parsed:
        of_unit = [kind for kind, units in _UNITS.items() if column.unit in units]
        kind = of_file if re.fullmatch("[wxyz]( axis)?", name) else _kind_of(name)
        kind = kind or (of_unit[0] if len(of_unit) == 1 and of_unit[0] not in named else None)
        if kind and (axis := _axis_of(name)) and not _NO_READING.search(name):
            if other := found.setdefault(kind, {}).get(axis):
                raise UserError(f"both {other.heading!r} and {column.heading!r} may be the {kind}'s {axis}; keep one")
            found[kind][axis] = column
    vectors = {}
    for kind, by_axis in found.items():
        axes = "xyzw" if kind == "orientation" else "xyz"
        if by_axis.keys() >= set(axes):
            vectors[kind] = [by_axis[axis] for axis in axes]
        elif kind != "orientation":  # which may be three angles
            raise UserError(f"it has {next(iter(by_axis.values())).heading!r}, but not all three axes of that {kind}")

    def first(*patterns: str) -> Column | None:
        return next((column for pattern in patterns for column, name in parsed if re.search(pattern, name)), None)

    fraction = first(r"\b(nanosec|nsecs?)$")
    seconds = [column._replace(unit="s") for column, _ in parsed if re.search(r"\b_?secs?$|_secs?$", column.heading)]
    time = first(r"stamp$", r"^time$", r"^epoch?$", r"time|^t$|^seconds( elapsed)?$|^mi(lli|cro)s$")
    maker = next((name for name, own in _MAKERS.items() if any(re.fullmatch(own, h.strip()) for h in headings)), "")
    if time and maker == "PX4":
        time = time._replace(unit=time.unit or "us")
    counter = first(r"count|sample|index|frame|packet")
    if named_time := _given_time([column for column, _ in parsed] if vectors else []):
        time, fraction = named_time, None
    elif fraction and seconds:
        time, counter = seconds[0], None
    else:
        fraction = None
    used = {own.place for own in (time, fraction, counter, *chain(*vectors.values())) if own}
    unused = [heading for k, heading in enumerate(headings) if k not in used and heading.strip()]
    return Columns(vectors, time, fraction, counter, maker, unused)


def to_si(kind: str, column: Column) -> float:
    """1 for a column with no unit, or an arbitrary one."""
    if kind == "orientation" or column.unit in ("", "au", "raw", "lsb", "counts"):
        return 1.0
    if column.unit not in _UNITS[kind]:
        usual = {"gyro": "rad/s or deg/s", "accelerometer": "m/s^2 or g", "magnetometer": "T, uT or G"}[kind]
        raise UserError(f"the unit of {column.heading!r} is not known; write {usual}")
    return _UNITS[kind][column.unit]

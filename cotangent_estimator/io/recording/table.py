"""A table with a header row, or a folder of them, as a recording of an IMU's topics."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ...core.algebra import Array, Vec
from ...core.errors import UserError
from ...core.so3 import Quat
from ..turning import is_near, turn_factor
from .columns import Column, Columns, columns_of, to_si
from .part import Channel, Part, Raw, Stamp
from .table_times import stamps_of

SUFFIXES = (".csv", ".tsv", ".txt")
MAX_BYTES = 256 * 2**20
_MAX_TITLE_LINES = 100
_MAX_CELL_LINES = 100
_SHORT_ROWS = 0.05  # of the rows. If more are short, the writer leaves out their last, empty cells
_MAX_LISTED = 12  # headings in a message
_TOPICS = {  # the name, the type and the field
    "gyro": ("gyro", "sensor_msgs/msg/Imu", "angular_velocity"),
    "accelerometer": ("accelerometer", "sensor_msgs/msg/Imu", "linear_acceleration"),
    "magnetometer": ("mag", "sensor_msgs/msg/MagneticField", "magnetic_field"),
    "orientation": ("orientation", "geometry_msgs/msg/QuaternionStamped", "quaternion"),
}


class NoReadings(UserError):
    """A table, but of nothing that the estimator takes."""


class _Stream(NamedTuple):
    stamps_ns: Array
    fields: dict[str, Array]


def _header_of(lines: Sequence[str], name: str) -> tuple[int, str, int, Columns]:
    """Its line's index, the separator, the number of headings and the columns."""
    for number, line in enumerate(lines):
        for separator in sorted(",;\t ", key=lambda mark: (mark == " ", -line.count(mark))):
            headings = next(csv.reader([line.lstrip("#/% ")], delimiter=separator, skipinitialspace=True), [])
            if len(headings) > 2 and (separator != " " or not line.startswith(("#", "/"))):
                try:
                    if (columns := columns_of(headings, name)).vectors:
                        return number, separator, len(headings), columns
                except UserError:
                    if separator != " ":  # or it may be a title's words
                        raise
                break
    if any(re.search(r"[a-df-z]", line, re.IGNORECASE) for line in lines):
        raise NoReadings("it is not a ROS 2 bag, nor a table with a header as in `time (s), gyro_x (rad/s), ...`")
    raise UserError("it has no header row; add one that names the columns, as in `time (s), gyro_x (rad/s), ...`")


def _numbers(rows: Sequence[Sequence[str]], column: Column) -> Array:
    try:
        return np.array([float(row[column.place] or "nan") for row in rows])
    except ValueError as error:
        raise UserError(f"{column.heading!r} holds text: {str(error).rpartition(': ')[2][:40]}") from None


def _records(lines: Sequence[str], separator: str, count: int) -> Iterator[str]:
    """A quoted cell may span lines, but never two that are whole rows: that quote is a stray one, and is dropped."""
    start = 0
    while start < len(lines):
        spanned = lines[start : start + 1]
        if is_open := lines[start].count('"') % 2:
            ahead = lines[start : start + _MAX_CELL_LINES]
            spanned = ahead[: 1 + next((k for k, line in enumerate(ahead) if k and line.count('"') % 2), 0)]
            if sum(line.count(separator) >= count - 1 for line in spanned) > 1:
                spanned = spanned[:1]
        yield _without_stray_quote(spanned[0], separator) if is_open and len(spanned) == 1 else "".join(spanned)
        start += len(spanned)


def _without_stray_quote(line: str, separator: str) -> str:
    """Cells that are properly quoted stay so."""
    return re.sub(rf'((?:^|(?<={separator}))"[^"]*"(?={separator}|$))|"', lambda found: found[1] or "", line)


def _fits(rows: Sequence[Sequence[str]], columns: Columns, times: Array, units: Sequence[float]) -> list[bool]:
    """By how far the gyro's integral turns the vertical or the field."""
    vectors, factors = columns.vectors, []
    if "gyro" in vectors:
        rates = _values(rows, "gyro", vectors["gyro"])
        for kind in (kind for kind in ("accelerometer", "magnetometer") if kind in vectors):
            factor = turn_factor(times, rates, _values(rows, kind, vectors[kind]), kind == "magnetometer")
            factors += [factor] if factor else []
        factors += [] if vectors["gyro"][0].unit else [math.degrees(factor) for factor in factors]
    return [any(is_near(factor, unit) for factor in factors) for unit in units]


def _values(rows: Sequence[Sequence[str]], kind: str, columns: Sequence[Column]) -> Array:
    return np.column_stack([to_si(kind, column) * _numbers(rows, column) for column in columns])


def _streams_of(path: Path, remarks: list[str]) -> tuple[dict[str, _Stream], Columns]:
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"it is a table of over {MAX_BYTES >> 20} MiB; cut it in parts")
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        head = list(islice(file, _MAX_TITLE_LINES))
        if any("\0" in line for line in head):
            raise UserError("it is not UTF-8 text; save it as that")
        number, separator, count, columns = _header_of(head, path.stem)
        file.seek(0)
        lines = [line for line in islice(file, number + 1, None) if not line.startswith(("# ", "//"))]
    records = _records(lines, separator, count)
    cells = (next(csv.reader([record], delimiter=separator, skipinitialspace=True)) for record in records)
    rows = [[cell.strip().replace(",", ".").replace("−", "-") for cell in row] for row in cells if "".join(row).strip()]
    del lines
    used = [columns.time or columns.counter, columns.nanoseconds, *chain(*columns.vectors.values())]
    # A row that has lost a cell has the later ones in the wrong columns.
    usual = min(count, sorted(map(len, rows))[int(_SHORT_ROWS * len(rows))]) if rows else 0
    width = max(usual, 1 + max(column.place for column in used if column))
    if 2 * sum(any(row[count:]) for row in rows) > len(rows):
        raise UserError(f"its rows have more cells than its {count} headings; name each, and check for a decimal comma")
    whole = [row for row in rows if len(row) >= width and not any(row[count:])]
    if len(whole) < len(rows):
        remarks.append(
            f"has {len(rows) - len(whole)} rows with too few or too many cells in {path.name}, which are left out"
        )
    if not (rows := whole):
        raise UserError("it has a header, but no rows")
    stamps_ns, streams = stamps_of(rows, columns, "".join(head[:number]), partial(_fits, rows, columns), remarks), {}
    for kind, own in columns.vectors.items():
        values = _values(rows, kind, own)
        given = ~np.isnan(values).all(axis=1)  # a slower sensor leaves its cells empty
        if given.any() and (blank := [own[k].heading for k in np.flatnonzero(np.isnan(values).all(axis=0))]):
            remarks.append(f"has no number under {', '.join(blank)} in {path.name}, so its {kind} cannot be used")
        streams[kind] = _Stream(stamps_ns[given], {_TOPICS[kind][2]: values[given]})
    return streams, columns


def _is_from_ios(files: Sequence[Path]) -> bool:
    """The app Sensor Logger keeps iOS's sign of an acceleration, unless it was told to standardise."""
    for file in (file for file in files if file.name == "Metadata.csv"):
        with file.open(encoding="utf-8-sig", errors="replace") as lines:
            facts = next(csv.DictReader(line.lower() for line in islice(lines, 2)), {})
        return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False


def _usual_length(stream: _Stream) -> float:
    (values,) = stream.fields.values()
    return float(np.nanmedian(np.linalg.norm(values, axis=1))) if len(values) else 0.0


class Tables(Part):
    REPAIR = "mend it in an editor"

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        """`path` is the one file, or the folder of all."""
        super().__init__(path)
        streams: dict[str, _Stream] = {}
        sources: dict[str, str] = {}
        unused: list[str] = []
        self.maker = "iOS" if _is_from_ios(files) else ""
        for file in files:
            try:
                own, columns = _streams_of(file, self.remarks)
            except (UserError, csv.Error) as error:
                if file != path and isinstance(error, NoReadings):
                    continue
                raise UserError(str(error) if file == path else f"{file.name}: {error}") from None
            self.maker, unused = self.maker or columns.maker, max(unused, columns.unused, key=len)
            if "accelerometer" in own.keys() & streams.keys():  # a phone also saves it with gravity taken out
                old, new = (_usual_length(side["accelerometer"]) for side in (streams, own))
                if max(old, new) > 2.0 * min(old, new):
                    del (own if new < old else streams)["accelerometer"]
            if twice := sorted(own.keys() & streams.keys()):
                raise UserError(f"both {sources[twice[0]]} and {file.name} hold the {twice[0]}; keep one in the folder")
            streams, sources = streams | own, sources | dict.fromkeys(own, file.name)
        if not streams:
            raise UserError("it holds no .db3 or .mcap file, and no table of a sensor's three axes")
        if len(lacking := {"gyro", "accelerometer"} - streams.keys()) == 1 and len(unused) >= 3:
            (kind,) = lacking
            among = ", ".join(unused[:_MAX_LISTED])
            self.remarks.append(f"names no {kind}; if that is among {among}, name its columns as in `{kind}_x`")
        names = {kind: _TOPICS[kind][0] for kind in streams}
        gyro, accelerometer = streams.get("gyro"), streams.get("accelerometer")
        if gyro and accelerometer and np.array_equal(gyro.stamps_ns, accelerometer.stamps_ns):
            gyro.fields.update(streams.pop("accelerometer").fields)
            names["gyro"] = "imu"
        kinds = [kind for kind in _TOPICS if kind in streams]
        self._streams = [streams[kind] for kind in kinds]
        self.channels = {k: Channel(k, names[kind], _TOPICS[kind][1], "table") for k, kind in enumerate(kinds)}
        self.counts = Counter({k: len(own.stamps_ns) for k, own in enumerate(self._streams)})
        self._start_ns = min((int(own.stamps_ns[0]) for own in self._streams if len(own.stamps_ns)), default=0)

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        """In the order of their times. Within a topic the rows' order stays."""
        chosen = sorted(channels)
        times_ns = [np.maximum.accumulate(self._streams[k].stamps_ns) for k in chosen]
        numbers, rows = (
            np.repeat(chosen, list(map(len, times_ns))),
            np.concatenate([np.arange(len(t)) for t in times_ns]),
        )
        received_ns = np.concatenate(times_ns)
        for k in np.argsort(received_ns, kind="stable"):
            stream, row = self._streams[numbers[k]], rows[k]
            fields = {
                name: (Vec if own.shape[1] == 3 else Quat)(*own[row].tolist()) for name, own in stream.fields.items()
            }
            stamp = Stamp(*divmod(int(stream.stamps_ns[row]), 10**9))
            yield int(received_ns[k]), int(numbers[k]), SimpleNamespace(stamp=stamp, **fields)

    def decoder(self, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        return lambda message: message


def tables_in(folder: Path) -> list[Path]:
    """None in a bag's folder."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    if any(file.name == "metadata.yaml" or {".db3", ".mcap"} & set(file.suffixes) for file in files):
        return []
    return [file for file in files if file.suffix.lower() in SUFFIXES]

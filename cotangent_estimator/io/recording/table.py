"""A table, or a folder of them, as a recording: its sensors' topics, and a topic of each table's raw columns."""

import csv
import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice, starmap
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ...core.algebra import Array, Vec
from ...core.errors import UserError
from ...core.so3 import Quat
from ..time_column import TIME_COLUMN
from .part import Channel, Part, Raw, Stamp
from .table_cells import opened
from .table_choice import Offer, chosen_among, flags_for
from .table_file import Table

SUFFIXES = (".csv", ".tsv", ".txt")
ROW_TYPE = "table/msg/Row"
_MAX_LISTED = 24  # headings in a message
_COMMAND = re.compile(r"motor|rotor|thruster|pwm|servo|actuator")
_TOPICS = {  # the name, the type and the field
    "gyro": ("gyro", "sensor_msgs/msg/Imu", "angular_velocity"),
    "accelerometer": ("accelerometer", "sensor_msgs/msg/Imu", "linear_acceleration"),
    "magnetometer": ("mag", "sensor_msgs/msg/MagneticField", "magnetic_field"),
    "orientation": ("orientation", "geometry_msgs/msg/QuaternionStamped", "quaternion"),
}


class _Stream(NamedTuple):
    type: str
    stamps_ns: Array
    fields: dict[str, Callable[[], Iterator[Any]]]  # each gives a value for each stamp


def _is_from_ios(files: Sequence[Path]) -> bool:
    """The app Sensor Logger keeps iOS's sign of an acceleration, unless it was told to standardise."""
    for file in (file for file in files if file.name == "Metadata.csv"):
        with opened(file) as lines:
            facts = next(csv.DictReader(line.lower() for line in islice(lines, 2)), {})
        return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False


def _readings(offer: Offer) -> Iterator[Any]:
    return starmap(Quat if offer.vector.kind == "orientation" else Vec, offer.table.readings(offer.vector))


def _sensor_streams(chosen: dict[str, Offer]) -> dict[str, _Stream]:
    streams = {}
    for kind, offer in chosen.items():
        (topic, type_name, field), table = _TOPICS[kind], offer.table
        streams[topic] = _Stream(type_name, table.stamps_ns[table.is_given[kind]], {field: partial(_readings, offer)})
    gyro, accelerometer = streams.get("gyro"), streams.get("accelerometer")
    if gyro and accelerometer and np.array_equal(gyro.stamps_ns, accelerometer.stamps_ns):
        gyro.fields.update(streams.pop("accelerometer").fields)
        return {"imu": streams.pop("gyro"), **streams}
    return streams


def _commands_in(topic: str, table: Table) -> Iterator[str]:
    """The flags for each set of numbered columns that are named as actuators are."""
    places = defaultdict(list)
    for column in table.columns:
        places[re.sub(r"\d+", "", column.heading.lower())].append(str(column.place))
    for name, own in places.items():
        if _COMMAND.search(name) and len(own) > 1:
            flags = flags_for("torque", topic, f"columns[{','.join(own)}]")
            yield f"{table.columns[int(own[0])].heading!r} and the like may be commands. To take them, add {flags}"


class Tables(Part):
    REPAIR = "mend it in an editor"

    def __init__(self, path: Path, files: Sequence[Path], scratch: Callable[[], Path]) -> None:
        """`path` is the one file, or the folder of all. There a table that holds no sensor may be anything."""
        super().__init__(path)
        tables: dict[str, Table] = {}
        for file in files:
            name = file.name if [own.stem for own in files].count(file.stem) > 1 else file.stem
            topic = "table" if file == path else "table_" + re.sub(r"\W", "_", name, flags=re.ASCII)
            with self._reading(topic, file, is_needed=file == path):
                tables[topic] = Table(file, scratch())
        if TIME_COLUMN.get() and tables and not any(table.clock.is_given for table in tables.values()):
            listed = Table.listed(max((table.columns for table in tables.values()), key=len))
            raise UserError(
                f"--time {TIME_COLUMN.get()}: give one of its columns ({listed}), and maybe a unit, as in :ms"
            )
        offers = [Offer(topic, table, vector) for topic, table in tables.items() for vector in table.vectors]
        chosen, unread = chosen_among(offers, self.remarks)
        for topic, table in tables.items():
            vectors = [offer.vector for offer in chosen.values() if offer.table is table]
            with self._reading(topic, table.path, is_needed=bool(vectors) or table.path == path):
                self.remarks += table.load(vectors)
        tables = {topic: table for topic, table in tables.items() if len(table.stamps_ns)}
        if not tables:
            why = "".join(f"; {own}" for own in islice(self.unread.values(), 3))
            raise UserError(f"it holds no .db3 or .mcap file, and no table that can be read{why}")
        self.unread |= unread
        if commands := next((own for item in tables.items() for own in _commands_in(*item)), ""):
            self.unread["torque"] = commands
        self._remark_on_unknown(tables, chosen)
        makers = (table.maker for table in (*(offer.table for offer in chosen.values()), *tables.values()))
        self.maker = "iOS" if _is_from_ios(files) else next(filter(None, makers), "")
        streams = _sensor_streams(chosen)
        raw = {topic: _Stream(ROW_TYPE, table.stamps_ns, {"columns": table.rows}) for topic, table in tables.items()}
        self._start_ns = min(
            (int(own.stamps_ns[0]) for own in (streams or raw).values() if len(own.stamps_ns)), default=0
        )
        self._streams = list((streams := streams | raw).values())
        self.channels = {k: Channel(k, topic, own.type, "table") for k, (topic, own) in enumerate(streams.items())}
        self.counts = Counter({k: len(own.stamps_ns) for k, own in enumerate(self._streams)})

    @contextmanager
    def _reading(self, topic: str, file: Path, is_needed: bool) -> Iterator[None]:
        try:
            yield
        except (UserError, csv.Error, ValueError) as error:  # pandas raises the last
            reason = str(error) if file == self.path else f"{file.name}: {error}"
            if is_needed:
                raise UserError(reason) from None
            self.unread[topic] = reason

    def _remark_on_unknown(self, tables: dict[str, Table], chosen: dict[str, Offer]) -> None:
        """A gyro or an accelerometer may be among the columns whose names say nothing."""
        unused = {}
        for topic, table in tables.items():
            used = [table.clock.column, table.clock.nanoseconds, *(c for own in table.vectors for c in own.columns)]
            unused[topic] = [column for column in table.columns if column not in used]
        topic = max(unused, key=lambda topic: len(unused[topic]))
        known = {vector.kind for table in tables.values() for vector in table.vectors}
        lacking = [kind for kind in ("gyro", "accelerometer") if kind not in known]
        if lacking and (len(lacking) == 1 or "orientation" not in chosen) and len(unused[topic]) >= 3:
            flags = " ".join(flags_for(kind, topic, "columns[X,Y,Z]") for kind in lacking)
            among = Table.listed(unused[topic][:_MAX_LISTED]) + ", ..." * (len(unused[topic]) > _MAX_LISTED)
            remark = f"names no {' or '.join(lacking)}; if there is one among its columns ({among}), add {flags}"
            if chosen:
                self.remarks.append(remark)
            else:
                self.unread.setdefault("gyro", f"it {remark}")

    def _messages(self, number: int) -> Iterator[Raw]:
        _, stamps_ns, fields = self._streams[number]
        received_ns = 0
        for stamp_ns, *values in zip(map(int, stamps_ns), *(own() for own in fields.values()), strict=True):
            received_ns, stamp = max(received_ns, stamp_ns), Stamp(*divmod(stamp_ns, 10**9))
            yield received_ns, number, SimpleNamespace(stamp=stamp, **dict(zip(fields, values, strict=True)))

    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        """In the order of their times. Within a topic the rows' order stays."""
        return iter(heapq.merge(*map(self._messages, channels)))

    def decoder(self, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        return lambda message: message


def tables_in(folder: Path) -> list[Path]:
    """None in a bag's folder."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    if any(file.name == "metadata.yaml" or {".db3", ".mcap"} & set(file.suffixes) for file in files):
        return []
    return [file for file in files if file.suffix.lower() in SUFFIXES]


def most_lines(path: Path) -> int:
    """Of a table or of any in a folder, without reading their cells. 0 for another recording."""
    counts = [0]
    for file in tables_in(path) if path.is_dir() else [path] * (path.is_file() and path.suffix.lower() in SUFFIXES):
        with file.open("rb") as stream:
            blocks = iter(partial(stream.read, 2**22), b"")
            counts.append(sum(block.count(b"\n") - block.count(b"\n\n") - block.count(b"\n\r\n") for block in blocks))
    return max(counts)

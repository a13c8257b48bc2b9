"""One table: what its header names, and its rows with their stamps."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, islice, product
from pathlib import Path
from typing import Any

import numpy as np

from ...core.algebra import Array
from ...core.errors import UserError
from ..time_column import TIME_COLUMN
from ..turning import is_near, turn_factor
from .columns import Column, Vector, columns_of, factor_of, maker_of, vectors_of
from .table_cells import Block, Cells, blocks_of, opened
from .table_header import Header, headers_in
from .table_times import clock_of, stamps_of, times_of

_HEAD = 300  # lines, which hold the title and the header
_MOTION_ROWS = 50_000  # that may show the time's unit
_DEVICE = re.compile(r"(sensor|device|imu|node)( ?(id|name|type))?|id|address|mac")
_MOST_DEVICES = 16  # a column with more values counts something else
_EXAMPLE = "as in `time (s), gyro_x (rad/s), ...`"


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


class Row(list[float]):
    """A table's cells by their places or their headings, in which only letters and digits count."""

    __slots__ = ("table",)
    table: "Table"

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key if isinstance(key, slice) else self.table.column(key).place)


def _header_of(path: Path) -> Header:
    """The first that names a sensor or a time, since a title may hold tables of its own."""
    with opened(path) as file:
        lines = list(islice(iter(partial(file.readline, 100_000), ""), _HEAD))
    if any("\0" in line for line in lines[:2]):
        raise UserError("it is not UTF-8 text; save it as that")
    if not (headers := list(headers_in(lines))):
        raise UserError(f"it is not a ROS 2 bag, and has no rows of numbers under a header {_EXAMPLE}")
    named = (own for own in headers if vectors_of(columns_of(own.headings), path.stem))
    timed = (own for own in headers if clock_of(columns_of(own.headings), "").column)
    header = next(named, None) or next(timed, headers[0])
    if not (any(header.headings) or TIME_COLUMN.get()):
        raise UserError(
            f"it has no header row; add one that names the columns, {_EXAMPLE}. Or give the time (or `--time :100Hz`) "
            "and the places, as in --time 0:s --set 'gyro.field=columns[1,2,3]' --set 'gravity.field=columns[4,5,6]'"
        )
    return header


def in_si(vector: Vector, rows: Array) -> Array:
    """Readings with no unit, or an arbitrary one, stay as they are."""
    factors = [factor_of(vector.kind, column.unit) or 1.0 for column in vector.columns]
    return rows[:, [column.place for column in vector.columns]] * factors


class Table:
    """Opening it reads only its start. `load` reads the rest."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path, self._header = path, _header_of(path)
        self.columns, self.maker = columns_of(self._header.headings), maker_of(self._header.headings)
        if not (start := next(blocks_of(path, self._header), None)):
            raise UserError("it has a header, but no rows")
        self.start = start.values
        self.vectors = vectors_of(self.columns, path.stem)
        is_filled = (start.is_text | ~np.isnan(start.values)).any(axis=0)
        self.clock = clock_of(list(compress(self.columns, is_filled)), self.maker)
        self.stamps_ns: Array = np.zeros(0, np.int64)
        self.is_given: dict[str, Array] = {}  # by kind, for each row: a slower sensor leaves its cells empty
        self._cells = Cells(scratch, len(self.columns))
        self._named: dict[int | str, Column] = {}

    def column(self, key: int | str) -> Column:
        """By its place, or its heading with or without the unit."""
        if key not in self._named:
            names = [
                (own, _key(own.heading), _key(re.sub(r"\(.*\)|\[\D.*\]", "", own.heading))) for own in self.columns
            ]
            found = [
                own for own, whole, _ in names if key == own.place or (isinstance(key, str) and _key(key) == whole)
            ]
            found = found or [own for own, _, bare in names if isinstance(key, str) and _key(key) == bare]
            if len(found) != 1:
                problem = "several columns" if found else "no column"
                raise UserError(f"{self.path.name} has {problem} {key}; its columns are {self.listed(self.columns)}")
            self._named[key] = found[0]
        return self._named[key]

    @staticmethod
    def listed(columns: Sequence[Column]) -> str:
        return ", ".join(f"{own.place} {own.heading}".strip() for own in columns)

    def _check_header(self, block: Block, rows: Array) -> None:
        """Of rows that hold no number. Under another header, the cells would be taken for what they are not."""
        for row in rows if len(block.texts) > 3 else ():
            cells = [block.texts[k][row] if k in block.texts else "" for k in range(len(self.columns))]
            named = [own for vector in vectors_of(columns_of(cells), self.path.stem) for own in vector.columns]
            for own, ours in ((own, self.columns[own.place]) for own in named):
                if _key(own.heading) not in _key(ours.heading) or own.axis != ours.axis:
                    raise UserError(f"a later header has {own.heading!r} for {ours.heading!r}; cut it in two there")

    def _check_one_device(self, block: Block, vectors: Sequence[Vector]) -> None:
        for column, vector in product((own for own in self.columns if _DEVICE.fullmatch(own.name)), vectors):
            cells = block.texts.get(column.place, block.values[:, column.place])
            names = cells[~np.isnan(in_si(vector, block.values)).all(axis=1)].astype(str)
            if len(set(names)) <= _MOST_DEVICES < np.sum(names[1:] != names[:-1]):
                raise UserError(f"by {column.heading!r} its rows are of {len(set(names))} devices; keep those of one")

    def _spoilt(self, block: Block, times: Array, vectors: Sequence[Vector]) -> tuple[Array, str]:
        """Which rows have no time, or text among a sensor's numbers; and one such cell."""
        faults, is_empty = np.zeros(block.values.shape, bool), np.isnan(block.values)
        if self.clock.column:
            faults[:, self.clock.column.place] = np.isnan(times)
        for places in ([column.place for column in vector.columns] for vector in vectors):
            is_skipped = is_empty[:, places].all(
                axis=1, keepdims=True
            )  # a slower sensor may fill its cells with a mark
            faults[:, places] = block.is_text[:, places] & ~(is_skipped & (10 * is_skipped.sum() > len(times)))
        cells = (f"{self.columns[k].heading!r} holds {block.texts[k][row][:40]!r}" for row, k in np.argwhere(faults))
        return faults.any(axis=1) | is_empty.all(axis=1), next(cells, "a row holds no number")

    def load(self, vectors: Sequence[Vector]) -> list[str]:
        """Gives remarks on what it left out or assumed."""
        remarks: list[str] = []
        timed = [own.place for own in (self.clock.column, self.clock.nanoseconds) if own]
        parts, given, example, fault, misfits, spoilt, counted = [], [], "", "", 0, 0, 0
        is_filled = np.zeros(len(self.columns), bool)
        for block in blocks_of(self.path, self._header, timed):
            has_numbers = ~np.isnan(block.values).all(axis=1)
            self._check_header(block, np.flatnonzero(~has_numbers)[:100])
            times = times_of(block.texts[timed[0]]) if timed else counted + np.cumsum(has_numbers) - np.longdouble(1)
            times += sum(times_of(block.texts[place]) / 10**9 for place in timed[1:])
            is_spoilt, cell = self._spoilt(block, times, vectors)
            self._check_one_device(block, vectors)
            is_kept = ~is_spoilt
            is_same = (block.values[1:] == block.values[:-1]) | np.isnan(block.values[1:]) & np.isnan(block.values[:-1])
            is_kept[1:] &= ~(is_same.all(axis=1) & (times[1:] == times[:-1]))  # a row that was written twice
            if timed and not (example or is_spoilt.all()):
                example = block.texts[timed[0]][~is_spoilt][0]
            self._cells.add(values := block.values[is_kept])
            parts.append(times[is_kept])
            given.append([~np.isnan(in_si(vector, values)).all(axis=1) for vector in vectors])
            is_filled |= ~np.isnan(values).all(axis=0)
            fault = fault or cell * bool(is_spoilt.any())
            misfits, spoilt, counted = misfits + block.misfits, spoilt + is_spoilt.sum(), counted + has_numbers.sum()
        if spoilt >= self._cells.count:
            cure = (
                "give numbers, and for the time a number or a date as in 2024-01-31 12:00:00.25, or add --time COLUMN"
            )
            raise UserError(f"{fault}; {cure}" if spoilt else "it has a header, but no rows")
        for count, what in ((misfits, "too few or too many cells"), (spoilt, f"text for a number ({fault})")):
            remarks += [f"has {count} rows with {what} in {self.path.name}, which are left out"] * bool(count)
        for vector in vectors:
            if 0 < len(blank := [own.heading for own in vector.columns if not is_filled[own.place]]) < 3:
                remarks.append(
                    f"has no number under {', '.join(blank)} in {self.path.name}, so its {vector.kind} cannot be used"
                )
        times = np.concatenate(parts)
        del parts
        self._cells.is_reversed = bool(times[0] > times[-1] and (times[1:] <= times[:-1]).all())
        order = slice(None, None, -1 if self._cells.is_reversed else 1)
        self.is_given = {own.kind: np.concatenate([part[k] for part in given])[order] for k, own in enumerate(vectors)}
        fits = partial(self._fits, {vector.kind: vector for vector in vectors})
        self.stamps_ns = stamps_of(times[order], example, self.clock, self._header.title, fits, remarks)
        return remarks

    def _fits(self, vectors: dict[str, Vector], times: Array, units: Sequence[float]) -> list[bool]:
        """By how far the gyro's integral turns the vertical or the field."""
        rows, factors = next(self._cells.blocks(_MOTION_ROWS)), []
        if gyro := vectors.get("gyro"):
            for kind in (kind for kind in ("accelerometer", "magnetometer") if kind in vectors):
                factor = turn_factor(times, in_si(gyro, rows), in_si(vectors[kind], rows), kind == "magnetometer")
                factors += [factor] if factor else []
            factors += [] if gyro.columns[0].unit else [math.degrees(factor) for factor in factors]
        return [any(is_near(factor, unit) for factor in factors) for unit in units]

    def readings(self, vector: Vector) -> Iterator[list[float]]:
        """In SI, of the rows that give it."""
        for values in (in_si(vector, rows) for rows in self._cells.blocks()):
            yield from values[~np.isnan(values).all(axis=1)].tolist()

    def rows(self) -> Iterator[Row]:
        for rows in self._cells.blocks():
            for row in map(Row, rows.tolist()):
                row.table = self
                yield row

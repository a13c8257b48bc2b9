"""Reads a table's rows as numbers, a block at a time, into a scratch file."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.lib import NumpyVersion

from ...core.algebra import Array
from ...core.errors import UserError
from .table_header import Header

_BLOCK_BYTES = 2**21
_MAX_CELL_LINES = 100
_SHORT_ROWS = 0.05  # of the rows. If more are short, the writer leaves out their last, empty cells
_QUOTED = re.compile(r'"[^"]*"')


class Block(NamedTuple):
    values: Array  # NaN for a cell that is empty or holds text
    is_text: Array  # for each cell
    texts: dict[int, Array]  # the cells of each column that is not all numbers
    misfits: int  # rows that were left out, for too few or too many cells


def opened(path: Path) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="replace")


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
    mark = re.escape(separator)
    return re.sub(rf'((?:^|(?<={mark}))"[^"]*"(?={mark}|$))|"', lambda found: found[1] or "", line)


def _whole_rows(lines: list[str], separator: str, count: int) -> tuple[list[str], int]:
    """And how many are not. pandas would read a row that has lost a cell with the later ones in the wrong columns."""
    blank = f'{separator} \t\n"'
    rows = bare = [line for line in lines if not line.startswith(("# ", "//")) and line.strip(blank)]
    if separator == " ":
        rows = bare = [" ".join(line.split()) + "\n" for line in rows]
    if '"' in "".join(rows):
        rows = list(_records(rows, separator, count))
        bare = [_QUOTED.sub(lambda cell: "0" * (len(cell[0]) > 2), row) for row in rows]
    widths = np.array([row.count(separator) + 1 for row in bare], int)
    for k in np.flatnonzero(widths > count):
        widths[k] = max(count, bare[k].rstrip(blank).count(separator) + 1)
    if 2 * np.sum(widths > count) > max(len(rows), 2):
        raise UserError(f"its rows have more cells than its {count} headings; name each, and check for a decimal comma")
    usual = min(count, np.sort(widths)[int(_SHORT_ROWS * len(rows))]) if rows else 0
    whole = np.flatnonzero((usual <= widths) & (widths <= count))
    return rows if len(whole) == len(rows) else [rows[k] for k in whole], len(rows) - len(whole)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def blocks_of(path: Path, header: Header, as_text: Sequence[int] = ()) -> Iterator[Block]:
    """The columns `as_text` keep all their digits, in `texts`."""
    import pandas as pd  # slow to load, and only a table needs it

    separator, places = header.separator, range(len(header.headings))
    # Later versions round correctly unasked, and warn if they are asked.
    exact = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}
    with opened(path) as file:
        list(islice(file, header.length))
        while lines := file.readlines(_BLOCK_BYTES):
            rows, misfits = _whole_rows(lines, separator, len(places))
            text = "".join(rows).replace("−", "-").replace("\0", "?")
            text = separator.join(map(str, places)) + "\n" + (text if separator == "," else text.replace(",", "."))
            frame = pd.read_csv(
                io.BytesIO(text.encode()), sep=separator, usecols=places, index_col=False, skipinitialspace=True,
                dtype=dict.fromkeys(map(str, as_text), object), keep_default_na=False, na_values=["", "nan", "NaN"],
                low_memory=False, **exact,
            )  # fmt: skip
            values, is_text, texts = np.empty(frame.shape), np.zeros(frame.shape, bool), {}
            for k, (_, cells) in enumerate(frame.items()):
                if cells.dtype.kind not in "fiub":
                    texts[k] = cells.to_numpy(object, na_value="")
                try:
                    values[:, k] = cells.to_numpy(float, na_value=math.nan)
                except ValueError:
                    texts[k] = np.array([str(cell).strip() for cell in texts[k]], object)
                    values[:, k] = [_number(cell) for cell in texts[k]]
                    is_text[:, k] = np.isnan(values[:, k]) & ~np.isin(texts[k], ["", "nan", "-nan", "NaN", "NAN"])
            yield Block(values, is_text, texts, misfits)


class Cells:
    """Rows of numbers on the disk."""

    def __init__(self, path: Path, width: int) -> None:
        self._path, self._width, self.count = path, width, 0
        self.is_reversed = False  # `blocks` starts at the end

    def add(self, values: Array) -> None:
        with self._path.open("ab") as file:
            file.write(values.tobytes())
        self.count += len(values)

    def blocks(self, size: int = 0) -> Iterator[Array]:
        size = size or 1 + _BLOCK_BYTES // (32 * self._width)
        for first in range(0, self.count, size):
            count = min(size, self.count - first)
            start = self.count - first - count if self.is_reversed else first
            values = np.fromfile(self._path, float, count * self._width, offset=8 * self._width * start)
            yield values.reshape(count, -1)[:: -1 if self.is_reversed else 1]

"""Finds a table's separator and its header, which may have several rows, among its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from .columns import is_unit

_NUMBER = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ eETZ_]*|[-+]?(nan|inf)", re.IGNORECASE)  # or a date
_MOST_ROWS = 8  # of a header


class Header(NamedTuple):
    separator: str
    headings: list[str]  # each column's rows joined, with a unit's row in brackets
    title: str  # the lines above the names
    length: int  # in lines, with the title


def cells_of(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _has_words(cells: Sequence[str]) -> bool:
    words = sum(any(map(str.isalpha, cell)) and not _NUMBER.fullmatch(cell) for cell in cells)
    return _numbers(cells) < min(3, words)


def _runs_of_axes(names: Sequence[str]) -> list[list[int]]:
    """The places of neighbours that are named only by their axes, until one comes again."""
    runs: list[list[int]] = []
    for k, name in enumerate(names):
        if re.fullmatch(r"[wxyz]\W*(axis)?\W*([(\[].*)?", name, re.IGNORECASE):
            if not runs or runs[-1][-1] != k - 1 or any(names[own][0] == name[0] for own in runs[-1]):
                runs.append([])
            runs[-1].append(k)
    return runs


def _headings(rows: list[list[str]]) -> list[str]:
    """The lowest row of names gives them. Where it does not tell the columns apart, the rows above it do."""
    units = next((row for row in rows[::-1] if len(rows) > 1 and sum(map(is_unit, row)) >= min(3, len(row))), [])
    *above, names = (row for row in rows if row is not units)
    above = [row + [""] * len(names) for row in above if -3 <= len(row) - len(names) <= 1 and not _numbers(row)]
    counts, headings, runs = Counter(names), [], _runs_of_axes(names)
    for row, run in product(above, runs):  # a spreadsheet's merged cell has its text in one of the columns
        if len(texts := {row[k] for k in run} - {""}) == 1:
            row[run[0] : run[-1] + 1] = [*texts] * len(run)
    for k, name in enumerate(names):
        is_vague = not name or counts[name] > 1 or any(k in run for run in runs)
        parts = [row[k] for row in above] if is_vague else []
        unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", units[k]) if k < len(units) else ""
        headings.append(" ".join(filter(None, [*parts, name, unit and f"({unit})"])))
    return headings


def _headers(lines: Sequence[str], separator: str) -> Iterator[Header]:
    """Each run of rows of words that is followed by rows of numbers as wide. Last, one of empty headings."""
    rows = [cells_of(line.lstrip("#/%"), separator) for line in lines]
    data = {k: len(row) for k, row in enumerate(rows) if _numbers(row) and not _has_words(row) and lines[k][0] != "#"}
    if not data or (width := sorted(data.values())[len(data) // 2]) < 2:
        return
    words: list[int] = []
    for k, row in enumerate(rows):
        is_remark = lines[k].startswith(("# ", "//")) and len(row) != width
        is_of_ids = len(set(row)) < 4 and any(map(_has_words, rows[k + 1 : k + 2]))  # a header's row of numbers
        if _has_words(row) and 2 * len(row) >= width and sum(map(bool, row)) > 1 and not is_remark:
            words.append(k)
        elif words and k in data and not is_of_ids:
            title = "".join(lines[: words[-1]])
            for count in range(min(len(words), _MOST_ROWS), 0, -1):  # the upper rows may be a title
                yield Header(separator, _headings([rows[k] for k in words[-count:]]), title, words[-1] + 1)
            words = []
    yield Header(separator, [""] * width, "".join(lines[: min(data)]), min(data))


def headers_in(lines: Sequence[str]) -> list[Header]:
    """By the separator that gives the most numbers under a header. Spaces also pad cells, so they count for less."""

    def numbers(mark: str) -> float:
        return sum(max(0, _numbers(cells_of(line, mark)) - 1) for line in lines) / (4 if mark == " " else 1)

    found = [list(_headers(lines, mark)) for mark in sorted("\t;,| ", key=numbers, reverse=True)]
    return next((headers for headers in found if len(headers) > 1), found[0])

"""The stamps of a table's rows: from a column of times or dates, or from a counter and a rate in the title."""

import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from statistics import median_low

import numpy as np

from ...core.algebra import Array
from ...core.errors import UserError
from .columns import NANOSECONDS, Column, Columns
from .part import LATEST_NS

_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)[ T](\d\d)[:.](\d\d)[:.]([\d.]+) ?(?:Z|UTC|([-+])(\d\d):?(\d\d))?")
_RATE = re.compile(r"([a-z]*)\W*(?:rate|frequency)[^\d\n]*?(\d+(?:[.,]\d+)?)\W*hz")
_UNITS_NS = {"s": 10**9, "ms": 10**6, "µs": 10**3, "ns": 1}
_USUAL_PERIODS_NS = 0.24e6, 0.24e9  # a factor of 1000 apart, so that one unit fits
_SHORTEST_PERIOD_NS = 25_000


def _exact(cell: str, column: Column) -> Decimal:
    """A number, or a date's seconds."""
    try:
        if date := _DATE.fullmatch(cell):
            minute = np.datetime64("{}-{}-{}T{}:{}".format(*date.groups()), "s").astype(np.int64)
            zone = int(date[7] + "60") * (60 * int(date[8]) + int(date[9])) if date[7] else 0
            return int(minute) - zone + Decimal(date[6])
        if (number := Decimal(cell)).is_finite() and abs(number) < LATEST_NS:
            return number
    except (InvalidOperation, ValueError):
        pass
    raise UserError(f"{column.heading!r} holds {cell[:40]!r}; give a number, or a date as in 2024-01-31 12:00:00.25")


def _rate(title: str) -> Decimal | None:
    """Hz. A title may also name a filter's."""
    found = _RATE.findall(title.lower())
    rates = {text for word, text in found if re.match("sampl|update|output|data|log", word)} or {
        own[1] for own in found
    }
    if len(rates) > 1 or any(re.fullmatch(r"\d+,\d{3}", text) for text in rates):
        raise UserError(
            f"its rate could be read from {' or '.join(sorted(rates))} Hz; write one, as in `# rate: 100 Hz`"
        )
    return next((rate for text in rates if (rate := Decimal(text.replace(",", ".")))), None)


def _unwrapped(counts: list[Decimal]) -> list[Decimal]:
    """A device's counter of n bits starts again at zero."""
    size, wraps, result = 2 ** int(max(counts)).bit_length(), 0, counts[:1]
    for before, count in pairwise(counts):
        wraps += size >= 256 and before - count > Decimal("0.9") * size
        result.append(count + wraps * size)
    return result


def _unit_ns(times: list[Decimal], column: Column, title: str, remarks: list[str]) -> Decimal | int:
    """Of a column that names none. It is the one that gives the title's rate, or else that of an IMU."""
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if step > 0 and (rate := _rate(title)):
        tick_ns = 10**9 / (rate * (median_low(b - a for a, b in pairwise(times)) or step))
        return next((own for own in _UNITS_NS.values() if 0.5 < tick_ns / own < 2), tick_ns)
    for name, unit_ns in _UNITS_NS.items():
        if _USUAL_PERIODS_NS[0] <= step * unit_ns < _USUAL_PERIODS_NS[1] and (step != 1 or times[0] > 1000):
            if name != "s" and times[0] * unit_ns < 10**18:  # or it is a date of this century
                remarks.append(
                    f"gives {column.heading!r} no unit, so it is read in {name}: {10**9 / (step * unit_ns):.4g} Hz"
                )
            return unit_ns
    raise UserError(f"{column.heading!r} has no unit, and its steps do not show one; write it, as in `time (ms)`")


def stamps_of(rows: list[list[str]], columns: Columns, title: str, remarks: list[str]) -> Array:
    """In ns. Rows that have the newest first are turned round, in place."""
    column, unit_ns = columns.time or columns.counter, Decimal(1)
    times = [_exact(row[column.place], column) for row in rows] if column else list(map(Decimal, range(len(rows))))
    if times[0] > times[-1] and times == sorted(times, reverse=True):
        rows.reverse()
        times.reverse()
    if columns.time is None:
        if not (rate := _rate(title)):
            raise UserError(
                "it has no column of time, and no rate; add a line above the header, as in `# rate: 100 Hz`"
            )
        times, unit_ns = [count - times[0] for count in _unwrapped(times)], 10**9 / rate
    elif _DATE.fullmatch(rows[0][columns.time.place]):
        unit_ns *= 10**9
    elif not columns.time.unit:
        times = _unwrapped(times)
        unit_ns *= _unit_ns(times, columns.time, title, remarks)
    elif columns.time.unit in NANOSECONDS:
        unit_ns *= NANOSECONDS[columns.time.unit]
    else:
        raise UserError(f"the unit of {columns.time.heading!r} is not known; write s, ms, us or ns")
    stamps_ns = [round(time * unit_ns) for time in times]
    if fraction := columns.nanoseconds:
        stamps_ns = [own + int(_exact(row[fraction.place], fraction)) for own, row in zip(stamps_ns, rows, strict=True)]
    _check(stamps_ns)
    return np.maximum(np.array(stamps_ns, np.int64), 1)  # a stamp of zero would count as none


def _check(stamps_ns: Sequence[int]) -> None:
    if not 0 <= min(stamps_ns) <= max(stamps_ns) <= LATEST_NS:
        raise UserError("its times are negative, or past the year 2262; check their unit, and start them at 0 or later")
    if 5 * len(set(stamps_ns)) < len(stamps_ns):
        raise UserError(
            "most of its rows share a time, as when a spreadsheet has rounded it; save it with all its digits"
        )
    if max(stamps_ns) - min(stamps_ns) < _SHORTEST_PERIOD_NS * (len(stamps_ns) - 1):
        raise UserError("its rows are under 25 µs apart; check the time's unit, and that it has no thousands separator")

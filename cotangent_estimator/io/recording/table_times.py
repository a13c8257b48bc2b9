"""The stamps of a table's rows: from a column of times or dates, or from a counter and a rate in the title."""

import re
import shlex
from collections.abc import Callable, Sequence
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
_UNITS_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SHORTEST_PERIOD_NS = 25_000
_POSSIBLE_RATES = 0.009, 1e9 / _SHORTEST_PERIOD_NS  # Hz
_USUAL_RATES = 0.45, 26e3  # Hz: from a satellite's telemetry to an IMU's raw output
_DATES_NS = 10**18, 4 * 10**18  # the years 2001 to 2096
_BURST = 100  # rows that a step is measured over, since rows may come in bursts, and a log may pause

Fits = Callable[[Array, Sequence[float]], list[bool]]
"""Takes the rows' times and some units in s. Tells for each if the motion shows that the times are in it."""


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


def _unit_ns(times: list[Decimal], column: Column, title: str, fits: Fits, remarks: list[str]) -> Decimal | int:
    """Of a column that names none: by the title's rate, the date, the motion, or as the only one of a usual rate."""
    lag = max(1, min(_BURST, len(times) // 4))
    step = median_low([b - a for a, b in zip(times, times[lag:], strict=False)] or [Decimal(0)]) / lag
    if step > 0 and (rate := _rate(title)):
        tick_ns = 10**9 / (rate * (median_low(b - a for a, b in pairwise(times)) or step))
        return next((own for own in _UNITS_NS.values() if 0.5 < tick_ns / own < 2), tick_ns)
    is_count = step == 1 and times[0] <= 1000
    rates = {name: float(10**9 / (step * own)) for name, own in _UNITS_NS.items() if step > 0 and not is_count}
    possible = [name for name, own in rates.items() if _POSSIBLE_RATES[0] <= own <= _POSSIBLE_RATES[1]]
    if dated := [name for name in possible if _DATES_NS[0] < times[0] * _UNITS_NS[name] < _DATES_NS[1]]:
        return _UNITS_NS[dated[0]]
    shown = fits(np.array([float(time - times[0]) for time in times]), [1e-9 * _UNITS_NS[name] for name in possible])
    names = [name for name, is_shown in zip(possible, shown, strict=True) if is_shown]
    names = names or [name for name in possible if _USUAL_RATES[0] <= rates[name] <= _USUAL_RATES[1]]
    if len(names) != 1:
        options = " or ".join(f"{rates[name]:.5g} Hz in {name}" for name in possible)
        raise UserError(
            f"{column.heading!r} has no unit, and the data do not show one{f' ({options})' * bool(options)}; "
            f"add --time {shlex.quote(column.heading.strip() + ':UNIT')} with s, ms, us or ns, or write it as in "
            "`time (ms)`"
        )
    if names != ["s"]:
        remarks.append(f"gives {column.heading!r} no unit, so it is read in {names[0]}: {rates[names[0]]:.4g} Hz")
    return _UNITS_NS[names[0]]


def stamps_of(rows: list[list[str]], columns: Columns, title: str, fits: Fits, remarks: list[str]) -> Array:
    """In ns. Rows that have the newest first are turned round, in place."""
    column, unit_ns = columns.time or columns.counter, Decimal(1)
    times = [_exact(row[column.place], column) for row in rows] if column else list(map(Decimal, range(len(rows))))
    if times[0] > times[-1] and times == sorted(times, reverse=True):
        rows.reverse()
        times.reverse()
    if columns.time is None:
        if not (rate := _rate(title)):
            raise UserError(
                "it has no column of time, and no rate; name one with --time COLUMN:UNIT, or add a line above the "
                "header, as in `# rate: 100 Hz`"
            )
        times, unit_ns = [count - times[0] for count in _unwrapped(times)], 10**9 / rate
    elif _DATE.fullmatch(rows[0][columns.time.place]):
        unit_ns *= 10**9
    elif not columns.time.unit:
        times = _unwrapped(times)
        unit_ns *= _unit_ns(times, columns.time, title, fits, remarks)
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

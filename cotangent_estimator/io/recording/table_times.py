"""The stamps of a table's rows: from a column of times or dates, or from a counter and a rate."""

import calendar
import re
import shlex
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...core.errors import UserError
from ..time_column import TIME_COLUMN
from .columns import Column, factor_of, letters_of
from .part import LATEST_NS

Exact = np.longdouble  # a double does not hold a date to the ns
_DATE = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T_](\d\d?)[-:.](\d\d?)[-:.](\d\d?)(?:\.(\d*)|[:_](\d{3}))?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d))?"
)
# Of a date that has its year last, only the time is read, since the day and the month cannot be told apart.
_TIME_OF_DAY = re.compile(
    r"(?:\d\d?[-/.]\w{1,3}[-/.]\d{2,4} +)?(\d\d?):(\d\d?):(\d\d?)(?:\.(\d*)|:(\d{3}))?(?: ?[AP]M)?", re.IGNORECASE
)
_DAY = 86400  # s
_RATE = re.compile(r"([a-z]*)\W*(?:rate|frequency)[^\d\n]*?(\d+(?:[.,]\d+)?)\W*(k?)hz")
_OF_FILTER = re.compile(r"filter|cutoff|off|corner|pass|[lh]pf|notch")  # the word before its frequency
_NAMES = (  # of a time, the likeliest first
    r"stamp$",
    r"^time$",
    r"^epoch?$",
    r"time|^t$|^seconds( elapsed)?$|^mi(lli|cro)s$",
    r"(sensor|device|imu) ts?$",
    r"\bts?$|elapsed|^(milli|micro|nano|[mun])?s(ec(ond)?s?)?$",
)
_UNITS_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_TICK_NS, _TICK_RATES = 10**5, (10, 2000)  # a device's own clock often counts these, at an IMU's rate in Hz
_SHORTEST_PERIOD_NS = 25_000
_POSSIBLE_RATES = 0.009, 1e9 / _SHORTEST_PERIOD_NS  # Hz
_USUAL_RATES = 0.45, 26e3  # Hz: from a satellite's telemetry to an IMU's raw output
_DATES_NS = 10**18, 4 * 10**18  # the years 2001 to 2096
_BURST = 100  # rows that a step is measured over, since rows may come in bursts, and a log may pause
_JUDGED = 10**6  # rows that a unit is judged by
_BACKWARD = 0.03  # of the steps of a clock's text. More go back if its fractions have lost their leading zeros

Fits = Callable[[Array, Sequence[float]], list[bool]]
"""Takes the rows' times and some units in s. Tells for each if the motion shows that the times are in it."""


class Clock(NamedTuple):
    column: Column | None  # none if the rows are counted
    tick_ns: Exact | None  # where that is known before the rows are read
    nanoseconds: Column | None = None  # the second of a ROS stamp's two
    is_counter: bool = False
    is_given: bool = False


def _tick_ns(unit: str) -> Exact | None:
    """Of `ms`, `100us` or `102.4Hz`."""
    found = re.fullmatch(r"(\d+\.?\d*)?\s*(.*)", unit.strip())
    if not found or not (size := Exact(found[1] or 1)):
        return None
    if found[1] and found[2].lower() == "hz":
        return 10**9 / size
    return size * round(1e9 * factor) if (factor := factor_of("time", letters_of(found[2]))) else None


def _given(columns: Sequence[Column]) -> Clock | None:
    """By `--time`, which has a heading, a place or neither, and maybe a unit."""
    name, colon, unit = (given := TIME_COLUMN.get()).rpartition(":")
    if not (tick_ns := _tick_ns(unit) if colon else None):
        name = given
    if not name:
        return Clock(None, tick_ns, is_given=True) if tick_ns else None
    for column in columns:
        if name.strip().lower() in (column.heading.lower(), str(column.place)):
            return Clock(column, tick_ns or _tick_ns(column.unit), is_given=True)
    return None


def clock_of(columns: Sequence[Column], maker: str) -> Clock:
    def first(*patterns: str) -> Column | None:
        named = (column for pattern in patterns for column in columns if re.search(pattern, column.name))
        return next((column for column in named if not column.axis and column.unit != "nounits"), None)

    if given := _given(columns):
        return given
    columns = [column for column in columns if not re.search("^dt$|delta", column.name)]
    seconds = [column for column in columns if re.search(r"\b_?secs?$|_secs?$", column.heading)]
    fraction = [column for column in columns if re.search(r"(\b|_)(nanosec|nsecs?)$", column.heading)]
    if fraction and seconds:
        return Clock(seconds[0], Exact(10**9), fraction[0])
    leading = (own for own in columns[:1] if not own.place and factor_of("time", own.unit) and own.name[:2] != "dt")
    if time := first(*_NAMES) or next(leading, None):
        return Clock(time, _tick_ns(time.unit or "us" * (maker == "PX4")))
    return Clock(first(r"count|sample|index|frame|packet"), None, is_counter=True)


@lru_cache(8)
def _midnight(*date: str) -> int:
    return calendar.timegm((*map(int, date), 0, 0, 0))


def _exact(cell: str) -> Exact:
    """A number, or the seconds of a date or of a time of day. NaN for anything else."""
    cell = cell.strip().replace(",", ".")
    try:
        if date := _DATE.fullmatch(cell):
            zone = int(date[9] + "60") * (60 * int(date[10]) + int(date[11])) if date[9] else 0
            start, clock = _midnight(*date.groups()[:3]) - zone, date.groups()[3:8]
        elif time := _TIME_OF_DAY.fullmatch(cell):
            start, clock = 0, time.groups()
        else:
            return Exact(cell if float(cell) else 0)
    except ValueError:
        return Exact("nan")
    return start + 3600 * int(clock[0]) + 60 * int(clock[1]) + Exact(f"{clock[2]}.{clock[3] or clock[4] or 0}")


def times_of(cells: Array) -> Array:
    """NaN for a cell that holds none."""
    try:
        times = cells.astype(Exact)
    except ValueError:
        times = np.array([_exact(cell) for cell in cells], Exact)
    return np.where(abs(times) < LATEST_NS, times, np.nan)


def _rate(title: str) -> Exact | None:
    """Hz. A title may also name a filter's."""
    found = [(word, text + "e3" * len(kilo)) for word, text, kilo in _RATE.findall(title.lower())]
    rates = {text for word, text in found if re.match("sampl|update|output|data|log", word)}
    rates = rates or {text for word, text in found if not _OF_FILTER.fullmatch(word)}
    if len(rates) > 1 or any(re.fullmatch(r"\d+,\d{3}", text) for text in rates):
        raise UserError(
            f"its rate could be read from {' or '.join(sorted(rates))} Hz; give its rows' rate, as in --time :100Hz"
        )
    return next((rate for text in rates if (rate := Exact(text.replace(",", ".")))), None)


def _unwrapped(counts: Array, size: int = 0, share: float = 0.9) -> Array:
    """A device's counter of n bits starts again at zero, and so does a time of day."""
    size = size or 2 ** int(counts.max()).bit_length()
    back = np.flatnonzero(counts[1:] < counts[:-1])
    starts = 1 + back[(counts[back] - counts[back + 1] > share * size) & (size >= 256)]
    for wraps, lap in enumerate(np.split(counts, starts)):
        lap[:] += wraps * Exact(size)
    return counts


def _past_the_minutes(times: Array) -> Array:
    """For a clock's seconds alone, or its hhmmss. They go from 59 to 0, or to the next hundred."""
    if not 59 < times.max() < 240_000 or (seconds := times % 100).max() >= 60:
        return times
    if not np.any((seconds[:-1] > 59) & (seconds[1:] < 1)):
        return times
    if times.max() < 60:
        return times + 60 * np.r_[0, np.cumsum(np.diff(times) < -58)]
    return _unwrapped(times // 10_000 * 3600 + times // 100 % 100 * 60 + seconds, _DAY)


def _median(values: Array) -> Exact:
    return np.sort(values)[(len(values) - 1) // 2] if len(values) else Exact(0)


def _flag(column: Column | None, unit: str) -> str:
    return f"--time {shlex.quote(f'{column.heading or column.place}:{unit}' if column else f':{unit}')}"


def _found_tick_ns(times: Array, column: Column, title: str, fits: Fits, remarks: list[str]) -> Exact | int:
    """Of a column that names none: by the date, the motion, the title's rate, or as the only one of a usual rate."""
    times, lag = times[:_JUDGED], max(1, min(_BURST, len(times) // 4))
    step = _median(times[lag:] - times[:-lag]) / lag
    units: dict[str, Exact | int] = {**_UNITS_NS} if step > 0 and not (step == 1 and times[0] <= 1000) else {}
    if units and re.search("fine|tick", column.name) and _TICK_RATES[0] <= 1e9 / (step * _TICK_NS) <= _TICK_RATES[1]:
        units["100us"] = _TICK_NS
    titled = []
    if step > 0 and (rate := _rate(title)):
        tick_ns = 10**9 / (rate * (_median(np.diff(times)) or step))
        if usual := [own for own in _UNITS_NS.values() if 0.5 < tick_ns / own < 2]:
            return usual[0]
        if not (times % 1).any():  # they may be ticks, or the title's rate is not the rows'
            units[name := f"ticks of {tick_ns / 1000:.4g} us, by the title"] = tick_ns
            titled.append(name)
    rates = {name: float(10**9 / (step * own)) for name, own in units.items()}
    possible = [name for name, own in rates.items() if _POSSIBLE_RATES[0] <= own <= _POSSIBLE_RATES[1]]
    if dated := [name for name in possible if _DATES_NS[0] < times[0] * units[name] < _DATES_NS[1]]:
        return units[dated[0]]
    shown = fits((times - times[0]).astype(float), [1e-9 * float(units[name]) for name in possible])
    names = [name for name, is_shown in zip(possible, shown, strict=True) if is_shown]
    names = titled if titled and (not names or titled[0] in names) else names
    names = names or [name for name in possible if _USUAL_RATES[0] <= rates[name] <= _USUAL_RATES[1]]
    if len(names) != 1:
        options = " or ".join(f"{rates[name]:.5g} Hz in {name}" for name in possible)
        raise UserError(
            f"{column.heading!r} has no unit, and the data do not show one{f' ({options})' * bool(options)}; "
            f"add {_flag(column, 'UNIT')} with s, ms, us, ns or the rate of its counts, such as 100Hz"
        )
    if names != ["s"]:
        remarks.append(f"gives {column.heading!r} no unit, so it is read in {names[0]}: {rates[names[0]]:.4g} Hz")
    return units[names[0]]


def stamps_of(times: Array, example: str, clock: Clock, title: str, fits: Fits, remarks: list[str]) -> Array:
    """In ns. `times` is used up, to save memory, and `example` is the text of one."""
    column, tick_ns, example = clock.column, clock.tick_ns, example.strip().replace(",", ".")
    if tick_ns in (None, 10**9) and not (clock.is_counter or _TIME_OF_DAY.fullmatch(example)):
        times = _past_the_minutes(times)
    if clock.is_counter:
        if not (rate := _rate(title)):
            column = column if _median(np.diff(times[:_JUDGED])) == 1 else None  # or it also counts other packets
            raise UserError(
                f"it has no column of time, and no rate; add the rate, as in {_flag(column, '100Hz')}, or name a "
                "time with --time COLUMN:UNIT"
            )
        times, tick_ns = np.subtract(_unwrapped(times), times[0], out=times), 10**9 / rate
    elif (is_date := _DATE.fullmatch(example)) or _TIME_OF_DAY.fullmatch(example):
        # A clock of 12 hours goes back by half a day.
        times, tick_ns = times if is_date else _unwrapped(_unwrapped(times, _DAY), _DAY // 2), Exact(10**9)
        if np.sum(times[1:] < times[:-1]) > 1 + _BACKWARD * len(times):
            raise UserError(f"its times, such as {example!r}, often go back; name another with --time COLUMN:UNIT")
    elif column and not column.unit and not clock.nanoseconds and (clock.is_given or not tick_ns):
        times = _unwrapped(times)
        tick_ns = tick_ns or Exact(_found_tick_ns(times, column, title, fits, remarks))
    elif column and not tick_ns:
        raise UserError(
            f"the unit of {column.heading!r} is not known; add {_flag(column, 'UNIT')} with s, ms, us or ns"
        )
    elif column and (size := 2 ** int(times.max()).bit_length()) in (2**16, 2**32):  # as Arduino's `micros()`
        times = _unwrapped(times, size, 0.99)
    stamps_ns = np.rint(np.multiply(times, Exact(tick_ns), out=times), out=times)
    _check(stamps_ns, column)
    return np.maximum(stamps_ns.astype(np.int64), 1)  # a stamp of zero would count as none


def _check(stamps_ns: Array, column: Column | None) -> None:
    cure = f"or add {_flag(column, 'UNIT')}"
    if not 0 <= stamps_ns.min() <= stamps_ns.max() <= LATEST_NS:
        raise UserError(f"its times are negative, or past the year 2262; start them at 0 or later, {cure}")
    if 5 * (1 + np.sum(stamps_ns[1:] != stamps_ns[:-1])) < len(stamps_ns):
        raise UserError(
            "most of its rows share a time, as when a spreadsheet has rounded it; save it with all its digits, name "
            "another with --time COLUMN:UNIT, or give the rows' rate, as in --time :100Hz"
        )
    if np.ptp(stamps_ns) < _SHORTEST_PERIOD_NS * (len(stamps_ns) - 1):
        raise UserError(f"its rows are under 25 µs apart; check that the time has no thousands separator, {cure}")

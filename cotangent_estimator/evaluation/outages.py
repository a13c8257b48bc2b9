"""The attitude's error against the time into an outage of the sensors, in bounded memory.

An outage begins at the last sample of a sensor that falls silent, and lasts until one returns or one more falls silent.
Outages of the same sensors share a table. Angles are in rad, and times without `_ns` in seconds.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from .metrics import attitude_errors, nees, product
from .silences import Edge, Silences

MARKS = tuple(digit * 10**power / 10 for power in range(7) for digit in (1, 2, 5))  # s into an outage
RECOVERY = 0.5  # s after the sensors return
MAX_LISTED = 100  # outages of one table that are also given one by one

_RECOVERY_NS = round(1e9 * RECOVERY)
_MARK_SHARE = 0.05  # of a mark, by which its row may miss it: latencies differ, so 10 s hidden may be 9.98 s of stamps
_LEAST_REACH_NS = 250_000_000
_ROW = np.dtype(
    [
        ("stamp_ns", np.int64),
        ("xyzw", float, 4),
        ("rate", float, 3),
        ("covariance", float, (3, 3)),
        ("true_xyzw", float, 4),
        ("true_variance", float),
    ]
)


class _Point(NamedTuple):
    """One row of one outage. All but `std` are NaN without a truth."""

    error: float
    std: float  # √trace of the covariance, which is the RMS error that it predicts
    nees: float
    held: float  # the error of the attitude at the outage's start
    coasted: float  # and of that attitude, turned on at the rate that it had then


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _plain_errors(first: Array, row: Array) -> list[float]:
    """At `row`: of holding the attitude of `first`, and of coasting at its rate."""
    turn = Rotation.from_rotvec(1e-9 * (row["stamp_ns"] - first["stamp_ns"]) * first["rate"]).as_quat()
    guesses_xyzw = np.vstack([first["xyzw"], product(first["xyzw"], turn)])
    return np.linalg.norm(attitude_errors(guesses_xyzw, row["true_xyzw"]), axis=1).tolist()


class _Moment:
    """The sums over the outages, at one time into them."""

    def __init__(self) -> None:
        self._count, self._worst, self._is_scored = 0, 0.0, False
        self._sums, self._counts = np.zeros(5), np.zeros(5)

    def add(self, point: _Point) -> None:
        """Points without a truth count only while none has one, so that all figures are of the same outages."""
        is_scored = math.isfinite(point.error)
        if is_scored and not self._is_scored:
            self._count, self._is_scored, self._sums[:], self._counts[:] = 0, True, 0.0, 0.0
        if is_scored == self._is_scored:
            terms = np.array([point.error**2, point.std**2, point.nees, point.held**2, point.coasted**2])
            self._sums += np.where(np.isfinite(terms), terms, 0.0)
            self._counts += np.isfinite(terms)
            self._count, self._worst = self._count + 1, max(self._worst, point.error)

    def summary(self) -> dict[str, Any]:
        error, variance, mean_nees, held, coasted = self._sums / np.where(self._counts > 0, self._counts, np.nan)
        return {
            "count": self._count,
            "attitude_rmse": _number(math.sqrt(error)),
            "attitude_worst": self._worst if self._is_scored else None,
            "attitude_std": _number(math.sqrt(variance)),
            "nees": _number(mean_nees),
            "held_rmse": _number(math.sqrt(held)),
            "coasted_rmse": _number(math.sqrt(coasted)),
        }


@dataclass
class _Outage:
    sensors: tuple[str, ...]
    start_ns: int
    patience_ns: float  # of the slowest of them
    first: Array | None  # the row at its start
    marks_done: int = 0
    points: dict[float | str, _Point] = field(default_factory=dict)  # by mark, and "end" and "recovery"


class _Table:
    def __init__(self) -> None:
        self.count, self._shortest, self._longest = 0, math.inf, 0.0
        self._moments: dict[float | str, _Moment] = defaultdict(_Moment)
        self._each: list[dict[str, Any]] = []

    def add(self, outage: _Outage, length: float) -> None:
        self.count, self._shortest, self._longest = (
            self.count + 1,
            min(self._shortest, length),
            max(self._longest, length),
        )
        for key, point in outage.points.items():
            self._moments[key].add(point)
        if len(self._each) < MAX_LISTED:
            errors = {key: _number(point.error) for key, point in outage.points.items()}
            ends = {"end_error": errors.get("end"), "recovery_error": errors.get("recovery")}
            self._each.append({"start_ns": outage.start_ns, "length": length, **ends})

    def summary(self) -> dict[str, Any]:
        moments = {key: moment.summary() for key, moment in self._moments.items()}
        return {
            "count": self.count,
            "shortest": self._shortest,
            "longest": self._longest,
            "after": [{"seconds": mark, **moments[mark]} for mark in MARKS if mark in moments],
            "end": moments.get("end"),
            "recovery": moments.get("recovery"),
            "each": self._each,
        }


class OutageScore:
    """Takes the sensors' stamps through `silences`, and the rows through `add`. No row may come before its samples."""

    def __init__(self, sensors: Sequence[str], row_period_ns: float, lateness_ns: int = 0) -> None:
        """A sample may come `lateness_ns` after the row of its stamp."""
        self._names, self._period_ns, self._lateness_ns = tuple(sensors), row_period_ns, lateness_ns
        self._reach_ns = max(round(row_period_ns), _LEAST_REACH_NS)  # no row stands for a time further from it
        self._tables: dict[tuple[str, ...], _Table] = defaultdict(_Table)
        self.listeners: list[Callable[[int, int], None]] = []  # each gets the stamps at an outage's two ends
        self._begin_run()

    def _begin_run(self) -> None:
        self.silences = Silences(self._names)
        self._rows = np.empty(0, _ROW)
        self._silent: dict[str, float] = {}  # each one's patience
        self._open: _Outage | None = None

    def add(
        self,
        stamps_ns: Array,
        attitude_xyzw: Array,
        rate: Array,
        covariance: Array,
        true_attitude_xyzw: Array,
        true_variance: float = 0.0,
    ) -> None:
        """Consecutive rows, with the attitude's 3×3 covariance. NaN stands where there is no truth.

        The NEES allows for the truth's own `true_variance`, in rad² on each axis.
        """
        rows = np.empty(len(stamps_ns), _ROW)
        columns = stamps_ns, attitude_xyzw, rate, covariance, true_attitude_xyzw, true_variance
        for name, column in zip(_ROW.names or (), columns, strict=True):
            rows[name] = column
        self._rows = np.concatenate([self._rows, rows])
        # An edge is scored by rows and edges that lie a little after it.
        until_ns = self.silences.settle(int(stamps_ns[-1]) - self._lateness_ns) - _RECOVERY_NS - self._reach_ns
        self._pass_edges(until_ns)
        if self._open:
            self._pass_marks(self._open, until_ns - self._reach_ns, until_ns)
        self._rows = self._rows[self._rows["stamp_ns"] >= until_ns - 2 * self._reach_ns]

    def end_run(self) -> None:
        """The clock jumps, or the recording ends."""
        if len(self._rows):
            last_ns = int(self._rows["stamp_ns"][-1])
            self.silences.settle(last_ns)
            self._pass_edges(math.inf)
            if self._open:
                self._close(self._open, last_ns + 1, has_returned=False)
        self._begin_run()

    def summary(self) -> list[dict[str, Any]]:
        """A table for each set of silent sensors: the largest set first, and then the most frequent."""
        order = sorted(self._tables, key=lambda sensors: (-len(sensors), -self._tables[sensors].count, sensors))
        return [
            {"sensors": list(sensors), "all_sensors": sensors == self._names, **self._tables[sensors].summary()}
            for sensors in order
        ]

    def _pass_edges(self, until_ns: float) -> None:
        while edge := self.silences.take(until_ns):
            # Sensors that fail together give their last samples up to a period apart, which is no outage of its own.
            if (outage := self._open) and not (
                edge.falls_silent and edge.stamp_ns - outage.start_ns <= outage.patience_ns
            ):
                self._close(outage, edge.stamp_ns, has_returned=not edge.falls_silent)
            self._open = self._follow(edge)

    def _follow(self, edge: Edge) -> _Outage | None:
        """A return begins no outage of those that stay silent, since its error would be that of the one before."""
        if not edge.falls_silent:
            del self._silent[edge.name]
            return None
        self._silent[edge.name] = edge.patience_ns
        sensors = tuple(name for name in self._names if name in self._silent)
        rows = self._between(edge.stamp_ns - self._reach_ns, edge.stamp_ns + self._reach_ns)
        first = rows[[np.abs(rows["stamp_ns"] - edge.stamp_ns).argmin()]] if len(rows) else None
        return _Outage(sensors, edge.stamp_ns, max(self._silent.values()), first)

    def _pass_marks(self, outage: _Outage, until_ns: int, end_ns: int) -> None:
        """Those up to `until_ns`, by rows before `end_ns`."""
        for mark in MARKS[outage.marks_done :]:
            mark_ns = round(1e9 * mark)
            if (at_ns := outage.start_ns + mark_ns) > until_ns:
                return
            outage.marks_done += 1
            if mark_ns >= round(self._period_ns):
                slack_ns = math.ceil(min(max(0.5 * self._period_ns, _MARK_SHARE * mark_ns), self._reach_ns))
                self._score(outage, mark, at_ns, at_ns - slack_ns, min(at_ns + slack_ns, end_ns - 1))

    def _close(self, outage: _Outage, end_ns: int, has_returned: bool) -> None:
        self._pass_marks(outage, end_ns + self._reach_ns, end_ns)
        if has_returned:
            self._score(outage, "end", end_ns, max(end_ns - self._reach_ns, outage.start_ns), end_ns - 1)
            at_ns = end_ns + _RECOVERY_NS
            last_ns = int(min(self.silences.next_fall_ns(), at_ns + self._reach_ns))
            self._score(outage, "recovery", at_ns, at_ns, last_ns)
        if outage.points:
            self._tables[outage.sensors].add(outage, (end_ns - outage.start_ns) / 1e9)
            for listener in self.listeners:
                listener(outage.start_ns, end_ns)

    def _between(self, first_ns: int, last_ns: int) -> Array:
        stamps_ns = self._rows["stamp_ns"]
        return self._rows[np.searchsorted(stamps_ns, first_ns) : np.searchsorted(stamps_ns, last_ns, "right")]

    def _score(self, outage: _Outage, key: float | str, at_ns: int, first_ns: int, last_ns: int) -> None:
        """By the row in that range that is nearest to `at_ns`, among those with a truth if any has one."""
        rows = self._between(first_ns, last_ns)
        if (known := np.isfinite(rows["true_xyzw"][:, 0])).any():
            rows = rows[known]
        if not len(rows):
            return
        row = rows[[np.abs(rows["stamp_ns"] - at_ns).argmin()]]
        error = mean_nees = held = coasted = math.nan
        if known.any():
            a = attitude_errors(row["xyzw"], row["true_xyzw"])
            spread = row["covariance"] + row["true_variance"] * np.eye(3)
            error, mean_nees = float(np.linalg.norm(a)), float(nees(a, spread)[0])
            if outage.first is not None and key != "recovery":
                held, coasted = _plain_errors(outage.first, row)
        std = math.sqrt(max(np.trace(row["covariance"][0]), 0.0))
        outage.points[key] = _Point(error, std, mean_nees, held, coasted)

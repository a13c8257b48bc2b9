"""Finds when each sensor falls silent and when it returns, from the stamps of its samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

from ..estimation.pace import next_period_ns, patience_ns


class Edge(NamedTuple):
    """A sensor's last sample before a silence, or its first after it. At one stamp, a return sorts first."""

    stamp_ns: int
    falls_silent: bool
    name: str
    patience_ns: float  # the longest gap that was usual for it


@dataclass
class _Sensor:
    last_ns: int | None = None
    period_ns: float = 0.0
    is_withheld: bool = False  # a sample since the last was hidden on purpose
    is_out: bool = False  # the edge at `last_ns` has been given

    def is_silence(self, gap_ns: int) -> bool:
        """By the rule that makes an input stale. A first gap only shows the period."""
        return self.is_withheld or (gap_ns > patience_ns(self.period_ns) and self.period_ns > 0)


class Silences:
    """Of one run of the clock. The sensors' samples may come in any order among each other."""

    def __init__(self, names: Iterable[str]) -> None:
        self._sensors = {name: _Sensor() for name in names}
        self._edges: list[Edge] = []  # a heap

    def hear(self, name: str, stamp_ns: int) -> None:
        """An input that is no sensor is ignored."""
        if (sensor := self._sensors.get(name)) is None:
            return
        if sensor.last_ns is not None:
            if (gap_ns := stamp_ns - sensor.last_ns) <= 0:
                return
            if gap_ns == sensor.period_ns and not (sensor.is_out or sensor.is_withheld):  # which changes nothing else
                sensor.last_ns = stamp_ns
                return
            if sensor.is_out or sensor.is_silence(gap_ns):
                self._fall_silent(name, sensor, sensor.last_ns)
                heappush(self._edges, Edge(stamp_ns, False, name, 0.0))
            if not sensor.is_withheld:
                sensor.period_ns = next_period_ns(sensor.period_ns, gap_ns)
        sensor.last_ns, sensor.is_withheld, sensor.is_out = stamp_ns, False, False

    def withhold(self, name: str) -> None:
        """One of its samples was hidden, so its present gap is a silence however short."""
        if name in self._sensors:
            self._sensors[name].is_withheld = True

    def _fall_silent(self, name: str, sensor: _Sensor, last_ns: int) -> None:
        if not sensor.is_out:
            sensor.is_out = True
            heappush(self._edges, Edge(last_ns, True, name, patience_ns(sensor.period_ns)))

    def settle(self, complete_ns: int) -> int:
        """No sample from before `complete_ns` is still to come. Gives the time up to which every edge is known."""
        known_ns = complete_ns
        for name, sensor in self._sensors.items():
            if sensor.last_ns is not None and sensor.last_ns < complete_ns:
                if sensor.is_silence(complete_ns - sensor.last_ns):
                    self._fall_silent(name, sensor, sensor.last_ns)
                elif sensor.period_ns:  # one that has spoken only once must not keep the rest waiting
                    known_ns = min(known_ns, sensor.last_ns)
        return known_ns

    def take(self, until_ns: float) -> Edge | None:
        """The earliest edge, if it is no later than that."""
        return heappop(self._edges) if self._edges and self._edges[0].stamp_ns <= until_ns else None

    def next_fall_ns(self) -> float:
        """When a sensor next falls silent, as far as is known."""
        return min((edge.stamp_ns for edge in self._edges if edge.falls_silent), default=math.inf)

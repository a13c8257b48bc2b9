"""Joins the commands of actuators that each have a topic into the vectors that one array would have held."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..parameters.config import Config
from .feed import Sink
from .fields import Wire, wires_of

BURST_NS = 2_000_000  # messages so soon after another actuator's are of the same cycle of the controller


class Merger:
    def __init__(self, config: Config, sink: Sink) -> None:
        self.sink, count = sink, len(config.torque.topics())
        self._neutral: list[float] = np.resize(config.torque.neutral, count).tolist()
        self._timeout_ns, self._history_ns = 1e9 * config.torque.timeout, round(1e9 * config.general.history)
        self._times_ns: list[list[int]] = [[] for _ in range(count)]  # of each actuator's recent commands, sorted
        self._commands: list[list[float]] = [[] for _ in range(count)]
        self._burst_ns, self._in_burst = 0, set[int]()

    def take(self, actuator: int, stamp_ns: int, command: float, received_ns: int) -> None:
        """Passes on the vector of that time, and again those of later times that a late command changes."""
        time_ns = self._cycle_ns(actuator, stamp_ns or received_ns)
        self._forget(actuator, time_ns)
        passed = {own_ns: self._at(own_ns) for own_ns in self._times_from(time_ns)}
        place = bisect_right(self._times_ns[actuator], time_ns)
        self._times_ns[actuator].insert(place, time_ns)
        self._commands[actuator].insert(place, command)
        for own_ns in sorted({time_ns, *passed}):
            if (commands := self._at(own_ns)) != passed.get(own_ns):
                self.sink.add("torque", own_ns if stamp_ns else 0, commands, None, received_ns if stamp_ns else own_ns)

    def _cycle_ns(self, actuator: int, time_ns: int) -> int:
        """A burst has the time of its first message, since its halves alone would give a torque that never acted."""
        if actuator in self._in_burst or not 0 <= time_ns - self._burst_ns <= BURST_NS:
            self._burst_ns, self._in_burst = time_ns, set()
        self._in_burst.add(actuator)
        return self._burst_ns

    def _forget(self, actuator: int, time_ns: int) -> None:
        times_ns = self._times_ns[actuator]
        if times_ns and times_ns[-1] - time_ns > self._history_ns:  # the clock went back
            for own in (*self._times_ns, *self._commands):
                own.clear()
        old = max(0, bisect_right(times_ns, time_ns - self._history_ns) - 1)
        del times_ns[:old], self._commands[actuator][:old]

    def _times_from(self, time_ns: int) -> set[int]:
        """Those further ahead than the history are on another clock."""
        later = (own_ns for times_ns in self._times_ns for own_ns in times_ns[bisect_right(times_ns, time_ns - 1) :])
        return {own_ns for own_ns in later if own_ns - time_ns <= self._history_ns}

    def _at(self, time_ns: int) -> list[float]:
        commands = self._neutral.copy()
        for actuator, times_ns in enumerate(self._times_ns):
            last = bisect_right(times_ns, time_ns) - 1
            if last >= 0 and time_ns - times_ns[last] <= self._timeout_ns:
                commands[actuator] = self._commands[actuator][last]
        return commands


@dataclass(frozen=True)
class _Actuator:
    """The sink of one topic. A bad message is dropped here, or it would spoil the other actuators' too."""

    merger: Merger
    index: int

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None:
        if len(values) != 1:
            self.drop(name, "wrong_size")
        elif not math.isfinite(values[0]):
            self.drop(name, "not_finite")
        else:
            self.merger.take(self.index, stamp_ns, values[0], received_ns)

    def drop(self, name: str, reason: str) -> None:
        self.merger.sink.drop(name, reason)


def sinks_of(config: Config, sink: Sink) -> dict[Wire, Sink]:
    """Every wire, with what takes its samples on their way to `sink`."""
    merger = Merger(config, sink)
    return {wire: sink if wire.actuator is None else _Actuator(merger, wire.actuator) for wire in wires_of(config)}

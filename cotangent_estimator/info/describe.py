"""Describes each topic of a recording, in memory that does not grow with its length."""

import math
import statistics
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate
from typing import Any

from ..core.errors import UserError
from ..io.candidates import candidates, commands_in_use
from ..io.fields import Wire, stamp_getter, value_getter
from ..io.recording import Recording

FORMAT = 1
GAP = 3.0  # an interval is a gap if it is this many times the usual one
_USUAL = 0.9  # the quantile that is the usual interval; the median is too short where messages come in bursts
_BINS = 32  # to a doubling of the interval
_MAX_OFFSETS = 1024


class _Intervals:
    """A histogram of the steps from one time to the next."""

    def __init__(self) -> None:
        self.first_ns = self.last_ns = self.times = self.backward = 0
        self._counts: Counter[int] = Counter()
        self._sums: Counter[int] = Counter()
        self._longest = (0, 0)  # its length and its start

    def add(self, time_ns: int) -> None:
        step = time_ns - self.last_ns
        if not self.times:
            self.first_ns = time_ns
        elif step > 0:
            index = int(_BINS * math.log2(step))
            self._counts[index] += 1
            self._sums[index] += step
            if step > self._longest[0]:
                self._longest = step, self.last_ns
        elif step < 0:
            self.backward += 1
        self.times, self.last_ns = self.times + 1, time_ns

    @property
    def forward(self) -> int:
        return self._counts.total()

    def summary(self) -> dict[str, Any]:
        if not self.forward:
            return {"rate": None, "gaps": 0, "longest_gap": None, "longest_gap_at_ns": None}
        bins, rank = sorted(self._counts), int(_USUAL * (self.forward - 1))
        ranks = accumulate(self._counts[index] for index in bins)
        usual = next(index for index, reached in zip(bins, ranks, strict=True) if reached > rank)
        long = [index for index in bins if index > usual + _BINS * math.log2(GAP)]
        gaps, silent_ns = sum(self._counts[index] for index in long), sum(self._sums[index] for index in long)
        steps, span_ns = self.times - 1 - self.backward, self._sums.total()
        # Many gaps, and most of the time in them: that is how this topic comes, and they belong in its rate.
        if not (gaps > 0.01 * steps and gaps > 2 and silent_ns > span_ns / 2):
            steps, span_ns = steps - gaps, span_ns - silent_ns
        return {
            "rate": 1e9 * steps / span_ns,
            "gaps": gaps,
            "longest_gap": self._longest[0] / 1e9 if gaps else None,
            "longest_gap_at_ns": self._longest[1] if gaps else None,
        }


class _Offsets:
    """Keeps evenly spaced ones, for the median."""

    def __init__(self) -> None:
        self._kept: list[int] = []
        self._seen, self._stride = 0, 1

    def add(self, offset_ns: int) -> None:
        if not self._seen % self._stride:
            self._kept.append(offset_ns)
            if len(self._kept) == _MAX_OFFSETS:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._seen += 1

    def median(self) -> float | None:
        return statistics.median(self._kept) / 1e9 if self._kept else None


def _inputs_of(type_name: str, message: Any, has_commands: bool) -> dict[str, str]:
    """A message whose commands are all NaN, as while disarmed, does not tell which are in use."""
    inputs = candidates(type_name, message)
    with suppress(UserError, LookupError, TypeError, ValueError):
        wire = Wire("torque", "torque", "", type_name, inputs["torque"])
        is_used = [not math.isnan(value) for value in value_getter(wire, message)(message)]
        inputs["torque"] = commands_in_use(wire.field, is_used)
        if has_commands and not any(is_used):
            del inputs["torque"]
    return inputs


class _Tally:
    def __init__(self, type_name: str) -> None:
        self._type = type_name
        self._receipts, self._stamps, self._offsets = _Intervals(), _Intervals(), _Offsets()
        self._undecodable = 0
        self._inputs: dict[str, str] = {}
        self._class: type | None = None
        self._get_stamp: Callable[[Any], tuple[int, int]] | None = None

    def add(self, received_ns: int, message: Any) -> None:
        self._receipts.add(received_ns)
        if message is None:
            self._undecodable += 1
            return
        is_new = type(message) is not self._class
        if is_new:
            self._class, self._get_stamp = type(message), stamp_getter(message)
        if is_new or self._receipts.times.bit_count() == 1:  # the first messages may lack what later ones have
            self._inputs.update(_inputs_of(self._type, message, "torque" in self._inputs))
        try:
            sec, nanosec = self._get_stamp(message) if self._get_stamp else (0, 0)
        except AttributeError:  # a custom header, whose stamp is not a time
            sec, nanosec, self._get_stamp = 0, 0, None
        if stamp_ns := sec * 1_000_000_000 + nanosec:
            self._stamps.add(stamp_ns)
            self._offsets.add(received_ns - stamp_ns)

    def summary(self) -> dict[str, Any]:
        receipts = self._receipts
        by_stamps = self._stamps.forward > receipts.times / 2
        clock = self._stamps if by_stamps else receipts
        return {
            "type": self._type,
            "count": receipts.times,
            "undecodable": self._undecodable,
            "first_ns": receipts.first_ns if receipts.times else None,
            "last_ns": receipts.last_ns if receipts.times else None,
            "clock": "stamps" if by_stamps else "bag",
            **clock.summary(),
            "backward": clock.backward,
            "offset": self._offsets.median(),
            "inputs": self._inputs,
        }


def _duration(topics: list[dict[str, Any]]) -> float:
    """A ULog starts with the last message of each topic, however old. There the busiest topic with a clock gives it."""
    if topics and all(topic["type"] and "/" not in topic["type"] for topic in topics):
        topics = [max(topics, key=lambda topic: (0 < topic["first_ns"] < topic["last_ns"], topic["count"]))]
    return (max(t["last_ns"] for t in topics) - min(t["first_ns"] for t in topics)) / 1e9 if topics else 0.0


def describe(recording: Recording, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """What `cotangent info --json` prints."""
    tallies = {name: _Tally(topic.type) for name, topic in recording.topics.items()}
    total = max(1, sum(topic.count for topic in recording.topics.values()))
    for count, (name, received_ns, message) in enumerate(recording.messages(tallies)):
        tallies[name].add(received_ns, message)
        if progress and not count % 2048:
            progress(count / total)
    topics = {name: {**tally.summary(), "problem": recording.undecodable.get(name)} for name, tally in tallies.items()}
    return {
        "format": FORMAT,
        "count": sum(topic["count"] for topic in topics.values()),
        "duration": _duration([topic for topic in topics.values() if topic["count"]]),
        "topics": topics,
        "warnings": list(recording.warnings),
        "unread": recording.unread,
    }

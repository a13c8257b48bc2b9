"""Decides which stamps belong to the running clock, and when that clock has jumped.

A stamp that does not fit is held until later inputs bear it out or refute it. Held samples are then
offered again in their order of arrival, so a jump loses none of them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.small import Array
from .inputs import Input, Value

WITNESSES = 3  # messages that bear a jump out
MOST_HELD = 20_000
_SHORTEST_LEAP_NS = 100_000_000
_LONGEST_WAIT_NS = 10e9  # for an input that has not followed a jump


class Sample(NamedTuple):
    source: Input
    stamp_ns: int  # 0: none
    received_ns: int
    value: Value
    noise: Array


@dataclass
class _Doubt:
    """Samples held since a stamp did not fit."""

    front_ns: int  # the newest stamp of the other clock
    lowest_ns: int
    began_ns: int  # times of receipt
    latest_ns: int
    witnesses: int = 0
    dissent: int = 0  # stamps on the running clock since
    followers: set[Input] = field(default_factory=set)
    held: list[tuple[Sample, bool]] = field(default_factory=list)  # True: stamped on the running clock


class Sequencer:
    def __init__(
        self,
        inputs: Iterable[Input],
        history_ns: int,
        max_gap_ns: int,
        accept: Callable[[Sample, int], None],
        restart: Callable[[bool], None],
    ) -> None:
        """`accept` gets a sample and its stamp. `restart` gets whether the run so far was one lone stamp."""
        self._inputs = list(inputs)
        self._history_ns, self._max_gap_ns = history_ns, max_gap_ns
        self._leap_ns = max(history_ns, _SHORTEST_LEAP_NS)
        self._accept, self._restart = accept, restart
        self._doubt: _Doubt | None = None
        self._unplaced: list[Sample] = []  # unstamped, waiting for a stamped input to show the headers' clock
        self._offset_ns = 0
        self._forget()

    def _forget(self) -> None:
        self.head_ns: int | None = None  # the newest accepted stamp
        self._head_received_ns = 0
        self._taken = 0
        for source in self._inputs:
            source.forget_time()

    def held(self, source: Input) -> int:
        waiting = [sample for sample, _ in self._doubt.held] if self._doubt else []
        return sum(sample.source is source for sample in waiting + self._unplaced)

    def offset_ns(self) -> int:
        """The headers' clock minus the clock of receipt, by the live input with the least latency."""
        best = None
        for source in self._inputs:
            if source.offsets and self._is_live(source):
                offset = sorted(source.offsets)[(len(source.offsets) - 1) // 2]
                if best is None or offset > best:
                    best = offset
        if best is not None:
            self._offset_ns = best
        return self._offset_ns

    def _is_live(self, source: Input) -> bool:
        if self.head_ns is None or source.heard_ns is None:
            return False
        return self.head_ns - source.heard_ns <= min(source.patience_ns(), _LONGEST_WAIT_NS)

    def offer(self, sample: Sample) -> None:
        if self.head_ns is None:
            self._begin(sample)
            return
        stamp_ns = sample.stamp_ns or sample.received_ns + self.offset_ns()
        if self._doubt:
            self._weigh(self._doubt, sample, stamp_ns)
        elif -self._history_ns <= stamp_ns - self.head_ns <= self._leap_ns or self._fits(sample, stamp_ns):
            self._take(sample, stamp_ns)
        else:
            self._doubt = _Doubt(stamp_ns, stamp_ns, sample.received_ns, sample.received_ns)
            self._weigh(self._doubt, sample, stamp_ns)

    def settle(self, received_ns: int | None = None) -> None:
        """Decide on what has been held too long by this time of receipt; with None, on all of it."""
        if self._unplaced and (received_ns is None or received_ns - self._unplaced[0].received_ns > self._leap_ns):
            self._place_unstamped()
        for _ in range(MOST_HELD if received_ns is None else 1):
            doubt = self._doubt
            if doubt is None:
                return
            if self._is_borne_out(doubt, received_ns):
                self._confirm(doubt)
            elif received_ns is None:
                self._refute(doubt)

    def _begin(self, sample: Sample) -> None:
        if sample.stamp_ns:
            self._offset_ns = sample.stamp_ns - sample.received_ns
            self._place_unstamped()
            if self.head_ns is None:
                self._take(sample, sample.stamp_ns)
            else:
                self.offer(sample)
            return
        self._unplaced.append(sample)
        heard = {held.source for held in self._unplaced[-100:]}
        waited = abs(sample.received_ns - self._unplaced[0].received_ns) > self._leap_ns
        if waited or len(heard) == len(self._inputs) or len(self._unplaced) >= MOST_HELD:
            self._place_unstamped()

    def _place_unstamped(self) -> None:
        samples, self._unplaced = self._unplaced, []
        if samples:
            self._take(samples[0], samples[0].received_ns + self._offset_ns)
        for sample in samples[1:]:
            self.offer(sample)

    def _fits(self, sample: Sample, stamp_ns: int) -> bool:
        """Within the history, or ahead by no more than the time that has passed: silence is no jump."""
        assert self.head_ns is not None
        passed_ns = max(0, sample.received_ns - self._head_received_ns)
        return -self._history_ns <= stamp_ns - self.head_ns <= min(passed_ns + self._leap_ns, self._max_gap_ns)

    def _take(self, sample: Sample, stamp_ns: int) -> None:
        self._accept(sample, stamp_ns)
        source = sample.source
        if self.head_ns is None or stamp_ns > self.head_ns:
            self.head_ns, self._head_received_ns = stamp_ns, sample.received_ns
        self._taken += 1
        if sample.stamp_ns:
            source.offsets.append(stamp_ns - sample.received_ns)
        source.heard_ns = self.head_ns
        if source.last_stamp_ns is None:
            source.last_stamp_ns = stamp_ns
        elif stamp_ns > source.last_stamp_ns:
            gap, period = stamp_ns - source.last_stamp_ns, source.period_ns
            # An outage must not pass for a slower rate, so one gap moves the period only so far.
            source.period_ns = period + 0.1 * (min(gap, 10.0 * period) - period) if period else gap
            source.last_stamp_ns = stamp_ns

    def _weigh(self, doubt: _Doubt, sample: Sample, stamp_ns: int) -> None:
        assert self.head_ns is not None
        nearer_the_other = abs(stamp_ns - doubt.front_ns) < abs(stamp_ns - self.head_ns)
        if not nearer_the_other and self._fits(sample, stamp_ns):
            # One such stamp may be a straggler from before a jump. An unstamped input tells nothing.
            doubt.held.append((sample, bool(sample.stamp_ns)))
            doubt.dissent += bool(sample.stamp_ns)
            if doubt.dissent > len(self._inputs) or sample.received_ns - doubt.latest_ns > self._wait_ns(doubt):
                self._refute(doubt)
        elif -self._leap_ns <= stamp_ns - doubt.front_ns <= self._max_gap_ns:
            doubt.held.append((sample, False))
            doubt.witnesses += 1
            doubt.followers.add(sample.source)
            doubt.front_ns, doubt.lowest_ns = max(doubt.front_ns, stamp_ns), min(doubt.lowest_ns, stamp_ns)
            doubt.latest_ns = sample.received_ns
            if self._is_borne_out(doubt, sample.received_ns):
                self._confirm(doubt)
        else:
            self._refute(doubt)
            self.offer(sample)
        if self._doubt is doubt and len(doubt.held) >= MOST_HELD:
            self._refute(doubt)

    def _wait_ns(self, doubt: _Doubt) -> float:
        return min(max(source.patience_ns() for source in doubt.followers), _LONGEST_WAIT_NS)

    def _is_borne_out(self, doubt: _Doubt, received_ns: int | None) -> bool:
        assert self.head_ns is not None
        missing = [s for s in self._inputs if s not in doubt.followers and s.offsets and self._is_live(s)]
        if received_ns is None:  # the end of a recording: a mere hole needs only one more stamp
            hole = 0 < doubt.lowest_ns - self.head_ns <= self._max_gap_ns
            return doubt.witnesses >= (2 if hole else WITNESSES) and (hole or not missing or self._taken == 1)
        if doubt.witnesses < WITNESSES:
            return False
        if self._taken == 1 or not missing:
            return True
        # An input that has said nothing all the while that the others ran on the new clock is not live.
        spoke = {sample.source for sample, on_running_clock in doubt.held if on_running_clock}
        waited_ns = doubt.latest_ns - doubt.began_ns
        return all(waited_ns > min(s.patience_ns(), _LONGEST_WAIT_NS) * (1 + (s in spoke)) for s in missing)

    def _confirm(self, doubt: _Doubt) -> None:
        assert self.head_ns is not None
        self._doubt = None
        first = doubt.held[0][0]
        first_ns = first.stamp_ns or first.received_ns + self._offset_ns
        if self._taken == 1 or not 0 < first_ns - self.head_ns <= self._max_gap_ns:
            self._restart(self._taken == 1)
            self._forget()
        for source in self._inputs:
            source.offsets.clear()
        self._offset_ns = first_ns - first.received_ns
        self._take(first, first_ns)
        for sample, on_old_clock in doubt.held[1:]:
            if on_old_clock:
                sample.source.dropped["before_jump"] += 1
            else:
                self.offer(sample)

    def _refute(self, doubt: _Doubt) -> None:
        assert self.head_ns is not None
        self._doubt = None
        for sample, _ in doubt.held:
            stamp_ns = sample.stamp_ns or sample.received_ns + self.offset_ns()
            if self._fits(sample, stamp_ns):
                self._take(sample, stamp_ns)
            else:
                sample.source.dropped["late" if stamp_ns < self.head_ns else "lone_stamp"] += 1

"""Decides which stamps belong to the running clock, and when that clock has jumped.

A stamp that does not fit is held until later inputs bear it out or refute it. Held samples are then
offered again in their order of arrival, so a jump loses none of them.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import median_low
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


class _Clock(Enum):
    """The clock that a held sample is on."""

    RUNNING = auto()
    OTHER = auto()
    EITHER = auto()  # it has no stamp


@dataclass
class _Doubt:
    """Samples held since a stamp did not fit."""

    forward: bool
    front_ns: int  # the newest stamp of the other clock
    latest_ns: int  # when it came
    quiet_since: tuple[int, int]  # the time of receipt, and `front_ns`, when the running clock was last heard
    witnesses: set[tuple[str, int]] = field(default_factory=set)  # topic and stamp: inputs may share a message
    followers: set[Input] = field(default_factory=set)
    dissent: int = 0  # stamps on the running clock since
    recanted: bool = False  # one of them was a follower's
    contested: bool = False  # the other inputs carry on, and are held no longer
    held: deque[tuple[Sample, int, _Clock]] = field(default_factory=deque)


def _patience_ns(source: Input) -> float:
    """After a longer silence an input is not live."""
    return min(max(source.patience_ns(), 4.0 * source.period_ns), _LONGEST_WAIT_NS)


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
        self.offline = False  # nobody waits for the estimate, so its start can wait for a stamped input
        self._inputs = list(inputs)
        self._history_ns, self._max_gap_ns = history_ns, max_gap_ns
        self._leap_ns = min(max(history_ns, _SHORTEST_LEAP_NS), max_gap_ns)
        self._accept, self._restart = accept, restart
        self._doubt: _Doubt | None = None
        # From an unstamped sample on, all wait here until stamped ones show where the headers' clock stands.
        self._unplaced: list[Sample] = []
        self._shown_offsets: dict[int, int] = {}  # by stamp
        self._offset_ns = 0
        self._forget()

    def _forget(self) -> None:
        self.head_ns: int | None = None  # the newest accepted stamp
        self.head_received_ns = 0
        self.runner_up_ns = 0  # the newest accepted stamp before that one
        self.lone = False  # no later stamp has borne the first one out
        for source in self._inputs:
            source.forget_time()

    def held(self, source: Input) -> int:
        waiting = [sample for sample, _, _ in self._doubt.held] if self._doubt else []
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

    def offer(self, sample: Sample) -> None:
        if self.head_ns is None or self._unplaced:
            self._await_offset(sample)
            return
        stamp_ns = sample.stamp_ns
        if not stamp_ns:
            stamp_ns = self._moved_receipt_ns(sample)
            # The offset may rest on a wrong first stamp, or the headers' clock may have paused in a silence.
            unsure = self.lone or abs(stamp_ns - self.head_ns) > self._leap_ns
            if unsure and not self._doubt and any(source.offsets for source in self._inputs):
                self._unplaced.append(sample)
                return
        if self._doubt:
            self._weigh(self._doubt, sample, stamp_ns)
        elif -self._history_ns <= stamp_ns - self.head_ns <= self._leap_ns or self._fits(sample, stamp_ns):
            self._take(sample, stamp_ns)
        else:
            self._doubt = _Doubt(stamp_ns > self.head_ns, stamp_ns, sample.received_ns, (sample.received_ns, stamp_ns))
            self._note_witness(self._doubt, sample, stamp_ns)

    def settle(self, received_ns: int) -> None:
        """Decide on what has been held too long by this time of receipt."""
        if self._unplaced and abs(received_ns - self._unplaced[0].received_ns) > self._leap_ns:
            self._place()
        if self._doubt and self._doubt.dissent and self._has_lapsed(self._doubt, received_ns):
            self._refute(self._doubt)

    def finish(self) -> None:
        """No more will come: decide on all that is held."""
        while self._unplaced or self._doubt:
            if self._doubt is None:
                self._place()
            elif self._is_borne_out_at_the_end(self._doubt):
                self._confirm(self._doubt)
            else:
                self._refute(self._doubt)

    def _is_live(self, source: Input) -> bool:
        if self.head_ns is None or source.heard_ns is None:
            return False
        return self.head_ns - source.heard_ns <= _patience_ns(source)

    def _fits(self, sample: Sample, stamp_ns: int) -> bool:
        """Within the history, or ahead by the time that has passed or by the input's own pace: silence is no jump."""
        assert self.head_ns is not None
        source = sample.source
        ahead_ns: float = max(0, sample.received_ns - self.head_received_ns) + self._leap_ns
        if source.last_stamp_ns is not None:
            ahead_ns = max(ahead_ns, source.last_stamp_ns - self.head_ns + 2.0 * source.period_ns)
        return -self._history_ns <= stamp_ns - self.head_ns <= min(ahead_ns, self._max_gap_ns)

    def _take(self, sample: Sample, stamp_ns: int) -> None:
        self._accept(sample, stamp_ns)
        source = sample.source
        if self.head_ns is None or stamp_ns > self.head_ns:
            self.lone, self.runner_up_ns = self.head_ns is None, self.head_ns or 0
            self.head_ns, self.head_received_ns = stamp_ns, sample.received_ns
        elif self.runner_up_ns < stamp_ns < self.head_ns:
            self.runner_up_ns = stamp_ns
        source.heard_ns = self.head_ns
        if source.last_stamp_ns is not None:
            gap, period = stamp_ns - source.last_stamp_ns, source.period_ns
            if gap <= 0:  # out of order, so it shows neither the rate nor the clock
                return
            # An outage must not pass for a slower rate, so one gap moves the period only so far.
            longest = 10.0 * period
            source.period_ns = period + 0.1 * ((gap if gap < longest else longest) - period) if period else gap
        source.last_stamp_ns = stamp_ns
        if sample.stamp_ns:
            source.offsets.append(stamp_ns - sample.received_ns)

    # Samples without a stamp.

    def _moved_receipt_ns(self, sample: Sample) -> int:
        """The time of receipt on the headers' clock. Jitter of the offset does not reorder an input's samples."""
        stamp_ns, last_ns = sample.received_ns + self.offset_ns(), sample.source.last_stamp_ns
        return last_ns if last_ns is not None and 0 < last_ns - stamp_ns <= self._leap_ns else stamp_ns

    def _await_offset(self, sample: Sample) -> None:
        self._unplaced.append(sample)
        starting = self.head_ns is None
        if sample.stamp_ns:
            trusted = len(self._unplaced) == 1 if starting else self._fits(sample, sample.stamp_ns)
            if trusted:
                self._shown_offsets.clear()
            self._shown_offsets.setdefault(sample.stamp_ns, sample.stamp_ns - sample.received_ns)
            ready = trusted or len(self._shown_offsets) >= WITNESSES
        else:  # if every input has come without a stamp, there is no other clock to wait for
            ready = starting and not self.offline and not self._shown_offsets
            ready = ready and len({held.source for held in self._unplaced[-100:]}) == len(self._inputs)
        waited = abs(sample.received_ns - self._unplaced[0].received_ns) > self._leap_ns
        if ready or (waited and not (starting and self.offline)) or len(self._unplaced) >= MOST_HELD:
            self._place()

    def _place(self) -> None:
        samples, self._unplaced = self._unplaced, []
        if self._shown_offsets:
            self._offset_ns = median_low(self._shown_offsets.values())
            self._shown_offsets.clear()
        for source in self._inputs:
            source.offsets.clear()
        for sample in samples:
            if self.head_ns is None:
                self._take(sample, sample.stamp_ns or sample.received_ns + self._offset_ns)
            else:
                self.offer(sample)

    # Stamps that do not fit.

    def _weigh(self, doubt: _Doubt, sample: Sample, stamp_ns: int) -> None:
        assert self.head_ns is not None
        if self._is_on_running_clock(doubt, sample, stamp_ns):
            self._note_dissent(doubt, sample, stamp_ns)
        elif -self._leap_ns <= stamp_ns - doubt.front_ns <= self._max_gap_ns and (
            doubt.forward or stamp_ns <= self.head_ns
        ):
            self._note_witness(doubt, sample, stamp_ns)
        else:
            self._refute(doubt)
            self.offer(sample)
        if self._doubt is doubt and len(doubt.held) >= MOST_HELD:
            self._refute(doubt)

    def _is_on_running_clock(self, doubt: _Doubt, sample: Sample, stamp_ns: int) -> bool:
        assert self.head_ns is not None
        if not self._fits(sample, stamp_ns):
            return False
        # A burst of late messages catches up with the running clock; a second lap repeats what was heard.
        last_ns = sample.source.last_stamp_ns
        if not doubt.forward and last_ns is not None and stamp_ns > last_ns:
            return True
        return doubt.contested or abs(stamp_ns - self.head_ns) <= abs(stamp_ns - doubt.front_ns)

    def _note_witness(self, doubt: _Doubt, sample: Sample, stamp_ns: int) -> None:
        doubt.held.append((sample, stamp_ns, _Clock.OTHER))
        doubt.followers.add(sample.source)
        if len(doubt.witnesses) < WITNESSES:
            doubt.witnesses.add((sample.source.topic, stamp_ns))
        doubt.front_ns, doubt.latest_ns = max(doubt.front_ns, stamp_ns), sample.received_ns
        # Only stamps that advance show whether the times of receipt can tell a wrong first stamp from a silence.
        undecidable = self.lone and self._is_hole(doubt) and doubt.front_ns == doubt.held[0][1]
        if len(doubt.witnesses) >= WITNESSES and not undecidable and (self.lone or not self._awaited(doubt)):
            self._confirm(doubt)

    def _note_dissent(self, doubt: _Doubt, sample: Sample, stamp_ns: int) -> None:
        """One such stamp may be a straggler from before a jump. An unstamped input tells nothing."""
        doubt.held.append((sample, stamp_ns, _Clock.RUNNING if sample.stamp_ns else _Clock.EITHER))
        if sample.stamp_ns:
            doubt.dissent += 1
            doubt.recanted |= sample.source in doubt.followers or not doubt.held[0][0].stamp_ns
            doubt.quiet_since = sample.received_ns, doubt.front_ns
        outvoted = doubt.dissent > len(self._inputs)
        if (outvoted and doubt.recanted) or self._has_lapsed(doubt, sample.received_ns):
            self._refute(doubt)
        elif outvoted:
            self._carry_on(doubt)

    def _carry_on(self, doubt: _Doubt) -> None:
        """Let the other inputs run. They may only have more latency, so keep the followers' recent samples."""
        if doubt.contested:
            self._take(*doubt.held.pop()[:2])
        else:
            entries, doubt.held, doubt.contested = doubt.held, deque(), True
            for entry in entries:
                if entry[2] is _Clock.OTHER:
                    doubt.held.append(entry)
                else:
                    self._take(*entry[:2])
        assert self.head_ns is not None
        overtaken = doubt.forward and doubt.front_ns - self.head_ns <= self._leap_ns
        while doubt.held and (overtaken or doubt.held[0][1] < doubt.front_ns - self._leap_ns):
            doubt.held.popleft()[0].source.dropped["lone_stamp" if doubt.forward else "late"] += 1
        if not doubt.held:
            self._doubt = None

    def _has_lapsed(self, doubt: _Doubt, received_ns: int) -> bool:
        return received_ns - doubt.latest_ns > max(map(_patience_ns, doubt.followers))

    def _awaited(self, doubt: _Doubt, at_the_end: bool = False) -> bool:
        """True while a live input has not followed. One that stays silent as the followers run on is not live."""
        passed_ns, advanced_ns = doubt.latest_ns - doubt.quiet_since[0], doubt.front_ns - doubt.quiet_since[1]
        if doubt.forward or advanced_ns > _LONGEST_WAIT_NS:  # going back, the stamps of a burst advance too
            passed_ns = max(passed_ns, advanced_ns)
        for source in self._inputs:
            if source in doubt.followers or not self._is_live(source):
                continue
            may_be_a_burst = not (doubt.forward or at_the_end)
            if source.offsets:
                wait_ns = max(_patience_ns(source), may_be_a_burst * self._leap_ns)
            else:  # without stamps it cannot follow, so only time tells a burst from a jump
                wait_ns = min(_patience_ns(source), self._leap_ns) if may_be_a_burst else -1
            if max(passed_ns, 0) <= wait_ns:
                return True
        return False

    def _is_hole(self, doubt: _Doubt) -> bool:
        """A step forward that is no jump."""
        assert self.head_ns is not None
        return doubt.forward and doubt.held[0][1] - self.head_ns <= self._max_gap_ns

    def _is_borne_out_at_the_end(self, doubt: _Doubt) -> bool:
        if self._is_hole(doubt):
            return not doubt.recanted and not doubt.contested and len(doubt.witnesses) >= (1 if self.lone else 2)
        if self.lone:
            return len(doubt.witnesses) > 1 + doubt.dissent
        return len(doubt.witnesses) >= WITNESSES and not self._awaited(doubt, at_the_end=True)

    def _confirm(self, doubt: _Doubt) -> None:
        assert self.head_ns is not None
        self._doubt, goes_on = None, self._is_hole(doubt)
        first, first_ns, _ = doubt.held.popleft()
        if goes_on and self.lone:
            # The first stamp was wrong, not followed by a silence, if the times of receipt are fit to say so.
            advanced_ns, passed_ns = doubt.front_ns - first_ns, doubt.latest_ns - first.received_ns
            goes_on = abs(passed_ns - advanced_ns) >= 0.5 * advanced_ns
        for sample, stamp_ns, clock in doubt.held:
            if clock is _Clock.RUNNING:
                if goes_on:
                    self._take(sample, stamp_ns)
                else:
                    sample.source.dropped["before_jump"] += 1
        if not goes_on:
            self._restart(self.lone)
            self._forget()
        for source in self._inputs:
            source.offsets.clear()
        self._offset_ns = first_ns - first.received_ns
        self._take(first, first_ns)
        self.lone = False
        for sample, _, clock in doubt.held:
            if clock is not _Clock.RUNNING:
                self.offer(sample)

    def _refute(self, doubt: _Doubt) -> None:
        assert self.head_ns is not None
        self._doubt = None
        for sample, _, clock in doubt.held:
            stamp_ns = sample.stamp_ns or self._moved_receipt_ns(sample)
            outlived = doubt.contested and clock is _Clock.OTHER  # the running clock may have reached it since
            if not outlived and self._fits(sample, stamp_ns):
                self._take(sample, stamp_ns)
            else:
                sample.source.dropped["late" if stamp_ns < self.head_ns else "lone_stamp"] += 1

"""The second stage: decides which stamps belong to the running clock, and when that clock has jumped.

A stamp that does not fit is held until later inputs bear it out or refute it. Held samples are then
offered again in their order of arrival, so a jump loses none of them.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import median_low
from typing import NamedTuple

from ..parameters.schema import General
from .clock_steps import ClockSteps
from .inputs import Input, Sample
from .other_clocks import OtherClocks
from .pace import next_period_ns

WITNESSES = 3  # messages that bear a jump out
MAX_HELD = 20_000
_SHORTEST_LEAP_NS = 100_000_000
_MAX_WAIT_NS = 10e9  # for an input that has not followed a jump


class Jump(NamedTuple):
    """The clock has jumped, so the estimate starts anew."""

    from_ns: int
    from_lone_stamp: bool  # the run so far was one stamp, which was wrong


Passed = Iterator[Sample | Jump]
"""Samples with their stamps on the running clock. The watch takes note of each once the next is asked for."""


class _Clock(Enum):
    """The clock that a held sample is on."""

    RUNNING = auto()
    OTHER = auto()
    EITHER = auto()  # it has no stamp


@dataclass
class _Candidate:
    """A possible jump: the samples held since a stamp did not fit."""

    forward: bool
    front_ns: int  # the newest stamp of the other clock
    latest_ns: int  # when it came
    quiet_since: tuple[int, int]  # the time of receipt, and `front_ns`, when the running clock was last heard
    witnesses: set[tuple[str, int]] = field(default_factory=set)  # topic and stamp: inputs may share a message
    followers: set[Input] = field(default_factory=set)
    left_ns: int = 0  # where the running clock stood at the last witness
    running: int = 0  # stamps on the running clock since
    returned: bool = False  # one of them was a follower's
    contested: bool = False  # the other inputs carry on, and are held no longer
    held: deque[tuple[Sample, int, _Clock]] = field(default_factory=deque)


def _patience_ns(source: Input) -> float:
    """After a longer silence an input is not live."""
    return min(max(source.patience_ns(), 4.0 * source.period_ns), _MAX_WAIT_NS)


class ClockWatch:
    def __init__(self, inputs: Iterable[Input], general: General, offline: bool) -> None:
        """Nobody waits for an estimate that is `offline`, so its start can wait for a stamped input."""
        self._offline, history_ns, max_gap_ns = offline, round(1e9 * general.history), round(1e9 * general.max_gap)
        self._inputs = list(inputs)
        self._history_ns, self._max_gap_ns = history_ns, max_gap_ns
        self._leap_ns = min(max(history_ns, _SHORTEST_LEAP_NS), max_gap_ns)
        self._candidate: _Candidate | None = None
        # From an unstamped sample on, all wait here until stamped ones show where the headers' clock stands.
        self._unplaced: list[Sample] = []
        self._shown_offsets: dict[int, int] = {}  # by stamp
        self._offset_ns = 0
        self.steps = ClockSteps(history_ns)
        self.others = OtherClocks(self._inputs, history_ns)
        self._left_ns = 0  # the newest stamp of the run before the last jump
        self._forget()

    def _forget(self) -> None:
        self.head_ns: int | None = None  # the newest accepted stamp
        self.head_received_ns = 0
        self.runner_up_ns = 0  # the newest accepted stamp before that one
        self.lone = False  # no later stamp has borne the first one out
        for source in self._inputs:
            source.forget_time()

    def held(self, source: Input) -> int:
        waiting = [sample for sample, _, _ in self._candidate.held] if self._candidate else []
        return sum(sample.source is source for sample in waiting + self._unplaced) + self.steps.held(source)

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

    def offer(self, sample: Sample, take: Callable[[Sample | Jump], None]) -> None:
        """`take` gets what may pass now."""
        source, stamp_ns, received_ns, _, _ = sample
        head_ns = self.head_ns
        if (  # the usual case, without the cost of a generator
            head_ns
            and stamp_ns
            and -self._history_ns <= stamp_ns - head_ns <= self._leap_ns
            and not (self._candidate or self._unplaced)
            and self.steps.takes_as_it_is(source, stamp_ns, received_ns)
        ):
            take(sample)
            self._note(sample, stamp_ns)
        else:
            for item in self._offer_all(self.steps.mend(sample)):
                take(item)

    def _offer_all(self, samples: Iterable[Sample]) -> Passed:
        for sample in samples:
            yield from self._offer(sample)

    def _offer(self, sample: Sample) -> Passed:
        if self.head_ns is None or self._unplaced:
            yield from self._await_offset(sample)
            return
        stamp_ns = sample.stamp_ns
        if not stamp_ns:
            stamp_ns = self._moved_receipt_ns(sample)
            # The offset may rest on a wrong first stamp, or the headers' clock may have paused in a silence.
            unsure = self.lone or abs(stamp_ns - self.head_ns) > self._leap_ns
            if unsure and not self._candidate and any(source.offsets for source in self._inputs):
                self._unplaced.append(sample)
                return
        if self._candidate:
            yield from self._weigh(self._candidate, sample, stamp_ns)
        elif self._fits(sample, stamp_ns):
            yield from self._take(sample, stamp_ns)
        else:
            self._candidate = _Candidate(
                stamp_ns > self.head_ns, stamp_ns, sample.received_ns, (sample.received_ns, stamp_ns)
            )
            yield from self._note_witness(self._candidate, sample, stamp_ns)

    def settle(self, received_ns: int) -> Passed:
        """Decide on what has been held too long by this time of receipt."""
        if overdue := self.steps.release(received_ns):
            yield from self._offer_all(overdue)
        if self._unplaced and abs(received_ns - self._unplaced[0].received_ns) > self._leap_ns:
            yield from self._place()
        if self._candidate and self._candidate.running and self._has_lapsed(self._candidate, received_ns):
            yield from self._refute(self._candidate)

    def finish(self) -> Passed:
        """No more will come: decide on all that is held."""
        yield from self._offer_all(self.steps.release())
        while self._unplaced or self._candidate:
            if self._candidate is None:
                yield from self._place()
            elif self._is_borne_out_at_the_end(self._candidate):
                yield from self._confirm(self._candidate)
            else:
                yield from self._refute(self._candidate)

    def _is_live(self, source: Input) -> bool:
        if self.head_ns is None or source.heard_ns is None:
            return False
        return self.head_ns - source.heard_ns <= _patience_ns(source)

    def _fits(self, sample: Sample, stamp_ns: int) -> bool:
        """Within the history, or ahead by the time that has passed or by the input's own pace: silence is no jump."""
        assert self.head_ns is not None
        source = sample.source
        ahead_ns: float = self._leap_ns
        # A stamp that stands in for its own time of receipt cannot show that it is no straggler of the last lap.
        if sample.stamp_ns != sample.received_ns or stamp_ns > self._left_ns + self._leap_ns:
            ahead_ns += max(0, sample.received_ns - self.head_received_ns)
        if source.last_stamp_ns is not None:
            ahead_ns = max(ahead_ns, source.last_stamp_ns - self.head_ns + 2.0 * source.period_ns)
        return -self._history_ns <= stamp_ns - self.head_ns <= min(ahead_ns, self._max_gap_ns)

    def _take(self, sample: Sample, stamp_ns: int) -> Passed:
        yield sample if sample.stamp_ns else sample._replace(stamp_ns=stamp_ns)
        self._note(sample, stamp_ns)

    def _note(self, sample: Sample, stamp_ns: int) -> None:
        (source, own_ns, received_ns, _, _), head_ns = sample, self.head_ns
        if head_ns is None or stamp_ns > head_ns:
            self.lone, self.runner_up_ns = head_ns is None, head_ns or 0
            self.head_ns, self.head_received_ns, head_ns = stamp_ns, received_ns, stamp_ns
        elif self.runner_up_ns < stamp_ns < head_ns:
            self.runner_up_ns = stamp_ns
        source.heard_ns, last_ns = head_ns, source.last_stamp_ns
        if last_ns is not None:
            if stamp_ns <= last_ns:  # out of order, so it shows neither the rate nor the clock
                return
            gap_ns = stamp_ns - last_ns
            if source.gaps_ns is not None:
                source.gaps_ns.append(gap_ns)
                gap_ns = max(source.gaps_ns)
            if gap_ns != source.period_ns:
                source.period_ns = next_period_ns(source.period_ns, gap_ns)
        source.last_stamp_ns = stamp_ns
        if own_ns:
            source.offsets.append(stamp_ns - received_ns)

    # Samples without a stamp.

    def _moved_receipt_ns(self, sample: Sample) -> int:
        """The time of receipt on the headers' clock. Jitter of the offset does not reorder an input's samples."""
        stamp_ns, last_ns = self._moved_ns(sample, self.offset_ns()), sample.source.last_stamp_ns
        return last_ns if last_ns is not None and 0 < last_ns - stamp_ns <= self._leap_ns else stamp_ns

    def _moved_ns(self, sample: Sample, offset_ns: int) -> int:
        """An input that goes by receipt has its own `delay`, and must not take on another's latency."""
        is_latency = sample.source.by_receipt and -self._history_ns <= offset_ns <= 0
        return sample.received_ns if is_latency else sample.received_ns + offset_ns

    def _await_offset(self, sample: Sample) -> Passed:
        self._unplaced.append(sample)
        starting = self.head_ns is None
        if sample.stamp_ns:
            trusted = len(self._unplaced) == 1 if starting else self._fits(sample, sample.stamp_ns)
            if trusted:
                self._shown_offsets.clear()
            self._shown_offsets.setdefault(sample.stamp_ns, sample.stamp_ns - sample.received_ns)
            ready = trusted or len(self._shown_offsets) >= WITNESSES
        else:  # if every input has come without a stamp, there is no other clock to wait for
            ready = starting and not self._offline and not self._shown_offsets
            ready = ready and len({held.source for held in self._unplaced[-100:]}) == len(self._inputs)
        waited = abs(sample.received_ns - self._unplaced[0].received_ns) > self._leap_ns
        if ready or (waited and not (starting and self._offline)) or len(self._unplaced) >= MAX_HELD:
            yield from self._place()

    def _place(self) -> Passed:
        samples, self._unplaced = self._unplaced, []
        if self._shown_offsets:
            self._offset_ns = median_low(self._shown_offsets.values())
            self._shown_offsets.clear()
        for source in self._inputs:
            source.offsets.clear()
        for sample in samples:
            if self.head_ns is None:
                yield from self._take(sample, sample.stamp_ns or self._moved_ns(sample, self._offset_ns))
            else:
                yield from self._offer(sample)

    # Stamps that do not fit.

    def _weigh(self, jump: _Candidate, sample: Sample, stamp_ns: int) -> Passed:
        assert self.head_ns is not None
        if self._is_on_running_clock(jump, sample, stamp_ns):
            yield from self._note_running(jump, sample, stamp_ns)
        elif -self._leap_ns <= stamp_ns - jump.front_ns <= self._max_gap_ns and (
            jump.forward or stamp_ns <= self.head_ns
        ):
            yield from self._note_witness(jump, sample, stamp_ns)
        else:
            yield from self._refute(jump)
            yield from self._offer(sample)
        if self._candidate is jump and len(jump.held) >= MAX_HELD:
            yield from self._refute(jump)

    def _is_on_running_clock(self, jump: _Candidate, sample: Sample, stamp_ns: int) -> bool:
        assert self.head_ns is not None
        if not self._fits(sample, stamp_ns):
            return False
        # A burst of late messages catches up with the running clock; a second lap repeats what was heard.
        last_ns = sample.source.last_stamp_ns
        if not jump.forward and last_ns is not None and stamp_ns > last_ns:
            return True
        return jump.contested or abs(stamp_ns - self.head_ns) <= abs(stamp_ns - jump.front_ns)

    def _note_witness(self, jump: _Candidate, sample: Sample, stamp_ns: int) -> Passed:
        jump.held.append((sample, stamp_ns, _Clock.OTHER))
        jump.followers.add(sample.source)
        jump.left_ns = self.head_ns or 0
        if len(jump.witnesses) < WITNESSES:
            jump.witnesses.add((sample.source.topic, stamp_ns))
        jump.front_ns, jump.latest_ns = max(jump.front_ns, stamp_ns), sample.received_ns
        # Only stamps that advance show whether the times of receipt can tell a wrong first stamp from a silence.
        undecidable = self.lone and self._is_hole(jump) and jump.front_ns == jump.held[0][1]
        if len(jump.witnesses) >= WITNESSES and not undecidable and (self.lone or not self._awaited(jump)):
            yield from self._confirm(jump)

    def _note_running(self, jump: _Candidate, sample: Sample, stamp_ns: int) -> Passed:
        """One such stamp may be a straggler from before a jump. An unstamped input tells nothing."""
        jump.held.append((sample, stamp_ns, _Clock.RUNNING if sample.stamp_ns else _Clock.EITHER))
        if sample.stamp_ns:
            jump.running += 1
            jump.returned |= sample.source in jump.followers or not jump.held[0][0].stamp_ns
            jump.quiet_since = sample.received_ns, jump.front_ns
        outvoted = jump.running > len(self._inputs)
        if (outvoted and jump.returned) or self._has_lapsed(jump, sample.received_ns):
            yield from self._refute(jump)
        elif outvoted:
            yield from self._carry_on(jump)

    def _carry_on(self, jump: _Candidate) -> Passed:
        """Let the other inputs run. They may only have more latency, so keep the followers' recent samples."""
        if jump.contested:
            yield from self._take(*jump.held.pop()[:2])
        else:
            entries, jump.held, jump.contested = jump.held, deque(), True
            for entry in entries:
                if entry[2] is _Clock.OTHER:
                    jump.held.append(entry)
                else:
                    yield from self._take(*entry[:2])
        assert self.head_ns is not None
        overtaken = jump.forward and jump.front_ns - self.head_ns <= self._leap_ns
        while jump.held and (overtaken or self._is_outdated(jump)):
            self._drop(jump.held.popleft()[0], "lone_stamp" if jump.forward else "late")
        if not jump.held:
            self._candidate = None

    def _is_outdated(self, jump: _Candidate) -> bool:
        """Of the oldest held sample. Where the stamps stand still, only its receipt shows that."""
        sample, stamp_ns, _ = jump.held[0]
        if stamp_ns == jump.front_ns:
            return jump.latest_ns - sample.received_ns > self._leap_ns
        return stamp_ns < jump.front_ns - self._leap_ns

    def _has_lapsed(self, jump: _Candidate, received_ns: int) -> bool:
        since_ns = jump.latest_ns
        if not jump.forward and jump.held[0][0].stamp_ns == jump.held[0][0].received_ns:
            since_ns = max(since_ns, jump.left_ns)  # these times of receipt went back with the stamps
        return received_ns - since_ns > max(map(_patience_ns, jump.followers))

    def _awaited(self, jump: _Candidate, at_the_end: bool = False) -> bool:
        """True while a live input has not followed. One that stays silent as the followers run on is not live."""
        passed_ns, advanced_ns = jump.latest_ns - jump.quiet_since[0], jump.front_ns - jump.quiet_since[1]
        if jump.forward or advanced_ns > _MAX_WAIT_NS:  # going back, the stamps of a burst advance too
            passed_ns = max(passed_ns, advanced_ns)
        for source in self._inputs:
            if source in jump.followers or not self._is_live(source):
                continue
            may_be_a_burst = not (jump.forward or at_the_end)
            if source.offsets:
                wait_ns = max(_patience_ns(source), may_be_a_burst * self._leap_ns)
            else:  # without stamps it cannot follow, so only time tells a burst from a jump
                wait_ns = min(_patience_ns(source), self._leap_ns) if may_be_a_burst else -1
            if max(passed_ns, 0) <= wait_ns:
                return True
        return False

    def _is_hole(self, jump: _Candidate) -> bool:
        """A step forward that is no jump."""
        assert self.head_ns is not None
        return jump.forward and jump.held[0][1] - self.head_ns <= self._max_gap_ns

    def _is_borne_out_at_the_end(self, jump: _Candidate) -> bool:
        if self._is_hole(jump):
            return not jump.returned and not jump.contested and len(jump.witnesses) >= (1 if self.lone else 2)
        if self.lone:
            return len(jump.witnesses) > 1 + jump.running
        return len(jump.witnesses) >= WITNESSES and not self._awaited(jump, at_the_end=True)

    def _confirm(self, jump: _Candidate) -> Passed:
        assert self.head_ns is not None
        self._candidate, goes_on = None, self._is_hole(jump)
        first, first_ns, _ = jump.held.popleft()
        if goes_on and self.lone:
            # The first stamp was wrong, not followed by a silence, if the times of receipt are fit to say so.
            advanced_ns, passed_ns = jump.front_ns - first_ns, jump.latest_ns - first.received_ns
            goes_on = abs(passed_ns - advanced_ns) >= 0.5 * advanced_ns
        for sample, stamp_ns, clock in jump.held:
            if clock is _Clock.RUNNING:
                if goes_on:
                    yield from self._take(sample, stamp_ns)
                else:
                    sample.source.dropped["before_jump"] += 1
        if not goes_on:
            yield Jump(self.head_ns, self.lone)
            self._left_ns = 0 if self.lone else self.head_ns
            self._forget()
        for source in self._inputs:
            source.offsets.clear()
        self._offset_ns = first_ns - first.received_ns
        yield from self._take(first, first_ns)
        self.lone = False
        for sample, _, clock in jump.held:
            if clock is not _Clock.RUNNING:
                yield from self._offer(sample)

    def _refute(self, jump: _Candidate) -> Passed:
        assert self.head_ns is not None
        self._candidate = None
        for sample, _, clock in jump.held:
            stamp_ns = sample.stamp_ns or self._moved_receipt_ns(sample)
            outlived = jump.contested and clock is _Clock.OTHER  # the running clock may have reached it since
            if not outlived and self._fits(sample, stamp_ns):
                yield from self._take(sample, stamp_ns)
            else:
                self._drop(sample, "late" if stamp_ns < self.head_ns else "lone_stamp")

    def _drop(self, sample: Sample, reason: str) -> None:
        sample.source.dropped[reason] += 1
        self.others.note_dropped(sample)

"""Takes out of an input's stamps the small steps of its clock, as when a time server sets it.

Stamps alone cannot show such a step: it looks like late data, or like a gap. The times of receipt do. Latency
delays a message and leaves its stamp in pace, and a step moves the stamp of a message that comes on time.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .inputs import Input, Sample

log = logging.getLogger(__name__)

_WITNESSES = 3
_SMALLEST_NS = 50_000_000
_JITTERS = 8.0  # a step is this many times the usual change of the offset
_SMOOTHING = 0.05  # of that usual change, for each sample
_SHORTEST_RUN_NS = 500_000_000  # over which the receipts must have kept pace with the stamps
_PACE = 0.05  # by which they may differ


@dataclass(slots=True)
class _Track:
    """One input's clock. An offset is a stamp plus `shift_ns`, minus the time of receipt."""

    first_received_ns: int
    first_offset_ns: int
    received_ns: int
    offset_ns: int
    best_offset_ns: int  # with the least latency
    jitter_ns: float = 0.0
    shift_ns: int = 0
    unshifted_best_ns: int = 0  # `best_offset_ns`, before there was a shift
    strays: int = 0  # stamps in a row that are too far off for a step
    held: list[Sample] = field(default_factory=list)

    def change_ns(self, sample: Sample) -> int:
        return sample.stamp_ns + self.shift_ns - sample.received_ns - self.offset_ns

    def take(self, sample: Sample) -> Sample:
        change_ns = sample.stamp_ns + self.shift_ns - sample.received_ns - self.offset_ns
        self.jitter_ns += _SMOOTHING * (abs(change_ns) - self.jitter_ns)
        self.received_ns, self.strays = sample.received_ns, 0
        self.offset_ns += change_ns
        if self.offset_ns > self.best_offset_ns:
            self.best_offset_ns = self.offset_ns
        return sample._replace(stamp_ns=sample.stamp_ns + self.shift_ns) if self.shift_ns else sample

    def release(self) -> list[Sample]:
        held, self.held = self.held, []
        return [self.take(sample) for sample in held]


class ClockSteps:
    def __init__(self, history_ns: int) -> None:
        self._largest_ns = history_ns  # a larger step is a jump
        self._longest_hold_ns = history_ns // 2  # so that a sample is not too late when it is let go
        self._tracks: dict[Input, _Track] = {}
        self._holding = False
        self.common_shift_ns = 0  # added to the stamps of every stamped input, where all have stepped the same way

    def held(self, source: Input) -> int:
        return len(self._tracks[source].held) if source in self._tracks else 0

    def _note_shifts(self) -> None:
        shifts = [track.shift_ns for track in self._tracks.values()] or [0]
        self.common_shift_ns = max(min(shifts), 0) + min(max(shifts), 0)

    def takes_as_it_is(self, source: Input, stamp_ns: int, received_ns: int) -> bool:
        """The usual case of `mend`, which must be called unless this is True."""
        track = self._tracks.get(source)
        if track is None or self._holding or track.shift_ns or track.strays:
            return False
        offset_ns = stamp_ns - received_ns
        change_ns = abs(offset_ns - track.offset_ns)
        if change_ns >= _SMALLEST_NS or offset_ns > track.best_offset_ns:
            return False
        track.jitter_ns += _SMOOTHING * (change_ns - track.jitter_ns)
        track.received_ns, track.offset_ns = received_ns, offset_ns
        return True

    def mend(self, sample: Sample) -> Sequence[Sample]:
        """The samples that may pass now, on a clock without steps."""
        return [*self.release(sample.received_ns), *self._mend(sample)] if self._holding else self._mend(sample)

    def release(self, received_ns: float = math.inf) -> list[Sample]:
        """Those that were held too long by this time of receipt, or else all, with their stamps as they are."""
        passed = []
        for track in self._tracks.values() if self._holding else ():
            if track.held and abs(received_ns - track.held[0].received_ns) > self._longest_hold_ns:
                passed += track.release()
        self._holding = self._holding and any(track.held for track in self._tracks.values())
        return passed

    def _mend(self, sample: Sample) -> Sequence[Sample]:
        source, stamp_ns, received_ns, _, _ = sample
        track = self._tracks.get(source)
        if not stamp_ns:
            return [*track.release(), sample] if track else (sample,)
        if track is None:
            offset_ns = stamp_ns - received_ns
            self._tracks[source] = _Track(received_ns, offset_ns, received_ns, offset_ns, offset_ns)
            self._note_shifts()
            return (sample,)
        if not track.held and abs(stamp_ns - received_ns - track.unshifted_best_ns) < track.shift_ns / 4:
            # It is as prompt as ever by its own stamp: the step back was latency after all, or is undone.
            track.offset_ns = track.best_offset_ns = track.unshifted_best_ns
            track.shift_ns = 0
            self._note_shifts()
        change_ns = stamp_ns + track.shift_ns - received_ns - track.offset_ns
        if track.held:
            return self._weigh(track, sample, change_ns)
        if -_SMALLEST_NS < change_ns < _SMALLEST_NS:
            return (track.take(sample),)
        if min(abs(change_ns), abs(change_ns + received_ns - track.received_ns)) > self._largest_ns:
            track.strays += 1
            if track.strays >= _WITNESSES:  # another clock, of which nothing is known yet
                del self._tracks[source]
                self._note_shifts()
            return (sample,)
        if self._may_be_step(track, sample, change_ns):
            track.held, self._holding = [sample], True
            return ()
        return (track.take(sample),)

    def _may_be_step(self, track: _Track, sample: Sample, change_ns: int) -> bool:
        period_ns, run_ns = sample.source.period_ns, track.received_ns - track.first_received_ns
        return (
            _JITTERS * track.jitter_ns < abs(change_ns) <= self._largest_ns
            and 0 < (_WITNESSES - 1) * period_ns < self._longest_hold_ns
            and abs(sample.received_ns - track.received_ns - period_ns) < abs(change_ns) / 4
            and run_ns > _SHORTEST_RUN_NS
            and abs(track.offset_ns - track.first_offset_ns) < _PACE * run_ns
            # A queue that drops its backlog also moves the stamps forward, but only back to the least latency.
            and (change_ns < 0 or track.offset_ns + change_ns / 2 > track.best_offset_ns)
        )

    def _weigh(self, track: _Track, sample: Sample, change_ns: int) -> Sequence[Sample]:
        step_ns = track.change_ns(track.held[0])
        if abs(change_ns - step_ns) > abs(step_ns) / 4:
            return [*track.release(), *self._mend(sample)]
        track.held.append(sample)
        if len(track.held) < _WITNESSES:
            return ()
        step_ns = self._step_ns(track, sample.source)
        if self._is_correction(track, step_ns):
            track.first_offset_ns += step_ns - track.shift_ns
            track.offset_ns = track.best_offset_ns = track.offset_ns + step_ns - track.shift_ns
            track.shift_ns = 0
        else:
            if not track.shift_ns:
                track.unshifted_best_ns = track.best_offset_ns
            track.shift_ns -= step_ns
            if abs(track.shift_ns) < abs(step_ns) / 4:  # set right again
                track.shift_ns = 0
            log.warning(
                "%s: its clock was set %s by %.3f s while its messages came evenly; %+.3f s is added to its stamps",
                sample.source.name, "back" if step_ns < 0 else "forward", 1e-9 * abs(step_ns), 1e-9 * track.shift_ns,
            )  # fmt: skip
        self._note_shifts()
        return track.release()

    def _step_ns(self, track: _Track, source: Input) -> int:
        """By the input's own pace where the receipts agree with that, since they have more jitter than stamps."""
        by_receipt_ns = sorted(map(track.change_ns, track.held))[_WITNESSES // 2]
        last_ns = track.received_ns + track.offset_ns
        by_pace_ns = track.held[0].stamp_ns + track.shift_ns - last_ns - round(source.period_ns)
        return by_pace_ns if abs(by_pace_ns - by_receipt_ns) <= 4.0 * track.jitter_ns else by_receipt_ns

    def _is_correction(self, track: _Track, step_ns: int) -> bool:
        """True if the clock had strayed from the receipts and from the other inputs, and is now with them."""
        others = [other.offset_ns for other in self._tracks.values() if other is not track]
        before_ns, after_ns = track.offset_ns, track.offset_ns + step_ns - track.shift_ns
        return bool(others) and all(abs(after_ns - other) < abs(before_ns - other) for other in (0, max(others)))

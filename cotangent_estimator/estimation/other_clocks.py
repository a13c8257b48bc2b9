"""Names the inputs on another clock, once that has cost an input all its samples for a while.

The one that is dropped need not be the one at fault: the estimate runs on whichever clock came first.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from ..diagnosis.finding import Finding
from ..signals.clocks import LONGEST_LATENCY, apart, on_another_clock
from .inputs import Input, Sample

log = logging.getLogger(__name__)

_LEAST_SAMPLES = 3
_LEAST_NS = 1_000_000_000  # of the receipts: a backlog comes at once


class _Streak(NamedTuple):
    """Of dropped samples."""

    since_ns: int  # the first one's receipt
    last_stamp_ns: int | None  # the input's last that passed
    samples: int


def _finding(source: Input, ahead: float) -> Finding:
    says = on_another_clock(ahead)
    if not source.has_stamp_key:
        return Finding(source.name, "clock", says, advice="Synchronise its clock.")
    advice = "Or synchronise its clock, which is more exact."
    if -LONGEST_LATENCY < ahead < 0:
        advice = "But if they are true, and its messages come so late, raise `history` instead."
    return Finding(source.name, "clock", says, f"{source.name}.stamp", "receipt", advice)


class OtherClocks:
    def __init__(self, inputs: Sequence[Input], history_ns: int) -> None:
        self._inputs, self._history = inputs, 1e-9 * history_ns
        self._streaks: dict[Input, _Streak] = {}
        self._leads: dict[Input, float] = {}  # s, of those whose streak is long enough
        self.found: dict[str, Finding] = {}  # by topic

    def note_dropped(self, sample: Sample) -> None:
        """As `late` or `lone_stamp`."""
        source, stamp_ns, received_ns, _, _ = sample
        streak = self._streaks.get(source)
        if streak is None or streak.last_stamp_ns != source.last_stamp_ns:
            streak = _Streak(received_ns, source.last_stamp_ns, 0)
            self._leads.pop(source, None)
        self._streaks[source] = streak = streak._replace(samples=streak.samples + 1)
        if stamp_ns and streak.samples >= _LEAST_SAMPLES and received_ns - streak.since_ns >= _LEAST_NS:
            is_new, self._leads[source] = source not in self._leads, 1e-9 * (stamp_ns - received_ns)
            if is_new:
                self._name_strangers()

    def shut_out(self) -> list[Input]:
        """The inputs that lose all their samples now."""
        return [source for source in self._leads if self._streaks[source].last_stamp_ns == source.last_stamp_ns]

    def _name_strangers(self) -> None:
        leads = {source.name: 1e-9 * max(source.offsets) for source in self._inputs if source.offsets}
        leads |= {source.name: self._leads[source] for source in self.shut_out()}
        strangers = apart(leads, 0.5 * self._history)
        for source in self._inputs:
            if source.name in strangers and source.topic not in self.found:
                self.found[source.topic] = _finding(source, strangers[source.name])
                log.warning("%s", self.found[source.topic].text)

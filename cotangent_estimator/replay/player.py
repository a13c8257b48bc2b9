"""Drives the pipeline with a recording, as the node would have been driven."""

import gc
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

from ..core.errors import UserError
from ..estimation.clock import Jump
from ..estimation.estimate import Estimate
from ..estimation.inputs import Sample
from ..estimation.pipeline import Pipeline
from ..evaluation.outages import OutageScore
from ..filter.timeline.history import Steps
from ..filter.timeline.timeline import Keep
from ..io.actuators import sinks_of
from ..io.feed import ByClass, Connect, Deliver, Sink, connect_or_drop
from ..io.fields import Wire, stamp_getter, truth_getter
from ..io.recording import Recording
from ..io.topics import find_topic, recorded_topics, require_topic
from ..models.sensors.kind import Observes
from ..parameters.config import Config
from ..simulation.world import TRUE_MOMENTUM, TRUE_POSE
from .hidden_tracker import HiddenTracker
from .hiding import Outage, warn_of_idle
from .rows import Rows
from .scoring import Score, Scored, Truth

log = logging.getLogger(__name__)

FORMAT = 1
BATCH = 1024  # rows
_MESSAGE_BATCH = 128  # decoded in one go: taking turns with the filter at each one thrashes the processor's caches
_LONGEST_PAUSE_NS = 10_000_000_000  # on the timeline, between two runs


class Replay:
    """Makes the row for each time just before the first accepted input that is stamped after it."""

    def __init__(
        self,
        config: Config,
        on_rows: Sequence[Callable[[Rows], None]] = (),
        on_scored: Callable[[Scored], None] | None = None,
        keep: Keep = Keep.EVENTS,
    ) -> None:
        self.config, self.estimator = config, Pipeline(config, offline=True, keep=keep)
        self._period_ns = 1e9 / config.general.rate
        self.score = Score(self._period_ns, on_scored)
        self.outages = OutageScore(list(config.sensors), self._period_ns, self.estimator.timeline.reach_ns)
        self.tracker: HiddenTracker | None = None  # scores the outages, in place of a truth
        self.score.listeners.append(self._score_outages)
        self._on_rows = [*on_rows, self.score.add]
        self._batch: list[Estimate] = []
        self._rows = self._rows_of_run = 0
        # A stamp plus this is a time on the timeline: the recording's clock at the start of each run between
        # restarts, but never going back, and with a long pause between two runs cut short.
        self.shift_ns = 0
        self.on_run: list[Callable[[int, int], None]] = []  # each gets a finished run's ends on the timeline
        self._last_end_ns: int | None = None
        self._start_ns = 0  # of the run; 0 between two
        self._due_ns = 0  # of the next row
        self.on_steps: list[Callable[[Steps], None]] = []  # each gets those that are final, if they are kept
        self.on_valid: list[Callable[[Sample, Sequence[float]], None]] = []  # each gets a sample and its own numbers
        self.on_placed: list[Callable[[Sample], None]] = []  # and each of these gets it on the running clock

    def add(
        self,
        name: str,
        stamp_ns: int | None,
        values: Sequence[float],
        covariance: Sequence[float] | None = None,
        received_ns: int | None = None,
    ) -> None:
        if sample := self.estimator.validator.check(name, stamp_ns, values, covariance, received_ns):
            for listener in self.on_valid:
                listener(sample, values)
            self.estimator.clock.offer(sample, self._pass_on)

    def drop(self, name: str, reason: str) -> None:
        self.estimator.drop(name, reason)

    def _pass_on(self, item: Sample | Jump) -> None:
        if isinstance(item, Jump):
            self._end_run(item.from_lone_stamp)
        else:
            self.outages.silences.hear(item.source.name, item.stamp_ns)
            if item.stamp_ns > self._due_ns:
                self._due_ns = self._write_before(item.stamp_ns)
            for listener in self.on_placed:
                listener(item)
        self.estimator.apply(item)

    def _score_outages(self, scored: Scored) -> None:
        rows, true_xyzw, variance = scored.rows, scored.true_attitude_xyzw, 0.0
        if self.tracker:
            true_xyzw, variance = self.tracker.at(rows.stamps_ns, self._period_ns), self.tracker.variance
        self.outages.add(rows.stamps_ns, rows.attitude_xyzw, rows.rate, rows.covariance[:, :3, :3], true_xyzw, variance)

    def _hand_out_steps(self) -> None:
        for steps in self.estimator.timeline.final_steps():
            for listener in self.on_steps:
                listener(steps)

    def _write_before(self, stamp_ns: int) -> int:
        """Gives the time of the next row."""
        estimator, start_ns = self.estimator, self._start_ns or self._begin_run(stamp_ns)
        while (due_ns := start_ns + round(self._rows_of_run * self._period_ns)) < stamp_ns:
            if estimate := estimator.estimate(due_ns):
                self._batch.append(estimate)
                if len(self._batch) == BATCH:
                    self._flush()
            self._rows_of_run += 1
        if estimator.timeline.history.final:
            self._hand_out_steps()
        return due_ns

    def _begin_run(self, start_ns: int) -> int:
        placed_ns = max(0, start_ns - self.estimator.clock.offset_ns())
        if (end_ns := self._last_end_ns) is not None:
            placed_ns = min(max(placed_ns, end_ns + round(self._period_ns)), end_ns + _LONGEST_PAUSE_NS)
        self._start_ns, self.shift_ns = start_ns, placed_ns - start_ns
        return start_ns

    def drift_ns(self) -> int:
        """How far the timeline is ahead of the recording's clock, at the newest input."""
        head_ns = self.estimator.clock.head_ns
        return 0 if head_ns is None else head_ns + self.shift_ns - self.estimator.clock.head_received_ns

    def _flush(self) -> None:
        self._hand_out_steps()
        if self._batch:
            rows, self._batch = Rows.of(self._batch, self.shift_ns), []
            self._rows += len(rows.estimates)
            for sink in self._on_rows:
                sink(rows)

    def _end_run(self, was_lone_stamp: bool) -> None:
        start_ns, head_ns = self._start_ns, self.estimator.clock.head_ns
        if start_ns and head_ns is not None and not was_lone_stamp:
            self._write_before(head_ns + 1)
            self.estimator.watch.finish(head_ns)
            self.estimator.timeline.finish()
            self._flush()
            self.score.end_run(head_ns)
            if self.tracker:
                self.tracker.truth.restart(head_ns)
            self._last_end_ns = head_ns + self.shift_ns
            for listener in self.on_run:
                listener(start_ns + self.shift_ns, self._last_end_ns)
        self.outages.end_run()
        self._rows_of_run = self._start_ns = self._due_ns = 0

    def finish(self) -> dict[str, Any]:
        """The last rows, and what summary.json says of them."""
        for item in self.estimator.clock.finish():
            self._pass_on(item)
        self._end_run(False)
        self.estimator.warn_of_recoveries()
        summary = {"format": FORMAT, "rows": self._rows, **self.estimator.report(), **self.score.summary()}
        if outages := self.outages.summary():
            summary["outages"] = outages
            if self.tracker and self.tracker.truth.received:
                summary["hidden_tracker"] = self.tracker.name
        if (last := self.estimator.estimate()) and last.learnt:
            summary["learnt"] = {
                key: {"value": value.tolist(), "std": std.tolist()} for key, (value, std) in last.learnt.items()
            }
        return summary


def _input(wire: Wire, sink: Sink, outages: Sequence[Outage], replay: Replay, first: Any) -> Deliver:
    name, deliver = wire.name, connect_or_drop(wire, replay.config, sink, first)

    def deliver_or_hide(message: Any, received_ns: int) -> None:
        hiding = [outage for outage in outages if outage.hides(received_ns)]
        for outage in hiding:
            outage.note(received_ns, replay.drift_ns())
        if hiding:
            replay.drop(name, "hidden")
            replay.outages.silences.withhold(name)
        else:
            deliver(message, received_ns)

    return deliver_or_hide if outages else deliver


def _truth(wire: Wire, truth: Truth, replay: Replay, first: Any) -> Deliver:
    if first is None:
        return lambda message, received_ns: None
    get_values, get_stamp = truth_getter(wire, first), stamp_getter(first)

    def deliver(message: Any, received_ns: int) -> None:
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        truth.add(
            sec * 1_000_000_000 + nanosec or received_ns + replay.estimator.clock.offset_ns(), get_values(message)
        )

    return deliver


def _hidden_tracker(
    topics: Mapping[Wire, str], replay: Replay, outages: Sequence[Outage]
) -> Iterator[tuple[str, Connect]]:
    """The route of the first attitude sensor that is hidden, if any is."""
    config, hidden = replay.config, {name for outage in outages for name in outage.inputs}
    for wire, topic in topics.items():
        if wire.name in hidden and wire.name in config.observing(Observes.ATTITUDE):
            replay.tracker = HiddenTracker(wire.name, config, outages, replay.estimator.clock.offset_ns)
            yield topic, partial(connect_or_drop, wire, config, replay.tracker)
            return


def _routes(
    recording: Recording,
    replay: Replay,
    truth: str | None,
    truth_momentum: str | None,
    outages: Sequence[Outage],
) -> Iterator[tuple[str, Connect]]:
    sinks = sinks_of(replay.config, replay)
    if not sinks:
        raise UserError("torque.topic: is empty and there is no sensor, so there is nothing to replay; give an input")
    topics = recorded_topics(sinks, recording.topics)
    for wire, recorded in topics.items():
        own = [outage for outage in outages if wire.name in outage.inputs]
        yield recorded, partial(_input, wire, sinks[wire], own, replay)
    for flag, name, usual, kind, store in (
        ("--truth", truth, TRUE_POSE, "attitude", replay.score.attitude),
        ("--truth-momentum", truth_momentum, TRUE_MOMENTUM, "direction", replay.score.momentum),
    ):
        topic = require_topic(flag, name, recording.topics) if name else find_topic(usual, recording.topics)
        if topic:
            yield topic, partial(_truth, Wire(flag, kind, topic, ""), store, replay)
        if kind == "attitude" and not (topic and recording.topics[topic].count):
            yield from _hidden_tracker(topics, replay, outages)


def play(
    recording: Recording,
    replay: Replay,
    truth: str | None = None,
    truth_momentum: str | None = None,
    progress: Callable[[float], None] | None = None,
    *,
    outages: Sequence[Outage] = (),
    beside: Replay | None = None,
) -> dict[str, Any]:
    """Feed the whole recording in recorded order, and give the summary. Truth topics default to the simulator's.

    `beside` gets the same messages in the same pass; the caller finishes it.
    """
    connects: dict[str, list[Connect]] = defaultdict(list)
    for player in (replay, beside) if beside else (replay,):
        for topic, connect in _routes(recording, player, truth, truth_momentum, outages):
            connects[topic].append(connect)
    routes = {topic: ByClass(own) for topic, own in connects.items()}
    total = max(1, sum(recording.topics[topic].count for topic in routes))
    messages, count = recording.messages(routes, flat=True), 0
    gc.freeze()  # or each full collection would walk all of numba
    try:
        while batch := list(islice(messages, _MESSAGE_BATCH)):
            for topic, received_ns, message in batch:
                for deliver in routes[topic][type(message)]:
                    deliver(message, received_ns)
            count += len(batch)
            if progress:
                progress(count / total)
    finally:
        gc.unfreeze()
    summary = replay.finish()
    if recording.warnings:
        summary["warnings"] = list(recording.warnings)
    _warn_of_losses(summary, replay.estimator)
    warn_of_idle(outages)
    if replay.score.attitude.received and "attitude_rmse" not in summary:
        log.warning("the truth is never near a row in time, so nothing is scored; is it on another clock?")
    return summary


def _warn_of_losses(summary: dict[str, Any], estimator: Pipeline) -> None:
    lines = {}
    for name, counts in summary["inputs"].items():
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts["dropped"].items())
        if reasons and (set(counts["dropped"]) != {"hidden"} or not counts["used"]):
            lines[name] = f"{name}: used {counts['used']} of {counts['received']} messages ({reasons})"
            if advice := estimator.inputs[name].advice:
                lines[name] += f": {advice}"
        elif not counts["received"]:
            lines[name] = f"{name}: its topic has no messages"
    if not summary["rows"]:
        raise UserError(f"no input could be used, so there is no estimate. {'; '.join(lines.values())}")
    for line in (*lines.values(), *(finding.text for finding in estimator.watch.found.values())):
        log.warning("%s", line)

"""The recordings' samples as arrays, after the same checks and rules of time as in the node."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from ..estimation.clock import ClockWatch, Jump
from ..estimation.inputs import Sample, Validator
from ..io.actuators import sinks_of
from ..io.feed import ByClass, connect_or_drop
from ..io.fields import is_attitude
from ..io.recording import open_recording
from ..io.topics import recorded_topics
from ..models.sensors.gyro import SATURATED_FRACTION
from ..models.sensors.kind import Observes, SensorKeys, VectorKeys
from ..parameters.auxiliary import CHANGE
from ..parameters.config import Config
from ..signals.blemishes import is_wild

log = logging.getLogger(__name__)


class Stream(NamedTuple):
    times: Array  # s, rising
    values: Array  # as the message has them, times a sensor's `scale`; torque and wheels in N m and N m s by the guess
    noises: Array  # 9 numbers a sample, and then a torque's commands

    def where(self, chosen: Array | slice) -> "Stream":
        return Stream(self.times[chosen], self.values[chosen], self.noises[chosen])


Run = dict[str, Stream]
"""The inputs of one recording between two jumps of its clock."""

MAX_MESSAGES = 3_000_000  # of one recording: they are all held in memory, some 1.5 GB
_HEADROOM = 1e6  # by which the guess's inertia may be too small
FEWEST = 24  # samples of a sensor, to tell its noise by
RUN_SPACING = 100.0  # s between runs on the common time axis: longer than any delay or horizon


class _Collector:
    """The pipeline's first two stages: it keeps what the filter would get."""

    def __init__(self, config: Config) -> None:
        self.validator = Validator(config, warns=False, headroom=_HEADROOM)
        self.drop, self._clock = self.validator.drop, ClockWatch(self.validator.inputs.values(), config.general, True)
        self.runs: list[dict[str, list[Sample]]] = [defaultdict(list)]
        for source in self.validator.sensors.values():
            source.warns_of_guess = False  # do not ask the user for a noise that is about to be fitted
            source.drops_blind = False  # `tracked_runs` sees both ends of such a stretch

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None:
        if sample := self.validator.check(name, stamp_ns, values, covariance, received_ns):
            self._clock.offer(sample, self._keep)

    def finish(self) -> None:
        for item in self._clock.finish():
            self._keep(item)

    def _keep(self, item: Sample | Jump) -> None:
        if isinstance(item, Jump):
            self.runs.append(defaultdict(list))
        else:
            self.runs[-1][item.source.name].append(item)


def check_count(path: Path, messages: int) -> None:
    if messages > MAX_MESSAGES:
        raise UserError(f"{path}: has over {MAX_MESSAGES:,} input messages, the limit of `tune`; cut a lively part")


def _runs_of(path: Path, config: Config, types: dict[str, str]) -> list[dict[str, list[Sample]]]:
    collector, connects = _Collector(config), defaultdict(list)
    with open_recording(path) as recording:
        sinks = sinks_of(config, collector)
        for wire, topic in recorded_topics(sinks, recording.topics).items():
            types.setdefault(wire.name, recording.topics[topic].type)
            connects[topic].append(partial(connect_or_drop, wire, config, sinks[wire]))
        routes = {topic: ByClass(own) for topic, own in connects.items()}
        check_count(path, sum(recording.topics[topic].count for topic in routes))
        for topic, received_ns, message in recording.messages(routes, flat=True):
            for deliver in routes[topic][type(message)]:
                deliver(message, received_ns)
    collector.finish()
    for name, source in collector.validator.inputs.items():
        reasons = ", ".join(f"{count} {reason}" for reason, count in source.dropped.items() if count)
        if name != CHANGE and not any(name in run for run in collector.runs):
            raise UserError(f"{name}: no message in {path} can be used ({source.advice or reasons or 'there is none'})")
        if reasons:
            log.warning("%s: of %d messages in %s, dropped %s", name, source.received, path, reasons)
    return collector.runs


def _is_absurd(values: Array) -> Array:
    """Up to three commands or wheel speeds far beyond all the others: corrupt, and obeyed by no actuator."""
    sizes = np.linalg.norm(values, axis=1)
    return sizes > 1e3 * np.sort(sizes)[-4] if np.count_nonzero(sizes) > 8 else np.zeros(len(sizes), bool)


def read_runs(paths: Sequence[Path], config: Config, types: dict[str, str] | None = None) -> list[Run]:
    """All on one time axis, one after the other. Of samples with one stamp the last counts.

    `types` is filled with each input's message type.
    """
    runs, start, types = [], RUN_SPACING, {} if types is None else types
    if config.torque.topic:  # with uncertain gains, a sample keeps each actuator's command
        config = config.changed({"torque.scale_std": 1.0, "torque.dead_band": 0.0, "torque.limit": None})
    for collected in (run for path in paths for run in _runs_of(path, config, types) if run):
        first_ns = min(sample.stamp_ns for samples in collected.values() for sample in samples)
        run = {}
        for name, samples in collected.items():
            stamps_ns, backwards = np.unique([sample.stamp_ns for sample in reversed(samples)], return_index=True)
            kept = [samples[-1 - k] for k in backwards]
            size = 4 if name in config.sensors and is_attitude(config.sensors[name].kind) else 3
            values, noises = np.array([s.value[:size] for s in kept]), np.array([s.noise for s in kept])
            if name == "torque":
                noises[:, 9:] += config.torque.neutral
            run[name] = Stream(start + 1e-9 * (stamps_ns - first_ns), values, noises)
            if name not in config.sensors and (absurd := _is_absurd(values)).any():
                log.warning("%s: left out %d samples that are over 1000 times the others", name, absurd.sum())
                run[name] = run[name].where(~absurd)
        runs.append(run)
        start = max(stream.times[-1] for stream in run.values()) + RUN_SPACING
    return runs


def joined(runs: Sequence[Run], name: str) -> Stream | None:
    streams = [run[name] for run in runs if name in run]
    return Stream(*map(np.concatenate, zip(*streams, strict=True))) if streams else None


def streams_of(runs: Sequence[Run], config: Config, what: Observes) -> dict[str, Stream]:
    streams = {name: joined(runs, name) for name in config.observing(what)}
    return {name: stream for name, stream in streams.items() if stream and len(stream.times) >= FEWEST}


def in_body_axes(stream: Stream, sensor: SensorKeys) -> Stream:
    """A gyro's rates less its given bias, or attitudes: at their true times, without the wild and the saturated."""
    usable = ~is_wild(stream.values) & (np.abs(stream.values).max(axis=1) < SATURATED_FRACTION * sensor.limit())
    times, values, noises = stream.where(usable)
    mount = Rotation.from_quat(sensor.to_body_xyzw())
    if len(times) and isinstance(sensor, VectorKeys):
        values = mount.apply(values - sensor.bias)
    elif len(times):
        values = (Rotation.from_quat(sensor.to_world_xyzw()) * Rotation.from_quat(values) * mount.inv()).as_quat()
    return Stream(times - sensor.delay, values, noises)

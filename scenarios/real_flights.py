"""Real recordings that have a truth, as flights with the file that `init` drafts. They are no part of the project."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cotangent_estimator.drafting.draft import draft_of
from cotangent_estimator.io.actuators import sinks_of
from cotangent_estimator.io.feed import ByClass, connect_or_drop
from cotangent_estimator.io.recorded_mounts import recorded_mounts
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.io.topics import recorded_topics
from cotangent_estimator.parameters.config import parse
from scenarios.flights import ROOT, Flight, in_order, source_of, stored

FOLDERS = (ROOT.parent / "shared" / "recordings", ROOT.parent / "shared" / "real")
_TRUTH_PERIOD_NS = 50_000_000


class Scoring(NamedTuple):
    span: tuple[float, float]  # s
    blur: float  # degrees on each axis that the truth may be off by
    rate: float = 100.0  # Hz, of the rows
    truth: str = "/truth/pose"
    has_heading: bool = False


SCORINGS = {  # by how a recording's name begins
    "broad": Scoring((3, 999), 0.3, truth="/truth", has_heading=True),
    "tumvi": Scoring((3, 999), 0.3, truth="/truth"),
    "nano": Scoring((5, 35), 0.6),
    "car": Scoring((10, 999), 0.2),
    "drive": Scoring((10, 999), 0.5, 20.0),
    "wing": Scoring((255, 560), 2.0, 50.0),
    "quad": Scoring((1, 99), 0.3),
}


def scoring_of(path: Path) -> Scoring:
    return SCORINGS[path.name.split("_")[0]]


@cache
def recordings(*further: Path) -> list[Path]:
    paths = [path for folder in (*FOLDERS, *further) for path in sorted(folder.resolve().glob("*_*"))]
    paths = [path for path in paths if path.name.split("_")[0] in SCORINGS and "_train" not in path.name]
    if absent := [f"{start}_*" for start in SCORINGS if not any(path.name.startswith(start) for path in paths)]:
        print(f"skipped, as no folder holds them: {', '.join(absent)}", file=sys.stderr)
    return paths


class _Collector:
    def __init__(self) -> None:
        self.samples: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        self.variances: dict[str, list[Sequence[float]]] = defaultdict(list)

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None:
        self.samples[name].append((stamp_ns or received_ns, tuple(values)))
        if covariance is not None and any(covariance):
            self.variances[name].append(covariance[::4] if len(covariance) == 9 else covariance)

    def drop(self, name: str, reason: str) -> None:
        pass


def _read(path: Path) -> tuple[Any, ...]:
    scoring, collector, connects = scoring_of(path), _Collector(), defaultdict(list)
    config = parse(draft_of(path, {}, None).values)
    with open_recording(path) as recording:
        config = config.changed(recorded_mounts(config, recording))
        sinks = sinks_of(config, collector)
        for wire, topic in recorded_topics(sinks, recording.topics).items():
            connects[topic].append(partial(connect_or_drop, wire, config, sinks[wire]))
        routes = {topic: ByClass(own) for topic, own in connects.items()}
        for topic, received_ns, message in recording.messages(routes, flat=True):
            for deliver in routes[topic][type(message)]:
                deliver(message, received_ns)
        poses = [(ns, message.pose.orientation) for _, ns, message in recording.messages({scoring.truth})]
        first_ns, last_ns = (recording.start_ns() + round(1e9 * time) for time in scoring.span)
    truth_ns, truth_xyzw = in_order([ns for ns, _ in poses], [(q.x, q.y, q.z, q.w) for _, q in poses])
    kept = np.unique(truth_ns // _TRUTH_PERIOD_NS, return_index=True)[1]
    kept = kept[(truth_ns[kept] > first_ns) & (truth_ns[kept] < last_ns)]
    given = dict(config.given)
    for name, sensor in config.sensors.items():
        if sensor.noise is None and collector.variances[name]:  # `run` takes no covariances
            variances = np.median(collector.variances[name], axis=0)
            given[f"{name}.noise"] = np.sqrt(np.where(variances < 0, 1e12, variances)).tolist()
    samples = {name: in_order(*zip(*own, strict=True)) for name, own in collector.samples.items()}
    return given, samples, truth_ns[kept], truth_xyzw[kept]


@cache
def real_flight(path: Path) -> Flight:
    files = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in sorted(path.iterdir())]
    key = files, scoring_of(path), source_of("cotangent_estimator/drafting/*.py")
    return Flight(*stored(key, partial(_read, path)))

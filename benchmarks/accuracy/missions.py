"""The missions that Basilisk simulated, each with the file that a user would write, against their targets.

    python -m benchmarks.accuracy.missions [NAME...]

A name picks the cases whose label holds it. It exits 1 if a target is missed.
"""

import json
import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cotangent_estimator import Estimate
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.evaluation.metrics import attitude_errors, nees
from cotangent_estimator.io.feed import ByClass, connect
from cotangent_estimator.io.fields import Wire, wires_of
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.io.topics import find_topic
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import Config

SIMULATED = Path(__file__).resolve().parents[3] / "shared" / "simulated"
SETTLED = {"orbit": 1800, "detumble": 1800, "target": 500, "deploy": 400, "bearing": 60}  # s
RECOVERED = 3.0  # degrees, half a second after the sensors return
_TRUTHS = Wire("true pose", "attitude", "truth/pose", ""), Wire("true momentum", "direction", "truth/momentum", "")
_GRAVITY = 9.80665

Message = tuple[str, int, Sequence[float], Sequence[float] | None, int]  # the arguments of `Estimator.add`


class Case(NamedTuple):
    mission: str
    sensors: tuple[str, ...]
    targets: tuple[float | None, float]  # degrees RMS, on the bodies a and b: at the outages' ends, if there are any
    field_error: float = 0.0  # T


CASES = (
    Case("orbit", ("gyro", "magnetometer", "sun", "pose"), (1.0, 0.35)),
    Case("orbit", ("gyro", "magnetometer", "sun"), (1.2, 0.5)),
    Case("orbit", ("magnetometer", "sun"), (8.0, 2.0)),
    Case("orbit", ("gyro", "magnetometer", "sun"), (180.0, 180.0), field_error=1e-7),
    Case("deploy", ("pose",), (1.5, 1.5)),
    Case("bearing", ("pose",), (1.0, 0.5)),
    Case("orbit", ("gyro", "magnetometer"), (2.0, 1.2)),
    Case("orbit", ("magnetometer",), (10.0, 3.5)),
    Case("detumble", ("magnetometer",), (None, 1.0)),
    Case("target", ("pose",), (2.0, 4.0)),
)


class _Messages(list[Message]):
    def add(self, *message: Any) -> None:
        self.append(message)

    def drop(self, name: str, reason: str) -> None:
        raise ValueError(f"{name}: {reason}")


@cache
def messages_of(bag: str, parameters: Path | None = None) -> list[Message]:
    """Of every input in its file, and of the truth."""
    config, found, connects = (
        parameter_file.load(parameters or SIMULATED / f"{bag}.yaml"),
        _Messages(),
        defaultdict(list),
    )
    with open_recording(SIMULATED / bag) as recording:
        for wire in (*wires_of(config), *_TRUTHS):
            if topic := find_topic(wire.topic, recording.topics):
                connects[topic].append(partial(connect, wire, config=config, estimator=found))
        routes = {topic: ByClass(own) for topic, own in connects.items()}
        for topic, received_ns, message in recording.messages(routes):
            for deliver in routes[topic][type(message)]:
                deliver(message, received_ns)
    return found


class Track(NamedTuple):
    """A row for each sample of the truth."""

    seconds: np.ndarray
    degrees: np.ndarray
    nees: np.ndarray  # of the attitude
    estimates: list[Estimate]
    true_momenta: np.ndarray
    pipeline: Pipeline

    def at(self, seconds: Sequence[float]) -> np.ndarray:
        """The last rows before those times."""
        return np.searchsorted(self.seconds, np.array(seconds) - 1e-6) - 1


def follow(
    config: Config, messages: list[Message], is_hidden: Callable[[str, float], bool] = lambda *_: False
) -> Track:
    """Each estimate knows the messages that were received by its stamp."""
    pipeline, start_ns = Pipeline(config, offline=True), messages[0][4]
    inputs = iter([m for m in messages if m[0] in pipeline.inputs and not is_hidden(m[0], 1e-9 * (m[4] - start_ns))])
    waiting, estimates, truths = next(inputs, None), [], []
    for _, stamp_ns, attitude_xyzw, _, received_ns in (m for m in messages if m[0] == "true pose"):
        while waiting and waiting[4] <= received_ns:
            pipeline.add(*waiting)
            waiting = next(inputs, None)
        if estimate := pipeline.estimate(stamp_ns):
            estimates.append(estimate)
            truths.append(attitude_xyzw)
    errors = attitude_errors(np.array([e.attitude_xyzw for e in estimates]), np.array(truths))
    return Track(
        1e-9 * np.array([e.stamp_ns - start_ns for e in estimates]),
        np.degrees(np.linalg.norm(errors, axis=1)),
        nees(errors, np.array([e.covariance[:3, :3] for e in estimates])),
        estimates,
        np.array([m[2] for m in messages if m[0] == "true momentum"])[-len(estimates) :],
        pipeline,
    )


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _with_field_error(messages: list[Message], size: float) -> Iterator[Message]:
    """Eight waves on each axis, with periods from 10 to 50 minutes."""
    random = np.random.default_rng(1)
    times, phases = random.uniform(100, 500, (8, 3)), random.uniform(0, 2 * np.pi, (8, 3))
    for name, stamp_ns, values, *rest in messages:
        error = 0.5 * size * np.sin(1e-9 * (stamp_ns - messages[0][4]) / times + phases).sum(axis=0)
        yield name, stamp_ns, (values + error).tolist() if name == "magnetometer.reference" else values, *rest


def track_of(case: Case, body: str, changes: Mapping[str, Any] | None = None) -> Track:
    bag, changes = f"{case.mission}_{body}", {"sensors": list(case.sensors), **(changes or {})}
    messages = messages_of(bag)
    if case.field_error:
        messages = list(_with_field_error(messages, case.field_error))
        changes["magnetometer.reference_std"] = case.field_error
    return follow(parameter_file.load(SIMULATED / f"{bag}.yaml").changed(changes), messages)


def figures_of(case: Case, body: str, track: Track) -> dict[str, tuple[float, float, float]]:
    """Each with the least and the most that meets its target."""
    truth = json.loads((SIMULATED / f"{case.mission}_{body}.truth.json").read_text())
    late, target = track.seconds >= SETTLED[case.mission], case.targets["ab".index(body)]
    ends = [end for start, end in truth.get("outages", []) if start >= SETTLED[case.mission]]
    figures = {"degrees": (rms(track.degrees[track.at(ends) if ends else late]), 0.0, target or 180.0)}
    figures["NEES"] = float(track.nees[late].mean()), 1.0, 9.0 if case.mission == "target" else 6.0
    if ends:
        poses = np.array([m[4] for m in messages_of(f"{case.mission}_{body}") if m[0] == "pose"])
        poses = 1e-9 * (poses - messages_of(f"{case.mission}_{body}")[0][4])
        back = np.searchsorted(track.seconds, poses[np.searchsorted(poses, np.array(ends) - 1e-6)] + 0.5 - 1e-6)
        figures["on return"] = float(track.degrees[back].max()), 0.0, 180.0 if case.mission == "target" else RECOVERED
    if case.mission == "deploy":
        misses = np.array([e.expected_momentum for e in track.estimates]) - track.true_momenta
        figures["momentum"] = rms(misses[late]) / rms(track.true_momenta[late]), 0.0, 0.02
    if case.mission == "bearing":
        true = -_GRAVITY * truth["mass"] * np.array(truth["centre_of_mass"])
        figures["righting"] = rms(track.estimates[-1].learnt["body.righting"].value - true) / rms(true), 0.0, 0.02
    figures["trusted"] = (
        float(np.mean([e.status in TRUSTED for e, own in zip(track.estimates, late, strict=True) if own])),
        0,
        1,
    )
    return figures


def main(*names: str) -> int:
    logging.disable(logging.WARNING)
    missed = 0
    for case in CASES:
        for body in "ab":
            label = f"{case.mission}_{body} {'+'.join(case.sensors)}{', field error' * bool(case.field_error)}"
            if names and not any(name in label for name in names):
                continue
            figures = figures_of(case, body, track_of(case, body))
            met = all(low <= value <= high for value, low, high in figures.values())
            missed += not met
            cells = "  ".join(f"{name} {value:.3g}" for name, (value, _, _) in figures.items())
            print(f"{label:48} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

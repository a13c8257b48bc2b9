"""Does the smoother gain on the filter, is its covariance honest, and does it scale?

`python -m benchmarks.accuracy.smoother [RUNS]` prints, for each scenario and backend, the smoother's attitude RMSE as a
share of the filter's, and the share of instants at which its mean NEES over the runs lies in the two-sided 99% band.
`python -m benchmarks.accuracy.smoother --scale` replays six minutes and then an hour of a 200 Hz IMU, with `--smooth`.
Each exits 1 if it misses a target.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from cotangent_estimator.parameters.config import parse
from cotangent_estimator.replay.player import Replay
from cotangent_estimator.replay.scoring import Scored
from cotangent_estimator.replay.smoothing import Smoothing
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, World
from scenarios.consistency import BACKENDS, DURATION, ENOUGH, START_NS, Outcome, drawn, outcomes, scenario

from . import consistency

MAX_ERROR_SHARE = 0.35  # of the filter's, with outages
MAX_TIME_FACTOR = 12.0  # for ten times the recording
MAX_BYTES = 1e9
_OUTAGE = {"gyro.outages": [3, 6], "tracker.outages": [3, 6]}
# The target for the error is for these. In the others, what no outage causes is a large part of it.
TARGETED = {
    "3 s outage": scenario("gyro", "tracker", simulation=_OUTAGE),
    "3 s outage, rough": scenario("gyro", "tracker", simulation=_OUTAGE, body={"torque_noise": 0.3}),
}
OUTAGES = TARGETED | {
    "3 s outage, tracker alone": scenario("tracker", simulation={"tracker.outages": [3, 6]}),
    "drawn: 3 s outage": drawn("gyro", "tracker", simulation=_OUTAGE),
}
SCENARIOS = OUTAGES | consistency.SCENARIOS


class Flown(NamedTuple):
    """A value for each row."""

    angle: np.ndarray  # rad
    nees: np.ndarray
    variance: np.ndarray  # of the attitude
    status: np.ndarray

    @classmethod
    def of(cls, batches: Sequence[Scored]) -> "Flown":
        parts = [
            (
                np.linalg.norm(one.attitude_error, axis=1),
                one.nees,
                np.einsum("kii->k", one.rows.covariance[:, :3, :3]),
                [estimate.status for estimate in one.rows.estimates],
            )
            for one in batches
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def fly(
    truth: Mapping[str, Any],
    variants: Mapping[str, Mapping[str, Any]],
    duration: float,
    seed: int,
    believed: Mapping[str, Any] | None = None,
) -> dict[str, tuple[Flown, Flown]]:
    """The filter and the smoother, for each variant of the `believed` parameters, or else of the true ones."""
    config = parse({"rate": 25.0, **truth, "simulation.seed": seed})
    world, found, own = World(config, START_NS), {}, parse({"rate": 25.0, **(believed or truth)})
    ticks = [(world.next_ns, world.tick()) for _ in range(round(duration * config.simulation.rate) + 1)]
    for name, changes in variants.items():
        filtered: list[Scored] = []
        smoothed: list[Scored] = []
        replay = Replay(own.changed(changes), on_scored=filtered.append)
        truths = {TRUE_POSE: replay.score.attitude, TRUE_MOMENTUM: replay.score.momentum}
        with Smoothing(replay) as smoothing:
            smoothing.score.listeners.append(smoothed.append)
            for now_ns, events in ticks:
                for event in events:
                    if event.name in truths:
                        truths[event.name].add(event.stamp_ns, event.values)
                    else:
                        replay.add(*event, received_ns=now_ns)
            replay.finish()
        found[name] = Flown.of(filtered), Flown.of(smoothed)
    return found


def judged(runs: Sequence[tuple[Flown, Flown]]) -> tuple[float, Outcome]:
    """The smoother's RMSE as a share of the filter's, and its NEES."""
    rows = min(len(smoothed.nees) for _, smoothed in runs)  # a drawn delay may end a run a row early
    before, after = (np.mean([run[k].angle[:rows] ** 2 for run in runs]) for k in range(2))
    return math.sqrt(after / before), outcomes([{("", ""): (6, run[1].nees[:rows])} for run in runs])["", ""]


def _accuracy(count: int, names: Sequence[str]) -> bool:
    all_met = True
    for name in names:
        runs = [fly(SCENARIOS[name], BACKENDS, DURATION, seed) for seed in range(count)]
        for backend in BACKENDS:
            share, nees = judged([run[backend] for run in runs])
            met = nees.share >= ENOUGH and (name not in TARGETED or share <= MAX_ERROR_SHARE)
            all_met &= met
            figures = f"error {share:.2f} of the filter's; NEES {nees.mean:.2f} of 6, {nees.share:.1%}"
            print(f"{name:26} {backend}  {'ok    ' if met else 'MISSED'}  {figures}", flush=True)
    return all_met


def _cotangent(*arguments: object) -> tuple[float, float]:
    """The processor's seconds, and the peak of the memory in bytes."""
    command = [sys.executable, "-m", "cotangent_estimator.cli", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise RuntimeError(f"cotangent {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, 1024.0 * usage.ru_maxrss


def _scale(longest: float) -> bool:
    given = drawn("gyro", "gravity", "compass") | {"rate": 200.0, "simulation.rate": 200.0}
    given |= {"body.inertia_std": 0.0, "torque.scale_std": 0.0, "initial.momentum": [1.0, -0.5, 0.5]}
    with tempfile.TemporaryDirectory() as name:
        folder, costs = Path(name), []
        parameters = folder / "imu.yaml"
        parameters.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
        for duration in (1.0, longest / 10, longest):  # the first compiles
            bag, options = folder / f"bag_{duration}", ("--params", parameters, "--overwrite", "--output")
            _cotangent("simulate", "--duration", duration, *options, bag)
            costs.append(_cotangent("replay", bag, "--smooth", *options, folder / "out"))
            print(f"{duration:6.0f} s of recording: {costs[-1][0]:.1f} s, {costs[-1][1] / 1e6:.0f} MB", flush=True)
    factor = costs[2][0] / costs[1][0]
    print(f"ten times the recording takes {factor:.1f} times as long")
    return factor <= MAX_TIME_FACTOR and costs[2][1] < MAX_BYTES


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.smoother")
    parser.add_argument("runs", type=int, nargs="?", default=200)
    parser.add_argument("--all", action="store_true", help="also the scenarios of benchmarks.accuracy.consistency")
    parser.add_argument("--scale", type=float, nargs="?", const=3600.0, metavar="S", help="default: 3600")
    arguments = parser.parse_args()
    if arguments.scale:
        return not _scale(arguments.scale)
    return not _accuracy(arguments.runs, list(SCENARIOS if arguments.all else OUTAGES))


if __name__ == "__main__":
    sys.exit(main())

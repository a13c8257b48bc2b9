"""The rate's error at the end of a 100 ms gyro gap, as a share of the error of holding the last reading.

The parameters are tuned on a real flight from a guess of the identity, and scored on another flight.
Also the wall time of tuning a minute of simulated flight with a gyro at 1 kHz.
"""

import contextlib
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from benchmarks.timing import Ratio
from cotangent_estimator.cli.main import main
from cotangent_estimator.parameters.config import Config, parse
from cotangent_estimator.tuning.samples import in_body_axes, read_runs
from cotangent_estimator.tuning.tune import tune
from cotangent_estimator.tuning.validation.rehearsal import GapScore, score_gaps

RECORDINGS = Path(__file__).resolve().parents[3] / "shared" / "recordings"
TARGETS = {"throw": 0.30, "zmr250": 0.60, "s250aq": 0.85}
GUESS = {
    "body": {"inertia": 1.0, "torque_noise": 0.1},
    "torque.calibrated": False,
    "sensors": ["gyro"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01},
}
TRUTH = {
    "body": {"inertia": [2.0, 1.5, 1.2], "damping": 0.2, "torque_noise": 0.02},
    "torque.delay": 0.03,
    "sensors": ["gyro", "tracker"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01},
    "simulation": {"rate": 1000, "profile": "steps", "torque": 1.0, "tracker.rate": 50},
}


def gap_score(recordings: Sequence[Path], config: Config) -> GapScore:
    """Over gaps that begin every 20 ms, from 100 ms after each start."""
    runs = read_runs(recordings, config)
    (run,) = runs
    motion = in_body_axes(run["gyro"], config.sensors["gyro"])
    span = round(0.1 / np.median(np.diff(motion.times)))
    first = np.arange(span, len(motion.times) - span, max(1, span // 5))
    return score_gaps(runs, config, "gyro", motion, np.column_stack([first, first + span]))


def real_flight(name: str, folder: Path = RECORDINGS) -> GapScore:
    return gap_score([folder / f"{name}_test"], tune([folder / f"{name}_train"], parse(GUESS)).config)


def _flight(folder: Path, duration: float) -> list[Path]:
    parameters, bag = folder / "truth.yaml", folder / f"flight_{duration}"
    parameters.write_text(yaml.safe_dump({"/**": {"ros__parameters": TRUTH}}))
    with contextlib.redirect_stdout(sys.stderr):
        main(["simulate", "--params", str(parameters), "--duration", str(duration), "--output", str(bag)])
    return [bag]


def tuning_time() -> Ratio:
    guess = parse({**TRUTH, "body": GUESS["body"], "torque.delay": 0.0})
    with tempfile.TemporaryDirectory() as folder:
        tune(_flight(Path(folder), 2), guess)  # so that compiling is not timed
        minute, start = _flight(Path(folder), 60), time.perf_counter()
        tune(minute, guess)
        return Ratio("Tuning a minute of flight", time.perf_counter() - start, "the flight itself", 60.0, "s", 0.5)


def measure() -> list[Ratio]:
    ratios = [tuning_time()]
    if not RECORDINGS.is_dir():
        print(f"gaps: the real flights are skipped, since {RECORDINGS} is absent", file=sys.stderr)
        return ratios
    for name, target in TARGETS.items():
        score = real_flight(name)
        print(f"gaps: {name}: {score.gaps} gaps, NIS after a gap {score.nis:.1f} (3 is honest)", file=sys.stderr)
        ratios.append(
            Ratio(f"Rate error after a gap, {name}", score.share, "holding the last reading", 1.0, "×", target)
        )
    return ratios

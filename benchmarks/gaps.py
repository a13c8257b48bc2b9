"""The rate's error at the end of a 100 ms gyro gap, as a share of the error of holding the last reading.

The parameters are tuned on a real flight from a guess of the identity, and scored on another flight.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cotangent_estimator.analysis.tuning.rehearsal import GapScore, score_gaps
from cotangent_estimator.analysis.tuning.samples import in_body_axes, read_runs
from cotangent_estimator.analysis.tuning.tune import tune
from cotangent_estimator.estimation.config import Config, parse

from .timing import Ratio

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"
TARGETS = {"throw": 0.30, "zmr250": 0.60, "s250aq": 0.85}
GUESS = {
    "body": {"inertia": 1.0, "torque_noise": 0.1},
    "torque.calibrated": False,
    "sensors": ["gyro"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01},
}


def gap_score(recordings: Sequence[Path], config: Config) -> GapScore:
    """Over gaps that begin every 20 ms, from 100 ms after each start."""
    runs = read_runs(recordings, config)
    (run,) = runs
    motion = in_body_axes(run["gyro"], config.sensors["gyro"])
    span = round(0.1 / np.median(np.diff(motion.times)))
    first = np.arange(span, len(motion.times) - span, max(1, span // 5))
    return score_gaps(runs, config, config, "gyro", motion, np.column_stack([first, first + span]))


def real_flight(name: str, folder: Path = RECORDINGS) -> GapScore:
    return gap_score([folder / f"{name}_test"], tune([folder / f"{name}_train"], parse(GUESS)).config)


def measure() -> list[Ratio]:
    if not RECORDINGS.is_dir():
        print(f"gaps: skipped, since {RECORDINGS} is absent", file=sys.stderr)
        return []
    ratios = []
    for name, target in TARGETS.items():
        score = real_flight(name)
        print(f"gaps: {name}: {score.gaps} gaps, NIS after a gap {score.nis:.1f} (3 is honest)", file=sys.stderr)
        ratios.append(
            Ratio(f"Rate error after a gap, {name}", score.share, "holding the last reading", 1.0, "×", target)
        )
    return ratios

"""How near `tune` and `init` come with no parameter file: on simulated vehicles, real quadrotors and real IMUs.

    python -m benchmarks.accuracy.unaided [NAME...]

It exits 1 if a target is missed.
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy.missions import SIMULATED
from cotangent_estimator.cli.tune import tune_drafted
from cotangent_estimator.drafting.draft import draft_of
from cotangent_estimator.parameters.config import Config
from cotangent_estimator.parameters.parameter_file import load

from . import gaps, imu, vehicles

BY_HAND = {"throw": 0.209, "zmr250": 0.349, "s250aq": 0.541}  # the gap shares from `gaps.GUESS`


def tuned(recording: Path) -> Config:
    return tune_drafted([recording], draft_of(recording, {}, to_tune=True)).config


def _figures(name: str) -> Iterator[tuple[str, float, bool]]:
    if name in imu.BROAD:
        delays = {key: own for key, own in load(imu.PARAMETERS).given.items() if key.endswith(".delay")}
        drafted = draft_of(imu.FOLDER / name, delays).values
        ratio = imu.errors_of(name, given=drafted).ours / imu.errors_of(name).ours
        yield "error, of that with imu_only.yaml", ratio, ratio <= 1.2
        return
    if name in BY_HAND:
        share = gaps.gap_score([gaps.RECORDINGS / f"{name}_test"], tuned(gaps.RECORDINGS / f"{name}_train")).share
        yield "gap share", share, share <= 1.15 * BY_HAND[name]
        return
    for label, (value, _, most) in vehicles.figures_of(name, tuned(SIMULATED / f"{name}_train")).items():
        yield label, value, 1.0 <= value <= 9.0 if label == "NEES" else value <= 2.0 * most


def main(*names: str) -> int:
    logging.disable(logging.WARNING)
    missed = 0
    for name in names or (*vehicles.TARGETS, *BY_HAND, *imu.BROAD):
        figures = list(_figures(name))
        met = all(figure[2] for figure in figures)
        missed += not met
        cells = "  ".join(f"{label} {value:.3g}" for label, value, _ in figures)
        print(f"{name:22} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

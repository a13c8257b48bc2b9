"""The vehicles that MuJoCo simulated: tuned on one flight from what a drawing gives, and blinded in another.

    python -m benchmarks.accuracy.vehicles [NAME...]

It exits 1 if a target is missed.
"""

import logging
import sys
import time

import numpy as np

from benchmarks.accuracy.missions import RECOVERED, SIMULATED, follow, messages_of, rms
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import Config
from cotangent_estimator.tuning.tune import tune

TARGETS = {  # degrees RMS, by the seconds into an outage
    "auv": {1: 3.0, 2: 5.0, 10: 8.0},
    "quadrotor": {1: 3.0, 2: 8.0},
    "free_flyer": {1: 0.15, 10: 1.8},
}
PERIOD, OUTAGE = 15.0, 10.0  # s
CPU_SHARE = 0.5  # of the flight's length

Figures = dict[str, tuple[float, float, float]]  # each with the least and the most that meets its target


def figures_of(vehicle: str, config: Config) -> Figures:
    messages = messages_of(f"{vehicle}_test", SIMULATED / f"{vehicle}_train.yaml")
    track = follow(config, messages, lambda name, t: name in config.sensors and t >= PERIOD and t % PERIOD < OUTAGE)
    starts = np.arange(PERIOD, track.seconds[-1] - OUTAGE - 0.5, PERIOD)
    figures = {
        f"{seconds} s": (rms(track.degrees[track.at((starts + seconds).tolist())]), 0.0, target)
        for seconds, target in TARGETS[vehicle].items()
    }
    figures["NEES"] = float(np.nanmean(track.nees)), 1.0, 8.0
    figures["on return"] = float(track.degrees[track.at((starts + OUTAGE + 0.5).tolist())].max()), 0.0, RECOVERED
    return figures


def measured(vehicle: str) -> Figures:
    guess, start = parameter_file.load(SIMULATED / f"{vehicle}_train.yaml"), time.process_time()
    config = tune([SIMULATED / f"{vehicle}_train"], guess).config
    seconds, messages = time.process_time() - start, messages_of(f"{vehicle}_train")
    minutes = 1e-9 * (messages[-1][4] - messages[0][4]) / 60
    return figures_of(vehicle, config) | {"CPU s a minute": (seconds / minutes, 0.0, 60 * CPU_SHARE)}


def main(*names: str) -> int:
    if unknown := set(names) - set(TARGETS):
        sys.exit(f"{min(unknown)}: is no vehicle; choose from {', '.join(TARGETS)}")
    if not SIMULATED.is_dir():
        sys.exit(f"{SIMULATED}: is absent; the flights are not part of the repository")
    logging.disable(logging.WARNING)
    missed = 0
    for vehicle in names or TARGETS:
        figures = measured(vehicle)
        met = all(low <= value <= high for value, low, high in figures.values())
        missed += not met
        cells = "  ".join(f"{name} {value:.3g}" for name, (value, _, _) in figures.items())
        print(f"{vehicle:12} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

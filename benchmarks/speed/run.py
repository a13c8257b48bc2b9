"""The whole call of `run` on a BROAD recording, with config/imu_only.yaml and its compass, against VQF's batch."""

import sys

import numpy as np
from vqf import VQF

from benchmarks.accuracy.imu import FOLDER, PARAMETERS, read
from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator import run

_RECORDING = "broad_combined"
TARGET = 3.0


def measure(rounds: int = 10) -> list[Ratio]:
    if not (FOLDER / _RECORDING).is_dir():
        print(f"run: skipped, as {FOLDER} does not hold {_RECORDING}", file=sys.stderr)
        return []
    samples = read(_RECORDING).samples
    (stamps_ns, rates), forces, fields = samples["gyro"], samples["gravity"][1], 1e6 * samples["compass"][1]  # µT
    period = 1e-9 * float(np.median(np.diff(stamps_ns)))
    ours, peer = best_seconds(
        lambda: run(PARAMETERS, samples),
        lambda: VQF(period).updateBatch(rates, forces, fields),
        calls=1,
        rounds=rounds,
    )
    if np.mean(run(PARAMETERS, samples).status == "lost") > 0.1:
        raise RuntimeError("the estimate is lost, so this did not time the usual path")
    each = 1e6 / len(stamps_ns)
    return [Ratio("run, for each IMU sample", each * ours, "VQF updateBatch", each * peer, "µs", TARGET)]

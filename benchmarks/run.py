"""The whole call of `run` on a BROAD recording, with config/imu_only.yaml and its compass, against VQF's batch."""

import sys
from pathlib import Path

import numpy as np
from vqf import VQF

from cotangent_estimator import run
from cotangent_estimator.core.algebra import Array
from cotangent_estimator.io.recording import open_recording

from .broad import FOLDER
from .timing import Ratio, best_seconds

_PARAMETERS = Path(__file__).resolve().parents[1] / "config" / "imu_only.yaml"
_RECORDING = "broad_combined"
_FIELDS = {
    "/imu": {"gyro": "angular_velocity", "gravity": "linear_acceleration"},
    "/mag": {"compass": "magnetic_field"},
}
TARGET = 10.0


def samples_of(path: Path) -> dict[str, tuple[Array, Array]]:
    found: dict[str, tuple[list[int], list[tuple[float, float, float]]]] = {}
    with open_recording(path) as recording:
        for topic, _, message in recording.messages(_FIELDS):
            for name, field in _FIELDS[topic].items():
                (stamps_ns, values), vector = found.setdefault(name, ([], [])), getattr(message, field)
                stamps_ns.append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
                values.append((vector.x, vector.y, vector.z))
    return {name: (np.array(stamps_ns), np.array(values)) for name, (stamps_ns, values) in found.items()}


def measure(rounds: int = 10) -> list[Ratio]:
    if not (FOLDER / _RECORDING).is_dir():
        print(f"run: skipped, as {FOLDER} does not hold {_RECORDING}", file=sys.stderr)
        return []
    samples = samples_of(FOLDER / _RECORDING)
    (stamps_ns, rates), forces, fields = samples["gyro"], samples["gravity"][1], 1e6 * samples["compass"][1]  # µT
    period = 1e-9 * float(np.median(np.diff(stamps_ns)))
    ours, peer = best_seconds(
        lambda: run(_PARAMETERS, samples),
        lambda: VQF(period).updateBatch(rates, forces, fields),
        calls=1,
        rounds=rounds,
    )
    if np.mean(run(_PARAMETERS, samples).status == "lost") > 0.1:
        raise RuntimeError("the estimate is lost, so this did not time the usual path")
    each = 1e6 / len(stamps_ns)
    return [Ratio("run, for each IMU sample", each * ours, "VQF updateBatch", each * peer, "µs", TARGET)]

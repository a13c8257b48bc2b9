"""Attitude error on real data: the BROAD recordings, replayed with config/imu_only.yaml, against VQF."""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from vqf import VQF

from cotangent_estimator.evaluation.metrics import attitude_errors
from cotangent_estimator.io.recording import Recording, open_recording
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.replay.player import Replay, play

from .timing import Ratio

_ROOT = Path(__file__).resolve().parents[1]
FOLDER = _ROOT.parent / "shared" / "recordings"
RECORDINGS = ("broad_slow_rotation", "broad_fast_rotation", "broad_fast_translation", "broad_magnet")
TARGET = 1.25


class Errors(NamedTuple):
    ours: float  # RMSE, degrees
    vqf: float
    nees: float  # ours, of the attitude: 3 if the covariance is honest


def _vqf_rmse(recording: Recording) -> float:
    """Of the online 9D filter with its default parameters, in rad, at each stamp of the truth."""
    stamps: dict[str, list[int]] = {"/imu": [], "/mag": [], "/truth": []}
    rates, forces, fields, truth = [], [], [], []
    for topic, _, message in recording.messages(stamps):
        stamps[topic].append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
        if topic == "/imu":
            rates.append(message.angular_velocity)
            forces.append(message.linear_acceleration)
        elif topic == "/mag":
            fields.append(message.magnetic_field)
        else:
            truth.append(message.pose.orientation)
    if stamps["/mag"] != stamps["/imu"] or not set(stamps["/truth"]) <= set(stamps["/imu"]):
        raise RuntimeError(f"{recording.path}: its topics are not sampled together, as VQF needs them")
    gyro, gravity, field = (np.array([(v.x, v.y, v.z) for v in vectors]) for vectors in (rates, forces, fields))
    period = 1e-9 * float(np.median(np.diff(stamps["/imu"])))
    attitudes_wxyz = VQF(period).updateBatch(gyro, gravity, 1e6 * field)["quat9D"]  # the field in µT
    scored = np.roll(attitudes_wxyz[np.searchsorted(stamps["/imu"], stamps["/truth"])], -1, axis=1)
    errors = attitude_errors(scored, np.array([(q.x, q.y, q.z, q.w) for q in truth]))
    return math.sqrt((errors**2).sum(axis=1).mean())


def errors_of(path: Path) -> Errors:
    with open_recording(path) as recording:
        summary = play(recording, Replay(load(_ROOT / "config" / "imu_only.yaml")), truth="/truth")
        return Errors(math.degrees(summary["attitude_rmse"]), math.degrees(_vqf_rmse(recording)), summary["nees"])


def measure() -> list[Ratio]:
    if absent := [name for name in RECORDINGS if not (FOLDER / name).is_dir()]:
        print(f"broad: skipped, as {FOLDER} does not hold {', '.join(absent)}", file=sys.stderr)
        return []
    found = []
    for name in RECORDINGS:
        found.append(errors := errors_of(FOLDER / name))
        print(f"{name:24} RMSE {errors.ours:.2f}°, VQF's {errors.vqf:.2f}°; NEES {errors.nees:.1f} of 3", flush=True)
    ours, peer, _ = np.mean(found, axis=0).tolist()
    return [Ratio("BROAD, mean attitude RMSE", ours, "VQF 9D", peer, "°", TARGET)]

"""config/imu_only.yaml on real IMUs with optical truth, against VQF with its defaults.

`python -m benchmarks.accuracy.imu` leaves each trial out in turn, and scores on it the file's values that suit the
others best.
"""

import sys
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from vqf import VQF, offlineVQF

from benchmarks.timing import Ratio
from cotangent_estimator import run
from cotangent_estimator.core.algebra import Array
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters.parameter_file import load

_ROOT = Path(__file__).resolve().parents[2]
FOLDER, PARAMETERS = _ROOT.parent / "shared" / "recordings", _ROOT / "config" / "imu_only.yaml"
_MOTIONS = "slow_rotation fast_rotation fast_translation magnet very_fast combined attached_magnet"
BROAD, TUM_VI = [f"broad_{motion}" for motion in _MOTIONS.split()], ["tumvi_room2", "tumvi_room4"]
_FIELDS = {
    "/imu": {"gyro": "angular_velocity", "gravity": "linear_acceleration"},
    "/mag": {"compass": "magnetic_field"},
    "/truth": {"truth": "pose"},
}
_UP = np.array([0.0, 0.0, 1.0])


class Trial(NamedTuple):
    samples: dict[str, tuple[Array, Array]]
    truth_ns: Array
    truth: Rotation


class Errors(NamedTuple):
    ours: float  # RMSE, degrees
    vqf: float
    nees: float  # ours, scaled so that 3 is honest. Without a compass it is the tilt's
    trusted: float  # the fraction of the rows


@cache
def read(name: str) -> Trial:
    found: dict[str, tuple[list[int], list[tuple[float, ...]]]] = {}
    with open_recording(FOLDER / name) as recording:
        for topic, _, message in recording.messages({*_FIELDS} - {"/mag"} if name in TUM_VI else _FIELDS):
            for sensor, field in _FIELDS[topic].items():
                (stamps_ns, values), v = found.setdefault(sensor, ([], [])), getattr(message, field)
                stamps_ns.append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
                values.append(
                    tuple(getattr(v.orientation, c) for c in "xyzw") if sensor == "truth" else (v.x, v.y, v.z)
                )
    arrays = {sensor: (np.array(stamps_ns), np.array(values)) for sensor, (stamps_ns, values) in found.items()}
    truth_ns, truth_xyzw = arrays.pop("truth")
    return Trial(arrays, truth_ns, Rotation.from_quat(truth_xyzw))


def _vqf(trial: Trial, period: float, compass: bool, smooth: bool) -> Rotation:
    (stamps_ns, rates), forces = trial.samples["gyro"], trial.samples["gravity"][1]
    fields = 1e6 * trial.samples["compass"][1] if compass else None  # µT
    out = offlineVQF(rates, forces, fields, period) if smooth else VQF(period).updateBatch(rates, forces, fields)
    attitudes_wxyz = out["quat9D" if compass else "quat6D"][np.searchsorted(stamps_ns, trial.truth_ns)]
    return Rotation.from_quat(np.roll(attitudes_wxyz, -1, axis=1))


def _tilt_errors(truth: Rotation, estimate: Rotation) -> Array:
    """About the estimate's own east and north."""
    return np.cross(estimate.apply(truth.inv().apply(_UP)), _UP)[:, :2]


def _rmse(name: str, compass: bool, truth: Rotation, estimate: Rotation) -> float:
    """TUM-VI is scored by its tilt. BROAD without its compass has the heading matched at the first truth."""
    errors = truth * estimate.inv()
    if not compass:
        errors = errors * Rotation.from_rotvec(-2 * np.arctan2(*errors[0].as_quat()[2:]) * _UP)
    angles = np.linalg.norm(_tilt_errors(truth, estimate), axis=1) if name in TUM_VI else errors.magnitude()
    return float(np.degrees(np.sqrt(np.mean(angles**2))))


def errors_of(
    name: str,
    compass: bool = True,
    smooth: bool = False,
    changes: dict[str, Any] | None = None,
    given: dict[str, Any] | None = None,
) -> Errors:
    """`given` stands in for the file."""
    trial, compass = read(name), compass and name not in TUM_VI
    period, sensors = 1e-9 * float(np.median(np.diff(trial.samples["gyro"][0]))), ["gyro", "gravity", "compass"]
    given = (
        (given or load(PARAMETERS).given) | {"rate": 1 / period, "sensors": sensors[: 2 + compass]} | (changes or {})
    )
    given |= {"gyro.delay": 0.0, "gravity.delay": 0.0} if name in TUM_VI else {}
    given = {key: value for key, value in given.items() if compass or not key.startswith("compass.")}
    result = run(given, {sensor: trial.samples[sensor] for sensor in given["sensors"]}, smooth)
    rows = np.searchsorted(result.stamp_ns, trial.truth_ns, "right") - 1
    ahead = Rotation.from_rotvec(1e-9 * (trial.truth_ns - result.stamp_ns[rows])[:, None] * result.rate[rows])
    ours = Rotation.from_quat(result.attitude_xyzw[rows]) * ahead
    errors = (trial.truth * ours.inv()).as_rotvec() if compass else _tilt_errors(trial.truth, ours)
    axes, turns = errors.shape[1], ours.as_matrix()
    covariances = (turns @ result.covariance[rows, :3, :3] @ turns.transpose(0, 2, 1))[:, :axes, :axes]
    nees = 3 / axes * np.einsum("ki,kij,kj->k", errors, np.linalg.inv(covariances), errors).mean()
    rmses = (_rmse(name, compass, trial.truth, one) for one in (ours, _vqf(trial, period, compass, smooth)))
    return Errors(*rmses, float(nees), float(np.isin(result.status[rows], TRUSTED).mean()))  # type: ignore[call-arg]


def measure() -> list[Ratio]:
    if absent := [name for name in BROAD + TUM_VI if not (FOLDER / name).is_dir()]:
        print(f"imu: skipped, as {FOLDER} does not hold {', '.join(absent)}", file=sys.stderr)
        return []
    ratios = []
    for label, names, compass, smooth, target in (
        ("BROAD", BROAD, True, False, 0.5),
        ("BROAD, no compass", BROAD, False, False, 0.6),
        ("TUM-VI, tilt", TUM_VI, False, False, 0.55),
        ("BROAD, smoothed", BROAD, True, True, 0.4),
        ("TUM-VI, tilt, smoothed", TUM_VI, False, True, 1.0),
    ):
        found = [errors_of(name, compass, smooth) for name in names]
        print(f"{label}: median NEES {np.median([errors.nees for errors in found]):.1f}")
        for name, errors in zip(names, found, strict=True):
            print(
                "  {:24} RMSE {:.2f}°, VQF's {:.2f}°; NEES {:.1f} of 3; trusted {:.0%}".format(name, *errors),
                flush=True,
            )
        ours, peer = np.mean(found, axis=0)[:2].tolist()
        ratios.append(Ratio(f"{label}: mean RMSE", ours, "offline VQF" if smooth else "VQF", peer, "°", target))
    return ratios


def leave_one_out() -> None:
    given, keys = load(PARAMETERS).given, ("gyro.noise", "gyro.scale_std", "gravity.bias_std", "compass.bend_std")
    choices = [{k: given[k] * f for k, f in zip(keys, own, strict=True)} for own in product((0.5, 2.0), repeat=4)]
    found = np.array([[errors_of(name, changes=own)[:2] for name in BROAD + TUM_VI] for own in [{}, *choices]])
    shares = np.log(found[:, :, 0] / found[:, :, 1])
    chosen = found[(shares.sum(axis=1, keepdims=True) - shares).argmin(axis=0), np.arange(shares.shape[1])]
    for label, own in (("BROAD", slice(len(BROAD))), ("TUM-VI", slice(len(BROAD), None))):
        each = found[:, own, 0].mean(axis=1) / found[0, own, 1].mean()
        left_out = chosen[own, 0].mean() / chosen[own, 1].mean()
        print(f"{label}, of VQF's RMSE: left out {left_out:.2f}; any choice {each.min():.2f} to {each.max():.2f}")


if __name__ == "__main__":
    leave_one_out()

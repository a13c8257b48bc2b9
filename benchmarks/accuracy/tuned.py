"""Is a tuned file honest? Each seed tunes on one simulated flight, and replays another of the same body.

`python -m benchmarks.accuracy.tuned [SEEDS] [--scenario NAME]` prints the NEES on the other flight, and how often the
printed 95% intervals, and twice the written `_std`s, hold the truth. It exits 1 if a target is missed.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from cotangent_estimator.cli.main import main as cotangent
from cotangent_estimator.core.algebra import Array
from cotangent_estimator.parameters.config import Config, flatten, parse
from cotangent_estimator.tuning.findings import AXES, Line
from cotangent_estimator.tuning.tune import tune

NEES_BAND, SHARE_IN_BAND, COVERAGE = (4.0, 8.5), 0.95, 0.9
TRAINING, TEST = 40.0, 60.0  # s
_INERTIA = np.array([[2.0, 0.1, 0.2], [0.1, 1.5, -0.1], [0.2, -0.1, 1.2]])
_SENSORS = flatten(
    {
        "sensors": ["gyro", "tracker"],
        "gyro": {"kind": "gyro", "topic": "imu"},
        "tracker": {"kind": "attitude", "topic": "tracker"},
    }
)
_BODY = _SENSORS | flatten(
    {
        "body": {"inertia": _INERTIA, "damping": 0.2, "torque_noise": 0.02},
        "torque.delay": 0.03,
        "gyro": {"noise": 0.005, "bias_std": 0.03, "mount_rpy": [0.3, -0.5, 1.2]},
        "tracker.noise": 0.01,
        "simulation": {"profile": "steps", "torque": 1.0, "tracker.rate": 20},
    }
)
_TYPICAL = {
    "body.inertia_std": 0.05 * np.diag(_INERTIA).min(),
    "torque.scale_std": 0.05,
    "gyro.scale_std": 0.01,
    **{f"{name}.mount_std": np.radians(1.0) for name in ("gyro", "tracker")},
    **{f"{name}.delay_std": 0.005 for name in ("gyro", "tracker")},
}
_NO_IDEA = _SENSORS | {"body.inertia": 1.0, "gyro.noise": 0.05, "tracker.noise": 0.1}
GUESSES = {
    "plain": _NO_IDEA,
    "uncalibrated": _NO_IDEA | {"body.inertia": _INERTIA[0, 0], "torque.calibrated": False, "torque.scale": 3.0},
    "declared": _BODY | _TYPICAL,
}


class Outcome(NamedTuple):
    nees: float
    printed: dict[str, list[float]]  # by key: each error, over half of its 95% interval
    written: dict[str, list[float]]  # by `_std` key: each error, over that


def _mount(config: Config, name: str) -> Rotation:
    return Rotation.from_quat(config.sensors[name].to_body_xyzw())


def true_body(guess: Config, seed: int) -> Config:
    """Drawn from the guess's `_std`s. The simulator would do that too, but anew for each flight."""
    draw, nominal = np.random.default_rng([seed, 100]).standard_normal, parse(_BODY)
    error = np.triu(guess.body.inertia_std * draw((3, 3)))
    drawn = {
        "body.inertia": _INERTIA + error + np.triu(error, 1).T,
        "torque.scale": np.exp(guess.torque.scale_std * draw(3)),
        "gyro.scale": np.linalg.inv(np.eye(3) + guess.given.get("gyro.scale_std", 0.0) * draw((3, 3))),
    }
    for name, sensor in guess.sensors.items():
        mount = Rotation.from_rotvec(sensor.mount_std * draw(3)) * _mount(nominal, name)
        drawn |= {f"{name}.mount_rpy": mount.as_euler("xyz"), f"{name}.delay": sensor.delay_std * draw(1)[0]}
    return nominal.changed(drawn)


def _run(command: str, config: Config, output: Path, *arguments: Any) -> Path:
    given = {key: np.ravel(v).tolist() if np.ndim(v) else np.array(v).item() for key, v in config.given.items()}
    parameters = output.with_suffix(".yaml")
    parameters.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    with contextlib.redirect_stdout(io.StringIO()):
        status = cotangent([command, *map(str, arguments), "--params", str(parameters), "--output", str(output)])
    assert status == 0
    return output


def _true_values(truth: Config, guess: Config) -> dict[str, float]:
    """By the label of a printed line. A line with an interval that is not here should be zero."""
    body, values = truth.rigid_body, {}
    for i, axis in enumerate(AXES):
        values |= {f"body.inertia {axis}{other}": body.inertia[i, j] for j, other in enumerate(AXES)}
        values[f"body.damping {axis}"] = body.damping[i, i]
        values[f"body.torque_noise {axis}"] = body.torque_noise[i, i]
        values[f"torque.delay {axis}"] = truth.torque.delay[i]
        values[f"torque.scale {axis}"] = truth.command_to_torque[i, i]
    for name, sensor in truth.sensors.items():
        assert sensor.noise is not None
        values |= {f"{name}.noise {axis}".strip(): sensor.noise[0] for axis in ("", *AXES)}
        values[f"{name}.delay"] = sensor.delay
        values[f"{name}.mount, turned by (rad)"] = (_mount(truth, name) * _mount(guess, name).inv()).magnitude()
    return values


def _printed(lines: Sequence[Line], true_values: Mapping[str, float]) -> dict[str, list[float]]:
    errors = defaultdict(list)
    for line in lines:
        if not np.isnan(line.std):
            errors[line.label.split()[0].rstrip(",")].append((line.after - true_values.get(line.label, 0.0)) / line.std)
    return errors


def _written(tuned: Config, truth: Config) -> dict[str, list[float]]:
    upper, gains = np.triu_indices(3), np.diag(tuned.command_to_torque) / np.diag(truth.command_to_torque)
    inertia = tuned.rigid_body.inertia - truth.rigid_body.inertia
    pairs: dict[str, tuple[Array, Any]] = {
        "body.inertia_std": (inertia[upper], np.broadcast_to(tuned.body.inertia_std, (3, 3))[upper]),
        "torque.scale_std": (np.log(gains), tuned.torque.scale_std),
    }
    for name, sensor in tuned.sensors.items():
        pairs[f"{name}.mount_std"] = (_mount(tuned, name) * _mount(truth, name).inv()).as_rotvec(), sensor.mount_std
        pairs[f"{name}.delay_std"] = np.array([sensor.delay - truth.sensors[name].delay]), sensor.delay_std
    return {
        key: [error / std for error, std in np.broadcast(errors, stds) if std > 0]
        for key, (errors, stds) in pairs.items()
        if np.any(stds)
    }


def one_seed(scenario: str, seed: int, folder: Path) -> Outcome:
    guess = parse(GUESSES[scenario])
    truth = true_body(guess, seed)
    first = _run("simulate", truth, folder / "first", "--duration", TRAINING, "--seed", 2 * seed + 1)
    other = _run("simulate", truth, folder / "other", "--duration", TEST, "--seed", 2 * seed + 2)
    tuning = tune([first], guess)
    summary = _run("replay", tuning.config, folder / "replay", other, "--no-report") / "summary.json"
    printed = _printed(tuning.findings.lines, _true_values(truth, guess))
    return Outcome(json.loads(summary.read_text())["nees"], printed, _written(tuning.config, truth))


def _coverage(title: str, seeds: Sequence[Mapping[str, list[float]]]) -> bool:
    errors = {key: [e for seed in seeds for e in seed.get(key, [])] for key in sorted({k for s in seeds for k in s})}
    errors["all"] = [error for own in errors.values() for error in own]
    print(f"  {title}: how many hold the truth, and the RMS error in standard deviations")
    for key, own in errors.items():
        held = np.abs(own) <= 2
        print(f"    {key:22} {held.sum():4} of {len(own):4}  {held.mean():6.1%}  {np.mean(np.square(own)) ** 0.5:.2f}")
    return bool(np.mean(np.abs(errors["all"]) <= 2) >= COVERAGE)


def report(scenario: str, outcomes: Sequence[Outcome]) -> bool:
    """True if the targets are met."""
    nees, (low, high) = np.sort([outcome.nees for outcome in outcomes]), NEES_BAND
    inside = (low <= nees) & (nees <= high)
    print(f"{scenario}: NEES is {low:g} to {high:g} for {inside.sum()} of {len(nees)}; median {np.median(nees):.2f}")
    print("   ", *(f"{value:.1f}" for value in nees))
    printed = _coverage("printed intervals", [outcome.printed for outcome in outcomes])
    written = _coverage("twice the written `_std`s", [outcome.written for outcome in outcomes])
    met = printed and written and bool(inside.mean() >= SHARE_IN_BAND)
    print("  met" if met else "  MISSED", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.tuned", description="Is a tuned file honest?")
    parser.add_argument("seeds", nargs="?", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--scenario", choices=GUESSES, default="plain", help="what the guess knows")
    arguments, outcomes = parser.parse_args(), []
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        with tempfile.TemporaryDirectory() as folder:
            outcomes.append(one_seed(arguments.scenario, seed, Path(folder)))
    return 0 if report(arguments.scenario, outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())

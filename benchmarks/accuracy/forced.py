"""EOM and the EKF under torques that depend on the state, against Monte Carlo; and what a slow sample costs.

    python -m benchmarks.accuracy.forced [PATHS]

It prints each backend's RMS error of the mean over 4 s, and exits 1 unless EOM's is at most half the EKF's.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator import Estimator
from cotangent_estimator.comparison.experiment import compare
from cotangent_estimator.models.body import RigidBody
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.sampling.paths import Paths

INERTIA = [2.070, 1.532, 1.236]
_START = {"attitude_xyzw": [0.434, 0.096, 0.0, 0.896], "attitude_std": 0.05, "momentum_std": 0.05}
_BASE = {"body.inertia": INERTIA, "body.damping": 0.2, "body.torque_noise": 0.25, "initial": _START}
_BASE |= {"initial.momentum": [0.0, 0.3, 0.5], "components": 1}  # no mixture is scored here
CASES: dict[str, dict[str, Any]] = {
    "righting": _BASE | {"body.righting": [0.0, 0.0, 3.9]},
    "drag": _BASE | {"body.drag": 0.8, "body.damping": 0.0, "initial.momentum": [2.0, 1.0, -1.0]},
    # An orbit of 1 rad/s, so that the gradient shows within seconds.
    "gravity gradient": _BASE | {"orbit": {"topic": "position", "mu": 6.871e6**3}, "body.torque_noise": 0.15},
}
AT_REST = _BASE | {"body.drag": 3.0, "body.damping": 0.0, "initial.momentum": [0, 0, 0], "body.torque_noise": 0.4}


def mean_errors(given: dict[str, Any], paths: int) -> dict[str, tuple[float, float]]:
    """For each backend, of the attitude (rad) and of the momentum."""
    results = compare(parse(given), 4.0, paths).results
    rms = {key: {name: float(np.sqrt(np.mean(np.square(results[name][key])))) for name in ("eom", "ekf")}
           for key in ("attitude_error", "momentum_error")}  # fmt: skip
    return {name: (rms["attitude_error"][name] / 2**0.5, rms["momentum_error"][name]) for name in ("eom", "ekf")}


def spread_shares(given: dict[str, Any], paths: int) -> dict[str, np.ndarray]:
    """Each backend's standard deviations of the momentum after 4 s, over the paths'."""
    found = compare(parse(given), 4.0, paths)
    return {n: np.sqrt(np.diag(b.covariance)[3:]) / found.momenta.std(axis=0) for n, b in found.beliefs.items()}


def _path_step() -> Ratio:
    paths, torques = Paths(2**16, (np.array([0, 0, 0, 1.0]), np.ones(3), np.full(6, 0.1)), 0, 1), np.zeros((50, 3))
    plain, loaded = RigidBody(INERTIA, 0.2, 0.25), RigidBody(INERTIA, 0.2, 0.25, [0.0, 0.0, 3.9], 0.8)
    ours, peer = best_seconds(
        lambda: paths.advance(loaded, torques, 1e-3), lambda: paths.advance(plain, torques, 1e-3), calls=1, rounds=20
    )
    each = 1e9 / (2**16 * 50)
    return Ratio("A path-step with righting and drag", each * ours, "without", each * peer, "ns", 2.0)


def _slow_samples() -> Ratio:
    """A satellite that turns at 2°/s."""
    given = {"body": {"inertia": [0.042, 0.04, 0.008], "torque_noise": 1e-6}, "torque.topic": "", "history": 10.0}
    given |= {"sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu", "noise": 1e-3}}
    rates = ([0.0, 0.0, 0.035] + 1e-3 * np.random.default_rng(0).standard_normal((7200, 3))).tolist()

    def follow(period_ns: int) -> None:
        estimator = Estimator(given)
        for k, rate in enumerate(rates, 1):
            estimator.add("gyro", k * period_ns, rate)
            estimator.estimate()

    slow, fast = best_seconds(lambda: follow(10**9), lambda: follow(10**7), calls=1, rounds=5)
    return Ratio("7200 samples at 1 Hz", slow, "at 100 Hz", fast, "s", 3.0)


def measure() -> list[Ratio]:
    return [_path_step(), _slow_samples()]


def main(paths: int = 100_000) -> int:
    missed = 0
    for name, given in CASES.items():
        found = mean_errors(given, paths)
        met = all(eom <= 0.5 * ekf for eom, ekf in zip(found["eom"], found["ekf"], strict=True))
        missed += not met
        cells = "; ".join(f"{backend} {a:.4f} rad, {e:.4f} N m s" for backend, (a, e) in found.items())
        print(f"{name:17} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    for backend, shares in spread_shares(AT_REST, paths).items():
        missed += not np.allclose(shares, 1.0, rtol=0.0, atol=0.2)
        print(f"drag at rest, {backend}: the momentum's spread is {shares.round(3)} of the paths'")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

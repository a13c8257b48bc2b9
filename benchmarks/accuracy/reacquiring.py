"""Does the estimator find a body from a wide start, or after a long outage, without ever being sure and wrong?

    python -m benchmarks.accuracy.reacquiring [NAME...]

Each case has 100 runs, half on each of two bodies, with the exact inertia and with one that is 2% off and declared.
It exits 1 if a target is missed.
"""

import logging
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.spreading import GIVEN, OTHER
from cotangent_estimator import Estimate, Estimator, RigidBody
from cotangent_estimator.simulation.sampling.paths import Paths

START_NS = 10**9
RUNS, FEWEST_FOUND, MOST_WRONG = 100, 94, 6
_CONFIDENT, _WRONG = 0.2, 30.0  # rad, as a root of the trace; and a NEES


class Case(NamedTuple):
    noise: float  # N m √s
    momentum: tuple[float, float, float]
    momentum_std: float
    attitude_std: float | None  # None for a uniform attitude
    times: np.ndarray  # s, of the samples
    step: float  # s, of the paths
    kind: str
    sensor_noise: float


CASES = {
    "magnetometer": Case(2e-5, (0, 0, 0), 0.09, None, np.arange(0.0, 1201, 4), 0.1, "direction", 0.01),
    "reacquire": Case(0.002, (1.8, 0.7, 0.6), 0.101, 0.02, np.arange(60.0, 161, 5), 0.01, "attitude", 0.02),
    "cold_pose": Case(0.002, (0, 0, 0), 0.8, None, np.arange(0.0, 81, 4), 0.01, "attitude", 0.02),
}


class Run(NamedTuple):
    attitudes: Rotation
    momenta: np.ndarray
    readings: np.ndarray


def references_of(case: Case) -> np.ndarray:
    """The field turns at twice a low orbit's rate."""
    phase = 0.0022 * case.times
    field = np.column_stack([np.cos(phase), np.full_like(phase, 0.3), np.sin(phase)])
    return field / np.linalg.norm(field, axis=1, keepdims=True)


def runs_of(case: Case, inertia: np.ndarray, count: int, seed: int) -> Iterator[Run]:
    stds, random = np.repeat([case.attitude_std or 0.0, case.momentum_std], 3), np.random.default_rng(seed)
    paths, states = Paths(count, (np.array([0, 0, 0, 1.0]), np.array(case.momentum, float), stds), seed), []
    for span in np.diff(case.times, prepend=0.0):
        if steps := round(span / case.step):
            paths.advance(RigidBody(inertia, 0.0, case.noise), np.zeros((steps, 3)), span / steps)
        states.append(np.hstack(paths.first(count)))
    for own in np.swapaxes(states, 0, 1):
        start = Rotation.identity() if case.attitude_std else Rotation.from_quat(random.normal(size=4))
        attitudes, noise = start * Rotation.from_quat(own[:, :4]), random.normal(0, case.sensor_noise, (len(own), 3))
        if case.kind == "attitude":
            yield Run(attitudes, own[:, 4:], (attitudes * Rotation.from_rotvec(noise)).as_quat())
        else:
            yield Run(attitudes, own[:, 4:], attitudes.inv().apply(references_of(case)) + noise)


def parameters_of(case: Case, inertia: np.ndarray, is_off: bool) -> dict[str, Any]:
    given: dict[str, Any] = {"body": {"inertia": inertia, "torque_noise": case.noise}, "torque.topic": ""}
    given |= {"initial.momentum": case.momentum, "initial.momentum_std": case.momentum_std, "history": 10.0}
    given |= {"sensors": ["it"], "it": {"kind": case.kind, "topic": "it", "noise": case.sensor_noise}}
    if case.attitude_std:
        given |= {"initial.attitude_xyzw": [0, 0, 0, 1], "initial.attitude_std": case.attitude_std}
        given |= {"torque.topic": "torque", "torque.timeout": 1e6}  # so that there is an input at the start
    if case.kind == "direction":
        given["it.reference_topic"] = "reference"
    if is_off:
        given["body"]["inertia"] = inertia + np.diag(np.diag(inertia) * [0.02, -0.02, 0.0])
        given["body.inertia_std"] = 0.02 * np.sqrt(np.outer(np.diag(inertia), np.diag(inertia)))
    return given


def estimates_of(case: Case, given: Mapping[str, Any], run: Run) -> Iterator[Estimate]:
    estimator = Estimator(given)
    if case.attitude_std:
        estimator.add("torque", START_NS, [0.0, 0.0, 0.0])
    for time, reading, reference in zip(case.times, run.readings, references_of(case), strict=True):
        stamp_ns = START_NS + round(1e9 * time)
        if case.kind == "direction":
            estimator.add("it.reference", stamp_ns, reference)
        estimator.add("it", stamp_ns, reading)
        yield estimator.estimate(stamp_ns)


def verdict(estimate: Estimate, attitude: Rotation) -> str:
    error, covariance = (Rotation.from_quat(estimate.attitude_xyzw).inv() * attitude).as_rotvec(), estimate.covariance
    if not np.trace(covariance[:3, :3]) < _CONFIDENT**2:
        return "unsure"
    return "wrong" if error @ np.linalg.solve(covariance[:3, :3], error) > _WRONG else "converged"


def tally(case: Case, is_off: bool, runs: int = RUNS, seed: int = 0, **changes: Any) -> Counter[str]:
    counts = Counter[str]()
    for k, inertia in enumerate((GIVEN, OTHER)):
        for run in runs_of(case, inertia, runs // 2, 2 * seed + k):
            estimates = list(estimates_of(case, parameters_of(case, inertia, is_off) | changes, run))
            verdicts = [verdict(*pair) for pair in zip(estimates, run.attitudes, strict=True)]
            miss = np.linalg.norm(estimates[-1].expected_momentum - run.momenta[-1]) / np.linalg.norm(run.momenta[-1])
            counts["found"] += verdicts[-1] == "converged" and miss < 0.1
            counts["end wrong"] += verdicts[-1] == "wrong"
            counts["ever wrong"] += "wrong" in verdicts
    return counts


def main(*names: str) -> int:
    logging.disable(logging.WARNING)
    missed = 0
    for name in names or CASES:
        for is_off in (False, True):
            counts = tally(CASES[name], is_off)
            met = counts["end wrong" if is_off else "ever wrong"] <= MOST_WRONG
            met &= is_off or counts["found"] >= FEWEST_FOUND
            missed += not met
            cells = ", ".join(f"{what} {count}" for what, count in counts.items())
            print(f"{name:13}{'2% off' if is_off else 'exact':7} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

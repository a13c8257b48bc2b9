"""Is a mixture's density true, up to a uniform attitude? Against Monte Carlo paths, on two bodies.

    python -m benchmarks.accuracy.spreading [NAME...]

It prints the Haar NLL and the shares of the paths in the 50, 90 and 99% regions, and exits 1 if a target is missed.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotangent_estimator import Belief, Mixture, RigidBody, propagate
from cotangent_estimator.comparison.coverage import Coverage, coverage
from cotangent_estimator.simulation.sampling.paths import Paths

GIVEN = np.diag([2.070, 1.532, 1.236])
OTHER = np.array([[3.1, 0.2, -0.3], [0.2, 2.2, 0.15], [-0.3, 0.15, 1.4]])
PATHS = 20_000
LEAST_99, LEAST_90, MOST_90 = 0.97, 0.87, 0.99


class Case(NamedTuple):
    body: RigidBody
    momentum: np.ndarray
    momentum_std: float
    attitude_std: float
    times: tuple[float, ...]  # s, at which it is scored
    step: float  # s, of the paths
    torque: tuple[float, float, float] = (0.0, 0.0, 0.0)
    attitude_xyzw: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)

    @property
    def stds(self) -> np.ndarray:
        return np.repeat([self.attitude_std, self.momentum_std], 3)

    @property
    def start(self) -> Belief:
        return Belief(self.attitude_xyzw, self.momentum, np.diag(self.stds**2))


def cases_of(inertia: np.ndarray) -> dict[str, Case]:
    tumbling, axes = np.array([1.8, 0.7, 0.6]), np.linalg.eigh(inertia)[1]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(3)])
    # It starts at the bottom, with about the energy that takes it to the top.
    swing = 2.0 * np.sqrt(3.9 * inertia[0, 0]) * np.array([1.0, 0.0, 0.0])
    return {
        "paper": Case(RigidBody(inertia, 1.0, 1.0), np.array([0, 1, 1.0]), 0.01, 0.01, (1, 2, 3, 5), 0.002, (0, 1, 2)),
        "tumble": Case(
            RigidBody(inertia, 0, 0.002), tumbling, 0.03 * np.linalg.norm(tumbling), 0.02, (10, 20, 40, 80), 0.01
        ),
        "flip": Case(RigidBody(inertia, 0, 0.005), axes @ [0.02, 2, 0.02], 0.02, 0.02, (6, 12, 18, 30), 0.01),
        "pendulum": Case(RigidBody(inertia, 0.05, 0.25, righting=[0, 0, 3.9]), swing, 0.1, 0.05, (1, 2, 4, 8), 0.004),
    }


MOST_NLL = {("paper", 5): 7.85, ("tumble", 40): -8.0, ("flip", 18): -7.5}  # on the given body


def scores(case: Case, components: int = 64, paths: int = PATHS) -> Iterator[tuple[float, Coverage]]:
    truth = Paths(paths, (np.array(case.attitude_xyzw), case.momentum, case.stds), 1)
    mixture = Mixture(case.start, components)
    for end, span in zip(case.times, np.diff(case.times, prepend=0.0), strict=True):
        steps = round(span / case.step)
        truth.advance(case.body, np.tile(np.array(case.torque, float), (steps, 1)), span / steps)
        mixture = propagate(mixture, case.body, case.torque, span)
        yield end, coverage(mixture, *truth.first(paths))


def main(*names: str) -> int:
    missed = 0
    for body, inertia in (("given", GIVEN), ("other", OTHER)):
        for name, case in cases_of(inertia).items():
            if names and name not in names:
                continue
            cells, met = [], True
            for end, found in scores(case):
                _, in_90, in_99 = found.shares
                met &= in_99 >= LEAST_99 and (name == "pendulum" or LEAST_90 <= in_90 <= MOST_90)
                met &= body != "given" or found.nll <= MOST_NLL.get((name, end), np.inf)
                cells.append(f"{end:g} s: {found.nll:.2f}, {'/'.join(f'{100 * share:.1f}' for share in found.shares)}")
            missed += not met
            print(f"{name:9}{body:6} {'ok    ' if met else 'MISSED'} {'   '.join(cells)}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

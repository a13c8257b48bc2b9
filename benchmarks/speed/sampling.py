"""One step of one Monte Carlo path, against drawing three normal numbers; and two cores against one."""

import numba
import numpy as np

from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator.comparison.experiment import paper_config
from cotangent_estimator.simulation.profiles import start_of
from cotangent_estimator.simulation.sampling.paths import Paths

PATHS, STEPS, DRAWS = 2**18, 50, 2**20


@numba.njit
def _three_normals(rng: np.random.Generator, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += rng.standard_normal() + rng.standard_normal() + rng.standard_normal()
    return total


def measure() -> list[Ratio]:
    config, torques, rng = paper_config(2), np.ones((STEPS, 3)), np.random.default_rng(0)
    single, double = (Paths(PATHS, start_of(config), 0, threads) for threads in (1, 2))

    def on_one_core() -> None:
        single.advance(config.rigid_body, torques, 1e-3)

    ours, peer = best_seconds(on_one_core, lambda: _three_normals(rng, DRAWS), calls=1, rounds=40)
    two, one = best_seconds(lambda: double.advance(config.rigid_body, torques, 1e-3), on_one_core, calls=1, rounds=40)
    each = 1e9 / (PATHS * STEPS)
    return [
        Ratio("Monte Carlo path-step", each * ours, "three Generator normals in numba", 1e9 * peer / DRAWS, "ns", 0.3),
        Ratio("The same on two cores", each * two, "on one core", each * one, "ns", 1 / 1.7),
    ]

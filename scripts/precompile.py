"""Fills numba's cache with every kernel, on two cores, so that no worker or node of the tests compiles one.

Each kernel is called on a tiny problem with the types that the package gives it.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from cotangent_estimator import Belief, Estimator, propagate
from cotangent_estimator.core.body import packed
from cotangent_estimator.core.jit import COMPILED
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.sampling import statistics
from cotangent_estimator.simulation.sampling.paths import Paths
from cotangent_estimator.simulation.world import World
from cotangent_estimator.tuning import forecast

CONFIG = parse({"body.inertia": 1.0})
IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])


def the_filter():
    Estimator(CONFIG)


def the_propagation():
    propagate(Belief(IDENTITY, np.zeros(3), np.eye(6)), CONFIG.rigid_body, np.zeros(3), 0.01)


def the_paths():
    World(CONFIG, 0)
    paths = Paths(16, (IDENTITY, np.zeros(3), np.full(6, 0.1)), 0)
    paths.advance(CONFIG.rigid_body, np.zeros((1, 3)), 0.001)
    statistics.group_mean(paths)


def the_forecast():
    body, times, fresh, rows = packed(CONFIG.rigid_body), np.arange(2.0), np.ones(2, bool), np.zeros((2, 3))
    forecast.impulse(times, times, times, 0.0, 0.0)
    forecast.integrated_attitudes(times, rows, times)
    forecast.explained_motion(body, times, fresh, rows, rows, rows)
    forecast.follow_trend(times, fresh, times, times, False, np.ones(5))
    forecast.forecast(body, times, rows, rows, np.array([[0, 1]]), np.zeros((1, 9)))


def main():
    start = time.monotonic()
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(part) for part in (the_filter, the_propagation, the_paths, the_forecast)]:
            job.result()
    print(f"The kernels are ready, after {time.monotonic() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__" and COMPILED:
    main()

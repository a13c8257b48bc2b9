"""What a mixture costs: while one component is enough, with 16 in an outage, and beside the prototype of its method."""

import importlib
import sys
import tempfile
import timeit
from pathlib import Path
from typing import Any

import numpy as np
from numba import config as numba_config

from benchmarks.accuracy.spreading import GIVEN, cases_of
from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator import Estimator, Mixture, propagate

PROTOTYPES = Path(__file__).resolve().parents[3] / "shared" / "methods" / "prototypes"
_TUMBLE = cases_of(GIVEN)["tumble"]
_BODY: dict[str, Any] = {"body": {"inertia": GIVEN, "torque_noise": 0.002}}


def _while_one() -> Ratio:
    given = _BODY | {"sensors": ["tracker"], "tracker": {"kind": "attitude", "topic": "pose", "noise": 0.01}}
    poses = np.column_stack([np.random.default_rng(0).normal(0, 0.005, (2000, 3)), np.ones(2000)]).tolist()
    estimators = [Estimator(given | {"components": most}) for most in (16, 1)]

    def follow(estimator: Estimator) -> None:
        estimator.reset()
        for k, pose in enumerate(poses, 100):
            estimator.add("torque", k * 10**7, [0.0, 0.0, 0.0])
            estimator.add("tracker", k * 10**7, pose)
            estimator.estimate()

    ours, peer = best_seconds(lambda: follow(estimators[0]), lambda: follow(estimators[1]), calls=1, rounds=20)
    return Ratio("2000 poses with components: 16", ours, "with components: 1", peer, "s", 1.2)


def _outage() -> Ratio:
    initial = {"momentum": _TUMBLE.momentum, "momentum_std": _TUMBLE.momentum_std, "attitude_std": 0.02}
    estimator = Estimator(_BODY | {"components": 16, "initial": initial})

    def follow() -> None:
        estimator.reset()
        for k in range(100, 6100):
            estimator.add("torque", k * 10**7, [0.0, 0.0, 0.0])
            estimator.estimate(k * 10**7 + 5 * 10**6)

    return Ratio("A minute at 100 Hz with 16", min(timeit.repeat(follow, number=1, repeat=3)), "itself", 60.0, "s", 0.5)


def _tumble() -> Ratio:
    sys.path.insert(0, str(PROTOTYPES))
    with tempfile.TemporaryDirectory() as folder:
        sys.dont_write_bytecode, numba_config.CACHE_DIR = True, folder  # nothing is to be left beside the prototype
        prototype, scenarios = importlib.import_module("mixture"), importlib.import_module("scenarios")
        ours, peer = best_seconds(
            lambda: propagate(Mixture(_TUMBLE.start, 64), _TUMBLE.body, _TUMBLE.torque, 80.0),
            lambda: prototype.Mixture.start(scenarios.tumble(), prototype.Settings(cap=64)).propagate(80.0),
            calls=1,
            rounds=8,
        )
        numba_config.CACHE_DIR = ""
    return Ratio("A tumble of 80 s with 64", ours, "the prototype", peer, "s", 1.0)


def measure() -> list[Ratio]:
    if not PROTOTYPES.is_dir():
        print(f"mixture: the prototype is skipped, since {PROTOTYPES} is absent", file=sys.stderr)
        return [_while_one(), _outage()]
    return [_while_one(), _outage(), _tumble()]

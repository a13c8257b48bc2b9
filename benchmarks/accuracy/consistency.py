"""Is the covariance honest? Many seeded runs of each scenario, with both backends.

`python -m benchmarks.accuracy.consistency [RUNS]` prints, for the NEES of (a, e) and for each sensor's NIS, the share
of instants at which the mean over the runs lies in its two-sided 99% band. It exits 1 if one is under 95%.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from scenarios.consistency import BACKENDS, DURATION, ENOUGH, SCENARIOS, outcomes, runs_of

_BATCH = 10  # runs that share their estimators


def main() -> int:
    runs, missed = int(sys.argv[1]) if len(sys.argv) > 1 else 200, 0
    runs_of(SCENARIOS["wheels"], BACKENDS, 0.1, [0])  # compile before the workers start
    batches = [range(first, min(first + _BATCH, runs)) for first in range(0, runs, _BATCH)]
    with ProcessPoolExecutor() as pool:
        for name, truth in SCENARIOS.items():
            parts = pool.map(partial(runs_of, truth, BACKENDS, DURATION), batches)
            found = outcomes([run for part in parts for run in part])
            for backend in BACKENDS:
                own = {measure: outcome for (owner, measure), outcome in found.items() if owner == backend}
                met = all(outcome.share >= ENOUGH for outcome in own.values())
                missed += not met
                cells = (f"{measure} {o.mean:.2f} of {o.dof}, {o.share:.1%}" for measure, o in own.items())
                print(f"{name:26} {backend}  {'ok    ' if met else 'MISSED'}  {'; '.join(cells)}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())

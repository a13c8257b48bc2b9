"""Is the covariance honest? Many seeded runs of each scenario, with both backends.

It prints, for the NEES of (a, e) and for each sensor's NIS, the share of instants at which the mean over the runs lies
in its two-sided 99% band. It exits 1 if one is under 95%, and is so again with as many fresh seeds.
"""

import argparse
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

from scenarios.consistency import BACKENDS, DURATION, SCENARIOS, missed, outcomes, runs_of

_BATCH = 10  # runs that share their estimators


def _misses(pool: Executor, name: str, seeds: range) -> set[tuple[str, str]]:
    batches = [seeds[first : first + _BATCH] for first in range(0, len(seeds), _BATCH)]
    parts = pool.map(partial(runs_of, SCENARIOS[name], BACKENDS, DURATION), batches)
    found = outcomes([run for part in parts for run in part])
    for backend in BACKENDS:
        own = {key: outcome for key, outcome in found.items() if key[0] == backend}
        cells = "; ".join(f"{measure} {o.mean:.2f} of {o.dof}, {o.share:.1%}" for (_, measure), o in own.items())
        print(
            f"{name:26} {backend}  from seed {seeds[0]:<4} {'missed' if missed(own) else 'ok':6}  {cells}", flush=True
        )
    return set(missed(found))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.consistency", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="scenario", help=f"of: {'; '.join(SCENARIOS)}. Default: all")
    parser.add_argument("--runs", type=int, default=200, help="of each scenario (default: 200)")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    given, failed = parser.parse_args(), []
    if unknown := set(given.names) - set(SCENARIOS):
        parser.error(f"{min(unknown)!r} is no scenario; choose from: {'; '.join(SCENARIOS)}")
    if given.runs < 1 or (given.jobs is not None and given.jobs < 1):
        parser.error("--runs and --jobs must be at least 1")
    runs_of(SCENARIOS["wheels"], BACKENDS, 0.1, [0])  # compile before the workers start
    with ProcessPoolExecutor(given.jobs) as pool:
        for name in given.names or SCENARIOS:
            # An error lasts for seconds, so the instants leave the band together, and an exact filter misses 1 time
            # in 17. Twice, it does so 1 time in 300.
            first = _misses(pool, name, range(given.runs))
            if first and first & _misses(pool, name, range(given.runs, 2 * given.runs)):
                failed.append(name)
    print(f"FAILED: {'; '.join(failed)}" if failed else "passed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

"""Is every estimate of a random robot finite, positive, physical and continuous?

    python -m benchmarks.accuracy.invariants [RUNS] [FIRST_SEED]

It prints each seed that breaks an invariant, in the filter or in the smoother, and exits 1 if any does.
"""

import logging
import sys

from scenarios.invariants import random_robot, steps_beyond_rate


def main(runs: int = 500, first_seed: int = 0) -> int:
    logging.disable(logging.WARNING)
    broken, mixtures, largest_step = 0, 0, 0.0
    for seed in range(first_seed, first_seed + runs):
        trial = random_robot(seed)
        if found := trial.violations():
            print(f"seed {seed}: {'; '.join(found)}", flush=True)
        broken, mixtures = broken + bool(found), mixtures + (trial.components > 1)
        largest_step = max(largest_step, steps_beyond_rate(trial.filtered)[~trial.is_sampled[1:]].max())
    print(f"{broken} of {runs} broke an invariant; {mixtures} became mixtures")
    print(f"the filter's largest step beyond its rate, with no sample, was {largest_step:.3g}°")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

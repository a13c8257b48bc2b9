"""One random fault a run, in simulated flights and in real recordings: is the estimate silently wrong?

An output is silent if it is trusted and its attitude's NEES is over 30. It exits 1 if a target is missed.
The sound flights are kept in cotangent_flights/ in the user's cache folder, which may be deleted at any time.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import advice
from scenarios import spoilt
from scenarios.spoilt import Case, Outcome
from scenarios.tally import report

Target = tuple[bool, str]


def _each(function: Callable[[Case], Any], cases: Sequence[Case], jobs: int) -> list[Any]:
    if jobs == 1:
        return list(map(function, cases))
    first = list(map(function, cases[:1]))  # compile before the workers start
    with ProcessPoolExecutor(jobs) as pool:
        return first + list(pool.map(function, cases[1:], chunksize=4))


def _reported(title: str, cases: Sequence[Case], jobs: int) -> list[Outcome]:
    outcomes = _each(spoilt.outcome, cases, jobs)
    print(f"\n== {title}", report(cases, outcomes), sep="\n", flush=True)
    return outcomes


def _with_faults(title: str, cases: Sequence[Case], most: float, jobs: int) -> Iterator[Target]:
    if kept := [case for case in cases if not spoilt.is_new_world(case)]:
        silent, trusted, _ = np.mean(_reported(f"{title}, with a fault", kept, jobs), axis=0)
        runs = f"{len(kept)} {title} runs with a fault, without {len(cases) - len(kept)} that turn the tracker's world"
        yield silent < most, f"{runs}: silent {silent:.2%} (under {most:.0%}), trusted {trusted:.1%}"


def _sound(cases: Sequence[Case], jobs: int) -> Iterator[Target]:
    if simulated := [case for case in cases if not isinstance(case.vehicle, Path)]:
        silent, trusted, _ = np.mean(_reported("simulated, sound", simulated, jobs), axis=0)
        yield (
            trusted >= 0.99,
            f"{len(simulated)} sound simulated runs: trusted {trusted:.2%} (99%), silent {silent:.2%}",
        )
    for case in (case for case in cases if isinstance(case.vehicle, Path)):
        silent, trusted, error = spoilt.outcome(case)
        shares = f"trusted {trusted:.1%} (90%), silent {silent:.1%} (2%), error {error:.2f}°"
        yield trusted >= 0.9 and silent <= 0.02, f"sound {Path(case.vehicle).name}: {shares}"


def _blame(cases: Sequence[Case], jobs: int) -> Iterator[Target]:
    if cases:
        runs = zip(_each(spoilt.blamed, cases, jobs), (spoilt.prepared(case)[1] for case in cases), strict=True)
        right = [inputs[0] == fault.input for inputs, fault in runs if inputs and fault]
        found, share = len(right) / len(cases), sum(right) / max(1, len(right))
        yield found >= 0.6, f"{len(cases)} simulated runs with a fault: a diagnosis in {found:.1%} (60%)"
        yield share > 0.9, f"{len(right)} diagnoses: the right input first in {share:.1%} (over 90%)"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="?", type=int, default=500, help="simulated, with a fault")
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--real", type=int, default=200, help="runs on recordings, with a fault")
    parser.add_argument("--sound", type=int, default=44, help="simulated runs with no fault; 0 skips the real ones too")
    parser.add_argument("--blame", type=int, default=100, help="of the simulated runs are also diagnosed, slowly")
    parser.add_argument("--folders", nargs="+", type=Path, default=(), help="of further recordings")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--released", action="store_true", help="only the simulator's own faults, with their advice")
    given = parser.parse_args()
    if given.released:
        return advice.main(given.runs, given.first_seed)
    if absent := [folder for folder in given.folders if not folder.is_dir()]:
        parser.error(f"{absent[0]}: is no folder")
    logging.disable(logging.WARNING)
    folders, simulated = tuple(given.folders), spoilt.simulated_cases(given.runs, given.first_seed)
    targets = [
        *_with_faults("simulated", simulated, 0.01, given.jobs),
        *_with_faults("real", spoilt.real_cases(given.real, given.first_seed, folders), 0.02, given.jobs),
        *_sound(spoilt.sound_cases(given.sound, folders) if given.sound else [], given.jobs),
        *_blame(simulated[: given.blame], given.jobs),
    ]
    print("", *(f"{'met   ' if is_met else 'MISSED'} {text}" for is_met, text in targets), sep="\n")
    return int(not all(is_met for is_met, _ in targets))


if __name__ == "__main__":
    sys.exit(main())

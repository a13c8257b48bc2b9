"""What does each rule of the monitors earn? It is switched off, and each named constant is halved and doubled.

A group's columns are the runs tried / that reach the rule, and the changes over all of the group: of the silent and the
trusted share in points, and of the error's geometric mean in %. Then come the runs that got worse and better.
"""

import argparse
import logging
import multiprocessing
import os
import random
import re
import signal
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.rewriting import MONITOR, PACKAGE, Switch, instrument

GROUPS = ("sound real", "sound simulated", "real with a fault", "simulated with a fault")
_NOTICED = np.array([0.004, 0.02, 0.03])  # of a run's silent share, trusted share and the logarithm of its error
_LONGEST_RUN = 20  # s: without some rule, a loop may never end


class Run(NamedTuple):
    case: Any  # of scenarios.spoilt, which must not be imported before the rewritten package is on the path
    figures: np.ndarray
    hits: np.ndarray

    @property
    def group(self) -> int:
        return 2 * (self.case.seed is not None) + (not isinstance(self.case.vehicle, Path))


def _run(case: Any, factors: Mapping[int, float]) -> Run:
    from cotangent_estimator.switches import FACTORS, HITS

    from scenarios.spoilt import outcome

    FACTORS[:], HITS[:] = 1.0, 0.0
    FACTORS[list(factors)] = list(factors.values())
    silent, trusted, error = outcome(case)
    return Run(case, np.array([silent, trusted, np.log(error)]), HITS > 0.0)


def baseline(faults: int, folders: tuple[Path, ...]) -> list[Run]:
    from scenarios import spoilt

    cases = spoilt.sound_cases(folders=folders) + spoilt.simulated_cases(faults)
    cases += spoilt.real_cases(faults // 2, folders=folders)
    return [_run(case, {}) for case in cases if not spoilt.is_new_world(case)]


def _figures(case: Any, factors: Mapping[int, float]) -> np.ndarray:
    signal.alarm(_LONGEST_RUN)
    return _run(case, factors).figures


def changes(runs: Sequence[Run], factors: Mapping[int, float]) -> np.ndarray | None:
    """None if a run fails. They are made in a child process, since compiled code without its guards can crash."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            figures = list(pool.map(_figures, [run.case for run in runs], [factors] * len(runs)))
        except Exception:  # whatever the rule guarded against
            return None
    found = np.reshape(figures, (-1, 3)) - np.reshape([run.figures for run in runs], (-1, 3))
    return found if np.isfinite(found).all() else None


def _harm(change: np.ndarray) -> float:
    """1 for a run that is worse, and −1 for a better one. The silent share goes first, then the error, then trust."""
    signs = np.sign(change) * (abs(change) > _NOTICED)
    return signs[0] or signs[2] or -signs[1]


def row(runs: Sequence[Run], factors: Mapping[int, float], most: int) -> str:
    """By at most so many runs of each group, among those that reach one of these switches."""
    columns, harms = [], []
    for group in range(len(GROUPS)):
        own = [run for run in runs if run.group == group]
        reached = [run for run in own if run.hits[list(factors)].any()]
        tried = random.Random(0).sample(reached, min(most, len(reached)))
        found = changes(tried, factors) if tried else np.zeros((1, 3))
        if found is None:
            return f"{'fails':8} in a run that is {GROUPS[group]} |"
        silent, trusted, error = 100.0 * found.mean(axis=0) * len(reached) / max(1, len(own))
        columns.append(f"{len(tried):3}/{len(reached):<3} {silent:+6.2f} {trusted:+6.1f} {error:+6.1f}")
        harms += map(_harm, found[: len(tried)])
    worse, better = harms.count(1), harms.count(-1)
    verdict = ("mixed" if better else "worse") if worse else "better" if better else "same" if harms else "unhit"
    return f"{verdict:8} {' | '.join(columns)} | {worse:3} {better:3} |"


def counts(switches: Sequence[Switch]) -> str:
    from cotangent_estimator.filter.records import Trust

    constants = sum(own.is_constant for own in switches)
    lines = sum(len(path.read_text().splitlines()) for path in (PACKAGE / MONITOR).rglob("*.py"))
    rules = len(switches) - constants
    return (
        f"{rules} rules, {constants} named constants, {len(Trust.FIELDS)} fields of Trust, {lines} lines in {MONITOR}"
    )


def heading(runs: Sequence[Run]) -> str:
    lines = []
    for group, name in enumerate(GROUPS):
        if own := [run.figures for run in runs if run.group == group]:
            silent, trusted, error = np.mean(own, axis=0)
            lines.append(f"{len(own)} {name}: silent {silent:.2%}, trusted {trusted:.1%}, error {np.exp(error):.3f}°")
    return "\n".join([*lines, f"{'':8} {' | '.join(f'{name:28}' for name in GROUPS)} |"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "names", nargs="?", type=re.compile, default="", help="a regular expression that picks the rows"
    )
    parser.add_argument("--runs", type=int, default=8, help="of each group are tried for a row, at the most")
    parser.add_argument("--faults", type=int, default=400, help="simulated runs with a fault, and half as many real")
    parser.add_argument("--together", action="store_true", help="one row, with all the picked rules off")
    parser.add_argument("--folders", nargs="+", type=Path, default=(), help="of further recordings")
    given = parser.parse_args()
    if absent := [folder for folder in given.folders if not folder.is_dir()]:
        parser.error(f"{absent[0]}: is no folder")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        switches = instrument(Path(folder))
        picked = {index: own for index, own in enumerate(switches) if given.names.search(own.name)}
        if not picked:
            parser.error(f"{given.names.pattern}: is in no rule's name and no constant's")
        sys.path.insert(0, folder)
        os.environ["NUMBA_CACHE_DIR"] = folder
        runs = baseline(given.faults, tuple(given.folders))
        print(counts(switches), heading(runs), sep="\n", flush=True)
        if given.together:
            off = {index: 0.0 for index, own in picked.items() if not own.is_constant}
            print(row(runs, off, given.runs), f"{len(off)} rules")
            return
        for index, (name, is_constant) in sorted(picked.items(), key=lambda item: item[1].is_constant):
            for factor in (0.5, 2.0) if is_constant else (0.0,):
                print(row(runs, {index: factor}, given.runs), name + f", times {factor}" * is_constant, flush=True)


if __name__ == "__main__":
    main()

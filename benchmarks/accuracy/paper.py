"""The paper's experiment at its full size, and two undamped bodies, against the expected figures.

`python -m benchmarks.accuracy.paper [FOLDER]` also writes each report there. It exits 1 if a figure is missed.
"""

import math
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cotangent_estimator.comparison.experiment import compare, paper_config
from cotangent_estimator.comparison.page import comparison_report
from cotangent_estimator.parameters.config import Config


class Case(NamedTuple):
    name: str
    config: Config
    duration: float
    particles: int
    expected: dict[str, str]  # as text, whose last digit gives the rounding


def _undamped(momentum: list[float], noise: float) -> Config:
    changes = {"body.damping": 0, "body.torque_noise": noise, "initial.momentum": momentum}
    return paper_config(1).changed({**changes, "simulation.profile": "constant"})


_KEYS = (
    "eom attitude_error",
    "ekf attitude_error",
    "nll_haar_eom_minus_ekf",
    "eom momentum_error",
    "ekf momentum_error",
    "nll_eom_minus_ekf_paper",
    "nll_haar_eom_minus_ekf_paper",
)


def _expect(figures: str) -> dict[str, str]:
    return dict(zip(_KEYS, figures.split(), strict=False))


CASES = (
    Case("trajectory_1", paper_config(1), 1.0, 5_000_000, _expect("0.0002 0.0091 -0.003 0.0004 0.0051 -0.044 -0.002")),
    Case("trajectory_2", paper_config(2), 1.0, 5_000_000, _expect("0.0001 0.0178 0.004 0.0006 0.0135 -0.332 -0.043")),
    Case("major_axis", _undamped([3.0, 0.3, 0.2], 0.3), 4.0, 150_000, _expect("0.010 0.242 -0.32")),
    Case("intermediate_axis", _undamped([0.2, 2.0, 0.2], 0.1), 6.0, 150_000, _expect("0.006 0.091 -0.91")),
)


def figures(case: Case, results: dict[str, Any]) -> Iterator[tuple[str, float, float, float]]:
    """Name, measured, expected and tolerance: three standard errors of the two runs' difference, and the rounding."""
    for key, text in case.expected.items():
        if " " in key:
            method, measure = key.split()
            measured, noise = results[method][measure][-1], results["sampling_noise"][measure][-1]
        else:
            measure, other = key.split("_eom_minus_")
            measured, noise = (
                results["eom"][measure][-1] - results[other][measure][-1],
                results["sampling_noise"][key][-1],
            )
        both = noise * math.sqrt(1 + results["particles"] / case.particles)
        yield key, measured, float(text), 3 * both + 0.5 * 10.0 ** -len(text.partition(".")[2])


def main() -> int:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="cotangent_paper_"))
    folder.mkdir(parents=True, exist_ok=True)
    if taken := [path for case in CASES if (path := folder / f"{case.name}.html").exists()]:
        sys.exit(f"error: {taken[0]} exists already; choose another folder")
    missed = 0
    for case in CASES:
        began = time.monotonic()
        comparison = compare(case.config, case.duration, case.particles)
        print(f"{case.name}: {case.particles:,} paths, {case.duration:g} s, took {time.monotonic() - began:.0f} s")
        for key, measured, expected, tolerance in figures(case, comparison.results):
            met = abs(measured - expected) <= tolerance
            missed += not met
            print(
                f"  {key:30} {measured:8.4f}, expected {expected:7.4f} ± {tolerance:.4f}  {'ok' if met else 'MISSED'}"
            )
        comparison_report(comparison, case.name.replace("_", " ")).write(folder / f"{case.name}.html")
    print(
        f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB. The reports are in {folder}"
    )
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())

"""Simulated hours through Estimator under seeded faults: `python -m benchmarks.soak.simulated [HOURS [SEED]]`.

It exits 1 if a promise is broken.
"""

import logging
import os
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from cotangent_estimator import Belief, Estimator
from cotangent_estimator.core.belief import is_on_group
from cotangent_estimator.evaluation.metrics import attitude_errors, momentum_errors, nees
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.faults import ROBOT, SECOND, Fault, Faults

NEES_BOUND = float(chi2.ppf(0.999, 6))
MAX_GROWTH = 2.0  # MiB, after warm-up


def resident_mib(process: int | str = "self") -> float:
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


@dataclass
class Findings:
    """What both soaks check."""

    outputs: int = 0
    broken: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    unrecovered: list[tuple[Fault, float]] = field(default_factory=list)
    memory: list[float] = field(default_factory=list)  # MiB, at each fault

    def see(self, numbers: np.ndarray, variances: np.ndarray, rose: bool) -> None:
        self.outputs += 1
        self.broken["not finite"] += not np.isfinite(numbers).all()
        self.broken["negative variance"] += bool(variances.min() < 0)
        self.broken["stamp did not rise"] += not rose

    def judge(self, fault: Fault, belief: Belief | None, attitude_xyzw: Any, momentum: Any) -> None:
        self.faults[fault.kind] += 1
        value = np.inf
        if belief:
            a = attitude_errors(belief.attitude_xyzw, np.array([attitude_xyzw]))
            e = momentum_errors(a, np.array([momentum]) - belief.momentum, np.array([is_on_group(belief)]))
            value = float(nees(np.hstack([a, e]), belief.covariance[np.newaxis])[0])
        if not value < NEES_BOUND:
            self.unrecovered.append((fault, value))

    def audit(self, inputs: dict[str, Any], sent: Counter[str]) -> None:
        for name, counts in inputs.items():
            explained = counts["used"] + sum(counts["dropped"].values())
            self.broken["input not accounted for"] += not (explained == sent[name] and counts["used"] >= 0)

    @property
    def recovered(self) -> float:
        return 1 - len(self.unrecovered) / max(1, self.faults.total())

    @property
    def growth(self) -> float:
        """MiB, since the first quarter of the run."""
        return self.memory[-1] - self.memory[len(self.memory) // 4] if self.memory else 0.0

    def conclude(self) -> int:
        """Prints them, and gives the exit code."""
        print(f"{self.outputs:,} outputs, {self.faults.total()} faults: {dict(self.faults)}")
        print(", ".join(f"{name}: {count}" for name, count in self.broken.items()))
        print(f"NEES under {NEES_BOUND:.1f} again 5 s after {self.recovered:.2%} of the faults; 99% are needed")
        for fault, value in self.unrecovered[:20]:
            print(f"  not after {fault.kind} on {', '.join(fault.victims)}: NEES {value:.3g}")
        print(f"Memory: {max(self.memory, default=0):.0f} MiB, {self.growth:+.2f} since warm-up")
        passed = self.faults and not self.broken.total() and self.recovered >= 0.99 and self.growth < MAX_GROWTH
        print("passed" if passed else "FAILED")
        return 0 if passed else 1


def soak(seconds: float, seed: int, backend: str = "eom") -> Findings:
    slower = {"simulation.rate": 25.0, "simulation.tracker.rate": 5.0}  # so that a day takes minutes
    config = parse(ROBOT).changed({**slower, "simulation.seed": seed, "backend": backend})
    world, estimator, findings = World(config, 1_700_000_000 * SECOND), Estimator(config), Findings()
    inputs = ("torque", *config.sensors)
    faults, sent = Faults(seed, inputs, world.start_ns), Counter[str]()
    last_ns = restarts = 0
    for _ in range(round(seconds * config.simulation.rate)):
        now_ns = world.next_ns
        if faults.begins(now_ns) and faults.fault.kind == "reset":
            estimator.reset()
            sent, last_ns, restarts = Counter(), 0, 0
        for event in faults.pass_on([event for event in world.tick() if event.name in inputs], now_ns):
            estimator.add(*event, received_ns=now_ns + faults.shift_ns)
            sent[event.name] += 1
        if estimate := estimator.tick(now_ns + faults.shift_ns):
            rose = estimate.stamp_ns > last_ns
            if not rose:  # only a restart allows that
                restarts, before = estimator.report()["restarts"], restarts
                rose = restarts > before
            last_ns, covariance = estimate.stamp_ns, estimate.covariance
            numbers = [estimate.attitude_xyzw, estimate.expected_momentum, estimate.rate, covariance.ravel()]
            findings.see(
                np.concatenate(numbers), np.r_[covariance.diagonal(), estimate.rate_covariance.diagonal()], rose
            )
        if faults.is_due(now_ns):
            on_time = estimate.belief if estimate and last_ns == now_ns + faults.shift_ns else None
            findings.judge(faults.fault, on_time, world.body.attitude_xyzw, world.body.momentum)
            report = estimator.report()
            findings.audit(report["inputs"], sent)
            findings.memory.append(resident_mib())
            restarts = report["restarts"]
            faults.move_on(now_ns)
    return findings


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # each fault brings one
    hours, seed = (float(text) for text in (*sys.argv[1:], *(24, 0)[len(sys.argv) - 1 :]))
    sys.exit(soak(3600 * hours, int(seed)).conclude())

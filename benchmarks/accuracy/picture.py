"""`python -m benchmarks.accuracy.picture docs` draws the manual's two pictures into that folder."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.paper import CASES
from cotangent_estimator.comparison.experiment import compare
from cotangent_estimator.comparison.sphere import sphere_figure
from cotangent_estimator.evaluation.report import BLUE, GREY, ORANGE, new_figure
from cotangent_estimator.parameters.config import parse

PARTICLES = 50_000


def _mixture(path: Path) -> None:
    """A slow tumble, whose momentum was known to 3% when the sensors fell silent."""
    initial = {"momentum": [1.8, 0.7, 0.6], "momentum_std": 0.06, "attitude_std": 0.02}
    given = {"body": {"inertia": [2.070, 1.532, 1.236], "torque_noise": 0.002}, "initial": initial}
    found = compare(parse(given), 40.0, 5000)
    sphere_figure(found, found.mixture).savefig(path, dpi=100, metadata={"Software": None})


def _backends(path: Path) -> None:
    damped = compare(CASES[1].config, 3.0, PARTICLES).results
    spinning = compare(CASES[2].config, 4.0, PARTICLES).results
    figure, ((left, right),) = new_figure(1, 2, 3.4)

    def degrees(name: str) -> np.ndarray:
        return np.degrees(2 * np.arcsin(np.divide(spinning[name]["attitude_error"], np.sqrt(8))))

    left.plot(spinning["times"], degrees("ekf"), "--", color=ORANGE, label="EKF")
    left.plot(spinning["times"], degrees("eom"), color=BLUE, label="EOM")
    left.fill_between(spinning["times"], degrees("sampling_noise"), color=GREY, alpha=0.4, lw=0, label="sampling noise")
    left.set(title="The mean, on an undamped spinning body", xlabel="time, s", ylabel="attitude error, degrees")
    left.legend()

    for results, style, label in ((damped, ":", "the paper's damped body"), (spinning, "-", "undamped spinning body")):
        gap = np.subtract(results["eom"]["nll_haar"], results["ekf"]["nll_haar"])
        right.plot(results["times"], gap, style, color="black", label=label)
    right.axhline(0, color=GREY, linewidth=0.8)
    right.text(0.02, 0.95, "EKF fits better", color=ORANGE, va="top", transform=right.transAxes)
    right.text(0.02, 0.05, "EOM fits better", color=BLUE, transform=right.transAxes)
    right.set(title="The density", xlabel="time, s", ylabel="NLL, EOM minus EKF, nats")
    right.legend(loc=(0.02, 0.14), fontsize="small")
    figure.savefig(path, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    _mixture(Path(sys.argv[1]) / "mixture.png")
    _backends(Path(sys.argv[1]) / "eom_or_ekf.png")

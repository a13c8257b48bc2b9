"""`python -m benchmarks.picture PNG` draws the README's picture."""

import sys

import numpy as np

from cotangent_estimator.comparison.experiment import compare
from cotangent_estimator.evaluation.report import BLUE, GREY, ORANGE, new_figure

from .paper import CASES

PARTICLES = 50_000


def main(path: str) -> None:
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
    main(sys.argv[1])

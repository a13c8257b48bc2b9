"""The comparison's report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..evaluation.report import BLUE, GREEN, GREY, ORANGE, PURPLE, Report, new_figure
from .cloud import cloud_figure
from .experiment import Comparison
from .sphere import sphere_figure
from .verdict import HONEST_RATIO, no_mean_from, verdict

_STYLES: dict[str, dict[str, Any]] = {
    "eom": {"color": BLUE, "label": "EOM"},
    "ekf": {"color": ORANGE, "label": "EKF", "linestyle": "--"},
    "ekf_paper": {"color": GREEN, "label": "EKF in the paper's chart", "linestyle": ":"},
}
_MIXTURE = {"color": PURPLE, "label": "the mixture"}
_NOISE = {"color": GREY, "alpha": 0.25, "linewidth": 0}
_MEASURES = {
    "attitude_error": "attitude error, Frobenius",
    "momentum_error": "momentum error, N m s",
    "covariance_error": "covariance error, relative",
    "nees": "mean NEES",
    "nll": "NLL, each in its own chart",
    "nll_haar": "NLL on the Haar measure",
}


def _errors(axis: Any, results: dict[str, Any], key: str, methods: tuple[str, ...]) -> None:
    for name in methods:
        axis.semilogy(results["times"], results[name][key], **_STYLES[name])
    floor = np.array(results["sampling_noise"][key])
    bottom = min(axis.get_ylim()[0], 0.5 * floor.min())
    axis.fill_between(results["times"], bottom, floor, label="sampling noise", **_NOISE)
    axis.set(xlabel="time, s", ylabel=_MEASURES[key], ylim=(bottom, None))


def means_figure(results: dict[str, Any]) -> Figure:
    figure, axes = new_figure(1, 2, 3.6)
    for axis, key in zip(axes[0], ("attitude_error", "momentum_error"), strict=True):
        _errors(axis, results, key, ("eom", "ekf"))
    if (time := no_mean_from(results)) is not None:
        axes[0, 0].axvline(time, color="black", linewidth=0.8, label="no mean from here on")
    axes[0, 0].legend()
    return figure


def _keep_in_view(axis: Any, values: Any) -> None:
    """Where its chart wraps, the paper's EKF is off by orders of magnitude, and would flatten the other lines."""
    low, high = np.min(values), np.max(values)
    bottom, top = axis.get_ylim()
    axis.set_ylim(max(bottom, low - (high - low)), min(top, high + (high - low)))


def _likelihoods(results: dict[str, Any]) -> Figure:
    figure, axes = new_figure(1, 2, 3.6)
    for axis, key, others in zip(axes[0], ("nll", "nll_haar"), (["ekf_paper"], ["ekf_paper", "ekf"]), strict=True):
        for other in others:
            style = {**_STYLES[other], "label": f"EOM minus {_STYLES[other]['label']}"}
            axis.plot(results["times"], np.subtract(results["eom"][key], results[other][key]), **style)
        noise = 2 * np.array(results["sampling_noise"][f"{key}_eom_minus_{others[-1]}"])
        axis.fill_between(results["times"], -noise, noise, label="sampling noise, ±2σ", **_NOISE)
        axis.axhline(0, color="black", linewidth=0.6)
        axis.set(xlabel="time, s", ylabel="difference, nats", title=_MEASURES[key])
        if "ekf" in others:
            gap = np.subtract(results["eom"][key], results["ekf"][key])
            _keep_in_view(axis, [*gap, *noise, *-noise, -0.025, 0.025])
        if np.abs(axis.get_ylim()).max() > 5:
            axis.set_yscale("symlog", linthresh=1.0)
        axis.legend()
    return figure


def _covariances(results: dict[str, Any]) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, 3.6)
    left.axhspan(6 / HONEST_RATIO, 6 * HONEST_RATIO, color=GREEN, alpha=0.1, linewidth=0, label="honest")
    noise = 2 * np.sqrt(12 / results["particles"])
    left.axhspan(6 - noise, 6 + noise, label="sampling noise, ±2σ", **_NOISE)
    for name, style in _STYLES.items():
        left.plot(results["times"], results[name]["nees"], **style)
    nees = [*results["eom"]["nees"], *results["ekf"]["nees"], 6 / HONEST_RATIO, 6 * HONEST_RATIO]
    left.set(xlabel="time, s", ylabel=_MEASURES["nees"])
    if max(nees) > 30:
        left.set_yscale("log")
    else:
        _keep_in_view(left, nees)
        left.set_ylim(bottom=max(left.get_ylim()[0], min(nees) - 0.5))
    left.legend(fontsize="small")
    _errors(right, results, "covariance_error", tuple(_STYLES))
    return figure


def _coverages(results: dict[str, Any]) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, 3.6)
    held, times = results["coverage"], results["times"]
    for name, style in {"eom": _STYLES["eom"], "ekf": _STYLES["ekf"], "mixture": _MIXTURE}.items():
        left.plot(times, np.subtract(held[name]["nll_haar"], held["mixture"]["nll_haar"]), **style)
        right.plot(times, 100 * np.array(held[name]["in_99"]), **style)
        right.plot(times, 100 * np.array(held[name]["in_50"]), **{**style, "label": None, "linewidth": 0.8})
    for level in (50, 99):
        right.axhline(level, color="black", linewidth=0.6)
    left.set(xlabel="time, s", ylabel="NLL beyond the mixture's, nats")
    if left.get_ylim()[1] > 5:
        left.set_yscale("symlog", linthresh=1.0)
    right.set(xlabel="time, s", ylabel="paths in the 99% and the 50% region, %", ylim=(0, 102))
    left.legend()
    return figure


def comparison_report(comparison: Comparison, subject: str) -> Report:
    results, config = comparison.results, comparison.config
    report = Report(f"EOM or EKF: {subject}", verdict(results))
    report.heading("The means")
    report.figure(
        means_figure(results),
        "Distance of each backend's mean from the paths' mean: on the group for EOM, on SO(3)×R³ for the EKF. "
        "A line near the grey is as right as this many paths can tell.",
    )
    report.heading("The densities")
    report.figure(
        _likelihoods(results),
        "Difference of the mean negative log-likelihoods; below zero EOM fits better. Left: as the paper measures it, "
        "where much of the gap comes from the coordinates. Right: on one measure, which is the fair comparison. "
        "The paper's chart wraps when the body is half a turn from the identity, and its line may then leave the plot.",
    )
    report.heading("The covariances")
    report.figure(
        _covariances(results),
        "Left: the paths' mean squared distance in units of the covariance. Above 6 is overconfident, below it too "
        "cautious. Right: Frobenius distance from the paths' covariance, as a share of it.",
    )
    report.heading("The cloud")
    report.figure(
        cloud_figure(comparison),
        f"The paths at {results['times'][-1]:g} s in the two planes where their cloud bends most. Turns are from the "
        "EKF's mean, in body axes. The EKF's contour is an ellipse; EOM's can bend.",
    )
    if comparison.mixture:
        report.heading("The mixture")
        report.figure(
            _coverages(results),
            "Left: above zero, the mixture fits the paths better. Right: a true density's likeliest regions hold "
            "their own shares of the paths. Fewer is overconfident.",
        )
        report.figure(
            sphere_figure(comparison, comparison.mixture),
            "The sphere at the end, on a map that keeps areas, with circles at 30°, 60°, 90° and 180° from its centre. "
            "Each outline is two standard deviations of one Gaussian, and a heavier one is darker.",
        )
    report.heading(f"At {results['times'][-1]:g} s")
    report.table(
        ["", *(style["label"] for style in _STYLES.values())],
        [[label, *(f"{results[name][key][-1]:.4g}" for name in _STYLES)] for key, label in _MEASURES.items()],
    )
    report.heading("The experiment")
    body = config.rigid_body
    report.table(
        ["", "value"],
        [
            ["paths", f"{results['particles']:,}, seed {results['seed']}, steps of {1e3 * results['step']:.3g} ms"],
            ["inertia, kg m²", body.inertia.tolist()],
            ["damping, N m s", body.damping.tolist()],
            ["torque noise, N m √s", body.torque_noise.tolist()],
            *([key, value] for key, value in config.given.items() if key.startswith("initial.")),
            ["torque profile", config.simulation.profile],
            *([["torque, N m", config.simulation.torque.tolist()]] if config.simulation.torque.any() else []),
        ],
    )
    return report

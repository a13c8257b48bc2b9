"""Says in plain words what the results show."""

from typing import Any

import numpy as np

HONEST_RATIO = 1.2  # of the mean NEES to 6, either way: standard deviations within about 10%
_SIGMAS = 3.0  # of sampling noise, for a difference to count
_LEAST_NLL = 0.02  # nats: a smaller gain in density changes nothing in practice
_NAMES = {"eom": "EOM", "ekf": "the EKF"}


def _mean(results: dict[str, Any], key: str, what: str) -> tuple[str | None, str]:
    eom, ekf, noise = (results[name][key][-1] for name in ("eom", "ekf", "sampling_noise"))
    figures = f"EOM is off by {eom:.2g}, the EKF by {ekf:.2g}; the sampling noise is {noise:.2g}"
    if abs(eom - ekf) <= max(_SIGMAS * noise, 0.1 * max(eom, ekf)):
        return None, f"Mean {what}: no clear difference ({figures})."
    winner = "eom" if eom < ekf else "ekf"
    return winner, f"Mean {what}: {_NAMES[winner]} is nearer ({figures})."


def _density(results: dict[str, Any]) -> tuple[str | None, str]:
    gaps = np.subtract(results["eom"]["nll_haar"], results["ekf"]["nll_haar"])
    clear = np.abs(gaps) > np.maximum(
        _SIGMAS * np.array(results["sampling_noise"]["nll_haar_eom_minus_ekf"]), _LEAST_NLL
    )
    winner = None if not clear[-1] else "eom" if gaps[-1] < 0 else "ekf"
    outcome = f"{_NAMES[winner]} fits the paths better" if winner else "no difference that matters"
    text = f"Density: {outcome} (negative log-likelihood on the Haar measure, EOM minus EKF: {gaps[-1]:+.3f})."
    for name, sign in (("eom", -1), ("ekf", 1)):
        times = np.array(results["times"])[clear & (sign * gaps > 0)]
        if name != winner and times.size:
            text += f" Earlier, from {times[0]:.3g} to {times[-1]:.3g} s, {_NAMES[name]} was ahead at times."
    return winner, text


def _honesty(results: dict[str, Any], name: str) -> str:
    times, nees = results["times"], np.array(results[name]["nees"])
    slack = _SIGMAS * np.sqrt(12 / results["particles"])  # a chi-square of 6 has the variance 12
    off = np.flatnonzero((nees > 6 * HONEST_RATIO + slack) | (nees < 6 / HONEST_RATIO - slack))
    owner = "EOM's" if name == "eom" else "The EKF's"
    lost = f" It reports lost from {results['lost_at'][name]:.3g} s." if name in results["lost_at"] else ""
    if not off.size:
        return f"{owner} covariance is honest over the whole {times[-1]:g} s (NEES {nees[-1]:.2f}; 6 is honest).{lost}"
    k = off[0]
    until = f"honest until {times[k - 1]:.3g} s, then" if k else "from the first time measured"
    fault = "overconfident" if nees[k] > 6 else "too cautious"
    return f"{owner} covariance is {until} {fault} (NEES {nees[k]:.3g} at {times[k]:.3g} s; 6 is honest).{lost}"


def verdict(results: dict[str, Any]) -> list[str]:
    findings = {
        "the mean attitude": _mean(results, "attitude_error", "attitude"),
        "the mean momentum": _mean(results, "momentum_error", "momentum"),
        "the density": _density(results),
    }
    wins = {name: [what for what, (winner, _) in findings.items() if winner == name] for name in _NAMES}
    claims = [f"{_NAMES[name]} is better in {' and '.join(won)}" for name, won in wins.items() if won]
    headline = "; ".join(claims) or f"{results['particles']:,} paths show no clear difference between EOM and the EKF"
    return [
        f"After {results['times'][-1]:g} s, {headline}.",
        *(text for _, text in findings.values()),
        *(_honesty(results, name) for name in _NAMES),
    ]

"""Says in plain words what the results show."""

from typing import Any

import numpy as np

HONEST_RATIO = 1.2  # of the mean NEES to 6, either way: standard deviations within about 10%
_SIGMAS = 3.0  # of sampling noise, for a difference to count
_LEAST_NLL = 0.02  # nats: a smaller gain in density changes nothing in practice
_WIDEST = 2.0  # rad rms; uniform attitudes have 2.3. Past it, chance places the paths' mean.
_MAX_BIAS = 0.3  # standard deviations: it adds 0.09 to the NEES
_NAMES = {"eom": "EOM", "ekf": "the EKF"}


def _mean(results: dict[str, Any], key: str, what: str) -> tuple[str | None, str]:
    eom, ekf, noise = (results[name][key][-1] for name in ("eom", "ekf", "sampling_noise"))
    figures = f"EOM is off by {eom:.2g}, the EKF by {ekf:.2g}; the sampling noise is {noise:.2g}"
    if abs(eom - ekf) <= max(_SIGMAS * noise, 0.1 * max(eom, ekf)):
        return None, f"Mean {what}: no clear difference ({figures})."
    winner = "eom" if eom < ekf else "ekf"
    return winner, f"Mean {what}: {_NAMES[winner]} is nearer ({figures})."


def no_mean_from(results: dict[str, Any]) -> float | None:
    """The first time at which the paths are too spread to have a mean attitude."""
    spreads = zip(results["times"], results["paths"]["attitude_spread"], strict=True)
    return next((time for time, spread in spreads if spread > _WIDEST), None)


def _attitude(results: dict[str, Any]) -> tuple[str | None, str]:
    if (time := no_mean_from(results)) is None:
        return _mean(results, "attitude_error", "attitude")
    return None, f"Mean attitude: none to compare, as from {time:.3g} s the paths cover nearly all attitudes."


def _density(results: dict[str, Any]) -> tuple[str | None, str]:
    gaps = np.subtract(results["eom"]["nll_haar"], results["ekf"]["nll_haar"])
    clear = np.abs(gaps) > np.maximum(
        _SIGMAS * np.array(results["sampling_noise"]["nll_haar_eom_minus_ekf"]), _LEAST_NLL
    )
    winner = None if not clear[-1] else "eom" if gaps[-1] < 0 else "ekf"
    outcome = f"{_NAMES[winner]} fits the paths better" if winner else "no difference that matters"
    gap = round(gaps[-1], 3) + 0.0  # never -0.000
    text = f"Density: {outcome} (negative log-likelihood on the Haar measure, EOM minus EKF: {gap:+.3f})."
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
    # A lost attitude's variance is capped and its errors wrap at π, so a NEES near 6 no longer vouches for it.
    valid = times.index(results["lost_at"][name]) if name in results["lost_at"] else len(times)
    lost = f" From {times[valid]:.3g} s it reports lost: use only its momentum." if valid < len(times) else ""
    if not valid:
        return f"{owner} covariance cannot be judged at these times.{lost}"
    if off.size and off[0] < valid:
        k = off[0]
        fault = "overconfident" if nees[k] > 6 else "too cautious"
        state = f"honest until {times[k - 1]:.3g} s, then {fault}" if k else f"{fault} from the first time measured"
    else:
        k = valid - 1
        state = f"honest until {times[k]:.3g} s" if lost else f"honest over the whole {times[k]:g} s"
    return f"{owner} covariance is {state} (NEES {nees[k]:.3g} at {times[k]:.3g} s; 6 is honest).{lost}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def verdict(results: dict[str, Any]) -> list[str]:
    findings = {
        "the mean attitude": _attitude(results),
        "the mean momentum": _mean(results, "momentum_error", "momentum"),
        "the density": _density(results),
    }
    wins = {name: [what for what, (winner, _) in findings.items() if winner == name] for name in _NAMES}
    claims = [f"{_NAMES[name]} is better in {_listed(won)}" for name, won in wins.items() if won]
    headline = "; ".join(claims) or f"{results['particles']:,} paths show no clear difference between EOM and the EKF"
    caution = (
        f"Caution: this body has so little noise that the paths' own error of integration is "
        f"{results['step_bias']:.2g} standard deviations. It counts against both backends below."
    )
    return [
        f"After {results['times'][-1]:g} s, {headline}.",
        *([caution] if results["step_bias"] > _MAX_BIAS else []),
        *(text for _, text in findings.values()),
        *(_honesty(results, name) for name in _NAMES),
    ]

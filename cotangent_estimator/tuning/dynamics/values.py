"""From a fit to the values of the parameter file, each with its interval."""

from operator import attrgetter

import numpy as np

from ...core.algebra import Array
from ...parameters.auxiliary import mixer_of
from ...parameters.config import FRD_TO_FLU, Config
from ..findings import AXES, Findings
from .commands import lone_actuators, tilted, tilts_of
from .fit import Fit
from .forecast import FADING, GROWTH, RATE_WALK, SLOPE, SLOPE_WALK
from .unknowns import (
    ACTUATOR_LAG,
    ACTUATORS,
    AIRSPEED,
    DAMPING,
    DEAD_BAND,
    DELAY,
    DRAG,
    EXPONENT,
    GAIN,
    LAG,
    LIMIT,
    MOMENTS,
    NEUTRAL,
    PAIRS,
    PRODUCTS,
    RIGHTING,
    TILTS,
    WHEEL_DELAY,
    Dynamics,
)

_CURVE: dict[str, int | slice] = {"neutral": NEUTRAL, "dead_band": DEAD_BAND, "limit": LIMIT}
_CURVE |= {"actuator_lag": ACTUATOR_LAG, "exponent": EXPONENT}
_NO_LIMIT, _LASTING = 1e9, 1e6  # in a list, for a command that has no limit; and s, for a torque that does not fade


def _pooled(values: Array, stds: Array) -> Array:
    """One value for all axes, where they agree within their errors: it is then the better estimate of each."""
    weights = 1.0 / np.maximum(stds, 1e-9) ** 2
    mean = np.average(values, weights=weights)
    return np.full(3, mean) if weights @ (values - mean) ** 2 < 6.0 else values  # chi-square of 2, at 95%


def _size_std(guess: Config, fit: Fit) -> float:
    """As a share. Where nothing shows the body's size, all that is in proportion to xx has the guess's doubt of it."""
    return 0.0 if fit.sized else float(guess.body.inertia_std[0, 0] / guess.rigid_body.inertia[0, 0])


def _add_inertia(findings: Findings, guess: Config, fit: Fit) -> None:
    found, before, free = fit.dynamics, fit.space.guess, fit.space.free
    inertia = found.inertia.copy()
    moments = np.diag(inertia)
    if (lack := 2 * np.linalg.eigvalsh(inertia)[2] - moments.sum()) > 0 and not free[1:3].all():
        raised = ~free[MOMENTS] & (moments < moments.max())
        inertia += np.diag(raised * 1.01 * lack / max(1, raised.sum()))
        if raised.any():
            findings.notes.append("body.inertia: a moment that was not revealed is raised, to keep the body physical")

    def entries(matrix: Array) -> Array:
        return np.r_[np.diag(matrix), matrix[PAIRS]]

    sized = fit.sized
    inertia_stds, shown = fit.stds(lambda dynamics: entries(dynamics.inertia)), np.r_[free[MOMENTS], free[PRODUCTS]]
    inertia_stds = np.hypot(inertia_stds, _size_std(guess, fit) * entries(inertia))
    parts, chosen = np.array(["xx", "yy", "zz", "xy", "xz", "yz"]), np.arange(6) >= (not sized)
    cure = "tumble about all three axes at once, fast, under a torque that varies about each"
    old, new = entries(before.inertia), entries(inertia)
    chosen &= shown | (not findings.barred)  # a body that cannot tumble has no use for the rest
    findings.add("body.inertia", parts[chosen], old[chosen], new[chosen], inertia_stds[chosen], shown[chosen], cure)
    if not sized:
        findings.unrevealed.append(
            "body.inertia xx, and with it the body's size: only a torque in N m or a spinning wheel shows that. "
            "The other values are in proportion to it, and the rates do not depend on it"
        )
    if shown.any():
        findings.changes["body.inertia"] = inertia
        # A body far smaller than the guess has no room for its doubt: no product is above √(xx yy).
        scales = np.sqrt(np.outer(np.diag(inertia), np.diag(inertia)))
        kept = np.minimum(entries(guess.body.inertia_std), np.r_[np.full(3, np.inf), scales[PAIRS]])
        stds = np.where(shown, inertia_stds, kept)
        findings.changes["body.inertia_std"] = stds[np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])]


def _scale_stds(guess: Config, shares: Array, fitted: Array, own: Array) -> Array:
    """For each actuator, from the standard deviations of the axes' gains, and its `own` beside those."""
    mixer = guess.command_to_torque
    drives = (mixer != 0) & fitted[:, np.newaxis]
    of_axes = np.where(drives, shares[:, np.newaxis], 0.0).max(axis=0)
    return np.where(lone_actuators(mixer) & drives.any(axis=0), of_axes, np.hypot(of_axes, own))


def _add_scale(findings: Findings, guess: Config, fit: Fit, cure: str) -> None:
    found, free, scale = fit.dynamics, fit.space.free, guess.torque.scale
    mixer, fitted = mixer_of("torque.scale", scale), free[ACTUATORS]
    own = np.where(fitted, fit.stds(lambda dynamics: np.log(dynamics.actuator_gains)), guess.torque.scale_std)
    if fitted.any():
        parts = [f"gain {j + 1}" for j in np.flatnonzero(fitted)]
        findings.add("torque.scale", parts, 1.0, found.actuator_gains[fitted], (own * found.actuator_gains)[fitted])
        findings.changes["torque.scale_std"] = own
    if not guess.torque.calibrated:
        sizes = np.diag(mixer) if scale.size < 6 else np.linalg.norm(mixer, axis=1)
        stds = np.hypot(fit.stds(attrgetter("gains")), _size_std(guess, fit) * found.gains)
        new = found.unit * sizes
        findings.add("torque.scale", AXES, sizes, new * found.gains, np.abs(new) * stds, free[GAIN], cure)
        if free[GAIN].any():
            shares = stds / np.maximum(np.abs(found.gains), stds)
            findings.changes["torque.scale_std"] = _scale_stds(guess, shares, free[GAIN], own)
    if is_tilted := free[TILTS[0]].any():
        tilt, std = (np.linalg.norm(own) / len(fitted) ** 0.5 for own in (found.tilts, fit.stds(attrgetter("tilts"))))
        findings.add("torque.scale, its axes turned by (rad)", [""], 0.0, tilt, std)
    if fitted.any() or free[GAIN].any() or is_tilted or found.unit != 1:
        mixer = tilted(guess.command_to_torque, tilts_of(guess.command_to_torque), found.tilts)
        mixer = FRD_TO_FLU @ mixer if guess.torque.convention == "ned_frd" else mixer
        mixer = found.unit * found.gains[:, np.newaxis] * mixer * found.actuator_gains
        findings.changes["torque.scale"] = np.diag(mixer) if scale.size < 6 else mixer


def _add_curve(findings: Findings, fit: Fit, key: str) -> None:
    """One line for all the actuators, or one for each where they differ."""

    def values(dynamics: Dynamics) -> Array:
        return np.minimum(np.atleast_1d(getattr(dynamics, key)), _NO_LIMIT)

    old, new, stds = values(fit.space.guess), values(fit.dynamics), fit.stds(values)
    is_even = not np.ptp(new)
    if len(shown := np.flatnonzero(new < _NO_LIMIT)):
        findings.changes[f"torque.{key}"] = new[0] if is_even else new
    for j in shown[: 1 if is_even else None]:
        before = old[j] if old[j] < _NO_LIMIT else None
        findings.add(f"torque.{key}", ["" if is_even else str(j + 1)], before, new[j], stds[j])


def _add_actuators(findings: Findings, guess: Config, fit: Fit) -> None:
    found, before, free = fit.dynamics, fit.space.guess, fit.space.free
    cure = "command sharp steps about {}, well above the noise"
    delay, lag = found.delay, found.lag
    if free[DELAY].all():  # the data fix each axis's sum of the two far better than either
        lag = _pooled(lag, fit.stds(attrgetter("lag"))) if free[LAG].all() else lag
        delay = np.maximum(_pooled(found.delay + found.lag, fit.stds(lambda d: d.delay + d.lag)) - lag, 0.0)
    # To first order a lag is a delay. What tells them apart goes as its square, so the interval is that of the square.
    linear = fit.stds(attrgetter("lag"))
    lowest = np.sqrt(np.maximum(found.lag**2 - 4 * found.lag * linear, 0.0))
    more = np.maximum(0.5 * (found.lag - lowest) - linear, 0.0)
    for key, part, values in (("delay", DELAY, delay), ("lag", LAG, lag)):
        value_of = attrgetter(key)
        if not fit.chosen[part].any() and fit.chosen[ACTUATOR_LAG]:
            continue
        findings.add(f"torque.{key}", AXES, value_of(before), values, fit.stds(value_of) + more, free[part], cure)
        if free[part].any():
            findings.changes[f"torque.{key}"] = values
    for key, index in _CURVE.items():
        if free[index].any():
            _add_curve(findings, fit, key)
    _add_scale(findings, guess, fit, cure)


def _add_torque(findings: Findings, guess: Config, fit: Fit, name: str, part: slice, cure: str) -> None:
    """A modelled one, of three numbers and their `_std`. One that was tried and did not help is not mentioned."""
    if fit.chosen[part].any():
        value_of, shown = attrgetter(name), fit.space.free[part]
        stds = np.hypot(fit.stds(value_of), _size_std(guess, fit) * value_of(fit.dynamics))
        findings.add(f"body.{name}", AXES, value_of(fit.space.guess), value_of(fit.dynamics), stds, shown, cure)
        if shown.any():
            findings.changes[f"body.{name}"] = value_of(fit.dynamics)
            findings.changes[f"body.{name}_std"] = np.where(shown, stds, getattr(guess.torques[name], f"{name}_std"))


def add_dynamics(findings: Findings, guess: Config, fit: Fit) -> None:
    found, before, free = fit.dynamics, fit.space.guess, fit.space.free
    findings.verdicts |= fit.verdicts
    _add_inertia(findings, guess, fit)
    cure = "spin up about {}, and coast for some seconds"
    stds = fit.stds(lambda dynamics: np.diag(dynamics.damping))
    stds = np.hypot(stds, _size_std(guess, fit) * np.diag(found.damping))
    findings.add("body.damping", AXES, np.diag(before.damping), np.diag(found.damping), stds, free[DAMPING], cure)
    if free[DAMPING].any():
        findings.changes["body.damping"] = np.diag(found.damping)
    _add_torque(findings, guess, fit, "drag", DRAG, "turn about {} both slowly and fast")
    _add_torque(findings, guess, fit, "righting", RIGHTING, "tilt the body far, to every side")
    if free[AIRSPEED].any():
        old, new = (own.airspeed_torque[:2, :2].ravel() for own in (before, found))
        stds = fit.stds(lambda dynamics: dynamics.airspeed_torque[:2, :2].ravel())
        findings.add("body.airspeed_torque", ("xx", "xy", "yx", "yy"), old, new, stds)
        findings.changes["body.airspeed_torque"] = found.airspeed_torque
    if guess.torque.topic:
        _add_actuators(findings, guess, fit)
    if fit.space.is_rough() and not guess.body.inertia_std.any():
        # Only what they make together is known, and a file has no place for that. The noises stand for its error.
        findings.changes |= {"body.inertia_std": None, "torque.scale_std": None}
    if free[WHEEL_DELAY]:
        std = fit.stds(lambda dynamics: np.array([dynamics.wheel_delay]))[0]
        findings.changes["wheels.delay"] = delay = guess.wheels.delay + found.wheel_delay
        findings.add("wheels.delay", [""], guess.wheels.delay, delay, std)


def _log_moments(dynamics: Dynamics) -> Array:
    return np.log(np.diag(dynamics.inertia))


def _add_disturbance(findings: Findings, guess: Config, fit: Fit) -> None:
    """An axis that shows none keeps the guess's, with its time: a walk that was to fade must not come to last."""
    (variances, relative), given = fit.noise, guess.torques["disturbance"]
    cure = "none stands out of the noise; a longer recording would show a weak one"
    for key, column, before in (("std", SLOPE, given.disturbance_std), ("walk", SLOPE_WALK, given.walk())):
        shown = variances[:, column] > 0
        after = np.where(shown, np.diag(fit.dynamics.inertia) * np.sqrt(variances[:, column]), before)
        stds = after * np.where(shown, relative[:, column], 0) if column == SLOPE_WALK else np.nan
        findings.add(f"body.disturbance_{key}", AXES, before, after, stds, shown, cure)
        if shown.any():
            findings.changes[f"body.disturbance_{key}"] = after
    if (shown := variances[:, SLOPE_WALK] > 0).any():
        before = np.full(3, _LASTING) if given.disturbance_time is None else given.disturbance_time
        times = np.where(shown, 1.0 / np.maximum(variances[:, FADING], 1.0 / _LASTING), before)
        findings.changes["body.disturbance_time"] = times if (times < _LASTING).any() else None
        for k in np.flatnonzero((times < _LASTING) & ~np.isclose(times, before)):
            old = before[k] if before[k] < _LASTING else None
            findings.add("body.disturbance_time", AXES[k], old, times[k], np.nan)


def add_process_noise(findings: Findings, guess: Config, fit: Fit) -> None:
    """The fit has them as accelerations, one axis at a time; the file has them as torques."""
    inertia, (variances, relative) = fit.dynamics.inertia, fit.noise
    # One standard error up: the fit has taken up some of this flight's noise, and its own errors act in the next.
    margin = 1.0 + np.minimum(relative[:, RATE_WALK], 0.5)
    noise, moments = inertia * (margin * np.sqrt(variances[:, RATE_WALK])), np.diag(inertia)
    before, after = (np.linalg.norm(matrix, axis=1) for matrix in (guess.rigid_body.torque_noise, noise))
    findings.changes["body.torque_noise"] = noise
    shares = np.hypot(np.hypot(relative[:, RATE_WALK], fit.stds(_log_moments)), _size_std(guess, fit))
    # The interval is about the value that is written, so it reaches further by that margin.
    reach = after / margin * (shares + 0.5 * (margin - 1.0))
    findings.add("body.torque_noise", AXES, before, after, np.where(relative[:, RATE_WALK] > 0, reach, np.nan))
    if guess.torque.topic:
        # Never the guess's: what it stood for is now in torque_noise.
        before, after = guess.torque.noise_growth, np.sqrt(variances[:, GROWTH]) / moments
        stds, shown = after * np.where(after > 0, relative[:, GROWTH], 0), (after > 0) | (before > 0)
        cure = "none stands out of the steady noise; record both calm flight and hard commands about {}"
        findings.add("torque.noise_growth", AXES, before, after, np.where(after > 0, stds, np.nan), shown, cure)
        if shown.any():
            findings.changes["torque.noise_growth"] = after
    _add_disturbance(findings, guess, fit)

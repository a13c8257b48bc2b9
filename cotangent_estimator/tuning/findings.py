"""What tuning found, value by value: the new parameters, and the lines that explain them."""

from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array
from ..parameters.config import Config, parse
from .dynamics import Fit
from .model import DAMPING, DELAY, GAIN, LAG, MOMENTS, PAIRS, PRODUCTS, WHEEL_DELAY
from .noise import GROWTH, RATE_WALK, SLOPE, SLOPE_WALK

AXES = ("x", "y", "z")
# The intervals err on the wide side: on simulated flights the actual errors are this share of what they say.
_ACTUAL_SHARE = 0.78


class Line(NamedTuple):
    label: str
    before: float | None
    after: float
    std: float  # NaN where there is no interval


def _rounded(value: Any, given: Any) -> Any:
    """To 6 digits, but for the numbers that the user gave."""
    if value is None or isinstance(value, str):
        return value
    short = np.vectorize(lambda number: float(f"{number:.6g}"))(value)
    return np.where(np.isin(value, [] if given is None else given), value, short) + 0.0


@dataclass
class Findings:
    changes: dict[str, Any] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    unrevealed: list[str] = field(default_factory=list)  # each with the motion that would reveal it
    notes: list[str] = field(default_factory=list)
    mount_std: float = 0.0  # rad, of a gyro's mount that was fitted

    def applied(self, guess: Config) -> Config:
        """The new numbers rounded, so that what is scored is what is written. None takes a key out."""
        new = {key: _rounded(value, guess.given.get(key)) for key, value in self.changes.items()}
        return parse({key: value for key, value in (guess.given | new).items() if value is not None})

    def sensor_changes(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in self.changes.items()
            if not key.startswith(("body.", "torque.", "wheels.delay"))
        }

    def add(self, key: str, parts: Any, before: Any, after: Any, stds: Any, shown: Any = True, cure: str = "") -> None:
        """Lines for the parts of one key that are `shown`, and one remark on the rest."""
        columns = [np.broadcast_to(np.array(column, object), len(parts)) for column in (before, after, stds, shown)]
        hidden = []
        for part, old, new, std, is_shown in zip(parts, *columns, strict=True):
            if is_shown:
                self.lines.append(Line(f"{key} {part}".strip(), old, float(new), float(std)))
            else:
                hidden.append(part)
        if hidden:
            self.unrevealed.append(f"{key} {', '.join(hidden)}".strip() + f": {cure.format(', '.join(hidden))}")


def _pooled(values: Array, stds: Array) -> Array:
    """One value for all axes, where they agree within their errors: it is then the better estimate of each."""
    weights = 1.0 / np.maximum(stds, 1e-9) ** 2
    mean = np.average(values, weights=weights)
    return np.full(3, mean) if weights @ (values - mean) ** 2 < 6.0 else values  # chi-square of 2, at 95%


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
    parts, chosen = np.array(["xx", "yy", "zz", "xy", "xz", "yz"]), slice(0 if sized else 1, 6)
    cure = "tumble about all three axes at once, fast, under a torque that varies about each"
    old, new = entries(before.inertia), entries(inertia)
    findings.add("body.inertia", parts[chosen], old[chosen], new[chosen], inertia_stds[chosen], shown[chosen], cure)
    if not sized:
        findings.unrevealed.append(
            "body.inertia xx, and with it the body's size: only a torque in N m or a spinning wheel shows that. "
            "The other values are in proportion to it, and the rates do not depend on it"
        )
    if shown.any():
        findings.changes["body.inertia"] = inertia
    if shown.any() and sized:  # a gyro that is turned a little gives the same error of the momentum
        spread = np.hypot(np.sqrt(np.mean(inertia_stds[shown] ** 2)), 0.5 * findings.mount_std * moments.mean())
        spread *= _ACTUAL_SHARE
        findings.changes["body.inertia_std"] = spread
        findings.add("body.inertia_std", [""], guess.body.inertia_std.mean(), spread, np.nan)


def _add_actuators(findings: Findings, guess: Config, fit: Fit) -> None:
    found, before, free = fit.dynamics, fit.space.guess, fit.space.free
    cure = "command sharp steps about {}, well above the noise"
    delay, lag = found.delay, found.lag
    if free[DELAY].all():  # the data fix each axis's sum of the two far better than either
        lag = _pooled(lag, fit.stds(attrgetter("lag"))) if free[LAG].all() else lag
        delay = np.maximum(_pooled(found.delay + found.lag, fit.stds(lambda d: d.delay + d.lag)) - lag, 0.0)
    for key, part, values in (("delay", DELAY, delay), ("lag", LAG, lag)):
        value_of = attrgetter(key)
        findings.add(f"torque.{key}", AXES, value_of(before), values, fit.stds(value_of), free[part], cure)
        if free[part].any():
            findings.changes[f"torque.{key}"] = values
    if not guess.torque.calibrated:
        scale = guess.torque.scale
        rows = (scale * np.ones(3) if scale.size < 6 else scale).reshape(3, -1)
        sizes = rows[:, 0] if scale.size < 6 else np.linalg.norm(rows, axis=1)
        stds = np.abs(sizes) * fit.stds(attrgetter("gains"))
        findings.add("torque.scale", AXES, sizes, sizes * found.gains, stds, free[GAIN], cure)
        if free[GAIN].any():
            findings.changes["torque.scale"] = found.gains[:, np.newaxis] * rows


def add_dynamics(findings: Findings, guess: Config, fit: Fit) -> None:
    found, before, free = fit.dynamics, fit.space.guess, fit.space.free
    _add_inertia(findings, guess, fit)
    cure = "spin up about {}, and coast for some seconds"
    stds = fit.stds(lambda dynamics: np.diag(dynamics.damping))
    findings.add("body.damping", AXES, np.diag(before.damping), np.diag(found.damping), stds, free[DAMPING], cure)
    if free[DAMPING].any():
        findings.changes["body.damping"] = np.diag(found.damping)
    if guess.torque.topic:
        _add_actuators(findings, guess, fit)
    if free[WHEEL_DELAY]:
        std = fit.stds(lambda dynamics: np.array([dynamics.wheel_delay]))[0]
        if abs(found.wheel_delay) > 3 * std:
            findings.changes["wheels.delay"] = delay = guess.wheels.delay + found.wheel_delay
            findings.add("wheels.delay", [""], guess.wheels.delay, delay, std)


def add_process_noise(findings: Findings, guess: Config, fit: Fit) -> None:
    """The fit has them as accelerations, one axis at a time; the file has them as torques."""
    inertia, (variances, relative) = fit.dynamics.inertia, fit.noise
    # One standard error up: the fit has taken up some of this flight's noise, and its own errors act in the next.
    margin = 1.0 + np.minimum(relative[:, RATE_WALK], 0.5)
    noise, moments = inertia * (margin * np.sqrt(variances[:, RATE_WALK])), np.diag(inertia)
    before, after = (np.linalg.norm(matrix, axis=1) for matrix in (guess.rigid_body.torque_noise, noise))
    findings.changes["body.torque_noise"] = noise
    findings.add("body.torque_noise", AXES, before, after, after * relative[:, RATE_WALK])
    if guess.torque.topic:
        # Never the guess's: what it stood for is now in torque_noise.
        before, after = guess.torque.noise_growth, np.sqrt(variances[:, GROWTH]) / moments
        stds, shown = after * np.where(after > 0, relative[:, GROWTH], 0), (after > 0) | (before > 0)
        cure = "none stands out of the steady noise; record both calm flight and hard commands about {}"
        findings.add("torque.noise_growth", AXES, before, after, np.where(after > 0, stds, np.nan), shown, cure)
        if shown.any():
            findings.changes["torque.noise_growth"] = after
    for key, column in (("disturbance_std", SLOPE), ("disturbance_walk", SLOPE_WALK)):
        shown, before = variances[:, column] > 0, getattr(guess.torques["disturbance"], key)
        after = np.where(shown, moments * np.sqrt(variances[:, column]), before)
        stds = after * np.where(shown, relative[:, column], 0) if column == SLOPE_WALK else np.nan
        cure = "none stands out of the noise; a longer recording would show a weak one"
        findings.add(f"body.{key}", AXES, before, after, stds, shown, cure)
        if shown.any():
            findings.changes[f"body.{key}"] = after

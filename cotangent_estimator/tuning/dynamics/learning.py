"""Takes the body's values from the filter itself, where they depend on inputs that the fit has no model of."""

from collections.abc import Sequence

import numpy as np

from ...core.algebra import Array
from ...estimation.learnt import Learnt
from ...parameters.config import Config
from ..findings import AXES, Findings
from ..samples import Run
from ..validation.rehearsal import learnt_over
from .unknowns import PAIRS

_KEYS = ("body.inertia", "body.dipole", "body.righting", "body.drag")
LEARNT_STDS = ("body.dipole_std", "body.righting_std", "body.drag_std")
_REVEALED = 0.7  # of the standard deviation at the start
_INERTIA_STD = 0.05  # as a share: a drawing's
_DIPOLE_STD, _CUBESAT = 0.1, 0.1  # A m², for a body whose inertia has this trace in kg m²


def priors_of(config: Config) -> dict[str, dict[str, Array | float]]:
    """For each term that could be learnt, though the file has it as exact: the `_std` that opens it."""
    moments, priors = np.diag(config.rigid_body.inertia), dict[str, dict[str, Array | float]]()
    has_field = isinstance(config.field, str) or config.field.any()
    if has_field and not config.torques["dipole"].dipole_std.any():
        # It goes as the mass, and the inertia as the mass to the power 5/3.
        priors["body.dipole"] = {"body.dipole_std": _DIPOLE_STD * float(moments.sum() / _CUBESAT) ** 0.6}
    if not config.body.inertia_std.any():
        priors["body.inertia"] = {"body.inertia_std": _INERTIA_STD * np.sqrt(np.outer(moments, moments))}
    return priors


def _given(config: Config, key: str) -> Learnt:
    if key == "body.inertia":
        return Learnt(config.rigid_body.inertia, config.body.inertia_std)
    name = key.removeprefix("body.")
    return Learnt(getattr(config.torques[name], name), getattr(config.torques[name], f"{name}_std"))


def _entries(values: Array) -> Array:
    return np.r_[np.diag(values), values[PAIRS]] if values.ndim == 2 else values


def learn(runs: Sequence[Run], config: Config) -> Findings:
    """Of the values that `config` has a `_std` for. Each run starts from what the one before has shown."""
    findings = Findings()
    for run in filter(None, runs):
        known = findings.applied(config)
        half, whole = learnt_over(run, known)
        for key in (key for key in _KEYS if key in whole):
            # If the filter is honest, what the second half changed is of the size of the error that is left.
            std = np.hypot(whole[key].std, whole[key].value - half[key].value)
            if np.isfinite(std).all() and (std < _REVEALED * _given(known, key).std).any():
                findings.changes |= {key: whole[key].value, f"{key}_std": np.minimum(std, _given(known, key).std)}
    for key in _KEYS:
        before, parts = _given(config, key), ("xx", "yy", "zz", "xy", "xz", "yz") if key == "body.inertia" else AXES
        if before.std.any():
            after, std = (findings.changes.get(own, before.value) for own in (key, f"{key}_std"))
            cure = "the filter learnt little of it; record for longer, in more varied motion"
            old, new, stds = map(_entries, (before.value, after, std))
            findings.add(key, parts, old, new, stds, key in findings.changes, cure)
    return findings

"""The torques that a simulated body can be put under, and where it starts."""

import numpy as np

from ..core.algebra import Array
from ..models.body import RigidBody
from ..models.dynamics import unforced_momentum_rates
from ..parameters.config import Config

FREQUENCIES = np.array([0.31, 0.43, 0.59])  # Hz: no two axes move in step
_PAPER_START = {"paper1": np.array([0.0, 0.0, 0.0]), "paper2": np.array([0.0, 1.0, 1.0])}
_PAPER_SLOPE = np.array([0.0, 1.0, 2.0])


def profile_torque(profile: str, size: Array, body: RigidBody, times: Array) -> Array:
    """N m, a row for each of `times`. Sample it in the middle of the step that it is held for."""
    t = times[:, np.newaxis]
    if profile in _PAPER_START:
        momentum = _PAPER_START[profile] + t * _PAPER_SLOPE
        rate = np.linalg.solve(body.inertia, momentum.T).T
        return _PAPER_SLOPE - unforced_momentum_rates(body.damping, momentum, rate)
    if profile == "sine":
        return size * np.sin(2 * np.pi * FREQUENCIES * t)
    if profile == "steps":
        return size * np.where(np.cos(2 * np.pi * FREQUENCIES * t) >= 0, 1.0, -1.0)
    return np.zeros_like(t) + size * (profile == "constant")


def start_of(config: Config) -> tuple[Array, Array, Array]:
    """The mean attitude (xyzw) and momentum at the start, and the standard deviations of (a, e)."""
    initial, zero = config.initial, np.zeros(3)
    attitude = np.array([0.0, 0.0, 0.0, 1.0]) if initial.attitude_xyzw is None else initial.attitude_xyzw
    momentum = _PAPER_START.get(config.simulation.profile, zero) if initial.momentum is None else initial.momentum
    spread = [zero if std is None else std for std in (initial.attitude_std, initial.momentum_std)]
    return attitude, momentum, np.concatenate(spread)

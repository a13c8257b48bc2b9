"""Errors and NEES for many estimates at once."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.small import Array


def attitude_errors(estimate_xyzw: Array, truth_xyzw: Array) -> Array:
    """a, with R = R_μ exp(a)."""
    return (Rotation.from_quat(np.array(estimate_xyzw)).inv() * Rotation.from_quat(np.array(truth_xyzw))).as_rotvec()


def momentum_errors(a: Array, difference: Array, flat: Array) -> Array:
    """e, from ℓ − ℓ_μ: that itself for a flat belief, and J_r(a)⁻¹ times it on the group."""
    angle = np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-4)
    once = np.cross(a, difference)
    bend = 0.5 * once + (1 - 0.5 * angle / np.tan(0.5 * angle)) / angle**2 * np.cross(a, once)
    return difference + np.where(flat[:, np.newaxis] > 0, 0.0, bend)


def nees(errors: Array, covariances: Array) -> Array:
    """εᵀ P⁻¹ ε for each row; NaN where P is singular, as it is at a start that is known exactly."""
    stds = np.sqrt(np.maximum(np.einsum("kii->ki", covariances), 1e-300))
    variances, axes = np.linalg.eigh(covariances / (stds[:, :, np.newaxis] * stds[:, np.newaxis, :]))
    regular = (variances[:, 0] > 1e-12) & (stds.min(axis=1) > 1e-100)
    result = np.full(len(errors), np.nan)
    along = np.einsum("kij,ki->kj", axes[regular], errors[regular] / stds[regular])
    result[regular] = (along**2 / variances[regular]).sum(axis=1)
    return result

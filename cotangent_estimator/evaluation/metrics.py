"""Errors and NEES for many estimates at once."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array


def product(p_xyzw: Array, q_xyzw: Array) -> Array:
    """Of quaternions, row by row. SciPy's takes microseconds for each."""
    (x, y, z, w), (a, b, c, d) = np.transpose(p_xyzw), np.transpose(q_xyzw)
    vector = w * a + d * x + y * c - z * b, w * b + d * y + z * a - x * c, w * c + d * z + x * b - y * a
    return np.stack([*vector, w * d - x * a - y * b - z * c], axis=-1)


def attitude_errors(estimate_xyzw: Array, truth_xyzw: Array) -> Array:
    """a, with R = R_μ exp(a)."""
    return Rotation.from_quat(product(np.multiply(estimate_xyzw, (-1, -1, -1, 1)), truth_xyzw)).as_rotvec()


def momentum_errors(a: Array, difference: Array, on_group: Array) -> Array:
    """e, from ℓ − ℓ_μ: J_r(a)⁻¹ times that on the group, and else that itself."""
    angle = np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-4)
    once = np.cross(a, difference)
    bend = 0.5 * once + (1 - 0.5 * angle / np.tan(0.5 * angle)) / angle**2 * np.cross(a, once)
    return difference + np.where(on_group[:, np.newaxis], bend, 0.0)


def nees(errors: Array, covariances: Array) -> Array:
    """εᵀ P⁻¹ ε for each row; NaN where P is singular, as it is at a start that is known exactly."""
    # Cholesky's elimination on all rows at once, which LAPACK would refuse for one singular matrix among them.
    rest, left = np.moveaxis(covariances, 0, -1).astype(float, order="C"), errors.T.astype(float, order="C")
    result = np.zeros(len(errors))
    for k in range(len(left)):
        pivot = np.where(rest[k, k] > np.maximum(1e-12 * covariances[:, k, k], 1e-200), rest[k, k], np.nan)
        result += left[k] ** 2 / pivot
        gains = rest[k + 1 :, k] / pivot
        left[k + 1 :] -= gains * left[k]
        rest[k + 1 :, k + 1 :] -= gains[:, np.newaxis] * rest[k, k + 1 :]
    return result

"""The density of a sum of Gaussians on SO(3) × R³, and draws from it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...core import so3
from ...core.algebra import Array, Vec, norm, row
from ...core.errors import UserError
from ...core.jit import compiled
from ...core.so3 import Quat

_UNSEEN = 25.0  # nats below the sum so far, where a term is left out


class Gaussians(NamedTuple):
    """A row for each."""

    weights: Array
    attitudes_xyzw: Array
    momenta: Array
    covariances: Array
    on_group: bool  # see `Mean`


@compiled
def _add_component(
    out: Array, peak: float, mean: Array, whitener: Array, spread: float, on_group: bool, q: Array, momenta: Array
) -> None:
    """A rotation has the logarithms a (1 + 2πk/|a|) for every whole k, and each adds its Gaussian's value."""
    centre, power, x = Quat(mean[0], mean[1], mean[2], mean[3]), 4.0 if on_group else 2.0, np.empty(6)
    for n in range(len(out)):
        turn = centre.T @ Quat(q[n, 0], q[n, 1], q[n, 2], q[n, 3])
        if peak - 4.0 * (1.0 - abs(turn.w)) / spread < out[n] - _UNSEEN:  # θ²/2 is at least 4 (1 − cos θ/2)
            continue
        principal, change = so3.log(turn), row(momenta, n) - Vec(mean[4], mean[5], mean[6])
        angle = norm(principal)
        for branch in range(100 if angle > 1e-12 else 1):
            wrapped = angle + math.pi * (branch if branch % 2 == 0 else -1 - branch)
            if branch and wrapped * wrapped > 2.0 * _UNSEEN * spread:
                break
            a = wrapped / angle * principal if branch else principal
            x[0], x[1], x[2] = a
            x[3], x[4], x[5] = so3.right_jacobian_inverse(a) @ change if on_group else change
            value = peak
            for i in range(6):
                whitened = 0.0
                for j in range(i + 1):
                    whitened += whitener[i, j] * x[j]
                value -= 0.5 * whitened * whitened
            if value > out[n] - 2.0 * _UNSEEN:
                value -= power * math.log(abs(2.0 * math.sin(0.5 * angle) / wrapped)) if angle > 1e-12 else 0.0
                out[n] = max(out[n], value) + math.log1p(math.exp(-abs(out[n] - value)))


def log_density(parts: Gaussians, attitudes_xyzw: Array, momenta: Array) -> Array:
    out, stds = np.full(len(momenta), -np.inf), np.sqrt(np.einsum("kii->ki", parts.covariances))
    try:
        with np.errstate(invalid="raise", divide="raise"):
            roots = np.linalg.cholesky(parts.covariances / stds[:, :, np.newaxis] / stds[:, np.newaxis])
    except (np.linalg.LinAlgError, FloatingPointError):
        raise UserError("the covariance is singular, so there is no density; give every axis some variance") from None
    whiteners = np.linalg.inv(roots) / stds[:, np.newaxis]
    peaks = np.log(parts.weights) + np.log(np.einsum("kii->ki", whiteners)).sum(axis=1) - 3.0 * math.log(2.0 * math.pi)
    for k in np.argsort(-parts.weights):
        mean, spread = np.r_[parts.attitudes_xyzw[k], parts.momenta[k]], float(stds[k, :3] @ stds[k, :3])
        _add_component(out, peaks[k], mean, whiteners[k], spread, parts.on_group, attitudes_xyzw, momenta)
    return out


def sample(parts: Gaussians, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    if n == 0:
        return np.empty((0, 4)), np.empty((0, 3))
    stds = np.sqrt(np.maximum(np.einsum("kii->ki", parts.covariances), 1e-300))
    variances, axes = np.linalg.eigh(parts.covariances / stds[:, :, np.newaxis] / stds[:, np.newaxis])
    roots = stds[:, :, np.newaxis] * axes * np.sqrt(np.maximum(variances, 0.0))[:, np.newaxis]
    chosen, errors = rng.choice(len(parts.weights), n, p=parts.weights), rng.standard_normal((n, 6))
    for k, root in enumerate(roots):
        errors[chosen == k] = errors[chosen == k] @ root.T
    a, e = errors[:, :3], errors[:, 3:]
    if parts.on_group:  # J_r(a) e
        angle = np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-4)
        once = np.cross(a, e)
        e = e - (1.0 - np.cos(angle)) / angle**2 * once + (angle - np.sin(angle)) / angle**3 * np.cross(a, once)
    attitudes = Rotation.from_quat(parts.attitudes_xyzw[chosen]) * Rotation.from_rotvec(a)
    return attitudes.as_quat(), parts.momenta[chosen] + e

"""The flat array that holds a belief for the kernels: a mean, then its n×n covariance.

The first six error states are (a, e). Error state i ≥ 6 is a plain number, with its mean at EXTRA + i.
"""

import math

import numpy as np

from . import so3
from .jit import kernel
from .small import (
    EYE,
    ZERO,
    Array,
    Mat,
    Vec,
    apply,
    axial,
    block,
    dot,
    mplus,
    mul,
    outer,
    plus,
    put_block,
    put_vec,
    sandwich,
    trace,
    vec_at,
)

ATTITUDE = 0  # xyzw
MOMENTUM = 4  # ℓ_μ
FLAT = 7  # 1: a Gaussian in (a, ℓ − ℓ_μ), as the EKF has it; 0: a Gaussian on the group
LOST = 8
VERTICAL = 9  # the world axis about which the sensors see least, or zero; "heading" is the turn about it
HEADING_FREE = 12  # 1 where no sensor observes the heading
EXTRA = 7
MEAN_SIZE = EXTRA + 6

LOST_TRACE = 2.0  # rad², of P_aa: past it the neglected moments take over
WIDEST = math.pi**2 / 3  # rad²: the variance of a uniform angle


@kernel
def split(state: Array, n: int) -> tuple[Array, Array]:
    """Views of the mean and the covariance."""
    return state[: EXTRA + n], state[EXTRA + n : EXTRA + n + n * n].reshape(n, n)


@kernel
def loose_axis(mean: Array, covariance: Array) -> Vec:
    """The vertical in the body frame, if the heading is far vaguer than the tilt; else zero.

    A turn about the vertical is a symmetry of the body and of its sensors, so R = exp(ψ) R_μ exp(tilt)
    holds for any ψ. Leaving ψ out of the moment expansion keeps it from spoiling the tilt.
    """
    vertical = vec_at(mean, VERTICAL)
    if dot(vertical, vertical) == 0.0:
        return ZERO
    axis, attitude = so3.unrotate(so3.quat_at(mean, ATTITUDE), vertical), block(covariance, 0, 0)
    heading = dot(axis, apply(attitude, axis))
    return axis if mean[HEADING_FREE] or heading > 10.0 * (trace(attitude) - heading) else ZERO


@kernel
def across(axis: Vec) -> Mat:
    """The projection that removes a unit axis; the identity for zero."""
    return mplus(EYE, -1.0, outer(axis, axis))


@kernel
def _mean_shift(mean: Array, covariance: Array) -> Vec:
    """E[a × e]."""
    return axial(mul(across(loose_axis(mean, covariance)), block(covariance, 0, 3)))


@kernel
def expected_momentum(mean: Array, covariance: Array) -> Vec:
    """E[ℓ]: ℓ_μ − ½ E[a × e] on the group, to second order."""
    if mean[FLAT]:
        return vec_at(mean, MOMENTUM)
    return plus(vec_at(mean, MOMENTUM), -0.5, _mean_shift(mean, covariance))


@kernel
def set_flat(mean: Array, covariance: Array, flat: bool) -> None:
    """Change how the belief is read, and move ℓ_μ so that the expected momentum stays."""
    if flat != (mean[FLAT] != 0.0):
        shift = _mean_shift(mean, covariance)
        put_vec(mean, MOMENTUM, plus(vec_at(mean, MOMENTUM), -0.5 if flat else 0.5, shift))
        mean[FLAT] = 1.0 if flat else 0.0


@kernel
def transform(covariance: Array, rows: Array, scratch: Array) -> None:
    """P ← F P Fᵀ, where F is the identity but for its top left corner `rows`. Keeps P exactly symmetric."""
    n, (height, width) = len(covariance), rows.shape
    for i in range(height):
        for j in range(n):
            total = 0.0
            for k in range(width):
                total += rows[i, k] * covariance[j, k]
            scratch[i, j] = total
    for i in range(height):
        for j in range(i, height):
            total = 0.0
            for k in range(width):
                total += scratch[i, k] * rows[j, k]
            covariance[i, j] = covariance[j, i] = total
        for j in range(height, n):
            covariance[i, j] = covariance[j, i] = scratch[i, j]


@kernel
def transform_attitude(covariance: Array, m: Mat) -> None:
    """a ← m a."""
    rows = np.empty((3, 3))
    put_block(rows, 0, 0, m)
    transform(covariance, rows, np.empty((3, len(covariance))))


@kernel
def _shrink(m: Mat, axis: Vec, variance: float) -> Mat:
    if variance <= WIDEST:
        return m
    return mplus(m, math.sqrt(WIDEST / variance) - 1.0, outer(axis, axis))


@kernel
def bound_attitude(mean: Array, covariance: Array) -> None:
    """Go `lost` past LOST_TRACE, and keep the attitude no vaguer than a uniform angle about any axis."""
    attitude = block(covariance, 0, 0)
    if not LOST_TRACE < trace(attitude) < math.inf:
        return
    axis = loose_axis(mean, covariance)
    if trace(sandwich(across(axis), attitude)) > LOST_TRACE:
        set_flat(mean, covariance, True)
        mean[LOST] = 1.0
    if trace(attitude) <= WIDEST or not math.isfinite(sum(attitude)):
        return
    if mean[LOST]:
        copy, shrink = np.empty((3, 3)), EYE
        put_block(copy, 0, 0, attitude)
        variances, axes = np.linalg.eigh(copy)
        for k in range(3):
            shrink = _shrink(shrink, (axes[0, k], axes[1, k], axes[2, k]), variances[k])
    else:
        shrink = _shrink(EYE, axis, dot(axis, apply(attitude, axis)))
    transform_attitude(covariance, shrink)


@kernel
def is_sound(mean: Array, covariance: Array) -> bool:
    """False once anything has overflowed or become NaN."""
    total = 0.0
    for value in mean:
        total += abs(value)
    for i in range(len(covariance)):
        total += abs(covariance[i, i])
    return total < 1e100

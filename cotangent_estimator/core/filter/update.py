"""The Kalman update on the group, in whitened form.

A measurement has up to three rows; an unused one is zero in H and in the innovation, and 1 in the noise.
With S = L Lᵀ and C = P Hᵀ L⁻ᵀ, a gain G on the whitened innovation leaves P − C Cᵀ + (G − C)(G − C)ᵀ.
That holds for any G, so a sensor can be kept from moving some states while the covariance stays true.
"""

import math

import numpy as np

from .. import so3
from ..jit import inlined, kernel
from ..small import (
    NIL,
    Array,
    Mat,
    Vec,
    add,
    apply,
    cross,
    dot,
    hat,
    mplus,
    mul,
    outer,
    plus,
    put_block,
    put_vec,
    scale,
    sub,
    vec_at,
)
from ..state import ATTITUDE, EXTRA, FLAT, MOMENTUM, VERTICAL, across, transform

# Rows of the work space, three each, of n columns.
JACOBIAN, OPTIMAL, GAIN, SCRATCH = 0, 3, 6, 9


@inlined
def work_space(covariance: Array) -> Array:
    return np.zeros((SCRATCH + 6, len(covariance)))


@inlined
def _reciprocal_root(variance: float) -> float:
    return 1.0 / math.sqrt(variance) if variance > 0.0 else 0.0


@inlined
def whitener(s: Mat) -> Mat:
    """L⁻¹. A row that adds no variance to those before it becomes zero."""
    a = _reciprocal_root(s[0])
    l10, l20 = s[3] * a, s[6] * a
    b = _reciprocal_root(s[4] - l10 * l10)
    l21 = (s[7] - l20 * l10) * b
    c = _reciprocal_root(s[8] - l20 * l20 - l21 * l21)
    return (a, 0.0, 0.0, -l10 * a * b, b, 0.0, (l21 * l10 * b - l20) * a * c, -l21 * b * c, c)


@inlined
def column(work: Array, row: int, i: int) -> Vec:
    return (float(work[row, i]), float(work[row + 1, i]), float(work[row + 2, i]))


@inlined
def put_column(work: Array, row: int, i: int, v: Vec) -> None:
    work[row, i], work[row + 1, i], work[row + 2, i] = v


@kernel
def prepare(covariance: Array, work: Array, noise: Mat) -> tuple[Mat, Mat]:
    """From H in `work`: S and L⁻¹. The optimal gain goes into OPTIMAL and GAIN."""
    n, s = len(covariance), noise
    for i in range(n):
        c = (0.0, 0.0, 0.0)
        for j in range(n):
            c = plus(c, covariance[i, j], column(work, JACOBIAN, j))
        put_column(work, OPTIMAL, i, c)
        s = mplus(s, 1.0, outer(column(work, JACOBIAN, i), c))
    whiten = whitener(s)
    for i in range(n):
        c = apply(whiten, column(work, OPTIMAL, i))
        put_column(work, OPTIMAL, i, c)
        put_column(work, GAIN, i, c)
    return s, whiten


@kernel
def restrict(work: Array, first: int, keep: Mat) -> None:
    """Pass the gain of three states through `keep`."""
    for row in range(GAIN, GAIN + 3):
        put_vec(work[row], first, apply(keep, vec_at(work[row], first)))


@inlined
def change(work: Array, first: int, whitened: Vec) -> Vec:
    """What the gain would add to three states."""
    return (
        dot(column(work, GAIN, first), whitened),
        dot(column(work, GAIN, first + 1), whitened),
        dot(column(work, GAIN, first + 2), whitened),
    )


@kernel
def correct(mean: Array, covariance: Array, work: Array, whitened: Vec, by_heading: bool) -> None:
    """Move the mean, shrink the covariance, and carry it to the new mean."""
    for i in range(len(covariance)):
        c = column(work, OPTIMAL, i)
        g = sub(column(work, GAIN, i), c)
        for j in range(i + 1):
            other = column(work, OPTIMAL, j)
            value = covariance[i, j] - dot(c, other) + dot(g, sub(column(work, GAIN, j), other))
            covariance[i, j] = covariance[j, i] = value
        covariance[i, i] = max(covariance[i, i], 0.0)  # a perfect measurement leaves only rounding
        if i >= 6:
            mean[EXTRA + i] += dot(column(work, GAIN, i), whitened)
    rows = np.empty((6, 6))
    move_mean(mean, change(work, 0, whitened), change(work, 3, whitened), by_heading, rows)
    transform(covariance, np.ascontiguousarray(rows[:3, :3]) if mean[FLAT] else rows, work[SCRATCH:])


@kernel
def move_mean(mean: Array, a: Vec, e: Vec, by_heading: bool, rows: Array) -> None:
    """Move by the error (a, e), and put into `rows` the Jacobian of the new error by the old.

    On the group that is the exponential and its left Jacobian. `by_heading`, for a flat belief, reads `a`
    as a turn about the vertical and then a tilt: a vague heading then stays exactly about the vertical.
    """
    attitude, momentum = so3.quat_at(mean, ATTITUDE), vec_at(mean, MOMENTUM)
    axis = scale(1.0 if by_heading else 0.0, so3.unrotate(attitude, vec_at(mean, VERTICAL)))
    heading = scale(dot(a, axis), axis)
    tilt = sub(a, heading)
    turn, jacobian = so3.exp(tilt), so3.right_jacobian(tilt)
    so3.put_quat(mean, ATTITUDE, so3.normalised(so3.compose(so3.compose(attitude, so3.exp(heading)), turn)))
    put_block(rows, 0, 0, mplus(mul(jacobian, across(axis)), 1.0, outer(so3.unrotate(turn, axis), axis)))
    if mean[FLAT]:
        put_vec(mean, MOMENTUM, add(momentum, e))
        return
    moved = add(momentum, apply(jacobian, e))
    put_vec(mean, MOMENTUM, moved)
    # T′ J_l(a, b) T⁻¹, with b = e − ℓ_μ × a.
    corner = so3.right_jacobian_derivative(a, sub(e, cross(momentum, a)))
    put_block(rows, 0, 3, NIL)
    put_block(rows, 3, 0, mplus(mplus(corner, 1.0, mul(hat(moved), jacobian)), -1.0, mul(jacobian, hat(momentum))))
    put_block(rows, 3, 3, jacobian)

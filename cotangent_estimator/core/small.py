"""3-vectors and 3×3 matrices as tuples, row by row.

Compiled, a tuple lives in registers and allocates nothing. Uncompiled, it beats a small array.
"""

import math

import numpy as np

from .jit import inlined

Array = np.ndarray
Vec = tuple[float, float, float]
Mat = tuple[float, float, float, float, float, float, float, float, float]

ZERO: Vec = (0.0, 0.0, 0.0)
EYE: Mat = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
NIL: Mat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def add(a: Vec, b: Vec) -> Vec:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


@inlined
def sub(a: Vec, b: Vec) -> Vec:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@inlined
def scale(k: float, a: Vec) -> Vec:
    return (k * a[0], k * a[1], k * a[2])


@inlined
def plus(a: Vec, k: float, b: Vec) -> Vec:
    """a + k b."""
    return (a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2])


@inlined
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@inlined
def hat(a: Vec) -> Mat:
    """hat(a) b = a × b."""
    return (0.0, -a[2], a[1], a[2], 0.0, -a[0], -a[1], a[0], 0.0)


@inlined
def axial(m: Mat) -> Vec:
    """axial(a bᵀ) = a × b, so it reads E[a × b] off a cross-covariance."""
    return (m[5] - m[7], m[6] - m[2], m[1] - m[3])


@inlined
def diagonal(a: Vec) -> Mat:
    return (a[0], 0.0, 0.0, 0.0, a[1], 0.0, 0.0, 0.0, a[2])


@inlined
def outer(a: Vec, b: Vec) -> Mat:
    return scale(a[0], b) + scale(a[1], b) + scale(a[2], b)


@inlined
def transpose(m: Mat) -> Mat:
    return (m[0], m[3], m[6], m[1], m[4], m[7], m[2], m[5], m[8])


@inlined
def trace(m: Mat) -> float:
    return m[0] + m[4] + m[8]


@inlined
def apply(m: Mat, a: Vec) -> Vec:
    x, y, z = a
    return (m[0] * x + m[1] * y + m[2] * z, m[3] * x + m[4] * y + m[5] * z, m[6] * x + m[7] * y + m[8] * z)


@inlined
def apply_transposed(m: Mat, a: Vec) -> Vec:
    x, y, z = a
    return (m[0] * x + m[3] * y + m[6] * z, m[1] * x + m[4] * y + m[7] * z, m[2] * x + m[5] * y + m[8] * z)


@inlined
def mul(a: Mat, b: Mat) -> Mat:
    return (
        apply_transposed(b, (a[0], a[1], a[2]))
        + apply_transposed(b, (a[3], a[4], a[5]))
        + apply_transposed(b, (a[6], a[7], a[8]))
    )


@inlined
def mul_transposed(a: Mat, b: Mat) -> Mat:
    """a bᵀ."""
    return mul(a, transpose(b))


@inlined
def sandwich(a: Mat, m: Mat) -> Mat:
    """a m aᵀ."""
    return mul_transposed(mul(a, m), a)


@inlined
def mscale(k: float, m: Mat) -> Mat:
    return (k * m[0], k * m[1], k * m[2], k * m[3], k * m[4], k * m[5], k * m[6], k * m[7], k * m[8])


@inlined
def mplus(a: Mat, k: float, b: Mat) -> Mat:
    """a + k b."""
    return (
        a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2],
        a[3] + k * b[3], a[4] + k * b[4], a[5] + k * b[5],
        a[6] + k * b[6], a[7] + k * b[7], a[8] + k * b[8],
    )  # fmt: skip


@inlined
def twice_symmetric(m: Mat) -> Mat:
    """m + mᵀ."""
    return mplus(m, 1.0, transpose(m))


@inlined
def frobenius(m: Mat) -> float:
    total = 0.0
    for value in m:
        total += value * value
    return math.sqrt(total)


@inlined
def determinant(m: Mat) -> float:
    return dot((m[0], m[1], m[2]), cross((m[3], m[4], m[5]), (m[6], m[7], m[8])))


@inlined
def inverse(m: Mat) -> Mat:
    """The inverse; zero for a singular matrix."""
    a, b, c = (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])
    volume = determinant(m)
    if volume == 0.0:
        return NIL
    return mscale(1.0 / volume, transpose(cross(b, c) + cross(c, a) + cross(a, b)))


@inlined
def is_positive_definite(m: Mat) -> bool:
    return m[0] > 0.0 and m[0] * m[4] > m[1] * m[3] and determinant(m) > 0.0


@inlined
def vec_at(values: Array, at: int) -> Vec:
    return (float(values[at]), float(values[at + 1]), float(values[at + 2]))


@inlined
def put_vec(values: Array, at: int, a: Vec) -> None:
    values[at], values[at + 1], values[at + 2] = a


@inlined
def mat_at(values: Array, at: int) -> Mat:
    return vec_at(values, at) + vec_at(values, at + 3) + vec_at(values, at + 6)


@inlined
def put_mat(values: Array, at: int, m: Mat) -> None:
    for k in range(9):
        values[at + k] = m[k]


@inlined
def block(matrix: Array, row: int, column: int) -> Mat:
    r, c = row, column
    return (
        float(matrix[r, c]), float(matrix[r, c + 1]), float(matrix[r, c + 2]),
        float(matrix[r + 1, c]), float(matrix[r + 1, c + 1]), float(matrix[r + 1, c + 2]),
        float(matrix[r + 2, c]), float(matrix[r + 2, c + 1]), float(matrix[r + 2, c + 2]),
    )  # fmt: skip


@inlined
def put_block(matrix: Array, row: int, column: int, m: Mat) -> None:
    for i in range(3):
        for j in range(3):
            matrix[row + i, column + j] = m[3 * i + j]


@inlined
def add_covariance(covariance: Array, row: int, column: int, m: Mat) -> None:
    """Add `m` to a block and its mirror image, so that the whole stays exactly symmetric."""
    for i in range(3):
        for j in range(i if row == column else 0, 3):
            covariance[row + i, column + j] += m[3 * i + j]
            covariance[column + j, row + i] = covariance[row + i, column + j]


@inlined
def copy_into(target: Array, source: Array) -> None:
    """A plain loop: numba takes seconds to compile a slice assignment."""
    for k in range(len(source)):
        target[k] = source[k]

"""3-vectors and 3×3 matrices, with the operators of NumPy: `@` is the dot or matrix product, and `.T` the transpose.

They are named tuples. Compiled, they live in registers and allocate nothing.
"""

# mypy: disable-error-code="override"

import math
from operator import add, mul, neg, sub
from typing import Any, NamedTuple, overload

import numpy as np

from .jit import formula, inlined, kernel, refuse, with_operators

Array = np.ndarray
_new = tuple.__new__  # a third of the cost of a NamedTuple's own constructor


def sized(own: Any, symbol: str, other: Any, *sizes: int) -> Any:
    """The other operand, if it is a sequence of one of these sizes."""
    return other if hasattr(other, "__len__") and len(other) in sizes else refuse(own, symbol, other)


def factor(own: Any, symbol: str, k: Any) -> Any:
    """The other operand, if it is a number. In Python that, like any component, may be an array of many."""
    return refuse(own, symbol, k) if isinstance(k, tuple | list) else k


@with_operators
class Vec(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vec") -> "Vec":
        return _new(Vec, map(add, self, other if type(other) is Vec else sized(self, "+", other, 3)))

    def __sub__(self, other: "Vec") -> "Vec":
        return _new(Vec, map(sub, self, other if type(other) is Vec else sized(self, "-", other, 3)))

    def __neg__(self) -> "Vec":
        return _new(Vec, map(neg, self))

    def __mul__(self, other: "Vec") -> "Vec":
        """Axis by axis. A number goes on the left."""
        return _new(Vec, map(mul, self, other if type(other) is Vec else sized(self, "*", other, 3)))

    def __rmul__(self, k: float) -> "Vec":
        x, y, z = self
        k = k if type(k) is float else factor(self, "*", k)
        return _new(Vec, (k * x, k * y, k * z))

    def __truediv__(self, k: float) -> "Vec":
        return (1.0 / factor(self, "/", k)) * self

    def __matmul__(self, other: "Vec") -> float:
        other = other if type(other) is Vec else sized(self, "@", other, 3)
        return self[0] * other[0] + self[1] * other[1] + self[2] * other[2]


@with_operators
class Mat(NamedTuple):
    """Row by row."""

    xx: float
    xy: float
    xz: float
    yx: float
    yy: float
    yz: float
    zx: float
    zy: float
    zz: float

    def __add__(self, other: "Mat") -> "Mat":
        return _new(Mat, map(add, self, other if type(other) is Mat else sized(self, "+", other, 9)))

    def __sub__(self, other: "Mat") -> "Mat":
        return _new(Mat, map(sub, self, other if type(other) is Mat else sized(self, "-", other, 9)))

    def __neg__(self) -> "Mat":
        return _new(Mat, map(neg, self))

    def __rmul__(self, k: float) -> "Mat":
        k = k if type(k) is float else factor(self, "*", k)
        return _new(Mat, [k * entry for entry in self])

    def __truediv__(self, k: float) -> "Mat":
        return (1.0 / factor(self, "/", k)) * self

    @overload
    def __matmul__(self, other: Vec) -> Vec: ...
    @overload
    def __matmul__(self, other: "Mat") -> "Mat": ...
    def __matmul__(self, other: Any) -> Any:
        rows, other = (self[0:3], self[3:6], self[6:9]), sized(self, "@", other, 3, 9)
        columns = [other] if len(other) == 3 else [other[0::3], other[1::3], other[2::3]]
        products = [a * x + b * y + c * z for a, b, c in rows for x, y, z in columns]
        return _new(Vec if len(other) == 3 else Mat, products)

    @property
    def T(self) -> "Mat":
        return _new(Mat, self[0::3] + self[1::3] + self[2::3])


ZERO, ONES = Vec(0.0, 0.0, 0.0), Vec(1.0, 1.0, 1.0)
EYE = Mat(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
NIL = Mat(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
UPPER_ROWS = Mat(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)  # keeps the first two rows of what it multiplies


def vec(values: Any) -> Vec:
    """From any three numbers, outside compiled code."""
    return Vec(*np.asarray(values, float).tolist())


def mat(values: Any) -> Mat:
    return Mat(*np.asarray(values, float).ravel().tolist())


@formula
def cross(a: Vec, b: Vec) -> Vec:
    return _new(Vec, (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]))


@inlined
def norm(a: Vec) -> float:
    return math.sqrt(a @ a)


@inlined
def unit(a: Vec) -> Vec:
    return a / math.sqrt(a @ a)


@formula
def hat(a: Vec) -> Mat:
    """hat(a) @ b = a × b."""
    return _new(Mat, (0.0, -a[2], a[1], a[2], 0.0, -a[0], -a[1], a[0], 0.0))


@formula
def axial(m: Mat) -> Vec:
    """axial(a bᵀ) = a × b, so it reads E[a × b] off a cross-covariance."""
    return Vec(m.yz - m.zy, m.zx - m.xz, m.xy - m.yx)


@formula
def diagonal(a: Vec) -> Mat:
    return Mat(a[0], 0.0, 0.0, 0.0, a[1], 0.0, 0.0, 0.0, a[2])


@formula
def diagonal_of(m: Mat) -> Vec:
    return Vec(m.xx, m.yy, m.zz)


@formula
def from_rows(first: Vec, second: Vec, third: Vec) -> Mat:
    return Mat(*first, *second, *third)


@formula
def outer(a: Vec, b: Vec) -> Mat:
    return from_rows(a.x * b, a.y * b, a.z * b)


@formula
def across(axis: Vec) -> Mat:
    """The projection that removes a unit axis; the identity for zero."""
    return EYE - outer(axis, axis)


@formula
def trace(m: Mat) -> float:
    return m.xx + m.yy + m.zz


@inlined
def frobenius(m: Mat) -> float:
    return math.sqrt(trace(m @ m.T))


@formula
def determinant(m: Mat) -> float:
    return Vec(*m[0:3]) @ cross(Vec(*m[3:6]), Vec(*m[6:9]))


@formula
def adjugate(m: Mat) -> Mat:
    """The inverse times the determinant."""
    a, b, c = Vec(*m[0:3]), Vec(*m[3:6]), Vec(*m[6:9])
    return from_rows(cross(b, c), cross(c, a), cross(a, b)).T


@inlined
def inverse(m: Mat) -> Mat:
    """Zero for a singular matrix."""
    volume = determinant(m)
    return adjugate(m) / volume if volume != 0.0 else NIL


@inlined
def is_positive_definite(m: Mat) -> bool:
    return m.xx > 0.0 and m.xx * m.yy > m.xy * m.yx and determinant(m) > 0.0


@kernel
def eigen(m: Mat) -> tuple[Vec, Mat]:
    """The eigenvalues of a symmetric matrix, and its eigenvectors as rows, by Jacobi's rotations.

    numba takes seconds to compile NumPy's.
    """
    axes = EYE
    for _ in range(30):
        if abs(m.xy) + abs(m.yz) + abs(m.zx) < 1e-17 * frobenius(m):
            break
        angle = 0.5 * math.atan2(math.copysign(2.0, m.xx - m.yy) * m.xy, abs(m.xx - m.yy))
        c, s = math.cos(angle), math.sin(angle)
        turn = Mat(-s, c, 0.0, 0.0, 0.0, 1.0, c, s, 0.0)  # it zeroes xy, and brings the next pair of axes there
        m, axes = turn @ m @ turn.T, turn @ axes
    return diagonal_of(m), axes


# Parts of arrays.


@inlined
def vec_at(values: Array, at: int) -> Vec:
    return Vec(float(values[at]), float(values[at + 1]), float(values[at + 2]))


@inlined
def put_vec(values: Array, at: int, a: Vec) -> None:
    values[at], values[at + 1], values[at + 2] = a


@inlined
def row(matrix: Array, i: int) -> Vec:
    return Vec(float(matrix[i, 0]), float(matrix[i, 1]), float(matrix[i, 2]))


@inlined
def column(matrix: Array, j: int) -> Vec:
    return Vec(float(matrix[0, j]), float(matrix[1, j]), float(matrix[2, j]))


@inlined
def put_column(matrix: Array, j: int, a: Vec) -> None:
    matrix[0, j], matrix[1, j], matrix[2, j] = a


@inlined
def block(matrix: Array, i: int, j: int) -> Mat:
    return from_rows(vec_at(matrix[i], j), vec_at(matrix[i + 1], j), vec_at(matrix[i + 2], j))


@inlined
def put_block(matrix: Array, i: int, j: int, m: Mat) -> None:
    matrix[i, j], matrix[i, j + 1], matrix[i, j + 2] = m.xx, m.xy, m.xz
    matrix[i + 1, j], matrix[i + 1, j + 1], matrix[i + 1, j + 2] = m.yx, m.yy, m.yz
    matrix[i + 2, j], matrix[i + 2, j + 1], matrix[i + 2, j + 2] = m.zx, m.zy, m.zz


@kernel
def weigh_rows(target: Array, weights: Array, count: int, matrix: Array) -> None:
    """The weighted sum of a matrix's first rows. Most weights are zero, and the inner loop vectorises."""
    for j in range(matrix.shape[1]):
        target[j] = 0.0
    for k in range(count):
        weight = weights[k]
        for j in range(matrix.shape[1] if weight else 0):
            target[j] += weight * matrix[k, j]


@kernel
def copy_into(target: Array, source: Array) -> None:
    """A plain loop: numba takes seconds to compile a slice assignment."""
    for k in range(len(source)):
        target[k] = source[k]

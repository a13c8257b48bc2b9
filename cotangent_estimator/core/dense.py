"""Products and solutions for matrices as wide as the state, in place."""

import math

from .algebra import Array
from .jit import inlined, kernel

_DEPENDENT = 1e-13  # the share of a state's variance that rounding leaves, where others determine it
EXACT = 1e-100  # a variance up to which a state counts as exact, in any unit


@kernel
def fill(matrix: Array, value: float) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = value


@kernel
def copy_matrix(target: Array, source: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def add_product(out: Array, weight: float, a: Array, b: Array) -> None:
    """out += weight Aᵀ B. Columns of A past the height of `out` are left out."""
    for k in range(a.shape[0]):
        for i in range(len(out)):
            factor = weight * a[k, i]
            for j in range(b.shape[1] if factor else 0):
                out[i, j] += factor * b[k, j]


@inlined
def dot(a: Array, b: Array) -> float:
    """Over the length of `a`."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(b)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def cholesky(p: Array, root: Array) -> bool:
    """P = S Sᵀ, from the lower triangle of P. False if that is not semidefinite.

    A state that is exact, or that those before it determine, is given the least variance that rounding allows.
    """
    is_semidefinite = True
    for j in range(len(p)):
        pivot, least = p[j, j], max(_DEPENDENT * p[j, j], EXACT)
        for k in range(j):
            pivot -= root[j, k] * root[j, k]
            root[k, j] = 0.0
        is_semidefinite &= pivot >= -1e4 * least
        root[j, j] = math.sqrt(max(pivot, least))
        reciprocal = 1.0 / root[j, j] if pivot > least else 0.0
        for i in range(j + 1, len(p)):
            entry = p[i, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = reciprocal * entry
    return is_semidefinite


@inlined
def log_determinant(root: Array) -> float:
    """Of S Sᵀ, for a triangular S. Three factors at a time cannot underflow."""
    total = 0.0
    for k in range(0, len(root), 3):
        total += 2.0 * math.log(root[k, k] * root[k + 1, k + 1] * root[k + 2, k + 2])
    return total


@kernel
def invert_lower(root: Array, out: Array) -> None:
    for i in range(len(root)):
        reciprocal = 1.0 / root[i, i]
        for j in range(len(root)):
            entry = 1.0 * (i == j)
            for k in range(j, i):
                entry -= root[i, k] * out[k, j]
            out[i, j] = reciprocal * entry


@kernel
def top_eigenvector(square: Array, out: Array, spare: Array) -> None:
    """Of a semidefinite matrix, roughly, by powers."""
    best = 0
    for i in range(len(out)):
        if square[i, i] > square[best, best]:
            best = i
    for i in range(len(out)):
        out[i] = 1.0 * (i == best)
    for _ in range(8):
        length = 1e-300
        for i in range(len(out)):
            spare[i] = dot(out, square[i])
            length += spare[i] * spare[i]
        for i in range(len(out)):
            out[i] = spare[i] / math.sqrt(length)


@kernel
def solve_covariance(p: Array, b: Array, room: Array) -> None:
    """B ← P⁻¹ B, by P = Uᵀ D U, which no choice of units affects. `room` has the size of P.

    P may be singular: a state that is exact, or that those before it determine, gets a row of zeros.
    """
    n, width = len(p), b.shape[1]
    copy_matrix(room, p)
    for k in range(n):
        pivot, row = room[k, k], room[k]
        reciprocal = 1.0 / pivot if pivot > max(_DEPENDENT * p[k, k], EXACT) else 0.0
        for i in range(k + 1, n):
            factor = room[i, k] = reciprocal * row[i]
            if factor:
                rest, above = room[i, i:], row[i:]
                for j in range(n - i):
                    rest[j] -= factor * above[j]
                for j in range(width):
                    b[i, j] -= factor * b[k, j]
        for j in range(width):
            b[k, j] *= reciprocal
    for back in range(n):
        k = n - 1 - back
        for i in range(k + 1, n):
            factor = room[i, k]
            for j in range(width if factor else 0):
                b[k, j] -= factor * b[i, j]

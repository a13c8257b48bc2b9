"""Products and solutions for matrices as wide as the state, in place."""

from .algebra import Array
from .jit import kernel

_DEPENDENT = 1e-13  # the share of a state's variance that rounding leaves, where others determine it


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
    """out += weight Aᵀ B."""
    for k in range(a.shape[0]):
        for i in range(a.shape[1]):
            factor = weight * a[k, i]
            for j in range(b.shape[1] if factor else 0):
                out[i, j] += factor * b[k, j]


@kernel
def solve_covariance(p: Array, b: Array, room: Array) -> None:
    """B ← P⁻¹ B, by P = Uᵀ D U, which no choice of units affects. `room` has the size of P.

    P may be singular: a state that is exact, or that those before it determine, gets a row of zeros.
    """
    n, width = len(p), b.shape[1]
    copy_matrix(room, p)
    for k in range(n):
        pivot, row = room[k, k], room[k]
        reciprocal = 1.0 / pivot if pivot > max(_DEPENDENT * p[k, k], 1e-290) else 0.0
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

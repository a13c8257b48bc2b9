"""The group SO(3)ᵀ⋉R³ of h = [[Rᵀ, ℓ], [0, 1]], held as the pair (attitude_xyzw, ℓ).

A tangent x = (a, b) has hat(x) = [[−a^, b], [0, 0]]. See docs/mathematics.md.
"""

import numpy as np

from . import so3
from .algebra import Array, Mat, Vec, cross, hat
from .jit import inlined
from .so3 import Quat

Element = tuple[Quat, Vec]


@inlined
def exp(a: Vec, b: Vec) -> Element:
    return so3.exp(a), so3.right_jacobian(a) @ b


@inlined
def log(h: Element) -> tuple[Vec, Vec]:
    """exp(*log(h)) = h, with |a| ≤ π."""
    a = so3.log(h[0])
    return a, so3.right_jacobian_inverse(a) @ h[1]


@inlined
def compose(g: Element, h: Element) -> Element:
    """The matrix product g h."""
    return h[0] @ g[0], g[0].T @ h[1] + g[1]


@inlined
def inverse(h: Element) -> Element:
    return h[0].T, -(h[0] @ h[1])


@inlined
def displaced(mean: Element, a: Vec, e: Vec) -> Element:
    """exp(a, b) μ with b = e − ℓ_μ × a: that is R = R_μ exp(a) and ℓ = ℓ_μ + J_r(a) e."""
    return compose(exp(a, e - cross(mean[1], a)), mean)


@inlined
def error(mean: Element, h: Element) -> tuple[Vec, Vec]:
    """displaced(mean, *error(mean, h)) = h."""
    a, b = log(compose(h, inverse(mean)))
    return a, b + cross(mean[1], a)


def _lower_triangular(diagonal: Mat, corner: Mat) -> Array:
    on, below = np.reshape([diagonal, corner], (2, 3, 3))
    return np.block([[on, np.zeros((3, 3))], [below, on]])


def adjoint(h: Element) -> Array:
    """h exp(x) h⁻¹ = exp(Ad(h) x)."""
    turn = so3.matrix(h[0]).T
    return _lower_triangular(turn, -hat(h[1]) @ turn)


def ad(a: Vec, b: Vec) -> Array:
    """hat(ad(x) y) = [hat(x), hat(y)]."""
    return _lower_triangular(-hat(a), -hat(b))


def left_jacobian(a: Vec, b: Vec) -> Array:
    """exp(x + d) = exp(J_l(x) d) exp(x), to first order in d."""
    return _lower_triangular(so3.right_jacobian(a), so3.right_jacobian_derivative(a, b))


def right_jacobian(a: Vec, b: Vec) -> Array:
    """exp(x + d) = exp(x) exp(J_r(x) d), to first order in d."""
    return left_jacobian(-a, -b)

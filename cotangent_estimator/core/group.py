"""The group SO(3)ᵀ⋉R³ of h = [[Rᵀ, ℓ], [0, 1]], held as the pair (attitude_xyzw, ℓ).

A tangent x = (a, b) has hat(x) = [[−a^, b], [0, 0]]. See docs/mathematics.md.
"""

import numpy as np

from . import so3
from .jit import kernel
from .small import (
    NIL,
    Array,
    Mat,
    Vec,
    add,
    apply,
    cross,
    hat,
    mul,
    put_block,
    scale,
    sub,
    transpose,
)
from .so3 import Quat

Element = tuple[Quat, Vec]


@kernel
def exp(a: Vec, b: Vec) -> Element:
    return so3.exp(a), apply(so3.right_jacobian(a), b)


@kernel
def log(h: Element) -> tuple[Vec, Vec]:
    """exp(*log(h)) = h, with |a| ≤ π."""
    a = so3.log(h[0])
    return a, apply(so3.right_jacobian_inverse(a), h[1])


@kernel
def compose(g: Element, h: Element) -> Element:
    """The matrix product g h."""
    return so3.compose(h[0], g[0]), add(so3.unrotate(g[0], h[1]), g[1])


@kernel
def inverse(h: Element) -> Element:
    return so3.conjugate(h[0]), scale(-1.0, so3.rotate(h[0], h[1]))


@kernel
def displaced(mean: Element, a: Vec, e: Vec) -> Element:
    """exp(a, b) μ with b = e − ℓ_μ × a: that is R = R_μ exp(a) and ℓ = ℓ_μ + J_r(a) e."""
    return compose(exp(a, sub(e, cross(mean[1], a))), mean)


@kernel
def error(mean: Element, h: Element) -> tuple[Vec, Vec]:
    """displaced(mean, *error(mean, h)) = h."""
    a, b = log(compose(h, inverse(mean)))
    return a, add(b, cross(mean[1], a))


@kernel
def _lower_triangular(diagonal: Mat, corner: Mat) -> Array:
    out = np.empty((6, 6))
    put_block(out, 0, 0, diagonal)
    put_block(out, 0, 3, NIL)
    put_block(out, 3, 0, corner)
    put_block(out, 3, 3, diagonal)
    return out


@kernel
def adjoint(h: Element) -> Array:
    """h exp(x) h⁻¹ = exp(Ad(h) x)."""
    turn = transpose(so3.matrix(h[0]))
    return _lower_triangular(turn, mul(hat(scale(-1.0, h[1])), turn))


@kernel
def ad(a: Vec, b: Vec) -> Array:
    """hat(ad(x) y) = [hat(x), hat(y)]."""
    return _lower_triangular(hat(scale(-1.0, a)), hat(scale(-1.0, b)))


@kernel
def left_jacobian(a: Vec, b: Vec) -> Array:
    """exp(x + d) = exp(J_l(x) d) exp(x), to first order in d."""
    return _lower_triangular(so3.right_jacobian(a), so3.right_jacobian_derivative(a, b))


@kernel
def right_jacobian(a: Vec, b: Vec) -> Array:
    """exp(x + d) = exp(x) exp(J_r(x) d), to first order in d."""
    return left_jacobian(scale(-1.0, a), scale(-1.0, b))

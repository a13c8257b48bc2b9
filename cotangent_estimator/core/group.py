"""The group SO(3)ᵀ⋉R³ of h = [[Rᵀ, ℓ], [0, 1]], held as the pair (attitude_xyzw, ℓ).

A tangent x = (a, b) has hat(x) = [[−a^, b], [0, 0]]. See docs/mathematics.md.
"""

from . import so3
from .algebra import Vec, cross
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

"""Rotations, as unit quaternions in the order x, y, z, w."""

import math
from typing import Any, NamedTuple, overload

import numpy as np

from .algebra import EYE, Mat, Vec, cross, hat, norm, sized
from .jit import formula, inlined, kernel, with_operators


@with_operators
class Quat(NamedTuple):
    """It acts as its matrix does: `p @ q` composes, `q @ v` turns a vector, and `q.T` is the inverse."""

    x: float
    y: float
    z: float
    w: float

    @overload
    def __matmul__(self, other: Vec) -> Vec: ...
    @overload
    def __matmul__(self, other: "Quat") -> "Quat": ...
    def __matmul__(self, other: Any) -> Any:
        u, v = Vec(*self[:3]), Vec(*sized(self, "@", other, 3, 4)[:3])
        if len(other) == 4:
            x, y, z = cross(u, v) + self.w * v + other[3] * u
            return Quat(x, y, z, self.w * other[3] - u @ v)
        twice = 2.0 * cross(u, v)
        return v + self.w * twice + cross(u, twice)

    @property
    def T(self) -> "Quat":
        return Quat(-self.x, -self.y, -self.z, self.w)


IDENTITY = Quat(0.0, 0.0, 0.0, 1.0)


def quat(values_xyzw: Any) -> Quat:
    """From any four numbers, outside compiled code."""
    return Quat(*np.asarray(values_xyzw, float).tolist())


@inlined
def normalised(q: Quat) -> Quat:
    k = 1.0 / math.sqrt(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w)
    return Quat(k * q.x, k * q.y, k * q.z, k * q.w)


@formula
def matrix(q: Quat) -> Mat:
    u = hat(Vec(q.x, q.y, q.z))
    return EYE + 2.0 * q.w * u + 2.0 * (u @ u)


@kernel
def exp(a: Vec) -> Quat:
    """The turn by |a| about a."""
    angle = norm(a)
    k = 0.5 if angle < 1e-8 else math.sin(0.5 * angle) / angle
    return Quat(k * a.x, k * a.y, k * a.z, math.cos(0.5 * angle))


@kernel
def log(q: Quat) -> Vec:
    """The principal rotation vector, the same for q and −q. atan2 keeps it exact near 0 and π."""
    u = Vec(q.x, q.y, q.z)
    sine = norm(u)
    k = 2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, abs(q.w)) / sine
    return (k if q.w >= 0.0 else -k) * u


@kernel
def turned(q: Quat, a: Vec) -> Quat:
    """q exp(a): a turn in the body frame."""
    return normalised(q @ exp(a))


@inlined
def between(p: Quat, q: Quat) -> Vec:
    """turned(p, between(p, q)) = q."""
    return log(p.T @ q)


@kernel
def _coefficients(t: float) -> tuple[float, float, float, float]:
    """f = (1 − cos θ)/θ², g = (θ − sin θ)/θ³, and their derivatives by t = θ²."""
    if t < 0.01:  # the closed forms cancel
        return (
            1 / 2 - t * (1 / 24 - t * (1 / 720 - t * (1 / 40320 - t / 3628800))),
            1 / 6 - t * (1 / 120 - t * (1 / 5040 - t * (1 / 362880 - t / 39916800))),
            -1 / 24 + t * (1 / 360 - t * (1 / 13440 - t / 907200)),
            -1 / 120 + t * (1 / 2520 - t * (1 / 120960 - t / 9979200)),
        )
    angle = math.sqrt(t)
    sinc = math.sin(angle) / angle
    f, g = 2.0 * math.sin(0.5 * angle) ** 2 / t, (1.0 - sinc) / t
    return f, g, (0.5 * sinc - f) / t, 0.5 * (f - 3.0 * g) / t


@inlined
def right_jacobian(a: Vec) -> Mat:
    """exp(a + d) = exp(a) exp(J_r(a) d), to first order in d."""
    f, g, _, _ = _coefficients(a @ a)
    m = hat(a)
    return EYE - f * m + g * (m @ m)


@inlined
def right_jacobian_inverse(a: Vec) -> Mat:
    """Regular up to a full turn."""
    f, _, df, _ = _coefficients(a @ a)
    m = hat(a)
    return EYE + 0.5 * m - df / f * (m @ m)


@inlined
def right_jacobian_derivative(a: Vec, b: Vec) -> Mat:
    """d/ds J_r(a + s b) at s = 0."""
    f, g, df, dg = _coefficients(a @ a)
    m, n, dt = hat(a), hat(b), 2.0 * (a @ b)
    return hat(-f * b - df * dt * a) + g * (m @ n + n @ m) + dg * dt * (m @ m)

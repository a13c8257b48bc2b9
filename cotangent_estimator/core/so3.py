"""Rotations, as unit quaternions in the order x, y, z, w."""

import math

from .jit import inlined
from .small import EYE, Array, Mat, Vec, add, cross, dot, hat, mplus, mul, norm, plus, scale

Quat = tuple[float, float, float, float]

IDENTITY: Quat = (0.0, 0.0, 0.0, 1.0)


@inlined
def quat_at(values: Array, at: int) -> Quat:
    return (float(values[at]), float(values[at + 1]), float(values[at + 2]), float(values[at + 3]))


@inlined
def put_quat(values: Array, at: int, q: Quat) -> None:
    values[at], values[at + 1], values[at + 2], values[at + 3] = q


@inlined
def normalised(q: Quat) -> Quat:
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return (k * q[0], k * q[1], k * q[2], k * q[3])


@inlined
def conjugate(q: Quat) -> Quat:
    return (-q[0], -q[1], -q[2], q[3])


@inlined
def compose(p: Quat, q: Quat) -> Quat:
    """matrix(compose(p, q)) = matrix(p) matrix(q)."""
    u, v = (p[0], p[1], p[2]), (q[0], q[1], q[2])
    x, y, z = plus(plus(cross(u, v), p[3], v), q[3], u)
    return (x, y, z, p[3] * q[3] - dot(u, v))


@inlined
def rotate(q: Quat, a: Vec) -> Vec:
    """matrix(q) a."""
    u = (q[0], q[1], q[2])
    t = scale(2.0, cross(u, a))
    return add(plus(a, q[3], t), cross(u, t))


@inlined
def unrotate(q: Quat, a: Vec) -> Vec:
    """matrix(q)ᵀ a."""
    return rotate(conjugate(q), a)


@inlined
def matrix(q: Quat) -> Mat:
    u = hat((q[0], q[1], q[2]))
    return mplus(mplus(EYE, 2.0 * q[3], u), 2.0, mul(u, u))


@inlined
def exp(a: Vec) -> Quat:
    """The turn by |a| about a."""
    angle = norm(a)
    k = 0.5 if angle < 1e-8 else math.sin(0.5 * angle) / angle
    return (k * a[0], k * a[1], k * a[2], math.cos(0.5 * angle))


@inlined
def log(q: Quat) -> Vec:
    """The principal rotation vector, the same for q and −q. atan2 keeps it exact near 0 and π."""
    u = (q[0], q[1], q[2])
    sine = norm(u)
    k = 2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, abs(q[3])) / sine
    return scale(k if q[3] >= 0.0 else -k, u)


@inlined
def turned(q: Quat, a: Vec) -> Quat:
    """q exp(a): a turn in the body frame."""
    return normalised(compose(q, exp(a)))


@inlined
def between(p: Quat, q: Quat) -> Vec:
    """turned(p, between(p, q)) = q."""
    return log(compose(conjugate(p), q))


@inlined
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
    f, g, _, _ = _coefficients(dot(a, a))
    m = hat(a)
    return mplus(mplus(EYE, -f, m), g, mul(m, m))


@inlined
def right_jacobian_inverse(a: Vec) -> Mat:
    """Regular up to a full turn."""
    f, _, df, _ = _coefficients(dot(a, a))
    m = hat(a)
    return mplus(mplus(EYE, 0.5, m), -df / f, mul(m, m))


@inlined
def right_jacobian_derivative(a: Vec, b: Vec) -> Mat:
    """d/ds J_r(a + s b) at s = 0."""
    f, g, df, dg = _coefficients(dot(a, a))
    m, n, dt = hat(a), hat(b), 2.0 * dot(a, b)
    products = mplus(mul(m, n), 1.0, mul(n, m))
    return mplus(mplus(hat(plus(scale(-f, b), -df * dt, a)), g, products), dg * dt, mul(m, m))

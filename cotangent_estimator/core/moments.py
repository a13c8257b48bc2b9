"""The rates of the mean and covariance: the paper's Theorems 1 and 2, in the variables (a, e).

The symbols are those of docs/mathematics.md. The EKF is the case δ_a = d = 0, Q_e = Q.
"""

from .jit import inlined
from .small import (
    EYE,
    Mat,
    Vec,
    add,
    apply,
    axial,
    cross,
    hat,
    inverse,
    mplus,
    mscale,
    mul,
    mul_transposed,
    plus,
    scale,
    sub,
    trace,
    transpose,
    twice_symmetric,
)

Blocks = tuple[Mat, Mat, Mat, Mat]
"""A 6×6 matrix as its blocks aa, ae, ea, ee."""


@inlined
def product(x: Blocks, y: Blocks) -> Blocks:
    return (
        mplus(mul(x[0], y[0]), 1.0, mul(x[1], y[2])),
        mplus(mul(x[0], y[1]), 1.0, mul(x[1], y[3])),
        mplus(mul(x[2], y[0]), 1.0, mul(x[3], y[2])),
        mplus(mul(x[2], y[1]), 1.0, mul(x[3], y[3])),
    )


@inlined
def blocks_plus(x: Blocks, k: float, y: Blocks) -> Blocks:
    """x + k y."""
    return mplus(x[0], k, y[0]), mplus(x[1], k, y[1]), mplus(x[2], k, y[2]), mplus(x[3], k, y[3])


@inlined
def s1(p_aa: Mat) -> Mat:
    """S₁ = E[a^ a^]."""
    return mplus(p_aa, -trace(p_aa), EYE)


@inlined
def mean_corrections(momentum: Vec, p: Blocks, mobility: Mat, decay: Mat, coupling: Vec) -> tuple[Vec, Vec]:
    """δ_a and d: what the spread adds to the turn rate and to the rate of ℓ_μ.

    `coupling` is E[a × n] for an error n of the torque that is a state; the paper has none.
    """
    p_aa, p_ae, _, p_ee = p
    spin, a_cross_e = hat(momentum), axial(p_ae)
    sigma_ab, sigma_be = mplus(p_ae, 1.0, mul(p_aa, spin)), mplus(p_ee, -1.0, mul(spin, p_ae))
    s2 = mplus(twice_symmetric(sigma_ab), -2.0 * trace(sigma_ab), EYE)
    g_a = scale(0.5, sub(axial(mul_transposed(p_ae, mobility)), apply(mobility, a_cross_e)))
    damped = sub(apply(decay, a_cross_e), axial(mul_transposed(p_ae, decay)))
    g_b = scale(0.5, add(add(damped, axial(mul_transposed(sigma_be, mobility))), coupling))
    solve = inverse(mplus(EYE, 1.0 / 12.0, s1(p_aa)))
    delta_a = apply(solve, g_a)
    delta_b = apply(solve, plus(g_b, -1.0 / 12.0, apply(s2, delta_a)))
    return delta_a, sub(delta_b, cross(delta_a, momentum))


@inlined
def effective_diffusion(p_aa: Mat, diffusion: Mat) -> Mat:
    """Q_e = Q + (S₁ Q + Q S₁)/12 + ¼ E[a^ Q a^ᵀ]."""
    pq, tr_p, tr_q = mul(p_aa, diffusion), trace(p_aa), trace(diffusion)
    both = mplus(twice_symmetric(pq), -tr_p, diffusion)
    turned = mplus(mplus(both, -tr_q, p_aa), tr_p * tr_q - trace(pq), EYE)
    return mplus(mplus(diffusion, 1.0 / 12.0, mplus(both, -tr_p, diffusion)), 0.25, turned)


@inlined
def error_dynamics(momentum: Vec, rate: Vec, delta_a: Vec, d: Vec, mobility: Mat, decay: Mat) -> Blocks:
    """A, of Ṗ = A P + P Aᵀ + diag(0, Q_e)."""
    turn = mscale(-1.0, hat(plus(rate, 0.5, delta_a)))
    return (
        turn,
        mobility,
        hat(scale(0.5, d)),
        mplus(mplus(mul(hat(momentum), mobility), 1.0, turn), -1.0, decay),
    )


@inlined
def covariance_rate(a: Blocks, p: Blocks, diffusion: Mat) -> Blocks:
    ap = product(a, p)
    mixed = mplus(ap[1], 1.0, transpose(ap[2]))
    return twice_symmetric(ap[0]), mixed, transpose(mixed), mplus(twice_symmetric(ap[3]), 1.0, diffusion)

"""The rates of the mean and covariance: the paper's Theorems 1 and 2, in the variables (a, e).

The symbols are those of docs/mathematics.md. The EKF is the case δ_a = d = 0, Q_e = Q.
"""

# mypy: disable-error-code="override"

from typing import NamedTuple

from .algebra import EYE, NIL, Mat, Vec, adjugate, axial, cross, determinant, hat, trace
from .jit import formula, refuse, with_operators

BACKENDS = ("eom", "ekf")


@with_operators
class Blocks(NamedTuple):
    """A 6×6 matrix over (a, e)."""

    aa: Mat
    ae: Mat
    ea: Mat
    ee: Mat

    def __add__(self, y: "Blocks") -> "Blocks":
        if type(y) is not Blocks:
            refuse(self, "+", y)
        return Blocks(self.aa + y.aa, self.ae + y.ae, self.ea + y.ea, self.ee + y.ee)

    def __rmul__(self, k: float) -> "Blocks":
        return Blocks(k * self.aa, k * self.ae, k * self.ea, k * self.ee)

    def __matmul__(self, y: "Blocks") -> "Blocks":
        if type(y) is not Blocks:
            refuse(self, "@", y)
        aa, ae, ea, ee = self
        return Blocks(aa @ y.aa + ae @ y.ea, aa @ y.ae + ae @ y.ee, ea @ y.aa + ee @ y.ea, ea @ y.ae + ee @ y.ee)

    @property
    def T(self) -> "Blocks":
        return Blocks(self.aa.T, self.ea.T, self.ae.T, self.ee.T)


@formula
def s1(p_aa: Mat) -> Mat:
    """S₁ = E[a^ a^]."""
    return p_aa - trace(p_aa) * EYE


@formula
def mean_corrections(momentum: Vec, p: Blocks, w: Mat, decay: Mat, turning: Vec, coupling: Vec) -> tuple[Vec, Vec]:
    """δ_a and d: what the spread adds to the turn rate and to the rate of ℓ_μ. `w` is I⁻¹, and `decay` is D = C W.

    Further states, which the paper has not, put errors r into the rate and n into the torque. `turning` is E[a × r],
    and `coupling` is E[b × r] + E[a × n].
    """
    a_cross_e = axial(p.ae)
    sigma_ab, sigma_be = p.ae + p.aa @ hat(momentum), p.ee - hat(momentum) @ p.ae
    s2 = sigma_ab + sigma_ab.T - 2.0 * trace(sigma_ab) * EYE
    g_a = 0.5 * (axial(p.ae @ w.T) - w @ a_cross_e + turning)
    g_b = 0.5 * (decay @ a_cross_e - axial(p.ae @ decay.T) + axial(sigma_be @ w.T) + coupling)
    weight = EYE + s1(p.aa) / 12.0
    solve = adjugate(weight) / determinant(weight)
    delta_a = solve @ g_a
    delta_b = solve @ (g_b - s2 @ delta_a / 12.0)
    return delta_a, delta_b - cross(delta_a, momentum)


@formula
def effective_diffusion(p_aa: Mat, q: Mat) -> Mat:
    """Q_e = Q + (S₁ Q + Q S₁)/12 + ¼ E[a^ Q a^ᵀ]."""
    pq, tr_p, tr_q = p_aa @ q, trace(p_aa), trace(q)
    both = pq + pq.T - tr_p * q
    turned = both - tr_q * p_aa + (tr_p * tr_q - trace(pq)) * EYE
    return q + (both - tr_p * q) / 12.0 + 0.25 * turned


@formula
def error_dynamics(momentum: Vec, rate: Vec, delta_a: Vec, d: Vec, w: Mat, decay: Mat) -> Blocks:
    """A, of Ṗ = A P + P Aᵀ + diag(0, Q_e)."""
    turn = -hat(rate + 0.5 * delta_a)
    return Blocks(turn, w, hat(0.5 * d), hat(momentum) @ w + turn - decay)


@formula
def covariance_rate(a: Blocks, p: Blocks, q: Mat) -> Blocks:
    ap = a @ p
    return ap + ap.T + Blocks(NIL, NIL, NIL, q)


@formula
def exponential(a: Blocks, t: float) -> Blocks:
    """exp(A t) to fourth order, for |A| t ≤ 0.05."""
    one, square = Blocks(EYE, NIL, NIL, EYE), a @ a
    return one + t * a + 0.5 * t * t * (square @ (one + t / 3.0 * a + t * t / 12.0 * square))

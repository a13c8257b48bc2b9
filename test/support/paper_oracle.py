"""Theorems 1 and 2 of arXiv:2309.03112, term by term, in the paper's symbols.

Slow on purpose, and imports nothing from the package: all of it follows from the 4×4 basis.
Two misprints are corrected, and each has a switch that brings it back:

- `printed_names`: A₁ and A₂ are swapped wherever they are used, so that the sizes do not fit.
- `printed_sign`: σ has the wrong sign.
"""

from itertools import product

import numpy as np


def hat(x):
    """X = [[−a^, b], [0, 0]] for x = (a, b)."""
    a1, a2, a3, b1, b2, b3 = x
    return np.array([[0, a3, -a2, b1], [-a3, 0, a1, b2], [a2, -a1, 0, b3], [0, 0, 0, 0]], dtype=float)


def vee(X):
    return np.array([X[1, 2], X[2, 0], X[0, 1], *X[:3, 3]])


e = np.eye(6)
f = np.eye(4)  # the paper's e_j, where it meets a 4×4 matrix
E = [hat(x) for x in e]


def bracket(X, Y):
    return X @ Y - Y @ X


def little_ad(X):
    return np.column_stack([vee(bracket(X, E_i)) for E_i in E])


ad = [little_ad(E_i) for E_i in E]
C = np.array(ad).transpose(1, 0, 2)  # C[k, i, j] is C^k_ij: [E_i, E_j] = C^k_ij E_k


def _entries(Sigma):
    """Σ with indices from 1."""
    return np.pad(Sigma, (1, 0))


def Sigma_prime(Sigma):
    S = _entries(Sigma)
    return np.array(
        [
            [-S[2, 2] - S[3, 3], S[1, 2], S[1, 3]],
            [S[1, 2], -S[1, 1] - S[3, 3], S[2, 3]],
            [S[1, 3], S[2, 3], -S[1, 1] - S[2, 2]],
        ]
    )


def Sigma_double_prime(Sigma):
    S = _entries(Sigma)
    return np.array(
        [
            [-2 * (S[5, 2] + S[6, 3]), S[4, 2] + S[5, 1], S[4, 3] + S[6, 1]],
            [S[4, 2] + S[5, 1], -2 * (S[4, 1] + S[6, 3]), S[5, 3] + S[6, 2]],
            [S[4, 3] + S[6, 1], S[5, 3] + S[6, 2], -2 * (S[4, 1] + S[5, 2])],
        ]
    )


def A1(Sigma):
    """E[ad_X ad_X], 6×6."""
    diagonal = Sigma_prime(Sigma)
    return np.block([[diagonal, np.zeros((3, 3))], [Sigma_double_prime(Sigma), diagonal]])


def A2(Sigma, printed_sign=False):
    """E[X²], 4×4."""
    S = _entries(Sigma)
    sigma = np.array([S[6, 2] - S[3, 5], S[3, 4] - S[6, 1], S[5, 1] - S[4, 2]])
    out = np.zeros((4, 4))
    out[:3, :3], out[:3, 3] = Sigma_prime(Sigma), sigma if printed_sign else -sigma
    return out


def G1(Sigma, mu, Q_G, ad_squared, X_squared):
    total = np.zeros((6, 4))
    for i, j in product(range(6), range(4)):
        unit = np.outer(e[i], f[j])
        total += Q_G[i, j] * unit
        total += Q_G[i, j] / 2 * unit @ X_squared
        total += Q_G[i, j] / 2 * sum(np.outer(ad[i] @ Sigma @ e[m], f[j]) @ E[m] for m in range(6))
        total += Q_G[i, j] / 12 * ad_squared @ unit
    return -total @ mu @ f[3]


def G2(tau, ad_squared):
    return (np.eye(6) + ad_squared / 12) @ tau


def G3(Sigma, BBt, ad_squared):
    total = sum(BBt[i, j] * (ad[i] @ e[j] / 4 + ad[i] @ ad_squared @ e[j] / 48) for i, j in product(range(6), repeat=2))
    total += np.einsum("ij,mn,kmi,lnj,pkl->p", BBt, Sigma, C, C, C, optimize=True) / 48
    total += np.einsum("ij,mn,pml,kjn,lki->p", BBt, Sigma, C, C, C, optimize=True) / 48
    return total


def G4(xi, ad_squared):
    return -(np.eye(6) + ad_squared / 12) @ xi


def F1(Sigma, mu, Q_G):
    total = np.zeros((6, 6))
    for i, j in product(range(6), range(4)):
        term = (f[j] @ mu @ f[3]) / 2 * (Sigma @ ad[i].T + ad[i] @ Sigma)
        for m in range(6):
            column = Sigma @ e[m]
            term += (f[j] @ E[m] @ mu @ f[3]) * (np.outer(column, e[i]) + np.outer(e[i], column))
        total -= Q_G[i, j] * term
    return total


def F2(Sigma, tau):
    return sum(tau[i] / 2 * (Sigma @ ad[i].T + ad[i] @ Sigma) for i in range(6))


def _plus_transpose(M):
    return M + M.T


def F3(Sigma, BBt, ad_squared):
    total = BBt.copy()
    for i, j in product(range(6), repeat=2):
        I_I = _plus_transpose(ad[i] @ ad[j] @ Sigma)
        I_II = _plus_transpose(ad[i] @ Sigma @ ad[j].T)
        I_III = _plus_transpose(np.outer(e[j], e[i]) @ ad_squared.T)
        I_IV = _plus_transpose(ad_squared @ np.outer(e[j], e[i]))
        I_V = -_plus_transpose(ad[j] @ ad[i] @ Sigma)
        I_VI = -_plus_transpose(little_ad(bracket(E[j], E[i])) @ Sigma)
        total += BBt[i, j] * ((I_I + I_II) / 8 + (I_III + I_IV + I_V + I_VI) / 24)
    return total


def F4(Sigma, xi):
    return sum((Sigma @ ad[j].T + ad[j] @ Sigma) / 2 * xi[j] for j in range(6))


def rates(
    mu,
    Sigma,
    inertia,
    damping,
    torque_noise,
    torque,
    wheels=(0, 0, 0),
    printed_sign=False,
    printed_names=False,
):
    """ξ = (μ̇ μ⁻¹)^∨ and Σ̇.

    The paper has no `wheels`. With ω = I⁻¹ (ℓ − h_w) they shift its drift m by a constant, which τ takes.
    """
    W = np.linalg.inv(inertia)
    Q_G = np.vstack([-W, damping @ W]) @ np.eye(3, 4)
    tau = np.concatenate([np.zeros(3), torque]) + Q_G[:, :3] @ wheels
    B = np.zeros((6, 6))
    B[3:, 3:] = torque_noise
    ad_squared, X_squared = A1(Sigma), A2(Sigma, printed_sign)
    if printed_names:
        ad_squared, X_squared = X_squared, ad_squared

    # G₁ + G₂ + G₃ + G₄ = 0, and G₄ is linear in ξ.
    known = G1(Sigma, mu, Q_G, ad_squared, X_squared) + G2(tau, ad_squared) + G3(Sigma, B @ B.T, ad_squared)
    xi = np.linalg.solve(G4(np.eye(6), ad_squared), -known)
    return xi, F1(Sigma, mu, Q_G) + F2(Sigma, tau) + F3(Sigma, B @ B.T, ad_squared) + F4(Sigma, xi)

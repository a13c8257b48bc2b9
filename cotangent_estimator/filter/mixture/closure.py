"""Measures how far a component has bent from a Gaussian, and adds to its covariance what linearising left out.

With x = S z and P = S Sᵀ, the error's rate has a quadratic part T[z, z]. That feeds the third cumulant κ of z, and κ
feeds the covariance: κ̇_ijk = 2 (T_ijk + T_jik + T_kij) and Ṗ_in = T_ijk κ_njk + T_njk κ_ijk, all whitened.
"""

import math

from ...core import so3
from ...core.algebra import (
    EYE,
    ZERO,
    Array,
    Vec,
    across,
    block,
    column,
    cross,
    eigen,
    frobenius,
    hat,
    inverse,
    outer,
    put_vec,
    trace,
    vec_at,
    weigh_rows,
)
from ...core.dense import cholesky, copy_matrix, dot, invert_lower, multiply, solve_covariance, top_eigenvector
from ...core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    MOTION_SIZE,
    Gaussian,
    add_covariance,
    transform,
    transform_attitude,
)
from ...core.jit import inlined, kernel
from ...models.dynamics import (
    Dynamics,
    linearise_rate,
    modelled_load,
    momentum_at,
    momentum_rate,
    rate_of,
    wheel_momentum,
)
from ...models.inertia import inertia_of
from .chart import gather
from .components import Component, Components, bent_state

WIDE, WIDEST = 0.72, 1.44  # rad² about one axis: past the first a component is split, and the second bounds it
_MOST_SKEW = 24.0  # of |κ|², which is 12 times the divergence


@kernel
def pace_of(belief: Gaussian, dynamics: Dynamics) -> float:
    """rad/s. By the turn, the spread of the rate, the damping, a swing and the noise."""
    w, rate = dynamics.inverse_inertia, rate_of(dynamics, belief.momentum)
    square = rate @ rate + abs(trace(w @ block(belief.covariance, MOMENTUM, MOMENTUM) @ w))
    square += frobenius(dynamics.damping @ w) ** 2
    if dynamics.is_loaded:
        square += frobenius(w @ modelled_load(dynamics, belief.attitude_xyzw, rate).by_attitude)
    return math.sqrt(square) + abs(trace(w @ dynamics.diffusion @ w) / 3.0) ** (1.0 / 3.0)


@inlined
def _slope(mixture: Components, belief: Gaussian, dynamics: Dynamics, torque: Vec, x: Array, sign: float) -> Vec:
    """I ω̇, at the mean's inertia I, for an error `sign` × (a, δω, the inertia's states)."""
    rate, inertia = rate_of(dynamics, belief.momentum) + sign * vec_at(x, MOMENTUM), dynamics.inertia
    if mixture.size > MOTION_SIZE:
        moved = mixture.room.vectors[3]
        for k in range(6):
            moved[k] = belief.states[mixture.inertia_states + k] + sign * x[MOTION_SIZE + k]
        inertia = dynamics.point.inertia = inertia_of(moved, 0)
    if dynamics.is_loaded:
        torque += modelled_load(dynamics, belief.attitude_xyzw @ so3.exp(sign * vec_at(x, ATTITUDE)), rate).torque
    slope = momentum_rate(dynamics.damping, momentum_at(inertia, rate, wheel_momentum(dynamics)), rate, torque)
    if mixture.size > MOTION_SIZE:
        dynamics.point.inertia = dynamics.inertia
        return dynamics.inertia @ (inverse(inertia) @ slope)
    return slope


@kernel
def _even_slope(mixture: Components, belief: Gaussian, dynamics: Dynamics, torque: Vec, x: Array) -> Vec:
    return 0.5 * (
        _slope(mixture, belief, dynamics, torque, x, 1.0) + _slope(mixture, belief, dynamics, torque, x, -1.0)
    )


@inlined
def _find_curvature(mixture: Components, belief: Gaussian, dynamics: Dynamics, torque: Vec, axis: Vec) -> None:
    """Into the first six rows of `room.scratch`: T, with its first index not yet whitened.

    Second differences over one standard deviation serve every torque, also one that has no second derivative.
    """
    room, size, keep = mixture.room, mixture.size, across(axis)
    root, errors, out, both = room.root, room.first, room.scratch, room.vectors[2]
    linearise_rate(dynamics, rate_of(dynamics, belief.momentum))
    for k in range(size):
        of_rate = ZERO
        for i in range(size):
            errors[k, i] = root[i, k]
            of_rate += root[i, k] * column(dynamics.rate_jacobian, bent_state(mixture, i))
        put_vec(errors[k], ATTITUDE, keep @ vec_at(errors[k], ATTITUDE))
        put_vec(errors[k], MOMENTUM, of_rate)
    centre = _slope(mixture, belief, dynamics, torque, both, 0.0)
    for j in range(size):
        for k in range(j, -1, -1):
            for i in range(size):
                both[i] = errors[j, i] + (errors[k, i] if k < j else 0.0)
            low = _even_slope(mixture, belief, dynamics, torque, both) - centre
            if k < j:
                for r in range(3):
                    both[r] = out[3 + r, j * size + j] + out[3 + r, k * size + k]
                low = 0.5 * (low - vec_at(both, 0))
            top = cross(vec_at(errors[j], ATTITUDE), vec_at(errors[k], MOMENTUM))
            top = 0.25 * (keep @ (top + cross(vec_at(errors[k], ATTITUDE), vec_at(errors[j], MOMENTUM))))
            for r in range(3):
                out[r, j * size + k] = out[r, k * size + j] = top[r]
                out[3 + r, j * size + k] = out[3 + r, k * size + j] = low[r]


@kernel
def _map_cumulant(cumulant: Array, matrix: Array, scratch: Array) -> None:
    """Apply a matrix to each of its three indices."""
    size = len(matrix)
    for _ in range(3):
        for i in range(size):
            weigh_rows(scratch[i], matrix[i], size, cumulant)
        for j in range(size):
            for k in range(size):
                for i in range(size):
                    cumulant[j, k * size + i] = scratch[i, j * size + k]


@inlined
def _add_change(mixture: Components, belief: Gaussian, half: Array, own_fraction: float, out: Array) -> None:
    """`own_fraction` of the covariance, plus X + Xᵀ. `half` has the rows of X for attitude and momentum."""
    p = belief.covariance
    for i in range(len(p)):
        for j in range(len(p)):
            out[i, j] = own_fraction * p[i, j]
    for r in range(MOTION_SIZE):
        for c in range(mixture.size):
            out[r, bent_state(mixture, c)] += half[r, c]
    for r in range(MOTION_SIZE):
        for c in range(mixture.size):
            out[bent_state(mixture, c), r] += half[r, c]
    for r in range(MOTION_SIZE):
        for c in range(r):
            out[c, r] = out[r, c]


@inlined
def _close(mixture: Components, belief: Gaussian, cumulant: Array) -> None:
    """With κ at the middle of the round. Where that would take half of some variance, κ counts as new."""
    room, size, dt = mixture.room, mixture.size, mixture.elapsed
    half, products, curvature = room.squares, room.vectors[2], room.scratch
    for r in range(MOTION_SIZE):
        for i in range(size):
            products[i] = dt * dot(curvature[r], cumulant[i])
        for c in range(size):
            half[r, c] = dot(room.root[c], products)
    _add_change(mixture, belief, half, 0.5, room.whole)
    if not cholesky(room.whole, room.whole_root):
        for r in range(MOTION_SIZE):
            for c in range(size):
                half[r, c] = dt * dt * dot(curvature[r], curvature[c]) if c < MOTION_SIZE else 0.0
    _add_change(mixture, belief, half, 1.0, belief.covariance)


@kernel
def note_width(own: Component, covariance: Array, axis: Vec) -> float:
    """Mark a component that is too wide for one chart. Gives its attitude's largest variance then, and else 0."""
    own.long_axis, spread = ZERO, across(axis) @ block(covariance, ATTITUDE, ATTITUDE) @ across(axis)
    if WIDE < trace(spread) < math.inf:
        variances, axes = eigen(spread)
        for k in range(3):
            if WIDE < variances[k] == max(variances):
                own.long_axis = Vec(axes[3 * k], axes[3 * k + 1], axes[3 * k + 2])
                own.divergence += variances[k] / WIDEST
                return variances[k]
    return 0.0


@inlined
def _bound_attitude(own: Component, belief: Gaussian, axis: Vec) -> None:
    """Past WIDEST it loses its correlations, as a wrapped angle does."""
    variance = note_width(own, belief.covariance, axis)
    if variance > WIDEST:
        lost = (1.0 - WIDEST / variance) * outer(own.long_axis, own.long_axis)
        transform_attitude(belief, EYE - lost)
        add_covariance(belief, ATTITUDE, ATTITUDE, WIDEST * lost)


@kernel
def false_growth(belief: Gaussian, dynamics: Dynamics) -> float:
    """How fast the linearised gyroscopic term raises E|ℓ|², which the true one keeps."""
    spread = block(belief.covariance, MOMENTUM, MOMENTUM)
    return 2.0 * trace(hat(belief.momentum) @ dynamics.inverse_inertia @ spread)


@inlined
def _bound_momentum(belief: Gaussian, excess: float) -> None:
    """Take `excess` off E|ℓ|², where the spread is as large as the mean."""
    spread, square = trace(block(belief.covariance, MOMENTUM, MOMENTUM)), belief.momentum @ belief.momentum
    if spread > 0.5 * square and excess > 0.0:
        scale, rows = math.sqrt(max(1.0 - excess / (square + spread), 0.25)), belief.work.rows
        for i in range(MOTION_SIZE):
            for j in range(MOTION_SIZE):
                rows[i, j] = (scale if i >= MOMENTUM else 1.0) * (i == j)
        transform(belief, MOTION_SIZE, MOTION_SIZE)
        belief.momentum = scale * belief.momentum


@kernel
def follow_update(mixture: Components, own: Component, belief: Gaussian) -> None:
    """`own` is still the prior, and `belief` the posterior. An update maps the error by 1 − K H, which is P⁺ P⁻¹."""
    room = mixture.room
    gather(mixture, own.covariance, own.mean.attitude_xyzw.T @ mixture.free_axis, room.first)
    solve_covariance(room.first, own.frame, room.second)
    gather(mixture, belief.covariance, belief.attitude_xyzw.T @ mixture.free_axis, room.first)
    multiply(room.first, own.frame, room.second)
    copy_matrix(own.frame, room.second)


@kernel
def close_round(mixture: Components, own: Component, belief: Gaussian, dynamics: Dynamics, torque: Vec) -> None:
    """`belief` is the component's, with its frame lent. One that is only watched is measured, and left as it is."""
    room, size, dt, cumulant = mixture.room, mixture.size, mixture.elapsed, own.cumulant
    axis, transition = belief.attitude_xyzw.T @ mixture.free_axis, belief.work.transition
    root, whitener, curvature, kick = room.root, room.whitener, room.curvature, room.kick
    gather(mixture, belief.covariance, axis, room.first)
    cholesky(room.first, root)
    invert_lower(root, whitener)
    for i in range(size):
        for j in range(size):
            room.first[i, j] = transition[bent_state(mixture, i), j]
    multiply(whitener, room.first, room.second)
    _map_cumulant(cumulant, room.second, room.scratch)

    _find_curvature(mixture, belief, dynamics, torque, axis)
    for i in range(size):
        weigh_rows(curvature[i], whitener[i], MOTION_SIZE, room.scratch)
    for i in range(size):
        for j in range(size):
            for k in range(size):
                half = dt * (curvature[i, j * size + k] + curvature[j, i * size + k] + curvature[k, i * size + j])
                kick[i, j * size + k] = half
                cumulant[i, j * size + k] += half
    before, growth = trace(block(belief.covariance, MOMENTUM, MOMENTUM)), false_growth(belief, dynamics)
    if mixture.count > 1:
        _close(mixture, belief, cumulant)
    skew = 0.0
    for i in range(size):
        for j in range(size * size):
            cumulant[i, j] += kick[i, j]
        for j in range(i + 1):
            room.first[i, j] = room.first[j, i] = dot(cumulant[i], cumulant[j])
        skew += room.first[i, i]
    top_eigenvector(room.first, own.skewed_axis, room.vectors[2])
    own.divergence, scale = min(skew, _MOST_SKEW) / 12.0, (_MOST_SKEW / max(skew, _MOST_SKEW)) ** (1.0 / 6.0)
    for i in range(size):
        for j in range(size):
            transition[bent_state(mixture, i), j] = scale * root[i, j]

    if mixture.count > 1:
        added = trace(block(belief.covariance, MOMENTUM, MOMENTUM)) - before
        _bound_momentum(belief, 0.5 * dt * (own.growth + growth) + added)
    _bound_attitude(own, belief, axis)
    own.growth = growth

"""One step of the mean and the covariance, and the longest step that is safe."""

import math

from . import so3
from .body import DECAY, MOBILITY, momentum_rate
from .jit import kernel
from .moments import (
    Blocks,
    blocks_plus,
    covariance_rate,
    effective_diffusion,
    error_dynamics,
    mean_corrections,
    product,
    s1,
)
from .small import (
    EYE,
    NIL,
    ZERO,
    Array,
    Mat,
    Vec,
    add,
    add_covariance,
    apply,
    axial,
    block,
    cross,
    dot,
    frobenius,
    hat,
    is_positive_definite,
    mat_at,
    mplus,
    mscale,
    mul,
    mul_transposed,
    norm,
    outer,
    plus,
    put_block,
    put_vec,
    sandwich,
    scale,
    sub,
    trace,
    transpose,
    vec_at,
)
from .state import ATTITUDE, EXTRA, FLAT, LOST, MOMENTUM, across, bound_attitude, loose_axis, transform

LONGEST_STEP = 0.01  # s
LARGEST_CHANGE = 0.1  # the step times the fastest rate in the model
MOST_STEPS = 2_000_000  # for one call or one input: seconds of work


@kernel
def extra_mean(mean: Array, index: int) -> Vec:
    """The mean of the three states from `index`; zero where they are switched off (index 0)."""
    return vec_at(mean, EXTRA + index) if index else ZERO


@kernel
def step_length(
    mean: Array, covariance: Array, body: Array, torque: Vec, diffusion: Mat, wheels: int, span: float
) -> float:
    """The length of the equal safe steps that fill `span`."""
    mobility, momentum = mat_at(body, MOBILITY), vec_at(mean, MOMENTUM)
    rate = apply(mobility, sub(momentum, extra_mean(mean, wheels)))
    gyroscopic = mplus(mul(hat(momentum), mobility), -1.0, hat(rate))
    fastest = max(norm(rate), frobenius(gyroscopic)) + frobenius(mat_at(body, DECAY))
    fastest += math.sqrt(LARGEST_CHANGE * norm(apply(mobility, torque)))
    if not mean[FLAT]:  # EOM's terms change as fast as the attitude spreads
        spread = mplus(block(covariance, 3, 3), min(span, LONGEST_STEP), diffusion)
        fastest += math.sqrt(abs(trace(sandwich(mobility, spread))))
    steps = span * max(fastest / LARGEST_CHANGE, 1.0 / LONGEST_STEP)
    if not steps < 1e15:
        return 0.0
    return span / max(1, math.ceil(steps - 1e-6))


@kernel
def _midpoint_terms(
    momentum: Vec, wheels: Vec, torque: Vec, p: Blocks, body: Array, diffusion: Mat, coupling: Vec, dt: float
) -> tuple[Vec, Vec, Mat]:
    """EOM's δ_a, d and Q_e, half an Euler step ahead."""
    mobility, decay = mat_at(body, MOBILITY), mat_at(body, DECAY)
    delta_a, d = mean_corrections(momentum, p, mobility, decay, coupling)
    a = error_dynamics(momentum, apply(mobility, sub(momentum, wheels)), delta_a, d, mobility, decay)
    p = blocks_plus(p, 0.5 * dt, covariance_rate(a, p, effective_diffusion(p[0], diffusion)))
    ahead = plus(momentum, 0.5 * dt, momentum_rate(momentum, wheels, add(torque, d), mobility, decay))
    delta_a, d = mean_corrections(ahead, p, mobility, decay, coupling)
    effective = effective_diffusion(p[0], diffusion)
    if not is_positive_definite(effective):
        # With noise on fewer than three axes the truncated Q_e can be indefinite. This one is a square.
        effective = sandwich(mplus(EYE, 1.0 / 12.0, s1(p[0])), diffusion)
    return delta_a, d, effective


@kernel
def move(start: Vec, wheels: Vec, torque: Vec, mobility: Mat, decay: Mat, dt: float) -> tuple[Vec, Vec, Vec]:
    """The momentum at the middle and the end of a step (Runge-Kutta), and the turn (Magnus); fourth order."""
    k1 = momentum_rate(start, wheels, torque, mobility, decay)
    k2 = momentum_rate(plus(start, 0.5 * dt, k1), wheels, torque, mobility, decay)
    k3 = momentum_rate(plus(start, 0.5 * dt, k2), wheels, torque, mobility, decay)
    k4 = momentum_rate(plus(start, dt, k3), wheels, torque, mobility, decay)
    end = plus(start, dt / 6.0, plus(add(k1, k4), 2.0, add(k2, k3)))
    middle = plus(scale(0.5, add(start, end)), dt / 8.0, sub(k1, k4))
    first, last = apply(mobility, sub(start, wheels)), apply(mobility, sub(end, wheels))
    turn = scale(dt / 6.0, plus(add(first, last), 4.0, apply(mobility, sub(middle, wheels))))
    return middle, end, plus(turn, dt * dt / 12.0, cross(first, last))


@kernel
def _exponential(a: Blocks, t: float) -> Blocks:
    """exp(A t) to fourth order, for |A| t ≤ 0.05."""
    one, square = (EYE, NIL, NIL, EYE), product(a, a)
    tail = blocks_plus(blocks_plus(one, t / 3.0, a), t * t / 12.0, square)
    return blocks_plus(blocks_plus(one, t, a), 0.5 * t * t, product(square, tail))


@kernel
def step(
    mean: Array,
    covariance: Array,
    body: Array,
    torque: Vec,
    diffusion: Mat,
    disturbance: int,
    wheels: int,
    dt: float,
    rows: Array,
    scratch: Array,
) -> None:
    """Advance in place by one safe step. P only meets congruences and sums, so it stays semidefinite.

    `disturbance` and `wheels` index those states, or are 0. `rows` is work space of 6 rows, as wide as
    the states that drive the motion; `scratch` is 6×n.
    """
    mobility, decay = mat_at(body, MOBILITY), mat_at(body, DECAY)
    attitude, momentum = so3.quat_at(mean, ATTITUDE), vec_at(mean, MOMENTUM)
    stored, torque = extra_mean(mean, wheels), add(torque, extra_mean(mean, disturbance))
    axis = loose_axis(mean, covariance)
    keep = across(axis)

    delta_a, d = ZERO, ZERO
    if not mean[FLAT]:
        p_ae = mul(keep, block(covariance, 0, 3))
        p = (sandwich(keep, block(covariance, 0, 0)), p_ae, transpose(p_ae), block(covariance, 3, 3))
        coupling = axial(mul(keep, block(covariance, 0, disturbance))) if disturbance else ZERO
        delta_a, d, diffusion = _midpoint_terms(momentum, stored, torque, p, body, diffusion, coupling, dt)

    middle, end, turn = move(momentum, stored, add(torque, d), mobility, decay, dt)
    rotation = so3.exp(plus(turn, dt, delta_a))
    so3.put_quat(mean, ATTITUDE, so3.normalised(so3.compose(attitude, rotation)))
    put_vec(mean, MOMENTUM, end)

    a = error_dynamics(middle, scale(1.0 / dt, turn), delta_a, d, mobility, decay)
    if mean[LOST] and trace(block(covariance, 3, 3)) > 4.0 * dot(middle, middle):
        # The gyroscopic term keeps |ℓ|, so it cannot spread ℓ past this; its linearisation would overflow.
        gyroscopic = mplus(a[3], 1.0, decay)
        a = (
            a[0],
            a[1],
            a[2],
            mplus(mscale(0.5, mplus(gyroscopic, -1.0, transpose(gyroscopic))), -1.0, decay),
        )
    half = _exponential(a, 0.5 * dt)
    whole = product(half, half)
    put_block(rows, 0, 0, mplus(mul(whole[0], keep), 1.0, outer(so3.unrotate(rotation, axis), axis)))
    put_block(rows, 0, 3, whole[1])
    put_block(rows, 3, 0, mul(whole[2], keep))
    put_block(rows, 3, 3, whole[3])
    if disturbance:
        put_block(rows, 0, disturbance, mscale(dt, half[1]))
        put_block(rows, 3, disturbance, mscale(dt, half[3]))
    if wheels:
        pull = product(half, (mobility, NIL, mplus(mul(hat(middle), mobility), -1.0, decay), NIL))
        put_block(rows, 0, wheels, mscale(-dt, pull[0]))
        put_block(rows, 3, wheels, mscale(-dt, pull[2]))
    transform(covariance, rows, scratch)

    # The noise enters at the midpoint. That gives the attitude dt³/4 of the true dt³/3; add the rest.
    noise = mscale(dt, diffusion)
    rest = mscale(dt * dt / 12.0, sandwich(mobility, noise))
    add_covariance(covariance, 0, 0, mplus(sandwich(half[1], noise), 1.0, rest))
    add_covariance(covariance, 0, 3, mul_transposed(mul(half[1], noise), half[3]))
    add_covariance(covariance, 3, 3, sandwich(half[3], noise))
    bound_attitude(mean, covariance)

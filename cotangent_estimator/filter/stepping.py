"""One step of the mean and the covariance, and the longest step that is safe."""

import math

from ..core import so3
from ..core.algebra import (
    EYE,
    NIL,
    ZERO,
    Mat,
    Vec,
    across,
    block,
    column,
    cross,
    frobenius,
    hat,
    is_positive_definite,
    norm,
    outer,
    put_block,
    put_column,
    trace,
    vec_at,
)
from ..core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    MOTION_SIZE,
    Gaussian,
    add_covariance,
    bound_attitude,
    loose_axis,
    transform,
)
from ..core.jit import formula, inlined, kernel
from ..core.moments import (
    Blocks,
    covariance_rate,
    effective_diffusion,
    error_dynamics,
    exponential,
    mean_corrections,
    s1,
)
from ..models.dynamics import Dynamics, linearise_rate, modelled_load, momentum_rate, move, rate_of, wheel_momentum
from ..models.torques.kind import Load

MAX_STEP = 0.01  # s
MAX_CHANGE = 0.1  # the step times the fastest rate in the model
MAX_STEPS = 2_000_000  # for one call or one input: seconds of work


@kernel
def step_length(belief: Gaussian, dynamics: Dynamics, torque: Vec, diffusion: Mat, span: float) -> float:
    """The length of the equal safe steps that fill `span`."""
    w, rate = dynamics.inverse_inertia, rate_of(dynamics, belief.momentum)
    fastest = max(norm(rate), frobenius(hat(belief.momentum) @ w - hat(rate))) + frobenius(dynamics.damping @ w)
    fastest += math.sqrt(MAX_CHANGE * norm(w @ torque))
    if dynamics.torque_count:
        load = modelled_load(dynamics, belief.attitude_xyzw, rate)
        fastest += math.sqrt(frobenius(w @ load.by_attitude)) + frobenius(load.by_rate @ w)
    if belief.on_group:  # EOM's terms change as fast as the attitude spreads
        spread = block(belief.covariance, MOMENTUM, MOMENTUM) + min(span, MAX_STEP) * diffusion
        fastest += math.sqrt(abs(trace(w @ spread @ w.T)))
    steps = span * max(fastest / MAX_CHANGE, 1.0 / MAX_STEP)
    if not steps < 1e15:
        return 0.0
    return span / max(1, math.ceil(steps - 1e-6))


@formula
def _with_load(a: Blocks, load: Load, w: Mat) -> Blocks:
    """A, with the slopes of a torque that depends on the attitude and the rate."""
    return Blocks(a.aa, a.ae, a.ea + load.by_attitude, a.ee + load.by_rate @ w)


@inlined
def _midpoint_terms(
    belief: Gaussian, dynamics: Dynamics, torque: Vec, load: Load, keep: Mat, diffusion: Mat, dt: float
) -> tuple[Vec, Vec, Mat]:
    """EOM's δ_a, d and Q_e, half an Euler step ahead. `keep` takes the heading out where it is loose."""
    covariance, momentum, w = belief.covariance, belief.momentum, dynamics.inverse_inertia
    decay, rate = dynamics.damping @ w, rate_of(dynamics, momentum)
    p_ae = keep @ block(covariance, ATTITUDE, MOMENTUM)
    p = Blocks(keep @ block(covariance, ATTITUDE, ATTITUDE) @ keep, p_ae, p_ae.T, block(covariance, MOMENTUM, MOMENTUM))
    turning, coupling = ZERO, ZERO
    for i in range(MOTION_SIZE, dynamics.driving):
        with_a, of_rate = keep @ column(covariance, i), column(dynamics.rate_jacobian, i)
        turning += cross(with_a, of_rate)
        coupling += cross(vec_at(covariance[i], MOMENTUM) - cross(momentum, with_a), of_rate)
        coupling += cross(with_a, column(dynamics.point.jacobian, i) - dynamics.damping @ of_rate)
    delta_a, d = mean_corrections(momentum, p, w, decay, turning, coupling)
    a = _with_load(error_dynamics(momentum, rate, delta_a, d, w, decay), load, w)
    p += 0.5 * dt * covariance_rate(a, p, effective_diffusion(p.aa, diffusion))
    ahead = momentum + 0.5 * dt * momentum_rate(dynamics.damping, momentum, rate, torque + load.torque + d)
    delta_a, d = mean_corrections(ahead, p, w, decay, turning, coupling)
    effective = effective_diffusion(p.aa, diffusion)
    if not is_positive_definite(effective):
        # With noise on fewer than three axes the truncated Q_e can be indefinite. This one is a square.
        root = EYE + s1(p.aa) / 12.0
        effective = root @ diffusion @ root.T
    return delta_a, d, effective


@kernel
def step(belief: Gaussian, dynamics: Dynamics, torque: Vec, diffusion: Mat, dt: float) -> None:
    """Advance in place by one safe step. P only meets congruences and sums, so it stays semidefinite."""
    attitude, momentum, w = belief.attitude_xyzw, belief.momentum, dynamics.inverse_inertia
    decay, axis, load = dynamics.damping @ w, loose_axis(belief), Load(ZERO, NIL, NIL)
    if dynamics.torque_count:
        load = modelled_load(dynamics, attitude, rate_of(dynamics, momentum))
        if norm(load.by_attitude @ axis) > 1e-9 * frobenius(load.by_attitude):  # the heading is then no symmetry
            axis = ZERO
    linearise_rate(dynamics, rate_of(dynamics, momentum))
    keep, delta_a, d = across(axis), ZERO, ZERO
    if belief.on_group:
        delta_a, d, diffusion = _midpoint_terms(belief, dynamics, torque, load, keep, diffusion, dt)

    middle, end, turn = move(dynamics, attitude, momentum, wheel_momentum(dynamics), torque + d, dt)
    rotation = so3.exp(turn + dt * delta_a)
    belief.attitude_xyzw, belief.momentum = so3.normalised(attitude @ rotation), end

    a = error_dynamics(middle, turn / dt, delta_a, d, w, decay)
    if belief.lost and trace(block(belief.covariance, MOMENTUM, MOMENTUM)) > 4.0 * (middle @ middle):
        # The gyroscopic term keeps |ℓ|, so it cannot spread ℓ past this; its linearisation would overflow.
        gyroscopic = a.ee + decay
        a = Blocks(a.aa, a.ae, a.ea, 0.5 * (gyroscopic - gyroscopic.T) - decay)
    if dynamics.torque_count:
        load = modelled_load(dynamics, attitude @ so3.exp(0.5 * turn), rate_of(dynamics, middle))
        a = _with_load(a, load, w)
    linearise_rate(dynamics, turn / dt)
    half = exponential(a, 0.5 * dt)
    whole, rows = half @ half, belief.work.rows
    put_block(rows, ATTITUDE, ATTITUDE, whole.aa @ keep + outer(rotation.T @ axis, axis))
    put_block(rows, ATTITUDE, MOMENTUM, whole.ae)
    put_block(rows, MOMENTUM, ATTITUDE, whole.ea @ keep)
    put_block(rows, MOMENTUM, MOMENTUM, whole.ee)
    for i in range(MOTION_SIZE, dynamics.driving):  # a further state acts through the rate, and as a torque
        turning = column(dynamics.rate_jacobian, i)
        pushing = (hat(middle) - dynamics.damping + load.by_rate) @ turning + column(dynamics.point.jacobian, i)
        put_column(rows, i, dt * (half.aa @ turning + half.ae @ pushing))
        rows[3, i], rows[4, i], rows[5, i] = dt * (half.ea @ turning + half.ee @ pushing)
    transform(belief, MOTION_SIZE, dynamics.driving)

    # The noise enters at the midpoint. That gives the attitude dt³/4 of the true dt³/3; add the rest.
    noise = dt * diffusion
    add_covariance(belief, ATTITUDE, ATTITUDE, half.ae @ noise @ half.ae.T + dt * dt / 12.0 * (w @ noise @ w.T))
    add_covariance(belief, ATTITUDE, MOMENTUM, half.ae @ noise @ half.ee.T)
    add_covariance(belief, MOMENTUM, MOMENTUM, half.ee @ noise @ half.ee.T)
    bound_attitude(belief)

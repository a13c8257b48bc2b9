"""One step of the mean and the covariance, and the longest step that is safe."""

import math
from collections.abc import Iterable

from ...core import so3
from ...core.algebra import (
    EYE,
    NIL,
    ZERO,
    Mat,
    Vec,
    across,
    axial,
    block,
    column,
    cross,
    diagonal_of,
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
from ...core.gaussian import (
    ATTITUDE,
    LOST_TRACE,
    MOMENTUM,
    MOTION_SIZE,
    Gaussian,
    add_covariance,
    bound_attitude,
    covariance_of,
    loose_axis,
    set_chart,
    transform,
    variance_about,
)
from ...core.jit import formula, inlined, kernel
from ...core.moments import (
    Blocks,
    covariance_rate,
    effective_diffusion,
    error_dynamics,
    exponential,
    mean_corrections,
    s1,
)
from ...models.dynamics import Dynamics, linearise_rate, modelled_load, momentum_rate, move, rate_of, wheel_momentum
from ...models.torques.kind import Load

# A step times the fastest rate in the model is _USUAL_CHANGE. Where such steps would be shorter than _SHORT_STEP,
# it may be up to MAX_CHANGE.
_USUAL_CHANGE, MAX_CHANGE = 0.01, 0.1
_SHORT_STEP = 0.01  # s
_TILT_ERROR_TIME = 1.0  # s for which an error of the tilt lasts, under a sensor of it
_PURE_HEADING = 10.0  # times the tilt's variance, as in `loose_axis`
MAX_STEPS = 2_000_000  # for one call or one input: seconds of work


def settling_rate(lags: Iterable[float]) -> float:
    """What to give `step_length`, so that a step is a tenth of the shortest lag, or else _SHORT_STEP."""
    return _USUAL_CHANGE / max(0.1 * min(filter(None, lags), default=math.inf), _SHORT_STEP)


@kernel
def _mean_load(belief: Gaussian, dynamics: Dynamics, keep: Mat) -> Load:
    """The modelled torques' mean over the belief's spread. `keep` takes the heading out where it is loose."""
    at, rate = dynamics.point, rate_of(dynamics, belief.momentum)
    if dynamics.is_loaded:
        linearise_rate(dynamics, rate)
        at.attitude_spread = keep @ block(belief.covariance, ATTITUDE, ATTITUDE) @ keep
        at.rate_variances = diagonal_of(covariance_of(belief, dynamics.rate_jacobian, dynamics.driving))
    load = modelled_load(dynamics, belief.attitude_xyzw, rate)
    at.attitude_spread, at.rate_variances = NIL, ZERO
    return load


@kernel
def step_length(
    belief: Gaussian, dynamics: Dynamics, torque: Vec, diffusion: Mat, settling: float, span: float
) -> float:
    """The length of the equal safe steps that fill `span`. `settling` is a rate that the caller knows of, in 1/s."""
    w, rate = dynamics.inverse_inertia, rate_of(dynamics, belief.momentum)
    fastest = max(norm(rate), frobenius(hat(belief.momentum) @ w - hat(rate))) + frobenius(dynamics.damping @ w)
    if dynamics.torque_count:
        load = _mean_load(belief, dynamics, NIL)
        fastest += math.sqrt(frobenius(w @ load.by_attitude)) + frobenius(load.by_rate @ w)
        torque += load.torque
    fastest += math.sqrt(MAX_CHANGE * norm(w @ torque))
    if belief.on_group:  # EOM's terms change as fast as the attitude spreads
        spread = block(belief.covariance, MOMENTUM, MOMENTUM) + min(span, _SHORT_STEP) * diffusion
        fastest += math.sqrt(abs(trace(w @ spread @ w.T)))
    steps = span * fastest / MAX_CHANGE
    if span > _SHORT_STEP:
        fastest += abs(trace(w @ diffusion @ w.T)) ** (1.0 / 3.0)
        if belief.work.is_component:  # its mixture is far coarser than its steps
            fastest *= _USUAL_CHANGE / MAX_CHANGE
        fastest = max(fastest, settling)
        steps = max(steps, span * min(fastest / _USUAL_CHANGE, 1.0 / _SHORT_STEP))
    if not steps < 1e15:
        return 0.0
    return span / max(1, math.ceil(steps - 1e-6))


@inlined
def _blind_diffusion(belief: Gaussian, dynamics: Dynamics) -> Mat:
    """A lost body's torques of the attitude are noise, which lasts for about a radian of its turn or its swing."""
    rate = rate_of(dynamics, belief.momentum)
    slope = modelled_load(dynamics, belief.attitude_xyzw, rate).by_attitude
    variance = trace(covariance_of(belief, dynamics.point.jacobian, dynamics.driving))
    size = math.sqrt(frobenius(slope) ** 2 + variance * (frobenius(slope) > 0.0))
    pace = norm(rate) + math.sqrt(size * frobenius(dynamics.inverse_inertia))
    return size * size / max(pace, 1e-30) * EYE


@formula
def _with_load(a: Blocks, load: Load, w: Mat) -> Blocks:
    """A, with the slopes of a torque that depends on the attitude and the rate."""
    return Blocks(a.aa, a.ae, a.ea + load.by_attitude, a.ee + load.by_rate @ w)


@inlined
def _midpoint_terms(
    belief: Gaussian, dynamics: Dynamics, torque: Vec, load: Load, bend: Vec, keep: Mat, diffusion: Mat, dt: float
) -> tuple[Vec, Vec, Mat]:
    """EOM's δ_a, d and Q_e, half an Euler step ahead. `bend` is the load's mean less its value at the mean."""
    covariance, momentum, w = belief.covariance, belief.momentum, dynamics.inverse_inertia
    decay, rate = dynamics.damping @ w, rate_of(dynamics, momentum)
    p_ae = keep @ block(covariance, ATTITUDE, MOMENTUM)
    p = Blocks(keep @ block(covariance, ATTITUDE, ATTITUDE) @ keep, p_ae, p_ae.T, block(covariance, MOMENTUM, MOMENTUM))
    turning, coupling, resistance, slowing = ZERO, ZERO, dynamics.damping, decay
    if dynamics.is_loaded:  # its slope by the rate acts as the damping does
        resistance -= load.by_rate
        coupling, slowing = 2.0 * bend + axial(p.aa @ load.by_attitude.T), resistance @ w
    for i in range(MOTION_SIZE, dynamics.driving):
        with_a, of_rate = keep @ column(covariance, i), column(dynamics.rate_jacobian, i)
        turning += cross(with_a, of_rate)
        coupling += cross(vec_at(covariance[i], MOMENTUM) - cross(momentum, with_a), of_rate)
        coupling += cross(with_a, column(dynamics.point.jacobian, i) - resistance @ of_rate)
    delta_a, d = mean_corrections(momentum, p, w, slowing, turning, coupling)
    a = _with_load(error_dynamics(momentum, rate, delta_a, d, w, decay), load, w)
    p += 0.5 * dt * covariance_rate(a, p, effective_diffusion(p.aa, diffusion))
    ahead = momentum + 0.5 * dt * momentum_rate(dynamics.damping, momentum, rate, torque + load.torque + d)
    delta_a, d = mean_corrections(ahead, p, w, slowing, turning, coupling)
    effective = effective_diffusion(p.aa, diffusion)
    if not is_positive_definite(effective):
        # With noise on fewer than three axes the truncated Q_e can be indefinite. This one is a square.
        root = EYE + s1(p.aa) / 12.0
        effective = root @ diffusion @ root.T
    return delta_a, d, effective


@inlined
def _is_past_expansion(belief: Gaussian) -> bool:
    """A free heading keeps a belief from being lost. But EOM may leave it out only if the spread is about the vertical.

    A wide turn about a slanted axis, cut down to its tilt, would drive the mean off by δ_a as fast as the body turns.
    """
    whole = trace(block(belief.covariance, ATTITUDE, ATTITUDE))
    if not (belief.heading_free and whole > LOST_TRACE):
        return False
    heading = variance_about(belief, belief.vertical)
    return heading < _PURE_HEADING * (whole - heading)


@kernel
def step(belief: Gaussian, dynamics: Dynamics, torque: Vec, diffusion: Mat, dt: float, as_noise: bool) -> None:
    """Advance in place by one safe step. P only meets congruences and sums, so it stays semidefinite.

    With `as_noise`, the torque that an error of the attitude makes is noise, so the rate tells nothing of that error.
    """
    if _is_past_expansion(belief):
        set_chart(belief, False)
    attitude, momentum, w = belief.attitude_xyzw, belief.momentum, dynamics.inverse_inertia
    decay, axis, load = dynamics.damping @ w, loose_axis(belief), Load(ZERO, NIL, NIL)
    coupling = 0.0 if as_noise else 1.0
    delta_a, d, bend, more_slope = ZERO, ZERO, ZERO, NIL
    if dynamics.is_loaded and belief.lost:
        diffusion += _blind_diffusion(belief, dynamics)
        dynamics.point.is_lost = True
    if dynamics.torque_count:
        load = modelled_load(dynamics, attitude, rate_of(dynamics, momentum))
    if dynamics.is_loaded:
        mean = _mean_load(belief, dynamics, across(axis))
        load, bend, more_slope = (
            Load(load.torque, coupling * mean.by_attitude, mean.by_rate),
            mean.torque - load.torque,
            mean.by_rate - load.by_rate,
        )
        if as_noise:
            spread = mean.by_attitude @ block(belief.covariance, ATTITUDE, ATTITUDE) @ mean.by_attitude.T
            diffusion += _TILT_ERROR_TIME * (spread + spread.T)
    linearise_rate(dynamics, rate_of(dynamics, momentum))
    if belief.on_group:
        delta_a, d, diffusion = _midpoint_terms(belief, dynamics, torque, load, bend, across(axis), diffusion, dt)
    if dynamics.is_loaded and norm(load.by_attitude @ axis) > 1e-9 * frobenius(load.by_attitude):
        axis = ZERO  # the heading is no symmetry of these torques
    keep = across(axis)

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
        load = Load(load.torque, coupling * load.by_attitude, load.by_rate + more_slope)
        dynamics.point.is_lost = False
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

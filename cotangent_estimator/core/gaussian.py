"""The Gaussian that the filter works on: attitude, momentum and further states, with their covariance.

The first six error states are (a, e). The others are plain numbers. Some of those are velocities in world axes, which
a measurement in body axes sees as δv − θ × v, with θ = R a. Whatever moves the attitude's estimate, and not the body,
keeps that error as it is. The filter is then right-invariant, and no such measurement can seem to show the heading.
"""

import math
from collections.abc import Callable

from .algebra import (
    EYE,
    NIL,
    ZERO,
    Array,
    Mat,
    Vec,
    across,
    axial,
    block,
    column,
    eigen,
    hat,
    outer,
    put_block,
    put_vec,
    trace,
    vec_at,
    weigh_rows,
)
from .jit import inlined, kernel
from .record import Matrix, Memory, Record, Vector
from .so3 import Quat, matrix

ATTITUDE, MOMENTUM, MOTION_SIZE = 0, 3, 6  # where a and e start among the error states, and where the others do

LOST_TRACE = 2.0  # rad², of P_aa: past it the neglected moments take over
UNIFORM_VARIANCE = math.pi**2 / 3  # rad², of a uniform angle


class Mean(Memory):
    attitude_xyzw: Quat
    momentum: Vec  # ℓ_μ
    on_group: bool  # a Gaussian on the group, as EOM has it; else in (a, ℓ − ℓ_μ), as the EKF has it
    lost: bool
    vertical: Vec  # the world axis about which the sensors see least, or zero; "heading" is the turn about it
    heading_free: bool  # no sensor observes the heading


class Workspace(Record):
    rows: Matrix  # 6 × states: the rows of a Jacobian, for `transform`
    scratch: Matrix  # the same size
    tracking: bool  # whether the next four are in use: see `filter/tracking.py`
    transition: Matrix  # each linear map of the error multiplies it from the left
    before_correction: Callable[..., None]  # takes the Filter, whose gain is final and whose belief is still the prior
    after_event: Callable[..., None]  # takes the Filter
    notes: Record  # of those two
    is_component: bool  # of a mixture, which keeps it narrow enough, so that it is never lost
    first_world_vector: int  # these two give the velocities among the states
    world_vectors: int
    is_in_world: bool  # the correction at hand measures those in world axes, so that δv itself is what it shows
    attitude_set: bool  # `set_attitude` was called
    momentum_set: bool  # the momentum was set from a rate


class Gaussian(Mean):
    states: Vector  # the further states' means, each at the index of its error. Fixed ones follow those
    covariance: Matrix
    finds_tilt: bool  # an accelerometer has just begun to, so a vague heading is no reason to give that up
    work: Workspace


@inlined
def state(belief: Gaussian, index: int) -> Vec:
    return vec_at(belief.states, index)


@kernel
def add_covariance(belief: Gaussian, row: int, column: int, m: Mat) -> None:
    """Add `m` to a block and its mirror image, so that the whole stays exactly symmetric."""
    p = belief.covariance
    for i in range(3):
        for j in range(i if row == column else 0, 3):
            p[row + i, column + j] = p[column + j, row + i] = p[row + i, column + j] + m[3 * i + j]


@kernel
def forget(belief: Gaussian, first: int, count: int) -> None:
    """Zero these states' errors, before they are set anew."""
    p = belief.covariance
    for i in range(first, first + count):
        for j in range(len(p)):
            p[i, j] = p[j, i] = 0.0
            if belief.work.tracking:
                belief.work.transition[i, j] = 0.0


@kernel
def _times_rows(work: Workspace, height: int, width: int, matrix: Array) -> None:
    for i in range(height):
        weigh_rows(work.scratch[i], work.rows[i], width, matrix)


@kernel
def transform(belief: Gaussian, height: int, width: int) -> None:
    """P ← F P Fᵀ, where F is the identity but for the top left corner that `work.rows` has. P stays symmetric."""
    p, work = belief.covariance, belief.work
    rows, scratch = work.rows, work.scratch
    _times_rows(work, height, width, p)
    for i in range(height):
        for j in range(i, height):
            total = 0.0
            for k in range(width):
                total += scratch[i, k] * rows[j, k]
            p[i, j] = p[j, i] = total
        for j in range(height, len(p)):
            p[i, j] = p[j, i] = scratch[i, j]
    if work.tracking:
        _times_rows(work, height, width, work.transition)
        for i in range(height):
            for j in range(len(p)):
                work.transition[i, j] = scratch[i, j]


@kernel
def _mix_rows(rows: Array, first: int, own: Mat, by_attitude: Mat) -> None:
    for j in range(rows.shape[1]):
        mixed = own @ Vec(rows[first, j], rows[first + 1, j], rows[first + 2, j]) + by_attitude @ column(rows, j)
        rows[first, j], rows[first + 1, j], rows[first + 2, j] = mixed


@kernel
def transform_vector(belief: Gaussian, first: int, own: Mat, by_attitude: Mat) -> None:
    """The error of three states becomes `own` times itself, plus `by_attitude` times a."""
    p = belief.covariance
    _mix_rows(p, first, own, by_attitude)
    corner = block(p, first, first) @ own.T + block(p, first, ATTITUDE) @ by_attitude.T
    for j in range(len(p)):
        put_vec(p[j], first, Vec(p[first, j], p[first + 1, j], p[first + 2, j]))
    put_block(p, first, first, 0.5 * (corner + corner.T))
    if belief.work.tracking:
        _mix_rows(belief.work.transition, first, own, by_attitude)


@inlined
def world_vector(belief: Gaussian, k: int) -> tuple[int, Mat]:
    """Its first state, and its Jacobian by a turn `a` of the estimate."""
    first = belief.work.first_world_vector + 3 * k
    return first, -(hat(state(belief, first)) @ matrix(belief.attitude_xyzw))


@kernel
def turn_world(belief: Gaussian, attitude_xyzw: Quat) -> None:
    """Take another attitude, with all errors as they are in body axes."""
    turn = matrix(attitude_xyzw @ belief.attitude_xyzw.T)
    for k in range(belief.work.world_vectors):
        first = belief.work.first_world_vector + 3 * k
        put_vec(belief.states, first, turn @ state(belief, first))
        transform_vector(belief, first, turn, NIL)
    belief.attitude_xyzw = attitude_xyzw


@inlined
def add_turn(belief: Gaussian, jacobian: Array) -> None:
    """Add J x to the attitude's error, as a turn of the whole estimate. See `accumulate`."""
    for k in range(belief.work.world_vectors):
        first, by_turn = world_vector(belief, k)
        accumulate(belief, first, 3, by_turn, jacobian)
    accumulate(belief, ATTITUDE, 3, EYE, jacobian)


@kernel
def add_turn_covariance(belief: Gaussian, m: Mat) -> None:
    """Of a turn of the whole estimate, in body axes."""
    add_covariance(belief, ATTITUDE, ATTITUDE, m)
    for k in range(belief.work.world_vectors):
        first, by_turn = world_vector(belief, k)
        add_covariance(belief, first, ATTITUDE, by_turn @ m)
        for earlier in range(k + 1):
            other, by_other = world_vector(belief, earlier)
            add_covariance(belief, first, other, by_turn @ m @ by_other.T)


@kernel
def transform_attitude(belief: Gaussian, m: Mat) -> None:
    """a ← m a."""
    for k in range(belief.work.world_vectors):
        first, by_turn = world_vector(belief, k)
        transform_vector(belief, first, EYE, by_turn @ (m - EYE))
    put_block(belief.work.rows, 0, 0, m)
    transform(belief, 3, 3)


@kernel
def accumulate(belief: Gaussian, first: int, count: int, mix: Mat, jacobian: Array) -> None:
    """Add `mix` J x to the errors of up to three states. J has three rows, and no entry for those states."""
    p, work = belief.covariance, belief.work
    for k in range(count):
        i, weights = first + k, Vec(mix[3 * k], mix[3 * k + 1], mix[3 * k + 2])
        for m in range(len(p)):
            slope = weights @ column(jacobian, m)
            for j in range(len(p) if slope else 0):
                p[i, j] += slope * p[m, j]
                if work.tracking:
                    work.transition[i, j] += slope * work.transition[m, j]
        for m in range(len(p)):
            p[i, i] += (weights @ column(jacobian, m)) * p[i, m]
        for j in range(len(p)):
            p[j, i] = p[i, j]


@kernel
def covariance_of(belief: Gaussian, jacobian: Array, count: int) -> Mat:
    """J P Jᵀ, for a Jacobian of three rows by the first `count` states."""
    p, total = belief.covariance, NIL
    for i in range(count):
        spread = ZERO
        for j in range(count if column(jacobian, i) @ column(jacobian, i) else 0):
            spread += p[i, j] * column(jacobian, j)
        total += outer(column(jacobian, i), spread)
    return total


@inlined
def variance_about(belief: Gaussian, world_axis: Vec) -> float:
    axis = belief.attitude_xyzw.T @ world_axis
    return axis @ (block(belief.covariance, ATTITUDE, ATTITUDE) @ axis)


@kernel
def loose_axis(belief: Gaussian) -> Vec:
    """The vertical in the body frame, if the heading is far vaguer than the tilt; else zero.

    A turn about the vertical is a symmetry of the body and of its sensors, so R = exp(ψ) R_μ exp(tilt)
    holds for any ψ. Leaving ψ out of the moment expansion keeps it from spoiling the tilt.
    """
    if belief.vertical @ belief.vertical == 0.0:
        return ZERO
    heading = variance_about(belief, belief.vertical)
    tilt = trace(block(belief.covariance, ATTITUDE, ATTITUDE)) - heading
    is_loose = belief.heading_free or belief.finds_tilt or heading > 10.0 * tilt
    return belief.attitude_xyzw.T @ belief.vertical if is_loose else ZERO


@kernel
def _mean_shift(belief: Gaussian) -> Vec:
    """E[a × e]."""
    return axial(across(loose_axis(belief)) @ block(belief.covariance, ATTITUDE, MOMENTUM))


@inlined
def expected_momentum(belief: Gaussian) -> Vec:
    """E[ℓ]: ℓ_μ − ½ E[a × e] on the group, to second order."""
    return belief.momentum - 0.5 * _mean_shift(belief) if belief.on_group else belief.momentum


@kernel
def set_chart(belief: Gaussian, on_group: bool) -> None:
    """Change how the belief is read, and move ℓ_μ so that the expected momentum stays."""
    if on_group != belief.on_group:
        belief.momentum += (0.5 if on_group else -0.5) * _mean_shift(belief)
        belief.on_group = on_group


@kernel
def set_attitude(belief: Gaussian, attitude_xyzw: Quat, body_covariance: Mat) -> None:
    """Outright, where an update would be too far from linear."""
    set_chart(belief, False)
    belief.attitude_xyzw, belief.lost = attitude_xyzw, False
    belief.work.attitude_set = True
    forget(belief, ATTITUDE, 3)
    add_covariance(belief, ATTITUDE, ATTITUDE, body_covariance)


@inlined
def _shrink(axis: Vec, variance: float) -> Mat:
    return (math.sqrt(UNIFORM_VARIANCE / max(variance, UNIFORM_VARIANCE)) - 1.0) * outer(axis, axis)


@kernel
def bound_attitude(belief: Gaussian) -> None:
    """Go `lost` past LOST_TRACE, and keep the attitude no vaguer than a uniform angle about any axis."""
    p_aa = block(belief.covariance, ATTITUDE, ATTITUDE)
    if not LOST_TRACE < trace(p_aa) < math.inf:
        return
    axis = loose_axis(belief)
    if trace(across(axis) @ p_aa @ across(axis)) > LOST_TRACE and not belief.work.is_component:
        set_chart(belief, False)
        belief.lost = True
    if trace(p_aa) <= UNIFORM_VARIANCE or not math.isfinite(p_aa.xy + p_aa.xz + p_aa.yz):
        return
    shrink = EYE
    if belief.lost:
        variances, axes = eigen(p_aa)
        for k in range(3):
            shrink += _shrink(Vec(axes[3 * k], axes[3 * k + 1], axes[3 * k + 2]), variances[k])
    else:
        shrink += _shrink(axis, axis @ (p_aa @ axis))
    transform_attitude(belief, shrink)


@kernel
def is_sound(belief: Gaussian) -> bool:
    """False once anything has overflowed or become NaN."""
    q, momentum, p, states = belief.attitude_xyzw, belief.momentum, belief.covariance, belief.states
    total = abs(q.x + q.y + q.z + q.w) + abs(momentum.x) + abs(momentum.y) + abs(momentum.z)
    for i in range(len(p)):
        total += abs(p[i, i]) + abs(states[i])
    return total < 1e100

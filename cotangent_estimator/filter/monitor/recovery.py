"""What the policies share: how the sensors stand, and how to widen a belief that was found wrong."""

import math

from ...core import so3
from ...core.algebra import EYE, ZERO, Mat, block, diagonal_of, norm, trace, vec_at
from ...core.declaration import RATE_BIAS
from ...core.gaussian import ATTITUDE, MOMENTUM, MOTION_SIZE, UNIFORM_VARIANCE, add_covariance, forget
from ...core.jit import inlined, kernel
from ...models.dynamics import follow_inertia
from ..records import BlockRow, Filter

UNKNOWN_RATE = 3.0  # rad/s: the standard deviation of a rate that no sensor has shown yet
_LARGEST_BIAS = 5.0  # rad/s. Without a bound, a wrongly learnt bias causes the next, larger drift
_SLOW_DRIFT = 0.02  # rad/s


@kernel
def widen_rate(f: Filter, rate_std: float) -> None:
    add_covariance(f.belief, MOMENTUM, MOMENTUM, rate_std * rate_std * (f.dynamics.inertia @ f.dynamics.inertia))


@kernel
def give_up(f: Filter) -> None:
    """After motion too wild to integrate, admit that nothing is known of it."""
    belief = f.belief
    belief.attitude_xyzw, belief.momentum, belief.on_group, belief.lost = so3.IDENTITY, ZERO, False, True
    forget(belief, ATTITUDE, MOTION_SIZE)
    for i in range(MOTION_SIZE, len(belief.covariance)):
        if not abs(belief.states[i]) < 1e30:
            belief.states[i] = f.prior_means[i]
        if not 0.0 <= belief.covariance[i, i] < 1e30:
            forget(belief, i, 1)
    add_covariance(belief, ATTITUDE, ATTITUDE, UNIFORM_VARIANCE * EYE)
    follow_inertia(f.dynamics)
    widen_rate(f, UNKNOWN_RATE)
    f.trust.rate_unknown, f.trust.extra_rate_walk = True, 0.0
    f.strapdown.is_on = f.strapdown.is_behind = f.translation.is_running = False


@inlined
def rate_is_live(f: Filter) -> bool:
    return f.clock.now - f.trust.rate_time < max(0.5, 1.5 * f.trust.rate_period)


@inlined
def attitude_is_live(f: Filter) -> bool:
    """While an attitude sensor agrees with the estimate, no lesser sensor is accepted against it."""
    return f.clock.now - f.trust.attitude_time < max(2.0, 1.5 * f.trust.attitude_period)


@inlined
def rate_has_jumped(f: Filter) -> bool:
    """After a gyro has jumped, the estimate is likelier to be wrong than a sensor that contradicts it."""
    return f.clock.now - f.trust.jump_time < 30.0


@inlined
def bias_variance(f: Filter) -> float:
    """(rad/s)² over the three axes, of the vaguest gyro."""
    variance = 0.0
    for b in range(f.block_count):
        row = BlockRow(f.blocks, b)
        if row.role == RATE_BIAS:
            variance = max(variance, trace(block(f.belief.covariance, row.first, row.first)))
    return variance


@kernel
def admit_bias(f: Filter, spread: Mat) -> None:
    """Each gyro's may have stepped, with this covariance. The sum of rate and bias stays as well known as it was."""
    f.trust.bias_allowance, inertia = (
        max(f.trust.bias_allowance, math.sqrt(max(diagonal_of(spread)))),
        f.dynamics.inertia,
    )
    for b in range(f.block_count):
        row = BlockRow(f.blocks, b)
        if row.role == RATE_BIAS:
            add_covariance(f.belief, row.first, row.first, spread)
            add_covariance(f.belief, MOMENTUM, row.first, -(inertia @ spread))
            add_covariance(f.belief, MOMENTUM, MOMENTUM, inertia @ spread @ inertia)


@kernel
def admit_drift(f: Filter, drift: float) -> None:
    """The attitude ran off at this rate. With a gyro that is its bias; without one, the momentum."""
    if not rate_is_live(f):
        widen_rate(f, UNKNOWN_RATE + drift)
        f.trust.rate_unknown = True
        f.trust.extra_rate_walk += drift * drift / 3.0
        return
    admit_bias(f, min(drift, _LARGEST_BIAS) ** 2 * EYE)


@kernel
def note_reinitialisation(f: Filter, drift: float) -> None:
    """A sensor that sees only part of the attitude has set it. If that was needed just before, blame the rate."""
    if 0.5 < f.clock.now - f.trust.reinitialised_time < 60.0:
        drift += _SLOW_DRIFT + (f.trust.jump if rate_has_jumped(f) else 0.0)
    f.trust.reinitialised_time = f.clock.now
    admit_drift(f, drift)


@inlined
def unlearn_drift(f: Filter, least: float) -> None:
    """What the gyros' biases have been moved by, if that is over `least`, may have had another cause."""
    drift = 0.0
    for b in range(f.block_count):
        row = BlockRow(f.blocks, b)
        if row.role == RATE_BIAS:
            drift = max(drift, norm(vec_at(f.belief.states, row.first) - vec_at(f.prior_means, row.first)))
    if drift > least and rate_is_live(f):
        admit_drift(f, drift)

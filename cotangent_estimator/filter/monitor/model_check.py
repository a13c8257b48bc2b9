"""Tests the dynamics against the sensors, and leans on the sensors while the dynamics are wrong."""

from ...core.algebra import (
    ZERO,
    Mat,
    Vec,
    block,
    column,
    diagonal,
    diagonal_of,
    inverse,
    norm,
    put_column,
    trace,
    vec_at,
)
from ...core.declaration import RATE_BIAS
from ...core.gaussian import covariance_of, state
from ...core.jit import inlined, kernel
from ...models.dynamics import rate_of
from ..fusion.update import shift
from ..prediction.commands import held_command
from ..prediction.surroundings import open_inertia
from ..prediction.walks import FOLLOWING_TIME
from ..records import BlockRow, Filter, Sensor
from .health import accumulate_errors, flag, raise_alarm, slowness
from .recovery import widen_rate

_ERROR_TIME = 2.0  # s for which an error of the model is taken to last: its square times this is added to the noise
_HOLD = 2.0  # s
_DRIVE_TIME = 0.1  # s
_PATIENCE = 8.0  # s of a wrong model, after which a learnt inertia is learnt anew. A push is over sooner
_FAR = 4.0  # standard deviations


@inlined
def model_is_wrong(f: Filter) -> bool:
    return f.trust.model_alarm.until > f.clock.now


@inlined
def _regression(f: Filter, first: int) -> Mat:
    """P_bb⁻¹, for a block of three. Scaled, since its determinant could underflow."""
    own = block(f.belief.covariance, first, first)
    size = max(trace(own), 1e-300)
    return inverse(own / size) / size


@kernel
def freeze_bias(f: Filter, first: int) -> None:
    """Take out of the gain all that would follow from a change of this bias, the turn that it implies included."""
    p, gain, solve = f.belief.covariance, f.gain, _regression(f, first)
    own = block(gain, 0, first) @ solve
    for i in range(len(p)):
        put_column(gain, i, column(gain, i) - own @ vec_at(p[i], first))
    # Such a gain can raise a parameter's variance. Sample after sample, that would let a gyro's scale run away.
    for b in range(f.block_count):
        row = BlockRow(f.blocks, b)
        for i in range(row.first, row.first + row.size * row.is_tested):
            if norm(column(gain, i) - column(f.optimal_gain, i)) > norm(column(f.optimal_gain, i)):
                put_column(gain, i, ZERO)


@kernel
def _unlearn_biases(f: Filter) -> None:
    """Give each gyro's bias its prior back, and keep what the other states are given the bias.

    The dynamics have taught it that, and they were wrong. Where a sensor of the attitude has too, its mean stays.
    """
    belief, p, gain = f.belief, f.belief.covariance, f.gain
    for b in range(f.block_count):
        row = BlockRow(f.blocks, b)
        if row.role != RATE_BIAS or f.clock.now - f.trust.aided_time < 2.0:
            continue
        solve, back = _regression(f, row.first), vec_at(f.prior_means, row.first) - state(belief, row.first)
        stds = vec_at(f.prior_stds, row.first)
        lost = diagonal(stds * stds) - block(p, row.first, row.first)
        if min(lost.xx, lost.yy, lost.zz) <= 0.0:
            lost = diagonal(Vec(max(lost.xx, 0.0), max(lost.yy, 0.0), max(lost.zz, 0.0)))
        for i in range(len(p)):
            put_column(gain, i, solve @ vec_at(p[i], row.first))
        for i in range(len(p)):
            for j in range(i + 1):
                p[i, j] = p[j, i] = p[i, j] + column(gain, i) @ (lost @ column(gain, j))
        shift(f, back, True)


@inlined
def _reopen_inertia(f: Filter) -> None:
    """The body may have changed unannounced. The momentum was since inferred by the old inertia, so it goes too."""
    f.trust.reopened_time = f.clock.now
    open_inertia(f, 1.0)
    widen_rate(f, norm(rate_of(f.dynamics, f.belief.momentum)))


@inlined
def _inertia_has_moved(f: Filter) -> bool:
    at, moved = f.dynamics.inertia_states, False
    for i in range(at, at + 3):
        spread = f.prior_stds[i] ** 2 + f.belief.covariance[i, i]
        moved |= (f.belief.states[i] - f.prior_means[i]) ** 2 > _FAR**2 * spread
    return moved


@kernel
def distrust_model(f: Filter, sensor: Sensor) -> None:
    # A gyro with no gate is believed against the model, so the noise that is added settles their disagreement.
    is_settled = sensor.is_rate and sensor.is_ungated
    if not model_is_wrong(f):
        _unlearn_biases(f)
    f.trust.model_alarm.slowness = slowness(sensor.health)
    raise_alarm(f.trust.model_alarm, f.clock.now, slowness(sensor.health) * _HOLD)
    if not is_settled:
        flag(sensor.health, f.clock.now, _HOLD)
    lasted = f.clock.now - max(f.trust.model_alarm.since, f.trust.reopened_time)
    if f.dynamics.learns_inertia and lasted > slowness(sensor.health) * _PATIENCE:
        _reopen_inertia(f)


@kernel
def check_model(f: Filter, sensor: Sensor) -> None:
    """After a correction. If the dynamics are right, the corrections of the rate are white."""
    trust, now, gain, slow = f.trust, f.clock.now, f.rate_gain, slowness(sensor.health)
    dt, trust.checked_time = now - trust.checked_time, now
    w, floor = f.dynamics.inverse_inertia, 0.0
    if trust.extra_rate_walk:  # the sums then also hold the noise of the newest samples
        jacobian = f.h if sensor.is_rate else f.dynamics.rate_jacobian
        floor = trace(covariance_of(f.belief, jacobian, len(f.belief.covariance))) + trace(
            w @ f.dynamics.diffusion @ w.T
        )
    # A controller passes its gyro's vibration on to the commands, so only their slower part is independent of that.
    trust.driven += min(1.0, dt / _DRIVE_TIME) * (w @ (held_command(f.commands) - f.wheels.torque) - trust.driven)
    added, variance = trust.extra_rate_walk * dt, diagonal_of(gain @ gain.T)
    if f.dynamics.wheels < len(f.belief.covariance):  # their random walk only bounds a motion that is smooth
        gain += w @ block(f.gain, 0, f.dynamics.wheels).T
        variance = variance + diagonal_of(gain @ gain.T)
    error = accumulate_errors(trust.model_errors, dt, gain @ f.whitened, variance, trust.driven, added, floor, slow)
    if error:
        trust.extra_rate_walk = max(
            trust.extra_rate_walk, slow * (FOLLOWING_TIME if f.follows_torque else _ERROR_TIME) * error
        )
        distrust_model(f, sensor)
    elif (trust.reopened_time and _inertia_has_moved(f)) or (
        slow > 1.0 and trust.extra_rate_walk > trace(w @ f.dynamics.diffusion @ w.T)
    ):
        flag(sensor.health, now, _HOLD)

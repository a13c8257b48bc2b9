"""Tests the dynamics against the sensors, and leans on the sensors while the dynamics are wrong."""

from ..core.algebra import Mat, Vec, block, column, diagonal, diagonal_of, inverse, put_column, trace, vec_at
from ..core.declaration import RATE_BIAS
from ..core.gaussian import covariance_of, state
from ..core.jit import inlined, kernel
from .commands import held_command
from .health import accumulate_errors, flag, raise_alarm
from .records import BlockRow, Filter, Sensor
from .update import shift

_ERROR_TIME = 2.0  # s for which an error of the model is taken to last: its square times this is added to the noise
_HOLD = 2.0  # s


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
def spare_bias(f: Filter, first: int) -> None:
    """Take out of the gain all that would follow from a change of this bias, the turn that it implies included."""
    p, gain, solve = f.belief.covariance, f.gain, _regression(f, first)
    own = block(gain, 0, first) @ solve
    for i in range(len(p)):
        put_column(gain, i, column(gain, i) - own @ vec_at(p[i], first))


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


@kernel
def distrust_model(f: Filter, seconds: float) -> None:
    if not model_is_wrong(f):
        _unlearn_biases(f)
    raise_alarm(f.trust.model_alarm, f.clock.now, seconds)


@kernel
def check_model(f: Filter, sensor: Sensor) -> None:
    """After a correction. If the dynamics are right, the corrections of the rate are white."""
    trust, now, gain = f.trust, f.clock.now, f.rate_gain
    dt, trust.checked_time = now - trust.checked_time, now
    w, floor = f.dynamics.inverse_inertia, 0.0
    if trust.extra_rate_walk:  # the sums then also hold the noise of the newest samples
        jacobian = f.h if sensor.is_rate else f.dynamics.rate_jacobian
        floor = trace(covariance_of(f.belief, jacobian, len(f.belief.covariance))) + trace(
            w @ f.dynamics.diffusion @ w.T
        )
    driven = w @ (held_command(f.commands) - f.wheels.torque)
    added, variance = trust.extra_rate_walk * dt, diagonal_of(gain @ gain.T)
    if f.dynamics.wheels < len(f.belief.covariance):  # their random walk only bounds a motion that is smooth
        gain += w @ block(f.gain, 0, f.dynamics.wheels).T
        variance = variance + diagonal_of(gain @ gain.T)
    error = accumulate_errors(trust.model_errors, dt, gain @ f.whitened, variance, driven, added, floor)
    if error:
        trust.extra_rate_walk = max(trust.extra_rate_walk, _ERROR_TIME * error)
        distrust_model(f, _HOLD)
        flag(sensor.health, now, _HOLD)

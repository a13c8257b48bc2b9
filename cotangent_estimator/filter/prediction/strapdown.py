"""The limit of the filter where the dynamics say nothing: a gyro's sample is the rate, and turns the attitude.

The mean moves with each sample. The covariance waits until it is needed, and the transition is summed meanwhile.
In world axes the attitude's error obeys θ̇ = −R (δb + δS ω + n) + R ω̇ δτ, by the gyro's bias, scale, noise and delay.
"""

from ...core import so3
from ...core.algebra import (
    EYE,
    NIL,
    ONES,
    ZERO,
    Mat,
    Vec,
    block,
    column,
    cross,
    diagonal_of,
    outer,
    put_block,
    put_column,
    trace,
)
from ...core.gaussian import (
    ATTITUDE,
    LOST_TRACE,
    MOMENTUM,
    MOTION_SIZE,
    add_covariance,
    bound_attitude,
    set_chart,
    transform,
)
from ...core.jit import inlined, kernel
from ...models.dynamics import rate_of
from ..fusion.averaging import excess_variance
from ..records import Filter, Strapdown
from .walks import walk

_LOOSE = 30.0  # times the gyro's variance, that the model must let the rate walk between two samples
_LONGEST_HOLD = 2.5  # periods
_LONGEST_WAIT = 0.25  # s
_NEGLIGIBLE = 1e-6  # rad², that a held rate may leave in the attitude when another sensor is fused
_STRAIGHT = 1e-4  # of the usual square of the second difference, below which three samples lie on a line
_LONGEST_LOSS, _LOSS_TIME = 0.2, 5.0  # s of lost packets; and s over which a link stays as poor
_LOSS = 1.5  # times the square of the turn during a loss
_JUMP = 100.0  # times the usual square of the second difference
_MEMORY = 30  # samples, of the vibration
_UNSAMPLED = 0.25  # the fraction of the vibration's variance that a rate which walks at random leaves in the turn
_NONLINEARITY = 0.02  # √s: the walk of the attitude, for each rad/s and each unit of `scale_std`


@inlined
def rate_walk(f: Filter) -> Mat:
    w = f.dynamics.inverse_inertia
    return w @ f.dynamics.diffusion @ w.T + f.trust.extra_rate_walk * EYE


@inlined
def begin(f: Filter, period: float, noise: Mat) -> None:
    """After a whole sample of the gyro was fused in the general way."""
    own = f.strapdown
    if own.is_allowed and not f.belief.lost and min(diagonal_of(rate_walk(f))) * period > _LOOSE * trace(noise) / 3.0:
        own.is_on, own.age, own.period, own.noise, own.last_step = True, 0.0, period, noise, ZERO


@inlined
def _defer(f: Filter) -> None:
    own = f.strapdown
    if not own.is_behind:
        set_chart(f.belief, False)
        own.is_behind, own.start_xyzw, own.since = True, f.belief.attitude_xyzw, f.clock.now
        own.turn = own.by_x = own.by_y = own.by_z = NIL
        own.lead, own.noise_time, own.variance = ZERO, 0.0, 0.0


@inlined
def hold_rate(f: Filter, dt: float) -> bool:
    """Pass the time until the next sample. False if that is overdue."""
    own, belief = f.strapdown, f.belief
    if own.age + dt > _LONGEST_HOLD * own.period:
        return False
    if dt > 0.0:
        if f.clock.now - own.since > _LONGEST_WAIT:
            update_covariance(f)
        _defer(f)
        belief.attitude_xyzw = belief.attitude_xyzw @ so3.exp(dt * rate_of(f.dynamics, belief.momentum))
        own.age += dt
        f.clock.now += dt
    return True


@inlined
def _lost_turn(f: Filter, own: Strapdown, power: float, rate: Vec, dt: float) -> float:
    """rad². A noisy gyro whose samples lie on a line for a moment has lost packets there, which were interpolated.

    Such a link also moves its samples in time by about as long, so the variance is spread over the next seconds too.
    """
    lost = 0.0
    if power < _STRAIGHT * own.roughness and own.roughness > trace(own.noise):
        own.straight_for += dt
    else:
        if 0.0 < own.straight_for < _LONGEST_LOSS:
            lost = _LOSS * (own.straight_for + dt) ** 2 * (rate @ rate)
        own.straight_for = 0.0
    own.loss += (lost - dt * own.loss) / _LOSS_TIME
    own.roughness += (power - own.roughness) / _MEMORY
    return lost + dt * own.loss


@inlined
def admit_losses(f: Filter, rate: Vec, noise: Mat, dt: float) -> None:
    """For a sample that is fused in the general way: a model cannot bridge the packets that it takes for real."""
    own = f.strapdown
    step = rate - own.last_rate if dt < _LONGEST_LOSS else ZERO
    second_step, own.noise = step - own.last_step, noise
    if own.has_one_gyro and dt < _LONGEST_LOSS:
        # After one jump the usual noise would otherwise pass for a straight line.
        power = min(second_step @ second_step, _JUMP * max(own.roughness, trace(noise)))
        add_covariance(f.belief, ATTITUDE, ATTITUDE, _lost_turn(f, own, power, rate, dt) * EYE)
    own.last_rate, own.last_step = rate, step


@inlined
def integrate(f: Filter, rate: Vec, noise: Mat) -> None:
    """Take a sample. The rate has gone there in a straight line, and not stood still as it was held."""
    _defer(f)
    own, belief = f.strapdown, f.belief
    dt, last = own.age, rate_of(f.dynamics, belief.momentum)
    step = rate - last
    # The two turns compose to ¼ dt² ω₀ × ω₁ of coning. For samples that are means over their periods, 5/24 is right.
    x, y, z = (0.5 * dt + belief.states[own.delay]) * step - dt * dt / 24.0 * cross(last, rate)
    half = 1.0 - (x * x + y * y + z * z) / 12.0  # θ/2 over tan(θ/2)
    belief.attitude_xyzw = so3.normalised(belief.attitude_xyzw @ so3.Quat(0.5 * x, 0.5 * y, 0.5 * z, max(half, 0.1)))
    belief.momentum = f.dynamics.inertia @ rate

    turn, second_step = so3.matrix(belief.attitude_xyzw), step - own.last_step
    own.turn, own.lead = own.turn + dt * turn, own.lead + turn @ step
    own.by_x, own.by_y, own.by_z = (
        own.by_x + dt * rate.x * turn,
        own.by_y + dt * rate.y * turn,
        own.by_z + dt * rate.z * turn,
    )
    own.variance += _lost_turn(f, own, second_step @ second_step, rate, dt)
    own.variance += dt * dt * _UNSAMPLED * excess_variance(own.roughness, trace(noise) / 3.0)
    own.variance += dt * (_NONLINEARITY * own.scale_std) ** 2 * (rate @ rate)
    if not own.scale_std:  # the rate's walk between the samples then has to stand for the scale's errors too
        own.variance += dt**3 / 36.0 * trace(rate_walk(f))
    own.noise_time += dt * dt
    own.age, own.noise, own.last_step, own.last_rate = 0.0, noise, step, rate


@inlined
def _put_transition(f: Filter) -> None:
    """Into `work.rows`, of the time for which the covariance has waited."""
    own, belief, rows, inertia = f.strapdown, f.belief, f.belief.work.rows, f.dynamics.inertia
    back, rate = so3.matrix(belief.attitude_xyzw).T, rate_of(f.dynamics, belief.momentum)
    n = len(belief.covariance)
    for i in range(MOTION_SIZE):
        for j in range(n):
            rows[i, j] = 0.0
    put_block(rows, ATTITUDE, ATTITUDE, back @ so3.matrix(own.start_xyzw))
    if own.bias < n:
        put_block(rows, ATTITUDE, own.bias, -(back @ own.turn))
        put_block(rows, MOMENTUM, own.bias, -inertia)
    for k in range(3 if own.scale_std else 0):
        put_block(rows, ATTITUDE, own.scale + 3 * k, -(back @ (own.by_x, own.by_y, own.by_z)[k]))
        put_block(rows, MOMENTUM, own.scale + 3 * k, -rate[k] * inertia)
    if own.delay < n:
        put_column(rows, own.delay, back @ own.lead)


@inlined
def _noise(f: Filter) -> tuple[Mat, Mat]:
    """What the samples of that time add to P_aa, and the last of them to P_ee."""
    own, inertia = f.strapdown, f.dynamics.inertia
    vibration = excess_variance(own.roughness, trace(own.noise) / 3.0) * EYE
    return own.noise_time * own.noise + own.variance * EYE, inertia @ (own.noise + vibration) @ inertia


@kernel
def update_covariance(f: Filter) -> None:
    """Bring it up to the last sample. See `held_covariance` for the time since."""
    own, belief = f.strapdown, f.belief
    if not own.is_behind:
        return
    own.is_behind, span, (aa, ee) = False, f.clock.now - own.since, _noise(f)
    _put_transition(f)
    walk(f, ONES, 0.5 * span)
    transform(belief, MOTION_SIZE, len(belief.covariance))
    walk(f, ONES, 0.5 * span)
    add_covariance(belief, ATTITUDE, ATTITUDE, aa)
    add_covariance(belief, MOMENTUM, MOMENTUM, ee)
    f.trust.extra_rate_walk *= max(0.0, 1.0 - span)
    bound_attitude(belief)


@inlined
def can_look_ahead(f: Filter, dt: float) -> bool:
    """Whether `hold_rate` and a summary would move no more than the attitude, the clock and `age`."""
    own, p = f.strapdown, f.belief.covariance
    is_held = own.is_on and own.is_behind and own.age + dt <= _LONGEST_HOLD * own.period and dt < _LONGEST_WAIT
    is_narrow = trace(block(p, ATTITUDE, ATTITUDE)) + 3.0 * own.variance < 0.5 * LOST_TRACE
    return is_held and is_narrow and not f.belief.work.tracking and not (dt and f.clock.now - own.since > _LONGEST_WAIT)


@inlined
def awaited_covariance(f: Filter) -> tuple[Mat, Mat, Mat]:
    """P_aa, P_ae and P_ee as `update_covariance` would make them, but for the walks, at a fraction of its cost."""
    own, p, rows, (aa, ee), ae = f.strapdown, f.belief.covariance, f.belief.work.rows, _noise(f), NIL
    _put_transition(f)
    # Only the attitude and the gyro's own states enter.
    first = min(own.bias, own.scale, own.delay, len(p))
    count = 3 + 3 * (own.bias < len(p)) + 9 * (own.scale < len(p)) + 1 * (own.delay < len(p))
    places, n = f.belief.work.scratch[0], 0
    for i in range(len(p)):
        if i < 3 or (i >= first and (0 <= i - own.bias < 3 or 0 <= i - own.scale < 9 or i == own.delay)):
            places[n], n = i, n + 1
    for k in range(count):
        i, of_a, of_e = int(places[k]), ZERO, ZERO
        for m in range(count):
            j = int(places[m])
            of_a, of_e = of_a + p[i, j] * column(rows, j), of_e + p[i, j] * column(rows[MOMENTUM:], j)
        by_a, by_e = column(rows, i), column(rows[MOMENTUM:], i)
        aa, ae, ee = aa + outer(by_a, of_a), ae + outer(by_a, of_e), ee + outer(by_e, of_e)
    return 0.5 * (aa + aa.T), ae, 0.5 * (ee + ee.T)


@inlined
def held_covariance(f: Filter) -> tuple[Mat, Mat, Mat]:
    """What the rate's walk since the last sample adds to P_aa, P_ae and P_ee."""
    age, inertia = f.strapdown.age if f.strapdown.is_on else 0.0, f.dynamics.inertia
    spread = age * rate_walk(f)
    aa, ee = age * age / 6.0 * spread, 0.5 * (inertia @ spread @ inertia)
    return aa + aa.T, 0.5 * age * (spread @ inertia), ee + ee.T  # exactly symmetric


@kernel
def end(f: Filter) -> None:
    """Go back to the general steps."""
    if f.strapdown.is_on:
        update_covariance(f)
        aa, ae, ee = held_covariance(f)
        add_covariance(f.belief, ATTITUDE, ATTITUDE, aa)
        add_covariance(f.belief, ATTITUDE, MOMENTUM, ae)
        add_covariance(f.belief, MOMENTUM, MOMENTUM, ee)
        f.strapdown.is_on = False


@inlined
def prepare_update(f: Filter) -> None:
    """Before another sensor is fused."""
    if f.strapdown.is_on:
        update_covariance(f)
        if f.belief.lost or trace(held_covariance(f)[0]) > 3.0 * _NEGLIGIBLE:
            end(f)

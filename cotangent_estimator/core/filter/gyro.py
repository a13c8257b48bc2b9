"""A gyro reads W (ℓ − wheels) + bias. That is linear in a flat belief, however vague the attitude."""

import math

from .. import so3
from ..body import INERTIA, MOBILITY
from ..jit import kernel
from ..small import (
    EYE,
    NIL,
    ZERO,
    Array,
    Mat,
    Vec,
    add,
    add_covariance,
    apply,
    diagonal,
    dot,
    mat_at,
    mplus,
    mscale,
    mul,
    norm,
    outer,
    plus,
    put_block,
    put_vec,
    sandwich,
    sub,
    trace,
    transpose,
    vec_at,
)
from ..state import LOST, MOMENTUM
from ..stepping import extra_mean
from . import layout as at
from .acquire import anchor_frame, was_shaken, widen_rate
from .gate import believe, flag, passes, persists
from .update import JACOBIAN, change, correct, prepare, restrict

BELIEVE_AFTER = 0.05  # s
SATURATED_SHARE = 0.995  # of `range`: a clipped reading may fall a few counts short of it
_MISSED_TURN = at.OWN  # 3, rad: the integral of the rejected innovations
_PERIOD = at.OWN + 3  # s
_USUAL = at.OWN + 4  # 3, rad/s: the mean of the readings over _USUAL_TIME
_SWING = at.OWN + 7  # rad/s: how far they lately went from it
_USUAL_TIME = 0.5  # s
_BLIND_TURN = 0.3  # rad


@kernel
def linearise(model: Array, mean: Array, sensor: Array, to_sensor: Mat, work: Array) -> Vec:
    """The predicted reading. H goes into `work`."""
    wheels, bias, mobility = int(model[at.WHEELS]), int(sensor[at.INDEX]), mul(to_sensor, mat_at(model, MOBILITY))
    put_block(work, JACOBIAN, 3, mobility)
    if wheels:
        put_block(work, JACOBIAN, wheels, mscale(-1.0, mobility))
    if bias:
        put_block(work, JACOBIAN, bias, to_sensor)
    own = sub(vec_at(mean, MOMENTUM), extra_mean(mean, wheels))
    return add(apply(mobility, own), apply(to_sensor, extra_mean(mean, bias)))


@kernel
def _admit(model: Array, covariance: Array, memory: Array, own: Array, miss: Vec, noise: Mat) -> None:
    """The rate is off by `miss`, and the attitude by the turn missed since. Let the update mend both."""
    now, turn, push = memory[at.ELAPSED], vec_at(own, _MISSED_TURN), apply(mat_at(model, INERTIA), miss)
    period, duration = now - own[at.LAST_TIME], now - own[at.STREAK_START]
    rate = norm(apply(mat_at(model, MOBILITY), vec_at(memory, at.COMMAND))) * duration + norm(miss)
    # When in its period the knock came is unknown, the body turned meanwhile, and the samples were noisy.
    slack = dot(miss, miss) * period**2 / 6.0 + dot(turn, turn) * (0.05 + 0.5 * rate * duration) ** 2
    add_covariance(covariance, 0, 0, mplus(mscale(100.0, outer(turn, turn)), slack + trace(noise) * duration**2, EYE))
    add_covariance(covariance, 0, 3, mscale(100.0, outer(turn, push)))
    add_covariance(covariance, 3, 3, mscale(100.0, outer(push, push)))
    widen_rate(model, covariance, 0.3 * norm(miss))
    memory[at.DOUBT] += dot(miss, miss) / (3.0 * max(duration, BELIEVE_AFTER))
    memory[at.JUMP] = max(norm(miss), memory[at.JUMP] if was_shaken(memory) else 0.0)
    memory[at.JUMP_TIME] = now


@kernel
def _note_gap(memory: Array, own: Array, reading: Vec) -> None:
    """With no torque to go by, a gap in unsteady motion may have left the estimate far off: see `was_shaken`."""
    if not own[at.SEEN]:
        put_vec(own, _USUAL, reading)
        return
    now, period, usual = memory[at.ELAPSED], own[_PERIOD], vec_at(own, _USUAL)
    gap, departure = now - own[at.LAST_TIME], sub(reading, usual)
    share, swing = min(1.0, gap / _USUAL_TIME), max(own[_SWING], norm(departure))
    own[_PERIOD] = period + 0.1 * (gap - period) if period else gap
    put_vec(own, _USUAL, plus(usual, share, departure))
    own[_SWING] = (1.0 - share) * swing
    if gap > 5.0 * period > 0.0 and swing * gap > _BLIND_TURN:
        memory[at.JUMP], memory[at.JUMP_TIME] = memory[at.JUMP] if was_shaken(memory) else 0.0, now


@kernel
def _informs(reading: float, limit: float, predicted: float, variance: float) -> float:
    """0 for a saturated axis, which tells only that the rate is past the range; 1 if even that is news."""
    shortfall = limit - (predicted if reading > 0.0 else -predicted)
    return 1.0 if abs(reading) < limit or shortfall > 3.0 * math.sqrt(abs(variance)) else 0.0


@kernel
def update_gyro(
    model: Array, mean: Array, covariance: Array, memory: Array, sensor: Array, own: Array, event: Array, work: Array
) -> int:
    reading, limit, now = vec_at(event, at.VALUE), SATURATED_SHARE * sensor[at.RANGE], memory[at.ELAPSED]
    mount, noise = so3.matrix(so3.quat_at(sensor, at.MOUNT)), mat_at(event, at.NOISE)
    clipped = (1.0 * (abs(reading[0]) >= limit), 1.0 * (abs(reading[1]) >= limit), 1.0 * (abs(reading[2]) >= limit))
    saturated, starting, live = norm(clipped) > 0.0, memory[at.RATE_UNKNOWN] != 0.0, (1.0, 1.0, 1.0)
    if model[at.TIMEOUT] == math.inf:  # no torque input
        _note_gap(memory, own, reading)
    if memory[at.FRAME_OPEN]:
        anchor_frame(mean, covariance, memory)
    if saturated and not starting:
        predicted = linearise(model, mean, sensor, transpose(mount), work)
        s = prepare(covariance, work, noise)[0]
        live = (
            _informs(reading[0], limit, predicted[0], s[0]),
            _informs(reading[1], limit, predicted[1], s[4]),
            _informs(reading[2], limit, predicted[2], s[8]),
        )
    dof, rows = int(live[0] + live[1] + live[2]), diagonal(live)
    if dof == 0:
        flag(own, now, 0.0)
        return at.SATURATED
    real_noise = sandwich(rows, noise)
    noise = mplus(real_noise, 1.0, mplus(EYE, -1.0, rows))
    innovation = sub(apply(rows, reading), linearise(model, mean, sensor, mul(rows, transpose(mount)), work))
    s, whiten = prepare(covariance, work, noise)

    if not starting and not passes(sensor, own, event, now, innovation, s, whiten, dof, False):
        miss, last = apply(mount, innovation), vec_at(own, at.LAST_INNOVATION)
        period = now - own[at.LAST_TIME]
        believed = persists(own, now, miss, sub(miss, last), real_noise, BELIEVE_AFTER, False)
        fresh = own[at.STREAK_START] == now
        turn = plus(ZERO if fresh else vec_at(own, _MISSED_TURN), 0.5 * period, miss if fresh else add(miss, last))
        put_vec(own, _MISSED_TURN, turn)
        if not believed:
            return at.OUTLIER
        _admit(model, covariance, memory, own, miss, real_noise)
        believe(own, now)
        s, whiten = prepare(covariance, work, noise)

    whitened, bias = apply(whiten, innovation), int(sensor[at.INDEX])
    if bias:
        # A wrong torque looks like a drifting bias, so the model alone may not push the bias far.
        before = extra_mean(mean, bias)
        after = norm(add(before, change(work, bias, whitened)))
        bound = 5.0 * math.sqrt(sensor[at.BIAS_VARIANCE] + sensor[at.BIAS_WALK] * now) + 3.0 * memory[at.BIAS_ALLOWANCE]
        if saturated or own[at.TROUBLED_UNTIL] > now or after > max(bound, norm(before)):
            restrict(work, bias, NIL)
    if mean[LOST]:  # its correlations were capped, and mean nothing
        restrict(work, 0, NIL)
    correct(mean, covariance, work, whitened, True)
    memory[at.RATE_UNKNOWN] = 0.0
    if saturated:  # the rate may be as far past the range as it has just moved to reach it
        past = mul(mat_at(model, INERTIA), mul(mount, mul(diagonal(clipped), diagonal(innovation))))
        add_covariance(covariance, 3, 3, mul(past, transpose(past)))
        return at.SATURATED
    memory[at.GYRO_TIME] = now
    return at.USED

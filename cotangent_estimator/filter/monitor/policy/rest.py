"""A steady reading of a gyro is its bias b plus a steady turn w. Rest is the hypothesis that w is zero.

It is weighed against what else is known of b: its prior, and what an accelerometer or a compass has shown.
"""

from ....core import so3
from ....core.algebra import EYE, NIL, ONES, ZERO, Mat, Vec, across, norm, outer, put_block, trace, vec_at
from ....core.gaussian import add_covariance, add_turn_covariance
from ....core.jit import inlined, kernel
from ....core.record import Memory
from ....models.sensors.kind import Measurement
from ...fusion.averaging import carry_sums, note_parameters
from ...fusion.hypotheses import Evidence, close, gather_evidence, reopen, set_marginal, weigh_zero
from ...fusion.update import Innovation, correct, innovate, own_sample_at, take_sample
from ...prediction.strapdown import prepare_update
from ...records import Filter, Sensor

_PIECE, _LEAST_SAMPLES = 0.5, 4  # s, and samples
_LONGEST_WINDOW = 4.0  # s. A turn that sets in slowly must show from one window to the next
_TURN_VARIANCE = 0.16**2  # (rad/s)², of a steady turn, which is as likely as rest
_STIR = 3e-4  # rad/√s by which a body at rest may yet turn
_SAME, _OTHER = 12.0, 30.0  # χ² of three degrees of freedom, up to which two rates agree, and from which they differ
_WARMING = 0.05  # the chance that a creep is a gyro that warms, and no turn
_LONGEST_BUMP = 4.0  # s of motion, after which an equal rate is no longer the same turn


class Readings(Memory):
    count: int
    total: Vec
    noise: float  # the sum of their variances, for each axis
    duration: float


class Rest(Memory):
    piece: Readings
    newer: Readings  # these two are windows of steady pieces
    older: Readings
    first: Readings  # the first window that was measured since the rate last jolted
    first_time: float
    turned: float  # rad, by what the rate has crept from that; 0 while a bias explains it
    squares: float  # of the piece's readings
    since: float  # when it began
    steady_since: float
    steady_time: float  # when the rate was last steady
    measured_time: float
    evidence: Evidence  # on w


@inlined
def _clear(own: Readings) -> None:
    own.count, own.total, own.noise, own.duration = 0, ZERO, 0.0, 0.0


@inlined
def _add(own: Readings, other: Readings) -> None:
    own.count, own.total = own.count + other.count, own.total + other.total
    own.noise, own.duration = own.noise + other.noise, own.duration + other.duration


@inlined
def _variance(own: Readings) -> float:
    """Of their mean."""
    return own.noise / own.count**2 + _STIR**2 / own.duration


@kernel
def _distance(own: Readings, other: Readings, walk: float, span: float) -> float:
    """χ² of their means. It is 0 if one is empty."""
    if not own.count * other.count:
        return 0.0
    miss = own.total / own.count - other.total / other.count
    return miss @ miss / (_variance(own) + _variance(other) + walk * walk * span)


@kernel
def _innovation(f: Filter, sensor: Sensor, own: Readings, ignored: Mat) -> Innovation:
    """`ignored` projects on the axes that it does not measure."""
    belief = f.belief
    sample, back = own_sample_at(f, belief.attitude_xyzw), so3.matrix(belief.attitude_xyzw).T
    put_block(sample.jacobian, 0, sensor.bias, EYE)
    put_block(sample.jacobian, 0, sensor.steady_rate, back)
    miss = own.total / own.count - vec_at(belief.states, sensor.bias) - back @ vec_at(belief.states, sensor.steady_rate)
    return innovate(f, Measurement(miss, _variance(own) * EYE + 100.0 * ignored, NIL, NIL, 3))


@inlined
def _differs(innovation: Innovation) -> bool:
    whitened = innovation.whitener @ innovation.value
    return whitened @ whitened > _OTHER


@kernel
def _weigh(f: Filter, sensor: Sensor, own: Rest, odds: float) -> None:
    gather_evidence(own.evidence, f.belief, sensor.steady_rate, 1.0)
    mean, covariance = weigh_zero(own.evidence, _TURN_VARIANCE * ONES, odds, False)
    set_marginal(f, own.evidence, sensor.steady_rate, mean, covariance)


@inlined
def _watch_creep(f: Filter, sensor: Sensor, own: Rest) -> Vec:
    """Gives the vertical if the rate about it has crept further than a bias walks, so that a turn has set in; or zero.

    Each window may have agreed with the last. About a level axis, the accelerometer tells which it is.
    """
    belief, up, span = f.belief, f.belief.attitude_xyzw.T @ f.translation.up, f.clock.now - own.first_time
    crept = up @ (own.older.total / own.older.count - own.first.total / own.first.count)
    noise, walk = _variance(own.older) + _variance(own.first), f.walks[sensor.bias]
    if crept * crept < (_SAME * noise if own.turned else _OTHER * (noise + walk * walk * span)):
        own.turned = 0.0
        return ZERO
    if not own.turned:  # so far it was learnt as a bias
        add_covariance(belief, sensor.bias, sensor.bias, crept * crept * outer(up, up))
        add_turn_covariance(belief, (0.5 * span * crept) ** 2 * outer(up, up))
        correct(f, _innovation(f, sensor, own.first, across(up)), True)
    before, own.turned = own.turned, own.turned + abs(crept) * own.older.duration
    add_turn_covariance(belief, _WARMING * (own.turned**2 - before**2) * outer(up, up))
    return up


@inlined
def _measure(f: Filter, sensor: Sensor, own: Rest) -> None:
    """By the older window."""
    belief, prior = f.belief, vec_at(f.prior_means, sensor.bias)
    turning = _watch_creep(f, sensor, own) if own.first.count else ZERO
    ignored = outer(turning, turning)
    if own.evidence.is_open and _differs(_innovation(f, sensor, own.older, ignored)):
        # Only one of the two was rest. This one is if it is the likelier bias, and the rate did not just drift there.
        is_likelier = norm(own.older.total / own.older.count - prior) < norm(vec_at(belief.states, sensor.bias) - prior)
        if not (is_likelier and own.steady_since > own.measured_time):
            return
        _weigh(f, sensor, own, 0.0)
        own.evidence.is_open = False
    if not own.evidence.is_open:
        close(own.evidence, belief, sensor.steady_rate)
        if _differs(_innovation(f, sensor, own.older, ignored)):
            return
        reopen(own.evidence, belief, sensor.steady_rate, _TURN_VARIANCE * ONES)
    correct(f, _innovation(f, sensor, own.older, ignored), True)
    own.measured_time = f.clock.now
    if not own.first.count:
        _add(own.first, own.older)
        own.first_time, own.turned = f.clock.now, 0.0


@kernel
def _end_piece(f: Filter, sensor: Sensor, own: Rest) -> None:
    """A window is measured only once the next has shown that no motion was beginning in it."""
    piece, now, belief, walk = own.piece, f.clock.now, f.belief, f.walks[sensor.bias]
    mean, noise = piece.total / piece.count, trace(f.sample.noise) / 3.0
    scatter = max(0.0, own.squares - piece.count * (mean @ mean)) / (3.0 * piece.count - 3.0)
    piece.noise, piece.duration = piece.count * min(max(scatter, 0.1 * noise), 4.0 * noise), now - own.since
    is_calm = scatter < 9.0 * noise and f.translation.shaken_time < own.since < f.translation.time
    is_calm &= f.translation.travel_time < own.since
    is_steady = (
        is_calm
        and max(
            _distance(piece, own.newer, walk, own.newer.duration), _distance(piece, own.older, walk, own.older.duration)
        )
        < _OTHER
    )
    if is_steady:
        _add(own.newer, piece)
    else:
        own.steady_since = now
    is_full = own.newer.duration > min((now - own.steady_since) / 3.0, _LONGEST_WINDOW) - 0.5 * _PIECE
    is_final = (is_full or not is_steady) and own.older.count * own.newer.count > 0
    is_final = is_final and _distance(own.newer, own.older, walk, own.older.duration) < _SAME
    own.steady_time = now if is_steady and own.older.count else own.steady_time
    if (is_final or own.evidence.is_open) and not belief.lost:
        prepare_update(f)
        note_parameters(f)
        before = belief.attitude_xyzw
        if is_final:
            _measure(f, sensor, own)
        if own.evidence.is_open:
            _weigh(f, sensor, own, 1.0)
        if now - own.steady_time > _LONGEST_BUMP:
            close(own.evidence, belief, sensor.steady_rate)
        carry_sums(f, before)
        take_sample(f, sensor)
    if is_full or not is_steady:
        _clear(own.older)
        if is_steady:
            _add(own.older, own.newer)
        _clear(own.newer)
    if not is_steady:
        _clear(own.first)
    _clear(piece)
    own.since, own.squares = now, 0.0


def watch_for_rest(f: Filter, sensor: Sensor) -> None:
    own = Rest(sensor.memory)
    if own.piece.count >= _LEAST_SAMPLES and f.clock.now - own.since > _PIECE - 1e-6:
        _end_piece(f, sensor, own)
    reading, piece = f.sample.mount @ f.sample.raw, own.piece
    piece.count, piece.total, own.squares = piece.count + 1, piece.total + reading, own.squares + reading @ reading

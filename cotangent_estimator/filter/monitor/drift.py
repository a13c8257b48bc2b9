"""A sequential test for a step of the gyro's bias, against a vector that stands still in the world.

In the axes that the gyro alone carries, such a vector w moves by w × R δb. A disturbance of the vector is bounded, so
it does not go on in that way. The test needs no innovation, and so also sees what a policy has weakened or rejected.
"""

from ...core import so3
from ...core.algebra import EYE, NIL, ZERO, Vec, hat, inverse, norm, outer, trace, vec_at
from ...core.gaussian import add_turn_covariance
from ...core.jit import inlined, kernel
from ..records import Drift, Filter, Sensor
from .gate import note_recovery
from .recovery import admit_bias, bias_variance, rate_is_live
from .suspicion import CHANCE, suspect

_PIECE, _SMOOTHING = 1.0, 0.15  # s
_PIECES = 4  # in a row that must agree
_EXPLAINED = 0.75  # the fraction of the vector's squared motion that one bias must explain
_LEAST, _LARGEST = 0.008, 0.5  # rad/s: a smaller step is left to the bias's walk; and the prior's standard deviation
_AS_WELL = 0.9  # of what the best step explains
_HARD_MANOEUVRE = 3.0  # m/s that the velocity has lately changed by
_SEEN = 0.2  # rad by which a steep field still moves, for each rad of a turn about the vertical
_DISTORTION = 0.2  # of a turn, by which the iron and the currents of a vehicle may move the vector
_PRIOR_TURN, _LEAST_TURN = 0.02, 0.003  # rad²: the weight of that guess; and of a piece that shows more than noise
_MARGIN, _KEPT = 4.0, 0.99  # on the distortion's square as measured; and of its sums, at each such piece


@inlined
def _restart(own: Drift) -> None:
    own.count, own.information, own.score, own.squares = 0, NIL, ZERO, 0.0


@inlined
def _distortion(own: Drift) -> float:
    """Its square, from the pieces that no bias has explained."""
    return (_DISTORTION**2 * _PRIOR_TURN + _MARGIN * own.misfits) / (_PRIOR_TURN + own.turns)


@inlined
def _admit(f: Filter, own: Drift, step: Vec) -> None:
    """The vector cannot show a part along itself. If a step about the vertical fits as well, the tilt is spared.

    It is also spared in a hard manoeuvre, where nothing could mend it after a false alarm.
    """
    up, spread = f.belief.attitude_xyzw.T @ f.belief.vertical, step @ step * EYE
    about_up = up @ own.score / max(up @ (own.information @ up), 1e-30)
    fits = abs(about_up) < _LARGEST and about_up * (up @ own.score) > _AS_WELL * (step @ own.score)
    if f.translation.is_running and (fits or f.translation.speed > _HARD_MANOEUVRE):
        spread = min(about_up**2, _LARGEST**2) * outer(up, up)
    admit_bias(f, spread)
    add_turn_covariance(f.belief, ((own.count + 1) * _PIECE) ** 2 * spread)  # what it may have done
    own.misfits = own.turns = 0.0  # should that have been distortion after all, it must not be taken for a bias again


@kernel
def watch_drift(f: Filter, sensor: Sensor) -> None:
    """With `f.sample` as a mean, before its update."""
    own, now, dt = sensor.drift, f.clock.now, f.sample.duration
    bias, turn = vec_at(f.belief.states, sensor.bias), so3.matrix(f.belief.attitude_xyzw) @ f.sample.mean_turn
    fraction = min(1.0, dt / _SMOOTHING) if now - own.time < 1.5 * _PIECE else 1.0
    own.reading += fraction * (f.belief.attitude_xyzw @ f.sample.value + turn @ bias - own.reading)
    own.attitude += fraction * (turn - own.attitude)
    own.turn += dt * own.attitude
    if now - own.time < _PIECE:
        return
    if now - own.time < 1.5 * _PIECE and rate_is_live(f) and not f.belief.lost:
        seen, change = own.reading - own.attitude @ bias, own.attitude - own.first_attitude
        length = max(norm(seen), 1e-30)
        moved = (own.reading - own.first_reading - change @ bias) / length
        # A turn that the sensor does not see may be the bias itself, and brings no distortion.
        in_body = norm(own.attitude.T @ own.reading - own.first_attitude.T @ own.first_reading) / length
        slope, turned = hat(seen / length) @ own.turn, min(0.5 * trace(change.T @ change), (in_body / _SEEN) ** 2)
        for _ in range(2):  # a piece that does not fit begins another run
            own.count, own.squares = own.count + 1, own.squares + moved @ moved + _distortion(own) * turned
            own.information, own.score = own.information + slope.T @ slope, own.score + slope.T @ moved
            step = inverse(own.information + (own.squares / own.count / _LARGEST**2 + 1e-12) * EYE) @ own.score
            if own.count == 1 or step @ own.score > _EXPLAINED * own.squares:
                break
            if turned > _LEAST_TURN:
                own.misfits, own.turns = _KEPT * own.misfits + moved @ moved, _KEPT * own.turns + turned
            _restart(own)
        size = norm(step)
        is_step = _LEAST**2 + 9.0 * bias_variance(f) < size**2 < _LARGEST**2
        if own.count > 1 and is_step:  # in a hard manoeuvre no other test would find a part about a level axis
            axes = EYE if f.translation.speed > _HARD_MANOEUVRE else outer(f.belief.vertical, f.belief.vertical)
            suspect(f, sensor, CHANCE * ((own.count + 1) * _PIECE * size) ** 2 * axes)
        if own.count >= _PIECES and is_step:
            _admit(f, own, step)
            note_recovery(sensor.health, now)
            _restart(own)
    else:
        _restart(own)
    own.time, own.first_reading, own.first_attitude, own.turn = now, own.reading, own.attitude, NIL

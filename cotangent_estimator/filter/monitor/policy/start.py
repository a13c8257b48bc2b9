"""An accelerometer's first mean gives the tilt, unless the body was accelerating. Two hypotheses allow for that.

It may have been in a push, which lasted until the force first changed. The longer that takes, the less likely it is.
Or it may be in a steady turn, whose acceleration is steady in body axes, and whose rate then looks like a bias.

While the force is steady the filter takes both as zero, and the published covariance has what else they could be.
If the body proves to have been moving from the start, the filter itself becomes that wide.
"""

import math

from ....core import so3
from ....core.algebra import EYE, NIL, ONES, Mat, Vec, across, block, cross, hat, norm, outer, put_block, trace, unit
from ....core.directions import set_tilt
from ....core.gaussian import ATTITUDE, UNIFORM_VARIANCE, accumulate, add_covariance
from ....core.jit import inlined, kernel
from ....core.record import Memory
from ....models.dynamics import rate_of
from ....models.sensors.direction import angular_noise
from ....models.translation import G, clear_jacobian
from ...fusion.hypotheses import SPIKE, Evidence, close, gather_evidence, reopen, weigh_zero
from ...records import Filter
from ..recovery import unlearn_drift

_PUSH_VARIANCE, _MOST_PUSH_VARIANCE = 1.0, 0.3 * G**2  # (m/s²)², on each axis
_MOVING_VARIANCE = 4.0  # (m/s²)² more, where the force changed from the start
_PUSH_TIME = 2.6  # s in which the odds against a push grow e-fold. That covers 2 m/s² for 8 s
_IN_MOTION = 0.3  # the weight of evidence on the push while the body moves, whose errors are not white
_DECIDED = 60.0  # s
_SOON = 2.5  # s within which a change of the force shows that it was never steady
_LENGTH = 0.05  # m/s² by which the force's length changes before that counts as motion
_SPEED_VARIANCE = 100.0  # (m/s)², on each axis
_FIRST_REACH, _REACH_TIME = 100.0, 2.8  # m², that it may have moved before the start; s in which that fades
_REACH_TILT = 0.2  # rad²/s in which it fades too: only a body that holds its tilt keeps a push up
_STEEP_DIP = 6.0  # the square of the tangent of the field's dip, at 68°
_BIAS_VARIANCE = 0.01**2  # (rad/s)², of a usual gyro
_SAME_RATE, _SAME_FORCE = 0.05, 0.5  # rad/s and m/s², within which a turn is steady, and a rate is no turn


class Start(Memory):
    time: float
    is_calm: bool  # the force has been steady since
    calm_for: float  # s
    first_reach: float  # m²
    tilted: float  # rad²/s: the integral of the square of the rate about the level axes
    length: float  # of the force
    length_std: float
    push_variance: float
    push: Evidence
    rate: Vec  # these two are the first, in body axes
    force: Vec
    turn_variance: float  # rad² of the tilt, while they may be those of a steady turn; else 0


@inlined
def _noise_std(f: Filter) -> float:
    return math.sqrt(trace(f.sample.noise) / 3.0)


@inlined
def _of_a_tilt(f: Filter) -> Mat:
    """In world axes, for a variance of 1 about each level one. A compass's heading rests on that."""
    up = f.translation.up
    return across(up) + (not f.belief.heading_free) * _STEEP_DIP * outer(up, up)


@inlined
def _turn_variance(rate: Vec, force: Vec) -> float:
    """A turn at ω that tilts the force by θ leaves ω θ of the rate across it, and a bias adds to that."""
    turn, level = rate @ unit(force), norm(cross(rate, unit(force)))
    prior = min(_SPEED_VARIANCE * turn * turn, abs(force @ force - G * G) + _MOVING_VARIANCE) / G**2
    expected = turn * turn * prior + _BIAS_VARIANCE
    if abs(turn) < _SAME_RATE or level * level > 9.0 * expected:
        return 0.0
    return 0.5 * ((prior * turn * level / expected) ** 2 + prior * _BIAS_VARIANCE / expected)


@inlined
def begin(f: Filter, own: Start) -> None:
    """Set the tilt by `f.sample`."""
    belief, translation, force = f.belief, f.translation, f.sample.value
    set_tilt(belief, unit(force), translation.up, trace(angular_noise(f.sample)) / 3.0, UNIFORM_VARIANCE)
    own.time, own.is_calm, own.calm_for, own.first_reach, own.tilted = f.clock.now, True, 0.0, 0.0, 0.0
    own.length, own.length_std = norm(force), _noise_std(f)
    own.rate, own.force = rate_of(f.dynamics, belief.momentum), force
    own.turn_variance = 0.0 if translation.is_aided else _turn_variance(own.rate, force)
    # A level acceleration lengthens the force by its square.
    own.push_variance = min(_PUSH_VARIANCE + abs(force @ force - G * G), _MOST_PUSH_VARIANCE)
    reopen(own.push, belief, translation.first_push, SPIKE * own.push_variance * ONES)
    clear_jacobian(belief, f.h)
    put_block(f.h, 0, translation.first_push, hat(unit(force)) / G @ so3.matrix(belief.attitude_xyzw).T)
    accumulate(belief, ATTITUDE, 3, EYE, f.h)
    translation.start_covariance = own.push_variance / G**2 * _of_a_tilt(f)
    if translation.is_aided:
        _widen(f, own, 0.0)


@inlined
def cancel(f: Filter, own: Start) -> None:
    """The tilt has been set in another way."""
    close(own.push, f.belief, f.translation.first_push)
    own.is_calm, own.first_reach, f.translation.start_covariance = False, 0.0, NIL


@inlined
def allow_for_travel(f: Filter, own: Start) -> None:
    translation = f.translation
    add_covariance(f.belief, translation.body_steady, translation.body_steady, _SPEED_VARIANCE * EYE)
    own.time, own.first_reach, translation.is_running = f.clock.now, _FIRST_REACH, False


@kernel
def _widen(f: Filter, own: Start, size: float) -> None:
    """The body has been moving from the start, and its accelerations were taken for a tilt and a bias."""
    belief, translation = f.belief, f.translation
    cancel(f, own)
    allow_for_travel(f, own)
    belief.finds_tilt = True
    tilt = min(own.push_variance + size + _MOVING_VARIANCE, _MOST_PUSH_VARIANCE) / G**2
    add_covariance(belief, ATTITUDE, ATTITUDE, tilt * across(belief.attitude_xyzw.T @ translation.up))
    unlearn_drift(f, 0.0)


@kernel
def note_motion(f: Filter, own: Start, size: float) -> None:
    """The force has changed, by the root of `size`."""
    if own.is_calm and f.clock.now - own.time < _SOON:
        _widen(f, own, size)
    elif own.is_calm:
        own.is_calm, own.first_reach = False, _FIRST_REACH
        weight = f.translation.weight  # what it has gained may have been a push's
        f.belief.covariance[weight, weight] += f.belief.states[weight] ** 2


@inlined
def earlier_reach(f: Filter, own: Start) -> float:
    """m²: the integrators of the acceleration have missed what came before the start."""
    age = f.clock.now - own.time
    return own.first_reach * math.exp(-age / _REACH_TIME - own.tilted / _REACH_TILT) if age < _DECIDED else 0.0


@inlined
def _watch_turn(f: Filter, own: Start) -> None:
    """A body that travels feels a change of its rate, and one that stands on a turntable does not."""
    if norm(f.sample.value - own.force) > _SAME_FORCE + 4.0 * _noise_std(f):
        if f.clock.now - own.time > _SOON:
            _widen(f, own, G * G * own.turn_variance)
        own.turn_variance = 0.0
    elif norm(f.sample.rate - own.rate) > 0.5 * norm(own.rate) + _SAME_RATE:
        own.turn_variance = 0.0


@inlined
def weigh(f: Filter, own: Start) -> None:
    """After an update."""
    age, translation, belief = f.clock.now - own.time, f.translation, f.belief
    own.tilted += f.sample.duration * norm(cross(f.sample.rate, belief.attitude_xyzw.T @ translation.up)) ** 2
    if own.turn_variance:
        _watch_turn(f, own)
    if own.is_calm:
        miss, std, own.calm_for = norm(f.sample.value) - own.length, _noise_std(f), age
        if abs(miss) > _LENGTH + 3.0 * math.hypot(std, own.length_std):
            note_motion(f, own, 0.0)
        elif std < 0.99 * own.length_std:
            own.length, own.length_std = own.length + miss, std
    translation.start_covariance = own.turn_variance * _of_a_tilt(f)
    if own.push.is_open and age > _DECIDED:
        close(own.push, belief, translation.first_push)
    elif own.push.is_open:
        gather_evidence(own.push, belief, translation.first_push, 0.0 if own.is_calm else _IN_MOTION)
        odds = math.expm1(own.calm_for / _PUSH_TIME)
        moment = weigh_zero(own.push, own.push_variance * ONES, odds, True)[1]
        ties = block(belief.covariance, ATTITUDE, translation.first_push)
        regression = so3.matrix(belief.attitude_xyzw) @ ties @ own.push.precision
        translation.start_covariance += regression @ moment @ regression.T

"""Joins an epoch anew, with the motion linearised about the smoothed path instead of the filter's.

In an outage or at a start the two are far apart, and the square of their distance would far exceed the smoothed doubt.
This is Gauss-Newton on one step of Rauch, Tung and Striebel's smoother. The filter's belief stays its prior, in the
filter's own chart. Samples within the epoch, as at the outage's end, count only through the later state.

Backwards, damping is unstable. The linear step is safe because its motion and its noise lead from one belief of the
filter to the next, so it cannot leave them. Here they do not, and what is missing is taken as noise of the torque.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core import so3
from ...core.algebra import Array
from ...core.dense import EXACT
from ...core.gaussian import LOST_TRACE, MOMENTUM, MOTION_SIZE, Gaussian, expected_momentum, loose_axis
from ..monitor.policy.direction import UNKNOWN_HEADING
from ..records import Filter
from .epochs import Epoch, Epochs, join

_MOMENTUM = slice(MOMENTUM, MOTION_SIZE)
_ITERATIONS = 8
_DIFFUSE = 100.0  # rad², of a lost attitude
_LINEAR_SHIFT = 0.55  # rad: up to it the linear step may stand in for one that fails
# 1/rad². A wide Gaussian is too thin across the curve that the true density follows. So much of the variances of its
# attitude and its momentum is added in every direction, for each rad² of the former. With none the NEES is doubled.
_CURVATURE = 0.01
_LASTING = 1.0  # s for which an error of linearising lasts. Four times as much changes little
_SURE_WINDING = 3.0  # nats, by which the shorter way round must be the likelier
_SETTLED = 0.02  # rad, of a last step: its square is what remains
_MAX_NIS = 10.0  # for each state: past it a sample has found the filter wrong, and that recovery is not undone


def _inverse(covariance: Array) -> Array:
    """Scaled, and of what is not exact."""
    stds = np.sqrt(np.where(covariance.diagonal() > EXACT, covariance.diagonal(), np.inf))
    scale = np.outer(stds, stds)
    return np.linalg.pinv(covariance / scale, 1e-13, hermitian=True) / scale


def _spread(belief: Gaussian) -> float:
    """The attitude's variance, without a loose heading."""
    of_attitude, axis = belief.covariance[:3, :3], np.array(loose_axis(belief))
    return float(np.trace(of_attitude) - axis @ of_attitude @ axis)


def _unknown(belief: Gaussian) -> Array:
    """Projects on the turns that the filter has lost count of. Their correlations were capped, and mean nothing."""
    if belief.lost:
        return np.eye(3)
    axis = np.array(loose_axis(belief))
    return np.outer(axis, axis) * (axis @ belief.covariance[:3, :3] @ axis > UNKNOWN_HEADING)


def _prior(belief: Gaussian) -> Array:
    """The filter's covariance, as far as it holds away from its own mean."""
    filtered, prior = belief.covariance, belief.covariance.copy()
    for part in (slice(0, 3), _MOMENTUM):
        prior[part, part] += _CURVATURE * _spread(belief) * np.trace(filtered[part, part]) * np.eye(3)
    unknown = _unknown(belief)
    prior[:3] -= unknown @ prior[:3]
    prior[:, :3] -= prior[:, :3] @ unknown
    prior[:3, :3] += _DIFFUSE * unknown
    return prior


def _momentum_given_rest(covariance: Array) -> Array:
    return _inverse(_inverse(covariance)[_MOMENTUM, _MOMENTUM])


def _missing_noise(predicted: Array, of_filter: Array) -> Array:
    """What would leave the momentum as free of the other states as the filter's next belief has it."""
    values, axes = np.linalg.eigh(of_filter - _momentum_given_rest(predicted))
    return axes * values.clip(0.0) @ axes.T


def _may_be_wound(turn: Array, covariance: Array) -> bool:
    """Could the body as well have gone the other way round, by 2π less this turn?"""
    angle = float(np.linalg.norm(turn))
    return 2.0 * math.pi * (math.pi - angle) * angle**2 < _SURE_WINDING * (turn @ covariance[:3, :3] @ turn)


def _cut(epoch: Epoch) -> None:
    """The filter's belief stands, and the rows before gain nothing from those after."""
    epoch.shift[:] = epoch.change[:] = epoch.cross[:] = 0.0


def relinearise(space: Array, k: int, coast: Callable[[], None], is_sampled: bool) -> None:
    """`coast` runs the filter through the epoch with its commands alone."""
    f = Filter(space)
    belief, own, n = f.belief, Epochs(f.belief.work.notes), len(f.belief.covariance)
    epoch = Epoch(own.epochs, k)
    join(space, k + 1, k + 1)
    later_xyzw, later_momentum = belief.attitude_xyzw, expected_momentum(belief)
    later_states, later_covariance = belief.states[MOTION_SIZE:n].copy(), belief.covariance.copy()
    later_spread, by_later_shift = _spread(belief), belief.work.transition.copy()
    f.memory[:] = Epoch(own.epochs, k + 1).memory
    later_shift, later_time = by_later_shift @ Epoch(own.epochs, k + 1).shift[0], f.clock.now
    is_later_unknown = _unknown(belief).any()
    later_doubt = _momentum_given_rest(_prior(belief))
    f.memory[:] = epoch.memory
    filtered, linear, was_placed = belief.covariance.copy(), epoch.shift.copy(), epoch.placed
    prior, dt = _prior(belief), later_time - f.clock.now
    is_unknown = _unknown(belief).any()
    if later_spread > LOST_TRACE:
        _cut(epoch)
        return
    epoch.placed |= Epoch(own.epochs, k + 1).placed
    if is_unknown and np.linalg.norm(linear[0, :3]) > math.pi:
        epoch.shift[0, :3] = 0.0
    lasts = np.ones(n, bool)
    if is_sampled and not epoch.is_cut:  # a sensor may have started a state of its own anew, which `coast` would not
        lasts[MOTION_SIZE:] = epoch.cross.diagonal()[MOTION_SIZE:] > 0.5
    if is_sampled and belief.work.world_vectors:  # only an accelerometer's samples drive these
        lasts[f.translation.velocity :][:3] = lasts[f.translation.first_push :][:3] = False
    for _ in range(_ITERATIONS):
        join(space, k, k)
        belief.covariance[:], own.paused = 0.0, True  # it then gathers the process noise
        coast()
        own.paused, transition, guess = False, belief.work.transition, epoch.shift[0].copy()
        miss = np.concatenate(
            [
                so3.between(belief.attitude_xyzw, later_xyzw),
                later_momentum - belief.momentum,
                later_states - belief.states[MOTION_SIZE:n],
            ]
        )
        innovation, predicted = miss + transition @ guess, transition @ prior @ transition.T + belief.covariance
        if belief.lost or not np.isfinite(predicted).all():
            break
        predicted[_MOMENTUM, _MOMENTUM] += _missing_noise(predicted, later_doubt)
        if not is_sampled and dt > 0.0:
            apart = (innovation - later_shift)[_MOMENTUM]  # of this prediction from the filter's
            predicted[_MOMENTUM, _MOMENTUM] += _LASTING / dt * np.outer(apart, apart)
        information = _inverse(predicted * np.outer(lasts, lasts))
        regression = prior @ transition.T @ information
        epoch.shift[0] = regression @ innovation
        if np.linalg.norm(epoch.shift[0, :3] - guess[:3]) < _SETTLED:
            if is_sampled and not innovation @ information @ innovation < _MAX_NIS * n:
                break
            if is_later_unknown and not is_unknown and _may_be_wound(epoch.shift[0, :3], filtered + later_covariance):
                _cut(epoch)
                return
            smoothed = prior + regression @ (later_covariance - predicted) @ regression.T
            epoch.change[:], epoch.cross[:] = smoothed - filtered, (regression @ by_later_shift).T
            return
    epoch.shift[:], epoch.placed = linear, was_placed
    if np.linalg.norm(linear[0, :3]) > _LINEAR_SHIFT:
        _cut(epoch)

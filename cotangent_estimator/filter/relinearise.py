"""Joins an epoch of a long outage anew, with the motion linearised about the smoothed path instead of the filter's.

There the two paths are far apart, and the square of their distance would be an error far beyond the smoothed covariance.
This is Gauss-Newton on one step of Rauch, Tung and Striebel's smoother. The filter's belief stays its prior, in the
filter's own chart. Samples within the epoch, as at the outage's end, count only through the later state.
"""

from collections.abc import Callable

import numpy as np

from ..core import so3
from ..core.algebra import Array
from ..core.gaussian import MOTION_SIZE, expected_momentum
from .epochs import Epoch, Epochs, join
from .records import Filter

_ITERATIONS = 6
_SETTLED = 0.02  # rad, of a last step: its square is what remains
_MAX_NIS = 10.0  # for each state: past it the filter was wrong, and its recovery is not undone


def _inverse(covariance: Array) -> Array:
    """Scaled, and of what is not exact."""
    stds = np.sqrt(np.maximum(covariance.diagonal(), 1e-290))
    scale = np.outer(stds, stds)
    return np.linalg.pinv(covariance / scale, 1e-13, hermitian=True) / scale


def relinearise(space: Array, k: int, coast: Callable[[], None]) -> None:
    """`coast` runs the filter through the epoch with its commands alone. The linear result stands if this one fails."""
    f = Filter(space)
    belief, own, n = f.belief, Epochs(f.belief.work.notes), len(f.belief.covariance)
    epoch = Epoch(own.epochs, k)
    join(space, k + 1, k + 1)
    later_xyzw, later_momentum = belief.attitude_xyzw, expected_momentum(belief)
    later_states, later_covariance = belief.states[MOTION_SIZE:n].copy(), belief.covariance.copy()
    f.memory[:] = epoch.memory
    prior, linear = belief.covariance.copy(), epoch.shift.copy()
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
        information = _inverse(predicted)
        regression = prior @ transition.T @ information
        epoch.shift[0] = regression @ innovation
        if not innovation @ information @ innovation < _MAX_NIS * n:
            break
        if np.linalg.norm(epoch.shift[0, :3] - guess[:3]) < _SETTLED:
            epoch.change[:], epoch.cross[:] = regression @ (later_covariance - predicted) @ regression.T, regression.T
            return
    epoch.shift[:] = linear

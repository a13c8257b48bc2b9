"""Carries the smoothed motion back across a place where the filter set it outright.

Setting the attitude, the heading or the momentum cuts its link with the past, so joining the epochs tells the rows
before it nothing, and the filter's mean there may be too far off to correct linearly. The motion is then integrated
backwards from the first good row, for as long as that is far the surer. It replaces the joined belief, and is never
fused with it, so no sample counts twice.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from ..core import so3
from ..core.algebra import Array, Mat, Vec, hat, norm, vec
from ..core.gaussian import LOST_TRACE, MOTION_SIZE
from ..models.dynamics import follow_inertia, linearise_rate, modelled_load, move, rate_of, wheel_momentum
from .commands import applied_torque, unheard_diffusion
from .epochs import Epoch, Epochs
from .records import Filter, Summary

_ATTITUDE_LEAP, _RATE_LEAP = 4.0, 100.0  # of a variance from one row to the one before: a link may be cut there
_MARGIN = 2.0  # by which a variance must be the smaller, since these steps are coarser than the filter's
_LONGEST_TURN = 0.5  # rad, of one step by the model


class _Instant(NamedTuple):
    """The smoothed state at one stamp, as joining the epochs gave it."""

    covariance: Array
    rate_jacobian: Array
    torque: Vec  # the actuators', at their smoothed gains
    by_gains: Array  # its Jacobian by those
    diffusion: Array


def _square(m: Mat) -> Array:
    return np.reshape(m, (3, 3))


def _variances(rows: Array) -> Array:
    """The traces for the attitude and for the rate."""
    of_attitude, of_rate = rows[:, Summary.span("covariance")][:, :15:7], rows[:, Summary.span("rate_covariance")]
    return np.column_stack([of_attitude.sum(axis=1), of_rate[:, ::4].sum(axis=1)])


class Hindcast:
    """It gets the chunks from the last to the first, each just after its epochs were joined."""

    def __init__(self, f: Filter) -> None:
        self._f, self._epochs = f, Epochs(f.belief.work.notes)
        self._gains = slice(f.commands.gains, f.commands.gains + f.commands.mixer.shape[1])
        self._next_row: Array | None = None  # the first of the chunk after
        # While it runs: the covariance of its own (a, e), followed by the errors of all the joined states.
        self._joint: Array | None = None

    def improve(self, ticks_ns: Array, rows: Array) -> None:
        """In place. There is one tick more than there are rows."""
        after = rows[-1] if self._next_row is None else self._next_row
        variances = _variances(np.vstack([rows, after]))
        leaps = np.any(variances[:-1] > (_ATTITUDE_LEAP, _RATE_LEAP) * variances[1:], axis=1)
        for k in reversed(range(len(rows))) if self._joint is not None or leaps.any() else ():
            if self._joint is not None or leaps[k]:
                later = Summary(rows[k + 1] if k + 1 < len(rows) else after)
                with np.errstate(all="ignore"):  # what overflows is never the surer
                    self._joint = self._step(k, 1e-9 * int(ticks_ns[k + 1] - ticks_ns[k]), Summary(rows[k]), later)
        self._next_row = rows[0].copy()

    def _load(self, k: int, rate: Vec) -> _Instant:
        """This also leaves the filter's parameters as they were smoothed."""
        f, epoch = self._f, Epoch(self._epochs.epochs, k)
        f.memory[:] = epoch.memory
        states, n, shares = f.belief.states, len(f.belief.covariance), f.commands.shares.applied
        filtered = shares @ np.exp(states[self._gains])
        states[MOTION_SIZE:n] += epoch.shift[0, MOTION_SIZE:]
        by_gains = shares * np.exp(states[self._gains])
        follow_inertia(f.dynamics)
        linearise_rate(f.dynamics, rate)
        diffusion = f.dynamics.diffusion + unheard_diffusion(f.commands, f.dynamics.diffusion)
        return _Instant(
            f.belief.covariance + epoch.change,
            f.dynamics.rate_jacobian[:, :n].copy(),
            applied_torque(f.commands) + vec(by_gains.sum(axis=1) - filtered),
            by_gains,
            _square(diffusion + f.trust.extra_rate_walk * (f.dynamics.inertia @ f.dynamics.inertia)),
        )

    def _step(self, k: int, dt: float, row: Summary, later: Summary) -> Array | None:
        """Improve `row` from the one after it, and give the new joint covariance; None if that gains nothing.

        Each error is held as its Jacobian by four independent ones: the joint error at the later row, what the joined
        state has beyond its regression on that, and the noises of the momentum and the attitude.
        """
        if later.lost:
            return None
        end, start = self._load(k + 1, later.rate), self._load(k, row.rate)
        n, regression, joint = len(end.covariance), Epoch(self._epochs.epochs, k).cross.T, self._joint
        if joint is None:
            twice = np.r_[:MOTION_SIZE, :n]
            joint = end.covariance[np.ix_(twice, twice)]
        jump = np.subtract(end.torque, start.torque)  # when in the step it came is unknown
        residual = start.covariance - regression @ end.covariance @ regression.T
        sources = block_diag(joint, residual, dt * end.diffusion + dt * dt / 3.0 * np.outer(jump, jump), np.eye(3))
        later_a, later_e, later_joined, own, pushed, bent = np.split(np.eye(len(sources)), np.cumsum([3, 3, n, n, 3]))
        joined, later_state = regression @ later_joined + own, np.vstack([later_a, later_e, later_joined[MOTION_SIZE:]])

        def spread(error: Array) -> Array:
            return error @ sources @ error.T

        momentum, rate, e, by_model = row.expected_momentum, row.rate, joined[3:MOTION_SIZE], False
        if dt * norm(later.rate) < _LONGEST_TURN:
            modelled, jacobian = self._momentum_before(later, end, dt)
            error = jacobian @ later_state + pushed
            if by_model := bool(_MARGIN * np.trace(spread(error)) < np.trace(spread(e))):
                momentum, rate, e = modelled, rate_of(self._f.dynamics, modelled), error
        of_rate = start.rate_jacobian[:, 3:] @ np.vstack([e, joined[MOTION_SIZE:]])

        # The trapezoid rule. If the rate is a Brownian bridge, that misses by dt/√12 times the rate's change.
        turn = so3.exp(0.5 * dt * (rate + later.rate) + dt * dt / 12.0 * (hat(rate) @ later.rate))
        a = _square(so3.matrix(turn)) @ (later_a - 0.5 * dt * end.rate_jacobian @ later_state) - 0.5 * dt * of_rate
        a += dt / 6.0 * norm(later.rate - rate) * bent
        attitude_xyzw, taken = _surer(row, so3.normalised(later.attitude_xyzw @ turn.T), spread(a))
        if not (by_model or taken.any()):
            return None
        joint = spread(np.vstack([taken @ a + (np.eye(3) - taken) @ joined[:3], e, joined]))
        if not np.isfinite(joint).all():
            return None
        row.attitude_xyzw, row.momentum, row.expected_momentum, row.rate = attitude_xyzw, momentum, momentum, rate
        row.covariance[:] = 0.5 * (joint + joint.T)[:MOTION_SIZE, :MOTION_SIZE]
        row.rate_covariance, row.on_group = Mat(*spread(of_rate).ravel()), False
        row.lost = row.lost and not taken.any()
        row.too_vague = np.linalg.eigvalsh(joint[:3, :3])[-1] > self._f.max_attitude_variance
        return joint

    def _momentum_before(self, later: Summary, end: _Instant, dt: float) -> tuple[Vec, Array]:
        """By Euler's equation, and its Jacobian by the later state."""
        dynamics, momentum, n = self._f.dynamics, later.expected_momentum, len(end.covariance)
        before = move(dynamics, later.attitude_xyzw, momentum, wheel_momentum(dynamics), end.torque, -dt)[1]
        load = modelled_load(dynamics, later.attitude_xyzw, later.rate)
        slopes = np.zeros((n, n))
        of_momentum = slopes[3:MOTION_SIZE]
        of_momentum += dynamics.point.jacobian[:, :n]
        of_momentum[:, self._gains] = end.by_gains
        of_momentum += _square(hat(momentum) - dynamics.damping + load.by_rate) @ end.rate_jacobian
        of_momentum[:, :MOTION_SIZE] += np.hstack([_square(load.by_attitude), -_square(hat(later.rate))])
        return before, expm(-dt * slopes)[3:MOTION_SIZE]


def _surer(row: Summary, attitude_xyzw: so3.Quat, covariance: Array) -> tuple[so3.Quat, Array]:
    """The better of the row's attitude and this one, and the projection on the axes that are taken from this one."""
    own, axis = row.covariance[:3, :3], np.array(row.attitude_xyzw.T @ row.vertical)
    if not np.trace(covariance) < min(np.trace(own) / _MARGIN, LOST_TRACE):
        return row.attitude_xyzw, np.zeros((3, 3))
    new_axis = np.array(attitude_xyzw.T @ row.vertical)
    if not axis.any() or np.trace(covariance) - new_axis @ covariance @ new_axis < np.trace(own) - axis @ own @ axis:
        return attitude_xyzw, np.eye(3)
    # The row's tilt is the surer, so it is only turned about the vertical.
    x, y, z, w = row.attitude_xyzw.T @ attitude_xyzw
    return so3.turned(row.attitude_xyzw, vec(2.0 * np.arctan2(axis @ (x, y, z), w) * axis)), np.outer(axis, axis)

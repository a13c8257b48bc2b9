"""Carries the smoothed attitude back on the smoothed rate, across a place where the filter set it outright.

Setting the attitude or the heading cuts its link with the past, so joining the epochs tells the rows before it nothing
of that. The rate is integrated backwards from the first good row, for as long as that is far the surer. The result
replaces the joined attitude, and is never fused with it, so no sample counts twice.
"""

import numpy as np
from scipy.linalg import block_diag

from ...core import so3
from ...core.algebra import Array, Vec, cross, norm, vec
from ...core.gaussian import LOST_TRACE, MOTION_SIZE
from ...models.dynamics import follow_inertia, linearise_rate
from ..records import Filter, Summary
from .epochs import Epoch, Epochs

_LEAP = 4.0  # of the attitude's variance, from one row to the one before: its link may be cut there
_MARGIN = 2.0  # by which a variance must be the smaller, since these steps are coarser than the filter's


class Hindcast:
    """It gets the chunks from the last to the first, each just after its epochs were joined."""

    def __init__(self, f: Filter) -> None:
        self._f, self._epochs = f, Epochs(f.belief.work.notes)
        self._next_row: Array | None = None  # the first of the chunk after
        # While it runs: the covariance of its own attitude's error, followed by the errors of all the joined states.
        self._joint: Array | None = None

    def improve(self, ticks_ns: Array, rows: Array) -> None:
        """In place. There is one tick more than there are rows."""
        after = rows[-1] if self._next_row is None else self._next_row
        variances = np.einsum(
            "kii->k", Summary.table(np.vstack([rows, after]))["covariance"].reshape(-1, 6, 6)[:, :3, :3]
        )
        leaps = variances[:-1] > _LEAP * variances[1:]
        for k in reversed(range(len(rows))) if self._joint is not None or leaps.any() else ():
            if self._joint is not None or leaps[k]:
                later = Summary(rows[k + 1] if k + 1 < len(rows) else after)
                with np.errstate(all="ignore"):  # what overflows is never the surer
                    self._joint = self._step(k, 1e-9 * int(ticks_ns[k + 1] - ticks_ns[k]), Summary(rows[k]), later)
        self._next_row = rows[0].copy()

    def _joined(self, k: int, rate: Vec) -> tuple[Array, Array]:
        """The smoothed covariance of all states, and the rate's Jacobian by them."""
        f, epoch = self._f, Epoch(self._epochs.epochs, k)
        f.memory[:] = epoch.memory
        n = len(f.belief.covariance)
        f.belief.states[MOTION_SIZE:n] += epoch.shift[0, MOTION_SIZE:]
        follow_inertia(f.dynamics)
        linearise_rate(f.dynamics, rate)
        return f.belief.covariance + epoch.change, f.dynamics.rate_jacobian[:, :n].copy()

    def _step(self, k: int, dt: float, row: Summary, later: Summary) -> Array | None:
        """Improve `row` from the one after it, and give the new joint covariance; None if that gains nothing.

        Each error is held as its Jacobian by three independent ones: the joint error at the later row, what the joined
        state has beyond its regression on that, and the error of the integration.
        """
        if later.lost:
            return None
        (end, end_jacobian), (start, jacobian) = self._joined(k + 1, later.rate), self._joined(k, row.rate)
        n, regression, joint = len(end), Epoch(self._epochs.epochs, k).cross.T, self._joint
        if joint is None:
            joint = end[np.ix_(np.r_[:3, :n], np.r_[:3, :n])]
        sources = block_diag(joint, start - regression @ end @ regression.T, np.eye(3))
        later_a, later_joined, own, bent = np.split(np.eye(len(sources)), np.cumsum([3, n, n]))
        joined = regression @ later_joined + own

        # The trapezoid rule. If the rate is a Brownian bridge, that misses by dt/√12 times its change on each axis.
        turn = so3.exp(0.5 * dt * (row.rate + later.rate) + dt * dt / 12.0 * cross(row.rate, later.rate))
        a = np.reshape(so3.matrix(turn), (3, 3)) @ (later_a - 0.5 * dt * end_jacobian @ later_joined)
        a += dt / 6.0 * norm(later.rate - row.rate) * bent - 0.5 * dt * jacobian @ joined
        attitude_xyzw, taken = _surer(row, so3.normalised(later.attitude_xyzw @ turn.T), a @ sources @ a.T)
        if not taken.any():
            return None
        errors = np.vstack([taken @ a + (np.eye(3) - taken) @ joined[:3], joined])
        joint, motion = errors @ sources @ errors.T, np.r_[:3, 6:9]
        row.attitude_xyzw, row.momentum, row.on_group, row.lost = attitude_xyzw, row.expected_momentum, False, False
        row.covariance[:] = 0.5 * (joint + joint.T)[np.ix_(motion, motion)]
        row.too_vague = np.linalg.eigvalsh(joint[:3, :3])[-1] > self._f.max_attitude_variance
        return joint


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

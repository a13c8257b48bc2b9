"""Carries the smoothed attitude back on the smoothed rate, across a place where the filter set it outright.

Setting the attitude or the heading cuts its link with the past, so joining the epochs tells the rows before it nothing
of that. The rate is integrated backwards from the first good row, for as long as that is far the surer. The result
replaces the joined attitude, and gives way to it gradually as it grows less sure.

It goes only as far as a gyro gave the rate. Elsewhere the rate belongs to the joined path, and giving way from another
path to that one would turn the attitude with neither a rate nor a sample to show for it.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from ...core import so3
from ...core.algebra import Array, Vec, cross, norm, vec
from ...core.gaussian import LOST_TRACE, MOTION_SIZE
from ...models.dynamics import follow_inertia, linearise_rate
from ..monitor.recovery import rate_is_live
from ..records import Filter, Summary
from .epochs import LEAP, Epoch, Epochs

# Its variance over the row's, at which it begins to give way, and has. These steps are coarser than the filter's.
_SURER, _NO_SURER = 0.125, 0.5


class Hindcast:
    """It gets the chunks from the last to the first, each just after its epochs were joined."""

    def __init__(self, f: Filter) -> None:
        self._f, self._epochs = f, Epochs(f.belief.work.notes)
        self._next_row: Array | None = None  # the first of the chunk after
        # While it runs: the covariance of its own attitude's error, followed by the errors of all the joined states.
        self._joint: Array | None = None
        self._attitude_xyzw = so3.IDENTITY  # its own

    def improve(self, ticks_ns: Array, rows: Array) -> None:
        """In place. There is one tick more than there are rows."""
        after = rows[-1] if self._next_row is None else self._next_row
        variances = np.einsum(
            "kii->k", Summary.table(np.vstack([rows, after]))["covariance"].reshape(-1, 6, 6)[:, :3, :3]
        )
        leaps = variances[:-1] > LEAP * variances[1:]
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
        if not rate_is_live(self._f):  # the filter is now at this row
            return None
        n, regression, joint = len(end), Epoch(self._epochs.epochs, k).cross.T, self._joint
        if joint is None:
            joint, self._attitude_xyzw = end[np.ix_(np.r_[:3, :n], np.r_[:3, :n])], later.attitude_xyzw
        sources = block_diag(joint, start - regression @ end @ regression.T, np.eye(3))
        later_a, later_joined, own, bent = np.split(np.eye(len(sources)), np.cumsum([3, n, n]))
        joined = regression @ later_joined + own

        # The trapezoid rule. If the rate is a Brownian bridge, that misses by dt/√12 times its change on each axis.
        turn = so3.exp(0.5 * dt * (row.rate + later.rate) + dt * dt / 12.0 * cross(row.rate, later.rate))
        a = np.reshape(so3.matrix(turn), (3, 3)) @ (later_a - 0.5 * dt * end_jacobian @ later_joined)
        a += dt / 6.0 * norm(later.rate - row.rate) * bent - 0.5 * dt * jacobian @ joined
        self._attitude_xyzw = so3.normalised(self._attitude_xyzw @ turn.T)
        attitude_xyzw, taken, apart = _blend(row, self._attitude_xyzw, a @ sources @ a.T)
        if not taken.any():
            return None
        errors = np.vstack([taken @ a + (np.eye(3) - taken) @ joined[:3], joined[3:MOTION_SIZE]])
        covariance = errors @ sources @ errors.T
        covariance[:3, :3] += apart
        row.attitude_xyzw, row.momentum, row.on_group = attitude_xyzw, row.expected_momentum, False
        row.covariance[:] = 0.5 * (covariance + covariance.T)
        row.lost &= np.trace(covariance[:3, :3]) > LOST_TRACE
        row.too_vague = np.linalg.eigvalsh(covariance[:3, :3])[-1] > self._f.max_attitude_variance
        errors = np.vstack([a, joined])
        return errors @ sources @ errors.T


def _weight(variance: float, of_row: float) -> float:
    if not 0.0 <= variance < min(_NO_SURER * of_row, LOST_TRACE):
        return 0.0
    return math.log(_NO_SURER / max(variance / of_row, _SURER)) / math.log(_NO_SURER / _SURER)


def _blend(row: Summary, attitude_xyzw: so3.Quat, covariance: Array) -> tuple[so3.Quat, Array, Array]:
    """The row's attitude, moved towards this one in its heading and in its tilt, each as far as this is the surer.

    Also gives this one's weight, as a matrix, and the variance that comes of the two lying apart.
    """
    own, axis = row.covariance[:3, :3], np.array(row.attitude_xyzw.T @ row.vertical)
    new_axis = np.array(attitude_xyzw.T @ row.vertical)
    heading, own_heading = new_axis @ covariance @ new_axis, axis @ own @ axis
    of_heading = _weight(heading, own_heading)
    of_tilt = _weight(np.trace(covariance) - heading, np.trace(own) - own_heading)
    x, y, z, w = row.attitude_xyzw.T @ attitude_xyzw
    twist = 2.0 * math.atan(axis @ (x, y, z) / (w or 1e-300)) * axis
    tilt = np.array(so3.between(so3.turned(row.attitude_xyzw, vec(twist)), attitude_xyzw))
    blended = so3.turned(so3.turned(row.attitude_xyzw, vec(of_heading * twist)), vec(of_tilt * tilt))
    axis = np.array(blended.T @ row.vertical)
    apart = of_heading * (1.0 - of_heading) * (twist @ twist) * np.outer(axis, axis)
    apart += of_tilt * (1.0 - of_tilt) * np.outer(tilt, tilt)
    return blended, of_tilt * np.eye(3) + (of_heading - of_tilt) * np.outer(axis, axis), apart

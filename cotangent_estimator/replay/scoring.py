"""Scores a replay's rows against the truth in the same recording, in bounded memory."""

import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..evaluation.metrics import attitude_errors, momentum_errors, nees, product
from .rows import Rows

_TRUTH_MAY_LAG_NS = 2_000_000_000
_LAP_STEP_NS = 1_000_000_000  # a longer step back begins another lap
_MAX_TRUTH = 200_000  # samples that wait for rows


class _Lap:
    """Samples in flat arrays. As objects they would live long enough to set off full garbage collections."""

    def __init__(self) -> None:
        self.stamps_ns, self.values = array("q"), array("d")

    def arrays(self, size: int) -> tuple[Array, Array]:
        return np.array(self.stamps_ns), np.array(self.values).reshape(-1, size)

    def keep_after(self, stamp_ns: int, size: int) -> None:
        stamps_ns, values = self.arrays(size)
        kept = stamps_ns > stamp_ns
        self.stamps_ns, self.values = array("q", stamps_ns[kept].tobytes()), array("d", values[kept].tobytes())


class Truth:
    """The recent samples of one truth topic: quaternions xyzw, or vectors."""

    def __init__(self, size: int) -> None:
        self._size, self._least = size, 0.5 if size == 4 else -1.0  # of a value's length
        self._laps = deque([_Lap()], maxlen=8)  # one for each run of its clock
        self.received = 0

    def add(self, stamp_ns: int, values: Sequence[float]) -> None:
        self.received += 1
        size, lap = self._size, self._laps[-1]
        if len(values) != size or not self._least < math.hypot(*values) < 1e30 or abs(stamp_ns) >> 62:
            return
        stamps = lap.stamps_ns
        if stamps and stamp_ns < stamps[-1] - _LAP_STEP_NS:
            if len(stamps) > 1 and abs(stamp_ns - stamps[-2]) <= _LAP_STEP_NS:
                del stamps[-1], lap.values[-size:]  # a lone stamp ahead
            else:
                self._laps.append(lap := _Lap())
        elif len(stamps) == 1 and len(self._laps) > 1:
            earlier = self._laps[-2]
            if earlier.stamps_ns and stamp_ns > max(stamps[0] + _LAP_STEP_NS, earlier.stamps_ns[-1]):
                self._laps.pop()  # a lone stamp behind
                lap = earlier
        lap.stamps_ns.append(stamp_ns)
        lap.values.extend(values)
        if len(lap.stamps_ns) > _MAX_TRUTH:
            del lap.stamps_ns[: _MAX_TRUTH // 2], lap.values[: _MAX_TRUTH // 2 * size]

    def restart(self, last_ns: int) -> None:
        """Keep only what came after the jump."""
        last = self._laps[-1]
        if len(self._laps) == 1:
            last.keep_after(last_ns, self._size)
        self._laps.clear()
        self._laps.append(last)

    def at(self, stamps_ns: Array, row_period_ns: float) -> tuple[Array, Array]:
        """Which of the stamps have truth close by on both sides, and the truth interpolated there."""
        first_ns, last_ns = int(stamps_ns[0]), int(stamps_ns[-1])
        laps = [lap.arrays(self._size) for lap in self._laps]
        counts = [np.count_nonzero((first_ns <= own) & (own <= last_ns)) for own, _ in laps]
        chosen = next(k for k, count in enumerate(counts) if 2 * count >= max(counts))
        times, order = np.unique(laps[chosen][0], return_index=True)
        values = laps[chosen][1][order]
        if not len(times):
            return np.zeros(len(stamps_ns), bool), values
        self._laps[chosen].keep_after(last_ns - _TRUTH_MAY_LAG_NS, self._size)
        after = np.minimum(np.searchsorted(times, stamps_ns), len(times) - 1)
        before = np.maximum(after - 1, 0)
        behind, ahead = stamps_ns - times[before], times[after] - stamps_ns
        usual_ns = np.median(np.diff(times)) if len(times) > 1 else 0
        close = (behind + ahead <= 2.5 * usual_ns) & (np.minimum(behind, ahead) <= 0.5 * row_period_ns)
        known = (ahead == 0) | ((behind >= 0) & (ahead > 0) & close)
        share = np.where(ahead == 0, 1.0, behind / np.maximum(behind + ahead, 1))[known, np.newaxis]
        start, end = values[before[known]], values[after[known]]
        if self._size == 3 or not known.any():
            return known, start + share * (end - start)
        turn = Rotation.from_rotvec(share * attitude_errors(start, end)).as_quat()
        return known, product(start / np.linalg.norm(start, axis=1, keepdims=True), turn)


@dataclass(frozen=True)
class Scored:
    """Rows with their truth. NaN stands where there is none."""

    rows: Rows
    attitude_error: Array  # a, rad
    momentum_error: Array  # truth minus the expected momentum
    attitude_nees: Array
    nees: Array  # of (a, e)
    true_attitude_xyzw: Array
    true_momentum: Array


class Tally:
    """The sums behind a summary's figures."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[Scored], None]] = []
        self._sums, self._counts = np.zeros(4), np.zeros(4, int)

    def summary(self) -> dict[str, float]:
        means = (self._sums / np.maximum(self._counts, 1)).tolist()
        names = ("attitude_rmse", "momentum_rmse")
        result = {name: math.sqrt(means[k]) for k, name in enumerate(names) if self._counts[k]}
        if self._counts[2] or self._counts[3]:
            result["nees"], result["nees_dof"] = (means[3], 6) if self._counts[3] else (means[2], 3)
        return result

    def compare(self, rows: Rows, true_attitude_xyzw: Array, true_momentum: Array) -> None:
        """The truths have a row for each, with NaN where there is none."""
        turned, spun = np.isfinite(true_attitude_xyzw[:, 0]), np.isfinite(true_momentum[:, 0])
        a, miss = np.full_like(true_momentum, np.nan), true_momentum - rows.expected_momentum
        nees_3, nees_6 = np.full((2, len(a)), np.nan)
        if turned.any():
            a[turned] = attitude_errors(rows.attitude_xyzw[turned], true_attitude_xyzw[turned])
            nees_3[turned] = nees(a[turned], rows.covariance[turned, :3, :3])
        if (both := turned & spun).any():
            e = momentum_errors(a[both], (true_momentum - rows.group_momentum)[both], rows.on_group[both])
            nees_6[both] = nees(np.hstack([a[both], e]), rows.covariance[both])
        measures = np.array([(a**2).sum(axis=1), (miss**2).sum(axis=1), nees_3, nees_6])
        self._sums += np.nansum(measures, axis=1)
        self._counts += np.isfinite(measures).sum(axis=1)
        for listener in self.listeners:
            listener(Scored(rows, a, miss, nees_3, nees_6, true_attitude_xyzw, true_momentum))


class Score(Tally):
    """Matches the rows with the truth as both come in."""

    def __init__(self, row_period_ns: float, on_scored: Callable[[Scored], None] | None = None) -> None:
        super().__init__()
        self.attitude, self.momentum = Truth(4), Truth(3)
        self._row_period_ns = row_period_ns
        self.listeners += [on_scored] if on_scored else []
        self._waiting: deque[Rows] = deque()

    def add(self, rows: Rows) -> None:
        self._waiting.append(rows)
        while self._waiting[0].stamps_ns[-1] < rows.stamps_ns[-1] - _TRUTH_MAY_LAG_NS:
            self._score(self._waiting.popleft())

    def end_run(self, last_ns: int) -> None:
        while self._waiting:
            self._score(self._waiting.popleft())
        self.attitude.restart(last_ns)
        self.momentum.restart(last_ns)

    def _score(self, rows: Rows) -> None:
        attitude_xyzw, momentum = (np.full((len(rows.stamps_ns), size), np.nan) for size in (4, 3))
        for truth, filled in ((self.attitude, attitude_xyzw), (self.momentum, momentum)):
            known, values = truth.at(rows.stamps_ns, self._row_period_ns)
            filled[known] = values
        self.compare(rows, attitude_xyzw, momentum)

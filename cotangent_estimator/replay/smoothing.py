"""Listens to a replay, and smooths each run between restarts when it ends."""

from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ..estimation.estimate import Estimate
from ..estimation.status import DEGRADED, LOST, STATUSES
from ..filter.assembly import assemble
from ..filter.records import Filter, Input, Summary
from ..filter.smoothing.smoother import smooth
from ..filter.timeline.history import Steps
from .player import BATCH, Replay
from .rows import Rows
from .scoring import Scored, Tally
from .spool import Spool

# What is kept of each of the filter's rows. NaN stands where there is no truth.
_ROW = np.dtype([("status", np.int8), ("true_attitude_xyzw", float, 4), ("true_momentum", float, 3)])


class Smoothing(ExitStack):
    """A context, which holds temporary files in `folder`. The replay must keep its events."""

    def __init__(
        self, replay: Replay, on_rows: Sequence[Callable[[Rows], None]] = (), folder: Path | None = None
    ) -> None:
        super().__init__()
        self.score, self._replay, self._on_rows = Tally(), replay, on_rows
        self._space = assemble(replay.config).space
        f = Filter(self._space)
        widths = Input.SIZE + f.commands.mixer.shape[1], Summary.SIZE + 2 * len(f.belief.covariance)
        self._inputs, self._smoothed, self._filtered = (
            self.enter_context(closing(Spool(dtype, folder)))
            for dtype in (*(np.dtype((float, width)) for width in widths), _ROW)
        )
        self._start_ns = 0
        self._times_ns, self._stamps_ns = array("q"), array("q")
        replay.on_steps.append(self._add_steps)
        replay.score.listeners.append(self._add_rows)
        replay.on_run.append(self._end_run)

    def _start(self, start_ns: int) -> None:
        self._start_ns, self._times_ns = start_ns, array("q")
        self._inputs.clear()

    def _add_steps(self, steps: Steps) -> None:
        if steps.from_start:  # what came before it was a run of one wrong stamp, if anything
            self._start(steps.since_ns)
        self._times_ns.frombytes(steps.times_ns.tobytes())
        self._inputs.append(steps.inputs)

    def _add_rows(self, scored: Scored) -> None:
        kept = np.empty(len(scored.rows.estimates), _ROW)
        kept["status"] = [STATUSES.index(estimate.status) for estimate in scored.rows.estimates]
        kept["true_attitude_xyzw"], kept["true_momentum"] = scored.true_attitude_xyzw, scored.true_momentum
        self._stamps_ns.frombytes(scored.rows.stamps_ns.tobytes())
        self._filtered.append(kept)

    def _end_run(self, *_: int) -> None:
        if (history := self._replay.estimator.timeline.history).at_start:  # every sample was of a moment before it
            self._start(history.oldest_ns)
        times_ns, stamps_ns = np.frombuffer(self._times_ns, np.int64), np.frombuffer(self._stamps_ns, np.int64)
        for place, values in smooth(self._space, self._start_ns, times_ns, self._inputs, stamps_ns):
            self._smoothed.put(place.start, values)
        for first in range(0, len(stamps_ns), BATCH):
            self._hand_out(slice(first, min(first + BATCH, len(stamps_ns))))
        self._stamps_ns = array("q")
        self._filtered.clear()

    def _hand_out(self, place: slice) -> None:
        values, filtered, stamps_ns = self._smoothed[place], self._filtered[place], np.array(self._stamps_ns[place])
        table, layout = Summary.table(values), self._replay.estimator.layout
        # A row that only later samples have placed counts as degraded.
        statuses = np.where(table["lost"] + table["too_vague"], LOST, np.minimum(filtered["status"], DEGRADED))
        estimates = [
            Estimate(stamp_ns, STATUSES[status], row, layout)
            for stamp_ns, status, row in zip(stamps_ns.tolist(), statuses.tolist(), values, strict=True)
        ]
        rows = Rows(estimates, stamps_ns, values, stamps_ns + self._replay.shift_ns)
        for sink in self._on_rows:
            sink(rows)
        self.score.compare(rows, filtered["true_attitude_xyzw"], filtered["true_momentum"])

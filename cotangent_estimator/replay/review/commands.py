"""What drives the body, as the numbers in its messages."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ...estimation.clock import MAX_HELD
from ...estimation.inputs import Sample
from ..player import Replay
from .envelope import Envelope

# The inputs that are drawn, and what their numbers are.
DRIVES = {
    "torque": "The commands, before torque.scale",
    "magnetorquers": "The magnetorquers' commands",
    "wheels": "The wheels' speeds",
}
MAX_CHANNELS = 16
_BATCH = 1024


class Commands:
    """Of one input. A sample holds only what its numbers sum to, and gets its time only from the clock's stage."""

    def __init__(self, name: str, replay: Replay, origin_ns: int) -> None:
        self._source, self._replay, self._origin_ns = replay.estimator.inputs[name], replay, origin_ns
        self.size = self._source.size
        self.shown = min(self.size, MAX_CHANNELS)
        self.envelope = Envelope(self.shown)
        self._unplaced: deque[tuple[object, Sequence[float]]] = deque(maxlen=2 * MAX_HELD)
        self._placed: list[tuple[float, ...]] = []
        replay.on_valid.append(self._keep)
        replay.on_placed.append(self._place)

    def _keep(self, sample: Sample, values: Sequence[float]) -> None:
        if sample.source is self._source:
            self._unplaced.append((sample.value, values))

    def _place(self, sample: Sample) -> None:
        """That stage keeps an input's order, so the samples that are passed over here were dropped by it."""
        while sample.source is self._source and self._unplaced:
            value, values = self._unplaced.popleft()
            if value is sample.value:
                seconds = 1e-9 * (sample.stamp_ns + self._replay.shift_ns - self._origin_ns)
                self._placed.append((seconds, *values[: self.shown]))
                break
        if len(self._placed) >= _BATCH:
            self.finish()

    def finish(self) -> None:
        """Take in the samples that still wait."""
        if self._placed:
            table, self._placed = np.array(self._placed, float), []
            self.envelope.add(table[:, 0], table[:, 1:])

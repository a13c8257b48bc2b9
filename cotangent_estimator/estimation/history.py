"""Owns the filter's arrays: the events of the recent past, and the state after each."""

from collections.abc import Callable

import numpy as np

from ..core.filter import layout as at
from ..core.filter.timeline import COAST_NS, COUNT, FRESH, NO_COAST, OUT_STATE, insert, run
from ..core.small import Array

MOST_BYTES = 256 * 2**20  # of states; past it the oldest are let go, and the history is shorter than asked
_END_OF_TIME = 2**63 - 1
_NOTHING = np.empty(0)


class History:
    def __init__(self, model: Array, state: Array, capacity: int = 256) -> None:
        self.model = model
        self.retire: Callable[[Array, Array], None] | None = None  # gets times and events that are final
        self._cursor = np.zeros(3, np.int64)
        self._times = np.zeros(capacity, np.int64)
        self._events = np.zeros((capacity, at.EVENT_SIZE))
        self._states = np.zeros((capacity + 1, len(state)))
        self.start(state, 0)

    def start(self, state: Array, time_ns: int) -> None:
        self._cursor[:] = 1, 1, NO_COAST
        self._states[0] = state
        self._times[0] = self.oldest_ns = time_ns
        self.at_start = True  # entry 0 is still the initial state
        self.room = len(self._times) - 1

    def start_earlier(self, time_ns: int) -> None:
        self._times[0] = self.oldest_ns = time_ns
        self._cursor[FRESH], self._cursor[COAST_NS] = 1, NO_COAST

    def change_model(self, model: Array) -> None:
        """What has come in so far ran under the old model, and predictions past it are void."""
        self.newest_memory()
        self.model, self._cursor[COAST_NS] = model, NO_COAST

    def insert(self, time_ns: int, source: int, x: float, y: float, z: float, w: float, noise: Array) -> bool:
        """False for a repeat. The caller sees to `room`."""
        self.room -= 1
        return insert(self._times, self._events, self._cursor, time_ns, source, x, y, z, w, noise)

    def predict(self, time_ns: int) -> Array:
        out = np.empty(OUT_STATE + self._states.shape[1])
        run(self.model, self._times, self._events, self._states, self._cursor, time_ns, out)
        return out

    def reached_ns(self) -> int:
        """How far the motion has been integrated already."""
        return int(max(self._times[self._cursor[COUNT] - 1], self._cursor[COAST_NS]))

    def newest_memory(self) -> Array:
        """The filter's memory after every event so far."""
        run(self.model, self._times, self._events, self._states, self._cursor, _END_OF_TIME, _NOTHING)
        return self._states[self._cursor[COUNT] - 1, at.memory_start(self.model) :]

    def make_room(self, keep_from_ns: int) -> None:
        """Let go of what no late input can change any more, and grow if that is not enough."""
        self.newest_memory()
        count, capacity = int(self._cursor[COUNT]), len(self._times)
        base = max(0, int(np.searchsorted(self._times[:count], keep_from_ns)) - 1)
        if count - base > capacity // 2:
            if 2 * self._states.nbytes <= MOST_BYTES:
                capacity *= 2
            else:
                base = count - capacity // 2
        self._let_go(base, capacity)

    def finish(self) -> None:
        """No more events will come."""
        self.newest_memory()
        self._let_go(int(self._cursor[COUNT]) - 1, len(self._times))

    def _let_go(self, base: int, capacity: int) -> None:
        count = int(self._cursor[COUNT])
        if self.retire and base:
            self.retire(self._times[1 : base + 1], self._events[1 : base + 1])
        kept = self._times[base:count], self._events[base:count], self._states[base:count]
        if capacity > len(self._times):
            self._times = np.zeros(capacity, np.int64)
            self._events = np.zeros((capacity, at.EVENT_SIZE))
            self._states = np.zeros((capacity + 1, self._states.shape[1]))
            self._cursor[COAST_NS] = NO_COAST
        count -= base
        self._times[:count], self._events[:count], self._states[:count] = kept
        self._cursor[COUNT] = self._cursor[FRESH] = count
        self.oldest_ns, self.room = int(self._times[0]), capacity - count
        self.at_start = self.at_start and not base

"""The last inputs as they came, with what the filter made of each. A diagnosis goes by these."""

import numpy as np

from ...core.algebra import Array
from ..records import Event

CAPACITY = 2**15  # events: half a minute of an IMU at 500 Hz
SOURCE, VALUE, VARIANCES, OUTCOME = 0, slice(1, 5), slice(5, 8), 8
_NOISE, _VALUE = Event.span("noise").start, Event.span("value").start
_COLUMNS = [Event.span("source").start, *range(_VALUE, _VALUE + 4), _NOISE, _NOISE + 4, _NOISE + 8]
_COLUMNS += [Event.span("outcome").start]


class Recent:
    """A ring. It is filled at once, so that the memory in use does not grow."""

    def __init__(self) -> None:
        self._times_ns, self._rows = np.ones(CAPACITY, np.int64), np.ones((CAPACITY, len(_COLUMNS)))
        self.count = 0

    def add(self, times_ns: Array, events: Array) -> None:
        places = (self.count + np.arange(len(times_ns)))[-CAPACITY:] % CAPACITY
        self._times_ns[places], self._rows[places] = times_ns[-CAPACITY:], events[-CAPACITY:, _COLUMNS]
        self.count += len(times_ns)

    def followed_by(self, times_ns: Array, events: Array) -> tuple[Array, Array]:
        """The newest of all, in order. How many there are does not depend on when events were added."""
        places = np.arange(max(0, self.count - CAPACITY), self.count) % CAPACITY
        rows = np.concatenate([self._rows[places], events[:, _COLUMNS]])
        return np.concatenate([self._times_ns[places], times_ns])[-CAPACITY:], rows[-CAPACITY:]

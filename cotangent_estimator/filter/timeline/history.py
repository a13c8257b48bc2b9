"""Owns the filter's arrays: the events of the recent past, and the state after each."""

from mmap import ACCESS_COPY, mmap
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...core.jit.direct import direct
from ..records import Event, Filter, Input, Summary, state_of
from .events import COAST_NS, COUNT, END_OF_TIME, FRESH, NO_COAST, insert, run
from .recent import Recent

MAX_EVENTS = 2**17  # past it the history is shorter than was asked for
MAX_BYTES = 24 * 2**20  # of states, so that moving them takes a few ms. Past it they are thinned out
_FEWEST_STATES = 3  # that thinning leaves, however large they are: the oldest, the newest and one between
_NOTHING = np.empty(0)


class Steps(NamedTuple):
    """Consecutive steps that no late input can change any more."""

    since_ns: int  # the time of the state before the first
    from_start: bool  # that is the initial state
    times_ns: Array
    events: Array  # an Event each, by name: `events["log_likelihood"]`
    inputs: Array  # a row each: the numbers of its Input, and then a torque's commands


class History:
    def __init__(
        self, space: Array, keeps_final: bool = False, capacity: int = 256, reach_ns: int = END_OF_TIME
    ) -> None:
        """`space` holds a Filter in its initial state. With `keeps_final`, the caller empties `final`.

        No event comes more than `reach_ns` before the latest.
        """
        self._space, self._initial, self._reach_ns = space, state_of(Filter(space)).copy(), reach_ns
        self._summary_size = Summary.SIZE + 2 * len(Filter(space).belief.covariance)
        self._keeps_final = keeps_final
        self.final: list[Steps] = []
        self._cursor, self._recent = np.zeros(3, np.int64), Recent()
        self._allocate(capacity)
        self._reserve(self._usual_size(capacity))
        self.start(0)
        self._insert = direct(insert, self._times, self._events, self._cursor, 0, 0, 0.0, 0.0, 0.0, 0.0, _NOTHING)
        self._advance = direct(
            run, space, self._times, self._events, self._states, self._places, self._cursor, 0, _NOTHING
        )

    def _allocate(self, capacity: int) -> None:
        f = Filter(self._space)
        self._times, self._events = (
            np.zeros(capacity, np.int64),
            np.zeros((capacity, Event.SIZE + f.commands.mixer.shape[1])),
        )
        self._places = np.full(capacity + 1, len(f.state))

    def _reserve(self, size: int) -> None:
        """`states` grows in place, since a copy would touch many new pages in one tick. Unwritten ones cost nothing."""
        count = max(size, int(self._places[0]) + MAX_BYTES // self._initial.itemsize)
        # malloc would in time serve this from its heap, where all of it is cleared and none is given back.
        self._reserved = np.frombuffer(mmap(-1, count * self._initial.itemsize, access=ACCESS_COPY))
        self._states = self._reserved[:size]

    def _usual_size(self, capacity: int) -> int:
        """Of `states`, for one Gaussian."""
        return int(self._places[0]) + len(self._initial) * max(2, min(capacity, MAX_BYTES // self._initial.nbytes))

    def start(self, time_ns: int) -> None:
        self._cursor[:] = 1, 1, NO_COAST
        self._places[1], self._recent.count = self._places[0] + len(self._initial), 0
        self._states[self._places[0] : self._places[1]] = self._initial
        self._times[0] = self.oldest_ns = time_ns
        self.at_start = True  # entry 0 is still the initial state
        self.room = len(self._times) - 1

    def start_earlier(self, time_ns: int) -> None:
        self._times[0] = self.oldest_ns = time_ns
        self._cursor[FRESH], self._cursor[COAST_NS] = 1, NO_COAST

    def change_filter(self, space: Array) -> None:
        """What has come in so far ran under the old constants, and predictions past it are void."""
        self._run(END_OF_TIME, _NOTHING)
        self._space, self._initial, self._cursor[COAST_NS] = space, state_of(Filter(space)).copy(), NO_COAST

    def insert(self, time_ns: int, source: int, x: float, y: float, z: float, w: float, noise: Array) -> bool:
        """False for a repeat. The caller sees to `room`, and that `noise` is contiguous float64."""
        self.room -= 1
        return self._insert(self._times, self._events, self._cursor, time_ns, source, x, y, z, w, noise)

    def _run(self, time_ns: int, out: Array) -> None:
        while not self._advance(
            self._space, self._times, self._events, self._states, self._places, self._cursor, time_ns, out
        ):
            self._make_room_for_states()

    def _make_room_for_states(self) -> None:
        """Frees half of `states`. Whatever is done here, a late event within reach still counts."""
        count, fresh, first = self._cursor[COUNT], int(self._cursor[FRESH]), int(self._places[0])
        base = self._base_for(int(self._times[count - 1]) - self._reach_ns, fresh)
        kept, sizes = self._kept(fresh), np.diff(self._places[: fresh + 2])  # the last is of the one that did not fit
        kept = kept[kept >= base]
        while 2 * self._states.itemsize * sizes[kept].sum() > MAX_BYTES and len(kept) > _FEWEST_STATES:
            gaps = kept[2:] - kept[:-2]  # that each would leave
            kept = np.delete(kept, 1 + np.flatnonzero(gaps <= np.median(gaps))[::2])
        needed, size = 2 * int(sizes[kept].sum() + sizes[fresh]), len(self._states) - first
        larger = max(needed, min(4 * size, MAX_BYTES // self._states.itemsize))
        self._let_go(kept, len(self._times), first + (larger if needed > size else size))

    def _kept(self, count: int) -> Array:
        """Those of the first entries that have their state."""
        return np.flatnonzero(np.diff(self._places[: count + 1]))

    def _base_for(self, time_ns: int, count: int) -> int:
        """The last entry before that time that has its state, or else the first."""
        return int(self._kept(max(1, int(np.searchsorted(self._times[:count], time_ns))))[-1])

    def predict(self, time_ns: int) -> Array:
        """A Summary, and the states' means and variances."""
        out = np.empty(self._summary_size)
        if not self._advance(
            self._space, self._times, self._events, self._states, self._places, self._cursor, time_ns, out
        ):
            self._run(time_ns, out)
        return out

    def reached_ns(self) -> int:
        """How far the motion has been integrated already."""
        return int(max(self._times[self._cursor[COUNT] - 1], self._cursor[COAST_NS]))

    def newest(self) -> Filter:
        """The filter after every event so far, to be read before the next call."""
        self._run(END_OF_TIME, _NOTHING)
        f = Filter(self._space)
        f.memory[:] = self._states[self._places[self._cursor[COUNT] - 1] :][: len(f.memory)]
        return f

    def recent_events(self) -> tuple[Array, Array]:
        """Their times in ns, and rows as `recent` lays them out."""
        self._run(END_OF_TIME, _NOTHING)
        rows = slice(1, self._cursor[COUNT])
        return self._recent.followed_by(self._times[rows], self._events[rows])

    def make_room(self, keep_from_ns: int) -> None:
        """Let go of what no late input can change any more, and grow if that is not enough."""
        self._run(END_OF_TIME, _NOTHING)
        count, capacity = int(self._cursor[COUNT]), len(self._times)
        base, kept = self._base_for(keep_from_ns, count), self._kept(count)
        if count - base > capacity // 2:
            if 2 * capacity <= MAX_EVENTS:
                capacity *= 2
            else:
                base = count - capacity // 2
        kept, size, usual = kept[kept >= base], len(self._states), self._usual_size(capacity)
        is_over = 2 * size > 3 * usual and 2 * (self._places[count] - self._places[kept[0]]) <= usual - self._places[0]
        self._let_go(kept, capacity, usual if is_over or size < usual else size)  # a mixture gives its memory back

    def finish(self) -> None:
        """No more events will come."""
        self._run(END_OF_TIME, _NOTHING)
        self._let_go(self._cursor[[COUNT]] - 1, len(self._times), len(self._states))

    def _final_steps(self, rows: slice) -> Steps:
        events = self._events[rows]
        inputs = np.hstack([events[:, : Input.SIZE], events[:, Event.SIZE :]])
        return Steps(self.oldest_ns, self.at_start, self._times[rows].copy(), Event.table(events), inputs)

    def _keep_states(self, kept: Array, size: int) -> Array:
        """Moves those of these entries to the front of `states`, which gets that size. Gives the entries' new places.

        The states of the entries between them are computed again where they are needed.
        """
        old, first, starts, ends = self._states, int(self._places[0]), self._places[kept], self._places[kept + 1]
        if len(old) <= size <= len(self._reserved):
            self._states = self._reserved[:size]
        else:
            self._reserve(size)
        self._states[:first] = old[:first]
        place, breaks = first, starts[1:] != ends[:-1]
        for start, end in zip(starts[np.r_[True, breaks]].tolist(), ends[np.r_[breaks, True]].tolist(), strict=True):
            self._states[place : place + end - start], place = old[start:end], place + end - start
        sizes = np.zeros(self._cursor[FRESH] + 1 - kept[0], np.int64)
        sizes[kept + 1 - kept[0]] = ends - starts
        return first + np.cumsum(sizes)

    def _let_go(self, kept: Array, capacity: int, size: int) -> None:
        """Of the entries before the first that is `kept`."""
        base, count, fresh = int(kept[0]), int(self._cursor[COUNT]), int(self._cursor[FRESH])
        if self._keeps_final and base:
            self.final.append(self._final_steps(slice(1, base + 1)))
        self._recent.add(self._times[1 : base + 1], self._events[1 : base + 1])
        rest = self._times[base:count], self._events[base:count], self._keep_states(kept, size)
        if capacity > len(self._times):
            self._allocate(capacity)
        count, fresh = count - base, fresh - base
        self._times[:count], self._events[:count], self._places[: fresh + 1] = rest
        self._cursor[COUNT], self._cursor[FRESH] = count, fresh
        self.oldest_ns, self.room = int(self._times[0]), capacity - count
        self.at_start = self.at_start and not base

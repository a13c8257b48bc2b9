"""Owns the filter's arrays: the events of the recent past, and the state after each."""

from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..core.jit.direct import direct
from .events import COAST_NS, COUNT, END_OF_TIME, FRESH, NO_COAST, insert, run
from .recent import Recent
from .records import Event, Filter, Input, Summary, state_of

MAX_BYTES = 256 * 2**20  # of states. Past it a mixture's are thinned out, and one Gaussian's history is shorter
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
        self._states = np.zeros(self._places[0] + capacity * len(self._initial))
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
        """A mixture's are larger than one Gaussian's. Whatever is done here, a late event within reach still counts."""
        count, fresh = self._cursor[COUNT], int(self._cursor[FRESH])
        base = self._base_for(int(self._times[count - 1]) - self._reach_ns, fresh)
        if 2 * (self._places[fresh + 1] - self._places[base]) > len(self._states) - self._places[0]:
            kept = self._kept(fresh)
            if 2 * self._states.nbytes <= MAX_BYTES or len(kept := kept[kept >= base]) < 4:
                self._states = np.concatenate([self._states, np.zeros(len(self._states))])
            else:
                gaps = kept[2:] - kept[:-2]  # that each would leave
                self._thin_out(kept[1:-1][gaps <= np.median(gaps)][::2], fresh)
        self._let_go(base, len(self._times))

    def _kept(self, count: int) -> Array:
        """Those of the first entries that have their state."""
        return np.flatnonzero(np.diff(self._places[: count + 1]))

    def _base_for(self, time_ns: int, count: int) -> int:
        """The last entry before that time that has its state, or else the first."""
        return int(self._kept(max(1, int(np.searchsorted(self._times[:count], time_ns))))[-1])

    def _thin_out(self, entries: Array, fresh: int) -> None:
        """Their states are computed again where they are needed."""
        sizes, place = np.diff(self._places[: fresh + 1]), self._places[0]
        sizes[entries] = 0
        for start, size in zip(self._places[:fresh].tolist(), sizes.tolist(), strict=True):
            self._states[place : place + size], place = self._states[start : start + size], place + size
        self._places[1 : fresh + 1] = self._places[0] + np.cumsum(sizes)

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
        base = self._base_for(keep_from_ns, count)
        if count - base > capacity // 2:
            if 2 * capacity * self._initial.nbytes <= MAX_BYTES:
                capacity *= 2
            else:
                kept = self._kept(count)
                base = int(kept[kept >= count - capacity // 2][0])
        self._let_go(base, capacity)
        enough = int(self._places[0]) + capacity * len(self._initial)  # for one Gaussian
        if 2 * len(self._states) > 3 * enough and 2 * self._places[self._cursor[FRESH]] <= enough:  # a mixture is over
            self._states = self._states[:enough].copy()

    def finish(self) -> None:
        """No more events will come."""
        self._run(END_OF_TIME, _NOTHING)
        self._let_go(int(self._cursor[COUNT]) - 1, len(self._times))

    def _final_steps(self, rows: slice) -> Steps:
        events = self._events[rows]
        inputs = np.hstack([events[:, : Input.SIZE], events[:, Event.SIZE :]])
        return Steps(self.oldest_ns, self.at_start, self._times[rows].copy(), Event.table(events), inputs)

    def _let_go(self, base: int, capacity: int) -> None:
        count = int(self._cursor[COUNT])
        if self._keeps_final and base:
            self.final.append(self._final_steps(slice(1, base + 1)))
        self._recent.add(self._times[1 : base + 1], self._events[1 : base + 1])
        fresh, first = int(self._cursor[FRESH]), self._places[0]
        kept = self._times[base:count], self._events[base:count], self._places[base : fresh + 1].copy()
        if capacity > len(self._times):
            self._allocate(capacity)
        count, fresh, places = count - base, fresh - base, kept[2]
        self._states[first : first + places[-1] - places[0]] = self._states[places[0] : places[-1]]
        self._times[:count], self._events[:count], self._places[: fresh + 1] = *kept[:2], places - places[0] + first
        self._cursor[COUNT], self._cursor[FRESH] = count, fresh
        self.oldest_ns, self.room = int(self._times[0]), capacity - count
        self.at_start = self.at_start and not base

"""The belief at each wanted time, given every event before and after it.

The filter runs forward once and leaves a checkpoint for each chunk of stamps. Each chunk is then run again with its
epochs tracked, from the last to the first, so only one chunk's covariances are held at a time.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from ...core.algebra import Array
from ..records import TICK, WHEEL_SPEEDS, Event, Filter, Input, state_of
from ..timeline.events import advance
from .epochs import Epoch, Epochs, declare_epochs, end_epoch, follow_correction, join
from .hindcast import Hindcast
from .relinearise import relinearise
from .tracking import tracked

CHUNK = 512  # stamps
_EVENTS_AT_ONCE = 16384
_SOURCE = Input.span("source").start


class Table(Protocol):
    """An array, or rows that are read on demand."""

    def __getitem__(self, rows: slice, /) -> Array: ...


class _Player:
    """Runs a filter through the events, with a TICK after those of each stamp."""

    def __init__(self, space: Array, times_ns: Array, inputs: Table) -> None:
        self._space, self._times_ns, self._inputs = space, times_ns, inputs
        self._commands = Filter(space).commands.mixer.shape[1]

    def play(self, first: int, since_ns: int, ticks_ns: Array) -> int:
        """From the event `first`, and the filter's present state at `since_ns`. Gives the next event's index."""
        end = int(np.searchsorted(self._times_ns, ticks_ns[-1], "right"))
        while end - first > _EVENTS_AT_ONCE:
            stop = first + _EVENTS_AT_ONCE
            early = ticks_ns < self._times_ns[stop]
            since_ns = self._run(slice(first, stop), since_ns, ticks_ns[early])
            first, ticks_ns = stop, ticks_ns[~early]
        self._run(slice(first, end), since_ns, ticks_ns)
        return end

    def coast(self, since_ns: int, until_ns: int) -> None:
        """With the commands and the auxiliary inputs alone."""
        first, end = np.searchsorted(self._times_ns, (since_ns, until_ns), "right")
        self._run(slice(first, end), since_ns, np.array([until_ns]), below=WHEEL_SPEEDS)

    def is_sampled(self, since_ns: int, until_ns: int) -> bool:
        rows = slice(*np.searchsorted(self._times_ns, (since_ns, until_ns), "right"))
        return bool((self._inputs[rows][:, _SOURCE] > WHEEL_SPEEDS).any())

    def _run(self, rows: slice, since_ns: int, ticks_ns: Array, below: float = math.inf) -> int:
        """`below` limits the events' sources."""
        inputs, own_ns = self._inputs[rows], self._times_ns[rows]
        useful = (inputs[:, _SOURCE] != TICK) & (inputs[:, _SOURCE] < below)  # a TICK among them would end an epoch
        inputs, own_ns = inputs[useful], own_ns[useful]
        places = 1 + np.arange(len(own_ns)) + np.searchsorted(ticks_ns, own_ns)
        times_ns = np.sort(np.concatenate([[since_ns], own_ns, ticks_ns]), kind="stable")
        events = np.zeros((len(times_ns), Event.SIZE + self._commands))
        events[:, _SOURCE] = TICK
        events[places, : Input.SIZE] = inputs[:, : Input.SIZE]
        events[places, Event.SIZE :] = inputs[:, inputs.shape[1] - self._commands :]
        advance(self._space, since_ns, times_ns[1:], events[1:], 0, np.empty(0))
        return int(times_ns[-1])


def smooth(
    space: Array, start_ns: int, times_ns: Array, inputs: Table, stamps_ns: Array, chunk: int = CHUNK
) -> Iterator[tuple[slice, Array]]:
    """Gives each chunk's place among the stamps and its rows, the last chunk first.

    `space` holds a Filter in its state at `start_ns`, and stays as it is. `times_ns` and `stamps_ns` are sorted, and
    not before that. A row of `inputs` starts with an Input, and ends with a torque's commands where their gains are
    uncertain. A row of the result is a Summary, and the states' means and variances.
    """
    if not len(stamps_ns):
        return
    notes = declare_epochs(Filter(space), min(chunk, len(stamps_ns)) + 1)
    space = tracked(space, notes, follow_correction, end_epoch)
    f, player = Filter(space), _Player(space, times_ns, inputs)
    ticks_ns = np.append(stamps_ns, max([stamps_ns[-1], *times_ns[-1:]])).astype(np.int64)
    chunks = [ticks_ns[first : first + chunk + 1] for first in range(0, len(stamps_ns), chunk)]

    f.belief.work.tracking = False
    checkpoints = [(player.play(0, start_ns, ticks_ns[:1]), state_of(f).copy())]
    for own_ns in chunks[:-1]:
        checkpoints.append((player.play(checkpoints[-1][0], own_ns[0], own_ns), state_of(f).copy()))

    f.belief.work.tracking = True
    own, hindcast = Epochs(f.belief.work.notes), Hindcast(f)
    while chunks:
        own_ns, (first_event, state) = chunks.pop(), checkpoints.pop()
        f.state[: len(state)] = state
        later = Epoch(own.epochs, 0)  # the first of the chunk after; all zero at the very end
        shift, change, placed = later.shift.copy(), later.change.copy(), later.placed
        own.ended = -1
        player.play(first_event, own_ns[0], own_ns)
        k, f.mixture.count, f.mixture.most = own.ended, 0, 1  # the way back is that of one Gaussian
        later = Epoch(own.epochs, k)
        later.shift[:], later.change[:], later.joined, later.placed = shift, change, True, later.placed or placed
        while (k := join(space, k, 0)) >= 0:
            ends_ns = own_ns[k : k + 2]
            relinearise(space, k, partial(player.coast, *ends_ns), player.is_sampled(*ends_ns))
        rows, first = own.summaries[: own.ended].copy(), chunk * len(chunks)
        hindcast.improve(own_ns, rows)
        yield slice(first, first + len(rows)), rows

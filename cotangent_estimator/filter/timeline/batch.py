"""The filter over samples that are all at hand. It gives the bits of a Timeline that gets them in order of stamps.

An estimate knows only the samples that are stamped by its time, though a delay may put a later one's event before
theirs. Since what will come is known here, the state is kept only where such an event is passed over.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array, copy_into
from ...core.jit import compiled, inlined
from ...core.record import call
from ...parameters.config import Config
from ..prediction.predict import STRIDE_NS
from ..prediction.strapdown import can_look_ahead
from ..records import FIRST_SENSOR, Event, Filter, Input, Summary, load, state_of
from ..smoothing.smoother import smooth
from .events import pass_time, take_step
from .timeline import slots_of

_NEVER_NS = 2**63 - 1
_ATTITUDE, _RATE, _COVARIANCE = (Summary.span(name).start for name in ("attitude_xyzw", "rate", "covariance"))
_VALUE, _NOISE = Input.span("value").start, Input.span("noise").start
_IN_EVENT = np.arange(Event.SIZE)
VECTOR, QUATERNION, VARIANCES = _IN_EVENT[_VALUE:][:3], _IN_EVENT[_VALUE:][:4], _IN_EVENT[_NOISE:][:9:4]


class Series(NamedTuple):
    """The valid samples of one input."""

    stamps_ns: Array  # sorted
    numbers: Array  # a row for each, of what differs from one to the next
    columns: Array  # where those go in an Event. A torque's commands follow it
    noise: Array  # 9 numbers

    def where(self, chosen: Array | slice) -> "Series":
        return self._replace(stamps_ns=self.stamps_ns[chosen], numbers=self.numbers[chosen])


class Queues(NamedTuple):
    """The events of one run, as a queue for each source, in the order in which those of one instant apply."""

    stamps_ns: Array  # of all, end to end
    numbers: Array  # the same, and flat
    table: Array  # a row for each queue: the five below, and then its `Series.columns`
    events: Array  # an event for each queue, with what its samples share


_FIRST, _END, _SHIFT_NS, _NUMBERS, _WIDTH, _COLUMNS = range(6)


class Estimates(NamedTuple):
    attitude_xyzw: Array
    rate: Array
    covariance: Array  # 36 numbers each
    lost: Array
    troubled: Array
    unresolved: Array
    coasts: Array

    @classmethod
    def empty(cls, count: int) -> "Estimates":
        numbers = (np.empty((count, size)) for size in (4, 3, 36))
        return cls._make([*numbers, *np.empty((4, count), bool)])


def _without_repeats(series: Series, is_sensor: bool) -> Series:
    """As `events.insert` has it: a sensor's sample may repeat any of its instant, and a command only the last."""
    stamps_ns = series.stamps_ns
    if not (tied := stamps_ns[1:] == stamps_ns[:-1]).any():
        return series
    rows = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    values = series.numbers[:, np.isin(series.columns, QUATERNION)]
    if is_sensor:
        rows = rows[np.lexsort((*values[rows].T, stamps_ns[rows]))]
    later, earlier = rows[1:], rows[:-1]
    kept = np.ones(len(stamps_ns), bool)
    kept[later] = (stamps_ns[later] != stamps_ns[earlier]) | (values[later] != values[earlier]).any(axis=1)
    return series.where(kept)


def queues_of(config: Config, inputs: Mapping[str, Series], start_ns: int) -> Queues:
    """`start_ns` is the first stamp. `initial` holds there, so a sample of an earlier moment is then left out."""
    has_initial = any(key.startswith("initial.") for key in config.given)
    size = Event.SIZE + config.gains_block().size
    stamps_ns, numbers, table, events = [], [], [], []
    count = place = 0
    for name, slots in slots_of(config).items():
        if name not in inputs:
            continue
        series = _without_repeats(inputs[name], slots[0][0] >= FIRST_SENSOR)
        if has_initial:
            series = series.where(slice(np.searchsorted(series.stamps_ns, start_ns - slots[0][1]), None))
        for source, shift_ns, axes in sorted(slots):
            event, own = np.zeros(size), np.zeros(_COLUMNS + size, np.int64)
            Input(event).source, event[QUATERNION[3]], event[Input.span("noise")] = source, axes, series.noise
            row = count, count + len(series.stamps_ns), shift_ns, place, len(series.columns), *series.columns
            own[: len(row)] = row
            events.append(event)
            table.append(own)
        stamps_ns.append(series.stamps_ns)
        numbers.append(series.numbers.ravel())
        count, place = count + len(series.stamps_ns), place + series.numbers.size
    return Queues(np.concatenate(stamps_ns), np.concatenate(numbers), np.array(table), np.array(events))


@inlined
def _predict(f: Filter, span_ns: int, scratch: Array, summary: Array, goes_on: bool) -> None:
    """The Summary of `span_ns` ahead. A filter that `goes_on` from its present state is left as it was."""
    is_light = f.mixture.most == 1 and can_look_ahead(f, 1e-9 * span_ns)
    attitude_xyzw, age, now = f.belief.attitude_xyzw, f.strapdown.age, f.clock.now
    if goes_on and not is_light:
        copy_into(scratch, state_of(f))
    pass_time(f, span_ns)
    call(f.summarise, f, summary)
    if is_light:
        f.belief.attitude_xyzw, f.strapdown.age, f.clock.now = attitude_xyzw, age, now
    elif goes_on:
        load(f, scratch)


@compiled
def _run(
    space: Array, queues: Queues, rows_ns: Array, out: Estimates, heads: Array, states: Array, summary: Array
) -> None:
    """`heads` has each queue's next sample, and below that the same for the kept state. `states` has two rows."""
    f, (stamps_ns, numbers, table, events) = Filter(space), queues
    attitudes_xyzw, rates, covariances, lost, troubled, unresolved, coasts = out
    kept, scratch = states[0], states[1]
    now_ns = kept_ns = rows_ns[0]
    awaited_ns = _NEVER_NS  # the first stamp of the samples whose events were passed over
    for row in range(len(rows_ns)):
        row_ns = rows_ns[row]
        if awaited_ns <= row_ns:
            load(f, kept)
            now_ns, awaited_ns = kept_ns, _NEVER_NS
            for k in range(len(table)):
                heads[0, k] = heads[1, k]
        while True:
            # The next event of a sample that has come, and the next of any.
            queue, time_ns, first_queue, first_ns = -1, row_ns + 1, -1, row_ns + 1
            for k in range(len(table)):
                if heads[0, k] < table[k, _END]:
                    stamp_ns = stamps_ns[heads[0, k]]
                    own_ns = stamp_ns + table[k, _SHIFT_NS]
                    if own_ns < first_ns:
                        first_queue, first_ns = k, own_ns
                    if own_ns < time_ns and stamp_ns <= row_ns:
                        queue, time_ns = k, own_ns
            if queue < 0:
                break
            if queue != first_queue:
                if awaited_ns == _NEVER_NS:
                    copy_into(kept, state_of(f))
                    kept_ns = now_ns
                    for k in range(len(table)):
                        heads[1, k] = heads[0, k]
                for k in range(len(table)):
                    if heads[0, k] < table[k, _END] and k != queue:
                        stamp_ns = stamps_ns[heads[0, k]]
                        if stamp_ns + table[k, _SHIFT_NS] < time_ns + (k < queue):
                            awaited_ns = min(awaited_ns, stamp_ns)
            width = table[queue, _WIDTH]
            place = table[queue, _NUMBERS] + width * (heads[0, queue] - table[queue, _FIRST])
            for k in range(width):
                events[queue, table[queue, _COLUMNS + k]] = numbers[place + k]
            take_step(f, max(0, time_ns - now_ns), events[queue])  # a first event before the start moves that back
            now_ns = time_ns
            heads[0, queue] += 1
        # Whole strides are the same on the way to any later time, so a silence costs no more than its length.
        silent_ns = min(row_ns, first_ns) - now_ns
        if silent_ns >= STRIDE_NS:
            silent_ns -= silent_ns % STRIDE_NS
            pass_time(f, silent_ns)
            now_ns += silent_ns
        _predict(f, row_ns - now_ns, scratch, summary, row + 1 < len(rows_ns) and rows_ns[row + 1] < awaited_ns)
        for k in range(4):
            attitudes_xyzw[row, k] = summary[_ATTITUDE + k]
        for k in range(3):
            rates[row, k] = summary[_RATE + k]
        for k in range(36):
            covariances[row, k] = summary[_COVARIANCE + k]
        own = Summary(summary)
        lost[row], troubled[row], unresolved[row] = own.lost or own.too_vague, own.troubled, own.unresolved
        coasts[row] = own.coasts


def filter_all(space: Array, queues: Queues, rows_ns: Array, out: Estimates) -> None:
    """Put the estimate for each of `rows_ns` into `out`. `space` holds the Filter as it is at the first of them."""
    f, heads = Filter(space), np.tile(queues.table[:, _FIRST], (2, 1))
    summary = np.empty(Summary.SIZE + 2 * len(f.belief.covariance))
    _run(space.copy(), queues, rows_ns, out, heads, np.empty((2, len(f.state))), summary)


class _InOrder:
    """The events of all queues as the smoother reads them. Rows are made only as they are asked for."""

    def __init__(self, queues: Queues) -> None:
        self._queues, table = queues, queues.table
        times_ns = np.concatenate([queues.stamps_ns[own[_FIRST] : own[_END]] + own[_SHIFT_NS] for own in table])
        self._order = np.argsort(times_ns, kind="stable")
        self._starts = np.append(0, np.cumsum(table[:, _END] - table[:, _FIRST]))
        self.times_ns = times_ns[self._order]

    def __getitem__(self, rows: slice) -> Array:
        order, (_, numbers, table, shared) = self._order[rows], self._queues
        queue_of = np.searchsorted(self._starts, order, "right") - 1
        events = shared[queue_of]
        for queue, own in enumerate(table):
            chosen, width = np.flatnonzero(queue_of == queue)[:, None], own[_WIDTH]
            places = own[_NUMBERS] + width * (order[chosen] - self._starts[queue]) + np.arange(width)
            events[chosen, own[_COLUMNS:][:width]] = numbers[places]
        return events


def smooth_all(space: Array, queues: Queues, rows_ns: Array, out: Estimates) -> None:
    """Put the smoothed estimates in the place of the filter's. One that only later samples have placed is troubled."""
    events = _InOrder(queues)
    start_ns = int(min([rows_ns[0], *events.times_ns[:1]]))
    out.troubled[out.lost] = True
    for rows, summaries in smooth(space, start_ns, events.times_ns, events, rows_ns):
        table = Summary.table(summaries)
        out.attitude_xyzw[rows], out.rate[rows] = table["attitude_xyzw"], table["rate"]
        out.covariance[rows], out.lost[rows] = table["covariance"], table["lost"] + table["too_vague"] > 0

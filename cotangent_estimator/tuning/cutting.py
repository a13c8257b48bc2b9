"""Cuts from the runs what the dynamics do not describe."""

from collections.abc import Sequence

import numpy as np

from ..core.algebra import Array
from ..parameters.auxiliary import CHANGE
from .samples import RUN_SPACING, Run

_LEAD = 1.0  # s of commands before a span, which still act in it
_SHORTEST = 1.0  # s
_LONG_REST = 0.1  # of its run. A briefer rest within it is part of the motion, and a cut would cost its long outages


def before_a_change(runs: Sequence[Run]) -> list[Run]:
    """The file describes the body as it starts."""
    cut = []
    for run in runs:
        end = run[CHANGE].times[0] if CHANGE in run else np.inf
        cut.append({name: stream.where(stream.times < end) for name, stream in run.items() if stream.times[0] < end})
    return [run for run in cut if run]


def within(runs: Sequence[Run], sensor: str, spans: Sequence[Sequence[float]]) -> list[Run]:
    """A run for each span of time, apart as recordings are. Each span lies within one run of that sensor."""
    parts: list[Run] = []
    for begin, end in spans:
        run, part = next(run for run in runs if sensor in run and run[sensor].times[-1] > begin), {}
        for name, stream in run.items():
            lead = max(0, int(np.searchsorted(stream.times, begin - _LEAD, "right")) - 1)
            own = stream.where(
                (stream.times >= (stream.times[lead] if name == "torque" else begin)) & (stream.times <= end)
            )
            if len(own.times):
                part[name] = own._replace(times=own.times + RUN_SPACING * len(parts))
        parts.append(part)
    return parts


def without(runs: Sequence[Run], sensor: str, standing: Array, off: Array) -> tuple[list[Run], float, float]:
    """The runs without those spans, and the seconds of each sort that were cut."""
    kept, seconds = [], [0.0, 0.0]
    for run in (run for run in runs if sensor in run):
        begin, end = run[sensor].times[[0, -1]]
        rests = [
            (first, last, 0)
            for first, last in standing
            if first < begin + _SHORTEST or last > end - _SHORTEST or last - first > _LONG_REST * (end - begin)
        ]
        for first, last, sort in sorted([*rests, *((*span, 1) for span in off)]):
            if first < end and last > begin:
                kept += [(begin, first)] * bool(first > begin + _SHORTEST)
                seconds[sort], begin = seconds[sort] + min(last, end) - max(first, begin), last
        kept += [(begin, end)] * bool(end > begin + _SHORTEST)
    return (within(runs, sensor, kept), seconds[0], seconds[1]) if kept and any(seconds) else (list(runs), 0.0, 0.0)

"""Cuts from the runs what the dynamics do not describe."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..core.algebra import Array
from ..parameters.auxiliary import CHANGE
from ..parameters.config import Config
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


def _part(run: Run, config: Config, begin: float, end: float, shift: float, lead: float = 0.0) -> Run:
    """From `begin` to just before `end`, `shift` s later. Commands and references start `lead` s sooner."""
    part = {}
    for name, stream in run.items():
        is_held = name not in (*config.sensors, "wheels")
        start = begin - lead * is_held
        first, last = np.searchsorted(stream.times, [start, end])
        if is_held:
            first = max(np.searchsorted(stream.times, start, "right") - 1, 0)
        if first < last:
            own = stream.where(slice(first, last))
            part[name] = own._replace(times=np.maximum(own.times, start) + shift)
    return part


def split(runs: Sequence[Run], config: Config, cuts: Sequence[Sequence[float]]) -> list[Run]:
    """Each run at its own times of `cuts`. The parts lie apart, as recordings do."""
    parts: list[Run] = []
    for k, (run, own) in enumerate(zip(runs, cuts, strict=True)):
        for begin, end in pairwise([-np.inf, *sorted(set(own)), np.inf]):
            parts.append(_part(run, config, begin, end, RUN_SPACING * (len(parts) - k)))
    return parts


def within(runs: Sequence[Run], config: Config, sensor: str, spans: Sequence[Sequence[float]]) -> list[Run]:
    """A run for each span of time, apart as recordings are. Each span lies within one run of that sensor."""
    parts: list[Run] = []
    for begin, end in spans:
        run = next(run for run in runs if sensor in run and run[sensor].times[-1] > begin)
        parts.append(_part(run, config, begin, np.nextafter(end, np.inf), RUN_SPACING * len(parts), _LEAD))
    return parts


def without(
    runs: Sequence[Run], config: Config, sensor: str, standing: Array, *others: Array
) -> tuple[list[Run], list[float]]:
    """The runs without those spans, and the seconds of each sort that were cut."""
    kept, seconds = [], [0.0] * (1 + len(others))
    cuts = [(*span, sort) for sort, spans in enumerate(others, 1) for span in spans]
    for run in (run for run in runs if sensor in run):
        begin, end = run[sensor].times[[0, -1]]
        rests = [
            (first, last, 0)
            for first, last in standing
            if first < begin + _SHORTEST or last > end - _SHORTEST or last - first > _LONG_REST * (end - begin)
        ]
        for first, last, sort in sorted(rests + cuts):
            if first < end and last > begin:
                kept += [(begin, first)] * bool(first > begin + _SHORTEST)
                seconds[sort], begin = seconds[sort] + min(last, end) - max(first, begin), last
        kept += [(begin, end)] * bool(end > begin + _SHORTEST)
    if not (kept and any(seconds)):
        return list(runs), [0.0] * len(seconds)
    return within(runs, config, sensor, kept), seconds

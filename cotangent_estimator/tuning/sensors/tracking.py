"""Leaves out what an attitude sensor sends while it is blind, and breaks the runs where its world jumps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...core.algebra import Array
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.blemishes import is_stale, is_wild, jumps
from ...signals.series import breaks
from ..samples import FEWEST, RUN_SPACING, Run


def _blind_time(times: Array, stale: Array) -> float:
    """s. A reading that is only repeated until the next is due leaves no hole."""
    edges = np.r_[times[0], times[~stale], times[-1]]
    in_hole = breaks(edges)[1:][np.cumsum(~stale)]
    return float(np.sum(stale & in_hole) * np.median(np.diff(times)))


def _pieces(run: Run, cuts: Sequence[float], config: Config) -> list[Run]:
    """Each begins with the command or the reference that then holds."""
    pieces = []
    for begin, end in pairwise([-np.inf, *sorted(set(cuts)), np.inf]):
        piece = {}
        for name, stream in run.items():
            first, last = np.searchsorted(stream.times, [begin, end])
            if name not in (*config.sensors, "wheels"):
                first = max(np.searchsorted(stream.times, begin, "right") - 1, 0)
            if first < last:
                own = stream.where(slice(first, last))
                piece[name] = own._replace(times=np.maximum(own.times, begin))
        pieces.append(piece)
    return pieces


def tracked_runs(runs: Sequence[Run], config: Config, notes: list[str]) -> list[Run]:
    """The pieces lie apart, as recordings do, so that no fit and no outage reaches across a jump."""
    runs, cuts = [dict(run) for run in runs], [list[float]() for _ in runs]
    for name in config.observing(Observes.ATTITUDE):
        seconds, count = 0.0, 0
        for run, own_cuts in zip(runs, cuts, strict=True):
            if name not in run or len(run[name].times) < FEWEST or (stale := is_stale(run[name].values)).all():
                continue
            seconds += _blind_time(run[name].times, stale)
            run[name] = run[name].where(~stale)
            if len(run[name].times) >= FEWEST:
                times, attitudes, _ = run[name].where(~is_wild(run[name].values))
                own_cuts.extend(found := times[jumps(times, attitudes)])
                count += len(found)
        if seconds:
            notes.append(
                f"{name}: left out {seconds:.3g} s in which it was blind, and sent the identity or an old pose"
            )
        if count:
            notes.append(f"{name}: jumps {count} time{'s' * (count > 1)}, so nothing is fitted or scored across that")
    apart: list[Run] = []
    shift = 0.0
    for run, own_cuts in zip(runs, cuts, strict=True):
        for k, piece in enumerate(_pieces(run, own_cuts, config)):
            shift += RUN_SPACING * (k > 0)
            apart.append({name: stream._replace(times=stream.times + shift) for name, stream in piece.items()})
    return apart

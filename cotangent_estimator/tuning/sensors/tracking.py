"""Leaves out what an attitude sensor sends while it is blind, and breaks the runs where its world jumps."""

from collections.abc import Sequence

import numpy as np

from ...core.algebra import Array
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.blemishes import is_stale, is_wild, jumps
from ...signals.series import breaks
from ..cutting import split
from ..dynamics.vertical import ups_at
from ..samples import FEWEST, Run, in_body_axes, streams_of

_TIPPED = 0.5  # rad


def _blind_time(times: Array, stale: Array) -> float:
    """s. A reading that is only repeated until the next is due leaves no hole."""
    edges = np.r_[times[0], times[~stale], times[-1]]
    in_hole = breaks(edges)[1:][np.cumsum(~stale)]
    return float(np.sum(stale & in_hole) * np.median(np.diff(times)))


def has_one_vertical(runs: Sequence[Run], config: Config) -> bool:
    """False if an attitude's world keeps tipping over, as that of a satellite's attitude against its target."""
    tips = 0
    for name, stream in streams_of(runs, config, Observes.ATTITUDE).items():
        times, attitudes, _ = in_body_axes(stream.where(~is_stale(stream.values)), config.sensors[name])
        if (found := jumps(times, attitudes)).any():
            tips += (np.linalg.norm(np.diff(ups_at(attitudes), axis=0), axis=1)[found[1:]] > _TIPPED).sum()
    return tips < 2


def tracked_runs(runs: Sequence[Run], config: Config, notes: list[str]) -> list[Run]:
    """No fit and no outage reaches across a jump."""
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
    return split(runs, config, cuts)

"""Shows the estimate beside the truth in the terminal, while the nodes run."""

import math
import time
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table

from ...core.errors import UserError
from ...replay.scoring import Truth
from .observer import Observer
from .plot import Moment, moment_of

PARAMETERS = Path(__file__).with_name("demo.yaml")
_START_LIMIT = 240.0  # s: a small computer compiles slowly
_SILENCE_LIMIT = 20.0
_NAMES = ("roll °", "pitch °", "yaw °", "ℓx N m s", "ℓy N m s", "ℓz N m s")
_STYLES = {"ok": "green", "coasting": "yellow", "degraded": "magenta", "lost": "red"}
_MEANINGS = {
    "ok": "gyro and tracker",
    "coasting": "sensors out: on the torque alone",
    "degraded": "the inputs disagree",
    "lost": "no attitude yet",
}
# The ends of the gauges, ° and N m s. They are fixed, a little past the widest band, so that it is seen to grow.
_FULL_SCALES = (12.0, 12.0, 12.0, 0.1, 0.1, 0.1)


def _gauge(error: float, bound: float, full_scale: float) -> str:
    """The ±3σ band, and the truth in it."""
    half = 15
    reach = min(half, math.ceil(half * bound / full_scale))
    cells = ["[cyan]━[/]" if abs(k) <= reach else " " for k in range(-half, half + 1)]
    cells[half + int(np.clip(round(half * error / full_scale), -half, half))] = (
        "[bold]●[/]" if abs(error) <= bound else "[bold red]●[/]"
    )
    return f"[dim]│[/]{''.join(cells)}[dim]│[/]"


def _table(moment: Moment) -> Table:
    status = f"[{_STYLES.get(moment.status, 'white')}]{moment.status:8}[/]  {_MEANINGS.get(moment.status, '')}"
    table = Table("", title=f" t = {moment.time:4.1f} s   {status}", title_justify="left", box=None)
    for heading in ("estimate", "truth", "±3σ"):
        table.add_column(heading, justify="right")
    table.add_column("● truth in the ±3σ band", justify="center")
    for k, name in enumerate(_NAMES):
        numbers = (f"{value[k]:8.3f}" for value in (moment.estimate, moment.truth, moment.bound))
        table.add_row(name, *numbers, _gauge(moment.error[k], moment.bound[k], _FULL_SCALES[k]))
    return table


def _newest(observer: Observer, attitude: Truth, momentum: Truth, start_ns: int) -> list[Moment]:
    """The estimates that the truth has caught up with."""
    reached_ns = min(observer.attitudes[-1][0], observer.momenta[-1][0])
    for store, samples in ((attitude, observer.attitudes), (momentum, observer.momenta)):
        for sample in samples[store.received :]:
            store.add(*sample)
    moments = []
    while observer.estimates and observer.estimates[0].stamp_ns <= reached_ns:
        seen = observer.estimates.popleft()
        (known, q), (also, ell) = (store.at(np.array([seen.stamp_ns]), np.inf) for store in (attitude, momentum))
        if known[0] and also[0]:
            moments.append(moment_of(1e-9 * (seen.stamp_ns - start_ns), *seen[1:], q[0], ell[0]))
    return moments


def watch(observer: Observer, duration: float, console: Console) -> list[Moment]:
    moments: list[Moment] = []
    attitude, momentum = Truth(4), Truth(3)
    deadline, shown = time.monotonic() + _START_LIMIT, -np.inf
    period = 0.1 if console.is_terminal else 2.0  # s between tables
    with Live(console=console, auto_refresh=False) as live:
        while not moments or moments[-1].time < duration:
            if time.monotonic() > deadline:
                raise UserError("the nodes run, but no estimate arrives; does a firewall block UDP on loopback?")
            observer.listen(0.1)
            if observer.estimates and observer.attitudes and observer.momenta:
                for moment in _newest(observer, attitude, momentum, observer.attitudes[0][0]):
                    moments.append(moment)
                    deadline = time.monotonic() + _SILENCE_LIMIT
                    if moment.time // period > shown:
                        shown = moment.time // period
                        if console.is_terminal:
                            live.update(_table(moment), refresh=True)
                        else:
                            console.print(_table(moment))
    return moments

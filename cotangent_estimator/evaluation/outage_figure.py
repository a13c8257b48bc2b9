"""The error against the time into an outage, on logarithmic axes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .blindness import COASTING, HOLDING, LIMIT, Blind
from .report import BLUE, GREEN, GREY, legend_above, logarithmic, new_figure


class Curve(NamedTuple):
    points: Sequence[Blind]
    name: str = ""  # where there are several
    colour: str = BLUE


def outage_figure(curves: Sequence[Curve]) -> Figure:
    """All are of the same outages. The first is drawn in bold, and gives the baselines."""
    figure, ((axis,),) = new_figure(1, 1, 3.6)

    def draw(curve: Curve, field: str, label: str, **style: Any) -> None:
        known = [(p.length, math.degrees(getattr(p, field))) for p in curve.points if math.isfinite(getattr(p, field))]
        if known:
            axis.plot(*np.transpose(known), label=label, markersize=4, **style)

    main = curves[0]
    draw(main, "held", HOLDING, color=GREY, marker="s", linewidth=1.2)
    draw(main, "coasted", COASTING, color=GREEN, marker="^", linewidth=1.2)
    for curve in curves:
        name = f"{curve.name}: " * (len(curves) > 1)
        width = 2.2 if curve is main else 0.9  # they often lie on each other
        draw(curve, "error", f"{name}error", color=curve.colour, marker="o", linewidth=width)
        draw(curve, "std", f"{name}predicted σ", color=curve.colour, linestyle="--", linewidth=0.7 * width)
    logarithmic(axis, 7)
    (low, high), limit = axis.get_ylim(), math.degrees(LIMIT)
    if 0 < low < high < 2000 * low:
        axis.yaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
    if low < limit < high:
        axis.axhline(limit, color="black", linestyle=":", linewidth=0.8)
        place = {"transform": axis.get_yaxis_transform(), "va": "bottom", "fontsize": "small"}
        axis.text(0.005, limit, "limit", **place)
    marks = [point.length for point in main.points]
    axis.set(xscale="log", xlabel="time into the outage, s", ylabel="attitude, ° RMS")
    axis.set_xticks(marks, [f"{mark:g}" for mark in marks])
    axis.minorticks_off()
    legend_above(axis, 6)
    return figure

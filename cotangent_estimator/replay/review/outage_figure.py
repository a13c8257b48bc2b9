"""The error against the time into an outage, on logarithmic axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...evaluation.report import GREY, new_figure
from .figures import COLOURS, logarithmic


def outage_figure(tables: Mapping[str, Mapping[str, Any]]) -> Figure:
    """`tables` has one for each backend, of the same outages. The first is the file's."""
    figure, ((axis,),) = new_figure(1, 1, 3.4)

    def draw(table: Mapping[str, Any], key: str, label: str, **style: Any) -> None:
        angles = np.degrees(np.array([moment[key] for moment in table["after"]], float))
        if np.isfinite(angles).any():
            axis.plot([moment["seconds"] for moment in table["after"]], angles, label=label, markersize=4, **style)

    main = next(iter(tables.values()))
    draw(main, "held_rmse", "holding the last attitude", color=GREY, marker="s")
    for backend, table in tables.items():
        colour, name = COLOURS[backend], f"{backend.upper()}: " * (len(tables) > 1)
        width = 2.2 if table is main else 0.9  # the two often lie on each other
        draw(table, "attitude_rmse", f"{name}error RMS", color=colour, marker="o", linewidth=width)
        draw(table, "attitude_std", f"{name}predicted σ", color=colour, linestyle="--", linewidth=0.7 * width)
    logarithmic(axis, 7)
    marks = [moment["seconds"] for moment in main["after"]]
    axis.set(xscale="log", xlabel="time into the outage, s", ylabel="attitude, °")
    axis.set_xticks(marks, [f"{mark:g}" for mark in marks])
    axis.minorticks_off()
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, frameon=False, ncol=5, fontsize="small")
    return figure

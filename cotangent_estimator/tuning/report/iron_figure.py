"""A compass's readings, before and after its iron is taken out, against the sphere that they should lie on."""

import numpy as np
from matplotlib.figure import Figure

from ...core.algebra import Array
from ...evaluation.report import BLUE, GREY, ORANGE, legend_above, new_figure

_MOST_SAMPLES = 1500  # more would hide each other
_PLANES = ((0, 1), (0, 2), (1, 2))


def iron_figure(before: Array, after: Array) -> Figure:
    figure, axes = new_figure(1, 4, 3.0)
    strength, thinned = np.median(np.linalg.norm(after, axis=1)), slice(None, None, 1 + len(after) // _MOST_SAMPLES)
    clouds = (before[thinned] / strength, ORANGE, "as read"), (after[thinned] / strength, BLUE, "without the iron")
    reach, circle = 1.1 * np.quantile(np.abs([own[0] for own in clouds]).max(axis=2), 0.99), np.linspace(0, 2 * np.pi)
    for axis, (x, y) in zip(axes[0], _PLANES, strict=False):
        for points, colour, label in clouds:
            axis.plot(points[:, x], points[:, y], ".", color=colour, markersize=1.5, label=label)
        axis.plot(np.cos(circle), np.sin(circle), color=GREY, linewidth=1)
        limits = -max(reach, 1.1), max(reach, 1.1)
        axis.set(xlabel="xyz"[x], ylabel="xyz"[y], xlim=limits, ylim=limits, aspect="equal")
    for points, colour, _ in clouds:
        axes[0, 3].plot(np.linspace(0, 100, len(points)), np.linalg.norm(points, axis=1), color=colour, linewidth=0.8)
    axes[0, 3].set(xlabel="% of the samples", ylabel="length", box_aspect=1)
    legend = legend_above(axes[0, 0], 2)
    legend.set_in_layout(False)
    for line in legend.get_lines():
        line.set_markersize(8)
    return figure

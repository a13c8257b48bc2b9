"""The blind predictions, drawn over the measured rates."""

import numpy as np
from matplotlib.figure import Figure

from ...core.algebra import Array
from ...evaluation.report import BLUE, legend_above, new_figure
from ...signals.series import breaks
from .predictions import Predictions

_MOST_SAMPLES = 3000  # over two for a pixel
_ROOM = 0.35  # of the measured range, on each side, which a prediction may leave


def _apart(outages: Array) -> Array:
    """One line for all, with a hole after each."""
    return np.column_stack([outages, np.full(len(outages), np.nan)]).ravel()


def fit_figure(found: Predictions) -> Figure:
    figure, axes = new_figure(3, 1, 5.4, sharex=True)
    thinned, times = slice(None, None, 1 + len(found.times) // _MOST_SAMPLES), _apart(found.blind_times)
    holes = np.flatnonzero(breaks(found.times[thinned]))
    for k, axis in enumerate(axes[:, 0]):
        measured, blind, stds = (np.degrees(own[..., k]) for own in (found.measured, found.blind, found.stds))
        line = (np.insert(own[thinned], holes, np.nan) for own in (found.times, measured))
        axis.plot(*line, color="black", linewidth=0.6, zorder=3, label="measured")
        axis.plot(times, _apart(blind), color=BLUE, linewidth=2.4, alpha=0.8, label="predicted blind")
        axis.plot(found.blind_times[:, 0], blind[:, 0], "o", color=BLUE, markersize=4, label="start of an outage")
        band = _apart(blind - 2 * stds), _apart(blind + 2 * stds)
        axis.fill_between(times, *band, color=BLUE, alpha=0.15, linewidth=0, label="±2σ")
        room = _ROOM * max(np.ptp(measured), 0.05 * np.degrees(np.ptp(found.measured)), 1e-6)
        axis.set(ylim=(measured.min() - room, measured.max() + room), ylabel=f"rate about {'xyz'[k]}, °/s")
    axes[-1, 0].set(xlim=(0, found.times[-1]), xlabel="time, s")
    legend_above(axes[0, 0], 4)
    figure.align_ylabels()
    return figure

"""The demo's numbers, in the units that people read, and its plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from transforms3d.euler import quat2euler

from ...core.algebra import Array
from ...evaluation.metrics import attitude_errors

_SETTLING = 1.0  # s at the start, whose wide band does not set the scale


class Moment(NamedTuple):
    """Each array has three numbers for the attitude, in degrees, and three for the momentum."""

    time: float
    status: str
    estimate: Array  # roll, pitch, yaw
    truth: Array
    error: Array  # about the body's axes
    bound: Array  # 3σ of the error


def moment_of(
    time: float,
    status: str,
    attitude_xyzw: Array,
    momentum: Array,
    covariance: Array,
    true_xyzw: Array,
    true: Array,
) -> Moment:
    units = np.repeat([np.degrees(1.0), 1.0], 3)
    estimate, truth = (
        np.r_[quat2euler(np.roll(q, 1)), ell] for q, ell in ((attitude_xyzw, momentum), (true_xyzw, true))
    )
    error = np.r_[attitude_errors(attitude_xyzw, true_xyzw), true - momentum]
    return Moment(
        time,
        status,
        units * estimate,
        units * truth,
        units * error,
        3 * units * np.sqrt(covariance.diagonal()),
    )


def _cut_at_wraps(angles: Array) -> Array:
    """So that no line is drawn from +180° to −180°."""
    return np.where(np.abs(np.diff(angles, prepend=angles[0])) > 180, np.nan, angles)


def figure_of(moments: Sequence[Moment]) -> Figure:
    time, status, estimate, truth, error, bound = map(np.array, zip(*moments, strict=True))
    figure = Figure(figsize=(11, 6.5), constrained_layout=True)
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    reach = np.maximum(bound, np.abs(error))[time >= min(_SETTLING, time[-1])]
    for row, limit in ((1, 1.1 * reach[:, :3].max()), (2, 1.1 * reach[:, 3:].max())):
        axes[row, 0].set_ylim(-limit, limit)
    for k, name in enumerate("xyz"):
        axes[0, k].set_title(f"{('roll', 'pitch', 'yaw')[k]}, and body axis {name}")
        axes[0, k].plot(time, _cut_at_wraps(truth[:, k]), color="black", linewidth=1, label="truth")
        axes[0, k].plot(time, _cut_at_wraps(estimate[:, k]), "--", color="tab:blue", label="estimate")
        for row, j in ((1, k), (2, k + 3)):
            axes[row, k].fill_between(time, -bound[:, j], bound[:, j], color="#b5d3e8", lw=0, label="±3σ")
            axes[row, k].plot(time, error[:, j], color="tab:red", linewidth=1, label="truth − estimate")
        axes[2, k].set_xlabel("time, s")
        for axis in axes[:, k] if (status == "coasting").any() else ():
            shade = {"color": "tab:orange", "alpha": 0.12, "lw": 0, "transform": axis.get_xaxis_transform()}
            axis.fill_between(time, 0, 1, where=status == "coasting", label="sensors out", zorder=0, **shade)
    for axis, label in zip(axes[:, 0], ("attitude, °", "attitude error, °", "momentum error, N m s"), strict=True):
        axis.set_ylabel(label)
    handles: dict[str, Artist] = {}
    for axis in axes[:2, 0]:
        artists, labels = axis.get_legend_handles_labels()
        handles.update(zip(labels, artists, strict=True))
    figure.suptitle(" ", fontsize="xx-large")  # keeps room for the legend
    figure.legend(list(handles.values()), list(handles), loc="upper center", ncol=len(handles), frameon=False)
    return figure


def draw(moments: Sequence[Moment], path: Path) -> None:
    figure_of(moments).savefig(path, format="png", dpi=100)

"""The paths' cloud at the end, with each backend's contour over it."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter

from ..core.algebra import Array
from ..evaluation.metrics import attitude_errors
from ..evaluation.report import BLUE, GREY, ORANGE, new_figure
from ..propagation.mixture import Mixture
from .experiment import Comparison

MASS = 0.95
_LABELS = [*(f"turn about {axis}, rad" for axis in "xyz"), *(f"momentum {axis}, N m s" for axis in "xyz")]


def _bend(x: Array, y: Array) -> float:
    """How far a plane's cloud is from an ellipse: its mixed third moments, once whitened."""
    x = (x - x.mean()) / x.std()
    y = y - y.mean() - x * np.mean(x * y)
    y /= y.std()
    return float(np.hypot(np.mean(x * x * y), np.mean(x * y * y)))


def _contour(axis: Any, points: Array, limits: Array, **style: Any) -> None:
    counts, x, y = np.histogram2d(points[:, 0], points[:, 1], bins=120, range=limits)
    density = gaussian_filter(counts, 2.5 * max(1.0, (1e5 / len(points)) ** (1 / 6)))
    ranked = np.sort(density, axis=None)[::-1]
    level = ranked[min(int(np.searchsorted(np.cumsum(ranked), MASS * len(points))), ranked.size - 1)]
    if 0 < level < ranked[0]:
        axis.contour(0.5 * (x[1:] + x[:-1]), 0.5 * (y[1:] + y[:-1]), density.T, [level], **style)


def cloud_figure(comparison: Comparison) -> Figure:
    centre = comparison.beliefs["ekf"].attitude_xyzw
    clouds = {name: Mixture(belief, 1).sample(200_000, 0) for name, belief in comparison.beliefs.items()}
    clouds["paths"] = comparison.attitudes_xyzw, comparison.momenta
    points = {name: np.hstack([attitude_errors(centre, q), ell]) for name, (q, ell) in clouds.items()}
    paths = points["paths"]
    planes = sorted(combinations(range(6), 2), key=lambda plane: -_bend(*paths[:, plane].T))
    styles: dict[str, Any] = {
        "paths": (GREY, "solid", "paths"),
        "eom": (BLUE, "solid", "EOM"),
        "ekf": (ORANGE, "dashed", "EKF"),
    }
    figure, axes = new_figure(1, 2, 4.6)
    for axis, plane in zip(axes[0], planes, strict=False):
        low, high = np.quantile(np.vstack([cloud[:20_000, plane] for cloud in points.values()]), [0.002, 0.998], axis=0)
        limits = np.array([low - 0.1 * (high - low), high + 0.1 * (high - low)]).T
        axis.plot(*paths[:6000, plane].T, ".", color="black", alpha=0.3, markersize=2.5, markeredgewidth=0)
        for name, (colour, line, _) in styles.items():
            width = 1.0 if name == "paths" else 2.0
            _contour(axis, points[name][:, plane], limits, colors=colour, linestyles=line, linewidths=width, zorder=3)
        axis.set(xlabel=_LABELS[plane[0]], ylabel=_LABELS[plane[1]], xlim=limits[0], ylim=limits[1])
    handles = [Line2D([], [], color=colour, linestyle=line, label=label) for colour, line, label in styles.values()]
    axes[0, 0].legend(handles=handles, title=f"{MASS:.0%} contour of")
    return figure

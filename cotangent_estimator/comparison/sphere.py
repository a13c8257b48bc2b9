"""The paths' cloud on the sphere, with the mixture's components over it, and one Gaussian for contrast."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial.transform import Rotation

from ..core.algebra import Array, vec
from ..core.directions import plane
from ..evaluation.report import GREY, ORANGE, PURPLE, new_figure
from ..propagation.mixture import Mixture, gaussians_of
from .experiment import Comparison

View = Callable[[Rotation, Array], Array]  # from attitudes and momenta to vectors
_STDS = 2.0
_NUDGE = 1e-6


def _on_disc(vectors: Array, centre: Array) -> Array:
    """Lambert's map, which keeps areas. The point opposite the centre is its rim."""
    units = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    east_north = units @ np.reshape(plane(vec(centre)), (3, 3))[:2].T
    return east_north * np.sqrt(2.0 / np.maximum(1.0 + units @ centre, 1e-12))[:, np.newaxis]


def _outline(view: View, attitude_xyzw: Array, momentum: Array, covariance: Array) -> Array:
    """The vectors at the errors that move the view furthest, among those of _STDS standard deviations."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0.0))

    def at(errors: Array) -> Array:
        vectors = view(
            Rotation.from_quat(attitude_xyzw) * Rotation.from_rotvec(errors[:, :3]), momentum + errors[:, 3:]
        )
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)

    widest, angles = np.linalg.svd(at(_NUDGE * root.T) - at(-_NUDGE * root.T))[0][:, :2], np.linspace(0, 2 * np.pi, 200)
    return at(_STDS * np.column_stack([np.cos(angles), np.sin(angles)]) @ (root @ widest).T)


def _draw(axis: Any, mixture: Mixture, view: View, centre: Array, **style: Any) -> None:
    parts = gaussians_of(mixture)
    for weight, *gaussian in zip(*parts[:4], strict=True):
        points = _on_disc(_outline(view, *gaussian), centre)
        points[1:][np.linalg.norm(np.diff(points, axis=0), axis=1) > 0.5] = np.nan  # across the rim
        axis.plot(*points.T, alpha=0.15 + 0.85 * float(weight / parts.weights.max()), **style)


def sphere_figure(comparison: Comparison, mixture: Mixture) -> Figure:
    attitudes, momenta = Rotation.from_quat(comparison.attitudes_xyzw[:5000]), comparison.momenta[:5000]
    k = int(np.argmax(np.linalg.norm(attitudes.as_matrix().mean(axis=0), axis=0)))  # the axis that has spread least
    views: dict[str, View] = {
        f"The body's {'xyz'[k]} axis, in the world": lambda attitudes, _: attitudes.apply(np.eye(3)[k]),
        "The momentum's direction, in the body": lambda _, momenta: momenta,
    }
    figure, axes = new_figure(1, 2, 4.6)
    for axis, (title, view) in zip(axes[0], views.items(), strict=True):
        vectors = view(attitudes, momenta)
        centre = np.linalg.svd(vectors.mean(axis=0, keepdims=True))[2][0]
        centre *= np.copysign(1.0, centre @ vectors.mean(axis=0))
        cloud, angles = _on_disc(vectors, centre), np.linspace(0, 2 * np.pi, 200)
        for degrees in (30, 60, 90, 180):
            radius = 2.0 * np.sin(np.radians(degrees) / 2)
            axis.plot(radius * np.cos(angles), radius * np.sin(angles), color=GREY, linewidth=0.5)
        axis.plot(*cloud.T, ".", color="black", alpha=0.35, markersize=2.5, markeredgewidth=0)
        _draw(axis, mixture, view, centre, color=PURPLE, linewidth=1.0)
        _draw(axis, Mixture(comparison.beliefs["ekf"], 1), view, centre, color=ORANGE, linestyle="--", linewidth=1.5)
        reach = min(2.05, 1.4 * float(np.quantile(np.linalg.norm(cloud, axis=1), 0.999)) + 1e-9)
        axis.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
    handles = [
        Line2D([], [], color="black", marker=".", linestyle="", label="paths"),
        Line2D([], [], color=PURPLE, label="the mixture's components"),
        Line2D([], [], color=ORANGE, linestyle="--", label="one Gaussian (EKF)"),
    ]
    axes[0, 0].legend(handles=handles, fontsize="small", loc="lower left")
    return figure

"""A compass's hard and soft iron, from the sphere or the ellipsoid that its readings lie on."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..core.algebra import Array

_MOST_SAMPLES = 2000  # more only cost time
_FEWEST = 50  # for nine unknowns
_INDEPENDENT = 30  # of the samples count as such: a room's distortion and a sensor's drift last for seconds
_OUTLYING = 0.03  # fraction of the field, from which a miss counts for less, as near a magnet
_LEAST_SCATTER = 0.002  # fraction of the field: no compass is an ellipsoid more exactly
_MOST_SCATTER = 0.05  # and past this the field itself has changed
_THICKNESS = 3.0  # times the scatter, that the readings must spread by in every direction, or noise is fitted
_SURE = 0.02  # fraction of the field, or about 3° of heading: a fit that is less sure is not taken
_CLEAR = 0.7  # of the scatter without it, that a term must leave at most
# The symmetric matrices of no trace. The scale as a whole cannot be told from the field's strength.
_STRETCHES = np.array(
    [np.diag([1.0, -1.0, 0.0]), np.diag([1.0, 1.0, -2.0]) / 3**0.5]
    + [np.outer(a, b) + np.outer(b, a) for a, b in zip(np.eye(3), np.roll(np.eye(3), 1, axis=0), strict=True)]
)


class Iron(NamedTuple):
    """The field is `scale` times a reading, less `bias`."""

    scale: Array | None  # None where no soft iron shows
    bias: Array
    bias_std: float  # along the direction that the motion shows least
    scale_std: float

    def corrected(self, readings: Array) -> Array:
        return (readings if self.scale is None else readings @ self.scale.T) - self.bias


class _Fit(NamedTuple):
    unknowns: Array  # the strength, the bias, and any stretches
    stds: Array
    worst_std: float
    scatter: float


def _scatter(misses: Array) -> float:
    """A standard deviation that outliers leave alone."""
    return max(1.48 * float(np.median(np.abs(misses - np.median(misses)))), _LEAST_SCATTER)


def _scale_of(unknowns: Array) -> Array:
    return np.eye(3) + np.tensordot(unknowns[4:], _STRETCHES[: len(unknowns) - 4], 1)


def _fit(points: Array, start: Array) -> _Fit:
    def misses(unknowns: Array) -> Array:
        return np.linalg.norm(points @ _scale_of(unknowns) - unknowns[1:4], axis=1) - unknowns[0]

    found = least_squares(misses, start, loss="cauchy", f_scale=_OUTLYING, max_nfev=50)
    scatter, information = _scatter(found.fun), found.jac.T @ found.jac * _INDEPENDENT / len(points)
    covariance = scatter**2 * np.linalg.inv(information + 1e-12 * np.eye(len(start)))
    worst = np.sqrt(np.linalg.eigvalsh(covariance[1:4, 1:4])[-1])
    return _Fit(found.x, np.sqrt(np.abs(np.diag(covariance))), float(worst), scatter)


def iron_of(readings: Array, may_stretch: bool = True) -> Iron | None:
    """None unless the motion shows it, and it fits the readings clearly better than no iron does."""
    points = readings[:: 1 + len(readings) // _MOST_SAMPLES]
    if len(points) < _FEWEST:
        return None
    middle = np.median(points, axis=0)
    distances = np.linalg.norm(points - middle, axis=1)
    points = points[distances <= 2.0 * np.quantile(distances, 0.9)]  # no point of a sphere lies further out
    design = np.column_stack([2.0 * (points - middle), np.ones(len(points))])
    unit = max(float(distances.max()), 1e-150)
    centre = middle + np.linalg.lstsq(design * [1, 1, 1, unit], ((points - middle) ** 2).sum(axis=1), rcond=None)[0][:3]
    size = float(np.median(np.linalg.norm(points - centre, axis=1)))
    if not size > 0.0:
        return None
    points = points / size
    thinnest = np.sqrt(max(np.linalg.eigvalsh(np.cov(points.T))[0], 0.0))
    sphere = _fit(points, np.r_[1.0, centre / size])
    best, least = None, _scatter(np.linalg.norm(points, axis=1))
    ellipsoids = [_fit(points, np.r_[sphere.unknowns, np.zeros(len(_STRETCHES))])] if may_stretch else []
    for fit in (sphere, *ellipsoids):
        if fit.worst_std < _SURE and fit.scatter < min(_CLEAR * least, _MOST_SCATTER, thinnest / _THICKNESS):
            best, least = fit, fit.scatter
    if best is None:
        return None
    scale = None if best is sphere else _scale_of(best.unknowns)
    return Iron(scale, size * best.unknowns[1:4], size * best.worst_std, float(best.stds[4:].max(initial=0.0)))

"""Means and covariances of paths, on the group and on SO(3)×R³."""

import math
from typing import NamedTuple

import numpy as np

from ...core import group, so3
from ...core.algebra import Array, cross, norm, vec
from ...core.errors import UserError
from ...core.group import Element
from ...core.jit import compiled
from .normal import LANES
from .paths import Paths, path_at

# Coordinates about a centre: (a, e) on the group; (a, ℓ − ℓ_c); the paper's EKF's (log R − log R_c, ℓ − ℓ_c).
GROUP, PRODUCT, GLOBAL = range(3)
TOLERANCE = 1e-6
MAX_ITERATIONS = 300
_OVERFLOW = "some paths overflowed; check the units of the torque, the noise and the inertia"


@compiled
def _coordinates(blocks: Array, mean: Element, chart: int, out: Array) -> None:
    """For each row of `out`: a path's six coordinates, and the log of the Haar measure's density in them."""
    origin = so3.log(mean[0])
    for first in range(0, len(out), LANES):
        paths = blocks[first // LANES]
        for k in range(first, min(first + LANES, len(out))):
            path = path_at(paths, k - first)
            if chart == GROUP:
                a, e = group.error(mean, path)
            else:
                a, e = so3.log(path[0]) if chart == GLOBAL else so3.between(mean[0], path[0]), path[1] - mean[1]
            half = max(0.5 * norm(a), 1e-30)
            out[k, 6] = (4.0 if chart == GROUP else 2.0) * math.log(math.sin(half) / half)
            out[k, 0], out[k, 1], out[k, 2] = a - origin if chart == GLOBAL else a
            out[k, 3], out[k, 4], out[k, 5] = e


@compiled
def _sums(z: Array) -> Array:
    """Rows 0 to 5: the sum of z zᵀ. Row 6: the sum of z. In one fixed order, unlike BLAS."""
    total = np.zeros((7, 7))
    for k in range(len(z)):
        for j in range(7):
            total[6, j] += z[k, j]
            for i in range(6):
                total[i, j] += z[k, i] * z[k, j]
    return total


class Moments(NamedTuple):
    mean: Array
    second: Array  # about the centre, not about the mean
    log_haar: float  # mean

    @property
    def covariance(self) -> Array:
        return self.second - np.outer(self.mean, self.mean)


def _in_chart(blocks: Array, count: int, centre: Element, chart: int) -> Array:
    out = np.empty((count, 7))
    _coordinates(blocks, (so3.quat(centre[0]), vec(centre[1])), chart, out)
    return out


def _moments(means: Array) -> Moments:
    if not np.isfinite(means).all():
        raise UserError(_OVERFLOW)
    return Moments(means[6, :6], means[:6, :6], float(means[6, 6]))


def moments(paths: Paths, centre: Element, chart: int) -> Moments:
    sums = paths.each(lambda blocks, _, count: _sums(_in_chart(blocks, count, centre, chart)))
    return _moments(np.sum(sums, axis=0) / paths.count)


def moments_of(coordinates: Array) -> Moments:
    return _moments(_sums(coordinates) / len(coordinates))


def some_coordinates(paths: Paths, centre: Element, chart: int) -> Array:
    """The rows of `_coordinates` for up to 200,000 paths: enough to meet the few that wrap in a chart."""
    return _in_chart(*paths.leading_blocks(200_000), centre, chart)


def group_mean(paths: Paths) -> tuple[Element, Moments]:
    """The paper's iterated mean, at which log(h μ⁻¹) averages to under TOLERANCE, and the moments there.

    The paper starts from exp(mean log h), which fails for a cloud that straddles a half turn. We start
    from the quaternions' principal axis.
    """
    attitudes, momenta = paths.first(4096)
    if not np.isfinite(momenta).all():
        raise UserError(_OVERFLOW)
    axis = np.linalg.eigh(np.einsum("ki,kj->ij", attitudes, attitudes))[1][:, -1]
    mean = (so3.quat(axis), vec(momenta.mean(axis=0)))
    for _ in range(MAX_ITERATIONS):
        found = moments(paths, mean, GROUP)
        a, e = vec(found.mean[:3]), vec(found.mean[3:])
        residual = math.hypot(math.sqrt(2.0) * norm(a), norm(e - cross(mean[1], a)))  # Frobenius, of hat(x)
        # A small body's momenta are themselves under the paper's tolerance, so their spread counts too.
        spread = math.sqrt(np.trace(found.second[3:, 3:]))
        if residual < TOLERANCE * max(1.0, 1e-6 * norm(mean[1])) and norm(e) <= 1e-5 * spread + 1e-14 * norm(mean[1]):
            return mean, found
        mean = group.displaced(mean, a, e)
    raise UserError(f"the paths' mean does not converge in {MAX_ITERATIONS} iterations: they cover all attitudes")


def product_mean(paths: Paths, on_group: Element) -> tuple[Element, Moments]:
    """The mean on SO(3)×R³, and the moments about the group's mean. The two share their attitude."""
    found = moments(paths, on_group, PRODUCT)
    return (on_group[0], vec(found.mean[3:]) + on_group[1]), found

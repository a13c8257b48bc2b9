"""An uncertain inertia as six states: I = U D Uᵀ, with the logarithms of the diagonal D and the lower part of a unit U.

Any values give a positive definite inertia. A change of the body's size, which most motion does not reveal, is one
fixed direction among them, so that the filter cannot seem to learn it by moving its mean.
"""

import math

import numpy as np

from ..core.algebra import EYE, ONES, Array, Mat, Vec, block, diagonal, eigen, outer, trace
from ..core.declaration import Block, Mode
from ..core.jit import inlined, kernel

UPPER = np.triu_indices(3)  # xx, xy, xz, yy, yz, zz: a URDF's order
_MOMENT_CHANGE, _PRODUCT_CHANGE = 0.3, 0.06  # shares of the mean moment


@kernel
def _factors(states: Array, at: int) -> tuple[Mat, Vec]:
    scales = Vec(math.exp(states[at]), math.exp(states[at + 1]), math.exp(states[at + 2]))
    return Mat(1.0, 0.0, 0.0, states[at + 3], 1.0, 0.0, states[at + 4], states[at + 5], 1.0), scales


@kernel
def inertia_of(states: Array, at: int) -> Mat:
    lower, scales = _factors(states, at)
    return lower @ diagonal(scales) @ lower.T


@kernel
def inertia_slope(states: Array, at: int, k: int) -> Mat:
    """By its k-th state."""
    lower, scales = _factors(states, at)
    j = k if k < 3 else (0, 0, 1)[k - 3]
    own = Vec(lower[j], lower[3 + j], lower[6 + j])
    half = scales[j] * outer(0.5 * own if k < 3 else Vec(0.0, 1.0 * (k == 3), 1.0 * (k > 3)), own)
    return half + half.T


@kernel
def triangle_excess(inertia: Mat) -> float:
    """The largest principal moment over the sum of the others. No real body's is above 1."""
    x, y, z = eigen(inertia)[0]
    return max(x, y, z) / (x + y + z - max(x, y, z))


@kernel
def triangle_slope(inertia: Mat) -> Mat:
    """G, such that a change of the inertia changes `triangle_excess` by tr(G δI)."""
    moments, axes = eigen(inertia)
    largest, total = max(moments), moments.x + moments.y + moments.z
    k = 0 if moments.x == largest else 3 if moments.y == largest else 6
    axis = Vec(axes[k], axes[k + 1], axes[k + 2])
    return (total * outer(axis, axis) - largest * EYE) / (total - largest) ** 2


@inlined
def size_variance(covariance: Array, at: int) -> float:
    """Of the logarithm of a factor that is common to the whole inertia."""
    return ONES @ (block(covariance, at, at) @ ONES) / 9.0


@inlined
def shape_variance(covariance: Array, at: int) -> float:
    """Summed over its states, without the size."""
    return trace(block(covariance, at, at) + block(covariance, at + 3, at + 3)) - 3.0 * size_variance(covariance, at)


def states_of(inertias: Array) -> Array:
    """Of one matrix, or of each of many."""
    roots = np.linalg.cholesky(inertias)
    scales = np.diagonal(roots, axis1=-2, axis2=-1)
    return np.concatenate([2.0 * np.log(scales), roots[..., (1, 2, 2), (0, 0, 1)] / scales[..., (0, 0, 1)]], axis=-1)


def inertia_block(inertia: Array, std: Array, may_change: bool = False) -> Block:
    """`std` has each entry's, 3×3."""
    if not (std.any() or may_change):
        return Block(0)
    mean = states_of(inertia)
    slopes = np.array([np.reshape(inertia_slope(mean, 0, k), (3, 3))[UPPER] for k in range(6)]).T
    spread = np.linalg.solve(slopes, np.diag(std[UPPER]))
    spread /= np.maximum(1.0, np.linalg.norm(spread, axis=1, keepdims=True))  # a factor of e is as vague as is useful
    return Block(6, std=spread, mean=mean, mode=Mode.ESTIMATED, shown=_shown)


def change_stds(inertia: Array) -> Array:
    """How far each state may go in a change of shape. Moving mass adds as much to a small moment as to a large."""
    std = np.trace(inertia) / 3.0 * (_PRODUCT_CHANGE + (_MOMENT_CHANGE - _PRODUCT_CHANGE) * np.eye(3))
    return np.linalg.norm(inertia_block(inertia, std).root, axis=1)


def _shown(entries: Array, variances: Array) -> tuple[Array, Array]:
    """A summary holds the upper entries in the states' place."""
    whole = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    return entries[whole], np.sqrt(variances[whole])

"""Hypotheses for an inertia that is barely known.

One Gaussian in its states makes a slender or a flat body far less likely than the declared entries do. So those are
drawn, and the physical ones are clustered.
"""

import numpy as np
from scipy.cluster.vq import vq

from ...core.algebra import Array, copy_into
from ...core.jit import kernel
from ...models.inertia import UPPER, states_of
from .components import Components, add_copy, component

VAGUE_SHAPE = 0.05  # of `shape_variance`
_DRAWS = 8000
_TAILS = 3.0  # Student's degrees of freedom: whoever knows so little does not know how little
_OVERLAP = 2.0  # times a cluster's covariance


def shapes_of(inertia: Array, std: Array, size_variance: float, most: int) -> Array:
    """A row for each: its weight, the six states' means, and their covariance."""
    random, entries = np.random.default_rng(0), np.zeros((_DRAWS, 3, 3))
    scales = np.sqrt(_TAILS / random.chisquare(_TAILS, (_DRAWS, 1)))
    entries[:, UPPER[0], UPPER[1]] = entries[:, UPPER[1], UPPER[0]] = scales * random.normal(0, std[UPPER], (_DRAWS, 6))
    entries += inertia
    moments = np.linalg.eigvalsh(entries)
    entries = entries[(moments[:, 0] > 0.02 * moments[:, 2]) & (moments[:, 2] <= moments[:, :2].sum(axis=1))]
    count = min(2 * most // 3, len(entries) // 20)
    if count < 2:
        return np.zeros((0, 43))
    drawn = states_of(entries * np.trace(inertia) / np.trace(entries, axis1=1, axis2=2)[:, np.newaxis, np.newaxis])
    centres = drawn[:count]
    for _ in range(10):  # Lloyd's
        nearest = vq(drawn, centres)[0]
        clusters = [own for k in range(len(centres)) if len(own := drawn[nearest == k]) > 6]
        centres = np.array([own.mean(axis=0) for own in clusters])
    of_size = size_variance * np.outer(*[np.arange(6) < 3] * 2)
    return np.array(
        [
            np.r_[len(own) / len(drawn), own.mean(axis=0), (_OVERLAP * np.cov(own.T) + of_size).ravel()]
            for own in clusters
        ]
    )


@kernel
def spread_shapes(mixture: Components, shapes: Array) -> None:
    """One component, whose inertia is still independent of its rate and all else, becomes one for each shape."""
    at = mixture.inertia_states
    for k in range(len(shapes)):
        own = add_copy(mixture, 0) if k else component(mixture, 0)
        own.weight, p = shapes[k, 0], own.covariance
        copy_into(own.states[at:], shapes[k, 1:7])
        for i in range(6):
            for j in range(len(p)):
                p[at + i, j] = p[j, at + i] = shapes[k, 7 + 6 * i + j - at] if 0 <= j - at < 6 else 0.0

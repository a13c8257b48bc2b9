"""How likely a density finds the paths, and how many of them its likeliest regions hold."""

from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..propagation.mixture import Mixture

LEVELS = (0.5, 0.9, 0.99)
_MOST_NLL = 1e12  # so that a path with no density at all leaves a number


class Coverage(NamedTuple):
    nll: float  # on the Haar measure
    shares: tuple[float, ...]  # of the paths, in the region of each of LEVELS


def coverage(mixture: Mixture, attitudes_xyzw: Array, momenta: Array) -> Coverage:
    """A region's edge is the density that so many of the mixture's own draws exceed."""
    at_paths, own = mixture.log_density(attitudes_xyzw, momenta), mixture.log_density(*mixture.sample(len(momenta), 0))
    shares = (float(np.mean(at_paths >= np.quantile(own, 1.0 - level))) for level in LEVELS)
    return Coverage(float(-np.maximum(at_paths, -_MOST_NLL).mean()), tuple(shares))

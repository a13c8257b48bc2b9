"""Three states that are a Gauss-Markov process: they fade, and are renewed by noise."""

import math

from ..core.algebra import EYE, ZERO, Array, put_block, put_column, put_vec, vec_at
from ..core.gaussian import Gaussian, accumulate, add_covariance
from ..core.jit import kernel


@kernel
def fade(belief: Gaussian, first: int, time_constants: float, variance: float, jacobian: Array) -> None:
    """`variance` is the one that they tend to. `jacobian` is room to work in."""
    kept = math.exp(-time_constants)
    for i in range(len(belief.covariance)):
        put_column(jacobian, i, ZERO)
    put_block(jacobian, 0, first, EYE)
    accumulate(belief, first, 3, (kept - 1.0) * EYE, jacobian)
    put_vec(belief.states, first, kept * vec_at(belief.states, first))
    add_covariance(belief, first, first, (1.0 - kept * kept) * variance * EYE)

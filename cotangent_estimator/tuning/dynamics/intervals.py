"""The uncertainty of a least-squares fit whose errors are not white, from the scatter between its blocks."""

import numpy as np
from scipy.special import ndtri, stdtrit

from ...core.algebra import Array


def student(dof: Array | float) -> Array:
    """The factor on a standard deviation that was itself estimated, so that its 95% interval is Student's."""
    return stdtrit(dof, 0.975) / ndtri(0.975)


def jackknife(slopes: Array, residuals: Array, blocks: Array, prior: Array) -> tuple[Array, Array]:
    """The covariance from how far the fit moves without each block, and each variance's degrees of freedom.

    `blocks` has a rising number for each row, and `prior` is the information that no block holds.
    """
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    parts = list(zip(np.split(slopes, starts[1:]), np.split(residuals, starts[1:]), strict=True))
    own, scores = np.array([s.T @ s for s, _ in parts]), np.array([s.T @ r for s, r in parts])
    whole = own.sum(axis=0) + prior
    moves = np.linalg.solve(whole - own, scores[:, :, np.newaxis])[:, :, 0]
    # Windows reach into the next block, so neighbours err together: Newey and West's weight for one lag is a half.
    shared = moves[:-1].T @ moves[1:]
    inverse = np.linalg.inv(whole)
    covariance = moves.T @ moves + 0.5 * (shared + shared.T) + inverse @ prior @ inverse
    # Satterthwaite: a variance that few blocks carry is known as poorly as from few blocks.
    shares = np.einsum("ij,bjk,ki->bi", inverse, own, inverse)
    spread = (shares**2).sum(axis=0) + 0.5 * (shares[:-1] * shares[1:]).sum(axis=0)
    return covariance, np.maximum(shares.sum(axis=0) ** 2 / np.maximum(spread, 1e-300), 1.0)

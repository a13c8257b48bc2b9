"""What a fault that no test has proved yet would have done to the attitude, times its chance.

That is added to the published covariance, and not to the filter's, so a false suspicion never moves the estimate.
"""

import math

from ...core import so3
from ...core.algebra import Mat, Vec, block, diagonal, diagonal_of
from ...core.gaussian import ATTITUDE
from ...core.jit import inlined, kernel
from ..records import Filter

CHANCE = 0.06  # of a fault that fits the data, where nothing else weighs it. If it is real, it makes a NEES of 17
_MEMORY = 8.0  # s in which it fades
_SOUND_NIS = 1.6  # for one degree of freedom: a sound sensor's running mean hardly passes it


@inlined
def _faded(f: Filter) -> Vec:
    return math.exp((f.suspicion.time - f.clock.now) / _MEMORY) * f.suspicion.variances


@kernel
def suspect(f: Filter, variances: Vec) -> None:
    """rad², about the world's axes."""
    x, y, z = _faded(f)
    f.suspicion.variances = Vec(max(x, variances.x), max(y, variances.y), max(z, variances.z))
    f.suspicion.time = f.clock.now


@inlined
def suspect_misfit(f: Filter, nis: float) -> None:
    """A variance factor, as in least squares. It is squared, since the estimate has absorbed a part of the misses."""
    if nis > _SOUND_NIS:
        turn = so3.matrix(f.belief.attitude_xyzw)
        variances = diagonal_of(turn @ block(f.belief.covariance, ATTITUDE, ATTITUDE) @ turn.T)
        suspect(f, ((nis / _SOUND_NIS) ** 2 - 1.0) * variances)


@inlined
def suspected_covariance(f: Filter) -> Mat:
    """In world axes."""
    return diagonal(_faded(f))

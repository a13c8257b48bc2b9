"""When the data prove a cure: with it they are clearly likelier, and they pass the tests that they failed.

A relation's misses are in units of their declared noise, with a row for each block of time. Those of a loose relation
also hold what no model of a real vehicle has: its acceleration, a bent field, an unknown torque. That is smooth and of
any size, so a few fitted numbers explain much of it by chance, and more is asked of a cure there.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array

BROKEN = 2.5  # mean square of the misses, above which a relation fails
CLEAR = 20.0  # χ², twice the logarithm of a likelihood ratio: 20,000 to 1, since many causes are tried, and often
DOUBT = 10.0  # χ² that takes a line back: 150 to 1, since that is one test, and the line has the burden of proof
_QUIET = 0.4  # mean square: a declared noise is often generous, but below this there is too little to explain
# Of the mean square, what a cure may leave. The first is for a relation that is exact, and the second for a loose one.
_LEFT_IN_NOISE = 0.6, 0.2  # if that is within the declared noise
_LEFT = 0.1, 0.04  # if it is not, for the lesser errors of a real sensor
_LEFT_IF_ROUND = 0.1, 0.35  # the same for a unit or a sign: a carried IMU's accelerations, beside its turns
_NO_WORSE = 1.2  # times the mean square, which any small change of a loose relation's input may cost


def square(misses: Array) -> float:
    return float(np.vdot(misses, misses)) / misses.size


def cost(mean_square: float) -> float:
    """−2 log likelihood, for each miss. A broken relation's noise is not known, and for that it is a logarithm."""
    return mean_square if mean_square < 1.0 else 1.0 + math.log(mean_square)


def is_worth_explaining(misses: Array, is_loose: bool) -> bool:
    return square(misses) > (1.0 if is_loose else _QUIET)


def _independent(misses: Array) -> float:
    """The number of independent values that their mean square is worth, as for a first-order autoregression."""
    kept = max(0.0, float(np.vdot(misses[1:], misses[:-1])) / max(float(np.vdot(misses, misses)), 1e-300)) ** 2
    return max(misses.size * (1 - kept) / (1 + kept), 3.0)


class Comparison(NamedTuple):
    """One relation without a cure and with it."""

    before: Array
    after: Array
    is_loose: bool
    # The mean square before, times the square of what the cure multiplies the tested signal by: the Jacobian of a
    # scale. A smaller signal contradicts less, and that is no evidence.
    shrunk: float = math.inf
    is_round: bool = False  # the cure is a unit or a sign, with no number that was fitted

    @property
    def _to_beat(self) -> float:
        return min(square(self.before), self.shrunk)

    @property
    def evidence(self) -> float:
        """χ² for the cure. The misses that a sound vehicle would have to have made say how many values count."""
        count = _independent(self.before if self.is_loose else self.after)
        after = cost(square(self.after))
        # Where the Jacobian takes more than was gained, the relation cannot tell: it is neither for nor against.
        return count * min(cost(square(self.before)) - after, max(0.0, cost(self._to_beat) - after))

    @property
    def is_mended(self) -> bool:
        before, after = self._to_beat, square(self.after)
        left = (_LEFT_IF_ROUND if self.is_round else _LEFT)[self.is_loose]
        passes = after < min(BROKEN, _LEFT_IN_NOISE[self.is_loose] * before)
        return is_worth_explaining(self.before, self.is_loose) and (passes or after < left * before)

    @property
    def objects(self) -> bool:
        """It fails with the cure. A loose one may have failed anyway, and must only not get worse."""
        allowed = _NO_WORSE * square(self.before) if self.is_loose else _LEFT[0] * self._to_beat
        return not square(self.after) < max(BROKEN, allowed)

"""What the Estimator knows at one instant."""

from collections.abc import Mapping

import numpy as np

from ..core.belief import Belief, belief_of
from ..core.checks import read_only
from ..core.filter import timeline as out
from ..core.small import Array
from ..core.state import EXTRA, LOST, MEAN_SIZE


class Estimate:
    """Made by `Estimator.estimate`. Vectors and covariances are in the body frame."""

    __slots__ = ("_biases", "_disturbance", "_values", "stamp_ns", "status")

    def __init__(self, stamp_ns: int, status: str, values: Array, biases: Mapping[str, int], disturbance: int):
        self.stamp_ns = stamp_ns
        self.status = status  # "lost", "degraded" or "ok"
        self._values, self._biases, self._disturbance = values, biases, disturbance

    def _part(self, start: int, size: int) -> Array:
        return read_only(self._values[start : start + size])

    @property
    def attitude_xyzw(self) -> Array:
        return self._part(out.OUT_ATTITUDE, 4)

    @property
    def expected_momentum(self) -> Array:
        """N m s, the wheels' included."""
        return self._part(out.OUT_MOMENTUM, 3)

    @property
    def covariance(self) -> Array:
        """6×6, of attitude and momentum."""
        return self._part(out.OUT_COVARIANCE, 36).reshape(6, 6)

    @property
    def rate(self) -> Array:
        """The expected angular velocity, rad/s."""
        return self._part(out.OUT_RATE, 3)

    @property
    def rate_covariance(self) -> Array:
        return self._part(out.OUT_RATE_COVARIANCE, 9).reshape(3, 3)

    @property
    def biases(self) -> dict[str, Array]:
        """rad/s, for each gyro whose bias is a state."""
        return {name: self._part(out.OUT_STATE + EXTRA + index, 3) for name, index in self._biases.items()}

    @property
    def disturbance(self) -> Array | None:
        """N m, where it is a state."""
        return self._part(out.OUT_STATE + EXTRA + self._disturbance, 3) if self._disturbance else None

    @property
    def belief(self) -> Belief:
        state = np.concatenate([self._part(out.OUT_STATE, MEAN_SIZE), self._part(out.OUT_COVARIANCE, 36)])
        state[LOST] = self._values[out.OUT_LOST]
        return belief_of(state)


def raw(estimate: Estimate) -> Array:
    """The numbers as `core.filter.timeline` lays them out, for the paths where a property costs too much."""
    return estimate._values

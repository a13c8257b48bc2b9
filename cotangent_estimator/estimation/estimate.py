"""What the Estimator knows at one instant."""

from collections.abc import Mapping

from ..core.algebra import Array
from ..core.belief import Belief, Moments, belief_of
from ..core.checks import read_only
from ..filter.records import Summary


class Estimate:
    """Made by `Estimator.estimate`. Vectors and covariances are in the body frame."""

    __slots__ = ("_biases", "_disturbance", "_values", "stamp_ns", "status")

    def __init__(
        self, stamp_ns: int, status: str, values: Array, biases: Mapping[str, slice], disturbance: slice | None
    ):
        self.stamp_ns = stamp_ns
        self.status = status  # "lost", "degraded" or "ok"
        self._values, self._biases, self._disturbance = values, biases, disturbance

    def _part(self, name: str) -> Array:
        return read_only(self._values[Summary.span(name)])

    def _states(self, span: slice) -> Array:
        return read_only(self._values[Summary.SIZE :][span])

    @property
    def attitude_xyzw(self) -> Array:
        return self._part("attitude_xyzw")

    @property
    def expected_momentum(self) -> Array:
        """N m s, the wheels' included."""
        return self._part("expected_momentum")

    @property
    def covariance(self) -> Array:
        """6×6, of attitude and momentum."""
        return self._part("covariance").reshape(6, 6)

    @property
    def rate(self) -> Array:
        """The expected angular velocity, rad/s."""
        return self._part("rate")

    @property
    def rate_covariance(self) -> Array:
        return self._part("rate_covariance").reshape(3, 3)

    @property
    def biases(self) -> dict[str, Array]:
        """rad/s, for each gyro whose bias is a state."""
        return {name: self._states(span) for name, span in self._biases.items()}

    @property
    def disturbance(self) -> Array | None:
        """N m, where it is a state."""
        return self._states(self._disturbance) if self._disturbance else None

    @property
    def belief(self) -> Belief:
        return belief_of(self._values[: Moments.SIZE].copy())


def raw(estimate: Estimate) -> Array:
    """The numbers of its Summary, for the paths where a property costs too much."""
    return estimate._values

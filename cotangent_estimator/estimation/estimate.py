"""What the Estimator knows at one instant."""

from ..core.algebra import Array, Mat, Vec, mat, vec
from ..core.belief import Belief, Moments, belief_of
from ..filter.records import Summary
from .inputs import Sample
from .learnt import Layout, Learnt


class Estimate:
    """Made by `Estimator.estimate`. Vectors and covariances are in the body frame, and each is a copy."""

    __slots__ = ("_force", "_layout", "_values", "stamp_ns", "status")

    def __init__(self, stamp_ns: int, status: str, values: Array, layout: Layout, force: Sample | None = None) -> None:
        self.stamp_ns = stamp_ns
        self.status = status  # "ok", "coasting", "degraded" or "lost"
        self._values, self._layout, self._force = values, layout, force

    def _part(self, name: str) -> Array:
        return self._values[Summary.span(name)].copy()

    def _states(self, span: slice) -> Array:
        return self._values[Summary.SIZE :][span].copy()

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
        """For each sensor whose bias is a state: in its unit, but in body axes."""
        return {name: self._states(span) for name, span in self._layout.biases.items()}

    @property
    def disturbance(self) -> Array | None:
        """N m, where it is a state."""
        found = self._layout.blocks.get("body.disturbance")
        return self._states(found[0]) if found else None

    @property
    def learnt(self) -> dict[str, Learnt]:
        """The `value` and the `std` of each uncertain parameter, by its key and in that key's form."""
        return self._layout.learnt(self._values[Summary.SIZE :])

    @property
    def belief(self) -> Belief:
        return belief_of(self._values[: Moments.SIZE].copy())


def acceleration(estimate: Estimate) -> tuple[Vec, Mat] | None:
    """The newest reading of the accelerometer less its bias, and its covariance, in body axes. None if it is old."""
    sample, own = estimate._force, estimate._layout.accelerometer
    if sample is None or own is None:
        return None
    span = estimate._layout.biases.get(own.name)
    bias = own.bias if span is None else vec(estimate._values[Summary.SIZE :][span].tolist())
    return own.mount @ Vec(*sample.value[:3]) - bias, own.mount @ mat(sample.noise) @ own.mount.T


def raw(estimate: Estimate) -> Array:
    """The numbers of its Summary, for the paths where a property costs too much."""
    return estimate._values

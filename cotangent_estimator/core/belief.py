"""What is known of a body's attitude and angular momentum."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .algebra import Array
from .errors import UserError
from .gaussian import LOST_TRACE, Mean
from .jit import inlined
from .record import Matrix6


class Moments(Mean):
    """The numbers of a Belief."""

    covariance: Matrix6
    given: bool  # a caller built it, so either backend takes its ℓ_μ as it is


_ATTITUDE, _MOMENTUM, _COVARIANCE = map(Moments.span, ("attitude_xyzw", "momentum", "covariance"))


def _hat(v: Array) -> Array:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def group_covariance(momentum: Array, covariance: Array) -> Array:
    """Σ = T⁻¹ P T⁻ᵀ, with T = [[1, 0], [ℓ_μ^, 1]]."""
    back = np.eye(6)
    back[3:, :3] = _hat(-momentum)
    sigma = back @ covariance @ back.T
    return 0.5 * (sigma + sigma.T)


def _checked_covariance(value: ArrayLike) -> Array:
    array = checks.numbers("covariance", value)
    if array.shape not in ((6, 6), (36,)):
        raise UserError(f"covariance: has the shape {array.shape}; give a 6×6 matrix")
    array = checks.symmetric("covariance", array.reshape(6, 6))
    variances = np.linalg.eigvalsh(array)
    if variances[0] < -1e-9 * variances[-1]:
        raise UserError(f"covariance: is not positive semidefinite (an eigenvalue is {variances[0]:.3g})")
    return array


class Belief:
    """An immutable Gaussian on SO(3)ᵀ⋉R³: R = R_μ exp(a) and ℓ = ℓ_μ + J_r(a) e, with (a, e) ~ N(0, P).

    `attitude_xyzw` is R_μ, body into world. `momentum` is ℓ_μ, in the body frame, N m s.
    `covariance` is P, 6×6; left out, it is zero.
    """

    __slots__ = ("_state",)

    def __init__(
        self,
        attitude_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0),
        momentum: ArrayLike = (0.0, 0.0, 0.0),
        covariance: ArrayLike | None = None,
    ) -> None:
        self._state = np.zeros(Moments.SIZE)
        self._state[_ATTITUDE] = checks.unit_quaternion("attitude_xyzw", attitude_xyzw)
        self._state[_MOMENTUM] = checks.vector("momentum", momentum)
        if covariance is not None:
            self._state[_COVARIANCE] = _checked_covariance(covariance).ravel()
        moments = Moments(self._state)
        moments.lost = np.trace(self.covariance[:3, :3]) > LOST_TRACE
        moments.on_group = moments.given = not moments.lost

    @property
    def attitude_xyzw(self) -> Array:
        return checks.read_only(self._state[_ATTITUDE])

    @property
    def momentum(self) -> Array:
        """ℓ_μ, the group mean's. For E[ℓ] see `expected_momentum`."""
        return checks.read_only(self._state[_MOMENTUM])

    @property
    def covariance(self) -> Array:
        """P, of (a, e)."""
        return checks.read_only(self._state[_COVARIANCE].reshape(6, 6))

    @property
    def lost(self) -> bool:
        """True once the attitude is too uncertain for the model. The momentum is then only a rough guide."""
        return Moments(self._state).lost

    @property
    def expected_momentum(self) -> Array:
        """E[ℓ]: ℓ_μ − ½ E[a × e], or ℓ_μ itself for a belief that is lost or comes from the EKF."""
        if not is_on_group(self):
            return self.momentum.copy()
        m = self.covariance[:3, 3:]
        return self.momentum - 0.5 * (m - m.T)[(1, 2, 0), (2, 0, 1)]

    @property
    def group_mean(self) -> Array:
        """The paper's μ = [[R_μᵀ, ℓ_μ], [0, 1]]."""
        u, mean = _hat(self.attitude_xyzw), np.eye(4)
        mean[:3, :3] += 2.0 * (u @ u - self.attitude_xyzw[3] * u)
        mean[:3, 3] = self.momentum
        return mean

    @property
    def group_covariance(self) -> Array:
        """The paper's Σ, of log(h μ⁻¹)."""
        return group_covariance(self.momentum, self.covariance)

    def __repr__(self) -> str:
        return (
            f"Belief(attitude_xyzw={self.attitude_xyzw.tolist()}, momentum={self.momentum.tolist()}, "
            f"covariance={self.covariance.tolist()})"
        )


@inlined
def copy_moments(target: Any, source: Any) -> None:
    """Each is a Moments or a Gaussian."""
    target.attitude_xyzw, target.momentum = source.attitude_xyzw, source.momentum
    target.on_group, target.lost = source.on_group, source.lost
    target.vertical, target.heading_free = source.vertical, source.heading_free
    to, of = target.covariance, source.covariance
    for i in range(6):
        for j in range(6):
            to[i, j] = of[i, j]


def belief_of(state: Array) -> Belief:
    """Wrap a kernel's array, unchecked and uncopied."""
    belief = object.__new__(Belief)
    belief._state = state
    return belief


def is_on_group(belief: Belief) -> bool:
    """False for a Gaussian in (a, ℓ − ℓ_μ), as the EKF's and a lost one are."""
    return Moments(belief._state).on_group

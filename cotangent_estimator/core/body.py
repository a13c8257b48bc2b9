"""The rigid body: dℓ = (ℓ × ω − C ω + N) dt + B′ dW, with ω = I⁻¹ ℓ."""

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .errors import UserError
from .jit import inlined
from .small import Array, Mat, Vec, add, apply, cross, sub

# Where the kernels find the body's numbers in its packed array.
INERTIA = 0  # I
MOBILITY = 9  # W = I⁻¹
DECAY = 18  # D = C W
DIFFUSION = 27  # Q = B′ B′ᵀ
BODY_SIZE = 36


class RigidBody:
    """A body's inertia `I` (kg m²), damping `C` (N m s) and torque noise `B′` (N m √s).

    Each is 1 number (times identity), 3 (the diagonal), or 9 (flat or 3×3), in the body frame.
    """

    __slots__ = ("_damping", "_inertia", "_packed", "_torque_noise")

    def __init__(self, inertia: ArrayLike, damping: ArrayLike = 0.0, torque_noise: ArrayLike = 0.0) -> None:
        self._inertia = checks.symmetric("inertia", checks.matrix("inertia", inertia))
        self._damping = checks.matrix("damping", damping)
        self._torque_noise = checks.matrix("torque_noise", torque_noise)
        moments = np.linalg.eigvalsh(self._inertia)
        if moments[0] <= max(1e-12 * moments[2], 1e-20):
            listed = ", ".join(f"{moment:.4g}" for moment in moments)
            raise UserError(
                f"inertia: is not positive definite (principal moments {listed}); make all three above zero"
            )
        dissipation = np.linalg.eigvalsh(self._damping + self._damping.T)
        if dissipation[0] < -1e-9 * np.abs(dissipation).max():
            raise UserError("damping: is negative about some axis, which adds energy; give 0 or more")
        if np.size(torque_noise) < 9 and (self._torque_noise < 0).any():
            raise UserError("torque_noise: is negative; give 0 or more")
        mobility = np.linalg.inv(self._inertia)
        diffusion = self._torque_noise @ self._torque_noise.T
        self._packed = np.ravel([self._inertia, mobility, self._damping @ mobility, diffusion])

    @property
    def inertia(self) -> Array:
        return checks.read_only(self._inertia)

    @property
    def damping(self) -> Array:
        return checks.read_only(self._damping)

    @property
    def torque_noise(self) -> Array:
        return checks.read_only(self._torque_noise)

    def __repr__(self) -> str:
        return (
            f"RigidBody(inertia={self._inertia.tolist()}, damping={self._damping.tolist()}, "
            f"torque_noise={self._torque_noise.tolist()})"
        )


def packed(body: RigidBody) -> Array:
    """The body as the kernels take it."""
    return body._packed


@inlined
def momentum_rate(momentum: Vec, wheels: Vec, torque: Vec, mobility: Mat, decay: Mat) -> Vec:
    """Euler's equation for the total momentum, of which the wheels hold `wheels`."""
    own = sub(momentum, wheels)
    return add(sub(cross(momentum, apply(mobility, own)), apply(decay, own)), torque)

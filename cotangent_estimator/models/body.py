"""The rigid body as a caller describes it, and the arrays in which it moves without a filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import values as v
from ..core.algebra import Array
from ..core.declaration import Block, Declared, States, lay_out
from ..core.errors import UserError
from ..core.gaussian import Gaussian
from ..core.record import Record
from .dynamics import Dynamics, declare_dynamics, declare_torques
from .torques.drag import Keys as DragKeys
from .torques.righting import Keys as RightingKeys


class Motion(Record):
    belief: Gaussian
    dynamics: Dynamics


def motion_of(
    inertia: Array, damping: Array, torque_noise: Array, torques: Sequence[Declared] = ()
) -> tuple[Array, States]:
    """A Motion, whose covariance has attitude and momentum alone; and the order of its torques' states."""
    wheels = Block(3)
    states = States([*(block for torque in torques for _, block in torque.blocks()), wheels], all_fixed=True)
    dynamics = declare_dynamics(inertia, damping, torque_noise, wheels, torques, states)
    return lay_out(Declared(Motion, belief=states.gaussian(), dynamics=dynamics), states)[0], states


class RigidBody:
    """A body's inertia `I` (kg m²), damping `C` (N m s) and torque noise `B′` (N m √s).

    Each is 1 number (times identity), 3 (the diagonal), or 9 (flat or 3×3), in the body frame. `righting` (N m) is a
    vector b, whose torque is b × up, with up the world's z. `drag` (N m s²) is 1 number or 3, for a torque −drag |ω| ω.
    """

    __slots__ = ("_damping", "_drag", "_inertia", "_packed", "_righting", "_torque_noise")

    def __init__(
        self,
        inertia: ArrayLike,
        damping: ArrayLike = 0.0,
        torque_noise: ArrayLike = 0.0,
        righting: ArrayLike = 0.0,
        drag: ArrayLike = 0.0,
    ) -> None:
        self._righting, self._drag = v.vector_or_zero("righting", righting), v.per_axis(0)("drag", drag)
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
        exact = np.zeros(3)
        own = {"righting": RightingKeys(self._righting, exact), "drag": DragKeys(self._drag, exact)}
        self._packed = motion_of(self._inertia, self._damping, self._torque_noise, declare_torques(own))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its Motion holds the addresses of machine code, which are another process's only by chance."""
        return RigidBody, (self._inertia, self._damping, self._torque_noise, self._righting, self._drag)

    @property
    def inertia(self) -> Array:
        return checks.read_only(self._inertia)

    @property
    def damping(self) -> Array:
        return checks.read_only(self._damping)

    @property
    def torque_noise(self) -> Array:
        return checks.read_only(self._torque_noise)

    @property
    def righting(self) -> Array:
        return checks.read_only(self._righting)

    @property
    def drag(self) -> Array:
        return checks.read_only(self._drag)

    def __repr__(self) -> str:
        own = {"righting": self._righting, "drag": self._drag}
        more = "".join(f", {name}={value.tolist()}" for name, value in own.items() if value.any())
        return (
            f"RigidBody(inertia={self._inertia.tolist()}, damping={self._damping.tolist()}, "
            f"torque_noise={self._torque_noise.tolist()}{more})"
        )


def packed(body: RigidBody) -> Array:
    """Its Motion. That holds work space too, so a kernel takes a copy."""
    return body._packed


def under(body: RigidBody, torques: Sequence[Declared]) -> RigidBody:
    """The same inertia, damping and noise under any modelled torques, with their states at their means."""
    loaded = RigidBody(body.inertia, body.damping, body.torque_noise)
    loaded._packed = motion_of(body.inertia, body.damping, body.torque_noise, torques)[0]
    return loaded

"""Carries a belief forward in time under a constant torque."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.algebra import Array, Vec
from ..core.belief import Belief, Moments, belief_of, copy_moments
from ..core.errors import UserError
from ..core.gaussian import is_sound, set_chart
from ..core.jit import compiled, inlined
from ..core.jit.direct import direct
from ..core.moments import BACKENDS
from ..filter.prediction.stepping import MAX_STEPS
from ..models.body import Motion, RigidBody
from .mixture import Mixture, propagate_mixture
from .steps import take_steps

B = TypeVar("B", Belief, Mixture)
_SIZE = Moments.SIZE


@inlined
def _advance(state: Array, out: Array, space: Array, torque: Vec, dt: float, eom: bool) -> bool:
    if not (0.0 <= dt < math.inf and math.isfinite(torque.x + torque.y + torque.z)):
        return False
    before, after, belief, dynamics = Moments(state), Moments(out), Motion(space).belief, Motion(space).dynamics
    copy_moments(belief, before)
    if before.given:
        belief.on_group = eom
    set_chart(belief, eom and not belief.lost)
    if take_steps(belief, dynamics, torque, dt, MAX_STEPS, False)[0] > 0.0:
        return False
    copy_moments(after, belief)
    after.given = False
    return is_sound(belief)


@compiled
def _propagate(state: Array, out: Array, body: Array, x: float, y: float, z: float, dt: float, eom: bool) -> bool:
    return _advance(state, out, body.copy(), Vec(x, y, z), dt, eom)


@cache
def _kernel() -> Callable[..., bool]:
    return direct(_propagate, *[np.empty(0)] * 3, 0.0, 0.0, 0.0, 0.0, True)


def propagate(belief: B, body: RigidBody, torque: ArrayLike, dt: float, backend: str = "eom") -> B:
    """The belief `dt` seconds later, under a constant `torque` (N m, body frame). Changes no argument.

    A Belief gives a Belief, and a Mixture a Mixture.

    `backend` is "eom", the expansion of moments, or "ekf". A long `dt` is split into safe steps.
    Raises ValueError for bad input.
    """
    if backend not in BACKENDS:
        if str(backend).lower() not in BACKENDS:
            raise UserError(f"backend: {backend!r} is unknown; give 'eom' or 'ekf'")
        backend = backend.lower()
    values: Any = torque.tolist() if type(torque) is np.ndarray else torque
    try:
        x, y, z = values
        if not type(x) is type(y) is type(z) is type(dt) is float:
            x, y, z, dt = float(x + 0.0), float(y + 0.0), float(z + 0.0), float(dt)  # the sum refuses text
    except (TypeError, ValueError, OverflowError):
        x, y, z = checks.vector("torque", torque).tolist()
        dt = checks.vector("dt", dt, 1).item()
    if isinstance(belief, Mixture):
        if later := propagate_mixture(belief, body._packed, Vec(x, y, z), dt, backend == "eom"):
            return later
    elif _kernel()(belief._state, out := np.empty(_SIZE), body._packed, x, y, z, dt, backend == "eom"):
        return belief_of(out)
    checks.vector("torque", torque)
    if not 0.0 <= dt < math.inf:
        raise UserError(f"dt: {dt} is not a time to go forward by; give a finite number of seconds, 0 or more")
    raise UserError(
        f"dt: {dt:g} s of this motion takes more than {MAX_STEPS:,} steps; "
        "check the units of torque, inertia and damping, or split the call"
    )

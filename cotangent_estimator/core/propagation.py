"""Carries a belief forward in time under a constant torque."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .belief import BELIEF_SIZE, UNREAD, Belief, belief_of
from .body import DIFFUSION, RigidBody
from .errors import UserError
from .jit import compiled
from .small import Array, copy_into, mat_at
from .state import FLAT, LOST, is_sound, set_flat, split
from .stepping import MOST_STEPS, step, step_length

BACKENDS = ("eom", "ekf")


@compiled
def _propagate(state: Array, out: Array, body: Array, x: float, y: float, z: float, dt: float, flat: bool) -> bool:
    if not (0.0 <= dt < math.inf and math.isfinite(x + y + z)):
        return False
    copy_into(out, state)
    mean, covariance = split(out, 6)
    if mean[FLAT] == UNREAD:
        mean[FLAT] = 1.0 if flat else 0.0
    set_flat(mean, covariance, flat or mean[LOST] != 0.0)
    torque, diffusion, work = (x, y, z), mat_at(body, DIFFUSION), np.empty((12, 6))
    steps_left = MOST_STEPS
    while dt > 0.0:
        length = step_length(mean, covariance, body, torque, diffusion, 0, dt)
        # The rate may yet fall, so only a hopeless call is refused before its steps are spent.
        if steps_left == 0 or not dt <= 10.0 * MOST_STEPS * length:
            return False
        if length > 1e-100:  # a step divides by its length
            step(mean, covariance, body, torque, diffusion, 0, 0, length, work[:6], work[6:])
        dt -= length
        steps_left -= 1
    return is_sound(mean, covariance)


def propagate(belief: Belief, body: RigidBody, torque: ArrayLike, dt: float, backend: str = "eom") -> Belief:
    """The belief `dt` seconds later, under a constant `torque` (N m, body frame). Changes no argument.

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
        x, y, z = float(x + 0.0), float(y + 0.0), float(z + 0.0)  # the sum refuses text
        dt = float(dt)
    except (TypeError, ValueError, OverflowError):
        x, y, z = checks.vector("torque", torque).tolist()
        dt = checks.vector("dt", dt, 1).item()
    out = np.empty(BELIEF_SIZE)
    if _propagate(belief._state, out, body._packed, x, y, z, dt, backend == "ekf"):
        return belief_of(out)
    checks.vector("torque", torque)
    if not 0.0 <= dt < math.inf:
        raise UserError(f"dt: {dt} is not a time to go forward by; give a finite number of seconds, 0 or more")
    raise UserError(
        f"dt: {dt:g} s of this motion takes more than {MOST_STEPS:,} steps; "
        "check the units of torque, inertia and damping, or split the call"
    )

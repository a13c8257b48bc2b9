"""The loop of safe steps under a constant torque, for one Gaussian or one component."""

from ..core.algebra import Vec
from ..core.gaussian import Gaussian
from ..core.jit import inlined
from ..filter.mixture.rounds import is_narrow
from ..filter.prediction.stepping import MAX_STEPS, step, step_length
from ..models.dynamics import Dynamics

_NARROW = 0.003  # rad², over all axes: up to it one Gaussian has the true density


@inlined
def free_axis(belief: Gaussian) -> Vec:
    return (1.0 * belief.heading_free) * belief.vertical


@inlined
def take_steps(
    belief: Gaussian, dynamics: Dynamics, torque: Vec, dt: float, steps_left: int, while_narrow: bool
) -> tuple[float, int]:
    """Gives the time and the steps that are left."""
    while dt > 0.0 and steps_left > 0 and not (while_narrow and not is_narrow(belief, free_axis(belief), _NARROW)):
        coarseness = 2.0 if belief.work.is_component else 1.0  # 0.2 rad err far less than a split does
        length = coarseness * step_length(belief, dynamics, torque, dynamics.diffusion, 0.0, dt / coarseness)
        if not dt <= 10.0 * MAX_STEPS * length:  # the rate may yet fall, so only a hopeless call is refused at once
            return dt, 0
        if length > 1e-100:  # a step divides by its length
            step(belief, dynamics, torque, dynamics.diffusion, length, False)
        dt, steps_left = dt - length, steps_left - 1
    return dt, steps_left

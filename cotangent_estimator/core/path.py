"""One step of one true path, by the paper's scheme. The simulator and the Monte Carlo share it."""

from . import so3
from .body import momentum_rate
from .jit import kernel
from .small import Mat, Vec, add, apply, dot, plus, scale, sub
from .so3 import Quat

LARGEST_TURN = 0.05  # rad in a step: callers keep their steps this short


@kernel
def path_step(
    attitude_xyzw: Quat,
    momentum: Vec,
    wheels: Vec,
    torque: Vec,
    kick: Vec,
    mobility: Mat,
    decay: Mat,
    dt: float,
) -> tuple[Quat, Vec]:
    """Improved Euler for the momentum, and the exponential of the mean rate for the attitude.

    `kick` is B′ ΔW. The exponential is a series with no branch, so that a loop over paths
    vectorises; it is good to 1e-15 at 0.1 rad and 1e-7 at 1 rad.
    """
    kicked = add(momentum, kick)
    k1 = momentum_rate(momentum, wheels, torque, mobility, decay)
    k2 = momentum_rate(plus(kicked, dt, k1), wheels, torque, mobility, decay)
    end = plus(kicked, 0.5 * dt, add(k1, k2))
    half = scale(0.5 * dt, apply(mobility, sub(scale(0.5, add(momentum, end)), wheels)))
    t = dot(half, half)
    x, y, z = scale(1.0 - t * (1 / 6 - t * (1 / 120 - t * (1 / 5040))), half)
    w = 1.0 - t * (1 / 2 - t * (1 / 24 - t * (1 / 720)))
    return so3.compose(attitude_xyzw, (x, y, z, w)), end

"""One step of one true path, by the paper's scheme. The simulator and the Monte Carlo share it."""

from ..core import so3
from ..core.algebra import Array, Mat, Vec, cross, row
from ..core.directions import UP
from ..core.jit import compiled, inlined
from ..core.record import Record
from ..core.so3 import Quat
from ..models.actuator import lagged
from ..models.body import Motion
from ..models.dynamics import Dynamics, body_rate, modelled_load, momentum_rate
from ..models.torques.drag import signed_squares

MAX_TURN = 0.05  # rad in a step: callers keep their steps this short


@inlined
def path_step(
    attitude_xyzw: Quat,
    momentum: Vec,
    wheels: Vec,
    torque: Vec,
    kick: Vec,
    inverse_inertia: Mat,
    damping: Mat,
    loaded: Dynamics | None,
    righting_and_drag: tuple[Vec, Vec] | None,
    dt: float,
) -> tuple[Quat, Vec]:
    """Improved Euler for the momentum, and the exponential of the mean rate for the attitude.

    `kick` is B′ ΔW, and `loaded` has any modelled torques. Without it there is no branch or call, so that a loop over
    paths vectorises; `righting_and_drag` gives those two in such a form. For that the exponential is a series, which is
    good to 1e-15 at 0.1 rad and 1e-7 at 1 rad.
    """
    rate = body_rate(inverse_inertia, momentum, wheels)
    k1 = momentum_rate(damping, momentum, rate, torque)
    if loaded is not None:
        k1 += modelled_load(loaded, attitude_xyzw, rate).torque
    up = attitude_xyzw.T @ UP
    if righting_and_drag is not None:
        k1 += cross(righting_and_drag[0], up) - righting_and_drag[1] * signed_squares(rate)
    ahead = momentum + kick + dt * k1
    rate_ahead = body_rate(inverse_inertia, ahead, wheels)
    k2 = momentum_rate(damping, ahead, rate_ahead, torque)
    if loaded is not None:
        k2 += modelled_load(loaded, attitude_xyzw @ so3.exp(dt * rate), rate_ahead).torque
    if righting_and_drag is not None:
        k2 += cross(righting_and_drag[0], up + dt * cross(up, rate)) - righting_and_drag[1] * signed_squares(rate_ahead)
    end = momentum + kick + 0.5 * dt * (k1 + k2)
    half = 0.5 * dt * body_rate(inverse_inertia, 0.5 * (momentum + end), wheels)
    t = half @ half
    x, y, z = (1.0 - t * (1 / 6 - t * (1 / 120 - t * (1 / 5040)))) * half
    return attitude_xyzw @ Quat(x, y, z, 1.0 - t * (1 / 2 - t * (1 / 24 - t * (1 / 720)))), end


class Path(Record):
    attitude_xyzw: Quat
    momentum: Vec
    wheels: Vec  # N m s
    spin_up: Vec  # N m on the wheels
    command: Vec  # N m, as it reaches the actuator
    applied: Vec  # N m, after the lag
    lag: Vec  # s


@compiled
def follow_path(numbers: Array, body: Array, kicks: Array, dt: float) -> None:
    """Take a step of `dt` for each row of `kicks`, in place. `numbers` hold a Path, and `body` a Motion."""
    path, dynamics = Path(numbers), Motion(body).dynamics
    attitude, momentum, w, damping = path.attitude_xyzw, path.momentum, dynamics.inverse_inertia, dynamics.damping
    for k in range(len(kicks)):
        x = lagged(path.applied.x, path.command.x, path.lag.x, dt)
        y = lagged(path.applied.y, path.command.y, path.lag.y, dt)
        z = lagged(path.applied.z, path.command.z, path.lag.z, dt)
        path.applied, torque = Vec(x[0], y[0], z[0]), Vec(x[1], y[1], z[1])
        wheels = path.wheels + (k + 0.5) * dt * path.spin_up
        attitude, momentum = path_step(
            attitude, momentum, wheels, torque, row(kicks, k), w, damping, dynamics, None, dt
        )
    path.attitude_xyzw, path.momentum = so3.normalised(attitude), momentum
    path.wheels += len(kicks) * dt * path.spin_up

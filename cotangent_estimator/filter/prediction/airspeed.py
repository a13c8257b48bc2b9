"""The airspeed that a torque depends on: the body's own velocity while an IMU drives that, and a prediction between.

It is a copy, so that a wrong torque cannot reach the velocity, and through that the tilt.
"""

from ...core import so3
from ...core.algebra import EYE, NIL, ZERO, Vec, block, column, cross, diagonal, hat, put_column, put_vec, vec_at
from ...core.gaussian import accumulate, add_covariance, transform_vector
from ...core.jit import kernel
from ...models.dynamics import linearise_rate, rate_of
from ...models.torques.airspeed import airspeed_rate
from ...models.translation import G, body_covariance
from ..records import Filter

_WALK, _LEVEL_WALK = 1.5, 0.2  # m/s/√s: of an unknown force, such as the thrust; and across rotors, where it is known
_FRESH = 0.15  # s: a little longer than from one mean of an accelerometer to the next


@kernel
def take_airspeed(f: Filter) -> None:
    """After the accelerometer's update."""
    belief, first = f.belief, f.vehicle.airspeed
    wind = vec_at(belief.states, f.vehicle.slack) if f.vehicle.slack else ZERO
    seen = belief.attitude_xyzw.T @ (vec_at(belief.states, f.translation.velocity) - wind)
    own, theirs = block(belief.covariance, first, first), body_covariance(f.translation, belief)
    # A velocity that is still vague must not replace what the gyro has shown of it through the torque.
    kept = (theirs.xx + theirs.yy) ** 2 / ((own.xx + own.yy) ** 2 + (theirs.xx + theirs.yy) ** 2 + 1e-300)
    put_vec(belief.states, first, seen + kept * (vec_at(belief.states, first) - seen))
    transform_vector(belief, first, kept * EYE, NIL)
    add_covariance(belief, first, first, (1.0 - kept) * (kept * own + theirs))  # however the two errors go together


@kernel
def predict_airspeed(f: Filter, dt: float) -> None:
    """Without rotors it is taken as steady in body axes."""
    belief, first, rate = f.belief, f.vehicle.airspeed, rate_of(f.dynamics, f.belief.momentum)
    airspeed, coasts = vec_at(belief.states, first), f.clock.now - f.translation.time > _FRESH
    if f.vehicle.drag:
        drag, up = max(0.0, belief.states[f.vehicle.drag]), belief.attitude_xyzw.T @ f.translation.up
        middle = airspeed + 0.5 * dt * airspeed_rate(airspeed, rate, up, drag)
        put_vec(belief.states, first, airspeed + dt * airspeed_rate(middle, rate, up, drag))
        # A live gyro must not learn the tilt from this torque.
        is_coupled = coasts and f.clock.now - f.trust.rate_time > _FRESH and not belief.lost
        own = so3.matrix(so3.exp(-dt * rate)) / (1.0 + dt * drag)
        transform_vector(belief, first, own, -1.0 * is_coupled * dt * G * hat(up))
        if is_coupled:
            linearise_rate(f.dynamics, rate)
            for i in range(len(belief.covariance)):
                by_drag = (1.0 * (i == f.vehicle.drag and drag > 0.0)) * middle
                put_column(f.h, i, cross(middle, column(f.dynamics.rate_jacobian, i)) - by_drag)
            accumulate(belief, first, 3, dt * EYE, f.h)
    level = _LEVEL_WALK if f.vehicle.drag else _WALK
    add_covariance(belief, first, first, dt * diagonal(Vec(level * level, level * level, _WALK * _WALK)))

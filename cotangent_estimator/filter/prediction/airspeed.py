"""The airspeed that a torque depends on: the body's own velocity while an IMU drives that, and a prediction between.

It is a copy, so that a wrong torque cannot reach the velocity, and through that the tilt.
"""

from ...core import so3
from ...core.algebra import EYE, ZERO, hat, inverse, put_vec, vec_at
from ...core.gaussian import accumulate, add_covariance, forget, transform_vector
from ...core.jit import kernel
from ...models.dynamics import linearise_rate, rate_of
from ...models.torques.airspeed import USUAL_SPEED, airspeed_rate
from ...models.translation import G, body_covariance
from ..records import Filter

_WALK = 1.0  # m/s/√s: the thrust is not the weight, and the air has gusts
_FRESH = 0.15  # s: a little longer than from one mean of an accelerometer to the next
_VAGUE = (3.0 * USUAL_SPEED) ** 2  # (m/s)²: a vaguer velocity is mostly its own error


@kernel
def take_airspeed(f: Filter) -> None:
    """After the accelerometer's update."""
    belief, first = f.belief, f.vehicle.airspeed
    wind = vec_at(belief.states, f.vehicle.slack) if f.vehicle.slack else ZERO
    spread = body_covariance(f.translation, belief)
    kept = _VAGUE * inverse(spread + _VAGUE * EYE)
    forget(belief, first, 3)
    put_vec(
        belief.states, first, kept @ (belief.attitude_xyzw.T @ (vec_at(belief.states, f.translation.velocity) - wind))
    )
    add_covariance(belief, first, first, kept @ spread)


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
            accumulate(belief, first, 3, dt * hat(middle), f.dynamics.rate_jacobian)
    add_covariance(belief, first, first, dt * _WALK**2 * EYE)

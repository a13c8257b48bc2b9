"""How hard an actuator has lately worked. `torque.noise_growth` makes the noises grow with that."""

import math

from .jit import inlined

# s. Rotors, valves and the air answer a command for a while after it. On real quadrotors 0.1 s predicts the size of
# the errors far better than the present command does.
FADE_TIME = 0.1


@inlined
def fade(effort: float, command: float, dt: float) -> tuple[float, float]:
    """The effort after `dt` under a held command, and its mean meanwhile: d effort/dt = (command² − effort) / T."""
    target, share = command * command, -math.expm1(-dt / FADE_TIME)
    return effort + share * (target - effort), max(0.0, target + (effort - target) * share * FADE_TIME / dt)

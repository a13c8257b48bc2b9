"""An actuator: its first-order lag, the thrust of its speed, and how hard it has lately worked."""

import math

import numpy as np

from ..core.algebra import Array
from ..core.jit import inlined

# s. Rotors, valves and the air answer a command for a while after it. On real quadrotors 0.1 s predicts the size of
# the errors far better than the present command does.
EFFORT_TIME = 0.1


def effective(commands: Array, neutral: Array | float, dead_band: Array | float, limit: Array | float | None) -> Array:
    """What acts of the commands, of one message or of a row for each. The lag and the exponent follow."""
    offset = commands - neutral
    size = abs(offset) if limit is None else np.minimum(abs(offset), limit)
    return np.copysign(np.maximum(size - dead_band, 0.0), offset)


@inlined
def lagged(output: float, command: float, lag: float, dt: float) -> tuple[float, float]:
    """The output after `dt` under a held command, and its exact mean meanwhile: lag d output/dt = command − output."""
    if lag == 0.0:
        return command, command
    gap, share = output - command, -math.expm1(-dt / lag)
    return output - share * gap, command + gap * share * lag / dt


@inlined
def thrust_of(speed: float, exponent: float) -> float:
    return speed if exponent == 1.0 else math.copysign(abs(speed) ** exponent, speed)


@inlined
def driven(speed: float, command: float, lag: float, exponent: float, dt: float) -> tuple[float, float]:
    """One actuator's speed after `dt` under a held command, and its mean thrust meanwhile."""
    end, mean = lagged(speed, command, lag, dt)
    if exponent == 1.0 or lag == 0.0:
        return end, thrust_of(mean, exponent)
    # Two points with the speed's mean and variance over the step. That is exact for a square.
    square = (speed - command) ** 2 * -math.expm1(-2.0 * dt / lag) * 0.5 * lag / dt
    spread = math.sqrt(max(0.0, square - (mean - command) ** 2))
    return end, 0.5 * (thrust_of(mean - spread, exponent) + thrust_of(mean + spread, exponent))


@inlined
def exerted(effort: float, command: float, noise_growth: float, dt: float) -> tuple[float, float]:
    """The effort after `dt`, which is the command's square behind a lag; and the factor on the noises meanwhile."""
    effort, mean = lagged(effort, command * command, EFFORT_TIME, dt)
    return effort, math.sqrt(1.0 + noise_growth * noise_growth * max(0.0, mean))

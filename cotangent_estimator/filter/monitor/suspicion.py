"""What a fault that no test has proved yet would have done to the attitude, times its chance.

That is added to the published covariance, and not to the filter's, so a false suspicion never moves the live estimate.
"""

import math

from ...core import so3
from ...core.algebra import NIL, Mat, across, block, trace
from ...core.gaussian import ATTITUDE, loose_axis
from ...core.jit import inlined, kernel
from ..records import Filter, Sensor

CHANCE = 0.06  # of a fault that fits the data, where nothing else weighs it. If it is real, it makes a NEES of 17
_MEMORY = 8.0  # s in which it fades
_SOUND_NIS = 1.6  # for one degree of freedom: a sound sensor's running mean hardly passes it


@inlined
def _faded(f: Filter, sensor: Sensor) -> Mat:
    """Only samples clear it: the sensor's own, or those of a heading."""
    health = sensor.health
    cleared_for = max(0.0, max(health.last_time, f.trust.heading_time) - health.suspected_time)
    return math.exp(-cleared_for / _MEMORY) * health.suspected


@kernel
def suspect(f: Filter, sensor: Sensor, covariance: Mat) -> None:
    """In world axes. It takes the place of a smaller one."""
    if trace(covariance) > trace(_faded(f, sensor)):
        sensor.health.suspected, sensor.health.suspected_time = covariance, f.clock.now


@inlined
def suspect_misfit(f: Filter, sensor: Sensor) -> None:
    """A variance factor, as in least squares. It is squared, since the estimate has absorbed a part of the misses."""
    if sensor.health.recent_nis > _SOUND_NIS:
        turn = so3.matrix(f.belief.attitude_xyzw) @ across(loose_axis(f.belief))
        factor = (sensor.health.recent_nis / _SOUND_NIS) ** 2 - 1.0
        suspect(f, sensor, factor * (turn @ block(f.belief.covariance, ATTITUDE, ATTITUDE) @ turn.T))


@inlined
def suspected_covariance(f: Filter) -> Mat:
    """In world axes."""
    total = NIL
    for k in range(f.sensor_count):
        if Sensor(f.sensors, k).health.suspected_time:
            total += _faded(f, Sensor(f.sensors, k))
    return total


@inlined
def clear_suspicions(f: Filter) -> None:
    for k in range(f.sensor_count):
        Sensor(f.sensors, k).health.suspected = NIL

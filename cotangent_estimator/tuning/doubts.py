"""What the fit takes as given, though the parameters say that it is not exact: each such error reaches its results."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.algebra import Array
from ..models.sensors.gyro import Keys as GyroKeys
from ..parameters.config import Config
from .flight import Flight, with_timeouts
from .samples import Stream

PROBE = 0.01  # of a standard deviation: small, so that the fit's answer to it is linear


def lone_actuators(mixer: Array) -> Array:
    """Those that have one axis to themselves, so that its gain is theirs."""
    drives = mixer != 0
    return (drives.sum(axis=0) == 1) & (drives.sum(axis=1) @ drives == 1)


def _misread(flight: Flight, error: Array) -> Flight:
    gain = np.eye(3) + PROBE * error
    return replace(flight, samples=flight.samples @ gain.T, rates=flight.rates @ gain.T)


def _later(stream: Stream | None, by: float) -> Stream | None:
    return stream and stream._replace(times=stream.times + by)


def doubted_flights(
    flight: Flight, config: Config, name: str, bias_std: float, commands: Stream | None
) -> Iterator[Flight]:
    """The flight as it would be with one independent error of `PROBE` standard deviations, for each of them.

    `name` is the sensor of the motion, and `bias_std` what is not known of its bias.
    """
    sensor, eye = config.sensors[name], np.eye(3)
    if sensor.mount_std:
        yield from (_misread(flight, sensor.mount_std * np.cross(axis, eye)) for axis in eye)
    if isinstance(sensor, GyroKeys) and sensor.scale_std:
        yield from (_misread(flight, sensor.scale_std * entry.reshape(3, 3)) for entry in np.eye(9))
    for bias in PROBE * bias_std * eye if bias_std else ():
        yield replace(flight, samples=flight.samples + bias, rates=flight.rates + bias)
    if late := PROBE * sensor.delay_std:
        yield replace(flight, commands=_later(flight.commands, late), wheels=_later(flight.wheels, late))
    if commands and config.gains_block().size:
        mixer = config.command_to_torque
        stds = config.torque.scale_std * (config.torque.calibrated | ~lone_actuators(mixer))
        for j in np.flatnonzero(stds):
            more = PROBE * stds[j] * np.outer(commands.noises[:, 9 + j], mixer[:, j])
            stronger = commands._replace(values=commands.values + more)
            yield replace(flight, commands=with_timeouts(stronger, config.torque.timeout))

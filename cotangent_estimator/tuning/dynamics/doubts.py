"""What the fit takes as given, though the parameters say that it is not exact: each such error reaches its results."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.algebra import Array
from ...models.sensors.gyro import Keys as GyroKeys
from ...parameters.config import Config
from .commands import lone_actuators
from .flight import Flight

PROBE = 0.01  # of a standard deviation: small, so that the fit's answer to it is linear


def _misread(flight: Flight, error: Array) -> Flight:
    gain = np.eye(3) + PROBE * error
    return replace(flight, samples=flight.samples @ gain.T, rates=flight.rates @ gain.T)


def doubted_flights(flight: Flight, config: Config, name: str, bias_std: float, fitted: Array) -> Iterator[Flight]:
    """The flight as it would be with one independent error of `PROBE` standard deviations, for each of them.

    `name` is the sensor of the motion, and `bias_std` what is not known of its bias. `fitted` says for each actuator
    whether its gain is.
    """
    sensor, eye, commands, wheels = config.sensors[name], np.eye(3), flight.commands, flight.wheels
    if sensor.mount_std:
        yield from (_misread(flight, sensor.mount_std * np.cross(axis, eye)) for axis in eye)
    if isinstance(sensor, GyroKeys) and sensor.scale_std:
        yield from (_misread(flight, sensor.scale_std * entry.reshape(3, 3)) for entry in np.eye(9))
    for bias in PROBE * bias_std * eye if bias_std else ():
        yield replace(flight, samples=flight.samples + bias, rates=flight.rates + bias)
    if late := PROBE * sensor.delay_std:
        wheels = wheels and wheels._replace(times=wheels.times + late)
        yield replace(flight, commands=commands and commands.changed(later=late), wheels=wheels)
    if commands:
        stds = config.torque.scale_std * (config.torque.calibrated | ~lone_actuators(commands.mixer))
        errors = [*np.diag(stds)[~fitted], fitted * np.linalg.norm(stds[fitted]) / max(1, fitted.sum())]  # their mean
        yield from (replace(flight, commands=commands.changed(gains=1 + PROBE * e)) for e in errors if e.any())

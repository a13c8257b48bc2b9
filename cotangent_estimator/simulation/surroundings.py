"""What surrounds a simulated body: a circular orbit, the Earth's field as a tilted dipole, and the Sun."""

import math
from typing import NamedTuple

import numpy as np

from ..core.algebra import ZERO, Array, Vec, vec
from ..models.body import Motion
from ..models.torques.gradient import EARTH_MU
from ..parameters.auxiliary import CHANGE, MAGNETORQUERS, ORBIT, REFERENCE
from ..parameters.config import Config

_EARTH_RADIUS, _EARTH_RATE = 6.371e6, 7.292e-5  # m and rad/s
_EQUATOR_FIELD, _FIELD_TILT = 3.0e-5, 0.17  # T and rad
_YEAR_RATE, _OBLIQUITY = 1.991e-7, 0.409  # rad/s and rad
_COIL_FREQUENCIES = np.array([0.011, 0.017, 0.023])  # Hz


class Surroundings(NamedTuple):
    field: Vec
    position: Vec
    coils: Vec


def surround(body: Array, around: Surroundings) -> None:
    """`body` holds a Motion."""
    at = Motion(body).dynamics.point
    at.field, at.position, at.coils = around


class Sky:
    def __init__(self, config: Config) -> None:
        self._config, self._period = config, 1.0 / config.simulation.rate
        self._radius = _EARTH_RADIUS + config.simulation.orbit_altitude
        self._orbit_rate = math.sqrt(EARTH_MU / self._radius**3)

    def _radial(self, time: float) -> Vec:
        angle, inclination = self._orbit_rate * time, self._config.simulation.orbit_inclination
        return Vec(math.cos(angle), math.sin(angle) * math.cos(inclination), math.sin(angle) * math.sin(inclination))

    def _field(self, time: float) -> Vec:
        angle, radial, lean = _EARTH_RATE * time, self._radial(time), math.sin(_FIELD_TILT)
        north = Vec(lean * math.cos(angle), lean * math.sin(angle), math.cos(_FIELD_TILT))
        return _EQUATOR_FIELD * (_EARTH_RADIUS / self._radius) ** 3 * (north - 3.0 * (north @ radial) * radial)

    def _sun(self, time: float, order: int) -> Vec:
        """Each further direction is a radian further along the ecliptic."""
        angle = _YEAR_RATE * time + 0.5 + order
        return Vec(math.cos(angle), math.sin(angle) * math.cos(_OBLIQUITY), math.sin(angle) * math.sin(_OBLIQUITY))

    def _commands(self, tick: int) -> Array:
        wanted = self._config.simulation.dipole_amplitude * np.sin(2 * np.pi * _COIL_FREQUENCIES * tick * self._period)
        return np.asarray(np.linalg.pinv(self._config.auxiliaries[MAGNETORQUERS].matrix) @ wanted * (tick >= 0))

    def during(self, tick: int) -> Surroundings:
        """From that tick to the next."""
        time, field, coils = (tick + 0.5) * self._period, self._config.field, ZERO
        if own := self._config.auxiliaries.get(MAGNETORQUERS):
            whole, part = divmod(own.delay / self._period, 1.0)
            sent = tick - int(whole)
            coils = vec(own.matrix @ ((1 - part) * self._commands(sent) + part * self._commands(sent - 1)))
        return Surroundings(
            self._field(time) if isinstance(field, str) else vec(field), self._radius * self._radial(time), coils
        )

    def messages(self, tick: int) -> dict[str, tuple[float, ...]]:
        """The values of the auxiliary inputs that are sent at that tick."""
        time, config, told, directions = tick * self._period, self._config, dict[str, tuple[float, ...]](), 0
        for name, own in config.auxiliaries.items():
            if own.kind == MAGNETORQUERS:
                told[name] = tuple(self._commands(tick).tolist())
            elif own.kind == ORBIT:
                told[name] = self._radius * self._radial(time)
            elif own.kind == REFERENCE and config.sensors[name.partition(".")[0]].kind == "magnetometer":
                told[name] = self._field(time)
            elif own.kind == REFERENCE:
                told[name], directions = self._sun(time, directions), directions + 1
            elif own.kind == CHANGE and config.simulation.changed_inertia is not None:
                told |= {name: ()} if tick == int(config.simulation.change_start / self._period + 1e-9) else {}
        return told

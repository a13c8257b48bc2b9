"""The true velocity."""

import math

import numpy as np

from ..core import so3
from ..core.algebra import ZERO, Vec, vec
from ..core.so3 import Quat
from ..models.motions import MOTIONS
from ..models.motions.kind import Course
from ..parameters.config import Config
from .wandering import TrueStates

_USUAL_SPEED = 3.0  # m/s
_SWINGS, _PACES = (0.5, 0.8, 0.2), (0.7, 0.9, 1.1)  # fractions of the speed, and rad/s
_LAG = 0.1  # s, of each of three lags that smooth a gust or a slip. White, it would be an accelerometer's vibration


class TrueTranslation:
    """Its steps end between the ticks, so that an acceleration is the mean about its own tick."""

    def __init__(self, config: Config, random: np.random.Generator) -> None:
        speed = config.simulation.linear_speed
        self._speed = config.is_aided() * _USUAL_SPEED if speed is None else speed
        self._kind, self._random, model = MOTIONS.get(config.body.motion), random, config.declare_motion()
        self._states = TrueStates(dict(model.blocks()) if model else {}, random)
        self._phases, self._dt = random.uniform(0.0, 2.0 * math.pi, 3).tolist(), 1.0 / config.simulation.rate
        self._lags = [ZERO] * 3
        self._ahead: Vec | None = None  # half a tick
        self.velocity = self.acceleration = ZERO  # in world axes

    def _wanted(self, time: float) -> Vec:
        x, y, z = (
            size * math.sin(pace * time + phase)
            for size, pace, phase in zip(_SWINGS, _PACES, self._phases, strict=True)
        )
        return self._speed * Vec(1.0 + x, y, z)

    def _step(self, time: float, attitude_xyzw: Quat, rate: Vec, velocity: Vec) -> Vec:
        wanted = self._wanted(time + 0.5 * self._dt)
        if not self._kind:
            return wanted
        draws = self._random.standard_normal(3 + self._states.draws)
        self._states.walk(draws[3:], self._dt, {})
        noise, fraction = vec(draws[:3]) / math.sqrt(self._dt), -math.expm1(-self._dt / _LAG)
        for k, last in enumerate(self._lags):
            self._lags[k] = noise = last + fraction * (noise - last)
        return self._kind.simulate(self._states.values, Course(attitude_xyzw, rate, velocity, wanted, self._dt, noise))

    def airspeed(self) -> Vec:
        """In world axes."""
        return self.velocity - vec(self._states.values.get("wind", ZERO))

    def follow(self, time: float, attitude_xyzw: Quat, rate: Vec) -> None:
        """Once for each tick."""
        if not (self._speed or self._kind):
            return
        earlier_xyzw = attitude_xyzw @ so3.exp(-self._dt * rate)
        behind = self._ahead or self._step(time - self._dt, earlier_xyzw, rate, self._wanted(time))
        self._ahead = self._step(time, attitude_xyzw, rate, behind)
        self.velocity, self.acceleration = 0.5 * (behind + self._ahead), (self._ahead - behind) / self._dt

"""Simulated sensors, with their mount, noise, bias, delay, outages and outliers."""

import math

import numpy as np

from ..core import so3
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.filter.motion import G
from ..core.small import Array, diagonal, vec_at
from ..estimation.inputs import GUESSED_NOISE
from ..estimation.model import mount_xyzw, reference, world_xyzw
from ..parameters.schema import Sensor, SimulatedSensor
from .truth import TrueBody

FIELD_STRENGTH = 5e-5  # T
_DIP = math.radians(60.0)  # where the parameters give no reference
_WILD_SIZE = {"gyro": 2.0, "attitude": 1.0, "gravity": G, "magnetometer": FIELD_STRENGTH, "direction": 1.0}


class TrueSensor:
    def __init__(self, sensor: Sensor, faults: SimulatedSensor, tick_rate: float, random: np.random.Generator) -> None:
        self._sensor, self._faults, self._random = sensor, faults, random
        self.every = max(1, round(tick_rate / (faults.rate or tick_rate)))  # ticks
        self.delay_ns = round(1e9 * sensor.delay)
        self.sent_after_ns = max(0, self.delay_ns + round(1e9 * faults.latency))
        self._mount, self._to_its_world = mount_xyzw(sensor), so3.conjugate(world_xyzw(sensor))
        self._outages = [] if faults.outages is None else faults.outages.reshape(-1, 2).tolist()
        self._bias = sensor.bias_std * random.standard_normal(3)
        self._walk = sensor.bias_walk * math.sqrt(self.every / tick_rate)
        field = sensor.kind == "magnetometer"
        direction = np.array([0, math.cos(_DIP), -math.sin(_DIP)]) if field and sensor.reference is None else None
        length = {"gravity": G, "magnetometer": FIELD_STRENGTH}.get(sensor.kind, 1.0)
        if field and sensor.noise is not None and sensor.noise.max() > FIELD_STRENGTH:
            length = 50.0 if sensor.noise.max() > 0.1 else 0.5  # the noise is then in µT or in gauss
        self._vector = vec_at(length * (reference(sensor) if direction is None else direction), 0)
        guess = GUESSED_NOISE[sensor.kind] * (FIELD_STRENGTH if field else 1.0)
        self._noise = np.full(3, guess) if sensor.noise is None else sensor.noise
        self._covariance: list[float] = np.diag(self._noise**2).ravel().tolist()

    def sample(self, body: TrueBody) -> tuple[list[float], list[float]] | None:
        """The values and their covariance, or None in an outage."""
        kind, draws = self._sensor.kind, self._random.standard_normal(9)
        # Always drawn, so that a fault leaves the other samples as they were.
        is_wild = self._random.random() < self._faults.outliers
        error = self._noise * draws[:3] + is_wild * _WILD_SIZE[kind] * draws[3:6]
        bias, self._bias = self._bias, self._bias + self._walk * draws[6:]
        if any(start <= 1e-9 * body.time_ns < end for start, end in self._outages):
            return None
        if kind == "attitude":
            return self._attitude(body, error)
        seen = vec_at(body.rate + bias, 0) if kind == "gyro" else so3.unrotate(body.attitude_xyzw, self._vector)
        values = so3.unrotate(self._mount, seen) + error
        if self._sensor.range:
            values = np.clip(values, -self._sensor.range, self._sensor.range)
        return values.tolist(), self._covariance

    def _attitude(self, body: TrueBody, error: Array) -> tuple[list[float], list[float]]:
        true = so3.compose(self._to_its_world, so3.compose(body.attitude_xyzw, self._mount))
        seen, axes = so3.turned(true, vec_at(error, 0)), COVARIANCE_AXES.index(self._sensor.orientation_covariance)
        return list(seen), list(from_body_axes(axes, seen, diagonal(vec_at(self._noise**2, 0))))

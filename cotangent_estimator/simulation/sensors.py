"""Simulated sensors, with their mount, noise, states, delay, outages and outliers."""

import math

import numpy as np

from ..core import so3
from ..core.algebra import diagonal, vec
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.so3 import Quat
from ..models.sensors import SENSORS
from ..models.sensors.kind import SensorKeys, Truth
from ..parameters.schema import SimulatedSensor
from .truth import TrueBody
from .wandering import TrueStates


class TrueSensor:
    def __init__(
        self, keys: SensorKeys, faults: SimulatedSensor, tick_rate: float, random: np.random.Generator
    ) -> None:
        self._keys, self._kind, self._faults, self._random = keys, SENSORS[keys.kind], faults, random
        self.every = max(1, round(tick_rate / (faults.rate or tick_rate)))  # ticks
        self.delay_ns = round(1e9 * keys.delay)
        self.sent_after_ns = max(0, self.delay_ns + round(1e9 * faults.latency))
        self._mount, self._to_its_world = keys.to_body_xyzw(), keys.to_world_xyzw().T
        self._outages = [] if faults.outages is None else faults.outages.reshape(-1, 2).tolist()
        blocks = dict(self._kind.declare(keys).blocks())
        self._states = TrueStates(blocks.values(), random)
        ends = np.cumsum([block.size for block in blocks.values()], dtype=int)
        self._spans = {name: slice(end - blocks[name].size, end) for name, end in zip(blocks, ends, strict=True)}
        self._walks = self._states.walks * math.sqrt(self.every / tick_rate)
        guess = self._kind.guessed_noise * (keys.strength() if self._kind.is_relative else 1.0)
        self._noise = np.full(3, guess) if keys.noise is None else keys.noise
        self._covariance: list[float] = np.diag(self._noise**2).ravel().tolist()

    def sample(self, body: TrueBody) -> tuple[list[float], list[float]] | None:
        """The values and their covariance, or None in an outage."""
        # Always drawn, so that a fault leaves the other samples as they were.
        draws, is_wild = (
            self._random.standard_normal(6 + self._states.draws),
            self._random.random() < self._faults.outliers,
        )
        error = self._noise * draws[:3] + is_wild * self._kind.wild_size * draws[3:6]
        states = self._states.values
        self._states.values = states + self._walks * draws[6:][: self._states.size]
        if any(start <= 1e-9 * body.time_ns < end for start, end in self._outages):
            return None
        own = {name: states[span] for name, span in self._spans.items()}
        seen = self._kind.simulate(self._keys, Truth(body.attitude_xyzw, body.rate, own))
        if isinstance(seen, Quat):
            seen = so3.turned(self._to_its_world @ (seen @ self._mount), vec(error))
            axes = COVARIANCE_AXES.index(self._keys.covariance_axes())
            return list(seen), list(from_body_axes(axes, seen, diagonal(vec(self._noise**2))))
        limit = self._keys.limit()
        return [min(max(value, -limit), limit) for value in self._mount.T @ seen + vec(error)], self._covariance

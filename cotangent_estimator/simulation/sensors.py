"""Simulated sensors, with their mount, noise, states, delay, outages and outliers."""

from collections.abc import Sequence

import numpy as np

from ..core import so3
from ..core.algebra import diagonal, vec
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.so3 import Quat
from ..models.sensors import SENSORS
from ..models.sensors.kind import SensorKeys, Truth
from ..parameters.schema import SimulatedSensor
from .translation import TrueTranslation
from .truth import TrueBody
from .wandering import TrueStates


class TrueSensor:
    def __init__(
        self, keys: SensorKeys, faults: SimulatedSensor, tick_rate: float, random: np.random.Generator
    ) -> None:
        self._keys, self._kind, self._faults, self._random = keys, SENSORS[keys.acts_as()], faults, random
        self.every = max(1, round(tick_rate / (faults.rate or tick_rate)))  # ticks
        self._states = states = TrueStates({**keys.blocks(), **dict(self._kind.declare(keys).blocks())}, random)
        self._period = self.every / tick_rate
        self.delay_ns = round(1e9 * (keys.delay + states.values["delay"][0]))
        self.sent_after_ns = max(0, self.delay_ns + round(1e9 * faults.latency))
        self._given_mount, self._to_its_world = keys.to_body_xyzw(), keys.to_world_xyzw().T
        self._mount = so3.exp(vec(states.values["mount_rpy"])) @ self._given_mount
        # From what it sees and its bias to its own axes.
        seen_xyzw = keys.to_world_xyzw() if keys.in_world() else self._mount
        self._to_its_axes = np.hstack([np.reshape(so3.matrix(q.T), (3, 3)) for q in (seen_xyzw, self._given_mount)])
        self._limit, scale = keys.limit(), keys.scale_matrix()
        self._unscale = None if scale is None else np.linalg.inv(scale)
        self._outages = [] if faults.outages is None else faults.outages.reshape(-1, 2).tolist()
        guess = SENSORS[keys.kind].guessed_noise * (keys.strength() if self._kind.is_relative else 1.0)
        self._noise = np.full(3, guess) if keys.noise is None else keys.noise
        unscale = np.eye(3) if self._unscale is None else self._unscale
        self._covariance: list[float] = (unscale @ np.diag(self._noise**2) @ unscale.T).ravel().tolist()

    def sample(
        self, body: TrueBody, translation: TrueTranslation, reference: Sequence[float] | None = None
    ) -> tuple[list[float], list[float]] | None:
        """The values and their covariance, or None in an outage. `reference` is as it is published, where it moves."""
        # Always drawn, so that a fault leaves the other samples as they were.
        draws = self._random.standard_normal(6 + max(3, self._states.draws))
        is_wild = self._random.random() < self._faults.outliers
        error, own = self._noise * draws[:3], dict(self._states.values)
        if is_wild:
            error += SENSORS[self._keys.kind].wild_size * draws[3:6]
        self._states.walk(draws[6:], self._period, {})
        if any(start <= 1e-9 * body.time_ns < end for start, end in self._outages):
            return None
        truth = Truth(body.attitude_xyzw, body.rate, body.acceleration, own, vec(reference) if reference else None,
                      translation.velocity, translation.acceleration)  # fmt: skip
        seen = self._kind.simulate(self._keys, truth)
        if isinstance(seen, Quat):
            if jitter := getattr(self._keys, "jitter", 0.0):
                seen = so3.turned(seen, jitter * draws[3] * body.rate)
            seen = so3.turned(self._to_its_world @ (seen @ self._mount), vec(error))
            axes = COVARIANCE_AXES.index(self._keys.covariance_axes())
            return list(seen), list(from_body_axes(axes, seen, diagonal(vec(self._noise**2))))
        value = self._to_its_axes.dot([*seen, *own["bias"].tolist()]) + error
        values = [min(max(part, -self._limit), self._limit) for part in value.tolist()]
        return values if self._unscale is None else (self._unscale @ values).tolist(), self._covariance

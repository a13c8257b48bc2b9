"""One true body, with its actuators, its wheels and the disturbance."""

import math
from collections import deque

import numpy as np

from ..core import group, so3
from ..core.body import packed
from ..core.effort import fade
from ..core.errors import UserError
from ..core.small import Array, Vec, vec_at
from ..parameters.config import Config
from .path import LARGEST_TURN, follow_path
from .profiles import start_of

LONGEST_STEP = 1e-3  # s, the paper's
_MOST_STEPS = 1_000_000  # in one tick


class TrueBody:
    def __init__(self, config: Config, random: np.random.Generator) -> None:
        self._config, self._random = config, random
        self._body = packed(config.rigid_body)
        self._mobility = np.linalg.inv(config.rigid_body.inertia)
        self._decay_rate = float(np.linalg.norm(config.rigid_body.damping @ self._mobility))
        self._noise = config.rigid_body.torque_noise.T.copy()
        self._walks = bool(config.body.disturbance_walk.any())
        self._efforts = np.zeros(3) if config.torque.noise_growth.any() else None
        attitude, momentum, spread = start_of(config)
        error = spread * random.standard_normal(6)
        start = group.displaced((so3.quat_at(attitude, 0), vec_at(momentum, 0)), vec_at(error, 0), vec_at(error, 3))
        self._motion = np.concatenate([*start, np.zeros(6)])
        self._drive = np.zeros(12)
        self._drive[3:6] = config.torque.lag
        self._drive[6:9] = config.body.disturbance_std * random.standard_normal(3)
        self._delays_ns = [round(1e9 * delay) for delay in config.torque.delay]
        self._commands: list[deque[tuple[int, float]]] = [deque(), deque(), deque()]
        self.time_ns = 0
        self.speeds = np.zeros(config.speeds_to_momentum.shape[1])
        reach = np.linalg.norm(self._mobility @ config.speeds_to_momentum, axis=0)
        self._amplitudes = 0.3 / reach if config.simulation.wheel_speed is None else config.simulation.wheel_speed
        follow_path(self._motion.copy(), self._body, self._drive, np.zeros((1, 3)), 1e-3)  # compile before the start

    @property
    def attitude_xyzw(self) -> so3.Quat:
        return so3.quat_at(self._motion, 0)

    @property
    def momentum(self) -> Vec:
        return vec_at(self._motion, 4)

    @property
    def rate(self) -> Array:
        return self._mobility @ (self._motion[4:7] - self._motion[10:13])

    def command(self, torque: Vec) -> None:
        """From now on, after the actuators' delay."""
        for queue, delay_ns, value in zip(self._commands, self._delays_ns, torque, strict=True):
            queue.append((self.time_ns + delay_ns, value))

    def knock(self, impulse: Vec) -> None:
        """N m s, in the body frame, that no model knows of."""
        self._motion[4:7] += impulse

    def run_until(self, end_ns: int) -> None:
        if self.speeds.size:
            frequencies = 0.17 * 1.31 ** (np.arange(self.speeds.size) % 5)  # Hz
            speeds = self._amplitudes * np.sin(2 * np.pi * frequencies * 1e-9 * end_ns)
            self._drive[9:] = (
                self._config.speeds_to_momentum @ (speeds - self.speeds) / (1e-9 * (end_ns - self.time_ns))
            )
            self.speeds = speeds
        while self.time_ns < end_ns:
            stop_ns = end_ns
            for axis, queue in enumerate(self._commands):
                while queue and queue[0][0] <= self.time_ns:
                    self._drive[axis] = queue.popleft()[1]
                if queue:
                    stop_ns = min(stop_ns, queue[0][0])
            self._run(1e-9 * (stop_ns - self.time_ns))
            self.time_ns = stop_ns

    def _run(self, span: float) -> None:
        fastest = math.hypot(*self.rate.tolist()) + self._decay_rate
        needed = span * max(1 / LONGEST_STEP, fastest / LARGEST_TURN)
        if not (needed <= _MOST_STEPS and fastest < 1e5):
            raise UserError(
                f"the simulated motion is too fast to follow at {1e-9 * self.time_ns:.3f} s; "
                "check the units of the torque, the noise, the damping and the inertia"
            )
        steps = max(1, math.ceil(needed - 1e-6))
        kicks = self._random.standard_normal((steps, 3)) @ (math.sqrt(span / steps) * self._noise)
        growth = 1.0
        if self._efforts is not None:
            self._efforts, means = np.transpose([fade(self._efforts[k], self._drive[k], span) for k in range(3)])
            growth = np.sqrt(1.0 + self._config.torque.noise_growth**2 * means)
            kicks *= growth
        follow_path(self._motion, self._body, self._drive, kicks, span / steps)
        if self._walks:
            walk = growth * self._config.body.disturbance_walk
            self._drive[6:9] += walk * math.sqrt(span) * self._random.standard_normal(3)

"""One true body, with its actuators, its wheels and the disturbance."""

import math
from collections import deque

import numpy as np

from ..core import group, so3
from ..core.algebra import ZERO, Array, Vec, mat, norm, vec
from ..core.declaration import TORQUE
from ..core.errors import UserError
from ..models.actuator import driven, exerted
from ..models.body import Motion, RigidBody, motion_of
from ..models.dynamics import body_rate, declare_torques
from ..models.inertia import inertia_block, inertia_of, triangle_excess
from ..parameters.config import Config
from .path import MAX_TURN, Path, follow_path
from .profiles import start_of
from .surroundings import Surroundings, surround
from .wandering import TrueStates

MAX_STEP = 1e-3  # s, the paper's
_MAX_STEPS = 1_000_000  # in one tick
_MAX_DRAWS = 1000  # a thin rod is near two limits at once, and few of its draws keep both


def _changed_inertia(config: Config) -> Array | None:
    try:
        return None if (changed := config.simulation.changed_inertia) is None else RigidBody(changed).inertia
    except UserError as error:
        raise UserError(f"simulation.changed_{error}") from None


class TrueBody:
    def __init__(self, config: Config, random: np.random.Generator) -> None:
        self._config, self._random = config, random
        body, torques = config.rigid_body, declare_torques(config.torques)
        self._noise = body.torque_noise.T.copy()
        self._efforts = np.zeros(3) if config.torque.noise_growth.any() else None
        attitude, momentum, spread = start_of(config)
        error = spread * random.standard_normal(6)
        self._path = path = Path(np.zeros(Path.SIZE))
        path.attitude_xyzw, path.momentum = group.displaced(
            (so3.quat(attitude), vec(momentum)), vec(error[:3]), vec(error[3:])
        )
        path.lag = vec(config.torque.lag)
        self._blocks = {name: block for torque in torques for name, block in torque.blocks()}
        drawn = {"inertia": inertia_block(body.inertia, config.body.inertia_std), "gains": config.gains_block()}
        allowed = max(1.0, triangle_excess(mat(body.inertia)))
        for _ in range(_MAX_DRAWS):  # until the body is one that could exist
            self._states = TrueStates(self._blocks | drawn, random)
            of_inertia, gains = self._states.values["inertia"], self._states.values["gains"]
            self.inertia = np.reshape(inertia_of(of_inertia, 0), (3, 3)) if of_inertia.size else body.inertia
            if triangle_excess(mat(self.inertia)) <= allowed:
                break
        self.command_to_torque = config.command_to_torque * (np.exp(gains) if gains.size else 1.0)
        self._torques, self._first_inertia, self._last_inertia = torques, self.inertia, _changed_inertia(config)
        self._take_shape()
        inverse_inertia = np.linalg.inv(self.inertia)
        self._actuator_speeds = np.zeros(self.command_to_torque.shape[1])
        self._actuator_lags = np.resize(config.torque.actuator_lag, self._actuator_speeds.size)
        self._is_driven = self._actuator_lags.any() or config.torque.exponent != 1
        self.acceleration = ZERO  # rad/s², the mean over the last tick
        self._delays_ns = [round(1e9 * delay) for delay in config.torque.delay]
        self._commands: list[deque[tuple[int, float]]] = [deque(), deque(), deque()]
        self._held = [0.0, 0.0, 0.0]
        self.time_ns = 0
        self.speeds = np.zeros(config.speeds_to_momentum.shape[1])
        reach = np.linalg.norm(inverse_inertia @ config.speeds_to_momentum, axis=0)
        self._amplitudes = 0.3 / reach if config.simulation.wheel_speed is None else config.simulation.wheel_speed
        follow_path(path.array.copy(), self._body, np.zeros((1, 3)), 1e-3)  # compile before the start
        self._note_motion()

    def _take_shape(self) -> None:
        body = self._config.rigid_body
        self._body, self._layout = motion_of(self.inertia, body.damping, body.torque_noise, self._torques)
        inverse_inertia = np.linalg.inv(self.inertia)
        self._inverse_inertia = mat(inverse_inertia)
        self._decay_rate = float(np.linalg.norm(body.damping @ inverse_inertia))
        self._set_states()

    def _change_shape(self, time: float, last: Array) -> None:
        share = min(max((time - self._config.simulation.change_start) / self._config.body.change_time, 0.0), 1.0)
        inertia = (1.0 - share) * self._first_inertia + share * last
        if (inertia != self.inertia).any():
            self.inertia = inertia
            self._take_shape()

    def _set_states(self) -> None:
        for name, block in self._blocks.items():
            Motion(self._body).belief.states[self._layout.span(block)] = self._states.values[name]

    def _note_motion(self) -> None:
        self.attitude_xyzw, self.momentum = self._path.attitude_xyzw, self._path.momentum
        self.rate = body_rate(self._inverse_inertia, self.momentum, self._path.wheels)

    def drive(self, commands: Array, span: float) -> None:
        """The actuators' commands for the next `span` seconds. Their own lags are taken as a mean over that time."""
        if self._is_driven:
            each = zip(self._actuator_speeds, commands, self._actuator_lags, strict=True)
            self._actuator_speeds, commands = np.transpose(
                [driven(*own, self._config.torque.exponent, span) for own in each]
            )
        self.command((self.command_to_torque @ commands).tolist())

    def command(self, torque: Vec) -> None:
        """From now on, after the actuators' delay."""
        for queue, delay_ns, value in zip(self._commands, self._delays_ns, torque, strict=True):
            queue.append((self.time_ns + delay_ns, value))

    def travel(self, velocity: Vec) -> None:
        """Through the air, in world axes."""
        if "airspeed" in self._blocks:
            self._states.values["airspeed"] = np.array(self.attitude_xyzw.T @ velocity)
            self._set_states()

    def knock(self, impulse: Vec) -> None:
        """N m s, in the body frame, that no model knows of."""
        self._path.momentum += vec(impulse)
        self._note_motion()

    def run_until(self, end_ns: int, around: Surroundings | None = None) -> None:
        """`around` is as it is in the middle of that time."""
        if self._last_inertia is not None:
            self._change_shape(0.5e-9 * (self.time_ns + end_ns), self._last_inertia)
        if around:
            surround(self._body, around)
        if self.speeds.size:
            frequencies = 0.17 * 1.31 ** (np.arange(self.speeds.size) % 5)  # Hz
            speeds = self._amplitudes * np.sin(2 * np.pi * frequencies * 1e-9 * end_ns)
            gained = self._config.speeds_to_momentum @ (speeds - self.speeds)
            self._path.spin_up = gained / (1e-9 * (end_ns - self.time_ns))
            self.speeds = speeds
        rate, span = self.rate, 1e-9 * (end_ns - self.time_ns)
        while self.time_ns < end_ns:
            stop_ns = end_ns
            for axis, queue in enumerate(self._commands):
                while queue and queue[0][0] <= self.time_ns:
                    self._held[axis] = queue.popleft()[1]
                if queue:
                    stop_ns = min(stop_ns, queue[0][0])
            self._run(1e-9 * (stop_ns - self.time_ns))
            self.time_ns = stop_ns
        self.acceleration = (self.rate - rate) / span

    def _run(self, span: float) -> None:
        fastest = norm(self.rate) + self._decay_rate
        needed = span * max(1 / MAX_STEP, fastest / MAX_TURN)
        if not (needed <= _MAX_STEPS and fastest < 1e5):
            raise UserError(
                f"the simulated motion is too fast to follow at {1e-9 * self.time_ns:.3f} s; "
                "check the units of the torque, the noise, the damping and the inertia"
            )
        steps = max(1, math.ceil(needed - 1e-6))
        kicks = self._random.standard_normal((steps, 3)) @ (math.sqrt(span / steps) * self._noise)
        growth: Array | float = 1.0
        if self._efforts is not None:
            axes = zip(self._efforts, self._held, self._config.torque.noise_growth, strict=True)
            self._efforts, growth = np.transpose([exerted(*axis, span) for axis in axes])
            kicks *= growth
        self._path.command = Vec(*self._held)
        follow_path(self._path.array, self._body, kicks, span / steps)
        self._note_motion()
        if self._states.draws:
            factors = {name: growth for name, block in self._blocks.items() if block.role == TORQUE}
            self._states.walk(self._random.standard_normal(self._states.draws), span, factors)
            self._set_states()

"""Every input on one even grid of times, in body axes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..core import so3
from ..core.algebra import Array, Vec
from ..core.so3 import Quat
from ..models.sensors import SENSORS
from ..models.sensors.kind import Observes, SensorKeys
from ..parameters.config import Config
from ..signals.series import integral_at
from ..signals.turns import chained_turns, summed_turns
from .finding import BODY
from .window import LEAST_SAMPLES, Samples, Window
from .work import HEAVY, Work

BLOCKS, POINTS = 26, 12  # of the grid, and points in each block
RATE, ATTITUDE, DIRECTION, VELOCITY = "rate", "attitude", "direction", "velocity"
TORQUE, WHEELS = "torque", "wheels"
_STILL = 0.02  # rad/s: a gyro that reads less may be reading its bias


@dataclass(frozen=True)
class Signal:
    role: str
    values: Array  # a row for each time. An attitude's are the sum of its turns, and the body's its inertia
    valid: Array  # for each block: it has no gap
    step: float  # s between two rows
    std: float = 0.0  # of one sample
    period: float = 0.0  # s
    matrices: Array | None = None  # of an attitude
    references: Array | None = None  # of a direction whose reference moves: that, of unit length
    in_world: bool = False  # a velocity's axes are the world's
    with_motion: Array | None = None  # an accelerometer's values, where `values` are without the vehicle's own motion

    def mapped(self, matrix: Array) -> "Signal":
        turned = None if self.matrices is None else self.matrices @ matrix.T
        return replace(self, values=self.values @ matrix.T, matrices=turned)

    def earlier(self, seconds: Array | float) -> "Signal":
        """As it would be with stamps that are earlier by so much."""
        count = len(self.values)
        places = np.clip(np.arange(count) + seconds / self.step, 0, count - 1)
        before = np.minimum(places.astype(int), count - 2)

        def moved(rows: Array) -> Array:
            share = (places - before).reshape(-1, *[1] * (rows.ndim - 1))
            return (1 - share) * rows[before] + share * rows[before + 1]

        return replace(
            self, values=moved(self.values), matrices=None if self.matrices is None else moved(self.matrices)
        )


def block_means(rows: Array) -> Array:
    """Without the first and the last block, into which a delay would bring what is not known."""
    return rows.reshape(BLOCKS, POINTS, -1)[1:-1].sum(axis=1) / POINTS


def rate_of(signal: Signal) -> Array:
    """Of a gyro or an attitude."""
    return signal.values if signal.role == RATE else np.gradient(signal.values, signal.step, axis=0)


def length_of(vectors: Array) -> float:
    """The root mean square."""
    return max(float(np.sqrt(np.vdot(vectors, vectors) / len(vectors))), 1e-150)


def ups_of(config: Config, signals: Mapping[str, Signal]) -> Array | None:
    """The vertical in body axes, by a sensor that shows it."""
    whole = {name: signal for name, signal in signals.items() if name in config.sensors and signal.valid.all()}
    tracked = (signal.matrices[:, 2] for signal in whole.values() if signal.matrices is not None)
    forces = (signal.values for name, signal in whole.items() if name in config.observing(Observes.FORCE))
    return next(chain(tracked, (force / length_of(force) for force in forces)), None)


def is_silent(gyro: Signal) -> bool:
    return bool(abs(block_means(gyro.values)).max() < min(_STILL, 5 * gyro.std))


def attitudes_of(gyro: Signal) -> Array:
    """Matrices, from the body's axes at each time into those at the first."""
    return chained_turns(0.5 * gyro.step * (gyro.values[1:] + gyro.values[:-1]))


def matrix_of(turn: Array) -> Array:
    return np.reshape(so3.matrix(so3.exp(Vec(*turn.tolist()))), (3, 3))


def _averaged(seconds: Array, rows: Array, edges: Array) -> Array:
    return np.diff(integral_at(edges, seconds, rows), axis=0) / (edges[1] - edges[0])


def _torque(config: Config, window: Window, edges: Array) -> Signal:
    """Each command is held, up to the timeout, and passes one lag that stands for all."""
    step, columns = edges[1] - edges[0], []
    for (seconds, commands), lag in zip(
        window.commands, config.torque.lag + config.torque.actuator_lag.mean(), strict=True
    ):
        before = min(int(5 * lag / step) + 1, len(edges))
        times = np.r_[edges[0] - step * np.arange(before, 0, -1), edges]
        held = np.minimum(np.diff(seconds, append=max(seconds[-1], edges[-1])), config.torque.timeout)
        impulse = np.cumsum(np.r_[0.0, commands * held])
        knots, totals = np.c_[seconds, seconds + held].ravel(), np.c_[impulse[:-1], impulse[1:]].ravel()
        means = np.diff(np.interp(times, knots, totals)) / step
        keep = np.exp(-step / lag) if lag else 0.0
        state = np.convolve(np.r_[0.0, means], (1 - keep) * keep ** np.arange(len(means)))[: len(times)]
        columns.append((means - lag * np.diff(state) / step)[before:])
    return Signal(TORQUE, np.column_stack(columns), np.ones(BLOCKS, bool), step)


def axes_of(sensor: SensorKeys) -> Array:
    """From a vector's own axes into those of its signal."""
    return np.reshape(so3.matrix(sensor.to_world_xyzw() if sensor.in_world() else sensor.to_body_xyzw()), (3, 3))


def _measured(config: Config, name: str, samples: Samples, edges: Array, bias: Array | None) -> Signal:
    seconds, gaps = samples.seconds, np.diff(samples.seconds)
    period, ends = float(np.median(gaps)), edges[::POINTS]
    valid = (ends[:-1] > seconds[0] - period) & (ends[1:] < seconds[-1] + period)
    holes = np.flatnonzero(gaps > 4 * period + 0.01)[:, None]
    valid &= ((ends[1:] < seconds[holes]) | (ends[:-1] > seconds[holes + 1])).all(axis=0)
    step, std = edges[1] - edges[0], float(np.sqrt(np.mean(samples.stds**2)))
    if name == "wheels":
        return Signal(WHEELS, _averaged(seconds, samples.values[:, :3], edges), valid, step, std, period)
    sensor = config.sensors[name]
    kind, mount = SENSORS[sensor.kind], axes_of(sensor)
    if kind.is_attitude:
        entries = np.column_stack(so3.matrix(sensor.to_world_xyzw() @ Quat(*samples.values.T)))
        rows = _averaged(seconds, np.hstack([summed_turns(samples.values), entries]), edges)
        return Signal(ATTITUDE, rows[:, :3], valid, step, std, period, rows[:, 3:].reshape(-1, 3, 3)).mapped(mount)
    values = _averaged(seconds, samples.values[:, :3] - (getattr(sensor, "bias", 0.0) if bias is None else bias), edges)
    role = {Observes.RATE: RATE, Observes.VELOCITY: VELOCITY}.get(kind.observes, DIRECTION)
    signal = Signal(role, values, valid, step, std, period, in_world=bool(sensor.in_world()))
    return signal.mapped(mount)


def _with_references(signal: Signal, references: Array) -> Signal:
    """Its readings get one length, since a field's changes along the orbit."""
    lengths = np.linalg.norm(signal.values, axis=1, keepdims=True)
    values = signal.values * lengths.mean() / np.maximum(lengths, 1e-300)
    return replace(signal, values=values, references=references / np.linalg.norm(references, axis=1, keepdims=True))


def signals_of(config: Config, window: Window, means: Mapping[str, Array]) -> Work[dict[str, Signal]]:
    """`means` has what the filter had learnt of the biases and the disturbance, by key."""
    edges = np.linspace(0.0, window.duration, BLOCKS * POINTS + 1)
    signals = {BODY: Signal(BODY, config.rigid_body.inertia, np.ones(BLOCKS, bool), edges[1])}
    for name, samples in window.samples.items():
        yield HEAVY
        if len((sound := samples.sound()).seconds) >= LEAST_SAMPLES:
            signals[name] = _measured(config, name, sound, edges, means.get(f"{name}.bias"))
            if name in window.references:
                signals[name] = _with_references(signals[name], _averaged(*window.references[name], edges))
    torque = Signal(TORQUE, np.zeros((BLOCKS * POINTS, 3)), np.ones(BLOCKS, bool), edges[1])
    if all(len(seconds) for seconds, _ in window.commands):
        yield HEAVY
        torque = _torque(config, window, edges)
    signals["torque"] = replace(torque, values=torque.values + means.get("body.disturbance", 0.0))
    return signals

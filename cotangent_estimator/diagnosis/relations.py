"""What must hold between sound inputs. Each relation gives its misses in units of their noise.

The kinematics and Euler's equation are integrated, so that no noise is differentiated. What should then be a
constant is averaged over blocks, and the misses are its changes from block to block.
"""

from collections.abc import Callable, Mapping
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array, Vec, cross, vec
from ..models.dynamics import unforced_momentum_rates
from ..models.sensors.kind import lever_acceleration
from ..parameters.config import Config
from .finding import BODY
from .signals import ATTITUDE, BLOCKS, DIRECTION, POINTS, RATE, Signal

Signals = Mapping[str, Signal]
_ROUGH_SHARE = 0.003  # of a block's motion, that the sums and the interpolation may miss


class Relation(NamedTuple):
    inputs: tuple[str, ...]
    misses: Callable[[Signals], Array]


def _means(rows: Array) -> Array:
    """Without the first and the last block, into which a delay would bring what is not known."""
    return rows.reshape(BLOCKS, POINTS, -1).mean(axis=1)[1:-1]


def _changes(rows: Array) -> Array:
    return np.diff(_means(rows), axis=0)


def _length(values: Array) -> float:
    return max(float(np.sqrt(3 * np.mean(values**2))), 1e-150)


def _unit(values: Array) -> Array:
    return values / _length(values)


class _Builder:
    def __init__(self, config: Config, signals: Signals, duration: float, walks: Mapping[str, float]) -> None:
        self._config, self._signals, self._walks = config, signals, walks
        self._duration, self._block, self._step = duration, duration / BLOCKS, duration / (BLOCKS * POINTS)

    def _integral(self, rows: Array) -> Array:
        return self._step * (np.cumsum(rows, axis=0) - 0.5 * rows)

    def _variance(self, name: str) -> float:
        """Of a block's mean. A direction's is in rad²."""
        signal = self._signals[name]
        size = 3 * np.mean(signal.values**2) if signal.role == DIRECTION else 1.0
        return float(signal.std**2 * min(1.0, signal.period / self._block) / max(size, 1e-300))

    def _rough(self, name: str) -> float:
        signal = self._signals[name]
        moving = _changes(_unit(signal.values) if signal.role == DIRECTION else signal.values)
        return float((_ROUGH_SHARE + signal.period**2) ** 2 * np.median((moving**2).sum(axis=1)))

    def _wander(self, key: str) -> float:
        """The variance of a block's integral of a random walk, about its mean over the window."""
        return self._walks.get(key, 0.0) ** 2 * self._duration * self._block**2 / 3

    def _rate(self, signal: Signal) -> Array:
        return signal.values if signal.role == RATE else np.gradient(signal.values, self._step, axis=0)

    def _position(self, name: str) -> Array:
        return getattr(self._config.sensors[name], "position", np.zeros(3))

    def _centred(self, signals: Signals, name: str, turning: str) -> Array:
        """An accelerometer's values at the centre of rotation, by the motion that `turning` shows."""
        if not self._position(name).any():
            return signals[name].values
        rate = self._rate(signals[turning])
        slope = np.gradient(rate, self._step, axis=0)
        lever = lever_acceleration(vec(self._position(name)), Vec(*rate.T), Vec(*slope.T))
        return signals[name].values - np.column_stack(lever)

    def _lever_variance(self, name: str, turning: str) -> float:
        """rad², that `_centred` adds to a block's mean. The slope's mean is the change of the rate over the block."""
        signal, reach = self._signals[turning], self._position(name) / _length(self._signals[name].values)
        of_rate = signal.std**2 * min(1.0, signal.period / self._step)
        if signal.role == ATTITUDE:
            of_rate /= max(signal.period, self._step) ** 2
        return float(reach @ reach * (2 * of_rate / self._block**2 + 4 * of_rate**2))  # the second is centripetal

    def _relation(self, inputs: tuple[str, ...], rows: Callable[[Signals], Array], variance: Array | float) -> Relation:
        valid = np.all([self._signals[name].valid[1:-1] for name in inputs], axis=0)
        if len(rows(self._signals)) < len(valid):
            valid = valid[1:] & valid[:-1]
        return Relation(inputs, lambda signals: (rows(signals)[valid] / np.sqrt(variance + 1e-24)).ravel())

    def kinematics(self, gyro: str, other: str) -> Relation:
        """Ṙ = R ω̂, or u̇ = u × ω."""
        length = _length(self._signals[other].values)

        def rows(signals: Signals) -> Array:
            rate, seen = signals[gyro].values, signals[other]
            if seen.role == ATTITUDE:
                return _changes(seen.values - self._integral(rate))
            direction = self._centred(signals, other, gyro) / length
            return _changes(direction - self._integral(np.column_stack(cross(Vec(*direction.T), Vec(*rate.T)))))

        drift = self._variance(gyro) * self._block**2 + self._wander(f"{gyro}.bias")
        seen = self._variance(other) + self._lever_variance(other, gyro)
        if (references := self._signals[other].references) is not None:  # the attitude would tell where they turn to
            drift += np.mean(_changes(references) ** 2) * 3
        return self._relation((gyro, other), rows, 2 * seen + drift + self._rough(other))

    def same_rate(self, first: str, second: str) -> Relation:
        def rows(signals: Signals) -> Array:
            return _means(signals[first].values - signals[second].values)

        wander = (self._wander(f"{first}.bias") + self._wander(f"{second}.bias")) / self._block**2
        variance = self._variance(first) + self._variance(second) + wander + self._rough(first)
        return self._relation((first, second), rows, variance)

    def same_world(self, tracker: str, other: str) -> Relation:
        """A compass's dip is not known, so its field need only stand still."""
        sensor = self._config.sensors[other]

        def rows(signals: Signals) -> Array:
            attitude, seen = np.asarray(signals[tracker].matrices), signals[other]
            if seen.matrices is not None:
                return _means((attitude - seen.matrices).reshape(-1, 9))
            world = np.einsum("kij,kj->ki", attitude, _unit(self._centred(signals, other, tracker)))
            if seen.references is not None:
                return _means(world - seen.references)
            if sensor.kind == "magnetometer" or not hasattr(sensor, "direction"):
                return _changes(world) * _length(seen.values) / _length(self._signals[other].values)
            return _means(world) - np.array(sensor.direction())

        variance = 2 * (self._variance(tracker) + self._variance(other)) + self._rough(tracker) + self._rough(other)
        return self._relation((tracker, other), rows, variance + self._lever_variance(other, tracker))

    def ups(self) -> Array | None:
        """The vertical in body axes, by a sensor that shows it."""
        for role in (ATTITUDE, DIRECTION):
            for name, signal in self._signals.items():
                if signal.role == role and signal.valid.all():
                    if signal.matrices is not None:
                        return signal.matrices[:, 2]
                    if self._config.sensors[name].kind == "gravity":
                        return _unit(signal.values)
        return None

    def dynamics(self, name: str, righting: Array, drag: Array) -> Relation:
        """Euler's equation, in units of the rate."""
        righted = np.cross(righting, ups) if (ups := self.ups()) is not None else 0.0
        body, wheels = self._config.rigid_body, ("wheels",) * ("wheels" in self._signals)

        def rows(signals: Signals) -> Array:
            rate, inertia = self._rate(signals[name]), signals[BODY].values
            momentum = rate @ inertia + sum(signals[own].values for own in wheels)
            slope = unforced_momentum_rates(body.damping, momentum, rate) + signals["torque"].values
            slope += righted - drag * abs(rate) * rate
            return _changes(momentum - self._integral(slope)) @ np.linalg.pinv(inertia)

        seen, mobility = self._signals[name], np.linalg.inv(body.inertia)
        measured = 2 * self._variance(name) + self._rough(name)
        if seen.role == ATTITUDE:  # three points of it make one change of the rate
            measured = (6 * seen.std**2 * min(1.0, seen.period / self._step) + self._rough(name)) / self._block**2
        growth = 1 + self._config.torque.noise_growth**2 * np.mean(self._signals["torque"].values ** 2, axis=0)
        pushed = body.torque_noise @ body.torque_noise.T * self._block + self._wander("body.disturbance") * np.eye(3)
        pushed = np.sqrt(np.outer(growth, growth)) * pushed
        pushed += sum(2 * self._variance(own) + self._rough(own) for own in wheels) * np.eye(3)
        return self._relation((name, "torque", BODY, *wheels), rows, measured + np.diag(mobility @ pushed @ mobility))


def relations_of(
    config: Config, signals: Signals, duration: float, walks: Mapping[str, float], learnt: Mapping[str, Array]
) -> list[Relation]:
    """Those with enough data. By key, `walks` has the random walks, and `learnt` the values that the filter has."""
    build = _Builder(config, signals, duration, walks)
    gyros, trackers, directions = (
        [name for name, signal in signals.items() if signal.role == role] for role in (RATE, ATTITUDE, DIRECTION)
    )
    relations = [build.kinematics(*pair) for pair in product(gyros, trackers + directions)]
    relations += [build.same_rate(*pair) for pair in combinations(gyros, 2)]
    relations += [build.same_world(*pair) for pair in (*combinations(trackers, 2), *product(trackers, directions))]
    # With no command, no wheels and a gyro that is always believed, the model claims nothing.
    claims = config.torque.topic or config.wheels.topic or all(config.sensors[name].gate < 1 for name in gyros)
    knows_torques = config.reads() <= ({"up"} if build.ups() is not None else set())
    if claims and knows_torques and ("wheels" in signals or not config.wheels.topic):
        righting, drag = (learnt.get(f"body.{key}", getattr(config.torques[key], key)) for key in ("righting", "drag"))
        relations += [build.dynamics(name, righting, drag) for name in gyros + trackers]
    return [relation for relation in relations if len(relation.misses(signals)) >= 18]

"""What must hold between sound inputs. Each relation gives its misses in units of their noise.

The kinematics and Euler's equation are integrated, so that no noise is differentiated. What should then be a
constant is averaged over blocks, and the misses are its changes from block to block.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array, Vec, cross, vec
from ..models.dynamics import unforced_momentum_rates
from ..models.sensors.kind import Observes, lever_acceleration
from ..models.translation import G
from ..parameters.config import Config
from ..signals.turns import best_rotation
from .finding import BODY
from .signals import (
    ATTITUDE,
    BLOCKS,
    DIRECTION,
    POINTS,
    RATE,
    VELOCITY,
    Signal,
    attitudes_of,
    block_means,
    length_of,
    rate_of,
    ups_of,
)

Signals = Mapping[str, Signal]
_ROUGH_SHARE = 0.003  # of a block's motion, that the sums and the interpolation may miss
_DRIFT = 0.02  # m/s³: gravity times the rate at which a sound gyro's axes drift
_GRAVITY_SHARE = 0.02  # of its length, by which a sound accelerometer may misread that


class Relation(NamedTuple):
    inputs: tuple[str, ...]
    misses: Callable[[Signals], Array]  # a row for each block
    is_loose: bool  # on a real vehicle it fails with sound inputs too


def _changes(rows: Array) -> Array:
    return np.diff(block_means(rows), axis=0)


def _turned(turns: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->ki", turns, vectors)


def _unit(values: Array) -> Array:
    return values / length_of(values)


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

    def _position(self, name: str) -> Array:
        return getattr(self._config.sensors[name], "position", np.zeros(3))

    def _centred(self, signals: Signals, name: str, turning: str) -> Array:
        """An accelerometer's values at the centre of rotation, by the motion that `turning` shows."""
        if not self._position(name).any():
            return signals[name].values
        rate = rate_of(signals[turning])
        slope = np.gradient(rate, self._step, axis=0)
        lever = lever_acceleration(vec(self._position(name)), Vec(*rate.T), Vec(*slope.T))
        return signals[name].values - np.column_stack(lever)

    def _lever_variance(self, name: str, turning: str) -> float:
        """rad², that `_centred` adds to a block's mean. The slope's mean is the change of the rate over the block."""
        signal, reach = self._signals[turning], self._position(name) / length_of(self._signals[name].values)
        of_rate = signal.std**2 * min(1.0, signal.period / self._step)
        if signal.role == ATTITUDE:
            of_rate /= max(signal.period, self._step) ** 2
        return float(reach @ reach * (2 * of_rate / self._block**2 + 4 * of_rate**2))  # the second is centripetal

    def _relation(
        self, inputs: tuple[str, ...], rows: Callable[[Signals], Array], variance: Array | float, are_changes: bool
    ) -> Relation:
        valid = np.all([self._signals[name].valid[1:-1] for name in inputs], axis=0)
        valid, std = valid[1:] & valid[:-1] if are_changes else valid, np.sqrt(variance + 1e-24)
        is_loose = not {BODY, *self._config.observing(Observes.FORCE, Observes.FIELD)}.isdisjoint(inputs)
        return Relation(inputs, lambda signals: rows(signals)[valid] / std, is_loose)

    def weight(self, name: str) -> Relation:
        """The force is as long as gravity. Any motion breaks that, so it can object to a cure but prove none."""

        def rows(signals: Signals) -> Array:
            return block_means(np.linalg.norm(signals[name].values, axis=1)) / G - 1

        return self._relation((name,), rows, self._variance(name) + _GRAVITY_SHARE**2, False)

    def kinematics(self, gyro: str, other: str) -> Relation:
        """Ṙ = R ω̂, or u̇ = u × ω."""
        length = length_of(self._signals[other].values)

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
        return self._relation((gyro, other), rows, 2 * seen + drift + self._rough(other), True)

    def inertial(self, name: str, force: str, gyro: str) -> Relation:
        """v̇ = R f − g, in axes that the gyro holds still. Second differences take out gravity, wherever it points."""
        lever, times = self._position(name) - self._position(force), self._step * np.arange(BLOCKS * POINTS)
        held, blocks = (
            attitudes_of(self._signals[gyro]),
            np.all([self._signals[own].valid[1:-1] for own in (name, force, gyro)], axis=0),
        )
        valid = blocks[2:] & blocks[1:-1] & blocks[:-2]
        drift = (_DRIFT * self._block**2) ** 2 + self._variance(force) * (G * self._block) ** 2
        std = np.sqrt(6 * self._variance(name) + 2 * drift + self._rough(name) + 1e-24)

        def misses(signals: Signals) -> Array:
            seen, felt, rates = signals[name], signals[force], signals[gyro].values
            turns = held if signals[gyro] is self._signals[gyro] else attitudes_of(signals[gyro])
            forces = felt.values if felt.with_motion is None else felt.with_motion
            summed = self._integral(_turned(turns, forces)) + _turned(turns, np.cross(rates, lever))
            if not seen.in_world:
                return np.diff(block_means(_turned(turns, seen.values) - summed), 2, axis=0)[valid] / std
            # The heading is that which fits best.
            modelled = seen.values + np.outer(times, [0.0, 0.0, G])
            to_world = best_rotation(modelled - modelled.mean(axis=0), summed)
            misses = np.diff(block_means(seen.values - summed @ to_world.T), 2, axis=0)[valid] / std
            return misses * [1.0, 1.0, self._signals[name].values[:, 2].any()]

        return Relation((name, force, gyro), misses, True)

    def same_rate(self, first: str, second: str) -> Relation:
        def rows(signals: Signals) -> Array:
            return block_means(signals[first].values - signals[second].values)

        wander = (self._wander(f"{first}.bias") + self._wander(f"{second}.bias")) / self._block**2
        variance = self._variance(first) + self._variance(second) + wander + self._rough(first)
        return self._relation((first, second), rows, variance, False)

    def same_world(self, tracker: str, other: str) -> Relation:
        """A compass's dip is not known, so its field need only stand still."""
        sensor, given = self._config.sensors[other], self._signals[other]
        is_free = given.role == DIRECTION and given.references is None
        is_free &= other in self._config.observing(Observes.FIELD) or not hasattr(sensor, "direction")

        def rows(signals: Signals) -> Array:
            attitude, seen = np.asarray(signals[tracker].matrices), signals[other]
            if seen.matrices is not None:
                return block_means((attitude - seen.matrices).reshape(-1, 9))
            world = _turned(attitude, _unit(self._centred(signals, other, tracker)))
            if seen.references is not None:
                return block_means(world - seen.references)
            if is_free or not hasattr(sensor, "direction"):
                return _changes(world) * length_of(seen.values) / length_of(given.values)
            return block_means(world) - np.array(sensor.direction())

        variance = 2 * (self._variance(tracker) + self._variance(other)) + self._rough(tracker) + self._rough(other)
        return self._relation((tracker, other), rows, variance + self._lever_variance(other, tracker), is_free)

    def dynamics(self, name: str, righting: Array, drag: Array) -> Relation:
        """Euler's equation, in the rate. The torque's noise moves that less as the inertia grows."""
        righted = np.cross(righting, ups) if (ups := ups_of(self._config, self._signals)) is not None else 0.0
        body, wheels = self._config.rigid_body, ("wheels",) * ("wheels" in self._signals)
        seen = self._signals[name]
        measured = 2 * self._variance(name) + self._rough(name)
        if seen.role == ATTITUDE:  # three points of it make one change of the rate
            measured = (6 * seen.std**2 * min(1.0, seen.period / self._step) + self._rough(name)) / self._block**2
        growth = 1 + self._config.torque.noise_growth**2 * np.mean(self._signals["torque"].values ** 2, axis=0)
        pushed = body.torque_noise @ body.torque_noise.T * self._block + self._wander("body.disturbance") * np.eye(3)
        pushed = np.sqrt(np.outer(growth, growth)) * pushed
        pushed += sum(2 * self._variance(own) + self._rough(own) for own in wheels) * np.eye(3)

        def rows(signals: Signals) -> Array:
            rate, inertia = rate_of(signals[name]), signals[BODY].values
            momentum, mobility = rate @ inertia + sum(signals[own].values for own in wheels), np.linalg.inv(inertia)
            slope = unforced_momentum_rates(body.damping, momentum, rate) + signals["torque"].values
            slope += righted - drag * abs(rate) * rate
            std = np.sqrt(measured + np.diag(mobility @ pushed @ mobility) + 1e-24)
            return _changes(momentum - self._integral(slope)) @ mobility / std

        return self._relation((name, "torque", BODY, *wheels), rows, 1.0, True)


def relations_of(
    config: Config, signals: Signals, duration: float, walks: Mapping[str, float], learnt: Mapping[str, Array]
) -> Iterator[Relation]:
    """By key, `walks` has the random walks, and `learnt` the values that the filter has."""
    build = _Builder(config, signals, duration, walks)
    gyros, trackers, directions, velocities = (
        [name for name, own in signals.items() if own.role == role] for role in (RATE, ATTITUDE, DIRECTION, VELOCITY)
    )
    forces = [name for name in directions if name in config.observing(Observes.FORCE)]
    yield from (build.kinematics(*pair) for pair in product(gyros, trackers + directions))
    yield from (build.same_rate(*pair) for pair in combinations(gyros, 2))
    yield from (build.same_world(*pair) for pair in (*combinations(trackers, 2), *product(trackers, directions)))
    yield from (build.weight(name) for name in forces)
    yield from (build.inertial(*three) for three in product(velocities, forces[:1], gyros[:1]))
    # With no command, no wheels and a gyro that is always believed, the model claims nothing.
    claims = config.torque.topic or config.wheels.topic or all(config.sensors[name].gate < 1 for name in gyros)
    knows_torques = config.reads() <= ({"up"} if ups_of(config, signals) is not None else set())
    knows_torques &= not config.torques["airspeed"].airspeed_torque.any()
    if claims and knows_torques and ("wheels" in signals or not config.wheels.topic):
        righting, drag = (learnt.get(f"body.{key}", getattr(config.torques[key], key)) for key in ("righting", "drag"))
        yield from (build.dynamics(name, righting, drag) for name in gyros + trackers)

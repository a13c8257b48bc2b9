"""What could be wrong with each input: a correction with a few numbers to fit, and the words for it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from transforms3d.euler import mat2euler

from ..core.algebra import Array, Vec, vec
from ..models.sensors import velocity
from ..models.sensors.kind import Observes, SensorKeys, lever_acceleration
from ..parameters.config import FRD_TO_FLU, Config
from ..signals.units import RATE_UNITS
from .finding import BODY, UNKNOWN, Finding, as_yaml
from .signals import (
    ATTITUDE,
    BLOCKS,
    DIRECTION,
    POINTS,
    RATE,
    TORQUE,
    VELOCITY,
    Signal,
    axes_of,
    block_means,
    length_of,
    matrix_of,
    rate_of,
    ups_of,
)
from .symptoms import rescaled

_EYE = np.eye(3)
_SWAPS = [_EYE[list(order)] * signs for order in permutations(range(3)) for signs in product((1.0, -1.0), repeat=3)]
_TURNS, _MIRRORS = ([m for m in _SWAPS if np.linalg.det(m) * sign > 0] for sign in (1, -1))
_SCALES = [factor * _EYE for factor in (1.0, -1.0, *RATE_UNITS.values(), 180 / math.pi, 1e3)]
_UPPER = np.triu_indices(3)
_SWAPPED = "an axis of it is reversed, or two are swapped"
_LONGEST_DELAY = 3  # blocks: with more, too much of the stretch is moved out of it
_WORST_CLOCK = 0.03  # s/s: no oscillator is off by more, not even one without a crystal
_WORST_GAIN = 0.5  # by which one axis of a sensor may be off
_CANCELLED = 0.3  # of an offset: an axis that reads less would have to be cancelled by it, all the time
_LEAST_DIP = math.radians(10.0)  # nearer to the horizon, a field's dip does not tell the hemisphere
_SPEED = 10.0  # m/s, of the order of a vehicle's


class Cause(NamedTuple):
    input: str
    size: int  # of its numbers, which are of the order of 1 or less
    correct: Callable[[Signal, Array], Signal]  # after the matrix that it starts from
    describe: Callable[[Array, Array], Finding | None] | None  # from that matrix and the numbers; None if implausible
    starts: Sequence[Array] = (_EYE,)
    declared: Array | float = 0.0  # standard deviation of the numbers, by the parameters
    rarity: float = 0.0  # what a fit must gain, in χ², against a cause that is more common
    gain: Callable[[Array, Array], float] = lambda start, numbers: 1.0  # by which it multiplies the signal
    is_shift: bool = False  # of a rate or a torque, whose zero is as likely as any other value
    is_motion: bool = False  # of a sound vehicle. That, and what is only declared, has nothing to describe
    beats_motion: bool = False  # it is offered only where no sound vehicle's motion could pass for it


def _symmetric(numbers: Array) -> Array:
    upper = np.zeros((3, 3))
    upper[_UPPER] = numbers
    return upper + np.triu(upper, 1).T


class _Causes:
    """Of one input."""

    def __init__(self, config: Config, name: str, signals: Mapping[str, Signal]) -> None:
        self._config, self._name, self._signals, self._signal = config, name, signals, signals[name]
        self._sensor, self._role = config.sensors.get(name), self._signal.role
        self._mount = axes_of(self._sensor) if self._sensor else _EYE

    def _gain(self, cause: str, says: str, matrix: Array) -> Finding:
        """For a matrix in body axes."""
        config, name = self._config, self._name
        if self._sensor:
            is_turn = cause in ("axis", "mount")
            matrix = self._mount.T @ matrix @ self._mount if is_turn else matrix
            bias = matrix @ getattr(self._sensor, "bias", np.zeros(3))  # it comes off after the scale
            advice = f"With it goes `{name}.bias: {as_yaml(bias)}`." if is_turn and bias.any() else ""
            return Finding(name, cause, says, f"{name}.scale", rescaled(config, name, matrix), advice)
        if name == "torque":
            scale = (FRD_TO_FLU if config.torque.convention == "ned_frd" else _EYE) @ matrix @ config.command_to_torque
            is_diagonal = scale.shape == (3, 3) and not (scale - np.diag(np.diag(scale))).any()
            return Finding(name, cause, says, "torque.scale", np.diag(scale) if is_diagonal else scale)
        momenta = matrix @ config.speeds_to_momentum
        inertias, given = (np.linalg.norm(own, axis=0) for own in (momenta, config.speeds_to_momentum))
        gain = Finding(name, cause, says, "wheels.inertia", inertias)
        if np.allclose(momenta / inertias, config.speeds_to_momentum / given, atol=0.01):
            return gain
        advice = "" if np.allclose(inertias, given, rtol=0.02, atol=0.0) else gain.cure
        return Finding(name, cause, says, "wheels.axes", (momenta / inertias).T, advice)

    def scale(self) -> Cause:
        units = velocity.UNITS if self._role == VELOCITY else RATE_UNITS
        starts = [factor * _EYE for factor in (1.0, -1.0, *units.values())] if self._role == VELOCITY else _SCALES

        def describe(start: Array, numbers: Array) -> Finding:
            factor = start[0, 0] * (1 + numbers[0])
            if factor == -1:
                return self._gain("sign", "its sign is wrong", -_EYE)
            for unit, size in units.items():
                if self._role != TORQUE and factor == size:
                    return self._gain(
                        "unit", f"its values are {1 / size:.3g} times the true ones, as if in {unit}", size * _EYE
                    )
            return self._gain("scale", f"the true values are {factor:.3g} times what it gives", factor * _EYE)

        def gain(start: Array, numbers: Array) -> float:
            return float(abs(start[0, 0] * (1 + numbers[0])))

        return Cause(self._name, 1, lambda s, x: s.mapped((1 + x[0]) * _EYE), describe, starts, gain=gain)

    def _by_the_dip(self, finding: Finding, matrix: Array) -> Finding | None:
        """A field and its negative turn alike. Only the dip tells them apart, for one who knows the hemisphere."""
        ups = ups_of(self._config, self._signals)
        if not self._sensor or self._sensor.acts_as() != "magnetometer" or ups is None:
            return finding
        field = self._signal.values @ matrix.T
        dip = -math.asin(np.clip(np.mean(np.sum(field * ups, axis=1)) / length_of(field), -1, 1))
        given = getattr(self._sensor, "reference", None)
        if abs(dip) < _LEAST_DIP:
            return finding
        if given is not None and abs(given[2]) > math.sin(_LEAST_DIP):
            return finding if dip * given[2] < 0 else None
        where = "down, as north" if dip > 0 else "up, as south"
        advice = f"The field then points {math.degrees(abs(dip)):.0f}° {where} of the equator. {finding.advice}"
        return replace(finding, advice=advice.strip(), is_unusual=dip < 0)

    def axes(self) -> Cause:
        """Axes that are swapped or mirrored, or that each have their own gain. Both at once would be two faults."""

        def describe(start: Array, numbers: Array) -> Finding | None:
            if (start is not _EYE and numbers.any()) or (self._sensor and abs(numbers).max() > _WORST_GAIN):
                return None
            says = "its axes differ in their scale" if start is _EYE else _SWAPPED
            return self._gain("axis", says, np.diag(1 + numbers) @ start)

        def gain(_: Array, numbers: Array) -> float:
            return float(np.cbrt(abs(np.prod(1 + numbers))))

        return Cause(self._name, 3, lambda s, x: s.mapped(np.diag(1 + x)), describe, [_EYE, *_MIRRORS], 0.0, 8.0, gain)

    def mirror(self) -> Cause:
        """Of a direction, whose gains would not show. It has the numbers of a mount, so that the two weigh alike."""

        def describe(start: Array, numbers: Array) -> Finding | None:
            if numbers.any() and np.array_equal(start, -_EYE):  # the negative of a mount that is a little off
                return None
            matrix = matrix_of(numbers) @ start
            return self._by_the_dip(self._gain("axis", _SWAPPED, matrix), matrix)

        return Cause(self._name, 3, lambda s, x: s.mapped(matrix_of(x)), describe, _MIRRORS)

    def mount(self) -> Cause:
        def describe(start: Array, numbers: Array) -> Finding | None:
            turn = matrix_of(numbers) @ start
            says = f"its axes are turned by {math.degrees(math.acos(min(1, max(-1, (np.trace(turn) - 1) / 2)))):.3g}°"
            name, sensor = self._name, self._sensor
            # The other sensors of a message follow a mount that is written for one, so a vector's scale turns it.
            is_shared = sensor and sum(other.topic == sensor.topic for other in self._config.sensors.values()) > 1
            if not sensor or (is_shared and self._role != ATTITUDE):
                found = self._gain("mount", says, turn)
            else:
                mount = turn @ self._mount @ (FRD_TO_FLU if sensor.convention == "ned_frd" else _EYE)
                advice = [f"Take out `{name}.mount_xyzw`."] * (sensor.mount_xyzw is not None)
                advice += ["Give the other sensors of its topic their own mounts, or they follow."] * bool(is_shared)
                found = Finding(
                    name, "mount", says, f"{name}.mount_rpy", np.round(mat2euler(mount), 4), " ".join(advice)
                )
            return found if start is _TURNS[0] else self._by_the_dip(found, turn)

        std = self._sensor.mount_std if self._sensor else 0.0
        return Cause(self._name, 3, lambda s, x: s.mapped(matrix_of(x)), describe, _TURNS, std, self._rarity())

    def other_axes(self, sensor: velocity.Keys, in_world: bool, is_down: bool) -> Cause:
        """Of a velocity: the world's or the body's, with z up or down. Its number is a small error of its scale."""
        axes, convention = velocity.WORLD if in_world else velocity.BODY, "ned_frd" if is_down else "enu_flu"
        name = self._name
        turn = axes_of(replace(sensor, axes=axes, convention=convention)) @ self._mount.T

        def describe(_: Array, numbers: Array) -> Finding | None:
            if abs(numbers[0]) > _WORST_GAIN:
                return None
            says = f"it reads in the {axes}'s axes, with z {'down' if is_down else 'up'}"
            if in_world == self._signal.in_world:
                return Finding(name, "axes", says, f"{name}.convention", convention)
            advice = f"With it goes `{name}.convention: {convention}`." * (convention != sensor.convention)
            return Finding(name, "axes", says, f"{name}.axes", axes, advice)

        def correct(signal: Signal, numbers: Array) -> Signal:
            return replace(signal.mapped((1 + numbers[0]) * turn), in_world=in_world)

        changes = (in_world != self._signal.in_world) + (convention != sensor.convention)
        return Cause(name, 1, correct, describe, rarity=12.0 * (changes - 1), gain=lambda _, x: float(abs(1 + x[0])))

    def lever(self, gyro: Signal, std: float) -> Cause:
        """As far as a velocity's `position` is declared to be uncertain."""
        swings = np.stack([np.cross(gyro.values, axis) for axis in _EYE], axis=-1)
        return Cause(self._name, 3, lambda s, x: replace(s, values=s.values - swings @ x), None, declared=std)

    def delay(self) -> Cause:
        def describe(_: Array, numbers: Array) -> Finding | None:
            late, name = numbers[0], self._name
            if abs(late) > _LONGEST_DELAY * POINTS * self._signal.step:
                return None
            says = f"its stamps are {1e3 * abs(late):.3g} ms {'late' if late > 0 else 'early'}"
            if name != "torque":
                return Finding(name, "delay", says, f"{name}.delay", (self._sensor or self._config.wheels).delay + late)
            delay = self._config.torque.delay - late
            advice = "Stamp the commands when they are sent."
            return Finding(name, "delay", says, "torque.delay", *((delay, "") if delay.min() >= 0 else (None, advice)))

        std = self._sensor.delay_std if self._sensor else 0.0
        return Cause(self._name, 1, lambda s, x: s.earlier(x[0]), describe, (_EYE,), std, self._rarity())

    def clock(self) -> Cause:
        course = np.linspace(-0.5, 0.5, BLOCKS * POINTS)

        def describe(_: Array, numbers: Array) -> Finding | None:
            drift = numbers[1] / (self._signal.step * len(course))
            if abs(drift) > _WORST_CLOCK:
                return None
            says = f"its clock drifts by {1e6 * drift:.0f} ppm against the others"
            return Finding(self._name, "clock", says, advice="Synchronise its clock.")

        def correct(signal: Signal, numbers: Array) -> Signal:
            return signal.earlier(numbers[0] + numbers[1] * course)

        return Cause(self._name, 2, correct, describe, rarity=4.0 + self._rarity())

    def offset(self, known: Array | None, std: Array | float) -> Cause:
        """`known` is what was taken off already, in the sensor's axes."""
        name, values = self._name, self._signal.values
        size = {RATE: 1.0, TORQUE: float(np.trace(self._config.rigid_body.inertia))}.get(self._role, length_of(values))

        def describe(_: Array, numbers: Array) -> Finding | None:
            offset = size * numbers @ self._mount
            says = f"it has an offset of {np.linalg.norm(offset):.3g}"
            if name == "torque":  # as on any real vehicle
                return Finding(name, UNKNOWN, f"a steady {np.linalg.norm(offset):.3g} N m acts beside what it says")
            read = np.sqrt(np.mean(block_means(values @ self._mount) ** 2, axis=0))
            if self._role != DIRECTION and (read < _CANCELLED * abs(offset))[abs(offset).argmax()]:
                return None
            if name == "wheels":
                return Finding(name, "offset", f"{says} N m s", advice="Check the zero of each wheel's speed.")
            given = getattr(self._sensor, "bias", 0.0) if known is None else known
            return Finding(name, "offset", says, f"{name}.bias", given + offset)

        def gain(_: Array, numbers: Array) -> float:
            return length_of(values - size * numbers) / size if self._role == DIRECTION else 1.0

        def correct(signal: Signal, numbers: Array) -> Signal:
            return replace(signal, values=signal.values - size * numbers)

        return Cause(name, 3, correct, describe, declared=std / size, gain=gain, is_shift=self._role != DIRECTION)

    def motion(self, turning: Signal) -> Cause:
        """What a sound accelerometer reads as a vehicle swings about a point, and as it curves at a steady speed."""
        rate = rate_of(turning)
        slope = np.gradient(rate, turning.step, axis=0)
        swings = [np.column_stack(lever_acceleration(vec(axis), Vec(*rate.T), Vec(*slope.T))) for axis in _EYE]
        forces = np.stack([*swings, *(_SPEED * np.cross(rate, axis) for axis in _EYE)], axis=-1)
        return Cause(
            self._name,
            6,
            lambda s, x: replace(s, values=s.values - forces @ x, with_motion=s.values),
            None,
            is_motion=True,
        )

    def gains(self, std: float) -> Cause:
        """Every entry of its scale, as far as that is declared to be uncertain."""
        return Cause(self._name, 9, lambda s, x: s.mapped(_EYE + x.reshape(3, 3)), None, declared=std)

    def _rarity(self) -> float:
        """A mount or a delay is one input's against another's. The gyro's is the usual reference."""
        return 0.0 if self._role in (ATTITUDE, DIRECTION) else 1.0 if self._role == RATE else 2.0


def _of_inertia(config: Config) -> Iterator[Cause]:
    def in_all(inertia: Array, numbers: Array) -> Array:
        return inertia + np.trace(inertia) / 3 * _symmetric(numbers)

    def describe(start: Array, numbers: Array) -> Finding | None:
        given = config.rigid_body.inertia
        inertia = start[0, 0] * (given * abs(1 + numbers[0]) if len(numbers) == 1 else in_all(given, numbers))
        if np.linalg.eigvalsh(inertia)[0] <= 0:
            return None
        ratio = np.trace(inertia) / np.trace(given)
        says = f"its inertia is {ratio:.3g} times what is given"
        if len(numbers) > 1:
            says = f"its inertia is {np.linalg.norm(inertia - given) / np.linalg.norm(given):.0%} off"
        advice = f"Or {'raise' if config.body.inertia_std.any() else 'declare'} `body.inertia_std`, and it is learnt."
        return Finding(BODY, "inertia", says, "body.inertia", inertia, advice)

    sizes = [start for start in _SCALES if start[0, 0] > 0]
    std = config.body.inertia_std.reshape(3, 3)[_UPPER] * 3 / np.trace(config.rigid_body.inertia)
    yield Cause(BODY, 1, lambda s, x: s.mapped(abs(1 + x[0]) * _EYE), describe, sizes, rarity=1.0)
    yield Cause(BODY, 6, lambda s, x: replace(s, values=in_all(s.values, x)), describe, declared=std, rarity=-12.0)


def _of_velocity(own: _Causes, keys: SensorKeys, signal: Signal, turning: Sequence[Signal]) -> Iterator[Cause]:
    yield from (own.scale(), own.delay())
    given = signal.in_world, keys.convention == "ned_frd"
    if isinstance(keys, velocity.Keys):
        yield from (own.other_axes(keys, *axes) for axes in product((False, True), repeat=2) if axes != given)
    if std := getattr(keys, "scale_std", 0.0):
        yield own.gains(std)
    if not signal.in_world:
        yield own.mount()
        yield from (own.lever(gyro, getattr(keys, "position_std", 0.0)) for gyro in turning[:1])


def causes_of(
    config: Config, signals: Mapping[str, Signal], means: Mapping[str, Array], stds: Mapping[str, Array | float]
) -> Iterator[Cause]:
    """`means` and `stds` are of the biases and the disturbance, by key."""
    turning = [signal for role in (RATE, ATTITUDE) for signal in signals.values() if signal.role == role]
    for name, signal in signals.items():
        if name == BODY:
            yield from _of_inertia(config)
            continue
        own, key = _Causes(config, name, signals), "body.disturbance" if name == "torque" else f"{name}.bias"
        if signal.role == VELOCITY:
            yield from _of_velocity(own, config.sensors[name], signal, turning)
            continue
        if signal.role != ATTITUDE:
            yield own.offset(means.get(key), stds.get(key, 0.0))
        if name == "torque" and not config.torque.topic:
            continue
        yield from (own.mount(), own.delay(), own.clock())
        if signal.role == DIRECTION:
            yield own.mirror()
            if turning and name in config.observing(Observes.FORCE):
                yield own.motion(turning[0])
        elif signal.role != ATTITUDE:
            yield from (own.axes(), own.scale())
        std = config.torque.scale_std.max() if name == "torque" else getattr(config.sensors.get(name), "scale_std", 0)
        if std:
            yield own.gains(std)

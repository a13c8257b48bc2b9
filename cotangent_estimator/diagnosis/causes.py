"""What could be wrong with each input: a correction with a few numbers to fit, and the words for it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from transforms3d.euler import mat2euler

from ..core import so3
from ..core.algebra import Array
from ..parameters.config import FRD_TO_FLU, Config
from .finding import BODY, Finding
from .signals import ATTITUDE, BLOCKS, DIRECTION, POINTS, RATE, TORQUE, Signal, matrix_of
from .symptoms import rescaled

_EYE = np.eye(3)
_SWAPS = [_EYE[list(order)] * signs for order in permutations(range(3)) for signs in product((1.0, -1.0), repeat=3)]
_TURNS, _MIRRORS = ([m for m in _SWAPS if np.linalg.det(m) * sign > 0] for sign in (1, -1))
_UNITS = {"°/s": math.pi / 180, "rpm": math.pi / 30, "turns/s": 2 * math.pi, "thousandths": 1e-3}
_SCALES = [factor * _EYE for factor in (1.0, -1.0, *_UNITS.values(), 180 / math.pi, 1e3)]
_UPPER = np.triu_indices(3)


class Cause(NamedTuple):
    input: str
    size: int  # of its numbers, which are of the order of 1 or less
    correct: Callable[[Signal, Array], Signal]  # after the matrix that it starts from
    describe: Callable[[Array, Array], Finding] | None  # from that matrix and the numbers. None: it is no fault
    starts: Sequence[Array] = (_EYE,)
    declared: Array | float = 0.0  # standard deviation of the numbers, by the parameters
    rarity: float = 0.0  # what a fit must gain, in χ², against a cause that is more common
    is_gain: bool = False  # the numbers may shrink the signal to nothing


def _symmetric(numbers: Array) -> Array:
    upper = np.zeros((3, 3))
    upper[_UPPER] = numbers
    return upper + np.triu(upper, 1).T


class _Causes:
    """Of one input."""

    def __init__(self, config: Config, name: str, signal: Signal, duration: float) -> None:
        self._config, self._name, self._role = config, name, signal.role
        self._sensor, self._step = config.sensors.get(name), duration / (BLOCKS * POINTS)
        self._mount = np.reshape(so3.matrix(self._sensor.to_body_xyzw()), (3, 3)) if self._sensor else _EYE
        self._size = float(np.sqrt(3 * np.mean(signal.values**2))) or 1e-30

    def _gain(self, cause: str, says: str, matrix: Array) -> Finding:
        """For a matrix in body axes."""
        config, name = self._config, self._name
        if self._sensor:
            scale = rescaled(config, name, matrix if cause != "axis" else self._mount.T @ matrix @ self._mount)
            return Finding(name, cause, says, f"{name}.scale", scale)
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
        def describe(start: Array, numbers: Array) -> Finding:
            factor = start[0, 0] * (1 + numbers[0])
            if abs(factor + 1) < 0.1:
                return self._gain("sign", "its sign is wrong", -_EYE)
            for unit, size in _UNITS.items():
                if self._role != TORQUE and abs(factor / size - 1) < 0.1:
                    return self._gain(
                        "unit", f"its values are {1 / size:.3g} times the true ones, as if in {unit}", size * _EYE
                    )
            return self._gain("scale", f"the true values are {factor:.3g} times what it gives", factor * _EYE)

        return Cause(self._name, 1, lambda s, x: s.mapped((1 + x[0]) * _EYE), describe, _SCALES, is_gain=True)

    def axes(self) -> Cause:
        """Axes that are swapped or mirrored, with a gain on each. A direction's gains would not show."""
        has_gains = self._role != DIRECTION

        def gains(numbers: Array) -> Array:
            return np.diag(1 + numbers) if has_gains else _EYE

        def describe(start: Array, numbers: Array) -> Finding:
            says = (
                "its axes differ in their scale" if start is _EYE else "an axis of it is reversed, or two are swapped"
            )
            is_exact = start is not _EYE and abs(numbers).max(initial=0.0) < 0.1
            return self._gain("axis", says, start if is_exact else gains(numbers) @ start)

        starts = [_EYE, *_MIRRORS]
        return Cause(self._name, 3 * has_gains, lambda s, x: s.mapped(gains(x)), describe, starts, 0.0, 8.0, has_gains)

    def mount(self) -> Cause:
        def describe(start: Array, numbers: Array) -> Finding:
            turn = start if start is not _TURNS[0] and np.linalg.norm(numbers) < 0.02 else matrix_of(numbers) @ start
            says = f"its axes are turned by {math.degrees(math.acos(min(1, max(-1, (np.trace(turn) - 1) / 2)))):.3g}°"
            if not self._sensor:
                return self._gain("mount", says, turn)
            mount = turn @ self._mount @ (FRD_TO_FLU if self._sensor.convention == "ned_frd" else _EYE)
            advice = f"Take out `{self._name}.mount_xyzw`." * (self._sensor.mount_xyzw is not None)
            return Finding(self._name, "mount", says, f"{self._name}.mount_rpy", np.round(mat2euler(mount), 4), advice)

        std = self._sensor.mount_std if self._sensor else 0.0
        return Cause(self._name, 3, lambda s, x: s.mapped(matrix_of(x)), describe, _TURNS, std, self._rarity())

    def delay(self) -> Cause:
        def describe(_: Array, numbers: Array) -> Finding:
            late, name = numbers[0], self._name
            says = f"its stamps are {1e3 * abs(late):.3g} ms {'late' if late > 0 else 'early'}"
            if name != "torque":
                return Finding(name, "delay", says, f"{name}.delay", (self._sensor or self._config.wheels).delay + late)
            delay = self._config.torque.delay - late
            advice = "Stamp the commands when they are sent."
            return Finding(name, "delay", says, "torque.delay", *((delay, "") if delay.min() >= 0 else (None, advice)))

        std = self._sensor.delay_std if self._sensor else 0.0
        return Cause(self._name, 1, lambda s, x: s.earlier(x[0] / self._step), describe, (_EYE,), std, self._rarity())

    def clock(self) -> Cause:
        course = np.linspace(-0.5, 0.5, BLOCKS * POINTS)

        def describe(_: Array, numbers: Array) -> Finding:
            says = f"its clock drifts by {1e6 * numbers[1] / (self._step * len(course)):.3g} ppm against the others"
            return Finding(self._name, "clock", says, advice="Synchronise its clock.")

        def correct(signal: Signal, numbers: Array) -> Signal:
            return signal.earlier((numbers[0] + numbers[1] * course) / self._step)

        return Cause(self._name, 2, correct, describe, rarity=4.0 + self._rarity())

    def offset(self, known: Array | None, std: Array | float) -> Cause:
        """`known` is what was taken off already, in the sensor's axes."""
        name = self._name
        size = {RATE: 1.0, TORQUE: float(np.trace(self._config.rigid_body.inertia))}.get(self._role, self._size)

        def describe(_: Array, numbers: Array) -> Finding:
            offset = size * numbers @ self._mount
            says = f"it has an offset of {np.linalg.norm(offset):.3g}"
            if self._sensor:
                given = getattr(self._sensor, "bias", 0.0) if known is None else known
                return Finding(name, "offset", says, f"{name}.bias", given + offset)
            if name == "wheels":
                return Finding(name, "offset", f"{says} N m s", advice="Check the zero of each wheel's speed.")
            says = f"{says} N m, or a torque acts that the model lacks"
            return Finding(name, "offset", says, "body.disturbance_std", np.linalg.norm(offset))

        return Cause(name, 3, lambda s, x: replace(s, values=s.values - size * x), describe, (_EYE,), std / size)

    def gains(self, std: float) -> Cause:
        """Every entry of its scale, as far as that is declared to be uncertain."""
        return Cause(self._name, 9, lambda s, x: s.mapped(_EYE + x.reshape(3, 3)), None, declared=std)

    def _rarity(self) -> float:
        """A mount or a delay is one input's against another's. The gyro's is the usual reference."""
        return 0.0 if self._role in (ATTITUDE, DIRECTION) else 1.0 if self._role == RATE else 2.0


def _of_inertia(config: Config) -> Iterator[Cause]:
    def in_all(inertia: Array, numbers: Array) -> Array:
        return inertia + np.trace(inertia) / 3 * _symmetric(numbers)

    def describe(start: Array, numbers: Array) -> Finding:
        given = config.rigid_body.inertia
        inertia = start[0, 0] * (given * abs(1 + numbers[0]) if len(numbers) == 1 else in_all(given, numbers))
        ratio = np.trace(inertia) / np.trace(given)
        says = f"its inertia is {ratio:.3g} times what is given"
        if len(numbers) > 1:
            says = f"its inertia is {np.linalg.norm(inertia - given) / np.linalg.norm(given):.0%} off"
        advice = f"Or {'raise' if config.body.inertia_std.any() else 'declare'} `body.inertia_std`, and it is learnt."
        return Finding(
            BODY, "inertia", says, "body.inertia", inertia if np.linalg.eigvalsh(inertia)[0] > 0 else None, advice
        )

    sizes = [start for start in _SCALES if start[0, 0] > 0]
    std = config.body.inertia_std.reshape(3, 3)[_UPPER] * 3 / np.trace(config.rigid_body.inertia)
    yield Cause(BODY, 1, lambda s, x: s.mapped(abs(1 + x[0]) * _EYE), describe, sizes, rarity=1.0)
    yield Cause(BODY, 6, lambda s, x: replace(s, values=in_all(s.values, x)), describe, declared=std, rarity=-12.0)


def causes_of(
    config: Config,
    signals: Mapping[str, Signal],
    duration: float,
    means: Mapping[str, Array],
    stds: Mapping[str, Array | float],
) -> Iterator[Cause]:
    """`means` and `stds` are of the biases and the disturbance, by key."""
    for name, signal in signals.items():
        if name == BODY:
            yield from _of_inertia(config)
            continue
        own, key = _Causes(config, name, signal, duration), "body.disturbance" if name == "torque" else f"{name}.bias"
        if signal.role != ATTITUDE:
            yield own.offset(means.get(key), stds.get(key, 0.0))
        if name == "torque" and not config.torque.topic:
            continue
        yield from (own.mount(), own.delay(), own.clock())
        if signal.role != ATTITUDE:
            yield own.axes()
        if signal.role not in (ATTITUDE, DIRECTION):
            yield own.scale()
        std = config.torque.scale_std.max() if name == "torque" else getattr(config.sensors.get(name), "scale_std", 0)
        if std:
            yield own.gains(std)

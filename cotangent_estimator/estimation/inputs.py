"""Each input: what makes a sample of it valid, and its account of what was used and dropped."""

import logging
import math
from collections import Counter, deque
from collections.abc import Sequence
from operator import mul

import numpy as np

from ..core.filter import layout as at
from ..core.small import Array, is_positive_definite
from ..parameters.config import Config
from ..parameters.schema import Sensor

log = logging.getLogger(__name__)

Value = tuple[float, float, float, float]
NO_NOISE = np.zeros(9)

LARGEST_ACCELERATION = 1e6  # rad/s² that a command may ask for
LARGEST_READING = {"gyro": 1e3, "gravity": 1e4}  # rad/s, m/s²
# Where neither the file nor the message gives a noise: rad/s, rad, m/s², then shares of the vector's length.
GUESSED_NOISE = {"gyro": 0.01, "attitude": 0.02, "gravity": 0.3, "magnetometer": 0.05, "direction": 0.02}


class Dropped(Exception):
    """A sample that cannot be used. The arguments are the reason that it is counted under, and maybe a cure."""


class Input:
    """An input with no value: the node's clock, where nothing else is configured."""

    def __init__(self, name: str, source: int = at.TICK, topic: str = "") -> None:
        self.name, self.topic = name, topic
        self.slots = [(source, 0, 0.0)]  # for each event that a sample makes: source, shift in ns, fourth value
        self.received = 0
        self.accepted = 0
        self.dropped: Counter[str] = Counter()
        self.advice = ""  # on the first dropped sample that has a cure
        self.offsets: deque[int] = deque(maxlen=3)  # stamp minus receipt
        self.forget_time()

    def forget_time(self) -> None:
        self.last_stamp_ns: int | None = None
        self.heard_ns: int | None = None  # the newest stamp of any input when this one last came
        self.period_ns = 0.0
        self.offsets.clear()

    def patience_ns(self) -> float:
        """A longer silence makes it stale."""
        return max(4.0 * self.period_ns, 0.3e9) if self.period_ns else 2e9

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        """The event's value and noise. Raises Dropped."""
        return (0.0, 0.0, 0.0, 0.0), NO_NOISE


def _refuse(values: Sequence[float]) -> Dropped:
    return Dropped("out_of_range" if all(map(math.isfinite, values)) else "not_finite")


class LinearInput(Input):
    """Numbers that a matrix turns into a vector in the body frame."""

    def __init__(self, name: str, source: int, topic: str, matrix: Array, limits: Array) -> None:
        super().__init__(name, source, topic)
        self._rows: list[list[float]] = matrix.tolist()
        self._limits: list[float] = limits.tolist()

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        first, second, third = self._rows
        if len(values) != len(first):
            keys = "torque.scale or torque.field" if self.name == "torque" else "wheels.axes or wheels.joints"
            raise Dropped("wrong_size", f"a message has {len(values)} numbers, not {len(first)}; check {keys}")
        x, y, z = sum(map(mul, first, values)), sum(map(mul, second, values)), sum(map(mul, third, values))
        if type(x) is not float:  # NumPy's float32 would cost precision, and a new compilation
            return self.check(list(map(float, values)), covariance)
        if not (abs(x) < self._limits[0] and abs(y) < self._limits[1] and abs(z) < self._limits[2]):
            raise _refuse(values)
        return (x, y, z, 0.0), NO_NOISE


class TorqueInput(LinearInput):
    def __init__(self, config: Config) -> None:
        limits = LARGEST_ACCELERATION * np.diag(config.rigid_body.inertia)
        super().__init__("torque", at.TORQUE, config.torque.topic, config.command_to_torque, limits)
        self._timeout_ns = 1e9 * config.torque.timeout
        delays = [round(1e9 * delay) for delay in config.torque.delay]
        self.slots = [
            (
                at.TORQUE + delays.index(delay),
                delay,
                float(sum(1 << k for k in range(3) if delays[k] == delay)),
            )
            for delay in sorted(set(delays))
        ]

    def patience_ns(self) -> float:
        return self._timeout_ns


class SensorInput(Input):
    def __init__(self, name: str, index: int, sensor: Sensor) -> None:
        super().__init__(name, topic=sensor.topic)
        self.slots = [(at.FIRST_SENSOR + index, -round(1e9 * sensor.delay), 0.0)]
        self._kind = sensor.kind
        self._largest = LARGEST_READING.get(sensor.kind, 1e30)
        self.warns_of_guess = True
        self._last_covariance: tuple[list[float], Array] = ([], NO_NOISE)
        self.set_noise(sensor)

    def set_noise(self, sensor: Sensor) -> None:
        self._noise = None if sensor.noise is None else np.diag(sensor.noise**2).ravel()

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        if covariance is not None and covariance[0] == -1:
            raise Dropped("absent")
        if len(values) != (4 if self._kind == "attitude" else 3):
            raise Dropped("wrong_size")
        length = math.hypot(*values)
        if not length < self._largest:
            raise _refuse(values)
        if self._kind == "attitude":
            if not 0.5 < length < 2.0:
                raise Dropped("not_a_rotation")
            k = math.copysign(1.0 / length, values[3])
            value = (k * values[0], k * values[1], k * values[2], k * values[3])
        else:
            if length < 1e-30 and self._kind != "gyro":
                raise Dropped("free_fall" if self._kind == "gravity" else "zero_vector")
            value = (float(values[0]), float(values[1]), float(values[2]), 0.0)
        return value, self._message_noise(covariance, length) if self._noise is None else self._noise

    def _message_noise(self, covariance: Sequence[float] | None, length: float) -> Array:
        given = [0.0] * 9 if covariance is None else list(map(float, covariance))
        if given == self._last_covariance[0]:
            return self._last_covariance[1]
        if len(given) != 9 or not all(abs(value) < 1e30 for value in given):
            raise Dropped("bad_covariance")
        noise = np.array(given).reshape(3, 3)
        noise = (0.5 * (noise + noise.T)).ravel()
        unknown = [k for k in (0, 4, 8) if given[k] == 0.0]
        relative = self._kind in ("magnetometer", "direction")
        if unknown:
            guess = GUESSED_NOISE[self._kind] * (length if relative else 1.0)
            noise[unknown] = guess**2
            if self.warns_of_guess:
                self.warns_of_guess = False
                log.warning(
                    "%s: its messages give no covariance, so a noise of %.3g is a guess; set %s.noise",
                    self.name,
                    guess,
                    self.name,
                )
        if not is_positive_definite(tuple(noise.tolist())):  # type: ignore[arg-type]
            raise Dropped("bad_covariance")
        if not (unknown and relative):
            self._last_covariance = given, noise
        return noise


def build_inputs(config: Config) -> dict[str, Input]:
    inputs: list[Input] = [TorqueInput(config)] if config.torque.topic else []
    if config.wheels.topic:
        limits = LARGEST_READING["gyro"] * np.diag(config.rigid_body.inertia)
        inputs.append(LinearInput("wheels", at.WHEEL_SPEEDS, config.wheels.topic, config.speeds_to_momentum, limits))
        inputs[-1].slots = [(at.WHEEL_SPEEDS, -round(1e9 * config.wheels.delay), 0.0)]
    inputs += [SensorInput(name, index, sensor) for index, (name, sensor) in enumerate(config.sensors.items())]
    return {item.name: item for item in inputs}

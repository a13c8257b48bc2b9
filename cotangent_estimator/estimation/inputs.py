"""The first stage: what makes a sample of each input valid, and the account of what was used and dropped."""

import logging
import math
from collections import Counter, deque
from collections.abc import Sequence
from functools import reduce
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array, is_positive_definite, mat
from ..core.errors import UserError
from ..diagnosis.finding import Finding
from ..filter.records import Event
from ..filter.timeline.batch import QUATERNION, VARIANCES, VECTOR, Series
from ..filter.timeline.timeline import NO_NOISE, Value
from ..models.sensors import SENSORS
from ..models.sensors.kind import LEFT_OUT_VARIANCE, Observes, SensorKeys
from ..parameters.auxiliary import CHANGE, MAGNETORQUERS, ORBIT, Auxiliary
from ..parameters.config import Config
from .pace import patience_ns

log = logging.getLogger(__name__)

MAX_ACCELERATION = 1e6  # rad/s² that a command may ask for
MAX_WHEEL_RATE = 1e3  # rad/s at which the wheels' momentum would turn the body
LAST_NS = 2**62
_LAST_SECONDS = 1e10  # a stamp below it, with a fraction, is in seconds
_SHORTEST_QUATERNION, _LONGEST_QUATERNION = 0.5, 2.0
_SHORTEST_VECTOR = 1e-30
_NEAR_IDENTITY = math.cos(0.05 / 2)  # w at 0.05 rad, which is more than a step of the coarsest sensor
_UNMEASURED = 10.0 * LEFT_OUT_VARIANCE
_FASTEST_ORBIT = 10.0  # rad/s: far past any real one, and far below that of a position in km
_new_tuple = tuple.__new__  # a third of the cost of a NamedTuple's own constructor


class Dropped(Exception):
    """A sample that cannot be used. The arguments are the reason that it is counted under, and maybe a cure."""


class Input:
    """An input with no value: the node's clock, where nothing else is configured."""

    def __init__(self, name: str, topic: str = "") -> None:
        self.name, self.topic = name, topic
        self.size = 0  # of a sample's values
        self.intermittent = False  # its silence is normal
        self.has_stamp_key = self.by_receipt = False
        self.timeout_ns = 0.0  # where its patience does not go by its period
        self.in_seconds: Finding | None = None  # once a stamp was no whole number of nanoseconds
        self.received = 0
        self.accepted = 0
        self.dropped: Counter[str] = Counter()
        self.advice = ""  # on the first dropped sample that has a cure
        self.offsets: deque[int] = deque(maxlen=3)  # stamp minus receipt
        self.gaps_ns: deque[int] | None = None  # where it comes in bursts: the longest of these is its pace
        self.forget_time()

    def forget_time(self) -> None:
        self.last_stamp_ns: int | None = None
        self.heard_ns: int | None = None  # the newest stamp of any input when this one last came
        self.period_ns = 0.0
        self.offsets.clear()

    def patience_ns(self) -> float:
        """A longer silence makes it stale."""
        return self.timeout_ns or patience_ns(self.period_ns)

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        """The event's value and noise. Raises Dropped."""
        return (0.0, 0.0, 0.0, 0.0), NO_NOISE

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        """What `check` makes of each row without a covariance, to the bit, and whether it lets that pass."""
        raise NotImplementedError


def _dot(first: Any, second: Any) -> Any:
    """Of numbers, or of columns of them. Unlike `sum` and `@`, it rounds both alike."""
    return reduce(add, map(mul, first, second))


def _refuse(values: Sequence[float]) -> Dropped:
    return Dropped("out_of_range" if all(map(math.isfinite, values)) else "not_finite")


class LinearInput(Input):
    """Numbers that a matrix turns into a vector in the body frame."""

    def __init__(self, name: str, topic: str, matrix: Array, limits: Array, keys: str) -> None:
        """`keys` are those that decide how many numbers there are."""
        super().__init__(name, topic)
        self._keys = keys
        self._rows: list[list[float]] = matrix.tolist()
        self._limits: list[float] = limits.tolist()
        self.size = matrix.shape[1]

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        first, second, third = self._rows
        if len(values) != len(first):
            raise Dropped("wrong_size", f"a message has {len(values)} numbers, not {len(first)}; check {self._keys}")
        if len(first) == 3:  # the same sums, without the cost of `_dot`'s calls
            a, b, c = values
            x, y, z = (
                first[0] * a + first[1] * b + first[2] * c,
                second[0] * a + second[1] * b + second[2] * c,
                third[0] * a + third[1] * b + third[2] * c,
            )
        else:
            x, y, z = _dot(first, values), _dot(second, values), _dot(third, values)
        if type(x) is not float:  # NumPy's float32 would cost precision, and a new compilation
            return LinearInput.check(self, list(map(float, values)), covariance)
        if not self._is_in_range(x, y, z):
            raise _refuse(values)
        return (x, y, z, 0.0), NO_NOISE

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        vectors = [_dot(row, values.T) for row in self._rows]
        return Series(stamps_ns, np.column_stack(vectors), VECTOR, NO_NOISE), self._is_in_range(*vectors)

    def _is_in_range(self, x: Any, y: Any, z: Any) -> Any:
        return (abs(x) < self._limits[0]) & (abs(y) < self._limits[1]) & (abs(z) < self._limits[2])


class TorqueInput(LinearInput):
    def __init__(self, config: Config, headroom: float = 1.0) -> None:
        limits = headroom * MAX_ACCELERATION * np.diag(config.rigid_body.inertia)
        topics = config.torque.topics()
        super().__init__("torque", ", ".join(topics), config.command_to_torque, limits, "torque.scale or torque.field")
        self.gaps_ns = deque(maxlen=len(topics)) if len(topics) > 1 else None
        self._torque, self._exponent, self._is_shaped = config.torque, config.torque.exponent, config.torque.is_shaped()
        self.timeout_ns, self._has_gains = 1e9 * config.torque.timeout, bool(config.gains_block().size)

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        """The value is the torque that they settle at. If the filter needs what acts of each, it follows the noise."""
        if self._is_shaped and len(values) == self.size:
            values = self._effective(np.array(values, float)).tolist()
        thrusts = values if self._exponent == 1.0 else self._thrusts(np.array(values, float)).tolist()
        value, noise = LinearInput.check(self, thrusts, covariance)
        return value, np.concatenate([noise, values], dtype=float) if self._has_gains else noise

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        values = self._effective(values) if self._is_shaped else values
        series, valid = super().check_all(stamps_ns, values if self._exponent == 1.0 else self._thrusts(values))
        if self._has_gains:
            columns = np.append(VECTOR, Event.SIZE + np.arange(self.size))
            series = series._replace(numbers=np.hstack([series.numbers, values]), columns=columns)
        return series, valid

    def _effective(self, commands: Array) -> Array:
        """A limit must not make a valid command of an infinite one."""
        return np.where(np.isfinite(commands), self._torque.effective(commands), commands)

    def _thrusts(self, commands: Array) -> Array:
        return np.copysign(np.minimum(abs(commands), 1e30) ** self._exponent, commands)


class AuxiliaryInput(LinearInput):
    def __init__(self, name: str, own: Auxiliary, shortest: float) -> None:
        """A vector under `shortest` is dropped."""
        keys = f"{own.prefix}field" + " or magnetorquers.scale" * (own.kind == MAGNETORQUERS)
        super().__init__(name, own.topic, own.matrix, np.full(3, 1e30), keys)
        self.timeout_ns, self._shortest = 1e9 * own.timeout, shortest

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        value, noise = LinearInput.check(self, values, covariance)
        if math.sqrt(_dot(value, value)) < self._shortest:
            if self.name == ORBIT:
                raise Dropped("out_of_range", "a position lies within the central body; give metres from its centre")
            raise Dropped("zero_vector")
        return value, noise

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        series, valid = super().check_all(stamps_ns, values)
        return series, valid & (np.sqrt(_dot(series.numbers.T, series.numbers.T)) >= self._shortest)


class Announcement(Input):
    """Only its stamp counts, and its silence is normal."""

    def __init__(self, name: str, topic: str) -> None:
        super().__init__(name, topic)
        self.intermittent = True

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        return Series(stamps_ns, np.zeros((len(stamps_ns), 3)), VECTOR, NO_NOISE), np.ones(len(stamps_ns), bool)


def _auxiliary_input(config: Config, name: str) -> Input:
    own = config.auxiliaries[name]
    if own.kind == CHANGE:
        return Announcement(name, own.topic)
    nearest = (config.torques["gradient"].mu / _FASTEST_ORBIT**2) ** (1 / 3)
    return AuxiliaryInput(name, own, {MAGNETORQUERS: 0.0, ORBIT: nearest}.get(own.kind, _SHORTEST_VECTOR))


class SensorInput(Input):
    def __init__(self, name: str, sensor: SensorKeys) -> None:
        super().__init__(name, sensor.topic)
        self._kind, self._scale = SENSORS[sensor.kind], sensor.scale_matrix()
        self._scale_rows: list[list[float]] = [] if self._scale is None else self._scale.tolist()
        self.size, self.intermittent = 4 if self._kind.is_attitude else 3, sensor.intermittent
        self.warns_of_guess = self.drops_blind = True
        self._last_covariance: tuple[list[float], Array] = ([], NO_NOISE)
        self.set_noise(sensor)

    def set_noise(self, sensor: SensorKeys) -> None:
        self._noise = None if sensor.noise is None else np.diag(sensor.noise**2).ravel()

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        if covariance is not None and len(covariance) == 3:
            covariance = np.ravel(covariance).tolist()
        if covariance is not None and covariance[0] == -1:
            raise Dropped("absent")
        if len(values) != self.size:
            raise Dropped("wrong_size")
        if self._scale_rows and math.hypot(*values) < 1e100:
            values = [_dot(row, map(float, values)) for row in self._scale_rows]
        length = math.hypot(*values)
        if not length < self._kind.largest:
            raise _refuse(values)
        if self._kind.is_attitude:
            if not _SHORTEST_QUATERNION < length < _LONGEST_QUATERNION:
                raise Dropped("not_a_rotation")
            values = list(map(float, values))
            k = math.copysign(1.0 / math.sqrt(_dot(values, values)), values[3])
            value = (k * values[0], k * values[1], k * values[2], k * values[3])
        else:
            if length < _SHORTEST_VECTOR and self._kind.zero_reason:
                raise Dropped(self._kind.zero_reason)
            value = (float(values[0]), float(values[1]), float(values[2]), 0.0)
        return value, self._message_noise(covariance, value) if self._noise is None else self._noise

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        if self._scale_rows:
            values = np.column_stack([_dot(row, values.T) for row in self._scale_rows])
        lengths, columns = np.sqrt(_dot(values.T, values.T)), VECTOR
        valid = lengths < self._kind.largest
        if self._kind.is_attitude:
            valid &= (lengths > _SHORTEST_QUATERNION) & (lengths < _LONGEST_QUATERNION)
            values, columns = np.copysign(1.0 / lengths, values[:, 3])[:, None] * values, QUATERNION
        elif self._kind.zero_reason:
            valid &= lengths >= _SHORTEST_VECTOR
        if self._noise is not None or not valid.any():
            return Series(stamps_ns, values, columns, NO_NOISE if self._noise is None else self._noise), valid
        noise = self._message_noise(None, values[valid.argmax()].tolist())  # which warns of the guess
        if self._kind.is_relative:
            variances = np.square(self._kind.guessed_noise * lengths)
            values, columns = np.column_stack([values, *[variances] * 3]), np.append(columns, VARIANCES)
        return Series(stamps_ns, values, columns, noise), valid

    def _message_noise(self, covariance: Sequence[float] | None, value: Sequence[float]) -> Array:
        given = [0.0] * 9 if covariance is None else list(map(float, covariance))
        if given == self._last_covariance[0]:
            return self._last_covariance[1]
        if len(given) != 9 or not all(abs(value) < 1e30 for value in given):
            raise Dropped("bad_covariance")
        noise = np.array(given).reshape(3, 3)
        if self._scale is not None and all(given[::4]):
            noise = self._scale @ noise @ self._scale.T
        elif self._scale is not None:  # some axis is unknown, and the scale may mix them
            noise, given = np.zeros((3, 3)), [0.0] * 9
        noise = (0.5 * (noise + noise.T)).ravel()
        unknown = [k for k in (0, 4, 8) if given[k] == 0.0]
        relative = self._kind.is_relative
        if unknown:
            guess = self._kind.guessed_noise * (math.sqrt(_dot(value, value)) if relative else 1.0)
            noise[unknown] = guess * guess
            if self.warns_of_guess:
                self.warns_of_guess = False
                log.warning(
                    "%s: its messages give no covariance, so a noise of %.3g is a guess; set %s.noise",
                    self.name,
                    guess,
                    self.name,
                )
        if not is_positive_definite(mat(noise)):
            raise Dropped("bad_covariance")
        if not (unknown and relative):
            self._last_covariance = given, noise
        return noise


class VelocityInput(SensorInput):
    """An axis is left out where its variance or its `noise` is huge, its variance is negative, or its value is NaN."""

    def set_noise(self, sensor: SensorKeys) -> None:
        super().set_noise(sensor)
        self._never = np.zeros(3, bool) if self._noise is None else self._noise[::4] >= LEFT_OUT_VARIANCE

    def _left_out(self, missing: Array) -> Array:
        """After `scale`, which may mix the axes."""
        return (missing if self._scale is None else missing @ (self._scale != 0).T) | self._never

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        if len(values) != self.size:
            raise Dropped("wrong_size")
        if covariance is not None and np.size(covariance) != 9:
            raise Dropped("bad_covariance")
        given = np.zeros((3, 3)) if covariance is None else np.array(covariance, float).reshape(3, 3)
        variances = given.diagonal()
        missing = np.isnan(np.array(values, float)) | ~((variances >= 0) & (variances < LEFT_OUT_VARIANCE))
        if not (left_out := self._left_out(missing)).any():
            return super().check(values, covariance)
        if left_out.all():
            raise Dropped("absent")
        given[missing], given[:, missing] = 0.0, 0.0
        given[missing, missing] = given.max()
        (*read, _), noise = super().check(np.where(missing, 0.0, values).tolist(), given.ravel().tolist())
        x, y, z = np.where(left_out, 0.0, read).tolist()
        noise = np.where(np.outer(~left_out, ~left_out), noise.reshape(3, 3), np.diag(_UNMEASURED * left_out))
        return (x, y, z, 0.0), noise.ravel()

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        left_out = self._left_out(missing := np.isnan(values))
        series, valid = super().check_all(stamps_ns, np.where(missing, 0.0, values))
        numbers = np.where(
            np.tile(left_out, 2),
            [0.0] * 3 + [_UNMEASURED] * 3,
            np.insert(series.numbers, [3] * 3, series.noise[::4], 1),
        )
        return series._replace(numbers=numbers, columns=np.append(VECTOR, VARIANCES)), valid & ~left_out.all(axis=1)


class AttitudeInput(SensorInput):
    """A tracker that sees nothing may send the identity. A true attitude comes to that by small steps."""

    def __init__(self, name: str, sensor: SensorKeys) -> None:
        super().__init__(name, sensor)
        self._is_away = False  # its last reading was far from the identity

    def check(self, values: Sequence[float], covariance: Sequence[float] | None) -> tuple[Value, Array]:
        checked = super().check(values, covariance)
        x, y, z, w = checked[0]
        if x or y or z:
            self._is_away = w < _NEAR_IDENTITY
        elif self._is_away and self.drops_blind:
            raise Dropped("blind")
        return checked

    def check_all(self, stamps_ns: Array, values: Array) -> tuple[Series, Array]:
        series, valid = super().check_all(stamps_ns, values)
        is_reading = valid & series.numbers[:, :3].any(axis=1)
        last = np.maximum.accumulate(np.where(is_reading, np.arange(len(valid)), -1))
        is_blind = valid & ~is_reading & (last >= 0) & (series.numbers[last, 3] < _NEAR_IDENTITY)
        self._is_away = bool(is_blind.any())  # so that `check` gives the reason
        return series, valid & ~is_blind


def _sensor_input(name: str, sensor: SensorKeys) -> SensorInput:
    special = {Observes.VELOCITY: VelocityInput, Observes.ATTITUDE: AttitudeInput}
    return special.get(SENSORS[sensor.kind].observes, SensorInput)(name, sensor)


class Sample(NamedTuple):
    source: Input
    stamp_ns: int  # 0: none
    received_ns: int
    value: Value
    noise: Array


class Validator:
    def __init__(self, config: Config, warns: bool = True, headroom: float = 1.0) -> None:
        """`headroom` raises the limits of commands and wheels, which rest on the inertia, where that is a guess."""
        inputs: list[Input] = [TorqueInput(config, headroom)] if config.torque.topic else []
        if config.wheels.topic:
            limits = headroom * MAX_WHEEL_RATE * np.diag(config.rigid_body.inertia)
            keys = "wheels.axes or wheels.joints"
            inputs.append(LinearInput("wheels", config.wheels.topic, config.speeds_to_momentum, limits, keys))
        inputs += [_auxiliary_input(config, name) for name in config.auxiliaries]
        self.sensors = {name: _sensor_input(name, sensor) for name, sensor in config.sensors.items()}
        self.inputs = {source.name: source for source in (*inputs, *self.sensors.values())}
        for name, source in self.inputs.items():
            source.has_stamp_key, source.by_receipt = f"{name}.stamp" in config.keys, config.goes_by_receipt(name)
        self._warns, self._left_out, self.has_seconds = warns, config.left_out, False

    def reconfigure(self, config: Config) -> None:
        for name, source in self.sensors.items():
            source.set_noise(config.sensors[name])

    def check(
        self,
        name: str,
        stamp_ns: int | None,
        values: Sequence[float],
        covariance: Sequence[float] | None,
        received_ns: int | None,
    ) -> Sample | None:
        """None for one that is dropped, and counted."""
        source = self.inputs.get(name)
        if source is None:
            if name in self._left_out:
                return None
            raise UserError(f"{name!r} is not an input; the inputs are {', '.join(self.inputs) or 'none'}")
        source.received += 1
        try:
            if source.by_receipt and received_ns is not None:
                stamp_ns = 0
            elif type(stamp_ns) is not int:
                if stamp_ns and stamp_ns % 1 and stamp_ns < _LAST_SECONDS and not source.in_seconds:
                    says = f"its stamp {stamp_ns} seems to be in seconds, so that no time passes"
                    source.in_seconds = Finding(name, "stamps", says, advice="Give nanoseconds: `round(1e9 * t)`.")
                    self.has_seconds = True
                    log.warning("%s", source.in_seconds.text)
                stamp_ns = int(stamp_ns or 0)
            received_ns = stamp_ns if received_ns is None else int(received_ns)
            if not (0 < (stamp_ns or received_ns) < LAST_NS and abs(received_ns) < LAST_NS):
                raise Dropped("bad_stamp")
            value, noise = source.check(values, covariance)
        except Dropped as dropped:
            reason, *advice = dropped.args
            source.dropped[reason] += 1
            if advice and not source.advice:
                source.advice = advice[0]
                if self._warns:
                    log.warning("%s: %s", name, source.advice)
            return None
        except (TypeError, ValueError, IndexError, OverflowError):
            source.dropped["malformed"] += 1
            return None
        return _new_tuple(Sample, (source, stamp_ns, received_ns, value, noise))

    def drop(self, name: str, reason: str, count: int = 1) -> None:
        """Count messages that never became samples."""
        if count > 0:
            self.inputs[name].received += count
            self.inputs[name].dropped[reason] += count

"""One fault in the messages of one input. The true body does not feel it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from ..models.sensors import SENSORS
from ..parameters.config import Config

_SPIKE_SHARE = 0.03


class Event(NamedTuple):
    name: str  # of an input, or of a truth
    stamp_ns: int
    values: Sequence[float]
    covariance: Sequence[float] | None = None


class Fault:
    def __init__(self, config: Config, random: np.random.Generator) -> None:
        self._fault = fault = config.fault
        inputs = [*["torque"] * bool(config.torque.topic), *["wheels"] * bool(config.wheels.topic), *config.sensors]
        inputs += [name for name, own in config.auxiliaries.items() if own.matrix.shape[1] == 3]
        if fault.input not in inputs:
            raise UserError(f"simulation.fault.input: {fault.input!r} is not an input; give one of {', '.join(inputs)}")
        sensor = config.sensors.get(fault.input)
        self._is_attitude = bool(sensor and SENSORS[sensor.kind].is_attitude)
        count = {"torque": config.command_to_torque, "wheels": config.speeds_to_momentum}.get(
            fault.input, np.eye(3)
        ).shape[1]
        if (self._is_attitude and fault.kind in ("clipped", "scale")) or (fault.kind == "turned" and count != 3):
            raise UserError(
                f"simulation.fault.kind: the values of {fault.input} cannot be {fault.kind}; choose another"
            )
        self._axis, self._random = np.resize(fault.axis, count), random
        self._kept: Event | None = None
        self._count = 0

    def spoil(self, event: Event, time: float) -> Event:
        fault = self._fault
        if event.name != fault.input or not fault.start <= time < fault.end:
            return event
        if self._kept is None or (fault.kind != "stuck" and self._count % max(1, round(fault.size)) == 0):
            self._kept = event
        self._count += 1
        if fault.kind in ("stuck", "repeated"):
            return event._replace(values=self._kept.values)
        if fault.kind == "bursts":
            return event._replace(stamp_ns=self._kept.stamp_ns)
        if fault.kind in ("late", "drift"):
            late = fault.size * (time - fault.start if fault.kind == "drift" else 1.0)
            return event._replace(stamp_ns=event.stamp_ns + round(1e9 * late))
        return event._replace(values=self._values(np.array(event.values)).tolist())

    def _values(self, values: Array) -> Array:
        kind, size = self._fault.kind, self._fault.size
        if kind == "clipped":
            return np.clip(values, -abs(size), abs(size))
        if kind == "scale":
            return size * values
        error = size * (self._axis if kind in ("offset", "turned") else self._random.standard_normal(len(self._axis)))
        if kind == "spikes" and self._random.random() > _SPIKE_SHARE:
            return values
        if self._is_attitude:  # an offset is of its world, and all else of its own axes
            turn, seen = Rotation.from_rotvec(error), Rotation.from_quat(values)
            return (turn * seen if kind == "offset" else seen * turn).as_quat()
        return Rotation.from_rotvec(error).apply(values) if kind == "turned" else values + error

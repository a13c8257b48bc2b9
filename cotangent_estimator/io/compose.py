"""Turns simulated events into messages, for rclpy and for a bag alike."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..core.errors import UserError
from ..parameters.auxiliary import CHANGE, ORBIT, REFERENCE
from ..parameters.config import Config
from ..simulation.world import TRUE_MOMENTUM, TRUE_POSE, Event
from .fields import Wire, covariance_place, field_names, find_path, follow, is_attitude, parse_path, wires_of

TRUTH_WIRES = (
    Wire(TRUE_POSE, "attitude", TRUE_POSE, "geometry_msgs/msg/PoseStamped"),
    Wire(TRUE_MOMENTUM, "direction", TRUE_MOMENTUM, "geometry_msgs/msg/Vector3Stamped"),
)


class Composer:
    def __init__(self, config: Config, new: Callable[[str], Any]) -> None:
        """`new` makes an empty message of a type."""
        self._general, self._new = config.general, new
        self._in_world = {name for name, own in config.sensors.items() if own.in_world()}
        wires = [w for w in wires_of(config) if w.kind != "torque" or config.simulation.profile != "external"]
        wires += TRUTH_WIRES
        self._wires = {wire.name: [own for own in wires if own.name == wire.name] for wire in wires}
        self.types = {wire.topic: wire.type for wire in wires}
        self._places = {}
        for wire in (wire for wire in wires if wire.kind != CHANGE):
            example = new(self.types[wire.topic])
            self._places[wire.name] = (
                parse_path(wire, find_path(wire, example)),
                covariance_place(wire, example),
            )

    def messages(self, events: Iterable[Event]) -> list[tuple[str, Any]]:
        """Events of one topic and stamp share a message."""
        made: dict[tuple[str, int], Any] = {}
        for event in events:
            for wire in self._wires[event.name]:
                if (wire.topic, event.stamp_ns) not in made:
                    made[wire.topic, event.stamp_ns] = self._blank(wire, event.stamp_ns)
                if wire.kind != CHANGE:
                    self._fill(made[wire.topic, event.stamp_ns], wire, event)
        return [(topic, message) for (topic, _), message in made.items()]

    def _blank(self, wire: Wire, stamp_ns: int) -> Any:
        message = self._new(self.types[wire.topic])
        is_imu = hasattr(message, "linear_acceleration_covariance")
        if hasattr(message, "header"):
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
            in_world = hasattr(message, "child_frame_id") or (is_attitude(wire.kind) and not is_imu)
            in_world |= wire.kind in (ORBIT, REFERENCE) or wire.name in self._in_world
            message.header.frame_id = self._general.world_frame if in_world else self._general.body_frame
        if hasattr(message, "child_frame_id"):
            message.child_frame_id = self._general.body_frame
        for name in field_names(message) if is_imu else ():
            if name.endswith("_covariance"):
                getattr(message, name)[0] = -1.0  # absent, until an event fills it
        return message

    def _fill(self, message: Any, wire: Wire, event: Event) -> None:
        steps, place = self._places[wire.name]
        values = event.values if wire.actuator is None else [event.values[wire.actuator]]
        try:
            self._put(message, steps, values)
        except (IndexError, ValueError, TypeError, AssertionError):
            raise UserError(
                f"{wire.key('field')}: the simulator cannot put {len(values)} numbers there in a {wire.type}"
            ) from None
        if wire.kind == "wheels":
            message.name = list(wire.joints) or [f"wheel_{k}" for k in range(len(event.values))]
        if place:
            covariance = follow(message, place[0].split("."))
            covariance[place[1] or slice(None)] = 0.0 if event.covariance is None else event.covariance

    def _put(self, message: Any, steps: list[Any], values: Sequence[float]) -> None:
        index = steps[-1] if steps and not isinstance(steps[-1], str) else None
        steps = steps if index is None else steps[:-1]
        target = follow(message, steps)
        if hasattr(target, "x"):
            for axis, value in zip("xyzw" if hasattr(target, "w") else "xyz", values, strict=True):
                setattr(target, axis, float(value))
            return
        if isinstance(target, int | float):
            (value,) = values
            setattr(follow(message, steps[:-1]), steps[-1], round(value) if isinstance(target, int) else float(value))
            return
        if isinstance(index, slice):
            index = list(range(index.start or 0, (index.start or 0) + len(values)))
        places = np.arange(len(values)) if index is None else np.atleast_1d(index)
        filled = np.zeros(max(len(target), places.max() + 1))
        filled[: len(target)] = target
        filled[places] = values
        array = filled.astype(target.dtype) if hasattr(target, "dtype") else filled.tolist()
        setattr(follow(message, steps[:-1]), steps[-1], array)

"""Turns messages into an Estimator's inputs. The node and the replay both come through here."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..core.errors import UserError
from ..parameters.config import Config
from . import flat
from .fields import (
    Getter,
    Wire,
    covariance_getter,
    fixed_size,
    names_columns,
    own_frame_field,
    stamp_getter,
    value_getter,
)
from .frames import FramePicker, frame_getter
from .joints import OTHERS, JointSorter
from .upright import Upright

log = logging.getLogger(__name__)

Deliver = Callable[[Any, int], None]
"""Takes a message and its time of receipt in ns."""
Connect = Callable[[Any], Deliver]
"""Takes the first message of a class."""


class Sink(Protocol):
    """Takes samples as `Estimator.add` does, and counts the messages that gave none."""

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None: ...

    def drop(self, name: str, reason: str) -> None: ...


def expects_body_frame(wire: Wire, config: Config) -> bool:
    """False where the parameters say how the message's axes lie."""
    sensor = config.sensors.get(wire.name)
    if sensor is None:
        is_torque = wire.kind == "torque" and wire.actuator is None
        return is_torque and config.torque.convention == "enu_flu" and config.torque.scale.size <= 3
    return not (sensor.has_mount() or sensor.in_world()) and sensor.convention == "enu_flu"


def input_getter(wire: Wire, example: Any, config: Config) -> Getter:
    """Raises UserError if messages like `example` do not hold the input, or can never fit `torque.scale`."""
    get_values = value_getter(wire, example)
    size, scale = fixed_size(wire, example) if wire.kind == "torque" else None, config.torque.scale
    if wire.actuator is not None:
        if size != 1:
            raise UserError(
                f"torque.field: a message on {wire.topic} holds several numbers, but each topic of a list gives one "
                "command; name one by torque.type and torque.field, such as data[0]"
            )
        return get_values
    if size == 1 and scale.size == 3:  # three numbers are kept as a diagonal, which does the same to three copies
        return lambda message: [*get_values(message)] * 3
    if size and size != config.command_to_torque.shape[1]:
        raise UserError(
            f"torque.scale: has {scale.size} numbers, but a message on {wire.topic} holds {size} command"
            f"{'s; give 1, 3 or 9' if size == 3 else '; give 3'}, or name an array by torque.type and torque.field"
        )
    return get_values


def connect(
    wire: Wire, first: Any, config: Config, estimator: Sink, choose: Callable[[str], str] | None = None
) -> Deliver:
    """For messages of the class of `first`. Raises UserError as `input_getter` does.

    `choose` gets each frame that a sensor's messages name, and gives the one to take.
    """
    name, add, example = wire.name, estimator.add, flat.nested(first)
    get_values, get_stamp = flat.numbers_getter(input_getter(wire, example, config), first), stamp_getter(first)
    get_covariance = covariance_getter(wire, example)
    get_covariance = get_covariance and flat.numbers_getter(get_covariance, first)
    frames = {"", config.general.body_frame, f"/{config.general.body_frame}"}
    frame_field = own_frame_field(wire, example) if expects_body_frame(wire, config) else None
    get_frame, sensor = frame_getter(wire, first), config.sensors.get(name)
    picker = FramePicker(wire, first, sensor.frame, choose) if sensor and own_frame_field(wire, example) else None
    # A body with no frame is the IMU itself, which may lie any way up.
    upright = Upright(wire, first, config) if wire.kind == "gravity" and config.general.body_frame else None
    is_joints = wire.kind == "wheels" and hasattr(example, "velocity")
    sorter = JointSorter(wire, config.speeds_to_momentum.shape[1]) if is_joints else None
    in_table = names_columns(wire.field)

    def deliver(message: Any, received_ns: int) -> None:
        nonlocal frame_field
        if picker and (frame := get_frame(message)) != picker.written and not picker.takes(frame, message):
            return
        if sorter and (reason := sorter.reason(message, received_ns)):
            if reason != OTHERS:
                estimator.drop(name, reason)
            return
        try:
            values = get_values(message)
        except (LookupError, TypeError, ValueError):
            estimator.drop(name, "missing_joint" if wire.joints else "wrong_size")
            return
        if in_table and all(map(math.isnan, values)):  # a slower sensor leaves its cells empty
            return
        if upright and upright.is_watching:
            values = upright.mended(message, values)
        if frame_field and (frame := get_frame(message)) not in frames:
            label, frame_field = frame_field.removeprefix("header."), None
            cure = "torque.scale" if name == "torque" else f"{name}.mount_rpy"
            log.warning(
                "%s: the %s on %s is %r, not the body's %r. The values are read in body axes; "
                "if they are not, set %s%s",
                name, label, wire.topic, frame, config.general.body_frame, cure,
                " or publish the transform on /tf_static" * (name != "torque"),
            )  # fmt: skip
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        add(
            name,
            sec * 1_000_000_000 + nanosec,
            values,
            get_covariance(message) if get_covariance else None,
            received_ns,
        )

    return deliver


class ByClass(dict[type, Sequence[Deliver]]):
    """What takes the messages of one topic, by their class. A message that cannot be decoded is None."""

    def __init__(self, connects: Sequence[Connect]) -> None:
        self._connects = connects

    def __missing__(self, kind: type) -> Sequence[Deliver]:
        def deliver_first(message: Any, received_ns: int) -> None:
            self[kind] = delivers = [own(message) for own in self._connects]
            for deliver in delivers:
                deliver(message, received_ns)

        return (deliver_first,)


def connect_or_drop(wire: Wire, config: Config, estimator: Sink, first: Any) -> Deliver:
    if first is None:
        return lambda message, received_ns: estimator.drop(wire.name, "undecodable")
    return connect(wire, first, config, estimator)

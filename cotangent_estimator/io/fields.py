"""Finds a vector in any message by attribute, so that rclpy's classes and a recording's serve alike."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from ..core.errors import UserError
from ..models.sensors import SENSORS
from ..parameters.auxiliary import CHANGE, MAGNETORQUERS, ORBIT, REFERENCE
from ..parameters.config import Config
from . import flat, px4

Getter = Callable[[Any], Sequence[float]]
Step = str | int | slice | list[Any]

_TORQUE_FIELDS = ("wrench.torque", "torque", "vector", "data", "effort", "xyz", "control", "channels", "")
_AUXILIARY_FIELDS = {
    MAGNETORQUERS: ("vector", "data", ""),
    ORBIT: ("point", "pose.position", "pose.pose.position", "position", "vector", "data", ""),
    REFERENCE: ("vector", "magnetic_field", "point", "data", ""),
}
_PART = re.compile(r"([A-Za-z]\w*)(?:\[(\d+(?:,\d+)*|\d*:\d*)\])?", re.ASCII)
_LINEAR_OF_6X6 = [0, 1, 2, 6, 7, 8, 12, 13, 14]
_ANGULAR_OF_6X6 = [21, 22, 23, 27, 28, 29, 33, 34, 35]


@dataclasses.dataclass(frozen=True)
class Wire:
    """Where one input's samples travel."""

    name: str
    kind: str
    topic: str
    type: str
    field: str = ""
    joints: tuple[str, ...] = ()
    prefix: str = ""  # of its keys, where that is not its name and a dot
    actuator: int | None = None  # its place among the commands, where each has a topic

    def key(self, item: str) -> str:
        return f"{self.prefix or self.name + '.'}{item}"


def usual_fields() -> dict[str, tuple[str, ...]]:
    """Where each kind of input is looked for, in this order. "" is the message itself."""
    return {"torque": _TORQUE_FIELDS, **{name: kind.fields for name, kind in SENSORS.items()}, "wheels": ("velocity",)}


def is_attitude(kind: str) -> bool:
    return kind in SENSORS and SENSORS[kind].is_attitude


def wires_of(config: Config) -> list[Wire]:
    """One for each input, but several of the name `torque` where each actuator has a topic."""
    torque, wheels = config.torque, config.wheels
    wires = [
        Wire("torque", "torque", topic, torque.type, torque.field, actuator=k if topic != torque.topic else None)
        for k, topic in enumerate(torque.topics())
    ]
    if wheels.topic:
        wires.append(Wire("wheels", "wheels", wheels.topic, "sensor_msgs/msg/JointState", wheels.field, wheels.joints))
    wires += [
        Wire(name, own.kind, own.topic, own.type, own.field, prefix=own.prefix)
        for name, own in config.auxiliaries.items()
    ]
    # A sensor that names no type takes that of another input on its topic.
    named = {s.topic: s.type for s in config.sensors.values() if s.type}
    usual = {s.topic: SENSORS[s.kind].message_type for s in config.sensors.values() if not is_attitude(s.kind)}
    for name, sensor in config.sensors.items():
        type_name = (
            sensor.type or named.get(sensor.topic) or usual.get(sensor.topic) or SENSORS[sensor.kind].message_type
        )
        wires.append(Wire(name, sensor.kind, sensor.topic, type_name, sensor.field))
    return wires


def check_one_type(wires: Sequence[Wire], topic: str) -> None:
    """Of the inputs that share a topic. A node subscribes to it once."""
    for wire in wires:
        if wire.type != wires[0].type and not names_columns(wire.field):
            raise UserError(f"{wire.key('type')}: differs from {wires[0].name}'s on {topic}; give one type")


def field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dict__", ()) if not name.startswith("_")]


def names_columns(path: str) -> bool:
    return path.replace(" ", "").startswith("columns[")


def parse_path(wire: Wire, path: str) -> list[Step]:
    """`a.b[2].c[0:3]`, `q[1,2,3,0]` or a table's `columns[gx,gy,gz]` as attribute names and indices."""
    steps: list[Step] = []
    if names_columns(path) and path.rstrip().endswith("]") and not _PART.fullmatch(path.replace(" ", "")):
        keys = [key.strip() for key in path.strip().partition("[")[2][:-1].split(",")]
        return ["columns", [int(key) if key.isdecimal() else key for key in keys]]
    for part in path.replace(" ", "").split(".") if path else ():
        match = _PART.fullmatch(part)
        if not match:
            raise UserError(f"{wire.key('field')}: {path!r} is not a path; write it like wrench.torque or data[0:3]")
        steps.append(match[1])
        if match[2] and ":" in match[2]:
            steps.append(slice(*(int(end) if end else None for end in match[2].split(":"))))
        elif match[2]:
            steps.append([int(k) for k in match[2].split(",")] if "," in match[2] else int(match[2]))
    return steps


def follow(message: Any, steps: Sequence[Step]) -> Any:
    for step in steps:
        if isinstance(step, str):
            message = getattr(message, step)
        else:
            message = [message[k] for k in step] if isinstance(step, list) else message[step]
    return message


def _is_vector(value: Any, kind: str) -> bool:
    if hasattr(value, "x") and hasattr(value, "z"):
        return hasattr(value, "w") == is_attitude(kind)
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def find_path(wire: Wire, message: Any) -> str:
    """The path of the input's values in messages like this one."""
    field = px4.FORMER_FIELDS.get((px4.name_of(message) or "", wire.field), wire.field)
    for path in (field,) if field else (usual_fields() | _AUXILIARY_FIELDS)[wire.kind]:
        try:
            value = follow(message, parse_path(wire, path))
        except UserError as error:  # a column that a table has not
            raise UserError(f"{wire.key('field')}: {error}") from None
        except IndexError:  # an empty example of an array
            return path
        except (AttributeError, TypeError):
            continue
        if _is_vector(value, wire.kind) or (
            wire.kind in ("torque", "wheels", MAGNETORQUERS) and path and isinstance(value, int | float)
        ):
            return path
    wanted = "quaternion" if is_attitude(wire.kind) else "vector or array"
    problem = f"{wire.field!r} is no {wanted}" if wire.field else f"found no {wanted} for the kind {wire.kind}"
    if wire.name.startswith("--"):  # a topic named on the command line, which has no key for a field
        raise UserError(f"{wire.name}: the messages on {wire.topic} hold no {wanted}; name another topic")
    raise UserError(
        f"{wire.key('field')}: {problem} in the messages on {wire.topic}; "
        f"give a path through their fields: {', '.join(field_names(message))}"
    )


def fixed_size(wire: Wire, message: Any) -> int | None:
    """3 for a vector and 1 for a number. None for a part of an array, whose size each message decides."""
    steps = parse_path(wire, find_path(wire, message))
    if any(not isinstance(step, str) for step in steps):
        return 1 if isinstance(steps[-1], int) else None
    value = follow(message, steps)
    return 3 if hasattr(value, "x") else None if hasattr(value, "__len__") else 1


def _as_numbers(value: Any) -> Sequence[float]:
    if hasattr(value, "x"):
        return (value.x, value.y, value.z, value.w) if hasattr(value, "w") else (value.x, value.y, value.z)
    value = value.tolist() if hasattr(value, "tolist") else value
    return [float(item) for item in value] if hasattr(value, "__len__") else [float(value)]


def value_getter(wire: Wire, message: Any) -> Getter:
    """Raises LookupError later, for a message that lacks an index or a joint."""
    if wire.kind == CHANGE:
        return lambda m: ()
    path = find_path(wire, message)
    steps = parse_path(wire, path)
    if wire.joints and not wire.field:
        return lambda m: [float(dict(zip(m.name, m.velocity, strict=False))[joint]) for joint in wire.joints]
    if "[" not in path and hasattr(follow(message, steps), "x"):
        return attrgetter(*(f"{path}.{axis}".lstrip(".") for axis in ("xyzw" if is_attitude(wire.kind) else "xyz")))
    return lambda m: _as_numbers(follow(m, steps))


def truth_getter(wire: Wire, message: Any) -> Getter:
    """For a topic that has no parameters: a PX4 attitude is known by its type, and is turned into our frames."""
    if field := px4.FIELDS.get(px4.name_of(message) or "", {}).get(wire.kind):
        get_values = value_getter(dataclasses.replace(wire, field=field), message)
        return lambda m: px4.in_our_frames(get_values(m))
    return flat.numbers_getter(value_getter(wire, flat.nested(message)), message)


def covariance_place(wire: Wire, message: Any) -> tuple[str, list[int] | None] | None:
    """The path of the values' covariance and, in a 6×6 one, the indices of its 9 numbers."""
    if wire.prefix:  # an auxiliary input has none
        return None
    path = find_path(wire, message)
    if hasattr(message, f"{path}_covariance"):
        return f"{path}_covariance", None
    if path in ("pose.pose.orientation", "twist.twist.angular"):
        return f"{path.partition('.')[0]}.covariance", _ANGULAR_OF_6X6
    return ("twist.covariance", _LINEAR_OF_6X6) if path == "twist.twist.linear" else None


def covariance_getter(wire: Wire, message: Any) -> Getter | None:
    place = covariance_place(wire, message)
    if place is None:
        return None
    get, indices = attrgetter(place[0]), place[1]
    return get if indices is None else lambda m: get(m)[indices]


def own_frame_field(wire: Wire, example: Any) -> str | None:
    """The field that names the sensor's own frame. The header of a pose names the world, and that of an Imu itself."""
    if hasattr(example, "child_frame_id"):
        return "child_frame_id"
    if is_attitude(wire.kind) and not hasattr(example, "orientation_covariance"):
        return None
    return "header.frame_id" if hasattr(getattr(example, "header", None), "frame_id") else None


def stamp_getter(message: Any) -> Callable[[Any], tuple[int, int]] | None:
    """Gives seconds and nanoseconds; None for a type without a stamp."""
    if flat.is_flat(message):
        return flat.STAMP
    if hasattr(getattr(message, "header", None), "stamp"):
        return attrgetter("header.stamp.sec", "header.stamp.nanosec")
    if hasattr(getattr(message, "stamp", None), "nanosec"):
        return attrgetter("stamp.sec", "stamp.nanosec")
    return px4.stamp if px4.name_of(message) and hasattr(message, "timestamp") else None

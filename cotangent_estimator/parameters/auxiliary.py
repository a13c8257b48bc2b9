"""The inputs that tell of the body's surroundings and shape: references, magnetorquers, the orbit and a change."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core import values as v
from ..core.algebra import Array
from ..core.errors import UserError
from ..models.sensors import SENSORS
from ..models.sensors.direction import MovingKeys
from ..models.sensors.kind import SensorKeys
from ..models.torques import TORQUES
from . import schema

MAGNETORQUERS, ORBIT, CHANGE, REFERENCE = "magnetorquers", "orbit", "change", "reference"
_STRONGEST_FIELD = 0.01  # T. A longer `reference` is only a direction, or in another unit


class Auxiliary(NamedTuple):
    kind: str
    prefix: str  # of its keys: "topic", "type" and "field" follow it
    topic: str
    type: str
    field: str = ""
    matrix: Array = np.eye(3)  # from its values to the vector that the filter takes
    delay: float = 0.0  # s after its stamp that it acts
    timeout: float = 0.0  # s; 0 where that goes by its own period


def mixer_of(name: str, numbers: Array) -> Array:
    """3 × n, for n commands."""
    if numbers.size in (1, 3, 9):
        return checks.matrix(name, numbers)
    if numbers.size % 3 or not 0 < numbers.size <= 3 * schema.MAX_COMMANDS:
        raise UserError(
            f"{name}: has {numbers.size} numbers; give 1, 3, or 3 × n for n commands (up to {schema.MAX_COMMANDS})"
        )
    return numbers.reshape(3, -1)


def auxiliaries_of(
    body: schema.Body, torques: Mapping[str, Any], sensors: Mapping[str, SensorKeys]
) -> dict[str, Auxiliary]:
    """Those that are configured, by the name that `Estimator.add` takes."""
    found, coils, orbit = {}, torques["magnetorquers"], torques["gradient"]
    if coils.topic:
        mixer = mixer_of("magnetorquers.scale", coils.scale)
        found[MAGNETORQUERS] = Auxiliary(
            MAGNETORQUERS, "magnetorquers.", coils.topic, coils.type, coils.field, mixer, coils.delay, coils.timeout
        )
    if orbit.topic:
        found[ORBIT] = Auxiliary(ORBIT, "orbit.", orbit.topic, orbit.type, orbit.field)
    if body.change_topic:
        if CHANGE in sensors:
            raise UserError("sensors: `change` names the input of body.change_topic; give that sensor another name")
        found[CHANGE] = Auxiliary(CHANGE, "body.change_", body.change_topic, body.change_type, "", np.zeros((3, 0)))
    for name, keys in sensors.items():
        if isinstance(keys, MovingKeys) and keys.reference_topic:
            type_name = keys.reference_type or SENSORS[keys.kind].message_type
            found[f"{name}.reference"] = Auxiliary(
                REFERENCE, f"{name}.reference_", keys.reference_topic, type_name, keys.reference_field,
                timeout=keys.reference_timeout,
            )  # fmt: skip
    return found


def fixed_fields_in_orbit(torques: Mapping[str, Any], sensors: Mapping[str, SensorKeys]) -> tuple[str, ...]:
    """The sensors of the magnetic field that have no moving reference, on a body whose orbit needs one."""
    return tuple(
        name
        for name, keys in sensors.items()
        if torques["gradient"].topic and isinstance(keys, MovingKeys) and not keys.reference_topic
        if keys.kind == "magnetometer" or (keys.type or "").endswith("/MagneticField")
    )


def field_of(torques: Mapping[str, Any], sensors: Mapping[str, SensorKeys], given: Mapping[str, Any]) -> str | Array:
    """The input that gives the magnetic field, or the field itself. Raises UserError if a torque lacks it."""
    compasses = {name: keys for name, keys in sensors.items() if keys.kind == "magnetometer"}
    for name, keys in compasses.items():
        if isinstance(keys, MovingKeys) and keys.reference_topic:
            return f"{name}.reference"
    for name in (f"{name}.reference" for name in compasses):
        if given.get(name) is not None and np.linalg.norm(field := v.vector(name, given[name])) < _STRONGEST_FIELD:
            return np.zeros(3) if torques["gradient"].topic else field  # in orbit it is wrong, and gives no torque
    for name, kind in TORQUES.items():
        if kind.reads == "field" and kind.declare(torques[name]):
            raise UserError(
                f"{'body.' + name if kind.block == 'body' else kind.block + '.topic'}: its torque needs the field; "
                "list a magnetometer in `sensors`, with a reference_topic or a reference in T"
            )
    return np.zeros(3)

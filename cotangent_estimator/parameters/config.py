"""Checks a set of parameters as a whole, and gives it a typed form."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core import values as v
from ..core.algebra import Array
from ..core.declaration import Block, Declared
from ..core.errors import UserError
from ..core.keys import MAX_SENSORS, REQUIRED, Key, keys_of
from ..models.body import RigidBody
from ..models.motions import ANY, MOTIONS
from ..models.sensors import SENSORS
from ..models.sensors.kind import Observes, SensorKeys
from ..models.torques import TORQUES
from . import schema
from .auxiliary import Auxiliary, auxiliaries_of, field_of, fixed_fields_in_orbit, mixer_of
from .plausibility import unit_slips
from .schema import BLOCKS

FRD_TO_FLU = np.diag([1.0, -1.0, -1.0])
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_MAX_UNKNOWN = 2000  # keys; each is compared with all of ours
_RESERVED = {*keys_of(schema.General), *keys_of(schema.Simulation), *(p[:-1] for p in BLOCKS), *_ROS_OWN}
_RESERVED -= {*schema.LATER_KEYS}


@dataclass(frozen=True)
class Config:
    general: schema.General
    body: schema.Body
    initial: schema.Initial
    torque: schema.Torque
    wheels: schema.Wheels
    simulation: schema.Simulation
    torques: dict[str, Any]  # the keys of each kind
    motions: dict[str, Any]  # the same
    auxiliaries: dict[str, Auxiliary]
    field: str | Array  # the auxiliary input that gives the magnetic field, or the fixed field in T
    sensors: dict[str, SensorKeys]
    left_out: tuple[str, ...]  # sensors that are listed, but cannot be used
    fault: schema.Fault
    simulated: dict[str, schema.SimulatedSensor]
    rigid_body: RigidBody
    command_to_torque: Array  # 3 × n, the convention included
    speeds_to_momentum: Array  # 3 × wheels
    given: dict[str, Any]  # what the user wrote, by dotted key
    keys: dict[str, Key]  # all that they could have written
    warnings: tuple[str, ...]

    def gains_block(self) -> Block:
        """The logarithm of each actuator's gain. It is empty unless the filter must follow them one by one."""
        std, scale = self.torque.scale_std, self.command_to_torque
        scale = FRD_TO_FLU @ scale if self.torque.convention == "ned_frd" else scale
        if not (self.torque.topic and (std.any() or self.torque.actuator_lag.any() or self.torque.exponent != 1)):
            return Block(0)
        return Block(
            scale.shape[1], std, shown=lambda g, var: (scale * np.exp(g), abs(scale) * np.exp(g) * np.sqrt(var))
        )

    def observes(self, name: str) -> Observes:
        return SENSORS[self.sensors[name].kind].observes

    def observing(self, *what: Observes) -> dict[str, SensorKeys]:
        """The sensors that read any of these."""
        return {name: keys for name, keys in self.sensors.items() if self.observes(name) in what}

    def goes_by_receipt(self, name: str) -> bool:
        """Whether an input's stamps are set aside. Sensors that share a message share its stamp."""
        if name in self.sensors:
            topic = self.sensors[name].topic
            return any(other.stamp == "receipt" for other in self.sensors.values() if other.topic == topic)
        return name in ("torque", "wheels") and getattr(self, name).stamp == "receipt"

    def is_aided(self) -> bool:
        """A sensor or the vehicle's prior measures the velocity."""
        return self.body.motion != ANY or bool(self.observing(Observes.VELOCITY))

    def declare_motion(self) -> Declared | None:
        """The record of the vehicle's prior, unless that is `any`."""
        name, sees_ground = self.body.motion, bool(self.observing(Observes.VELOCITY))
        return None if name == ANY else MOTIONS[name].declare(self.motions[name], sees_ground)

    def reads(self) -> set[str]:
        """What the torques that are switched on read of the world."""
        return {kind.reads for name, kind in TORQUES.items() if kind.reads and kind.declare(self.torques[name])}

    def changed(self, changes: Mapping[str, Any]) -> "Config":
        return parse({**self.given, **changes})


def flatten(parameters: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def parse(parameters: Mapping[str, Any]) -> Config:
    """Takes nested or dotted keys. Raises UserError, with the key and the cure, at the first mistake."""
    # `ros2 param dump` writes null for an unset key, and ROS reads that back as text.
    given = {key: v for key, v in flatten(parameters).items() if not (isinstance(v, str) and v == "null")}
    names = _sensor_names(given)
    blocks = BLOCKS | {f"simulation.{name}.": schema.SimulatedSensor for name in names}
    keys = {prefix + name: key for prefix, block in blocks.items() for name, key in keys_of(block).items()}
    keys |= {f"body.{name}": key for name, key in schema.body_keys().items()}
    of_any_kind = {f"{name}.{item}": key for name in names for item, key in schema.sensor_keys().items()}
    later = {name: keys.pop(name) for name in list(keys) if name.partition(".")[0] in schema.LATER_KEYS}
    warnings: list[str] = []
    later = _ours(later, given, names, warnings)
    warnings += _check_unknown({k: v for k, v in given.items() if k not in later}, keys | of_any_kind, names)
    keys |= later
    known = {name: value for name, value in given.items() if name in keys}
    if isinstance(given.get("torque.topic"), list | tuple):
        keys["torque.type"] = replace(keys["torque.type"], default=schema.ACTUATOR_TYPE)
        known.setdefault("torque.type", schema.ACTUATOR_TYPE)
    built = {prefix: _build(block, prefix, known) for prefix, block in blocks.items()}
    torques = {name: _build(kind.keys, f"{kind.block}.", known) for name, kind in TORQUES.items()}
    sensors = _sharing_devices({name: _sensor(name, built[f"simulation.{name}."], given) for name in names})
    keys |= {f"{name}.{item}": key for name in names for item, key in keys_of(type(sensors[name])).items()}
    left_out = fixed_fields_in_orbit(torques, sensors)
    warnings += [
        f"{name}: is left out, since its field is fixed in the world, and orbit.topic says that the body is in an "
        f"orbit, along which the field turns; give {name}.reference_topic, and no {name}.reference"
        for name in left_out
    ]
    field, sensors = field_of(torques, sensors, given), {k: own for k, own in sensors.items() if k not in left_out}
    _check_inertial(built["body."], torques, sensors)
    return Config(
        general=built[""],
        body=built["body."],
        initial=built["initial."],
        torque=built["torque."],
        wheels=built["wheels."],
        simulation=built["simulation."],
        torques=torques,
        motions={name: _build(kind.keys, "body.", known) for name, kind in MOTIONS.items()},
        auxiliaries=auxiliaries_of(built["body."], torques, sensors),
        field=field,
        sensors=sensors,
        left_out=left_out,
        fault=_build(schema.Fault, "", {}) if "fault" in names else built["simulation.fault."],  # a sensor's name
        simulated={name: built[f"simulation.{name}."] for name in sensors},
        rigid_body=_rigid_body(built["body."], warnings),
        command_to_torque=_command_to_torque(built["torque."]),
        speeds_to_momentum=_speeds_to_momentum(built["wheels."]),
        given=given,
        keys=keys,
        warnings=(*warnings, *unit_slips(given)),
    )


def _ours(
    later: Mapping[str, Key], given: dict[str, Any], sensors: tuple[str, ...], warnings: list[str]
) -> dict[str, Key]:
    """Those of the later keys that the file does not use for something else. A block is ours by its topic.

    An older file must still open, so a number past its limit becomes that limit in `given`.
    """
    found: dict[str, Key] = {}
    for top in schema.LATER_KEYS:
        own = {name: key for name, key in later.items() if name.partition(".")[0] == top}
        telling = top if top in own else f"{top}.topic"
        if telling in given and (top in own or top not in sensors):
            parser, value = own[telling].parse, given[telling]
            try:
                parser(telling, value)
            except UserError as error:
                if isinstance(parser, v.Limited) and parser.kind and not math.isnan(number := _number(value)):
                    nearest = min(max(number, parser.bounds[0]), parser.bounds[1])
                    given[telling] = round(nearest) if parser.kind is int else nearest
                    warnings.append(f"{error}. {given[telling]:g} is used")
                else:
                    warnings += [str(error)] * isinstance(value, str)
                    continue
        elif any(name.partition(".")[0] == top for name in given):
            continue
        found |= own
    return found


def _number(value: Any) -> float:
    """NaN for a value of another type."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _build(block: type, prefix: str, given: Mapping[str, Any]) -> Any:
    values = {}
    for name, key in keys_of(block).items():
        value = given.get(prefix + name, key.default)
        if value is REQUIRED:
            unit = f" ({key.unit})" if key.unit else ""
            raise UserError(f"{prefix}{name}: is missing; add it{unit}: {key.meaning.replace('`', '')}")
        left_out = value is None and key.default is None and key.parse is not v.names
        values[name] = None if left_out else key.parse(prefix + name, value)
    return block(**values)


def _sensor_names(given: Mapping[str, Any]) -> tuple[str, ...]:
    if any(key.startswith("sensors.") for key in given):
        raise UserError("sensors: is a list of names, such as [gyro]; put each sensor's block beside it")
    names = v.names("sensors", given.get("sensors"))
    if len(names) > MAX_SENSORS:
        raise UserError(f"sensors: lists {len(names)}; the limit is {MAX_SENSORS}")
    for name in names:
        if name in _RESERVED or not (name.isidentifier() and name.isascii()):
            raise UserError(f"sensors: {name!r} cannot name a sensor; choose another, of letters, digits and _")
    return names


def _is_slip(word: str, name: str) -> bool:
    """True if `word` is `name` but for its case, a swap or a letter or so."""
    word, name = word.lower(), name.lower()
    if len(word) == len(name) and (sorted(word) == sorted(name) or sum(map(str.__ne__, word, name)) == 1):
        return True
    if 2 * sum(map(name.__contains__, word)) <= 0.82 * (len(word) + len(name)):  # a cheap bound of the ratio below
        return False
    matcher = difflib.SequenceMatcher(None, word, name)
    return matcher.real_quick_ratio() > 0.82 and matcher.quick_ratio() > 0.82 and matcher.ratio() > 0.82


def _nearest(word: str, options: Collection[str]) -> str:
    if f"{word}_xyzw" in options:
        return f"{word}_xyzw"
    return max(options, key=lambda option: difflib.SequenceMatcher(None, word.lower(), option.lower()).ratio())


def _check_unknown(given: Mapping[str, Any], keys: Mapping[str, Key], sensors: tuple[str, ...]) -> list[str]:
    tops = {name.partition(".")[0] for name in keys}
    has_blocks = all(f"{sensor}.kind" in given for sensor in sensors)
    unknown = [name for name in given if name not in keys and name.partition(".")[0] not in _ROS_OWN]
    if len(unknown) > _MAX_UNKNOWN:
        raise UserError(
            f"{unknown[0]}: is one of {len(unknown)} keys that are not our parameters, and the limit is "
            f"{_MAX_UNKNOWN}; put other nodes' keys in sections of their own"
        )
    warnings = []
    for name in unknown:
        top = name.partition(".")[0]
        if name in tops and given[name] is None:
            continue
        if top not in tops and f"{top}.kind" in given and has_blocks:
            warnings.append(f"{top}: is ignored, as `sensors` does not list it")
        elif name.startswith("simulation.") and f"{name.split('.')[1]}.kind" in given and name.count(".") == 2:
            if name.split(".")[1] in sensors:
                raise UserError(f"{name}: is not a parameter; did you mean {_nearest(name, keys)}?")
        elif f"body.{name}" in keys:
            raise UserError(f"{name}: belongs in the block `body`; write body.{name}")
        elif top in tops or any(_is_slip(top, ours) for ours in tops) or any(_is_slip(name, k) for k in keys):
            inside = [k for k in keys if k.startswith(f"{top}.")] or list(keys)
            raise UserError(f"{name}: is not a parameter; did you mean {_nearest(name, inside)}?")
        else:
            warnings.append(f"{name}: is not one of our parameters, and is ignored")
    return list(dict.fromkeys(warnings))


def _sensor(name: str, made: schema.SimulatedSensor, given: Mapping[str, Any]) -> SensorKeys:
    kind = v.choice(*SENSORS)(f"{name}.kind", _build(SensorKeys, f"{name}.", given).kind)
    for item in schema.sensor_keys():
        if f"{name}.{item}" in given and item not in keys_of(SENSORS[kind].keys):
            raise UserError(f"{name}.{item}: a sensor of the kind {kind} has no such key; remove it")
    sensor: SensorKeys = _build(SENSORS[kind].keys, f"{name}.", given)
    sensor.check(name)
    if made.outages is not None and (made.outages.size % 2 or (made.outages[::2] > made.outages[1::2]).any()):
        raise UserError(f"simulation.{name}.outages: is not pairs of times; give a start and a later end for each")
    return sensor


def _check_inertial(body: schema.Body, torques: Mapping[str, Any], sensors: Mapping[str, SensorKeys]) -> None:
    """The velocity is a state only where an IMU drives it."""
    observed = {name: SENSORS[own.kind].observes for name, own in sensors.items()}
    needing = [f"{name}: a velocity" for name, own in observed.items() if own is Observes.VELOCITY]
    needing += [f"body.motion: `{body.motion}`"] * (body.motion != ANY)
    if not needing and TORQUES["airspeed"].declare(torques["airspeed"]):
        raise UserError(
            "body.airspeed_torque: needs the velocity; set body.motion, or add a sensor of the kind velocity"
        )
    if needing and not {Observes.RATE, Observes.FORCE} <= set(observed.values()):
        raise UserError(f"{needing[0]} needs a gyro and an accelerometer; add sensors of the kinds gyro and gravity")


def _sharing_devices(sensors: dict[str, SensorKeys]) -> dict[str, SensorKeys]:
    """The sensors in one message are one device, with one frame and mount, unless two of them are of one kind."""
    shared = dict(sensors)
    for name, own in sensors.items():
        device = [other for other in sensors.values() if other.topic == own.topic]
        frames = {other.frame for other in device if other.frame}
        if len({other.kind for other in device}) < len(device) or len(frames) > 1:
            continue
        mounted = (other for other in (own, *device) if other.has_mount() and other.convention == own.convention)
        first = next(mounted, own)
        frame = min(frames, default=None)
        shared[name] = replace(own, frame=frame, mount_xyzw=first.mount_xyzw, mount_rpy=first.mount_rpy)
    return shared


def _rigid_body(body: schema.Body, warnings: list[str]) -> RigidBody:
    try:
        noise = 0.1 * checks.matrix("inertia", body.inertia) if body.torque_noise is None else body.torque_noise
        result = RigidBody(body.inertia, body.damping, noise)
    except UserError as error:
        raise UserError(f"body.{error}") from None
    if body.torque_noise is None:
        warnings.append("body.torque_noise: is not set, so 0.1 × the inertia stands in; the covariance is a guess")
    small, middle, large = np.linalg.eigvalsh(result.inertia)
    if large > (small + middle) * (1 + 1e-6):
        warnings.append(
            f"body.inertia: breaks the triangle inequality ({large:.4g} > {small:.4g} + {middle:.4g}); "
            "no real body has these principal moments"
        )
    return result


def _command_to_torque(torque: schema.Torque) -> Array:
    matrix = mixer_of("torque.scale", torque.scale)
    if 1 < (count := len(torque.topics())) != matrix.shape[1]:
        raise UserError(
            f"torque.scale: is for {matrix.shape[1]} commands, but torque.topic lists {count}; "
            f"give 3 × {count} numbers, row by row"
        )
    for name in ("neutral", "dead_band", "limit", "scale_std", "actuator_lag"):
        if (own := getattr(torque, name)) is not None and own.size not in (1, matrix.shape[1]):
            raise UserError(f"torque.{name}: give 1 number, or one for each of the {matrix.shape[1]} commands")
    if torque.limit is not None and (torque.limit <= torque.dead_band).any():
        raise UserError(
            "torque.limit: is within torque.dead_band, so that no command would act; give a larger one. "
            "Both count from torque.neutral"
        )
    return FRD_TO_FLU @ matrix if torque.convention == "ned_frd" else matrix


def _speeds_to_momentum(wheels: schema.Wheels) -> Array:
    if not wheels.topic:
        if wheels.axes is not None or wheels.inertia is not None:
            raise UserError("wheels.topic: is missing; give the topic of the speeds, or remove the block")
        return np.zeros((3, 0))
    if wheels.axes is None or wheels.axes.size % 3 or not 0 < wheels.axes.size <= 3 * schema.MAX_WHEELS:
        raise UserError(f"wheels.axes: give 3 numbers for each wheel, for 1 to {schema.MAX_WHEELS} wheels")
    axes = np.array([v.direction("wheels.axes", axis) for axis in wheels.axes.reshape(-1, 3)])
    if wheels.inertia is None or wheels.inertia.size not in (1, len(axes)):
        raise UserError(f"wheels.inertia: give 1 number, or one for each of the {len(axes)} wheels")
    if wheels.joints and len(wheels.joints) != len(axes):
        raise UserError(f"wheels.joints: has {len(wheels.joints)} names; give one for each of the {len(axes)} wheels")
    return axes.T * wheels.inertia

"""Drafts a parameter file for the streams that were chosen from a recording."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import g
from scipy.spatial.transform import Rotation

from ..core import values as v
from ..core.algebra import Array
from ..core.errors import UserError
from ..io import px4
from ..io.fields import Wire
from ..io.mounts import Heard, Trees, placed, tree_for
from ..io.recorded_mounts import makers_axes, transforms_in
from ..io.recording import open_recording
from ..io.topics import find_topic
from ..io.upright import DOWN_FRAME
from ..models.sensors import gravity
from ..models.sensors.magnetometer import FIELD_STRENGTH, unearthly
from ..parameters.config import Config, parse
from ..parameters.mems import MEMS, RATE_WALK
from ..signals.iron import iron_of
from ..signals.wheels import Wheels
from .actuators import find_commands, find_wheels, may_be_calibrated, torque_values, wheel_values
from .axes import BODY_FRAME, accelerometer_sign, body_of, cures_of_sign, note_of_unjoined
from .choice import NAMES, NO_READING, choose, notes_of_choice, of_one_robot, ranked
from .measures import field_is_steady, length_of, noise_of, rate_walk_of, rests_at
from .namespace import relative_topics
from .stamps import by_receipt, retimed
from .survey import FEWEST, Source, sources_of
from .units import gyro_unit, unit_of
from .urdf import inertia_in
from .velocity import motion_values, velocity_values
from .world import world_values

log = logging.getLogger(__name__)

_OF_ANY_GYRO = "scale_std", "bias_std"
_FALLING = 0.05  # of the samples
_ROUGH_IRON = 3e-6  # T
_ROUGH_MOUNT, _ROUGH_DELAY = 0.02, 0.01  # rad and s
_DECLINATION = 0.2  # rad: it is under twice this on nearly all inhabited land
_NORTH = ("compass.declination", "compass.reference", "compass.reference_topic")
_UNSEEN_TURN = 0.02  # rad, about what a body may stray by between two samples
_SHOWN = ("velocity.axes", "velocity.convention", "velocity.scale", "velocity.delay")
_LOW_PASS = 0.002  # s: the delay of a MEMS IMU's own filter


@dataclass
class Draft:
    given: Mapping[str, Any]  # the user's own values, which settle choices
    to_tune: bool  # it leaves out what stands for a model
    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was chosen, and what was left out
    may_be_calibrated: bool = False  # the commands' type says N m, and a first fit does not refute that
    fields: tuple[Array, Array] | None = None  # the compass's readings with and without an iron that was fitted
    messages: int = 0  # on the topics that it takes

    def put(self, key: str, value: Any, comment: str = "") -> None:
        if isinstance(value, np.ndarray | float):
            value = [float(f"{number:.6g}") for number in np.ravel(value)]
            value = value[0] if len(value) == 1 else value
        self.values[key], self.comments[key] = value, comment

    def put_all(self, values: Mapping[str, tuple[Any, str]]) -> None:
        for key, (value, comment) in values.items():
            self.put(key, value, comment)

    def leave_out(self, name: str) -> None:
        self.values = {key: value for key, value in self.values.items() if not key.startswith(f"{name}.")}
        self.values["sensors"].remove(name)

    def config(self) -> Config:
        """Of the sensors so far. The user's other values may need what is still to come."""
        own = tuple(f"{name}." for name in self.values["sensors"])
        given = {key: value for key, value in self.given.items() if key.startswith(own) or key == "body_frame"}
        return parse(self.values | given)

    def to_body(self, name: str) -> Rotation:
        return Rotation.from_quat(self.config().sensors[name].to_body_xyzw())


def _put_wire(draft: Draft, source: Source) -> None:
    name = NAMES[source.kind]
    draft.put(f"{name}.topic", list(source.parts) or source.topic)
    draft.put(f"{name}.type", source.type if "/" in source.type else px4.ros_type(source.type))
    if source.field:
        draft.put(f"{name}.field", source.field)
    if source.is_px4:
        draft.put(f"{name}.convention", "ned_frd", "PX4's axes are forward, right, down")


def _put_sensor(draft: Draft, source: Source, scale: tuple[float, str], is_bare: bool) -> None:
    """`is_bare` says that nothing but an IMU's own sensors will test its values."""
    name = NAMES[source.kind]
    draft.put(f"{name}.kind", source.kind)
    _put_wire(draft, source)
    if scale[1]:
        draft.put(f"{name}.scale", *scale)
        draft.notes.append(f"{name}: {scale[1]}. If not, add --set {name}.scale=NUMBER")
    noise = noise_of(source)
    if source.kind == "attitude" or (source.kind == "gyro" and not is_bare):
        draft.put(f"{name}.noise", max(noise, 1e-5), "of one sample, as measured")
    elif source.kind in MEMS and noise > MEMS[source.kind]["noise"]:
        draft.put(f"{name}.noise", noise, "of one sample, as measured")
    for key, value in MEMS.get(source.kind, {}).items():
        if f"{name}.{key}" not in draft.values and (is_bare or source.kind != "gyro" or key in _OF_ANY_GYRO):
            draft.put(f"{name}.{key}", value, "a guess, as for a MEMS IMU")


def _put_wheels(
    draft: Draft, chosen: Mapping[str, Source], sources: Sequence[Source], inertia: Array | None
) -> tuple[Source, Wheels] | None:
    """Unless the user has described them."""
    if "wheels.axes" in draft.given or (wanted := draft.given.get("wheels.topic")) == "":
        return None
    own = [
        source
        for source in sources
        if source.kind == "wheels" and find_topic(str(wanted or source.topic), [source.topic])
    ]
    for source in own:
        if found := find_wheels(draft.config(), chosen, source):
            draft.put_all(wheel_values(source, found, inertia))
            draft.notes.append(f"wheels: {source.topic}, with the axes that the motion shows")
            return source, found
    if wanted:
        why = "the body does not turn against the joints on" if own else "the recording has no joints' speeds on"
        raise UserError(f"wheels.topic: {why} {wanted}; name another topic, or give wheels.axes and wheels.inertia")
    draft.notes += [
        f"{source.topic} is not taken, since the body does not turn against its joints. If it holds reaction wheels, "
        "record them speeding up, or give wheels.topic, .axes and .inertia"
        for source in own[:1]
    ]
    return None


def _put_torque(
    draft: Draft,
    chosen: Mapping[str, Source],
    sources: Sequence[Source],
    trees: Trees,
    wheels: tuple[Source, Wheels] | None,
) -> None:
    config, offers = draft.config(), ranked("torque", sources, draft.given, chosen.get("gyro"), trees, [])
    commands, found = find_commands(config, chosen, offers, draft.given, wheels)
    draft.notes += notes_of_choice(commands, offers, sources, draft.given)
    if not (found or (draft.to_tune and commands.values.shape[1] == 3 and not wheels) or "torque.scale" in draft.given):
        why = "this motion does not show what the commands do"
        draft.put("torque.topic", "", why)
        draft.notes.append(f"torque: is left out, since {why}. Record sharp ones about each axis")
        return
    _put_wire(draft, commands)
    draft.put("torque.calibrated", False, "`cotangent tune` fits the scale")
    is_open = draft.given.keys().isdisjoint(("torque.calibrated", "torque.scale")) and not wheels
    draft.may_be_calibrated = is_open and may_be_calibrated(commands, found)
    if found:
        is_frd = v.word("", draft.given.get("torque.convention", draft.values.get("torque.convention"))) == "ned_frd"
        draft.put_all(torque_values(config, commands, found, config.rigid_body.inertia, is_frd, draft.to_tune))


def _rate_walk(chosen: Mapping[str, Source]) -> float:
    """A body that is tracked by slow sensors is slow itself."""
    if "attitude" not in chosen:
        return RATE_WALK
    source, most = (chosen["gyro"], RATE_WALK) if "gyro" in chosen else (chosen["attitude"], 0.1 * RATE_WALK)
    return min(most, max(_UNSEEN_TURN / source.period**1.5, 3.0 * rate_walk_of(source)))


def _is_carried(chosen: Mapping[str, Source]) -> bool:
    """An IMU alone, which is not in free flight: whatever moves it is not in the recording."""
    if "attitude" in chosen or "gravity" not in chosen:
        return False
    return bool(np.mean(np.linalg.norm(chosen["gravity"].values, axis=1) < gravity.KIND.least) < _FALLING)


def _put_body(draft: Draft, chosen: Mapping[str, Source], inertia: Array | None) -> None:
    if inertia is None:
        draft.put("body.inertia", 1.0, "not known, so a unit sphere: the momentum equals the rate")
    else:
        draft.put("body.inertia", inertia.ravel(), "kg m², from the URDF")
    if not draft.to_tune:
        noise = _rate_walk(chosen) * (np.ones(3) if inertia is None else np.diag(inertia))
        draft.put("body.torque_noise", noise, "so large that the dynamics count for little, until they are tuned")
    if (period := min(source.period for source in chosen.values())) > 0.1:
        draft.put("rate", max(10.0 / period, 0.001), "Hz: the inputs are slow")


def _put_iron(draft: Draft, chosen: dict[str, Source], unit: float) -> None:
    """Also takes it out of the values in `chosen`. What the user gave stands, and a field in orbit is no sphere."""
    source, given = chosen["magnetometer"], draft.given
    is_settled = (
        "compass.bias" in given or "compass.reference_topic" in given or np.size(given.get("compass.scale", 1.0)) > 1
    )
    if not is_settled and (iron := iron_of(source.values, may_stretch="compass.scale" not in given)):
        chosen["magnetometer"] = source._replace(values=iron.corrected(source.values))
        draft.put("compass.bias", iron.bias, "T: its hard iron, by the length of its readings")
        draft.put("compass.bias_std", iron.bias_std)
        if iron.scale is not None:
            draft.put("compass.scale", unit * iron.scale, "its unit and its soft iron, in the same way")
        soft = "" if iron.scale is None else ", and a soft iron"
        draft.notes.append(f"compass: has a hard iron of {1e6 * np.linalg.norm(iron.bias):.3g} µT{soft}")
        draft.fields = source.values, chosen["magnetometer"].values
    if "torque" in chosen:
        draft.put("compass.bias_std", _ROUGH_IRON, "a guess, for a compass beside motors")
    if not is_settled and unearthly(length := length_of(chosen["magnetometer"])):
        why = f"it reads {1e6 * length:.3g} µT, which the Earth's field is not"
        draft.put("compass.bias_std", abs(length - FIELD_STRENGTH), f"T: {why}")
        draft.notes.append(f"compass: {why}, so it shows no heading until turns have shown its hard iron")


def _put_sensors(draft: Draft, chosen: dict[str, Source], sources: Sequence[Source], maker: str) -> None:
    """Also turns the values in `chosen` into SI."""
    kinds, is_bare = [kind for kind in chosen if kind != "torque"], "attitude" not in chosen
    draft.put("sensors", [NAMES[kind] for kind in kinds])
    attitude = next((own for own in sources if own.kind == "attitude" and not NO_READING.search(own.topic)), None)
    for kind in kinds:
        name, source = NAMES[kind], chosen[kind]
        if np.size(given := draft.given.get(f"{name}.scale", ())) == 1:  # the noise and the mixer follow it
            scale = v.number(-1e30)(f"{name}.scale", given), ""
        elif source.unit:
            scale = source.unit, "its headings give its unit" * (source.unit != 1.0)
        elif maker == "ArduPilot":  # its reader gives SI
            scale = 1.0, ""
        else:
            scale = (
                gyro_unit(chosen, chosen.get("attitude", attitude), draft.notes) if kind == "gyro" else unit_of(source)
            )
        chosen[kind] = source._replace(values=(scale[0] or 1.0) * source.values)
        _put_sensor(draft, chosen[kind], scale, is_bare)
        if any((s.kind, s.topic) == (kind, source.topic) and s.frame != source.frame for s in sources):
            draft.put(f"{name}.frame", source.frame, "another device shares its topic")
        if is_bare and "gyro" in chosen and kind != "velocity":
            draft.put(f"{name}.delay", 0.5 * chosen["gyro"].period + _LOW_PASS, "s: a guess")
        if kind == "gyro" and ("torque" in chosen or not draft.to_tune):
            draft.put("gyro.gate", 1.0, "with no model to predict by, the gyro is always believed")
        if kind == "attitude" and "gyro" in chosen and not draft.to_tune:  # `tune` measures these
            draft.put("gyro.mount_std", _ROUGH_MOUNT, "rad: a guess, against the tracker")
            draft.put("tracker.delay_std", _ROUGH_DELAY, "s: a guess, against the gyro")
        if kind == "gravity" and (load := length_of(chosen[kind]) / g) > 2.0 and rests_at(chosen[kind], g):
            log.warning(
                "gravity: reads %.2g g for most of the time. The filter takes so lasting a thrust for a tilt, and may "
                "end far off while it is `ok`; replay with --hide gravity START END over that stretch",
                load,
            )
        if kind == "magnetometer":
            _put_iron(draft, chosen, scale[0] or 1.0)


def _put_mounts(draft: Draft, chosen: Mapping[str, Source], trees: Trees, maker: str) -> None:
    sensors = {NAMES[kind]: source for kind, source in chosen.items() if kind != "torque"}
    given_body = draft.given.get("body_frame")
    if (body_frame := body_of(next(iter(sensors.values())), trees, given_body)) != (given_body or BODY_FRAME):
        draft.put("body_frame", body_frame, "from /tf_static")
    heard = {name: Heard(source.topic, [source.frame]) for name, source in sensors.items()}
    values, warnings = placed(trees, draft.config(), heard)
    for key, value in values.items():
        draft.put(key, *((value, "by its frame") if isinstance(value, str) else (np.array(value), "from /tf_static")))
    for warning in warnings:
        log.warning("%s", warning)
    for key, value in makers_axes(draft.config(), maker).items():
        if key not in draft.given:
            draft.put(key, value, f"as {maker} has it")
            draft.notes.append(f"{key}: is {value}, as in a table from {maker}")
    config, noted = draft.config(), {""}
    is_open = given_body is None and not (draft.to_tune and "attitude" in chosen)  # `tune` finds a mount by a tracker
    for name, source in sensors.items():
        tree, own = tree_for(source.topic, trees), config.sensors[name]
        if name == "velocity" and not DOWN_FRAME.search(source.frame):  # the data tell its axes
            continue
        if own.has_mount() or f"{name}.convention" in config.given or tree.reaches(source.frame, body_frame):
            continue
        if DOWN_FRAME.search(source.frame):
            draft.put(f"{name}.convention", "ned_frd", "by its frame's name")
        elif source.frame not in noted:
            noted.add(source.frame)
            draft.notes.append(note_of_unjoined(name, source, tree, body_frame, is_open))


def _put_sign(draft: Draft, chosen: dict[str, Source], sources: Sequence[Source]) -> None:
    """Of the accelerometer. `tune` finds an IMU's mount by a tracker, so there that may stay open."""
    scale, gravity = draft.values.get("gravity.scale", 1.0), chosen["gravity"]
    if scale < 0:  # by its maker
        chosen["gravity"] = gravity._replace(values=-gravity.values)
    names = [NAMES[kind] for kind in ("gyro", "gravity", "magnetometer") if kind in chosen]
    is_settled = any(key in draft.given for key in ("gravity.mount_rpy", "gravity.mount_xyzw", "gravity.convention"))
    is_settled |= draft.to_tune and "attitude" in chosen
    if accelerometer_sign(chosen, sources, draft.to_body("gravity"), cures_of_sign(names, scale), is_settled) < 0:
        draft.put("gravity.scale", -scale, "its readings point down, by the recorded attitude")
        draft.notes.append(
            "gravity: its sign is reversed, since the recorded attitude is upright. If that attitude is in NED, "
            f"add {' '.join(f'--set {name}.convention=ned_frd' for name in names)}"
        )


def _leave_out_a_moving_field(draft: Draft, chosen: dict[str, Source]) -> None:
    if not {"magnetometer", "attitude"} <= chosen.keys() or any(key.startswith("compass.") for key in draft.given):
        return
    mount = draft.to_body("tracker").inv() * draft.to_body("compass")
    if not field_is_steady(chosen["magnetometer"], chosen["attitude"], mount):
        draft.leave_out("compass")
        draft.notes.append(
            "compass: is left out, since its field is not steady in the tracker's world. In orbit, add --set "
            "compass.reference_topic=NAME; if it is turned, --set compass.mount_rpy=[ROLL,PITCH,YAW]"
        )


def _put_velocity(draft: Draft, chosen: Mapping[str, Source]) -> str:
    """Gives a note if it is refused."""
    values, doubt = velocity_values(draft.config(), chosen, draft.given)
    if doubt and not any(key.startswith("velocity.") for key in draft.given):
        topic = chosen["velocity"].topic
        cure = f"Record starts, stops and turns, or add --set velocity.topic={topic}"
        return f"{topic} is not taken for `velocity`, since {doubt}. {cure}"
    draft.put_all(values)
    if "magnetometer" in chosen and values["velocity.axes"][0] == "world" and draft.given.keys().isdisjoint(_NORTH):
        draft.put("compass.declination_std", _DECLINATION, "rad: a guess. The velocity shows true north")
    shown = (f"{key.partition('.')[2]} {values[key][0]}" for key in _SHOWN if key in values and key not in draft.given)
    draft.notes.append(
        f"velocity: {f'is not checked, since {doubt}' if doubt else 'fits the IMU with ' + ', '.join(shown)}"
    )
    return ""


def _put_motion(draft: Draft, chosen: Mapping[str, Source]) -> None:
    draft.put_all(motion_values(draft.config(), chosen))
    if "body.motion" in draft.values:
        draft.notes.append(
            "body.motion: is rotors, since the accelerometer reads their drag. If not, add --set body.motion=any"
        )


def _put_stamps(draft: Draft, chosen: Mapping[str, Source], reasons: Mapping[str, str]) -> None:
    for kind, source in chosen.items():
        if (why := reasons.get(source.topic)) and draft.values.get(f"{NAMES[kind]}.topic"):
            draft.put(f"{NAMES[kind]}.stamp", "receipt", why)
            draft.notes.append(f"{NAMES[kind]}.stamp: is receipt, since {why}")


def _notes_of_unread(path: Path, unread: Mapping[str, str], given: Mapping[str, Any]) -> list[str]:
    """On a table's columns that the user has not settled. Those of a gyro or an accelerometer must be."""
    sensors = [*v.names("sensors", given.get("sensors", list(NAMES.values()))), "torque"]
    names = [name for name in sensors if name in unread and given.keys().isdisjoint((f"{name}.field", f"{name}.topic"))]
    stops = [unread[name] for name in names if name in ("gyro", "gravity")]
    if stops and "tracker.field" not in given:
        cure = ". To go without the accelerometer, add --set sensors=[gyro]" * ("gyro" not in names)
        raise UserError(f"{path}: {'. Also, '.join(stops)}{cure}")
    return [f"{name}: {unread[name]}" for name in names]


def draft_of(path: Path, given: Mapping[str, Any], urdf: Path | None = None, to_tune: bool = False) -> Draft:
    """The draft is `to_tune` only if there is a model to fit."""
    wires = [
        Wire(name, kind, str(given.get(f"{name}.topic", "")), "", v.text(key, given[key]))
        for kind, name in (NAMES | {"wheels": "wheels"}).items()
        if (key := f"{name}.field") in given
    ]
    with open_recording(path) as recording:
        notes = _notes_of_unread(path, recording.unread, given)
        sources, trees, maker = sources_of(recording, wires), transforms_in(recording), recording.maker
    draft = _drafted(Draft(given, to_tune, notes=notes), path, urdf, sources, trees, maker)
    if (angle := recording.parameters.get("COMPASS_DEC")) and "compass.kind" in draft.values:
        draft.put_all({} if given.keys() & _NORTH else {"compass.declination": (angle, "rad: the log's COMPASS_DEC")})
    topics = {value for key, value in draft.values.items() if key.endswith(".topic") and isinstance(value, str)}
    draft.messages = sum(own.count for name, own in recording.topics.items() if name in topics)
    draft.values |= (relative := relative_topics(draft.values, given))
    if space := relative.get("body.namespace"):
        cure = "If it names a driver and not the robot, add --set body.namespace="
        draft.notes.append(f"body.namespace: is {space}, which the namespace of a launch replaces. {cure}")
    return draft


def _drafted(draft: Draft, path: Path, urdf: Path | None, found: Sequence[Source], trees: Trees, maker: str) -> Draft:
    """`draft` has only the notes on columns and on the velocities that were refused so far, and `found` lacks those."""
    given, to_tune, refusals = draft.given, draft.to_tune, list(draft.notes)
    inertia = inertia_in(urdf, str(given.get("body_frame", BODY_FRAME)), draft.notes) if urdf else None
    sources = of_one_robot(found, given, trees, draft.notes)
    chosen = choose(sources, given, trees, draft.notes)
    if not chosen.keys() - {"torque"}:
        why = "; ".join(draft.notes) or f"it takes at least {FEWEST} samples that are not zero, whose stamps advance"
        raise UserError(f"{path}: has no sensor that could be used unasked: {why}; see `cotangent info`")
    if chosen.keys().isdisjoint(("gyro", "attitude")) and given.keys().isdisjoint(("sensors", "gyro.topic")):
        names = ",".join(NAMES[kind] for kind in chosen if kind != "torque")
        raise UserError(
            f"{path}: has no gyro that is known by its name, and is not all zero. Name a topic with --set "
            "gyro.topic=NAME, or a table's columns with --set 'gyro.field=columns[X,Y,Z]'; to go without one, add "
            f"--set sensors=[{names}]"
        )
    unstamped = by_receipt(chosen, given)
    sources = [retimed(own, chosen, unstamped) for own in sources]
    chosen = {kind: retimed(own, chosen, unstamped) for kind, own in chosen.items()}
    _put_body(draft, chosen, inertia)
    _put_sensors(draft, chosen, sources, maker)
    _put_mounts(draft, chosen, trees, maker)
    if "gravity" in chosen and "gravity.scale" not in given:
        _put_sign(draft, chosen, sources)
    draft.put_all(world := world_values(draft.config(), chosen))
    draft.notes += [f"{key}: is {value.tolist()}, since {why}" for key, (value, why) in world.items()]
    _leave_out_a_moving_field(draft, chosen)
    if "velocity" in chosen and (refusal := _put_velocity(draft, chosen)):  # another may fit
        rest = [own for own in found if (own.kind, own.topic) != ("velocity", chosen["velocity"].topic)]
        return _drafted(Draft(given, to_tune, notes=[*refusals, refusal]), path, urdf, rest, trees, maker)
    if {"gyro", "gravity"} <= chosen.keys() and "body.motion" not in given:
        _put_motion(draft, chosen)
    wheels = _put_wheels(draft, chosen, sources, inertia)
    if "torque" in chosen:
        _put_torque(draft, chosen, sources, trees, wheels)
    else:
        draft.put("torque.topic", "", "no topic is named as commands are; give one with --set torque.topic=NAME")
    _put_stamps(draft, chosen, unstamped)
    for key, value in given.items():
        draft.values[key], draft.comments[key] = value, "given"
    if to_tune and _is_carried(chosen) and not (draft.values["torque.topic"] or draft.values.get("wheels.topic")):
        return _drafted(Draft(given, False, notes=refusals), path, urdf, found, trees, maker)
    return draft

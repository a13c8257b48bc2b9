"""Drafts a parameter file for the streams that were chosen from a recording."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import values as v
from ..core.algebra import Array
from ..core.errors import UserError
from ..io.fields import Wire
from ..io.mounts import Trees
from ..io.recorded_mounts import transforms_in
from ..io.recording import open_recording
from ..io.topics import find_topic
from ..models.sensors import gravity
from ..parameters.mems import RATE_WALK
from ..signals.wheels import Wheels
from .actuators import find_commands, find_wheels, may_be_calibrated, torque_values, wheel_values
from .axes import BODY_FRAME
from .choice import NAMES, choose, notes_of_choice, of_one_robot, ranked
from .measures import rate_walk_of
from .namespace import relative_topics
from .sensors import NORTH, leave_out_a_moving_field, put_mounts, put_sensors, put_sign, put_velocity, put_wire
from .stamps import by_receipt, retimed
from .survey import FEWEST, Source, sources_of
from .urdf import inertia_in
from .values import Draft
from .velocity import motion_values
from .world import world_values

_FALLING = 0.05  # of the samples
_UNSEEN_TURN = 0.02  # rad, about what a body may stray by between two samples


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
    put_wire(draft, commands)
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
        draft.put_all({} if given.keys() & NORTH else {"compass.declination": (angle, "rad: the log's COMPASS_DEC")})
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
    put_sensors(draft, chosen, sources, maker)
    put_mounts(draft, chosen, trees, maker)
    if "gravity" in chosen and "gravity.scale" not in given:
        put_sign(draft, chosen, sources)
    draft.put_all(world := world_values(draft.config(), chosen))
    draft.notes += [f"{key}: is {value.tolist()}, since {why}" for key, (value, why) in world.items()]
    leave_out_a_moving_field(draft, chosen)
    if "velocity" in chosen and (refusal := put_velocity(draft, chosen)):  # another may fit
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

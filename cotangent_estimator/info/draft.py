"""Drafts a parameter file from a recording: which streams to use, and with which values."""

import math
import re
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
from ..io.mounts import Pose
from ..io.recorded_mounts import transforms_in
from ..io.recording import open_recording
from ..io.topics import find_topic
from ..models.sensors import gravity
from ..models.sensors.magnetometer import FIELD_STRENGTH
from .measures import field_is_steady, hard_iron_of, length_of, mixer_of, noise_of, rate_walk_of, reads_degrees
from .survey import Source, sources_of
from .urdf import inertia_in

_NAMES = {"gyro": "gyro", "gravity": "gravity", "magnetometer": "compass", "attitude": "tracker", "torque": "torque"}
_TRUTH = re.compile(r"truth|(^|[/_])(gt|true)($|[/_])")
_NO_READING = re.compile(r"setpoint|cmd|command|target|goal|desired|reference|model|bias")
_ESTIMATE = re.compile(r"onboard|estimat|filter|odom|ahrs|imu|attitude|orientation")
_COMMAND = re.compile(r"cmd|command|motor|thrust|actuator|torque|effort")
_BY_TYPE = {"gyro": "Imu|SensorCombined|sensor_combined", "gravity": "Imu", "magnetometer": "Magnet|magnetometer"}
_BY_TYPE |= {"attitude": "Pose|Transform", "torque": "Wrench|Torque|torque|ctuator_?[cC]ontrols"}
_BY_WORD = {"gyro": "gyr|rate|angular|twist", "gravity": "acc", "magnetometer": "mag"}
_MEMS = {  # as in config/imu_only.yaml
    "gyro": {"noise": 0.008, "bias_std": 0.01, "bias_walk": 8e-5, "scale_std": 0.003, "delay_std": 0.0006},
    "gravity": {"noise": 0.15, "bias_std": 0.05, "bias_walk": 3e-4, "mount_std": 0.003, "delay_std": 0.001},
    "magnetometer": {"noise": 1.5e-6, "bias_std": 1.1e-7, "bend_std": 0.0075, "delay_std": 0.01},
}
_ALONE = 1.3  # a row's sum over its diagonal entry, up to which each command counts as one axis's
_TRIANGLE_MARGIN = 1.3  # for the error of a first fit
_FALLING = 0.05  # of the samples
_RATE_WALK = 3.0  # rad/s/√s, of a body whose dynamics are not known
_ROUGH_IRON = 3e-6  # T
_UNSEEN_TURN = 0.02  # rad, about what a body may stray by between two samples
_DISTURBANCE_TIME = 0.05  # s
_LOW_PASS = 0.002  # s: the delay of a MEMS IMU's own filter


@dataclass
class Draft:
    to_tune: bool  # it leaves out what stands for a model
    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was chosen, and what was left out
    may_be_calibrated: bool = False  # the commands' type says N m, and a first fit does not refute that

    def put(self, key: str, value: Any, comment: str = "") -> None:
        if isinstance(value, np.ndarray | float):
            value = [float(f"{number:.6g}") for number in np.ravel(value)]
            value = value[0] if len(value) == 1 else value
        self.values[key], self.comments[key] = value, comment


def _objection(source: Source, gyro: Source | None) -> str | None:
    """Why it is not taken unasked. Empty for a stream that only has the right shape."""
    topic = source.topic.lower()
    if source.kind == "torque":
        return None if re.search(_BY_TYPE["torque"], source.type) or _COMMAND.search(topic) else ""
    if _NO_READING.search(topic) or not re.search(_BY_WORD.get(source.kind, ""), f"{topic} {source.field.lower()}"):
        return ""
    if _TRUTH.search(topic):
        return "by its name it is the truth"
    if source.kind == "attitude" and gyro and (source.is_px4 or source.topic == gyro.topic or _ESTIMATE.search(topic)):
        return "it seems to be an estimate, which would count the gyro twice"
    return None


def _choose(
    kind: str, sources: Sequence[Source], given: Mapping[str, Any], gyro: Source | None, notes: list[str]
) -> Source | None:
    name, own = _NAMES[kind], [source for source in sources if source.kind == kind]
    if (wanted := given.get(f"{name}.topic")) is not None:
        topic = find_topic(str(wanted), [source.topic for source in own])
        if wanted and not topic:
            raise UserError(f"{name}.topic: the recording has no topic {wanted} that could be the {name}")
        return next((source for source in own if source.topic == topic), None)
    if name not in given.get("sensors", [name]) and kind != "torque":
        return None
    objections = [_objection(source, gyro) for source in own]
    fit = [source for source, why in zip(own, objections, strict=True) if why is None]
    fit.sort(key=lambda s: (not (gyro and s.topic == gyro.topic), not re.search(_BY_TYPE[kind], s.type), -len(s.times)))
    if fit:
        others = ", ".join(source.topic for source in fit[1:])
        notes.append(
            f"{name}: {fit[0].topic}"
            + f". It could also be {others}: choose with --set {name}.topic=NAME" * bool(others)
        )
    # One for each reason.
    for why, source in dict(zip(objections, own, strict=True)).items():
        if why and not fit:
            notes.append(
                f"{source.topic} is not taken as a {name}: {why}. To take it, add --set {name}.topic={source.topic}"
            )
    return fit[0] if fit else None


def _gyro_unit(gyro: Source, sources: Sequence[Source], notes: list[str]) -> tuple[float, str]:
    forces = sorted((own for own in sources if own.kind == "gravity"), key=lambda own: own.topic != gyro.topic)
    attitudes = [own for own in sources if own.kind == "attitude" and not _NO_READING.search(own.topic.lower())]
    if (
        degrees := reads_degrees(gyro, next(iter(forces), None), next(iter(attitudes), None))
    ) is None and not gyro.is_px4:
        largest = np.quantile(np.abs(gyro.values), 0.99)
        notes.append(
            f"gyro: reads up to {largest:.2g}, which is taken as rad/s. If it is °/s, add --set gyro.scale=0.0174533"
        )
    return (math.pi / 180.0, "its readings are in °/s") if degrees else (1.0, "")


def _unit_of(source: Source) -> tuple[float, str]:
    if source.kind == "attitude":
        return 1.0, ""
    usual, length = {"gravity": g, "magnetometer": FIELD_STRENGTH}[source.kind], length_of(source)
    units = {"gravity": {g: "g", 1e-3 * g: "mg"}, "magnetometer": {1e-4: "gauss", 1e-6: "µT", 1e-9: "nT"}}[source.kind]
    for factor, unit in {1.0: "", **units}.items():
        if 0.4 < factor * length / usual < 2.0:
            return factor, unit and f"its readings are in {unit}"
    return usual / max(length, 1e-300), "its readings have no known unit, so this gives them the usual length"


def _put_wire(draft: Draft, source: Source) -> None:
    name = _NAMES[source.kind]
    draft.put(f"{name}.topic", source.topic)
    draft.put(f"{name}.type", source.type if "/" in source.type else px4.ros_type(source.type))
    if source.field:
        draft.put(f"{name}.field", source.field)
    if source.is_px4:
        draft.put(f"{name}.convention", "ned_frd", "PX4's axes are forward, right, down")


def _put_sensor(draft: Draft, source: Source, scale: tuple[float, str], pose: Pose | None, is_bare: bool) -> None:
    """`is_bare` says that nothing but an IMU's own sensors will test its values."""
    name = _NAMES[source.kind]
    draft.put(f"{name}.kind", source.kind)
    _put_wire(draft, source)
    if scale[1]:
        draft.put(f"{name}.scale", *scale)
        draft.notes.append(f"{name}: {scale[1]}. If not, add --set {name}.scale=NUMBER")
    if pose:
        draft.put(f"{name}.mount_xyzw", pose[0].as_quat(), "from /tf_static")
    if pose and source.kind == "gravity" and pose[1].any():
        draft.put(f"{name}.position", pose[1], "m, from /tf_static; it should be from the centre of rotation")
    if source.kind == "magnetometer" and (bias := hard_iron_of(source)) is not None:
        draft.put(f"{name}.bias", bias, "T: its hard iron, by a sphere through its readings")
        draft.put(f"{name}.bias_std", _ROUGH_IRON)
    noise = noise_of(source)
    if source.kind == "attitude" or (source.kind == "gyro" and not is_bare):
        draft.put(f"{name}.noise", max(noise, 1e-5), "of one sample, as measured")
    elif noise > _MEMS[source.kind]["noise"]:
        draft.put(f"{name}.noise", noise, "of one sample, as measured")
    for key, value in _MEMS.get(source.kind, {}).items():
        if f"{name}.{key}" not in draft.values and (is_bare or source.kind != "gyro" or key == "scale_std"):
            draft.put(f"{name}.{key}", value, "a guess, as for a MEMS IMU")


def _put_torque(draft: Draft, chosen: Mapping[str, Source], pose: Pose | None, inertia: Array, to_tune: bool) -> None:
    commands, gyro = chosen["torque"], chosen.get("gyro")
    count = commands.values.shape[1]
    is_mixed = count == 3 and bool(re.search(_BY_TYPE["torque"], commands.type))  # one command for each axis
    found = mixer_of(commands, gyro, chosen.get("gravity")) if gyro else None
    if not (found or (to_tune and count == 3)):
        why = "no gyro shows" if gyro is None else "this motion does not show"
        draft.put("torque.topic", "", f"{why} what the commands do")
        draft.notes.append(f"torque: is left out, since {why} what the commands do. Record sharp ones about each axis")
        return
    _put_wire(draft, commands)
    draft.put("torque.calibrated", False, "`cotangent tune` fits the scale")
    if is_mixed and "Wrench" in commands.type:
        largest, *others = 1.0 / np.linalg.svd(found.matrix if found else np.eye(3))[1][::-1]  # the body's moments
        draft.may_be_calibrated = largest < _TRIANGLE_MARGIN * sum(others)
    if found and not (to_tune and is_mixed):
        to_torque = inertia @ (pose[0] if pose else Rotation.identity()).as_matrix()
        mixer = to_torque @ found.matrix
        if is_mixed or (count == 3 and (np.abs(mixer).sum(axis=1) < _ALONE * np.abs(np.diag(mixer))).all()):
            mixer = np.diag(np.diag(mixer))
        draft.put("torque.scale", mixer.ravel(), "a first fit of the torque for a unit of each command, row by row")
        draft.put("torque.delay", found.delay, "s")
        if not to_tune:
            left = np.abs(to_torque) @ found.left
            draft.put("body.disturbance_std", left, "what that fit leaves unexplained")
            draft.put("body.disturbance_walk", left / math.sqrt(_DISTURBANCE_TIME))


def _rate_walk(chosen: Mapping[str, Source]) -> float:
    """A body that is tracked by slow sensors is slow itself."""
    if "attitude" not in chosen:
        return _RATE_WALK
    source, most = (chosen["gyro"], _RATE_WALK) if "gyro" in chosen else (chosen["attitude"], 0.1 * _RATE_WALK)
    return min(most, max(_UNSEEN_TURN / source.period**1.5, 3.0 * rate_walk_of(source)))


def _is_carried(chosen: Mapping[str, Source]) -> bool:
    """An IMU alone, which is not in free flight: whatever moves it is not in the recording."""
    if "attitude" in chosen or "gravity" not in chosen:
        return False
    return bool(np.mean(np.linalg.norm(chosen["gravity"].values, axis=1) < gravity.KIND.least) < _FALLING)


def draft_of(path: Path, given: Mapping[str, Any], urdf: Path | None = None, to_tune: bool = False) -> Draft:
    """`given` has the user's own values, which settle choices. It is `to_tune` only if there is a model to fit."""
    draft, body_frame = Draft(to_tune), str(given.get("body_frame", "base_link"))
    inertia = inertia_in(urdf, body_frame) if urdf else np.eye(3)
    with open_recording(path) as recording:
        sources, transforms = sources_of(recording), transforms_in(recording)
    poses = {source.frame: transforms.pose(source.frame, body_frame) for source in sources}
    chosen: dict[str, Source] = {}
    for kind in _NAMES:
        if source := _choose(kind, sources, given, chosen.get("gyro"), draft.notes):
            chosen[kind] = source
    if {"magnetometer", "attitude"} <= chosen.keys() and not any(key.startswith("compass.") for key in given):
        compass = chosen["magnetometer"]
        if not field_is_steady(compass, chosen["attitude"], (poses[compass.frame] or [Rotation.identity()])[0]):
            del chosen["magnetometer"]
            draft.notes.append(
                "compass: is left out, since its field is not steady in the tracker's world. In orbit, add --set "
                "compass.reference_topic=NAME; if it is turned, --set compass.mount_rpy=[ROLL,PITCH,YAW]"
            )
    if not chosen.keys() - {"torque"}:
        raise UserError(
            f"{path}: has no sensor that could be used unasked; " + "; ".join(["see `cotangent info`", *draft.notes])
        )
    for frame in dict.fromkeys(source.frame for source in chosen.values() if not poses[source.frame]):
        if (root := transforms.root_of(frame)) not in (frame, body_frame) and frame != body_frame:
            draft.notes.append(
                f"/tf_static joins {frame} to {root}, but not to {body_frame}, so its axes are taken as the body's. "
                f"If {root} is the body, add --set body_frame={root}"
            )
    if urdf:
        draft.put("body.inertia", inertia.ravel(), "kg m², from the URDF")
    else:
        draft.put("body.inertia", 1.0, "not known, so a unit sphere: the momentum equals the rate")
    if not to_tune:
        noise = _rate_walk(chosen) * np.diag(inertia)
        draft.put("body.torque_noise", noise, "so large that the dynamics count for little, until they are tuned")
    if (period := min(source.period for source in chosen.values())) > 0.1:
        draft.put("rate", max(10.0 / period, 0.001), "Hz: the inputs are slow")
    draft.put("sensors", [_NAMES[kind] for kind in chosen if kind != "torque"])
    is_bare = "attitude" not in chosen and not to_tune
    for kind, source in chosen.items():
        if kind == "torque":
            continue
        if np.size(own := given.get(f"{_NAMES[kind]}.scale", ())) == 1:  # the noise and the mixer follow it
            scale = v.number(-1e30)(f"{_NAMES[kind]}.scale", own), ""
        else:
            scale = _gyro_unit(source, sources, draft.notes) if kind == "gyro" else _unit_of(source)
        chosen[kind] = source._replace(values=scale[0] * source.values)
        _put_sensor(draft, chosen[kind], scale, None if source.is_px4 else poses.get(source.frame), is_bare)
        if is_bare and "gyro" in chosen:
            draft.put(f"{_NAMES[kind]}.delay", 0.5 * chosen["gyro"].period + _LOW_PASS, "s: a guess")
    if "gyro" in chosen and not to_tune:
        draft.put("gyro.gate", 1.0, "with no model to predict by, the gyro is always believed")
        draft.values.setdefault("gyro.bias_std", _MEMS["gyro"]["bias_std"])
    if "torque" in chosen:
        if "magnetometer" in chosen:
            draft.put("compass.bias_std", _ROUGH_IRON, "a guess, for a compass beside motors")
        _put_torque(draft, chosen, poses.get(chosen["gyro"].frame) if "gyro" in chosen else None, inertia, to_tune)
    else:
        draft.put("torque.topic", "", "the recording has no commands")
    if to_tune and _is_carried(chosen) and not (draft.values | given)["torque.topic"] and not given.get("wheels.topic"):
        return draft_of(path, given, urdf)
    draft.may_be_calibrated &= not any(key in given for key in ("torque.calibrated", "torque.scale"))
    for key, value in given.items():
        draft.values[key], draft.comments[key] = value, "given"
    return draft

"""Drafts the keys of the chosen sensors: their topics, units, noises, mounts and signs."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.constants import g

from ..core import values as v
from ..io import px4
from ..io.mounts import Heard, Trees, placed, tree_for
from ..io.recorded_mounts import makers_axes
from ..io.upright import DOWN_FRAME
from ..models.sensors.magnetometer import FIELD_STRENGTH, unearthly
from ..parameters.mems import MEMS
from ..signals.iron import iron_of
from .axes import BODY_FRAME, accelerometer_sign, body_of, cures_of_sign, note_of_unjoined
from .choice import NAMES, NO_READING
from .measures import field_is_steady, length_of, noise_of, rests_at
from .survey import Source
from .units import gyro_unit, unit_of
from .values import Draft
from .velocity import velocity_values

log = logging.getLogger(__name__)

_OF_ANY_GYRO = "scale_std", "bias_std"
_ROUGH_IRON = 3e-6  # T
_ROUGH_MOUNT, _ROUGH_DELAY = 0.02, 0.01  # rad and s
_DECLINATION = 0.2  # rad: it is under twice this on nearly all inhabited land
NORTH = ("compass.declination", "compass.reference", "compass.reference_topic")
_SHOWN = ("velocity.axes", "velocity.convention", "velocity.scale", "velocity.delay")
_LOW_PASS = 0.002  # s: the delay of a MEMS IMU's own filter


def put_wire(draft: Draft, source: Source) -> None:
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
    put_wire(draft, source)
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


def put_sensors(draft: Draft, chosen: dict[str, Source], sources: Sequence[Source], maker: str) -> None:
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


def put_mounts(draft: Draft, chosen: Mapping[str, Source], trees: Trees, maker: str) -> None:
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


def put_sign(draft: Draft, chosen: dict[str, Source], sources: Sequence[Source]) -> None:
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


def leave_out_a_moving_field(draft: Draft, chosen: dict[str, Source]) -> None:
    if not {"magnetometer", "attitude"} <= chosen.keys() or any(key.startswith("compass.") for key in draft.given):
        return
    mount = draft.to_body("tracker").inv() * draft.to_body("compass")
    if not field_is_steady(chosen["magnetometer"], chosen["attitude"], mount):
        draft.leave_out("compass")
        draft.notes.append(
            "compass: is left out, since its field is not steady in the tracker's world. In orbit, add --set "
            "compass.reference_topic=NAME; if it is turned, --set compass.mount_rpy=[ROLL,PITCH,YAW]"
        )


def put_velocity(draft: Draft, chosen: Mapping[str, Source]) -> str:
    """Gives a note if it is refused."""
    values, doubt = velocity_values(draft.config(), chosen, draft.given)
    if doubt and not any(key.startswith("velocity.") for key in draft.given):
        topic = chosen["velocity"].topic
        cure = f"Record starts, stops and turns, or add --set velocity.topic={topic}"
        return f"{topic} is not taken for `velocity`, since {doubt}. {cure}"
    draft.put_all(values)
    if "magnetometer" in chosen and values["velocity.axes"][0] == "world" and draft.given.keys().isdisjoint(NORTH):
        draft.put("compass.declination_std", _DECLINATION, "rad: a guess. The velocity shows true north")
    shown = (f"{key.partition('.')[2]} {values[key][0]}" for key in _SHOWN if key in values and key not in draft.given)
    draft.notes.append(
        f"velocity: {f'is not checked, since {doubt}' if doubt else 'fits the IMU with ' + ', '.join(shown)}"
    )
    return ""

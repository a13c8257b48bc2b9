"""Chooses which stream of a recording serves as which input."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import g
from scipy.spatial import KDTree

from ..core import values as v
from ..core.errors import UserError
from ..io.mounts import TOPIC, Trees, tree_for
from ..io.recording.table import ROW_TYPE
from ..io.topics import find_topic
from .axes import body_of, is_optical
from .joining import listed, with_actuators_joined
from .measures import length_is_steady, length_of, rests_at, turn_otherwise
from .robots import other_robots_topics
from .survey import Source
from .units import is_about

NAMES = {"gyro": "gyro", "gravity": "gravity", "magnetometer": "compass", "attitude": "tracker"}
NAMES |= {"velocity": "velocity", "torque": "torque"}
BY_TYPE = {"gyro": "Imu|SensorCombined|sensor_combined", "gravity": "Imu", "magnetometer": "Magnet|magnetometer"}
BY_TYPE |= {
    "velocity": "Twist|Odometry|[gG]ps",
    "attitude": "Pose|Transform",
    "torque": "Wrench|Torque|torque|ctuator_?[cC]ontrols",
}
_BY_WORD = {"gyro": "gyr|rate|angular|twist", "gravity": "acc", "magnetometer": "mag"}
_BY_WORD |= {"velocity": r"vel|speed|odom|dvl|twist\.linear"}
_TRUTH = re.compile(r"truth|(^|[/_])(gt|true)($|[/_])")
NO_READING = re.compile(r"setpoint|cmd|command|target|goal|desired|reference|bias|(?<!/)model|model(?!/)")
_ESTIMATE = re.compile(
    r"onboard|estimat|filter|fus(ed|ion)|ekf|(loc|glob)al_position|odom|ahrs|imu|attitude|orientation|^att$"
)
_FUSED = re.compile(
    r"estimat|filter|fus(ed|ion)|[eu]kf|(loc|glob)al_position(?!/raw)|odometry/in$|vio|vins|lio|(^|[/_])ins($|[/_])"
)
_WANTED = re.compile(
    r"teleop|joy|key_?vel|nav_vel|smooth|plan(ne|$|/)|mux|(^|[/_])(ref|sp|set|req\w*|demand\w*)($|[/_])"
)
_COMMAND = re.compile(r"cmd|command|motor|rotor|thrust|actuator|torque|effort|pwm|rpm|rc/?ou|(^|[/_])(fan|prop)")
_ROUNDING = 2e-7  # of a quaternion that was sent as float32
_NEARLY_ALL = 0.97
_VAGUE = 1.0  # rad²: a variance past it says that the angle is not measured


def _is_copy(source: Source, other: Source) -> bool:
    """Most of its attitudes are the other's."""
    theirs = KDTree(np.unique(np.abs(other.values), axis=0))
    return bool(np.isfinite(theirs.query(np.abs(source.values), distance_upper_bound=_ROUNDING)[0]).mean() > 0.5)


def _objection(source: Source, gyro: Source | None, own: Sequence[Source], in_space: bool = False) -> str | None:
    """Why it is not taken unasked. Empty for a stream that only has the right shape.

    In space, an onboard attitude is all that ties the body to a world.
    """
    topic, values = source.topic.lower(), source.values
    if source.kind == "torque":
        return None if re.search(BY_TYPE["torque"], source.type) or _COMMAND.search(topic) else ""
    if not re.search(_BY_WORD.get(source.kind, ""), f"{topic} {source.field.lower()}"):
        return ""
    if NO_READING.search(topic):
        return "by its name it is no reading"
    if _TRUTH.search(topic):
        return "by its name it is the truth"
    if source.kind == "velocity" and (
        _WANTED.search(topic) or (source.type.endswith("/Twist") and "odom" not in topic)
    ):
        return "by its name or its type it is a command"
    if source.kind == "velocity" and _FUSED.search(topic):
        return "it seems to be an estimate, which would count the IMU twice"
    if source.kind == "gravity" and not (
        is_about(length_of(source), g) or length_is_steady(source) or rests_at(source, g)
    ):
        return "its length is neither g nor steady, so gravity seems to have been taken out of it"
    if source.kind == "attitude":
        if source.variance > _VAGUE:
            return f"its variance of {source.variance:g} says that it does not measure the whole attitude"
        onboard = [other for other in own if gyro and other.topic == gyro.topic]
        by_name = (source.is_px4 or _ESTIMATE.search(topic)) and "mocap" not in topic
        is_estimate = by_name or any(_is_copy(source, other) for other in onboard)
        if gyro and is_estimate and not in_space:
            return "it seems to be an estimate, which would count the gyro twice"
        # With no gyro to say otherwise, a body that is always level turns in a plane.
        if (gyro and not values[:, :2].any()) or not np.ptp(values, axis=0).any():
            return "it is constant or exactly level, so it does not measure the whole attitude"
    return None


def _label(source: Source, sources: Sequence[Source]) -> str:
    """With its field or frame, where another of its kind on the topic has another."""
    beside = [other for other in sources if other.topic == source.topic]
    field = f" ({source.field})" * any(other.field != source.field for other in beside)
    topic = f"[{source.topic}]" if source.parts else source.topic
    return topic + field + f" in {source.frame}" * any(other.frame != source.frame for other in beside)


class _Rank(NamedTuple):
    """Lower is better. Of the sources that rank alike, the fastest is taken."""

    off_gyros_topic: bool
    off_gyros_device: bool
    is_a_cameras: bool
    has_unusual_type: bool
    misses_body: bool


def _rank(source: Source, gyro: Source | None, trees: Trees, body_frame: str | None) -> _Rank:
    reaches = tree_for(source.topic, trees).reaches(source.frame, body_of(source, trees, body_frame))
    return _Rank(
        not (gyro and source.topic == gyro.topic),
        not (gyro and (source.topic, source.frame) == (gyro.topic, gyro.frame)),
        is_optical(source) and not reaches,
        not re.search(BY_TYPE[source.kind], source.type),
        source.kind in _BY_WORD and source.kind != "velocity" and not reaches,
    )


def _fitting(
    kind: str, own: Sequence[Source], given: Mapping[str, Any], gyro: Source | None, in_space: bool, notes: list[str]
) -> list[Source]:
    """Of the sources of this kind, those that were asked for, or else those that nothing speaks against."""
    name = NAMES[kind]
    if kind == "torque" and isinstance(given.get("torque.topic"), list | tuple):
        return [listed(own, given["torque.topic"])]
    idle, own = ([source for source in own if source.values.any() == moves] for moves in (False, True))
    if (wanted := given.get(f"{name}.topic")) is not None:
        topic = find_topic(str(wanted), {source.topic for source in own})
        if wanted and not topic:
            cure = f"; name columns that are not all zero, as in --set '{name}.field=columns[1,2,3]'"
            raise UserError(
                f"{name}.topic: the recording has no topic {wanted} that could be the {name}"
                + cure * str(wanted).startswith("table")
            )
        return [source for source in own if source.topic == topic]
    if columns := [source for source in own if source.type == ROW_TYPE]:  # only the user names these
        return columns
    if name not in v.names("sensors", given.get("sensors", [name])) and kind != "torque":
        return []
    if kind == "torque":
        own = with_actuators_joined([source for source in own if _objection(source, gyro, own) is None])
    objections = [_objection(source, gyro, own, in_space) for source in own]
    if dead := [source.topic for source in idle if kind == "gyro" and _objection(source, gyro, own) is None]:
        notes.append(f"the gyro on {', '.join(dead)} reads zero throughout, so check its driver")
    elif None not in objections:  # but no command is offered for a dead gyro
        for why, source in dict(zip(objections, own, strict=True)).items():  # one for each reason
            flag = f"--set {name}.topic={source.topic}"
            notes += [f"{source.topic} is not taken for `{name}`: {why}. To take it, add {flag}"] * bool(why)
    return [source for source, why in zip(own, objections, strict=True) if why is None]


def _check_unrivalled(best: Source, peers: Sequence[Source]) -> None:
    """Of gyros that do not reach the body. Another device shows by its frame, or by turning about other axes."""
    rivals = [s for s in peers if s.frame != best.frame or (s.topic != best.topic and turn_otherwise(best, s))]
    if rivals:
        named = " or ".join(f"{s.topic} (in {s.frame or 'no frame'})" for s in (best, *rivals))
        keys = dict.fromkeys("frame" if source.topic == best.topic else "topic" for source in rivals)
        flags = " and ".join(f"--set gyro.{key}=NAME" for key in keys)
        raise UserError(f"gyro: could be {named}, and {TOPIC} joins none to the body; choose with {flags}")


def ranked(
    kind: str, sources: Sequence[Source], given: Mapping[str, Any], gyro: Source | None, trees: Trees, notes: list[str]
) -> list[Source]:
    """The sources that could serve as this kind, the likeliest first."""
    name, own = NAMES[kind], [source for source in sources if source.kind == kind]
    in_space = {"wheels", "gravity"} & {source.kind for source in sources} == {"wheels"}
    if not (fit := _fitting(kind, own, given, gyro, in_space, notes)):
        return []
    if frame := v.text(f"{name}.frame", given.get(f"{name}.frame", "")).lstrip("/"):
        heard = ", ".join(dict.fromkeys(source.frame for source in fit)) or "none"
        if not (fit := [source for source in fit if source.frame == frame]):
            raise UserError(f"{name}.frame: the {name}'s messages have no frame {frame}; they have {heard}")
    rank = partial(_rank, gyro=gyro, trees=trees, body_frame=given.get("body_frame"))
    most = max(len(source.times) for source in fit)  # a few lost samples must not put a second device first
    best, *others = sorted(fit, key=lambda source: (rank(source), -min(len(source.times), _NEARLY_ALL * most)))
    if kind == "gyro" and rank(best).misses_body:
        _check_unrivalled(best, [source for source in others if rank(source) == rank(best)])
    return [best, *others]


def notes_of_choice(
    best: Source, offers: Sequence[Source], sources: Sequence[Source], given: Mapping[str, Any]
) -> list[str]:
    name, others = NAMES[best.kind], [source for source in offers if source is not best]
    if not others and f"{name}.topic" in given:
        return []
    own = [source for source in sources if source.kind == best.kind]
    first, *labels = (_label(source, own) for source in (best, *others))
    flags = f"--set {name}.topic=NAME" + " or =[NAME,NAME]" * any(source.parts for source in others)
    flags += f" and --set {name}.field=NAME" * any("(" in text for text in labels)
    flags += f" and --set {name}.frame=NAME" * any(" in " in text for text in labels)
    return [f"{name}: {first}" + f". It could also be {', '.join(labels)}: choose with {flags}" * bool(labels)]


def of_one_robot(sources: Sequence[Source], given: Mapping[str, Any], trees: Trees, notes: list[str]) -> list[Source]:
    """That of the first topic that is given, or else of the gyro. A topic that is given always stays."""
    topics = {source.topic for source in sources}
    named = [
        find_topic(str(own), topics) for name in NAMES.values() for own in np.ravel(given.get(f"{name}.topic") or [])
    ]
    best = (source for kind in NAMES for source in ranked(kind, sources, given, None, trees, []))
    ours = next(filter(None, named), None) or next((source.topic for source in best), "")
    if foreign := other_robots_topics(ours, sources, trees).difference(named):
        notes.append(
            f"{', '.join(sorted(foreign))}: not taken, as of another robot or device than {ours}. To choose, add "
            "--set gyro.topic=NAME, and likewise for any other input"
        )
    return [source for source in sources if source.topic not in foreign]


def choose(sources: Sequence[Source], given: Mapping[str, Any], trees: Trees, notes: list[str]) -> dict[str, Source]:
    """By kind. `given` has the user's own values, and `notes` gets what was chosen and what was left out."""
    chosen: dict[str, Source] = {}
    for kind in NAMES:
        # It serves the tilt, by an IMU. A tracker shows that far better.
        is_of_use = kind != "velocity" or ({"gyro", "gravity"} <= chosen.keys() and "attitude" not in chosen)
        is_of_use |= bool(given.get("velocity.topic"))
        if is_of_use and (offers := ranked(kind, sources, given, chosen.get("gyro"), trees, notes)):
            chosen[kind] = offers[0]
            if kind != "torque":  # the motion has the last word on the commands
                notes += notes_of_choice(offers[0], offers, sources, given)
    return chosen

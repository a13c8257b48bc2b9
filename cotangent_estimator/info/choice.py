"""Chooses which stream of a recording serves as which input, and finds its unit."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.constants import g

from ..core import values as v
from ..core.errors import UserError
from ..io.topics import find_topic
from ..models.sensors.magnetometer import FIELD_STRENGTH
from .measures import length_is_steady, length_of, reads_degrees
from .survey import Source

NAMES = {"gyro": "gyro", "gravity": "gravity", "magnetometer": "compass", "attitude": "tracker", "torque": "torque"}
BY_TYPE = {"gyro": "Imu|SensorCombined|sensor_combined", "gravity": "Imu", "magnetometer": "Magnet|magnetometer"}
BY_TYPE |= {"attitude": "Pose|Transform", "torque": "Wrench|Torque|torque|ctuator_?[cC]ontrols"}
_BY_WORD = {"gyro": "gyr|rate|angular|twist", "gravity": "acc", "magnetometer": "mag"}
_TRUTH = re.compile(r"truth|(^|[/_])(gt|true)($|[/_])")
_NO_READING = re.compile(r"setpoint|cmd|command|target|goal|desired|reference|bias|(?<!/)model|model(?!/)")
_ESTIMATE = re.compile(r"onboard|estimat|filter|fus(ed|ion)|ekf|local_position|odom|ahrs|imu|attitude|orientation")
_COMMAND = re.compile(r"cmd|command|motor|rotor|thrust|actuator|torque|effort|pwm|rpm")
_UNITS = {"gravity": {g: "g", 1e-3 * g: "mg"}, "magnetometer": {1e-4: "gauss", 1e-6: "µT", 1e-9: "nT"}}


def _is_about(length: float, usual: float) -> bool:
    return 0.4 < length / usual < 2.0


def _objection(source: Source, gyro: Source | None) -> str | None:
    """Why it is not taken unasked. Empty for a stream that only has the right shape."""
    topic, values = source.topic.lower(), source.values
    if source.kind == "torque":
        return None if re.search(BY_TYPE["torque"], source.type) or _COMMAND.search(topic) else ""
    if not re.search(_BY_WORD.get(source.kind, ""), f"{topic} {source.field.lower()}"):
        return ""
    if _NO_READING.search(topic):
        return "by its name it is no reading"
    if _TRUTH.search(topic):
        return "by its name it is the truth"
    if source.kind == "gravity" and not (_is_about(length_of(source), g) or length_is_steady(source)):
        return "its length is neither g nor steady, so gravity seems to have been taken out of it"
    if source.kind == "attitude":
        if gyro and (source.is_px4 or source.topic == gyro.topic or _ESTIMATE.search(topic)):
            return "it seems to be an estimate, which would count the gyro twice"
        if not (values[:, :2].any() and np.ptp(values, axis=0).any()):
            return "it is constant or exactly level, so it does not measure the whole attitude"
    return None


def _label(source: Source, sources: Sequence[Source]) -> str:
    """With its field, where that is not the only one of its kind in the message."""
    return source.topic + f" ({source.field})" * (sum(other.topic == source.topic for other in sources) > 1)


def _choose(
    kind: str, sources: Sequence[Source], given: Mapping[str, Any], gyro: Source | None, notes: list[str]
) -> Source | None:
    name = NAMES[kind]
    own = [source for source in sources if source.kind == kind]
    if (wanted := given.get(f"{name}.topic")) is not None:
        topic = find_topic(str(wanted), {source.topic for source in own})
        if wanted and not topic:
            raise UserError(f"{name}.topic: the recording has no topic {wanted} that could be the {name}")
        return next((source for source in own if source.topic == topic), None)
    if name not in v.names("sensors", given.get("sensors", [name])) and kind != "torque":
        return None
    objections = [_objection(source, gyro) for source in own]
    fit = [source for source, why in zip(own, objections, strict=True) if why is None]
    fit.sort(key=lambda s: (not (gyro and s.topic == gyro.topic), not re.search(BY_TYPE[kind], s.type), -len(s.times)))
    if not fit:
        for why, source in dict(zip(objections, own, strict=True)).items():  # one for each reason
            flag = f"--set {name}.topic={source.topic}"
            notes += [f"{source.topic} is not taken for `{name}`: {why}. To take it, add {flag}"] * bool(why)
        return None
    first, *others = (_label(source, own) for source in fit)
    flags = f"--set {name}.topic=NAME" + f" and --set {name}.field=NAME" * any("(" in other for other in others)
    notes.append(f"{name}: {first}" + f". It could also be {', '.join(others)}: choose with {flags}" * bool(others))
    return fit[0]


def choose(sources: Sequence[Source], given: Mapping[str, Any], notes: list[str]) -> dict[str, Source]:
    """By kind. `given` has the user's own values, and `notes` gets what was chosen and what was left out."""
    chosen: dict[str, Source] = {}
    for kind in NAMES:
        if source := _choose(kind, sources, given, chosen.get("gyro"), notes):
            chosen[kind] = source
    if "wheels.topic" not in given and (wheels := next((own for own in sources if own.kind == "wheels"), None)):
        notes.append(f"{wheels.topic} is not taken. If it holds reaction wheels, give wheels.topic, .axes and .inertia")
    return chosen


def gyro_unit(chosen: Mapping[str, Source], sources: Sequence[Source], notes: list[str]) -> tuple[float, str]:
    """The factor to rad/s, and why it is not 1. Any recorded attitude may tell, though it is not fused."""
    gyro = chosen["gyro"]
    attitude = next((own for own in sources if own.kind == "attitude" and not _NO_READING.search(own.topic)), None)
    degrees = reads_degrees(gyro, chosen.get("gravity"), attitude)
    if degrees is None and not gyro.is_px4:
        largest = np.quantile(np.abs(gyro.values), 0.99)
        notes.append(
            f"gyro: reads up to {largest:.2g}, which is taken as rad/s. If it is °/s, add --set gyro.scale=0.0174533"
        )
    return (math.pi / 180.0, "its readings are in °/s") if degrees else (1.0, "")


def unit_of(source: Source) -> tuple[float, str]:
    """The same for any other sensor, by the length of its readings."""
    if source.kind not in _UNITS:
        return 1.0, ""
    usual, length = {"gravity": g, "magnetometer": FIELD_STRENGTH}[source.kind], length_of(source)
    for factor, unit in {1.0: "", **_UNITS[source.kind]}.items():
        if _is_about(factor * length, usual):
            return factor, unit and f"its readings are in {unit}"
    return usual / length, "its readings have no known unit, so this gives them the usual length"

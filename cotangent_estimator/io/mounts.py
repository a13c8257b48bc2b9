"""Where the sensors are on the body, by `/tf_static`. The node and the offline commands both come through here."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..parameters.config import Config

Pose = tuple[Rotation, Array]

TOPIC, TYPE = "/tf_static", "tf2_msgs/msg/TFMessage"
_WORLD = re.compile(r"(^|/)(map|odom|world|earth|utm|enu|ned|local_origin)(_enu|_ned)?$", re.IGNORECASE)
_FARTHEST = 1e6  # m, as for `position`
SAME_MOUNT = math.radians(2.0)  # a calibration may move a mount so far from the drawing's


class Heard(NamedTuple):
    """Of one sensor."""

    topic: str  # in full
    frames: list[str]  # the named ones of its messages, in the order in which they came


class StaticTransforms:
    def __init__(self) -> None:
        self._by_child: dict[str, tuple[str, Pose]] = {}  # a frame has one parent, and the newest transform holds

    def add(self, message: Any) -> None:
        """As tf2 does, it passes over a transform that is no rotation or is not finite."""
        for own in getattr(message, "transforms", ()):
            q, t = own.transform.rotation, own.transform.translation
            turn_xyzw, shift = np.array([q.x, q.y, q.z, q.w]), np.array([t.x, t.y, t.z])
            if np.abs(turn_xyzw).max() < 2.0 and np.linalg.norm(turn_xyzw) > 0.5 and np.isfinite(shift).all():
                pose = Rotation.from_quat(turn_xyzw), shift
                self._by_child[own.child_frame_id.lstrip("/")] = own.header.frame_id.lstrip("/"), pose

    def _above(self, frame: str) -> dict[str, Pose]:
        """The frame's pose in itself and in each of its ancestors."""
        poses = {frame: (Rotation.identity(), np.zeros(3))}
        while frame in self._by_child and self._by_child[frame][0] not in poses:
            (turn, shift), (frame, (parent_turn, parent_shift)) = poses[frame], self._by_child[frame]
            poses[frame] = parent_turn * turn, parent_shift + parent_turn.apply(shift)
        return poses

    def lineage(self, frame: str) -> list[str]:
        """The frame, and its ancestors up to the root."""
        return list(self._above(frame))

    def reaches(self, frame: str, body_frame: str) -> bool:
        return frame == body_frame.lstrip("/") or self.pose(frame, body_frame) is not None

    def pose(self, frame: str, body_frame: str) -> Pose | None:
        """Of a frame in the body's. None for the body's own, and where no transforms join the two."""
        own, body = self._above(frame), self._above(body_frame.lstrip("/"))
        shared = next((name for name in own if name in body), None)
        if not frame or shared is None or frame == body_frame.lstrip("/"):
            return None
        (turn, shift), (body_turn, body_shift) = own[shared], body[shared]
        return body_turn.inv() * turn, body_turn.inv().apply(shift - body_shift)


Trees = Mapping[str, StaticTransforms]  # by the topic that each came on


def static_topics(topic: str) -> list[str]:
    """Where the transforms of a sensor on this topic may be: in each of its namespaces, from the innermost."""
    parts = topic.strip("/").split("/")[:-1]
    return ["".join(f"/{part}" for part in parts[:count]) + TOPIC for count in range(len(parts), -1, -1)]


def tree_for(topic: str, trees: Trees) -> StaticTransforms:
    """Robots name their frames alike, so the transforms of different namespaces are never joined."""
    return next((trees[name] for name in static_topics(topic) if name in trees), StaticTransforms())


def gives_mount(config: Config, name: str) -> bool:
    return any(config.given.get(f"{name}.{item}") is not None for item in ("mount_xyzw", "mount_rpy"))


def open_keys(config: Config, name: str) -> list[str]:
    """Those of a sensor that TF may fill in."""
    if config.sensors[name].convention == "ned_frd":
        return []
    keys = [f"{name}.mount_xyzw"] * (not gives_mount(config, name)) + [f"{name}.position"]
    return [key for key in keys if key in config.keys and config.given.get(key) is None]


def values_from(transforms: StaticTransforms, config: Config, frames: Mapping[str, str]) -> dict[str, list[float]]:
    """By key. `frames` has the sensors' own, by their names."""
    values: dict[str, list[float]] = {}
    for name, frame in frames.items():
        if pose := transforms.pose(frame, config.general.body_frame):
            found = {f"{name}.mount_xyzw": pose[0].as_quat()}
            if 0 < np.abs(pose[1]).max() < _FARTHEST:
                found[f"{name}.position"] = pose[1]
            values |= {key: (found[key] + 0.0).tolist() for key in open_keys(config, name) if key in found}
    return values


def _disagreement(transforms: StaticTransforms, config: Config, name: str, frame: str) -> float:
    """rad between the mount that is given and that of TF; 0 unless there are both."""
    sensor, pose = config.sensors[name], transforms.pose(frame, config.general.body_frame)
    if pose is None or not gives_mount(config, name) or sensor.convention == "ned_frd":
        return 0.0
    return float((pose[0].inv() * Rotation.from_quat(sensor.own_mount_xyzw())).magnitude())


def _best_frame(transforms: StaticTransforms, config: Config, name: str, frames: list[str]) -> str:
    """The first that reaches the body, and there has the mount that is given on this topic."""
    device = [other for other, own in config.sensors.items() if own.topic == config.sensors[name].topic]
    return min(
        frames,
        key=lambda frame: (
            not transforms.reaches(frame, config.general.body_frame),
            any(_disagreement(transforms, config, other, frame) > SAME_MOUNT for other in device),
        ),
    )


def axes_by_frame(config: Config, name: str, frame: str) -> dict[str, str]:
    """For a velocity whose `axes` are left out, and whose frame is a world. Empty for any other sensor."""
    is_world = frame == config.general.world_frame.lstrip("/") or _WORLD.search(frame)
    if config.sensors[name].in_world() is not None or not is_world:
        return {}
    is_down = frame.lower().endswith("ned") and f"{name}.convention" not in config.given
    return {f"{name}.axes": "world"} | ({f"{name}.convention": "ned_frd"} if is_down else {})


def placed(trees: Trees, config: Config, heard: Mapping[str, Heard]) -> tuple[dict[str, Any], list[str]]:
    """The values that `config` leaves out, by key, and warnings of those that it gives otherwise."""
    values: dict[str, Any] = {}
    warnings = []
    for name, (topic, frames) in heard.items():
        transforms, frame = tree_for(topic, trees), (config.sensors[name].frame or "").lstrip("/")
        if not frame and frames and (frame := _best_frame(transforms, config, name, frames)) != frames[0]:
            values[f"{name}.frame"] = frame
        values |= axes_by_frame(config, name, frame) or values_from(transforms, config, {name: frame})
        if (angle := _disagreement(transforms, config, name, frame)) > SAME_MOUNT:
            key = f"{name}.mount_{'xyzw' if config.given.get(f'{name}.mount_rpy') is None else 'rpy'}"
            warnings.append(
                f"{key}: differs by {math.degrees(angle):.0f}° from the transform of {frame} on {TOPIC}. The given "
                "mount holds, for this sensor alone; remove it to take that transform"
            )
    return values, warnings

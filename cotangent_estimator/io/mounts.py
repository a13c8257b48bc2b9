"""Where the sensors are on the body, by `/tf_static`. The node and the offline commands both come through here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..parameters.config import Config

Pose = tuple[Rotation, Array]

TOPIC, TYPE = "/tf_static", "tf2_msgs/msg/TFMessage"
_FARTHEST = 1e6  # m, as for `position`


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

    def root_of(self, frame: str) -> str:
        return list(self._above(frame))[-1]

    def pose(self, frame: str, body_frame: str) -> Pose | None:
        """Of a frame in the body's. None for the body's own, and where no transforms join the two."""
        own, body = self._above(frame), self._above(body_frame.lstrip("/"))
        shared = next((name for name in own if name in body), None)
        if not frame or shared is None or frame == body_frame.lstrip("/"):
            return None
        (turn, shift), (body_turn, body_shift) = own[shared], body[shared]
        return body_turn.inv() * turn, body_turn.inv().apply(shift - body_shift)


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

"""Takes the frames, mounts and positions that the parameters leave out from the messages and from `/tf_static`."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..core.errors import UserError
from ..estimation.learnt import listed
from ..estimation.pipeline import Pipeline
from ..io import flat, mounts
from ..io.fields import Wire, is_attitude, own_frame_field
from ..parameters.config import Config
from .startup import message_class

log = logging.getLogger(__name__)


def transform_class(config: Config) -> Any:
    """None where there is nothing to take or to compare, or tf2_msgs is not installed."""
    if any(sensor.convention != "ned_frd" for sensor in config.sensors.values()):
        with suppress(UserError):
            return message_class(mounts.TYPE)
    return None


class Mounts:
    def __init__(
        self, config: Config, estimator: Pipeline, topics: Mapping[str, str], reconnect: Callable[[], None]
    ) -> None:
        """`topics` has each sensor's full one. `reconnect` is called when a value has changed."""
        self._given, self._estimator, self._reconnect = config, estimator, reconnect
        self._trees: dict[str, mounts.StaticTransforms] = defaultdict(mounts.StaticTransforms)
        self._heard = {name: mounts.Heard(topic, []) for name, topic in topics.items()}
        self._warned: set[str] = set()
        self.taken: dict[str, Any] = {}

    def hear_transforms(self, topic: str, message: Any, received_ns: int) -> None:
        self._trees[topic].add(message)
        self._update()

    def hear_frames(self, frames: Mapping[str, str]) -> None:
        """By input."""
        for name, frame in frames.items():
            if frame and name in self._heard and frame not in self._heard[name].frames:
                self._heard[name].frames.append(frame)
        self._update()

    def choose_frame(self, name: str, heard: str) -> str:
        self.hear_frames({name: heard})
        return (self._estimator.config.sensors[name].frame or self._heard[name].frames[0]).lstrip("/")

    def check_world(self, wire: Wire, first: Any) -> None:
        """A pose's header names its world, and an attitude is never turned by TF."""
        example, world = flat.nested(first), self._given.general.world_frame
        if not is_attitude(wire.kind) or own_frame_field(wire, example) == "header.frame_id":
            return
        header = first if flat.is_flat(first) else getattr(first, "header", None)
        frame, sensor = getattr(header, "frame_id", "").lstrip("/"), self._given.sensors[wire.name]
        is_turned = sensor.convention == "ned_frd" or self._given.given.get(f"{wire.name}.world_rpy") is not None
        if frame and not is_turned and not f"/{world}".endswith(f"/{frame}"):
            self._warn(
                f"{wire.name}: its attitude is in the frame {frame!r}, but is published as if in {world!r}; "
                f"set world_frame to {frame}, unless the two have the same axes"
            )

    def _update(self) -> None:
        found, warnings = mounts.placed(self._trees, self._given, self._heard)
        changes = {key: value for key, value in found.items() if value != self.taken.get(key)}
        withdrawn, self.taken = self.taken.keys() - found.keys(), found
        if changes or withdrawn:
            self._estimator.remount(changes | dict.fromkeys(withdrawn, "null"))
            self._reconnect()
        for key, value in changes.items():
            if isinstance(value, str):
                log.info("%s: is %s, by the frames of its messages", key, value)
            else:
                log.info("%s: is [%s], by %s", key, listed(value), mounts.TOPIC)
        for warning in warnings:
            self._warn(warning)

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s", warning)

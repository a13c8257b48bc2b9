"""Takes the mounts and positions that the parameters leave out from `/tf_static`."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..core.errors import UserError
from ..estimation.learnt import listed
from ..estimation.pipeline import Pipeline
from ..io import mounts
from ..io.fields import Wire, own_frame
from ..parameters.config import Config
from .startup import message_class

log = logging.getLogger(__name__)


def transform_class(config: Config) -> Any:
    """None where there is nothing to take, or tf2_msgs is not installed."""
    if any(mounts.open_keys(config, name) for name in config.sensors):
        with suppress(UserError):
            return message_class(mounts.TYPE)
    return None


class Mounts:
    def __init__(self, config: Config, estimator: Pipeline) -> None:
        self._given, self._estimator = config, estimator
        self._transforms = mounts.StaticTransforms()
        self._frames: dict[str, str] = {}  # by sensor
        self.taken: dict[str, list[float]] = {}

    def hear_transforms(self, message: Any, received_ns: int) -> None:
        self._transforms.add(message)
        self._update()

    def hear_first(self, wires: Iterable[Wire], message: Any) -> None:
        """A topic's first message names its sensors' frame."""
        self._frames |= {wire.name: own_frame(wire, message) for wire in wires if wire.name in self._given.sensors}
        self._update()

    def _update(self) -> None:
        found = mounts.values_from(self._transforms, self._given, self._frames)
        if changes := {key: value for key, value in found.items() if value != self.taken.get(key)}:
            self.taken |= changes
            self._estimator.remount(changes)
            for key, value in changes.items():
                log.info("%s: is [%s], by %s", key, listed(value), mounts.TOPIC)

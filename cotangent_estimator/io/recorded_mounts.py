"""Fills in what a configuration leaves out of its sensors' frames, mounts and axes, from a recording."""

import logging
from collections import defaultdict
from itertools import islice
from typing import Any

import numpy as np

from ..parameters.config import Config
from . import flat
from .fields import Wire, own_frame_field, wires_of
from .frames import MOST_FRAMES, absence_test, frame_getter
from .mounts import TOPIC, Heard, StaticTransforms, placed
from .recording import Recording
from .topics import topics_of

log = logging.getLogger(__name__)

_FIRST = 2000  # messages of a topic, within which its devices must have shown themselves


def transforms_in(recording: Recording) -> dict[str, StaticTransforms]:
    """By topic."""
    trees: dict[str, StaticTransforms] = defaultdict(StaticTransforms)
    for topic, _, message in recording.messages([name for name in recording.topics if f"/{name}".endswith(TOPIC)]):
        trees[f"/{topic.lstrip('/')}"].add(message)
    return dict(trees)


def makers_axes(config: Config, maker: str) -> dict[str, Any]:
    """What the program that wrote a table is known to mean, for each sensor whose axes are not given."""
    values: dict[str, Any] = {}
    for name, sensor in config.sensors.items():
        scale = np.eye(3) if (own := sensor.scale_matrix()) is None else own
        if sensor.has_mount() or f"{name}.convention" in config.given or (np.diag(scale) <= 0).any():
            continue
        if maker == "PX4":
            values[f"{name}.convention"] = "ned_frd"
        elif maker == "iOS" and sensor.kind == "gravity":
            values[f"{name}.scale"] = (0.0 - np.array(config.given.get(f"{name}.scale", 1.0), float)).tolist()
    return values


def _frames_of(wire: Wire, topic: str, recording: Recording) -> list[str]:
    """The named ones, in the order in which they come."""
    frames: dict[str, None] = {}
    kind = None
    for _, _, message in islice(recording.messages([topic], flat=True), _FIRST):
        if message is None:
            continue
        if type(message) is not kind:
            if not own_frame_field(wire, flat.nested(message)):
                break
            kind, get_frame, is_absent = type(message), frame_getter(wire, message), absence_test(wire, message)
        if (frame := get_frame(message).lstrip("/")) and frame not in frames and not is_absent(message):
            frames[frame] = None
    return list(frames)[:MOST_FRAMES]


def recorded_mounts(config: Config, recording: Recording) -> dict[str, Any]:
    """The values that `config` leaves out, by key."""
    wires = [wire for wire in wires_of(config) if wire.name in config.sensors]
    topics = topics_of(wires, recording.topics)
    heard = {wire.name: Heard(topics[wire.name], _frames_of(wire, topics[wire.name], recording)) for wire in wires}
    values, warnings = placed(transforms_in(recording), config, heard)
    for warning in warnings:
        log.warning("%s", warning)
    return values | makers_axes(config, recording.maker)

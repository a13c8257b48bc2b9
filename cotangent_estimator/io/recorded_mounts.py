"""Fills in a configuration's mounts and positions from a recording's `/tf_static`."""

from ..parameters.config import Config
from .fields import own_frame, wires_of
from .mounts import TOPIC, StaticTransforms, open_keys, values_from
from .recording import Recording
from .topics import topics_of


def transforms_in(recording: Recording) -> StaticTransforms:
    transforms = StaticTransforms()
    for _, _, message in recording.messages([name for name in recording.topics if f"/{name}".endswith(TOPIC)]):
        transforms.add(message)
    return transforms


def recorded_mounts(config: Config, recording: Recording) -> dict[str, list[float]]:
    """The values that `config` leaves out, by key. A sensor's frame is that of its first message."""
    if not any(f"/{name}".endswith(TOPIC) for name in recording.topics):
        return {}
    wires = [wire for wire in wires_of(config) if wire.name in config.sensors and open_keys(config, wire.name)]
    topics, frames = topics_of(wires, recording.topics), {}
    for wire in wires:
        messages = (message for _, _, message in recording.messages([topics[wire.name]]) if message is not None)
        frames[wire.name] = own_frame(wire, next(messages, None))
    return values_from(transforms_in(recording), config, frames)

"""Finds the inputs of a configuration whose stamps, in a recording, are of no use."""

from itertools import islice

import numpy as np

from ..parameters.config import Config
from ..signals.clocks import Stamps, of_no_use
from .fields import stamp_getter, wires_of
from .recording import Recording
from .topics import recorded_topics

_FIRST = 2000  # messages of a topic


def _stamps_of(topic: str, recording: Recording) -> Stamps:
    rows = []
    for _, received_ns, message in islice(recording.messages([topic]), _FIRST):
        get_stamp = None if message is None else stamp_getter(message)
        sec, nanosec = get_stamp(message) if get_stamp else (0, 0)
        if stamp_ns := sec * 10**9 + nanosec:
            rows.append((received_ns, stamp_ns - received_ns))
    return Stamps(*1e-9 * np.reshape(rows, (-1, 2)).T)


def recorded_stamps(config: Config, recording: Recording) -> dict[str, str]:
    """The keys `NAME.stamp` that `config` leaves out and needs."""
    wires = [wire for wire in wires_of(config) if not config.goes_by_receipt(wire.name)]
    topics = recorded_topics(wires, recording.topics)
    stamps = {topic: own for topic in set(topics.values()) if len((own := _stamps_of(topic, recording)).received)}
    useless = of_no_use(stamps, config.general.history)
    keys = (wire.key("stamp") for wire, topic in topics.items() if topic in useless)
    return {key: "receipt" for key in keys if key in config.keys and key not in config.given}

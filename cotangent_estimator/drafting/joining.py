"""Joins the commands of actuators that each have a topic into one source."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..core.errors import UserError
from ..io.topics import find_topic
from .survey import FEWEST, Source


def _joined(parts: Sequence[Source]) -> Source:
    """Each command holds until its next."""
    times = np.unique(np.concatenate([own.times for own in parts]))
    values = np.hstack([own.values[np.maximum(np.searchsorted(own.times, times, "right") - 1, 0)] for own in parts])
    topics = tuple(own.topic for own in parts)
    silence = max(float(np.diff(own.times).max()) for own in parts)
    return parts[0]._replace(topic=", ".join(topics), times=times, values=values, parts=topics, silence=silence)


def _lone(sources: Sequence[Source]) -> list[Source]:
    own = (source for source in sources if source.kind == "torque" and source.values.shape[1] == 1)
    return sorted(own, key=lambda source: re.sub(r"\d+", lambda number: number[0].zfill(9), source.topic))


def listed(sources: Sequence[Source], names: Sequence[str]) -> Source:
    """Of the topics that the user gave."""
    if not names:
        raise UserError("torque.topic: the list is empty; name a topic for each actuator, or `torque.topic=` for none")
    by_topic = {source.topic: source for source in _lone(sources)}
    topics = [find_topic(str(name), by_topic) for name in names]
    if None in topics:
        name = names[topics.index(None)]
        raise UserError(
            f"torque.topic: the recording has no topic {name} with {FEWEST} or more messages of one command"
        )
    joined = _joined([by_topic[topic] for topic in topics if topic])
    if not joined.values.any():
        raise UserError("torque.topic: every command on these topics is zero; record the actuators at work")
    return joined


def with_actuators_joined(sources: Sequence[Source]) -> list[Source]:
    """Topics go together if their names end alike but for a number, or else if they differ only in that last part."""
    left, joined = _lone(sources), []
    for pattern in (lambda topic: re.sub(r".*/|\d+", "", topic), lambda topic: topic.rpartition("/")[0]):
        groups = defaultdict(list)
        for source in left:
            groups[source.type, source.field, pattern(source.topic)].append(source)
        joined += [_joined(group) for group in groups.values() if len(group) > 1]
        left = [group[0] for group in groups.values() if len(group) == 1]
    parts = {topic for source in joined for topic in source.parts}
    return [*joined, *(source for source in sources if source.kind != "torque" or source.topic not in parts)]

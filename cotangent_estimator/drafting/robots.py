"""Keeps to one robot's topics, in a recording of several."""

import re
from collections.abc import Collection, Sequence
from itertools import permutations

from ..io.mounts import TOPIC
from .survey import Source


def _namespaces(topic: str) -> list[str]:
    return topic.strip("/").split("/")[:-1]


def _twins(ours: str, sources: Sequence[Source]) -> set[str]:
    """The namespaces that stand in the place of one of ours, in the topics of two IMUs that are otherwise alike."""
    imus, twins = {source.topic for source in sources if source.type.endswith("/Imu")}, set()
    for first, second in permutations(imus, 2):
        own, theirs = (set(_namespaces(a)) - set(_namespaces(b)) for a, b in ((first, second), (second, first)))
        if len(own) == len(theirs) == 1 and first.split("/")[-1] == second.split("/")[-1]:
            twins |= theirs if own <= set(_namespaces(ours)) else set()
    return twins - set(_namespaces(ours))


def _has_other_transforms(topic: str, ours: str, static_topics: Collection[str]) -> bool:
    spaces = [name.removesuffix(TOPIC) + "/" for name in static_topics if name != TOPIC]
    theirs, own = ({space for space in spaces if f"/{name.lstrip('/')}".startswith(space)} for name in (topic, ours))
    return bool(theirs and own and theirs.isdisjoint(own))


def other_robots_topics(ours: str, sources: Sequence[Source], static_topics: Collection[str]) -> set[str]:
    """Those in a namespace that has an IMU or transforms as that of `ours` has, or its name but for a number."""
    own, twins, found = set(_namespaces(ours)), _twins(ours, sources), set()
    for topic in {source.topic for source in sources}:
        theirs = set(_namespaces(topic))
        stems = [{re.sub(r"\d+", "0", name) for name in names} for names in (theirs - own, own - theirs)]
        if theirs & twins or stems[0] & stems[1] or _has_other_transforms(topic, ours, static_topics):
            found.add(topic)
    return found

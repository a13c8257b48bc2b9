"""Matches the topic names of a parameter file with those in a recording."""

from collections.abc import Collection, Iterable

from ..core.errors import UserError
from ..parameters.auxiliary import CHANGE
from .fields import Wire
from .px4 import FORMER_TOPICS


def find_topic(name: str, topics: Collection[str]) -> str | None:
    """A relative name is also found in a namespace, if only one has it. An old PX4 log has its former name."""
    bare = name.removeprefix("~").lstrip("/")
    exact = [topic for topic in topics if topic.lstrip("/") == bare]
    found = exact or [topic for topic in topics if not name.startswith("/") and topic.endswith(f"/{bare}")]
    if len(found) > 1 and not exact:
        raise UserError(f"the topic {name} could be any of {', '.join(sorted(found))}; give its full name")
    if not found and name in FORMER_TOPICS:
        return find_topic(FORMER_TOPICS[name], topics)
    return found[0] if found else None


def recorded_topics(wires: Iterable[Wire], topics: Collection[str]) -> dict[Wire, str]:
    """A change of shape need never have been announced."""
    return {
        wire: require_topic(wire.key("topic"), wire.topic, topics)
        for wire in wires
        if wire.kind != CHANGE or find_topic(wire.topic, topics)
    }


def topics_of(wires: Iterable[Wire], topics: Collection[str]) -> dict[str, str]:
    """By the inputs' names. The actuators' own topics are listed in one text."""
    found = recorded_topics(wires, topics)
    return {wire.name: ", ".join(topic for own, topic in found.items() if own.name == wire.name) for wire in found}


def require_topic(key: str, name: str, topics: Collection[str]) -> str:
    found = find_topic(name, topics)
    if found is None:
        there = f"it has {', '.join(sorted(topics))}" if topics else "it is empty"
        there += "; `cotangent info` says what a table's columns are read as" * any(
            t.startswith("table") for t in topics
        )
        raise UserError(f"{key}: the recording has no topic {name}; {there}")
    return found

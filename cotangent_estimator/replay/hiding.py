"""Keeps an input's messages from a replay for a while, to rehearse an outage."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..core.errors import UserError
from ..io.topics import find_topic

log = logging.getLogger(__name__)

_LONGEST = 1e10  # s: past every stamp


@dataclass
class Outage:
    """Hides `inputs` from `start_ns` until just before `end_ns`, on the recording's clock."""

    label: str
    inputs: tuple[str, ...]
    start_ns: int
    end_ns: int
    placed_ns: tuple[int, int] | None = None  # on the replay's timeline, once it has hidden a message

    def note(self, drift_ns: int) -> None:
        """A message was hidden while the timeline was so far ahead of the recording's clock."""
        self.placed_ns = self.placed_ns[0] if self.placed_ns else self.start_ns + drift_ns, self.end_ns + drift_ns


def plan_outages(
    requests: Sequence[tuple[str, float, float]], heard: Mapping[str, str], origin_ns: int
) -> list[Outage]:
    """A request is a topic or else an input's name, and seconds after `origin_ns`. `heard` has each input's topic."""
    outages = []
    for name, start, end in requests:
        topic = find_topic(name, set(heard.values()))
        inputs = tuple(key for key in heard if (heard[key] == topic if topic else key == name))
        if not inputs:
            choices = ", ".join(f"{key} on {topic}" for key, topic in heard.items())
            raise UserError(f"--hide: {name} is neither an input nor its topic; the inputs are {choices}")
        start_ns, end_ns = (origin_ns + round(1e9 * min(seconds, _LONGEST)) for seconds in (start, end))
        outages.append(Outage(f"{name} from {start:g} s to {end:g} s", inputs, start_ns, end_ns))
    return outages


def warn_of_idle(outages: Sequence[Outage]) -> None:
    for outage in outages:
        if outage.placed_ns is None:
            log.warning("--hide: there is no message of %s; times count from the recording's start", outage.label)

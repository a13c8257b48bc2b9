"""Keeps an input's messages from a replay for a while, once or periodically, to rehearse an outage."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..core.errors import UserError
from ..io.topics import find_topic
from .spans import Spans

log = logging.getLogger(__name__)

EVERY_SENSOR = "sensors"
_LONGEST = 1e10  # s: past every stamp


@dataclass
class Outage:
    """Hides `inputs` from `start_ns` until just before `end_ns`, on the recording's clock, and again each period."""

    label: str
    inputs: tuple[str, ...]
    start_ns: int
    end_ns: int
    period_ns: int = 0  # 0: only once
    placed: Spans = field(default_factory=Spans)  # on the replay's timeline: the stretches that have hidden a message

    def _lap_ns(self, received_ns: int) -> int:
        """How long after the first stretch the latest one has begun."""
        return max(0, received_ns - self.start_ns) // self.period_ns * self.period_ns if self.period_ns else 0

    def hides(self, received_ns: int) -> bool:
        return self.start_ns <= received_ns - self._lap_ns(received_ns) < self.end_ns

    def note(self, received_ns: int, drift_ns: int) -> None:
        """A message was hidden while the timeline was so far ahead of the recording's clock."""
        shift_ns, placed = self._lap_ns(received_ns) + drift_ns, self.placed.ends_ns
        start_ns = self.start_ns + shift_ns
        # The drift jitters, which must not begin a new stretch.
        self.placed.add(max(start_ns, placed[-1][0]) if placed else start_ns, self.end_ns + shift_ns)


def _inputs(name: str, heard: Mapping[str, str], sensors: Collection[str]) -> tuple[str, ...]:
    topic = find_topic(name, set(heard.values()))
    if inputs := tuple(key for key in heard if (heard[key] == topic if topic else key == name)):
        return inputs
    if name == EVERY_SENSOR and sensors:
        return tuple(sensors)
    choices = ", ".join(f"{key} on {topic}" for key, topic in heard.items())
    cause = "there is no sensor to hide" if name == EVERY_SENSOR else f"{name} is neither an input nor its topic"
    raise UserError(f"--hide: {cause}; the inputs are {choices}")


def plan_outages(
    requests: Sequence[tuple[str, float, float, float]],
    heard: Mapping[str, str],
    origin_ns: int,
    sensors: Collection[str] = (),
) -> list[Outage]:
    """A request is a topic, an input's name or EVERY_SENSOR; two times in seconds after `origin_ns`; and a period or 0.

    `heard` has each input's topic.
    """
    outages = []
    for name, start, end, period in requests:
        start_ns, end_ns, period_ns = (round(1e9 * min(seconds, _LONGEST)) for seconds in (start, end, period))
        label = f"{name} from {start:g} s to {end:g} s" + (f", and again every {period:g} s" if period else "")
        outages.append(
            Outage(label, _inputs(name, heard, sensors), origin_ns + start_ns, origin_ns + end_ns, period_ns)
        )
    return outages


def warn_of_idle(outages: Sequence[Outage]) -> None:
    for outage in outages:
        if not outage.placed.ends_ns:
            log.warning("--hide: there is no message of %s; times count from the recording's start", outage.label)

"""What the reader of one file gives, whatever its format."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .ros_types import decoder

Raw = tuple[int, int, bytes]
"""Time of receipt in ns, the channel's number, and the encoded message."""

LATEST_NS = 2**63 - 1


@dataclass(frozen=True)
class Channel:
    """A topic as one file describes it."""

    topic: str
    type: str
    encoding: str  # of the messages: cdr, ros1, ulog, or one that we cannot decode
    definition: str = ""


class Part(ABC):
    """One file of a recording. Making it goes through the file once, to count its messages and find its damage."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()  # by channel
        self.damage: list[str] = []  # each continues a sentence that starts with the file's name
        self.shortfall: list[str] = []  # likewise: what the damage cost

    @abstractmethod
    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        """The messages of those channels, in recorded order."""

    def decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        """Raises ValueError with the reason, if no message of the channel can be decoded."""
        return decoder(channel.type, channel.encoding, channel.definition)


def seconds(time_ns: int) -> str:
    return f"{time_ns / 1e9:.3f} s"

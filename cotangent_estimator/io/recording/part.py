"""What the reader of one file gives, whatever its format."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .message_files import definition_of
from .ros_types import decoder, flat_decoder

Raw = tuple[int, int, Any]
"""Time of receipt in ns, the channel's number, and the message as the channel's decoder takes it."""

LATEST_NS = 2**63 - 1


class Stamp(NamedTuple):
    sec: int
    nanosec: int


@dataclass(frozen=True)
class Channel:
    """A topic as one file describes it."""

    number: int
    topic: str
    type: str
    encoding: str  # of the messages: cdr, ros1, ulog, dataflash, or one that we cannot decode
    definition: str = ""


class Part(ABC):
    """One file of a recording."""

    REPAIR: str  # a clause that names the tool for a damaged file

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()  # by channel
        self.damage: list[str] = []  # each continues a sentence that starts with the file's name
        self.remarks: list[str] = []  # likewise, for what no tool repairs
        self.unread: dict[str, str] = {}  # by input or topic: why a table's columns are not read as that, and the cure
        self.maker = ""  # of a table whose axes or signs are not ours: PX4 or iOS; or ArduPilot, of its log
        self.parameters: dict[str, float] = {}  # ArduPilot's
        self._start_ns = LATEST_NS

    def start_ns(self) -> int:
        """The time of the first message, in a file that has one."""
        return self._start_ns

    @abstractmethod
    def read(self, channels: Collection[int]) -> Iterator[Raw]:
        """The messages of those channels, in recorded order. At damage it raises whatever its library does."""

    def decoder(self, channel: Channel, flat: bool) -> Callable[[Any], Any]:
        """Raises ValueError with the reason, if no message of the channel can be decoded."""
        definition = channel.definition.strip() or definition_of(channel.type)
        return (flat_decoder if flat else decoder)(channel.type, channel.encoding, definition)

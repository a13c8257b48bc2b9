"""How a parameter is declared: as a field of a dataclass, with its parser, default, unit and meaning."""

from dataclasses import dataclass, field, fields
from typing import Any

from .values import Parser, choice

REQUIRED: Any = object()
MAX_DELAY = 10.0  # s
MAX_SENSORS = 16
MAX_COMPONENTS = 1024
CONVENTION = choice("enu_flu", "ned_frd")


@dataclass(frozen=True)
class Key:
    parse: Parser
    default: Any  # as a file would give it; None where leaving it out has a meaning of its own
    unit: str
    meaning: str
    raising: str = ""  # what a larger value does
    live: bool = False  # may change while the node runs


def key(*args: Any, **options: Any) -> Any:
    return field(metadata={"key": Key(*args, **options)})


def keys_of(block: type) -> dict[str, Key]:
    return {item.name: item.metadata["key"] for item in fields(block)}

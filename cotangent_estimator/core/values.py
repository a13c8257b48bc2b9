"""Parsers for the value of one parameter. Each takes the key's name and the value, or says what to write."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .algebra import Array
from .errors import UserError

Parser = Callable[[str, Any], Any]

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_TOPIC = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_LONGEST_TOPIC = 200  # the middleware takes 247, with the namespace


def numbers(name: str, value: Any) -> Array:
    """Any count of finite numbers, flat."""
    items = np.array(value, dtype=object).ravel().tolist()
    for item in items:
        if isinstance(item, bool | np.bool_) or item is None:
            raise UserError(f"{name}: {'has no value' if item is None else f'{item} is no number'}; give a number")
        if isinstance(item, str) and _DECIMAL_COMMA.fullmatch(item.strip()):
            raise UserError(f"{name}: {item!r} has a decimal comma; write {item.replace(',', '.')}")
    return checks.numbers(name, value).ravel()


def _bounded(name: str, array: Array, low: float, high: float) -> Array:
    for value in array:
        if not low <= value <= high:
            if high == checks.LARGEST:
                wanted = "0 or more" if low == 0 else "a number above 0" if low < 1e-9 else f"{low:g} or more"
            else:
                wanted = f"a number from {low:g} to {high:g}"
            raise UserError(f"{name}: {value:g} is out of range; give {wanted}")
    return array


@dataclass(frozen=True)
class Limited:
    """A parser that can say what it takes, for ROS's descriptor of the parameter."""

    parse: Parser
    allowed: str
    kind: type | None = None  # of a lone number, which lies within the bounds
    bounds: tuple[float, float] = (0.0, 0.0)

    def __call__(self, name: str, value: Any) -> Any:
        return self.parse(name, value)


def _within(low: float, high: float) -> str:
    if high < checks.LARGEST:
        return f", from {low:g} to {high:g}"
    return "" if low == -checks.LARGEST else ", above 0" if 0 < low < 1e-9 else f", {low:g} or more"


def number(low: float, high: float = checks.LARGEST) -> Parser:
    def parse(name: str, value: Any) -> float:
        return float(_bounded(name, checks.vector(name, numbers(name, value), 1), low, high)[0])

    return Limited(parse, f"A number{_within(low, high)}", float, (low, high))


def some_numbers(low: float, high: float = checks.LARGEST) -> Parser:
    return Limited(lambda name, value: _bounded(name, numbers(name, value), low, high), f"Numbers{_within(low, high)}")


def per_axis(low: float, high: float = checks.LARGEST) -> Parser:
    def parse(name: str, value: Any) -> Array:
        array = _bounded(name, numbers(name, value), low, high)
        if array.size not in (1, 3):
            raise UserError(f"{name}: has {array.size} numbers; give 1, or 3 for x, y and z")
        return array * np.ones(3)

    return Limited(parse, f"1 number or 3{_within(low, high)}")


def whole(low: int, high: int) -> Parser:
    def parse(name: str, value: Any) -> int:
        result = number(low, high)(name, value)
        if result != int(result):
            raise UserError(f"{name}: {value} is not a whole number; give one from {low} to {high}")
        return int(result)

    return Limited(parse, f"A whole number{_within(low, high)}", int, (low, high))


def seed(name: str, value: Any) -> int:
    result = value if type(value) is int else number(0, 2**53)(name, value)
    if result != int(result) or result < 0:
        raise UserError(f"{name}: {value} is not a seed; give a whole number, 0 or more")
    return int(result)


def vector(name: str, value: Any) -> Array:
    return checks.vector(name, numbers(name, value))


def vector_or_zero(name: str, value: Any) -> Array:
    """One number is no vector, unless it is 0."""
    array = numbers(name, value)
    return np.zeros(3) if array.size == 1 and not array.any() else checks.vector(name, array)


def matrix(name: str, value: Any) -> Array:
    return checks.matrix(name, numbers(name, value))


def inertia(name: str, value: Any) -> Array:
    array = numbers(name, value)
    # Three moments with decimal commas are six numbers too, but whole ones.
    if array.size == 6 and not (np.array(value).dtype.kind in "iu" and array[[1, 2, 4]].any()):
        return array[[0, 1, 2, 1, 3, 4, 2, 4, 5]]
    return array


def each_entry(name: str, value: Any) -> Array:
    array = _bounded(name, numbers(name, value), 0, checks.LARGEST)
    if array.size not in (1, 9):
        raise UserError(f"{name}: has {array.size} numbers; give 1 for every entry, or 9, row by row")
    return (array * np.ones(9)).reshape(3, 3)


def symmetric_entries(name: str, value: Any) -> Array:
    whole = each_entry(name, value)
    return np.maximum(whole, whole.T)


def direction(name: str, value: Any) -> Array:
    array = vector(name, value)
    if not np.linalg.norm(array) > 0:
        raise UserError(f"{name}: a zero vector has no direction; give one such as [0.0, 0.0, 1.0]")
    return array / np.linalg.norm(array)


def quaternion(name: str, value: Any) -> Array:
    return checks.unit_quaternion(name, numbers(name, value))


def flag(name: str, value: Any) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise UserError(f"{name}: {value!r} is neither true nor false; give one of them")
    return str(value).lower() in ("true", "1")


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise UserError(
            f"{name}: {'has no value' if value is None else f'{value!r} is not text'}; give a name in quotes"
        )
    return value.strip()


def topic(name: str, value: Any) -> str:
    result = text(name, value)
    if result and not _TOPIC.fullmatch(result):
        raise UserError(f"{name}: {result!r} is not a ROS topic name; use letters, digits, _ and /")
    if len(result) > _LONGEST_TOPIC:
        raise UserError(f"{name}: has {len(result)} characters; give at most {_LONGEST_TOPIC}")
    return result


def topics(name: str, value: Any) -> str | tuple[str, ...]:
    """A tuple only for two or more."""
    if not isinstance(value, list | tuple):
        return topic(name, value)
    listed = tuple(topic(name, item) for item in value)
    if len(listed) < 2:
        return "".join(listed)
    if not all(listed):
        raise UserError(f"{name}: lists an empty name; give a topic in each place")
    return names(name, listed)


def message_type(name: str, value: Any) -> str:
    parts = text(name, value).split("/")
    if len(parts) not in (2, 3) or not all(part.isidentifier() for part in parts):
        raise UserError(f"{name}: {value!r} is not a message type; write it like geometry_msgs/msg/Wrench")
    return f"{parts[0]}/msg/{parts[-1]}"


def names(name: str, value: Any) -> tuple[str, ...]:
    listed = [] if value is None else value if isinstance(value, list | tuple) else [value]
    result = tuple(filter(None, (text(name, item) for item in listed)))
    for item in result:
        if result.count(item) > 1:
            raise UserError(f"{name}: lists {item!r} twice; name each once")
    return result


def word(name: str, value: Any) -> str:
    return str(value).strip().lower()


def choice(*options: str) -> Parser:
    def parse(name: str, value: Any) -> str:
        if word(name, value) not in options:
            raise UserError(f"{name}: {value!r} is unknown; give one of {', '.join(options)}")
        return word(name, value)

    return Limited(parse, f"One of {', '.join(options)}")

"""Messages that are a Header and then only float64, as most inputs are, decoded as one array.

rosbags spends most of its time on the nested fields' objects. Given a flat type of the same layout, it makes none.
A flat message's class has an `__example__` of the nested type, in which each number is its own place in the array.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

DEFINITION = "int32 sec\nuint32 nanosec\nstring frame_id\nfloat64[{}] numbers"
STAMP = attrgetter("sec", "nanosec")


def nested(message: Any) -> Any:
    """A message of the same type in its usual form."""
    return getattr(message, "__example__", message)


def is_flat(message: Any) -> bool:
    return hasattr(message, "__example__")


def numbers_getter(get: Callable[[Any], Any], message: Any) -> Callable[[Any], Any]:
    """What `get` takes from a nested message, for messages like this one."""
    if not is_flat(message):
        return get
    try:
        places = np.array(get(nested(message)), int)
    except (LookupError, TypeError, ValueError):  # as it will for every message
        return lambda m: get(nested(m))
    own = slice(int(places[0]), int(places[-1]) + 1) if len(places) and (np.diff(places) == 1).all() else places
    return lambda m: m.numbers[own].tolist()

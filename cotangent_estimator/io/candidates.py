"""Tells which of the estimator's inputs a message could be."""

from collections.abc import Sequence
from typing import Any

from ..core.errors import UserError
from ..parameters.schema import MAX_COMMANDS
from . import px4
from .fields import Wire, covariance_getter, find_path, follow, is_attitude, parse_path, usual_fields, value_getter


def _usual_field(kind: str, message: Any) -> str | None:
    wire = Wire(kind, kind, "", "")
    try:
        path = find_path(wire, message)
        value = follow(message, parse_path(wire, path))
        if hasattr(value, "dtype") and value.dtype.itemsize == 1:  # bytes, as in an image
            return None
        size, get_covariance = len(value_getter(wire, message)(message)), covariance_getter(wire, message)
        if get_covariance and get_covariance(message)[0] == -1:  # marked absent
            return None
    except (UserError, AttributeError, LookupError, TypeError, ValueError):
        return None
    if kind in ("torque", "wheels"):
        fits = 0 < size <= MAX_COMMANDS and (kind == "torque" or hasattr(message, "name"))
        return path if fits and not isinstance(value, int) else None
    return path if size == (4 if is_attitude(kind) else 3) else None


def candidates(type_name: str, message: Any) -> dict[str, str]:
    """For each kind of input, its `field`. An empty one is the message itself."""
    if (name := px4.short_name(type_name)) is not None:
        return dict(px4.FIELDS.get(name, {}))
    return {kind: path for kind in usual_fields() if (path := _usual_field(kind, message)) is not None}


def commands_in_use(field: str, is_used: Sequence[bool]) -> str:
    """The field of those commands alone. NaN marks an unused channel."""
    places = ",".join(str(k) for k, own in enumerate(is_used) if own)
    return field if "[" in field or all(is_used) or not places else f"{field}[{places}]"

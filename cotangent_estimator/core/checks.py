"""Turns what a caller passes into arrays, or says in one line why it cannot."""

from typing import Any

import numpy as np

from .algebra import Array
from .errors import UserError

LARGEST = 1e30  # leaves room to square and multiply without overflow


def numbers(name: str, value: Any) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        shown = " ".join(repr(value).split())[:60]
        raise UserError(f"{name}: {shown} is not numeric; give numbers") from None
    if not np.isfinite(array).all():
        raise UserError(f"{name}: every number must be finite; replace the NaN or infinity")
    if (np.abs(array) > LARGEST).any():
        raise UserError(f"{name}: {np.abs(array).max():g} is too large; check the unit")
    return array


def vector(name: str, value: Any, size: int = 3) -> Array:
    array = numbers(name, value)
    if array.size != size:
        raise UserError(f"{name}: has {array.size} numbers; give {size}")
    return array.reshape(size)


def unit_quaternion(name: str, value: Any) -> Array:
    array = vector(name, value, 4)
    length = np.linalg.norm(array)
    if length < 1e-6:
        raise UserError(f"{name}: a zero quaternion is no rotation; the identity is [0.0, 0.0, 0.0, 1.0]")
    return array if abs(length - 1.0) < 1e-15 else array / length


def matrix(name: str, value: Any) -> Array:
    array = numbers(name, value)
    if array.size == 9:
        return array.reshape(3, 3)
    if array.size in (1, 3):
        return np.eye(3) * array.reshape(-1)
    hint = " (a decimal comma splits a number in two)" if array.size in (2, 4, 5, 6) or array.size > 9 else ""
    raise UserError(f"{name}: has {array.size} numbers{hint}; give 1 (times identity), 3 (diagonal) or 9 (row by row)")


def symmetric(name: str, array: Array) -> Array:
    if np.abs(array - array.T).max() > 1e-6 * np.abs(array).max():
        raise UserError(f"{name}: is not symmetric; make entry (i, j) equal to entry (j, i)")
    return 0.5 * (array + array.T)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view

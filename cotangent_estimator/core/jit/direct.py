"""Calls compiled code without numba's search for the arguments' types, which takes a tenth of a short call."""

from typing import Any

from . import F


def direct(function: F, *example: Any) -> F:
    """For arguments of the types of `example`. An array of another dtype or layout would be misread."""
    dispatcher: Any = function
    if not hasattr(dispatcher, "typeof_pyval"):  # uncompiled, or a numba that has changed
        return function
    return dispatcher.compile(tuple(map(dispatcher.typeof_pyval, example)))

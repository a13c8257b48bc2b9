"""All that needs numba, by the names under which `register` asks for it."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from ..dependencies import in_brief
from . import cache, formulas, probe
from .records import address, call, call_python, record

__all__ = [
    "address",
    "call",
    "call_python",
    "dispatcher",
    "formula",
    "inlined",
    "kernel",
    "record",
    "start",
    "with_operators",
]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

kernel = inlined = register_jitable(**_OPTIONS)  # until `start` has found that the quick way works
with_operators = formulas.WITH_OPERATORS.add


def formula(function: Callable[..., Any]) -> None:
    formulas.register(function, function)


def _uncached(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(function, nogil=not options.get("no_cpython_wrapper"), **_OPTIONS, **options)


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    return cache.enable_cache(_uncached(function, **options))


def start() -> None:
    """Choose how kernels are compiled. Raises whatever numba does, if it can compile our code in neither way."""
    global kernel, inlined
    try:
        from .linking import pipeline

        quick = [register_jitable(pipeline_class=pipeline(inline), **_OPTIONS) for inline in (False, True)]
        cache.until_it_passes(probe.__name__, lambda: probe.run(_uncached, address, *quick))
        kernel, inlined = quick
    except Exception as error:
        probe.run(_uncached, address, kernel, inlined)
        logging.getLogger(__name__).warning(
            "numba %s has changed inside (%s): the estimator works, but compiling it takes three times as long",
            numba.__version__,
            in_brief(error),
        )

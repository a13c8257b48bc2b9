"""Compiles the numerical code with numba, or leaves it as Python where there is none."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from . import jit_cache

F = TypeVar("F", bound=Callable[..., Any])

try:
    import numba
    from numba.extending import register_jitable
except ImportError as error:
    numba = None  # type: ignore[assignment]
    logging.getLogger(__name__).warning(
        "numba cannot be imported (%s): the estimator runs uncompiled, some hundred times slower", error
    )

COMPILED = numba is not None and not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _entry(function: F, **options: Any) -> F:
    if not COMPILED:
        return function
    jit: Any = numba.njit
    dispatcher = jit(function, nogil=True, error_model="numpy", **options)
    jit_cache.enable(dispatcher, numba.config)
    return dispatcher


def compiled(function: F) -> F:
    """For a function that Python calls. It releases the GIL, and its machine code is cached."""
    return _entry(function)


def compiled_fused(function: F) -> F:
    """The same, with fused multiply-adds: faster, but its last bits depend on the processor."""
    return _entry(function, fastmath={"contract"})


def _built_in(function: F, **options: bool) -> F:
    if not COMPILED:
        return function
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def kernel(function: F) -> F:
    """For a function that compiled code calls. Called from Python, it runs as written."""
    return _built_in(function)


def inlined(function: F) -> F:
    """A kernel that is copied into each caller, so that its tuples stay in registers."""
    return _built_in(function, forceinline=True)

"""Compiles the numerical code with numba, or leaves it as Python where there is none.

numba is loaded at the first `compiled`, so that the models can be read without it.
"""

import logging
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from .cache import enable_cache

F = TypeVar("F", bound=Callable[..., Any])

_waiting: list[tuple[str, Any]] = []  # what numba has yet to be told of


@lru_cache
def _backend() -> Any:
    """None without numba."""
    try:
        import numba
    except ImportError as error:
        logging.getLogger(__name__).warning(
            "numba cannot be imported (%s): the estimator runs uncompiled, some hundred times slower", error
        )
        return None
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    from . import backend

    return backend


def is_compiling() -> bool:
    return _backend() is not None


def register(sort: str, item: F) -> F:
    """Make a function or a class known to compiled code. `sort` names a function of `backend`."""
    _waiting.append((sort, item))
    if _backend.cache_info().currsize:
        _catch_up()
    return item


def _catch_up() -> None:
    while _waiting and (backend := _backend()):
        sort, item = _waiting.pop()
        getattr(backend, sort)(item)


def compiled(function: F, **options: Any) -> F:
    """For a function that Python calls. It releases the GIL, and its machine code is cached."""
    if not is_compiling():
        return function
    _catch_up()
    dispatcher = _backend().dispatcher(function, **options)
    enable_cache(dispatcher, _backend().config)
    return dispatcher


def compiled_fused(function: F) -> F:
    """The same, with fused multiply-adds: faster, but its last bits depend on the processor."""
    return compiled(function, fastmath={"contract"})


def compiled_address(function: Callable[..., Any]) -> int:
    """Where the machine code of a function of records starts. It is compiled and cached by itself."""
    return _backend().address(compiled(function, no_cpython_wrapper=True))


def kernel(function: F) -> F:
    """For a function that compiled code calls. Called from Python, it runs as written."""
    return register("kernel", function)


def inlined(function: F) -> F:
    """A kernel that is copied into each caller, so that its tuples stay in registers."""
    return register("inlined", function)


def formula(function: F) -> F:
    """A kernel of + − × / on numbers and named tuples, with no branch on a number. It compiles in no time."""
    return register("formula", function)


def with_operators(cls: F) -> F:
    """For a named tuple whose operators, and whose `T`, are formulas."""
    cls.__array_priority__ = 1.0  # type: ignore[attr-defined]  # or a NumPy number times it would be an array
    return register("with_operators", cls)

"""Compiles the numerical code with numba, or leaves it as Python where there is none.

numba is loaded at the first `compiled`, so that the models can be read without it.
"""

import io
import logging
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import lru_cache, partialmethod
from typing import Any, NoReturn, TypeVar

from ..dependencies import BrokenInstall, explained_imports, in_brief, pip_command

F = TypeVar("F", bound=Callable[..., Any])

_TESTED_NUMBA = "'numba<0.69'"
_UNCOMPILED = "Until then the estimator runs uncompiled, some hundred times slower"
_waiting: list[tuple[str, Any]] = []  # what numba has yet to be told of


def _import_numba() -> Any:
    """With coverage hidden, unless its use is asked for: numba fails beside one before 7.6.1, such as colcon brings."""
    modules: dict[str, Any] = sys.modules
    coverage = modules.get("coverage")
    if os.environ.get("NUMBA_JIT_COVERAGE", "0") in ("", "0"):
        modules["coverage"] = None
    try:
        with explained_imports(), redirect_stderr(io.StringIO()):  # NumPy 2 prints a page about an older numba
            import numba
    finally:
        if coverage:
            modules["coverage"] = coverage
        elif modules.get("coverage") is None:
            modules.pop("coverage", None)
    return numba


@lru_cache
def _backend() -> Any:
    """None without a numba that works."""
    log = logging.getLogger(__name__)
    try:
        numba = _import_numba()
    except BrokenInstall as error:
        log.warning("%s. %s", error, _UNCOMPILED)
        return None
    if numba.config.DISABLE_JIT:
        return None
    try:
        from . import backend

        _catch_up(backend, but=("kernel", "inlined"))
        backend.start()
    except Exception as error:  # a private name that has changed can raise anything
        cure = pip_command(_TESTED_NUMBA)
        log.warning(
            "numba %s cannot compile our code (%s); run `%s`. %s", numba.__version__, in_brief(error), cure, _UNCOMPILED
        )
        return None
    _catch_up(backend)
    return backend


def is_compiling() -> bool:
    return _backend() is not None


def register(sort: str, item: F) -> F:
    """Make a function or a class known to compiled code. `sort` names a function of `backend`."""
    _waiting.append((sort, item))
    if _backend.cache_info().currsize and is_compiling():
        _catch_up(_backend())
    return item


def _catch_up(backend: Any, but: tuple[str, ...] = ()) -> None:
    due = [(sort, item) for sort, item in _waiting if sort not in but]
    _waiting[:] = [(sort, item) for sort, item in _waiting if sort in but]
    for sort, item in due:
        getattr(backend, sort)(item)


def compiled(function: F, **options: Any) -> F:
    """For a function that Python calls. It releases the GIL, and its machine code is cached."""
    return _backend().dispatcher(function, **options) if is_compiling() else function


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
    for name, symbol in (("__add__", "+"), ("__mul__", "*"), ("__rmul__", "*")):
        if name not in vars(cls):  # a tuple's own would join or repeat it
            setattr(cls, name, partialmethod(refuse, symbol))
    return register("with_operators", cls)


def refuse(own: Any, symbol: str, other: Any) -> NoReturn:
    hint = "; a number goes on the left of a vector or a matrix" * (symbol == "*")
    raise TypeError(f"`{symbol}` is not defined between {type(own).__name__} and this {type(other).__name__}{hint}")

"""Compiles the numerical code with numba, or leaves it as Python where there is none."""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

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


def _cache_folder() -> str:
    """A folder of its own for each version of the numerical source.

    numba checks only the file that defines a function, so it would keep a stale copy of whatever
    that function calls in another file. This also keeps the cache out of the install folder.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "cotangent_estimator")
    return os.path.join(root, digest.hexdigest()[:16])


_CACHE = _cache_folder()


def _entry(function: F, **options: Any) -> F:
    if not COMPILED:
        return function
    config: Any = numba.config
    jit: Any = numba.njit
    previous, config.CACHE_DIR = config.CACHE_DIR, _CACHE
    try:
        return jit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:  # no folder is writable
        return jit(function, nogil=True, error_model="numpy", **options)
    finally:
        config.CACHE_DIR = previous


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

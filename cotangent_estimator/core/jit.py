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


def compiled_with(*, cache: bool = True, **options: Any) -> Callable[[F], F]:
    """A decorator that compiles with these options of `numba.njit`."""

    def decorate(function: F) -> F:
        if not COMPILED:
            return function
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, _CACHE
        try:
            return numba.njit(function, cache=cache, error_model="numpy", **options)  # type: ignore
        except RuntimeError:  # no folder is writable
            return numba.njit(function, error_model="numpy", **options)  # type: ignore
        finally:
            config.CACHE_DIR = previous

    return decorate


compiled = compiled_with()
"""For a function that Python calls."""

kernel = compiled_with(cache=False, no_cfunc_wrapper=True)
"""For a function that compiled code calls: it is cached inside its callers."""

"""Keeps numba's machine code between runs. A cache that is damaged, full or read-only costs only time."""

import hashlib
import logging
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)


@cache
def folder() -> str:
    """A folder of its own for each version of the numerical source.

    numba checks only the file that defines a function, so it would keep a stale copy of whatever
    that function calls in another file.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "cotangent_estimator")
    return os.path.join(root, digest.hexdigest()[:16])


@cache
def _warn_once(trouble: str) -> None:
    log.warning("the compiled code in %s %s", folder(), trouble)


class _Forgiving:
    """Stands before numba's cache of one function, whose errors would end the program."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._inner.load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            _warn_once("is damaged, and is compiled anew")
            with suppress(OSError):
                self._inner.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._inner.save_overload(*arguments)
        except Exception:  # it reads the index first, which may still be damaged
            _warn_once("cannot be saved, so each start compiles it; is the disk full?")


def enable(dispatcher: Any, config: Any) -> None:
    """`config` is numba's."""
    previous, config.CACHE_DIR = config.CACHE_DIR, folder()
    try:
        with suppress(RuntimeError):  # no folder is writable
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = previous
    inner = getattr(dispatcher, "_cache", None)  # private to numba
    if getattr(inner, "cache_path", None):
        assert inner is not None
        if not inner.cache_path.startswith(folder()):  # it fell back on the install folder, and would go stale there
            inner.disable()
        dispatcher._cache = _Forgiving(inner)

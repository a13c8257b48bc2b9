"""Keeps numba's machine code between runs. A cache that is damaged, full or read-only costs only time."""

import hashlib
import logging
import os
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)


_PACKAGE = __name__.partition(".")[0]
_IMPORT = re.compile(rf"^ *from (\.[\w.]*|{_PACKAGE}[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


# As they were when they were imported: an edit made since must not name the old code's folder.
_SOURCES = {path: path.read_bytes() for path in Path(__file__).parents[2].rglob("*.py")}


def root() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, _PACKAGE)


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A loaded module's source, and the modules of ours that it imports."""
    loaded = sys.modules[module]
    path, imported = Path(loaded.__file__ or ""), []
    source = (_SOURCES.get(path) or path.read_bytes()).decode()
    for origin, names in _IMPORT.findall(source):
        base = resolve_name(origin, loaded.__package__)
        inner = [f"{base}.{name}" for name in re.findall(r"\w+", names) if f"{base}.{name}" in sys.modules]
        imported += inner or [base] * (base in sys.modules)
    return source, imported


def folder(module: str, checks_bounds: bool) -> str:
    """One for each version of a module together with all that it imports.

    numba checks only the file that defines a function, so it would keep a stale copy of whatever that function calls
    in another file. Nor does it tell code that checks its indices from code that does not.
    """
    found = [module, f"{__package__}.backend"]
    for name in found:
        found += sorted(set(_read(name)[1]).difference(found))
    sources = [_read(name)[0] for name in found]
    return os.path.join(root(), hashlib.sha256(repr((checks_bounds, sources)).encode()).hexdigest()[:16])


@cache
def _warn_once(trouble: str) -> None:
    log.warning("the compiled code in %s %s", root(), trouble)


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


def enable_cache(dispatcher: Any, config: Any) -> None:
    """`config` is numba's."""
    own = folder(dispatcher.py_func.__module__, bool(config.BOUNDSCHECK))
    previous, config.CACHE_DIR = config.CACHE_DIR, own
    try:
        with suppress(RuntimeError):  # no folder is writable
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = previous
    inner = getattr(dispatcher, "_cache", None)  # private to numba
    if getattr(inner, "cache_path", None):
        assert inner is not None
        if not inner.cache_path.startswith(own):  # it fell back on the install folder, and would go stale there
            inner.disable()
        dispatcher._cache = _Forgiving(inner)

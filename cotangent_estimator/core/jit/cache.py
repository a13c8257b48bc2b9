"""Keeps numba's machine code between runs. A read-only cache is read, and a damaged or full one costs only time."""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from ..dependencies import in_brief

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


@cache
def folder(module: str) -> str:
    """One for each version of a module together with all that it imports, and for each numba.

    numba checks only the file that defines a function, so it would keep a stale copy of whatever that function calls
    in another file. Nor does it tell code that checks its indices from code that does not.
    """
    found = [module, f"{__package__}.backend"]
    for name in found:
        found += sorted(set(_read(name)[1]).difference(found, [in_brief.__module__]))  # which only words errors
    sources = [(name, _read(name)[0]) for name in found]
    versions = [sys.version_info[:2], *(sys.modules[name].__version__ for name in ("numba", "llvmlite", "numpy"))]
    checks_bounds = bool(sys.modules["numba"].config.BOUNDSCHECK)
    return os.path.join(root(), hashlib.sha256(repr((versions, checks_bounds, sources)).encode()).hexdigest()[:16])


def until_it_passes(module: str, check: Callable[[], None]) -> None:
    """Run a check of that module's, unless it has passed on this very code."""
    passed = Path(folder(module), "passed")
    if not os.path.exists(passed):
        check()
        with suppress(OSError):
            passed.parent.mkdir(parents=True, exist_ok=True)
            passed.touch()


_warned: set[str] = set()


def _warn_once(trouble: str, error: Exception) -> None:
    if trouble not in _warned:
        _warned.add(trouble)
        log.warning(
            "the compiled code in %s %s", root(), trouble.format(getattr(error, "strerror", "") or in_brief(error))
        )


class _Locator:
    """Tells numba where a function's code is kept.

    numba's own would pass over a folder that it cannot write. They also go by the source's path, and some by its time
    of change, which a move or an image's layer alters.
    """

    def __init__(self, function: Any, file: str) -> None:
        self._function, self._py_file = function, file
        self._folder = folder(function.__module__)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return self._folder

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)

    def get_source_stamp(self) -> str:
        return ""  # the folder's name is one

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


@cache
def _function_cache() -> Any:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    class Located(CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    class Forgiving(FunctionCache):
        """The errors of numba's own would end the program."""

        _impl_class = Located

        def load_overload(self, *arguments: Any) -> Any:
            try:
                if (found := super().load_overload(*arguments)) is None:
                    log.info("compiling %s, for a first start", self._py_func.__module__.partition(".")[2])
                return found
            except OSError:  # saving will fail too, and say so
                return None
            except Exception as error:  # unpickling a damaged file can raise anything
                _warn_once("is damaged ({}), and is compiled anew", error)
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                super().save_overload(*arguments)
            except Exception as error:  # it reads the index first, which may still be damaged
                cure = "run `cotangent compile` where it can be, or name another folder in NUMBA_CACHE_DIR"
                _warn_once("cannot be saved ({}), so each start compiles what it lacks; " + cure, error)

    return Forgiving


def enable_cache(dispatcher: Any) -> Any:
    try:
        own = _function_cache()(dispatcher.py_func)
        if not hasattr(dispatcher, "_cache") or own.cache_path != folder(dispatcher.py_func.__module__):
            raise LookupError("it would keep the code elsewhere")  # where it would go stale
        dispatcher._cache = own
    except Exception as error:  # a private name that has changed can raise anything
        _warn_once("cannot be used with this numba ({}), so each start compiles", error)
    return dispatcher

"""A first start compiles the mixture on another core, while the node compiles the rest."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from subprocess import DEVNULL, Popen

from ..core.jit import is_compiling
from ..core.jit.cache import folder, root
from ..filter.assembly import may_split
from ..filter.mixture.tasks import perform
from ..parameters.config import Config

_PROGRAM = f"import {perform.__module__} as own, cotangent_estimator.core.record as r; r.address_of(own.perform)"


@contextmanager
def mixture_meanwhile(config: Config) -> Iterator[None]:
    """The result comes through the cache. If that fails, the node compiles it after all.

    A node that is ended meanwhile leaves the other process to fill the cache.
    """
    with suppress(OSError):
        os.makedirs(root(), exist_ok=True)
    is_cached = not is_compiling() or os.path.exists(folder(perform.__module__))
    if is_cached or not (may_split(config) and os.access(root(), os.W_OK)):
        yield
        return
    with Popen([sys.executable, "-c", _PROGRAM], stdout=DEVNULL, stderr=DEVNULL) as child:
        try:
            yield
            child.wait()
        finally:
            child.kill()

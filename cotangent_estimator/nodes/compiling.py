"""A first start compiles the mixture on another core, while the node compiles the rest."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..core.jit import is_compiling
from ..core.jit.cache import folder, root
from ..filter.mixture.tasks import perform
from ..parameters.config import Config

_PROGRAM = f"import {perform.__module__} as own, cotangent_estimator.core.record as r; r.address_of(own.perform)"


@contextmanager
def mixture_meanwhile(config: Config) -> Iterator[None]:
    """The result comes through the cache. If that fails, the node compiles it after all."""
    with suppress(OSError):
        os.makedirs(root(), exist_ok=True)
    may_need = config.general.components != 1 and (config.torque.topic or config.wheels.topic)
    if not (may_need and is_compiling() and os.access(root(), os.W_OK)) or os.path.exists(folder(perform.__module__)):
        yield
        return
    with subprocess.Popen([sys.executable, "-c", _PROGRAM], stderr=subprocess.DEVNULL) as child:
        try:
            yield
            child.wait()
        finally:
            child.kill()

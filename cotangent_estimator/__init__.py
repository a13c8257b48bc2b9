"""Attitude and angular momentum of a rigid body, with their covariance, from commanded torque.

The names below are the whole public Python interface. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.dependencies import explained_imports as _explained_imports

if TYPE_CHECKING:
    from .core.belief import Belief
    from .estimation.arrays import run
    from .estimation.estimate import Estimate
    from .estimation.estimator import Estimator
    from .models.body import RigidBody
    from .propagation.mixture import Mixture
    from .propagation.propagate import propagate

__all__ = ["Belief", "Estimate", "Estimator", "Mixture", "RigidBody", "propagate", "run"]
__version__ = "0.2.0"

_HOMES = {
    "Belief": "core.belief",
    "Mixture": "propagation.mixture",
    "RigidBody": "models.body",
    "propagate": "propagation.propagate",
    "Estimate": "estimation.estimate",
    "Estimator": "estimation.estimator",
    "run": "estimation.arrays",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a node has its signal handlers in place before numba loads.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _explained_imports():
        globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

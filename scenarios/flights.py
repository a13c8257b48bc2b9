"""A sound flight as arrays, with its truth and its parameters, and the store of such flights on disk."""

import hashlib
import os
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cotangent_estimator.core.algebra import Array

ROOT = Path(__file__).resolve().parents[1]
Samples = dict[str, tuple[Array, Array]]  # stamps in ns and values, by input


class Flight(NamedTuple):
    given: dict[str, Any]
    samples: Samples
    truth_ns: Array  # from the first to the last time that is scored
    truth_xyzw: Array

    def between(self, start_ns: int, end_ns: int) -> "Flight":
        def cut(stamps_ns: Array, values: Array) -> tuple[Array, Array]:
            kept = (stamps_ns >= start_ns) & (stamps_ns <= end_ns)
            return stamps_ns[kept], values[kept]

        samples = {name: cut(*own) for name, own in self.samples.items()}
        return Flight(self.given, samples, *cut(self.truth_ns, self.truth_xyzw))


def in_order(stamps_ns: Any, values: Any) -> tuple[Array, Array]:
    order = np.argsort(stamps_ns, kind="stable")
    return np.asarray(stamps_ns, np.int64)[order], np.asarray(values, float)[order]


@cache
def source_of(*patterns: str) -> str:
    """A digest of the code that a flight is made by."""
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def stored(key: object, make: Callable[[], Any]) -> Any:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = home / "cotangent_flights" / hashlib.sha256(repr(key).encode()).hexdigest()[:24]
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")  # another process may be making the same
        partial.write_bytes(pickle.dumps(make()))
        partial.replace(path)
    return pickle.loads(path.read_bytes())

"""Times our code and a peer's in turn, so that a busy machine slows both alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from timeit import Timer


@dataclass(frozen=True)
class Ratio:
    """Our cost and a peer's, both in `unit`. `target` is the most that ours / peer should be."""

    name: str
    ours: float
    peer_name: str
    peer: float
    unit: str
    target: float

    @property
    def value(self) -> float:
        return self.ours / self.peer

    @property
    def met(self) -> bool:
        return self.value <= self.target


def best_seconds(
    ours: Callable[[], object], peer: Callable[[], object], *, calls: int = 1000, rounds: int = 50
) -> tuple[float, float]:
    """Seconds per call of each: the best of `rounds` interleaved runs of `calls` calls.

    Each is called once beforehand, so that compiling is not timed.
    """
    ours()
    peer()
    best_ours = best_peer = math.inf
    for _ in range(rounds):
        best_ours = min(best_ours, Timer(ours).timeit(calls))
        best_peer = min(best_peer, Timer(peer).timeit(calls))
    return best_ours / calls, best_peer / calls

"""Memory over a long run, and that the benchmark of an update compares like with like."""

import gc
import tracemalloc

import pytest

from cotangent_estimator import Estimator
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.consistency import SCENARIOS


@pytest.fixture(scope="module")
def flight():
    faults = {"simulation.tracker.latency": 0.2, "simulation.gyro.outliers": 0.01}
    config = parse({**SCENARIOS["wheels"], **faults})
    world = World(config, 10**9)
    return config, [(world.next_ns, world.tick()[:-2]) for _ in range(6000)]  # without the truth


@pytest.mark.parametrize("is_read", [True, False], ids=["read at each tick", "never read"])
def test_memory_does_not_grow_with_the_length_of_a_run(flight, is_read):
    config, ticks = flight
    first, rest = ticks[:1000], ticks[1000:]
    Estimator(config)  # so that loading the compiled code is not traced

    def bytes_after(part):
        for now_ns, events in part:
            for event in events:
                estimator.add(*event, received_ns=now_ns)
            if is_read:
                estimator.tick(now_ns)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        estimator = Estimator(config)
        early, late = bytes_after(first), bytes_after(rest)
    finally:
        tracemalloc.stop()
    assert estimator.report()["inputs"]["gyro"]["used"] > 5800
    assert early > 100_000  # NumPy's arrays are traced too
    assert late - early < 5000  # under a byte for each tick


def test_the_peer_of_the_update_benchmark_reaches_our_estimate():
    pytest.importorskip("filterpy")
    from benchmarks.speed import update

    assert update.measure(calls=500, rounds=4)  # it raises if the two differ

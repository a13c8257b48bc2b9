"""Settings and fixtures for every test."""

import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Under `nohup … &` SIGINT is ignored, which the processes that the tests interrupt would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Derandomised: each test's seed comes from its source. No deadline, because a first call compiles.
settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")


def pytest_collection_finish():
    """The tests make many small objects, and each full collection would walk all of numba and SciPy."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def undiagnosed(monkeypatch):
    """For tests that trouble the filter and ask for no finding. A diagnosis moves no estimate, and costs far more."""
    monkeypatch.setattr("cotangent_estimator.estimation.watch.Watch.note", lambda *arguments: None)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report that look at no picture. Its figures are made, but their slow drawing gives only bytes."""
    target = "matplotlib.backends.backend_agg.FigureCanvasAgg.print_png"
    monkeypatch.setattr(target, lambda canvas, file, **options: file.write(bytes(50_000)))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of reference values and recordings, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip(f"needs the reference values and recordings in {folder}, which is absent")
    return folder

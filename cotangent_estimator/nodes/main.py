"""The entry points of the nodes: start-up, signals and the exit code."""

import logging
import os
import signal
import sys
from importlib import import_module
from types import FrameType

from ..core.dependencies import explained_imports, import_program
from ..core.errors import UserError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop:
    """The signal handler. It raises nothing, so a signal never lands in the middle of a ROS call."""

    def __init__(self) -> None:
        self.requested = False
        self.running = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.running:  # still importing or compiling: there is nothing to put away
            os._exit(0)
        self.requested = True


def _run(module: str) -> int:
    stop = Stop()
    for number in _SIGNALS:
        signal.signal(number, stop)
    # The matrices are tiny: a BLAS thread pool would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="[%(levelname)s] %(message)s")
    try:
        with explained_imports():
            import_module("rclpy")  # first, since its absence explains that of the messages
            import_program(f"{__package__}.{module}").run(stop)
    except UserError as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    finally:
        for number in _SIGNALS:  # a second Ctrl-C, as `ros2 launch` sends, must not change the exit code
            signal.signal(number, signal.SIG_IGN)
    return 0


def estimator() -> int:
    return _run("estimator")


def imu_filter() -> int:
    return _run("imu_filter")


def simulator() -> int:
    return _run("simulator")


if __name__ == "__main__":
    sys.exit(_run(sys.argv.pop(1)))

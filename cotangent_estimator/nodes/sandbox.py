"""Runs nodes as child processes that no robot can hear. The demo and the benchmarks are built on it."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..core.errors import UserError


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.send_signal(signal.SIGINT)
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Sandbox:
    def __init__(self, node: Node, stack: ExitStack) -> None:
        self.node, self._stack = node, stack
        self._children: list[tuple[str, subprocess.Popen[bytes], IO[bytes]]] = []

    def start(self, name: str, *ros_arguments: str, module: str = f"{__package__}.main") -> int:
        """Runs `python -m module name` in the namespace of `node`, and gives its process id."""
        output = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        space = self.node.get_namespace()
        command = [sys.executable, "-m", module, name, "--ros-args", "-r", f"__ns:={space}", *ros_arguments]
        command += ["-r", f"/diagnostics:={space}/diagnostics"]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self._stack.callback(_end, process)
        self._children.append((name, process, output))
        return process.pid

    def check(self) -> None:
        """Raises UserError if a child has ended."""
        for name, process, output in self._children:
            if process.poll() is not None:
                output.seek(0)
                last = (output.read().decode(errors="replace").strip().splitlines() or ["no output"])[-1]
                raise UserError(f"{name}_node ended with code {process.returncode}: {last}")


@contextmanager
def sandbox(purpose: str) -> Iterator[Sandbox]:
    # Loopback only, in a domain and a namespace of its own: a demo must never command a real robot.
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(60 + os.getpid() % 30))
    if os.environ.get("ROS_DISTRO") == "humble":  # which has only the older switch
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    with ExitStack() as stack:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node(f"cotangent_{purpose}", namespace=f"/{purpose}_{os.getpid()}")
        stack.callback(node.destroy_node)
        yield Sandbox(node, stack)

"""Runs both nodes as processes, and listens to the estimate and the truth. The demo is built on it."""

import os
import signal
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, Vector3Stamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray, String

from ..core.errors import UserError
from ..core.small import Array
from ..estimation.parameter_file import ESTIMATOR
from ..simulation.world import TRUE_MOMENTUM, TRUE_POSE


class Seen(NamedTuple):
    stamp_ns: int
    status: str
    attitude_xyzw: Array
    momentum: Array  # ℓ_μ
    covariance: Array


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec)


class Observer:
    def __init__(self, node: Any, children: dict[str, tuple["subprocess.Popen[bytes]", IO[bytes]]]) -> None:
        self._children, self._status = children, "waiting"
        self.estimates: deque[Seen] = deque()
        self.attitudes: list[tuple[int, tuple[float, ...]]] = []
        self.momenta: list[tuple[int, tuple[float, ...]]] = []
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(String, f"{ESTIMATOR}/status", self._on_status, latched)
        node.create_subscription(Float64MultiArray, f"{ESTIMATOR}/belief", self._on_belief, 500)
        node.create_subscription(PoseStamped, TRUE_POSE, self._on_pose, 500)
        node.create_subscription(Vector3Stamped, TRUE_MOMENTUM, self._on_momentum, 500)
        # The simulator waits for this one too, so that we see its path from the start.
        node.create_subscription(WrenchStamped, "cmd_torque", lambda message: None, 1)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def _on_status(self, message: String) -> None:
        self._status = message.data

    def _on_belief(self, message: Float64MultiArray) -> None:
        data = np.array(message.data)
        stamp_ns = int(data[0]) * 1_000_000_000 + int(data[1])
        self.estimates.append(Seen(stamp_ns, self._status, data[2:6], data[6:9], data[45:].reshape(6, 6)))

    def _on_pose(self, message: PoseStamped) -> None:
        q = message.pose.orientation
        self.attitudes.append((_stamp_ns(message), (q.x, q.y, q.z, q.w)))

    def _on_momentum(self, message: Vector3Stamped) -> None:
        self.momenta.append((_stamp_ns(message), (message.vector.x, message.vector.y, message.vector.z)))

    def listen(self, timeout: float) -> None:
        self._executor.spin_once(timeout_sec=timeout)
        for name, (process, output) in self._children.items():
            if process.poll() is not None:
                output.seek(0)
                last = (output.read().decode(errors="replace").strip().splitlines() or ["no output"])[-1]
                raise UserError(f"{name}_node ended with code {process.returncode}: {last}")


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.send_signal(signal.SIGINT)
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def observed(parameters: Path) -> Iterator[Observer]:
    # Loopback only, in a domain and a namespace of its own: a demo must never command a real robot.
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(60 + os.getpid() % 30))
    if os.environ.get("ROS_DISTRO") == "humble":  # which has only the older switch
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    space = f"/demo_{os.getpid()}"
    with ExitStack() as stack:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node("cotangent_demo", namespace=space)
        stack.callback(node.destroy_node)
        children: dict[str, Any] = {}
        for name in ("estimator", "simulator"):
            output = stack.enter_context(tempfile.TemporaryFile())
            command = [
                sys.executable,
                "-m",
                f"{__package__}.main",
                name,
                "--ros-args",
                "-r",
                f"__ns:={space}",
            ]
            command += ["--params-file", str(parameters), "-p", "simulation.subscribers:=2"]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            stack.callback(_end, process)
            children[name] = process, output
        yield Observer(node, children)

"""Runs both nodes as processes, and listens to the estimate and the truth. The demo is built on it."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, Vector3Stamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray, String

from ...core.algebra import Array
from ...parameters.parameter_file import ESTIMATOR
from ...simulation.world import TRUE_MOMENTUM, TRUE_POSE
from ..sandbox import Sandbox, sandbox


class Seen(NamedTuple):
    stamp_ns: int
    status: str
    attitude_xyzw: Array
    momentum: Array  # ℓ_μ
    covariance: Array


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec)


class Observer:
    def __init__(self, box: Sandbox) -> None:
        self._box, self._status, node = box, "", box.node
        self.estimates: deque[Seen] = deque()
        self.attitudes: list[tuple[int, tuple[float, ...]]] = []
        self.momenta: list[tuple[int, tuple[float, ...]]] = []
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(String, f"{ESTIMATOR}/status", self._on_status, latched)
        node.create_subscription(Float64MultiArray, f"{ESTIMATOR}/belief", self._on_belief, 500)
        node.create_subscription(PoseStamped, TRUE_POSE, self._on_pose, 500)
        node.create_subscription(Vector3Stamped, TRUE_MOMENTUM, self._on_momentum, 500)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def _on_status(self, message: String) -> None:
        if not self._status:
            # The simulator waits for this subscriber too. Discovery can take seconds, so it comes only once we hear
            # the estimator, and we see both from the start.
            self._box.node.create_subscription(WrenchStamped, "cmd_torque", lambda message: None, 1)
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
        self._box.check()


@contextmanager
def observed(parameters: Path) -> Iterator[Observer]:
    with sandbox("demo") as box:
        for name in ("estimator", "simulator"):
            box.start(name, "--params-file", str(parameters), "-p", "simulation.subscribers:=2")
        yield Observer(box)

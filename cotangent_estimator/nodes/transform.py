"""Publishes an attitude on /tf, and watches for another parent of its frame: TF allows only one."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..io import mounts
from .cdr import reader
from .intake import LATCHED, QUEUE_DEPTH, Intake
from .startup import message_class

log = logging.getLogger(__name__)

_DEPTH = 100
_DISCOVERY = 2.0  # s in which a publisher that is already there is heard


class Transform:
    def __init__(self, node: Node, intake: Intake, parent: str, child: str, yields: bool = False) -> None:
        """One that `yields` listens first, and is silent once another node publishes the child."""
        kind = message_class(mounts.TYPE, "publish_tf")
        self._own = TransformStamped(child_frame_id=child)
        self._own.header.frame_id = parent
        self._message, self._publisher = kind(transforms=[self._own]), node.create_publisher(kind, "/tf", _DEPTH)
        self._child, self._yields, self._has_rival = child.lstrip("/"), yields, False
        self._begins = time.monotonic() + _DISCOVERY
        # ROS does not say who sent a message, so ours are known by their numbers.
        self._sent: deque[tuple[int, int, float]] = deque(maxlen=4 * QUEUE_DEPTH)
        self._decode = reader(mounts.TYPE, kind)
        sampled = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
        intake.listen(kind, "/tf", sampled, self._read, self._hear)
        for topic in mounts.static_topics(node.resolve_topic_name("tf")):
            intake.listen(kind, topic, LATCHED, self._read, self._hear)

    def send(self, stamp: tuple[int, int], attitude_xyzw: Sequence[float]) -> None:
        if not (self._yields and (self._has_rival or time.monotonic() < self._begins)):
            self._own.header.stamp.sec, self._own.header.stamp.nanosec = stamp
            q = self._own.transform.rotation
            q.x, q.y, q.z, q.w = attitude_xyzw
            self._sent.appendleft((*stamp, q.w))
            self._publisher.publish(self._message)

    def _read(self, data: bytes) -> Any:
        return self._decode(data) if not self._has_rival and self._child.encode() in data else None

    def _hear(self, message: Any, received_ns: int) -> None:
        for own in message.transforms:
            numbers = own.header.stamp.sec, own.header.stamp.nanosec, own.transform.rotation.w
            if own.child_frame_id.lstrip("/") == self._child and numbers not in self._sent:
                self._has_rival = True
                cure = "so this one does not" if self._yields else "and a frame has only one parent; turn one off"
                log.warning("publish_tf: another node publishes %s to %s, %s", own.header.frame_id, self._child, cure)
                return

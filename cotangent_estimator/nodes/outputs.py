"""The estimator node's publishers. An output that nobody subscribes to costs nothing."""

import array
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import InertiaStamped, PoseWithCovarianceStamped, TransformStamped, Vector3Stamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, String

from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline
from ..io import published
from ..parameters.config import Config
from .cdr import packer
from .startup import message_class

_DEPTH = 100
_UPPER = (0, 0, 0, 1, 1, 2), (0, 1, 2, 1, 2, 2)  # of a matrix, in the order of geometry_msgs/Inertia
_LAST_SECOND = 2**31 - 1  # that a header can hold


class _Stamped:
    """An output whose type is a Header and then `count` float64."""

    def __init__(self, node: Node, topic: str, kind: Any, frame: str, count: int = 3) -> None:
        self._publisher, self._pack = node.create_publisher(kind, topic, _DEPTH), packer(frame, count)
        self.listeners = self._publisher.get_subscription_count

    def send(self, stamp: tuple[int, int], numbers: Iterable[float]) -> None:
        self._publisher.publish(self._pack(*stamp, *numbers))


class _Reused:
    """An output of any type, whose one message is filled again and again."""

    def __init__(self, node: Node, topic: str, message: Any) -> None:
        self.message, self._publisher = message, node.create_publisher(type(message), topic, _DEPTH)
        self.listeners = self._publisher.get_subscription_count

    def send(self) -> None:
        self._publisher.publish(self.message)


class Outputs:
    def __init__(self, node: Node, config: Config, estimator: Pipeline) -> None:
        world, body = config.general.world_frame, config.general.body_frame
        self._axes = config.general.orientation_covariance
        self._imu = _Stamped(node, "~/imu", Imu, body, 37)
        self._pose = _Stamped(node, "~/pose", PoseWithCovarianceStamped, world, 43)
        self._momentum = _Stamped(node, "~/momentum", Vector3Stamped, body)
        self._belief = _Reused(node, "~/belief", Float64MultiArray())
        self._belief.message.layout.dim = [
            MultiArrayDimension(label=label, size=size, stride=size) for label, size in published.BELIEF_LAYOUT
        ]
        self._biases = {
            name: _Stamped(node, f"~/bias/{name}", Vector3Stamped, body) for name in estimator.layout.biases
        }
        self._disturbance = (
            _Stamped(node, "~/disturbance", Vector3Stamped, body)
            if "body.disturbance" in estimator.layout.blocks
            else None
        )
        self._inertia = (
            _Stamped(node, "~/inertia", InertiaStamped, body, 10) if "body.inertia" in estimator.layout.blocks else None
        )
        self._tf = None
        if config.general.publish_tf:
            transform = TransformStamped(child_frame_id=body)
            transform.header.frame_id = world
            self._tf = _Reused(
                node, "/tf", message_class("tf2_msgs/msg/TFMessage", "publish_tf")(transforms=[transform])
            )
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._status_publisher = node.create_publisher(String, "~/status", latched)
        self.status = ""
        self.set_status("waiting")

    def set_status(self, status: str) -> None:
        if status != self.status:
            self.status = status
            self._status_publisher.publish(String(data=status))

    def publish(self, estimate: Estimate) -> None:
        stamp = divmod(estimate.stamp_ns, 1_000_000_000)
        if stamp[0] > _LAST_SECOND:
            return
        covariance = None
        for output, numbers in ((self._imu, published.imu_numbers), (self._pose, published.pose_numbers)):
            if output.listeners():
                covariance = covariance or published.orientation_covariance(estimate, self._axes)
                output.send(stamp, numbers(estimate, covariance))
        if self._momentum.listeners():
            self._momentum.send(stamp, published.momentum_numbers(estimate))
        if self._belief.listeners():
            self._belief.message.data = array.array("d", published.belief_numbers(estimate).tobytes())
            self._belief.send()
        for name, output in self._biases.items():
            if output.listeners():
                output.send(stamp, estimate.biases[name])
        if self._disturbance and self._disturbance.listeners() and estimate.disturbance is not None:
            self._disturbance.send(stamp, estimate.disturbance)
        if self._inertia and self._inertia.listeners():  # the mass and its centre are not known
            self._inertia.send(stamp, (0.0, 0.0, 0.0, 0.0, *estimate.learnt["body.inertia"].value[_UPPER]))
        if self._tf and self._tf.listeners():
            [stamped] = self._tf.message.transforms
            stamped.header.stamp.sec, stamped.header.stamp.nanosec = stamp
            q = stamped.transform.rotation
            q.x, q.y, q.z, q.w = estimate.attitude_xyzw.tolist()
            self._tf.send()

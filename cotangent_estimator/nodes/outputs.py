"""The estimator node's publishers. An output that nobody subscribes to costs nothing."""

import array
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped, Vector3Stamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, String

from ..estimation.config import Config
from ..estimation.estimate import Estimate
from ..estimation.estimator import Estimator
from ..io import published
from .startup import message_class

_DEPTH = 100


class _Output:
    def __init__(self, node: Node, topic: str, message: Any, frame: str = "") -> None:
        self.message = message
        if frame:
            message.header.frame_id = frame
        self._publisher = node.create_publisher(type(message), topic, _DEPTH)
        self.listeners = self._publisher.get_subscription_count

    def send(self) -> None:
        self._publisher.publish(self.message)


class Outputs:
    def __init__(self, node: Node, config: Config, estimator: Estimator) -> None:
        world, body = config.general.world_frame, config.general.body_frame
        self._axes = config.general.orientation_covariance
        self._imu = _Output(node, "~/imu", Imu(), body)
        self._pose = _Output(node, "~/pose", PoseWithCovarianceStamped(), world)
        self._momentum = _Output(node, "~/momentum", Vector3Stamped(), body)
        self._belief = _Output(node, "~/belief", Float64MultiArray())
        self._belief.message.layout.dim = [
            MultiArrayDimension(label=label, size=size, stride=size) for label, size in published.BELIEF_LAYOUT
        ]
        self._biases = {name: _Output(node, f"~/bias/{name}", Vector3Stamped(), body) for name in estimator._biases}
        self._disturbance = _Output(node, "~/disturbance", Vector3Stamped(), body) if estimator._disturbance else None
        self._tf = None
        if config.general.publish_tf:
            transform = TransformStamped(child_frame_id=body)
            transform.header.frame_id = world
            self._tf = _Output(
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
        covariance = None
        for output, fill in ((self._imu, published.fill_imu), (self._pose, published.fill_pose)):
            if output.listeners():
                covariance = covariance or published.orientation_covariance(estimate, self._axes)
                fill(output.message, estimate, covariance)
                output.send()
        if self._momentum.listeners():
            published.fill_vector(self._momentum.message, estimate, estimate.expected_momentum)
            self._momentum.send()
        if self._belief.listeners():
            self._belief.message.data = array.array("d", published.belief_numbers(estimate).tobytes())
            self._belief.send()
        for name, output in self._biases.items():
            if output.listeners():
                published.fill_vector(output.message, estimate, estimate.biases[name])
                output.send()
        if self._disturbance and self._disturbance.listeners() and estimate.disturbance is not None:
            published.fill_vector(self._disturbance.message, estimate, estimate.disturbance)
            self._disturbance.send()
        if self._tf and self._tf.listeners():
            published.fill_transform(self._tf.message.transforms[0], estimate)
            self._tf.send()

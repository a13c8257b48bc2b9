"""The estimator node's publishers. An output that nobody subscribes to costs nothing."""

import array
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import InertiaStamped, PoseWithCovarianceStamped, Vector3Stamped
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline
from ..io import published
from ..parameters.config import Config
from .cdr import packer
from .intake import Intake
from .transform import Transform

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


class Outputs:
    def __init__(self, node: Node, config: Config, estimator: Pipeline) -> None:
        world, body = config.general.world_frame, config.general.body_frame
        self._axes = config.general.orientation_covariance
        self._imu = _Stamped(node, "~/imu", Imu, body, 37)
        self._pose = _Stamped(node, "~/pose", PoseWithCovarianceStamped, world, 43)
        self._momentum = _Stamped(node, "~/momentum", Vector3Stamped, body)
        self._belief_publisher = node.create_publisher(Float64MultiArray, "~/belief", _DEPTH)
        self._belief = Float64MultiArray()
        self._belief.layout.dim = [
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
        self._node, self._general = node, config.general
        self._tf: Transform | None = None

    def connect(self, intake: Intake) -> None:
        if self._general.publish_tf:
            self._tf = Transform(self._node, intake, self._general.world_frame, self._general.body_frame)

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
        if self._belief_publisher.get_subscription_count():
            self._belief.data = array.array("d", published.belief_numbers(estimate).tobytes())
            self._belief_publisher.publish(self._belief)
        for name, output in self._biases.items():
            if output.listeners():
                output.send(stamp, estimate.biases[name])
        if self._disturbance and self._disturbance.listeners() and estimate.disturbance is not None:
            self._disturbance.send(stamp, estimate.disturbance)
        if self._inertia and self._inertia.listeners():  # the mass and its centre are not known
            self._inertia.send(stamp, (0.0, 0.0, 0.0, 0.0, *estimate.learnt["body.inertia"].value[_UPPER]))
        if self._tf:
            self._tf.send(stamp, estimate.attitude_xyzw.tolist())

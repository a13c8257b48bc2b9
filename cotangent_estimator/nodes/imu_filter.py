"""imu_filter_node: in the place of imu_filter_madgwick, it sends each raw message on with the attitude in it."""

import logging
import math
from functools import partial
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from sensor_msgs.msg import Imu

from ..core import so3
from ..core.algebra import Vec, mat
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.keys import keys_of
from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline
from ..io import flat
from ..io.feed import Deliver
from ..io.fields import stamp_getter
from ..models.translation import G
from ..parameters.config import Config
from ..parameters.imu_filter import ImuFilter, translated
from .cdr import packer
from .estimator import EstimatorNode
from .intake import QUEUE_DEPTH, Intake
from .main import Stop
from .mounts import transform_class
from .startup import started
from .transform import Transform

log = logging.getLogger(__name__)

_HALF = math.sqrt(0.5)
_FROM_ENU = {"enu": so3.IDENTITY, "ned": so3.Quat(_HALF, _HALF, 0.0, 0.0), "nwu": so3.Quat(0.0, 0.0, -_HALF, _HALF)}
_COMPASS_WAIT_NS = 1_000_000_000  # at the start; a user of the first attitude takes its heading for good


def _readings(message: Any) -> list[float]:
    """All that follows the attitude and its covariance."""
    w, a = message.angular_velocity, message.linear_acceleration
    return [w.x, w.y, w.z, *message.angular_velocity_covariance, a.x, a.y, a.z, *message.linear_acceleration_covariance]


class FilteredImu:
    def __init__(self, own: ImuFilter, node: Node, config: Config, estimator: Pipeline) -> None:
        self._own, self._node, self._estimator = own, node, estimator
        self._publisher = node.create_publisher(Imu, "imu/data", QUEUE_DEPTH)
        half_yaw = 0.5 * (own.yaw_offset - own.declination)
        self._from_enu = so3.Quat(0.0, 0.0, math.sin(half_yaw), math.cos(half_yaw)) @ _FROM_ENU[own.world_frame]
        self._axes = COVARIANCE_AXES.index(config.general.orientation_covariance)
        self._frame, self._pack, self._received = "", packer("", 37), 0
        self._tf: Transform | None = None
        self._tf_is_due = bool(transform_class(config)) if own.publish_tf is None else own.publish_tf

    def connect(self, intake: Intake) -> None:
        self._intake = intake
        intake.follow("gyro", self._follower)

    def publish(self, estimate: Estimate) -> None:
        """A tick sends nothing. It opens /tf, once a message has named the IMU's frame."""
        if self._tf_is_due and self._frame:
            own = self._own
            parent, child = (self._frame, own.fixed_frame) if own.reverse_tf else (own.fixed_frame, self._frame)
            self._tf = Transform(self._node, self._intake, parent, child, yields=own.publish_tf is None)
            self._tf_is_due = False

    def _follower(self, first: Any) -> Deliver:
        return partial(self._send, stamp_getter(first), flat.numbers_getter(_readings, first))

    def _estimate(self, stamp_ns: int, received_ns: int) -> Estimate | None:
        estimator = self._estimator
        gyro, compass, start_ns = estimator.inputs["gyro"], estimator.inputs.get("compass"), estimator.timeline.start_ns
        is_ours, self._received = gyro.received != self._received, gyro.received  # or else another device's
        if not is_ours or start_ns is None or not estimator.inputs["gravity"].accepted:
            return None
        if stamp_ns and not gyro.by_receipt:
            time_ns = stamp_ns + estimator.clock.steps.common_shift_ns
        else:
            time_ns = estimator.present_ns(received_ns)
        if compass and not compass.accepted and time_ns - start_ns < _COMPASS_WAIT_NS:
            return None
        return estimator.estimate(time_ns)

    def _send(self, get_stamp: Any, get_readings: Any, message: Any, received_ns: int) -> None:
        stamp, readings = get_stamp(message), get_readings(message)
        estimate = self._estimate(stamp[0] * 1_000_000_000 + stamp[1], received_ns)
        if estimate is None:
            return
        for place in (slice(3, 12), slice(15, 24)):
            if not math.isfinite(sum(readings[place])):
                readings[place] = [0.0] * 9  # which says "unknown"
        if not math.isfinite(sum(readings)):
            return
        if (frame := (message if flat.is_flat(message) else message.header).frame_id) != self._frame:
            self._frame, self._pack = frame, packer(frame, 37)
        in_enu = so3.quat(estimate.attitude_xyzw)
        attitude = self._from_enu @ in_enu
        if self._own.remove_gravity_vector:
            readings[12:15] = Vec(*readings[12:15]) - in_enu.T @ Vec(0.0, 0.0, G)
        covariance = from_body_axes(self._axes, attitude, mat(estimate.covariance[:3, :3]))
        self._publisher.publish(self._pack(*stamp, *attitude, *covariance, *readings))
        if self._tf:
            self._tf.send(stamp, attitude.T if self._own.reverse_tf else attitude)


def run(stop: Stop) -> None:
    own = None

    def translate(node: Node, given: dict[str, Any]) -> dict[str, Any]:
        nonlocal own
        own, values, ignored = translated(given)
        if ignored:
            log.warning("this filter has no use for %s", ", ".join(ignored))
        for name, key in keys_of(ImuFilter).items():
            descriptor = ParameterDescriptor(description=key.meaning, read_only=True, dynamic_typing=True)
            node.declare_parameter(name, getattr(own, name), descriptor, ignore_override=True)
        return values

    with started("imu_filter", translate) as (node, config):
        assert own
        EstimatorNode(node, config, partial(FilteredImu, own)).spin(stop)

"""Fills the estimator's output messages, for rclpy and for a bag alike. Messages are reused."""

from typing import Any

import numpy as np

from ..core.belief import group_covariance
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.filter import timeline as out
from ..core.small import Array, Mat
from ..estimation.estimate import Estimate, raw

UNKNOWN_POSITION_VARIANCE = 1e6  # m²
BELIEF_LAYOUT = (
    ("sec", 1),
    ("nanosec", 1),
    ("attitude_xyzw", 4),
    ("momentum", 3),
    ("group_covariance", 36),
    ("covariance", 36),
)


def orientation_covariance(estimate: Estimate, axes: str) -> Mat:
    values = raw(estimate)
    p = values[out.OUT_COVARIANCE : out.OUT_COVARIANCE + 15].tolist()
    body: Any = (*p[0:3], *p[6:9], *p[12:15])
    x, y, z, w = values[out.OUT_ATTITUDE : out.OUT_ATTITUDE + 4].tolist()
    return from_body_axes(COVARIANCE_AXES.index(axes), (x, y, z, w), body)


def _stamp(message: Any, estimate: Estimate) -> None:
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(estimate.stamp_ns, 1_000_000_000)


def _attitude(quaternion: Any, estimate: Estimate) -> None:
    values = raw(estimate)[out.OUT_ATTITUDE : out.OUT_ATTITUDE + 4].tolist()
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values


def fill_imu(message: Any, estimate: Estimate, covariance: Mat) -> None:
    values, rate = raw(estimate), message.angular_velocity
    _stamp(message, estimate)
    _attitude(message.orientation, estimate)
    rate.x, rate.y, rate.z = values[out.OUT_RATE : out.OUT_RATE + 3].tolist()
    message.orientation_covariance[:] = covariance
    message.angular_velocity_covariance[:] = values[out.OUT_RATE_COVARIANCE : out.OUT_RATE_COVARIANCE + 9]
    message.linear_acceleration_covariance[0] = -1.0


def fill_pose(message: Any, estimate: Estimate, covariance: Mat) -> None:
    _stamp(message, estimate)
    _attitude(message.pose.pose.orientation, estimate)
    whole = message.pose.covariance
    whole[0:15:7] = UNKNOWN_POSITION_VARIANCE
    whole[21:24], whole[27:30], whole[33:36] = covariance[0:3], covariance[3:6], covariance[6:9]


def fill_vector(message: Any, estimate: Estimate, values: Array) -> None:
    _stamp(message, estimate)
    vector = message.vector
    vector.x, vector.y, vector.z = values.tolist()


def fill_transform(message: Any, estimate: Estimate) -> None:
    _stamp(message, estimate)
    _attitude(message.transform.rotation, estimate)


def belief_numbers(estimate: Estimate) -> Array:
    """In the order of BELIEF_LAYOUT."""
    momentum, covariance = (
        raw(estimate)[out.OUT_GROUP_MOMENTUM : out.OUT_GROUP_MOMENTUM + 3],
        estimate.covariance,
    )
    sigma = group_covariance(momentum, covariance)
    stamp = divmod(estimate.stamp_ns, 1_000_000_000)
    return np.concatenate([stamp, estimate.attitude_xyzw, momentum, sigma.ravel(), covariance.ravel()])

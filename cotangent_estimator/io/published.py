"""The numbers of the estimator's output messages, in the order of their fields."""

from typing import Any

import numpy as np

from ..core.belief import group_covariance
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.filter import timeline as out
from ..core.small import ZERO, Array, Mat
from ..estimation.estimate import Estimate, raw

UNKNOWN_POSITION_VARIANCE = 1e6  # m²
_POSITION_ROWS = (UNKNOWN_POSITION_VARIANCE * np.eye(3, 6)).ravel().tolist()
_NO_ACCELERATION = (*ZERO, -1.0, *[0.0] * 8)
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


def imu_numbers(estimate: Estimate, covariance: Mat) -> tuple[float, ...]:
    values = raw(estimate)
    return (
        *values[out.OUT_ATTITUDE : out.OUT_ATTITUDE + 4].tolist(),
        *covariance,
        *values[out.OUT_RATE : out.OUT_RATE + 3].tolist(),
        *values[out.OUT_RATE_COVARIANCE : out.OUT_RATE_COVARIANCE + 9].tolist(),
        *_NO_ACCELERATION,
    )


def pose_numbers(estimate: Estimate, covariance: Mat) -> tuple[float, ...]:
    attitude = raw(estimate)[out.OUT_ATTITUDE : out.OUT_ATTITUDE + 4].tolist()
    rows = (*ZERO, *covariance[0:3], *ZERO, *covariance[3:6], *ZERO, *covariance[6:9])
    return (*ZERO, *attitude, *_POSITION_ROWS, *rows)


def momentum_numbers(estimate: Estimate) -> list[float]:
    return raw(estimate)[out.OUT_MOMENTUM : out.OUT_MOMENTUM + 3].tolist()


def belief_numbers(estimate: Estimate) -> Array:
    """In the order of BELIEF_LAYOUT."""
    momentum, covariance = (
        raw(estimate)[out.OUT_GROUP_MOMENTUM : out.OUT_GROUP_MOMENTUM + 3],
        estimate.covariance,
    )
    sigma = group_covariance(momentum, covariance)
    stamp = divmod(estimate.stamp_ns, 1_000_000_000)
    return np.concatenate([stamp, estimate.attitude_xyzw, momentum, sigma.ravel(), covariance.ravel()])

"""The numbers of the estimator's output messages, in the order of their fields."""

import numpy as np

from ..core.algebra import ZERO, Array, Mat
from ..core.covariance_axes import COVARIANCE_AXES, from_body_axes
from ..core.so3 import Quat
from ..estimation.estimate import Estimate, acceleration, raw
from ..filter.records import Summary

UNKNOWN_POSITION_VARIANCE = 1e6  # m²
_POSITION_ROWS = (UNKNOWN_POSITION_VARIANCE * np.eye(3, 6)).ravel().tolist()
_NO_ACCELERATION = ZERO, (-1.0, *[0.0] * 8)
BELIEF_LAYOUT = (
    ("sec", 1),
    ("nanosec", 1),
    ("attitude_xyzw", 4),
    ("momentum", 3),
    ("group_covariance", 36),
    ("covariance", 36),
)
_ATTITUDE, _COVARIANCE, _RATE, _RATE_COVARIANCE, _MOMENTUM = map(
    Summary.span, ("attitude_xyzw", "covariance", "rate", "rate_covariance", "expected_momentum")
)


def orientation_covariance(estimate: Estimate, axes: str) -> Mat:
    p, attitude = raw(estimate)[_COVARIANCE].tolist(), Quat(*raw(estimate)[_ATTITUDE].tolist())
    return from_body_axes(COVARIANCE_AXES.index(axes), attitude, Mat(*p[0:3], *p[6:9], *p[12:15]))


def imu_numbers(estimate: Estimate, covariance: Mat) -> tuple[float, ...]:
    values = raw(estimate)
    rate = *values[_RATE].tolist(), *values[_RATE_COVARIANCE].tolist()
    force, of_force = acceleration(estimate) or _NO_ACCELERATION
    return (*values[_ATTITUDE].tolist(), *covariance, *rate, *force, *of_force)


def pose_numbers(estimate: Estimate, covariance: Mat) -> tuple[float, ...]:
    rows = (*ZERO, *covariance[0:3], *ZERO, *covariance[3:6], *ZERO, *covariance[6:9])
    return (*ZERO, *raw(estimate)[_ATTITUDE].tolist(), *_POSITION_ROWS, *rows)


def momentum_numbers(estimate: Estimate) -> list[float]:
    return raw(estimate)[_MOMENTUM].tolist()


def belief_numbers(estimate: Estimate) -> Array:
    """In the order of BELIEF_LAYOUT."""
    belief, stamp = estimate.belief, divmod(estimate.stamp_ns, 1_000_000_000)
    covariances = belief.group_covariance.ravel(), belief.covariance.ravel()
    return np.concatenate([stamp, belief.attitude_xyzw, belief.momentum, *covariances])

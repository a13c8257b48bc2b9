"""A replay's rows in the forms that other tools read: TUM trajectories, and the node's topics in a bag."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..core.algebra import Array
from ..io import published
from ..io.bag_writer import BagWriter
from ..io.fields import field_names
from ..io.standard_messages import new_message
from ..parameters.config import Config
from ..parameters.parameter_file import ESTIMATOR
from .rows import Rows
from .scoring import Scored

_TUM_ROW = "%d.%09d 0 0 0 %r %r %r %r\n"  # there is no position


def _write_poses(stream: TextIO, stamps_ns: Array, attitudes_xyzw: Array) -> None:
    poses = zip(stamps_ns.tolist(), attitudes_xyzw.tolist(), strict=True)
    stream.writelines(_TUM_ROW % (*divmod(stamp_ns, 10**9), *attitude) for stamp_ns, attitude in poses)


def write_tum(stream: TextIO, rows: Rows) -> None:
    _write_poses(stream, rows.stamps_ns, rows.attitude_xyzw)


def append_true_tum(path: Path, scored: Scored) -> None:
    """The truth at the rows' own stamps, so that evo pairs them as the score does. No truth makes no file."""
    known = np.isfinite(scored.true_attitude_xyzw[:, 0])
    if known.any():
        with path.open("a", encoding="ascii", newline="") as stream:
            _write_poses(stream, scored.rows.stamps_ns[known], scored.true_attitude_xyzw[known])


def _fill(message: Any, numbers: Iterator[float]) -> None:
    """Sets each number of a message, in the order of its fields."""
    for name in field_names(message):
        value = getattr(message, name)
        if isinstance(value, np.ndarray):
            value[:] = list(islice(numbers, len(value)))
        elif isinstance(value, int | float):
            setattr(message, name, next(numbers))
        elif not isinstance(value, str):
            _fill(value, numbers)


class EstimateBag:
    """Writes for each row what the node would have published."""

    def __init__(self, bag: BagWriter, config: Config) -> None:
        self._bag, self._axes = bag, config.general.orientation_covariance
        self._imu = new_message("sensor_msgs/msg/Imu")
        self._pose = new_message("geometry_msgs/msg/PoseWithCovarianceStamped")
        self._momentum = new_message("geometry_msgs/msg/Vector3Stamped")
        self._belief = new_message("std_msgs/msg/Float64MultiArray")
        self._status = new_message("std_msgs/msg/String")
        self._imu.header.frame_id = self._momentum.header.frame_id = config.general.body_frame
        self._pose.header.frame_id = config.general.world_frame
        for label, size in published.BELIEF_LAYOUT:
            dimension = new_message("std_msgs/msg/MultiArrayDimension")
            dimension.label, dimension.size, dimension.stride = label, size, size
            self._belief.layout.dim.append(dimension)

    def write(self, rows: Rows) -> None:
        messages = {"imu": self._imu, "pose": self._pose, "momentum": self._momentum, "belief": self._belief}
        for estimate, time_ns in zip(rows.estimates, rows.timeline_ns.tolist(), strict=True):
            if estimate.status != self._status.data:
                self._status.data = estimate.status
                self._bag.write(f"{ESTIMATOR}/status", time_ns, self._status, latched=True)
            covariance = published.orientation_covariance(estimate, self._axes)
            stamp = divmod(estimate.stamp_ns, 10**9)
            _fill(self._imu, iter((*stamp, *published.imu_numbers(estimate, covariance))))
            _fill(self._pose, iter((*stamp, *published.pose_numbers(estimate, covariance))))
            _fill(self._momentum, iter((*stamp, *published.momentum_numbers(estimate))))
            self._belief.data = published.belief_numbers(estimate)
            for name, message in messages.items():
                self._bag.write(f"{ESTIMATOR}/{name}", time_ns, message)

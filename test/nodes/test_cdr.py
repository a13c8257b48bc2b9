"""Our reading and writing of CDR, against rclpy's."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3, Vector3Stamped
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu

from cotangent_estimator.nodes.cdr import packer, reader


def leaves(message) -> list:
    """Every number and string, in the order of the fields."""
    if hasattr(message, "get_fields_and_field_types"):
        return [leaf for name in message.get_fields_and_field_types() for leaf in leaves(getattr(message, name))]
    return message.tolist() if isinstance(message, np.ndarray) else [message]


@pytest.mark.parametrize("type_name", ["sensor_msgs/msg/Imu", "my_msgs/msg/NotStandard"])
def test_a_message_is_read_and_a_stump_is_refused(type_name) -> None:
    data, read = serialize_message(Imu(angular_velocity=Vector3(x=1.0, y=2.0, z=3.0))), reader(type_name, Imu)
    assert (read(data).angular_velocity.y, read(data).orientation.w) == (2.0, 1.0)
    assert read(data[:100]) is None


@pytest.mark.parametrize(("kind", "count"), [(Imu, 37), (PoseWithCovarianceStamped, 43), (Vector3Stamped, 3)])
def test_rclpy_reads_what_the_packer_writes(kind, count: int) -> None:
    numbers = np.random.default_rng(0).normal(size=count).tolist()
    for frame in ["größe", *("x" * length for length in range(10))]:
        message = deserialize_message(packer(frame, count)(2**31 - 1, 999_999_999, *numbers), kind)
        assert leaves(message) == [2**31 - 1, 999_999_999, frame, *numbers]

"""Our reading and writing of CDR, against rclpy's."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3, Vector3Stamped, Wrench
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, JointState, Joy, NavSatFix
from std_msgs.msg import Byte, Float32MultiArray, Float64MultiArray, MultiArrayDimension

from cotangent_estimator.nodes.cdr import Reader, packer


def leaves(message, like=None) -> list:
    """Every number and string, in the order of the fields of `like`."""
    like = message if like is None else like
    if hasattr(like, "get_fields_and_field_types"):
        pairs = [(getattr(message, name), getattr(like, name)) for name in like.get_fields_and_field_types()]
    elif hasattr(like, "__len__") and not isinstance(like, str | bytes):
        pairs = list(zip(message, like, strict=True))
    else:
        return [message]
    return [leaf for pair in pairs for leaf in leaves(*pair)]


def scrambled(message, random, text: str, count: int):
    for name, kind in message.get_fields_and_field_types().items():
        value = getattr(message, name)
        if kind in ("double", "string", "int32", "uint32", "uint16", "int8", "uint8"):
            value = {"double": random.normal(), "string": text}.get(kind, int(random.integers(100)))
        elif kind in ("sequence<double>", "sequence<float>") or kind.startswith("double["):
            value = random.normal(size=len(value) or count).tolist()
        elif kind == "sequence<string>":
            value = [text + "x" * k for k in range(count)]
        elif "Dimension" in kind:
            value = [MultiArrayDimension(label=text, size=count)]
        elif hasattr(value, "get_fields_and_field_types"):
            scrambled(value, random, text, count)
        setattr(message, name, value)
    return message


@pytest.mark.parametrize(
    "kind", [Imu, Odometry, JointState, Joy, NavSatFix, Wrench, Vector3, Float32MultiArray, Float64MultiArray]
)
def test_the_reader_reads_what_rclpy_reads_however_the_shape_changes(kind) -> None:
    random, reader, viewed = np.random.default_rng(0), Reader(kind), 0
    shapes = [("imu", 3), ("umi", 3), ("", 0), ("größe", 4), ("base_link", 1), ("a", 2)]
    for text, count in 3 * shapes:
        data = serialize_message(scrambled(kind(), random, text, count))
        ours, theirs = reader.read(data), deserialize_message(data, kind)
        assert leaves(ours, theirs) == leaves(theirs)
        viewed += not isinstance(ours, kind)
    assert viewed >= 8  # the first four shapes, from their second time on


def test_the_reader_leaves_a_rare_type_to_rclpy_and_refuses_a_stump() -> None:
    reader, data = Reader(Byte), serialize_message(Byte(data=b"a"))
    assert [reader.read(data), reader.read(data)] == [Byte(data=b"a")] * 2
    reader, data = Reader(Imu), serialize_message(Imu())
    assert reader.read(data) == Imu()
    assert reader.read(data[:100]) is None


@pytest.mark.parametrize(("kind", "count"), [(Imu, 37), (PoseWithCovarianceStamped, 43), (Vector3Stamped, 3)])
def test_rclpy_reads_what_the_packer_writes(kind, count: int) -> None:
    numbers = np.random.default_rng(0).normal(size=count).tolist()
    for frame in ["größe", *("x" * length for length in range(10))]:
        message = deserialize_message(packer(frame, count)(2**31 - 1, 999_999_999, *numbers), kind)
        assert leaves(message) == [2**31 - 1, 999_999_999, frame, *numbers]

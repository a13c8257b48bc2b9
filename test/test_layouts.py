"""The fast CDR decoder gives what rosbags gives, and refuses what it refuses."""

from dataclasses import fields, is_dataclass
from unittest import mock

import numpy as np
import pytest
from bags import array, new
from rosbags.typesys import Stores, get_typestore

from cotangent_estimator.io.recording.layouts import cdr_decoder

TYPES = get_typestore(Stores.ROS2_JAZZY)


def plain(value):
    """In a form where NaN equals NaN."""
    if is_dataclass(value):
        return type(value), [plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.tobytes()
    return [plain(item) for item in value] if isinstance(value, list) else repr(value)


def outcome(decode, *arguments):
    try:
        return plain(decode(*arguments))
    except Exception as error:
        return type(error)


def joints():
    message = new("sensor_msgs/msg/JointState")
    message.header.frame_id, message.name, message.velocity = "bäse", ["a", "wheel"], np.array([1.0, 2.0])
    return message


@pytest.mark.parametrize(
    "message",
    [*map(new, ["sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"]), joints(), array([1, 2, 3], bits=32), array([])],
    ids=lambda message: message.__msgtype__,
)
def test_it_agrees_with_rosbags_whichever_byte_changes(message):
    name = message.__msgtype__
    data, decode = bytes(TYPES.serialize_cdr(message, name)), cdr_decoder(TYPES, name)
    first = plain(decode(data))
    with mock.patch.object(TYPES, "deserialize_cdr", side_effect=AssertionError):
        assert plain(decode(data)) == first
    others = [
        data[:-1],
        data + bytes(3),
        data + bytes(8),
        bytes(TYPES.serialize_cdr(message, name, little_endian=False)),
    ]
    others += [data[:k] + bytes([data[k] ^ bits]) + data[k + 1 :] for k in range(len(data)) for bits in (1, 0xF0)]
    for other in others:
        assert outcome(decode, other) == outcome(TYPES.deserialize_cdr, other, name)

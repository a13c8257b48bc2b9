"""A flat message gives the samples that its nested form does."""

import numpy as np
import pytest
from bags import ns, put, stamped

from cotangent_estimator.io import flat
from cotangent_estimator.io.feed import ByClass, connect_or_drop
from cotangent_estimator.io.fields import Wire
from cotangent_estimator.io.recording.ros_types import decoder, flat_decoder
from cotangent_estimator.io.standard_messages import standard_types
from cotangent_estimator.parameters.config import parse

IMU = "sensor_msgs/msg/Imu"


class Heard(list):
    def add(self, name, stamp_ns, values, covariance, received_ns):
        self.append((stamp_ns, list(values), None if covariance is None else list(covariance)))

    def drop(self, name, reason):
        self.append(reason)


def imu_bytes(frame, little_endian=True):
    message, numbers = stamped(IMU, ns(1.25)), np.random.default_rng(len(frame)).normal(size=(6, 9))
    message.header.frame_id = frame
    for k, name in enumerate(("orientation", "angular_velocity", "linear_acceleration")):
        put(getattr(message, name), numbers[k, : 3 + (k == 0)])
        getattr(message, f"{name}_covariance")[:] = numbers[3 + k]
    return bytes(standard_types().serialize_cdr(message, IMU, little_endian=little_endian))


@pytest.mark.parametrize(
    ("kind", "field"),
    [
        ("gyro", ""),
        ("attitude", ""),
        ("gyro", "orientation_covariance[8,0,4]"),
        ("gyro", "orientation_covariance[7,8,9]"),
    ],
)
def test_both_forms_give_the_same_samples_in_any_mixture(kind, field):
    stream = [imu_bytes("f" * size) for size in range(10)] + [imu_bytes("big", False), imu_bytes("")]
    config, heard = parse({"body.inertia": 1.0}), (Heard(), Heard())
    for own, decode in zip(heard, (decoder(IMU, "cdr", ""), flat_decoder(IMU, "cdr", "")), strict=True):
        route = ByClass([lambda first, own=own: connect_or_drop(Wire("a", kind, "", "", field), config, own, first)])
        messages = [*map(decode, stream), None]
        for message in messages:
            route[type(message)][0](message, 0)
    assert heard[0] == heard[1] and len(heard[0]) == 13
    assert [flat.is_flat(message) for message in messages] == [True] * 10 + [False, True, False]


@pytest.mark.parametrize("data", [imu_bytes("")[:-8], imu_bytes("") + bytes(8)], ids=["short", "long"])
def test_bytes_of_another_type_are_refused(data):
    with pytest.raises(ValueError):
        flat_decoder(IMU, "cdr", "")(data)

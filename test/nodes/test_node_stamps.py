"""An IMU that counts from its boot, beside a compass on ROS's clock."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import time

import numpy as np
from bags import put
from ros_harness import SECOND, Ros, ros, ros_context  # noqa: F401  (the fixtures)

from scenarios.rig import FIELD, G, parameters

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from sensor_msgs.msg import Imu, MagneticField

GIVEN = parameters("gyro", "gravity", "compass", body__torque_noise=1.5, gyro__gate=1.0, rate=20)


def sender(ros: Ros):
    imu, compass = ros.publisher(Imu, "imu"), ros.publisher(MagneticField, "mag")
    random, boot_ns = np.random.default_rng(0), time.time_ns() - 40 * SECOND

    def send() -> None:
        inertial, field = Imu(), MagneticField()
        inertial.header.stamp.sec, inertial.header.stamp.nanosec = divmod(time.time_ns() - boot_ns, SECOND)
        field.header.stamp.sec, field.header.stamp.nanosec = divmod(time.time_ns(), SECOND)
        put(inertial.angular_velocity, random.normal(0, 0.005, 3))
        put(inertial.linear_acceleration, random.normal([0, 0, G], 0.05))
        put(field.magnetic_field, random.normal(FIELD, 5e-7))
        imu.publish(inertial)
        compass.publish(field)

    return send


def test_the_log_and_the_diagnostics_name_the_key(ros: Ros) -> None:
    node = ros.start("estimator", GIVEN)
    diagnostics, send = ros.diagnostics(node), sender(ros)
    ros.warning(node, "gyro: its stamps are on another clock", "`gyro.stamp: receipt`", meanwhile=send)
    ros.until(lambda: diagnostics and "`gyro.stamp: receipt`" in diagnostics[-1]["gyro"]["message"], "the key", send)
    assert "compass.stamp" not in node.output + diagnostics[-1][""]["message"]


def test_by_receipt_every_input_is_used_on_the_clock_of_ros(ros: Ros) -> None:
    node = ros.start("estimator", GIVEN | {"gyro.stamp": "receipt"})
    diagnostics, beliefs, send = ros.diagnostics(node), ros.beliefs(node), sender(ros)

    def are_all_used() -> bool:
        return bool(diagnostics) and all(int(diagnostics[-1][name]["used"]) > 60 for name in GIVEN["sensors"])

    ros.until(are_all_used, "samples of each", send)
    assert abs(beliefs[-1].stamp_ns - time.time_ns()) < 5 * SECOND and not node.warnings("another clock")

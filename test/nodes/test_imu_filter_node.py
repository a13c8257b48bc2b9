"""imu_filter_node keeps to what imu_filter_madgwick's users rely on."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import time

import numpy as np
import pytest
from bags import CONFIG
from ros_harness import BEST_EFFORT, LATCHED, ros, ros_context, stamp_ns, stamped, xyz, xyzw  # noqa: F401
from scipy.spatial.transform import Rotation

from cotangent_estimator.parameters.imu_filter import translated
from cotangent_estimator.parameters.parameter_file import load

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import TransformStamped, Vector3
from sensor_msgs.msg import Imu, MagneticField

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

IN_ENU = Rotation.from_euler("xyz", [2.9, 0.2, 1.0])  # its z points down
ENU_TO = {"enu": np.eye(3), "ned": [[0, 1, 0], [1, 0, 0], [0, 0, -1]], "nwu": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]}


class Driver:
    """A still IMU, whose own attitude is in NED, on best-effort topics."""

    def __init__(self, ros, node, has_compass=True, gyro_variance=1e-6):
        self._gyro_variance = gyro_variance
        self.sent, self.heard, self._random = {}, ros.listen(Imu, "imu/data"), np.random.default_rng(0)
        self._imu = ros.publisher(Imu, "imu/data_raw", BEST_EFFORT)
        self._mag = ros.publisher(MagneticField, "imu/mag", BEST_EFFORT) if has_compass else None
        ros.handshake(node)

    def _reading(self, in_enu, noise):
        x, y, z = (IN_ENU.inv().apply(in_enu) + self._random.normal(0, noise, 3)).tolist()
        return Vector3(x=x, y=y, z=z)

    def __call__(self):
        now_ns = time.time_ns()
        raw = Imu(
            angular_velocity=self._reading([0, 0, 0], 1e-3), linear_acceleration=self._reading([0, 0, 9.81], 0.01)
        )
        raw.angular_velocity_covariance[::4], raw.linear_acceleration_covariance[::4] = self._gyro_variance, 1e-4
        raw.orientation.z, raw.orientation.w = 0.6, 0.8
        self.sent[now_ns] = stamped(raw, now_ns, "imu_link")
        self._imu.publish(raw)
        if self._mag:
            field = MagneticField(magnetic_field=self._reading([0, 2e-5, -4e-5], 1e-7))
            self._mag.publish(stamped(field, now_ns, "imu_link"))


def base_to_imu(ros):
    mount = stamped(TransformStamped(child_frame_id="imu_link"), 0, "base_link")
    mount.transform.rotation.z, mount.transform.rotation.w = 0.6, 0.8
    ros.node.create_publisher(TFMessage, "tf_static", LATCHED).publish(TFMessage(transforms=[mount]))


def start(ros, **parameters):
    return ros.start("imu_filter", parameters or None, name="imu_filter", remaps=["/tf:=tf"])


def test_its_defaults_are_those_of_imu_only():
    shipped, ours = load(CONFIG / "imu_only.yaml").given, translated({})[1]
    assert {key for key, value in shipped.items() if ours[key] != value} == {f"{n}.topic" for n in shipped["sensors"]}


@pytest.mark.parametrize("world", ENU_TO)
def test_each_message_is_sent_on_with_the_attitude_of_the_imus_own_frame(ros, world):
    node = start(ros) if world == "enu" else start(ros, world_frame=world)
    base_to_imu(ros)
    driver = Driver(ros, node)
    ros.until(lambda: len(driver.heard) > 40, "the output", driver)
    stamps, last = [stamp_ns(message) for message in driver.heard], driver.heard[-1]
    assert stamps == [stamp for stamp in driver.sent if stamps[0] <= stamp <= stamps[-1]]
    for message in driver.heard:
        expected = Rotation.from_matrix(ENU_TO[world]) * IN_ENU
        assert (expected.inv() * Rotation.from_quat(xyzw(message.orientation))).magnitude() < 0.02
    assert np.linalg.eigvalsh(last.orientation_covariance.reshape(3, 3))[0] > 0
    raw = driver.sent[stamps[-1]]
    raw.orientation, raw.orientation_covariance = last.orientation, last.orientation_covariance
    assert last == raw
    ros.warning(node, "another node publishes base_link to imu_link, so this one does not", meanwhile=driver)
    assert len(node.warnings()) == len(node.warnings("publish_tf")) + len(node.warnings("is silent"))


def test_madgwicks_options(ros):
    options = {"use_mag": False, "remove_gravity_vector": True, "yaw_offset": 0.5, "gain": 0.1, "zeta": 0.0}
    node = start(ros, **options, publish_tf=True, reverse_tf=True, fixed_frame="world")
    transforms, driver = ros.listen(TFMessage, "tf", lambda own: own.transforms[0]), Driver(ros, node, False)
    ros.until(lambda: len(transforms) > 20 and len(driver.heard) > 40, "the transforms", driver)
    transform = transforms[10]
    (message,) = (own for own in driver.heard if own.header.stamp == transform.header.stamp)
    assert (transform.header.frame_id, transform.child_frame_id) == ("imu_link", "world")
    assert xyzw(transform.transform.rotation) == pytest.approx(xyzw(message.orientation) * [-1, -1, -1, 1])
    assert xyz(message.linear_acceleration) == pytest.approx([0, 0, 0], abs=0.1)
    assert node.warnings("no use for gain") and not node.warnings("publish_tf")
    assert ros.get(node, "world_frame") == "enu"


def test_without_the_compass_that_it_expects_it_gives_the_tilt_and_no_nan(ros):
    node = start(ros)
    driver = Driver(ros, node, has_compass=False, gyro_variance=float("nan"))
    ros.until(lambda: driver.heard, "the output", driver)
    bad = stamped(Imu(angular_velocity=Vector3(x=float("nan"))), time.time_ns(), "imu_link")
    ros.publisher(Imu, "imu/data_raw").publish(bad)
    ros.warning(node, "compass", "imu/mag is silent", meanwhile=driver)
    ros.until(lambda: stamp_ns(driver.heard[-1]) > stamp_ns(bad), "the output to go on", driver)
    up = Rotation.from_quat(xyzw(driver.heard[-1].orientation)).apply(IN_ENU.inv().apply([0, 0, 1]))
    assert up == pytest.approx([0, 0, 1], abs=0.01)
    assert all(stamp_ns(message) in driver.sent for message in driver.heard)
    assert not driver.heard[-1].angular_velocity_covariance.any()

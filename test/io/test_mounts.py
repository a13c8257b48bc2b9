"""Mounts and positions from `/tf_static`, in recordings and live, and the acceleration in `~/imu`."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import time
from importlib import import_module
from itertools import count

import numpy as np
import pytest
from bags import cotangent, ns, put, replay, stamped, transforms, write, write_parameters
from ros_harness import LATCHED, ros, ros_context, xyz, xyzw  # noqa: F401  (the fixtures)
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.io.mounts import StaticTransforms, open_keys, values_from
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.io.standard_messages import new_message
from cotangent_estimator.nodes.saving import save
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import flatten, parse

IMU = {
    "body": {"inertia": 1.0, "torque_noise": 0.1},
    "torque.topic": "",
    "sensors": ["gyro", "gravity"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01},
    "gravity": {"kind": "gravity", "topic": "imu", "noise": [0.1, 0.2, 0.3]},
}
DECK, ON_DECK = Rotation.from_euler("z", np.pi / 2), Rotation.from_euler("xyz", [2.0, -0.4, 0.3])
LINKS = [("base_link", "deck", DECK, [0.1, 0, 0]), ("/deck", "imu_link", ON_DECK, [0.2, 0, 0.05])]
MOUNT, POSITION = DECK * ON_DECK, np.array([0.1, 0.2, 0.05])
RATE = np.array([0.0, 0.0, 0.5])  # of a level body
FORCE = np.array([0, 0, 9.81]) + np.cross(RATE, np.cross(RATE, POSITION))


def new_ros(type_name):
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)()


def fill(message, k):
    """The readings differ a little, or they would count as stuck."""
    noise = np.random.default_rng(k).normal(0, 1e-3, (2, 3))
    message.header.frame_id = "imu_link"
    put(message.angular_velocity, MOUNT.inv().apply(RATE) + noise[0])
    put(message.linear_acceleration, MOUNT.inv().apply(FORCE) + noise[1])
    return message


def bag_of(path, tf=True):
    """The transforms come after the first readings."""
    entries = [("imu", ns(k / 100), fill(stamped("sensor_msgs/msg/Imu", ns(k / 100)), k)) for k in range(300)]
    entries[10:10] = [("/tf_static", ns(0.095), transforms(LINKS))] * tf
    return write(path, entries)


def values(links, given=None):
    known = StaticTransforms()
    known.add(transforms(links))
    return values_from(known, parse(IMU | (given or {})), {"gyro": "imu_link", "gravity": "imu_link"})


def test_a_chain_is_followed_up_and_down_the_tree():
    upward = [("deck", "base_link", DECK.inv(), -DECK.inv().apply([0.1, 0, 0])), LINKS[1]]
    for found in (values(LINKS), values(upward)):
        assert list(found) == ["gyro.mount_xyzw", "gravity.mount_xyzw", "gravity.position"]
        assert (Rotation.from_quat(found["gyro.mount_xyzw"]) * MOUNT.inv()).magnitude() < 1e-12
        assert found["gravity.position"] == pytest.approx(POSITION)


def test_what_is_given_wins_and_px4s_convention_reads_no_tf():
    assert list(values(LINKS, {"gyro.mount_rpy": [0, 0, 0], "gravity.position": 0})) == ["gravity.mount_xyzw"]
    assert not values(LINKS, {"gyro.convention": "ned_frd", "gravity.convention": "ned_frd"})


@pytest.mark.parametrize(
    "first",
    [
        ("base_link", "deck", [0, 0, 0, 0], [0, 0, 0]),
        ("base_link", "deck", [np.nan, 0, 0, 1], [0, 0, 0]),
        ("base_link", "deck", DECK, [np.inf, 0, 0]),
        ("imu_link", "deck", DECK, [0, 0, 0]),
    ],
)
def test_a_broken_tree_gives_nothing(first):
    assert not values([first, LINKS[1]])


def test_one_device_shares_a_mount_but_two_in_one_message_do_not():
    given = IMU | {"gyro.mount_rpy": [0.1, 0.2, 0.3]}
    sensors = parse(given).sensors
    assert sensors["gravity"].to_body_xyzw() == sensors["gyro"].to_body_xyzw()
    two = parse(given | {"sensors": ["gyro", "other"], "other": {"kind": "gyro", "topic": "imu"}})
    assert not two.sensors["other"].has_mount()


def test_a_replay_equals_one_with_the_values_written_and_publishes_the_acceleration(tmp_path, capsys):
    found = replay(bag_of(tmp_path / "bag"), IMU, tmp_path / "found", "--bag")
    assert not capsys.readouterr().err
    written = replay(bag_of(tmp_path / "plain", tf=False), IMU | values(LINKS), tmp_path / "written")
    assert np.array_equal(found.numbers, written.numbers)
    assert found.numbers[-1, 7:10] == pytest.approx(RATE, abs=0.01) and np.abs(found.numbers[-1, :2]).max() < 1e-3
    with open_recording(tmp_path / "found" / "estimate_bag") as bag:
        *_, (_, _, last) = bag.messages(["/cotangent_estimator/imu"])
    assert xyz(last.linear_acceleration) == pytest.approx(FORCE, abs=0.01)
    mount = MOUNT.as_matrix()
    assert last.linear_acceleration_covariance == pytest.approx((mount * [0.01, 0.04, 0.09] @ mount.T).ravel())


def test_a_silent_accelerometer_is_marked_absent_and_its_bias_is_taken_off(tmp_path):
    bias = [0.3, 0.0, 0.0]
    options = "--bag", "--hide", "gravity", 2, 5, "--set", f"gravity.bias={bias}"
    replay(bag_of(tmp_path / "bag"), IMU, tmp_path / "out", *options)
    with open_recording(tmp_path / "out" / "estimate_bag") as bag:
        messages = [message for _, _, message in bag.messages(["/cotangent_estimator/imu"])]
    assert xyz(messages[190].linear_acceleration) == pytest.approx(FORCE - MOUNT.apply(bias), abs=0.01)
    assert messages[220].linear_acceleration_covariance[0] == -1


def test_init_names_the_flag_for_a_body_of_another_name(tmp_path, capsys):
    bag, file = bag_of(tmp_path / "bag"), tmp_path / "a.yaml"
    assert cotangent("init", bag, "--output", file, "--set", "body_frame=hull") == 0
    assert "--set body_frame=base_link" in capsys.readouterr().out
    assert cotangent("init", bag, "--output", file, "--overwrite") == 0
    assert parameter_file.load(file).sensors["gravity"].position == pytest.approx(POSITION)
    options = "--set", "gyro.convention=ned_frd", "--set", "gravity.mount_rpy=[0.0,0.0,1.0]"
    assert cotangent("init", bag, "--output", file, "--overwrite", *options) == 0
    assert "mount_xyzw" not in file.read_text()


@pytest.mark.parametrize("given", [{}, {"gravity.mount_xyzw": MOUNT.as_quat().tolist()}], ids=["open", "given"])
def test_save_leaves_to_tf_what_came_from_there(tmp_path, given):
    pipeline = Pipeline(parse(IMU | given | {"gravity.mount_std": 0.01, "save_file": str(tmp_path / "a.yaml")}))
    pipeline.remount(taken := values(LINKS, given))
    for k in range(300):
        message = fill(new_message("sensor_msgs/msg/Imu"), k)
        pipeline.add("gyro", ns(k / 100), xyz(message.angular_velocity))
        pipeline.add("gravity", ns(k / 100), xyz(message.linear_acceleration))
    save(pipeline, taken)
    saved = parameter_file.load(tmp_path / "a.yaml")
    assert [key for name in saved.sensors for key in open_keys(saved, name)] == list(taken)


@pytest.mark.parametrize("late", [False, True])
def test_the_node_hears_tf_static_and_publishes_tf(ros, tmp_path, late):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs has no wheel: `make test` builds it")
    kind, imu = type(new_ros("tf2_msgs/msg/TFMessage")), type(new_ros("sensor_msgs/msg/Imu"))
    static = ros.node.create_publisher(kind, "tf_static", LATCHED)
    if not late:
        static.publish(transforms(LINKS, new=new_ros))
    file = write_parameters(tmp_path / "a.yaml", IMU | {"publish_tf": True})
    node = ros.start("estimator", file, remaps=["/tf_static:=tf_static", "/tf:=tf"])
    outputs, frames, reports = ros.listen(imu, f"{node.name}/imu"), ros.listen(kind, "tf"), ros.diagnostics(node)
    publisher, counts = ros.publisher(imu, "imu"), iter(range(10**6))
    ros.ready(node)
    ros.handshake(node)

    def send():
        message = fill(imu(), next(counts))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
        publisher.publish(message)

    if late:
        ros.warning(node, "imu_link", "/tf_static", meanwhile=send)
        static.publish(transforms(LINKS, new=new_ros))
        ros.warning(node, "restarts", meanwhile=send)
    seen, told = len(outputs), len(reports)
    ros.until(lambda: len(outputs) > seen + 50 and frames and len(reports) > told + 1, "outputs", send)
    assert xyz(outputs[-1].angular_velocity) == pytest.approx(RATE, abs=0.02)
    last = next(own for own in reversed(outputs) if own.linear_acceleration_covariance[0] > 0)
    assert xyz(last.linear_acceleration) == pytest.approx(FORCE, abs=0.01)
    (frame,) = frames[-1].transforms
    assert (frame.header.frame_id, frame.child_frame_id) == ("odom", "base_link")
    assert np.abs(xyzw(frame.transform.rotation)[:2]).max() < 0.01
    assert int(reports[-1][""]["restarts"]) == late and bool(node.warnings("imu_link")) == late


def test_the_node_keeps_to_its_own_robot_and_frame_and_saves_into_its_own_file(ros, tmp_path):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs has no wheel: `make test` builds it")
    kind, imu = type(new_ros("tf2_msgs/msg/TFMessage")), type(new_ros("sensor_msgs/msg/Imu"))
    decoy = [("base_link", "imu_link", DECK, [0, 0, 0])]
    for topic, links in (("tf_static", decoy), ("robot2/tf_static", decoy), ("robot1/tf_static", LINKS)):
        ros.node.create_publisher(kind, topic, LATCHED).publish(transforms(links, new_ros))
    given = {f"{name}.topic": "robot1/imu" for name in IMU["sensors"]}
    given |= {"gyro.bias_std": 0.01, "gyro.mount_xyzw": (Rotation.from_euler("z", 0.35) * MOUNT).as_quat().tolist()}
    file = write_parameters(tmp_path / "a.yaml", flatten(IMU) | given | {"save_file": str(tmp_path / "a.yaml")})
    file.write_text(before := "# the lens\n/camera:\n  ros__parameters:\n    gain: 2\n" + file.read_text())
    node = ros.start("estimator", file)
    outputs, publisher, counts = ros.listen(imu, f"{node.name}/imu"), ros.publisher(imu, "robot1/imu"), count()
    ros.ready(node)
    ros.handshake(node)

    def send(frames=("camera", "imu_link")):
        for frame in frames:
            message = fill(imu(), next(counts))
            message.header.frame_id = frame
            message.linear_acceleration.x += 5.0 * (frame == "camera")
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
            publisher.publish(message)

    ros.until(lambda: outputs, "the camera's IMU to be used", lambda: send(["camera"]))
    ros.warning(node, "gyro.mount_xyzw: differs by 20°", meanwhile=send)
    seen = len(outputs)
    ros.until(lambda: len(outputs) > seen + 50, "outputs", send)
    assert np.abs(xyzw(outputs[-1].orientation)[:2]).max() < 0.01
    ros.until(lambda: ros.call(node, Trigger, "save").success, "a trusted status", send)
    assert set(before.splitlines()) < set(file.read_text().splitlines())
    assert parameter_file.load(file).sensors["gyro"].bias.all()

"""What other people's programs write: bags without definitions, PX4's arrays, URDFs, and rows of pandas."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas
import pytest
from bags import SPHERE, cotangent, ns, put, stamped, write
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.drafting.urdf import inertia_in
from cotangent_estimator.io.standard_messages import new_message
from cotangent_estimator.parameters import parameter_file

FILES = {
    "px4_msgs/msg/SensorCombined": "# µs\nuint64 timestamp\nint32 INVALID = 2147483647\nfloat32[3] gyro_rad",
    "px4_msgs/msg/ActuatorMotors": "uint64 timestamp\nfloat32[12] control",
    "px4_msgs/msg/VehicleOdometry": "uint64 timestamp\nfloat32[4] q",
    "my_msgs/msg/Board": "Part[] parts",
    "my_msgs/msg/Part": "other_msgs/Cell cell",
    "other_msgs/msg/Cell": "builtin_interfaces/Time stamp",
}
MIXER = np.array([[-2, 2, 1, -1, -1, 1], [0, 0, 2, -2, 2, -2], [-1, 1, -1, 1, 1, -1]])


@pytest.fixture(scope="module")
def humble(tmp_path_factory):
    """A hexacopter's bag with no definitions, beside a workspace that has them."""
    folder, store = tmp_path_factory.mktemp("humble"), get_typestore(Stores.ROS2_HUMBLE)
    for name, text in FILES.items():
        store.register(get_types_from_msg(text, name))
        (path := folder / "install" / "share" / f"{name}.msg").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    imu, motors, odometry, board, part, cell = (store.types[name] for name in FILES)
    rate, attitude, steps = np.zeros(3), Rotation.identity(), np.random.default_rng(0).uniform(0.3, 0.7, (100, 6))
    with rosbag2.Writer(folder / "bag", version=8) as writer:
        connections = {}
        for k in range(1000):
            time_us, control = 10**7 + 20_000 * k, np.r_[steps[k // 10], np.full(6, np.nan)]
            messages = {
                "/fmu/out/sensor_combined": imu(time_us, rate.astype("f4")),
                "/fmu/out/actuator_motors": motors(time_us, np.where(k < 30, np.nan, control).astype("f4")),
                "/fmu/in/vehicle_mocap_odometry": odometry(time_us, np.roll(attitude.as_quat(), 1).astype("f4")),
                "/board": board([part(cell(store.types["builtin_interfaces/msg/Time"](1, 2)))]),
            }
            for topic, own in messages.items():
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, own.__msgtype__, typestore=store)
                writer.write(connections[topic], ns(k / 50), store.serialize_cdr(own, own.__msgtype__))
            later = 0.98 * rate + 0.02 * (k >= 30) * MIXER @ control[:6]
            attitude, rate = attitude * Rotation.from_rotvec(0.01 * (rate + later)), later
    with closing(sqlite3.connect(folder / "bag" / "bag.db3")) as database:
        database.execute("DROP TABLE message_definitions")
    return folder


def test_custom_types_are_read_by_a_folder_or_a_sourced_workspace(humble, capsys, monkeypatch):
    def undecodable(*options):
        assert cotangent("info", humble / "bag", "--json", *options) == 0
        return {name for name, own in json.loads(capsys.readouterr().out)["topics"].items() if own["undecodable"]}

    assert undecodable("--messages", humble) == set()
    assert undecodable("--messages", humble / "install/share/px4_msgs/msg") == {"/board"}
    assert len(undecodable()) == 4
    assert cotangent("info", humble / "bag") == 0 and "--messages FOLDER" in capsys.readouterr().err
    assert cotangent("info", humble / "bag", "--messages", humble / "none") == 2
    assert "is not a folder" in capsys.readouterr().err
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{humble / 'none'}:{humble / 'install'}")
    assert undecodable() == set()


def test_a_hexacopter_has_six_motors_and_its_motion_capture_is_a_tracker(humble, tmp_path, capsys):
    assert cotangent("info", humble / "bag", "--json", "--messages", humble) == 0
    inputs = json.loads(capsys.readouterr().out)["topics"]["/fmu/out/actuator_motors"]["inputs"]
    assert cotangent("init", humble / "bag", "--messages", humble, "--output", tmp_path / "a.yaml") == 0
    config = parameter_file.load(tmp_path / "a.yaml")
    assert inputs["torque"] == config.torque.field == "control[0,1,2,3,4,5]"
    assert config.torque.scale.reshape(3, 6) == pytest.approx(MIXER, abs=0.2)
    assert config.sensors["tracker"].topic == "fmu/in/vehicle_mocap_odometry"


def test_an_imu_that_is_all_zero_is_named_and_no_command_is_offered(tmp_path, capsys):
    command, entries = new_message("geometry_msgs/msg/Twist"), []
    put(command.angular, [0, 0, 0.5])
    for time_ns in map(ns, np.arange(50) / 50):
        entries += [("imu", time_ns, stamped("sensor_msgs/msg/Imu", time_ns)), ("cmd_vel", time_ns, command)]
    assert cotangent("init", write(tmp_path / "bag", entries), "--output", tmp_path / "a.yaml") == 2
    error = capsys.readouterr().err
    assert "/imu reads zero throughout" in error and "cmd_vel" not in error


LINK = """<link name="base_link"><inertial><mass value="2"/>
<inertia ixx="1" iyy="2" izz="2.5" ixy="0" ixz="0" iyz="0"/></inertial></link>"""
ROBOT = '<?xml version="1.0" encoding="UTF-8"?><robot name="r" xmlns:xacro="http://ros.org/wiki/xacro">{}</robot>'


@pytest.mark.parametrize(
    "extra",
    [
        '<!-- <xacro:wheel side="${side}"/> -->',
        '<transmission name="t" type="SimpleTransmission"><actuator name="m"/><joint name="j"/></transmission>',
        '<gazebo><plugin name="p"><topic value="${NAMESPACE}/imu"/></plugin></gazebo>',
    ],
)
def test_a_urdf_is_read_whatever_else_it_holds(tmp_path, extra):
    (tmp_path / "a.urdf").write_text(ROBOT.format(extra + LINK))
    assert inertia_in(tmp_path / "a.urdf", "base_link", []) == pytest.approx(np.diag([1, 2, 2.5]))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (ROBOT.format(LINK + "<xacro:wheel/>"), "run xacro"),
        (ROBOT.format(LINK.replace('"2"', '"${mass}"')), "run xacro"),
        (f"<robot name='r'><xacro:wheel/>{LINK}</robot>", "run xacro"),
        ("<sdf version='1.6'><model name='r'/></sdf>", "is an SDF file"),
    ],
)
def test_what_is_no_urdf_is_named(tmp_path, text, reason):
    (tmp_path / "a.urdf").write_text(text)
    with pytest.raises(UserError, match=reason):
        inertia_in(tmp_path / "a.urdf", "base_link", [])


@pytest.mark.parametrize("labels", ["xyz", [2, 1, 0]])
def test_a_row_of_pandas_is_taken_in_its_order(labels):
    gyro = {"sensors": ["gyro"], "gyro.kind": "gyro", "gyro.topic": "imu"}
    estimator = Estimator(SPHERE | gyro | {"torque.topic": ""})
    for k, row in pandas.DataFrame([[0.1, 0.2, 0.3]] * 5, columns=list(labels)).iterrows():
        estimator.add("gyro", ns(k / 100), row, pandas.Series(1e-6 * np.eye(3).ravel(), list("abcdefghi")))
    assert estimator.estimate().rate == pytest.approx([0.1, 0.2, 0.3], abs=0.01)

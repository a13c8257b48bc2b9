"""Topics as robots really have them: shared with other joints, in other frames, and from PX4."""

import json
import math

import numpy as np
import pytest
from bags import CONFIG, SPHERE, cotangent, ns, replay, stamped, write
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from cotangent_estimator.io import px4

WHEELS = {**SPHERE, "torque.topic": "", "wheels.topic": "joint_states", "wheels.axes": [0.0, 0.0, 1.0]}
WHEELS["wheels.inertia"] = 0.01


def joints(names, speed, start=0.0):
    """3 s of messages, whose speeds grow. With None they have no velocity."""
    entries = []
    for t in np.arange(start, 3, 0.02):
        message = stamped("sensor_msgs/msg/JointState", ns(t))
        message.name, message.velocity = names, np.array([] if speed is None else [speed * t] * len(names))
        entries.append(("joint_states", ns(t), message))
    return entries


@pytest.mark.parametrize("speed", [5, 10, 20])
@pytest.mark.parametrize(
    ("wheel", "arm", "named"),
    [
        ("spinner", ["elbow"], True),
        ("spinner", ["elbow", "wrist"], True),
        ("spinner", ["elbow", "wrist"], False),
        ("wheel_z", ["elbow"], False),
        ("rw1", ["elbow"], False),
    ],
)
def test_other_joints_messages_are_passed_over(tmp_path, capsys, wheel, arm, named, speed):
    given = {**WHEELS, "wheels.joints": [wheel]} if named else WHEELS
    alone = replay(write(tmp_path / "alone", joints([wheel], speed)), given, tmp_path / "a")
    bag = write(tmp_path / "shared", joints([wheel], speed) + joints(arm, -3.0, 0.01))
    result = replay(bag, given, tmp_path / "b")
    np.testing.assert_array_equal(result.numbers, alone.numbers)
    assert result.summary == alone.summary and not capsys.readouterr().err


def test_joints_that_cannot_be_told_apart_are_not_guessed_at(tmp_path, capsys):
    bag = write(tmp_path / "bag", joints(["spinner"], 10) + joints(["elbow"], -3, 0.01))
    result = replay(bag, WHEELS, tmp_path / "out")
    assert result.summary["inputs"]["wheels"]["dropped"] == {"ambiguous_joints": 299}
    assert "['spinner'] and ['elbow']; name the wheels in wheels.joints" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("speed", "named", "cause"),
    [(None, [], "empty `velocity`"), (None, ["rw"], "empty `velocity`"), (1, ["wr"], "['rw'], but not the wheels")],
)
def test_wheels_that_give_no_speed_are_named(tmp_path, capsys, speed, named, cause):
    bag, overrides = write(tmp_path / "bag", joints(["rw"], speed)), {**WHEELS, "wheels.joints": named}
    options = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    assert cotangent("replay", bag, "--params", CONFIG / "paper.yaml", "--output", tmp_path / "out", *options) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["gyro", "attitude"])
@pytest.mark.parametrize(
    ("child", "mount", "warns"), [("base_link", None, 0), ("camera", None, 1), ("camera", [0.0, 0.5, 0.0], 0)]
)
def test_the_child_frame_of_odometry_is_checked(tmp_path, capsys, kind, child, mount, warns):
    messages = [stamped("nav_msgs/msg/Odometry", ns(k / 100)) for k in range(5)]
    for message in messages:
        message.header.frame_id, message.child_frame_id = "odom", child
    bag = write(tmp_path / "bag", [("odom", ns(k / 100), message) for k, message in enumerate(messages)])
    sensor = {"kind": kind, "topic": "odom", "noise": 0.01} | ({"mount_rpy": mount} if mount else {})
    replay(bag, {**SPHERE, "torque.topic": "", "sensors": ["vio"], "vio": sensor}, tmp_path / "out")
    assert capsys.readouterr().err.count(f"vio: the child_frame_id on odom is '{child}'") == warns


@pytest.mark.parametrize(
    ("package", "sampled", "first"), [("px4_msgs", 0, 5.0), ("px4_msgs", -2000, 4.998), ("my_msgs", 0, None)]
)
def test_px4_msgs_go_by_their_timestamp(tmp_path, package, sampled, first):
    name, store = f"{package}/msg/VehicleTorqueSetpoint", get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("uint64 timestamp\nuint64 timestamp_sample\nfloat32[3] xyz", name))
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/cmd_torque", name, typestore=store)
        for k in range(101):
            time_us = 5_000_000 + 10_000 * k
            message = store.types[name](time_us, sampled and time_us + sampled, np.array([0, 0, 1], "float32"))
            writer.write(connection, ns(k / 100), store.serialize_cdr(message, name))
    result = replay(tmp_path / "bag", SPHERE, tmp_path / "out")
    assert result.stamps_ns[0] == (round(1e9 * first) if first else ns(0))


def test_a_px4_attitude_in_our_frames():
    to_enu, to_frd = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_rotvec([math.pi, 0, 0])
    for attitude in Rotation.random(5, 0):
        ours = Rotation.from_quat(px4.in_our_frames(attitude.as_quat()))
        assert (ours.inv() * to_enu * attitude * to_frd).magnitude() < 1e-12


def test_an_old_px4_log(shared, tmp_path, capsys):
    path = shared / "user-files" / "px4_old.ulg"
    assert cotangent("info", path, "--json") == 0
    assert json.loads(capsys.readouterr().out)["duration"] == pytest.approx(69, abs=0.5)
    onboard = {"kind": "attitude", "topic": "vehicle_attitude", "field": "'q[1,2,3,0]'", "convention": "ned_frd"}
    options = [f"--set=onboard.{key}={value}" for key, value in {**onboard, "noise": 0.02}.items()]
    options += ["--set=sensors=[gyro, gravity, onboard]", "--set=rate=10", "--truth=vehicle_attitude"]
    summary = replay(path, CONFIG / "px4.yaml", tmp_path / "out", *options).summary
    assert summary["inputs"]["torque"]["used"] > 3200 and summary["rows"] == pytest.approx(690, abs=5)
    assert math.degrees(summary["attitude_rmse"]) < 1

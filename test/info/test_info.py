"""`cotangent info`."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from bags import array, cotangent, new, ns, pose, stamped, vector, wrench, write


@pytest.fixture
def info(capsys):
    def run(path):
        assert cotangent("info", path, "--json") == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_every_count_of_the_bags_that_ros_wrote(shared, info):
    for name, count in json.loads((shared / "bag-formats" / "counts.json").read_text()).items():
        found = info(shared / "bag-formats" / name)
        assert sum(topic["count"] for topic in found["topics"].values()) == found["count"] == count, name


def test_rate_gaps_and_offset(tmp_path, info):
    stamps = [ns(k / 100) for k in range(3000) if not (500 < k < 580 or 900 < k < 910)]
    entries = [("stamped", t + 7_000_000 + 100 * (k % 3), wrench(t, [0, 0, 0])) for k, t in enumerate(stamps)]
    entries += [("bare", t, array([0])) for t in stamps] + [("zero", t, wrench(0, [0, 0, 0])) for t in stamps]
    topics = info(write(tmp_path / "bag", entries))["topics"]
    for topic in topics.values():
        assert topic["rate"] == pytest.approx(100)
        assert (topic["gaps"], topic["longest_gap"], topic["longest_gap_at_ns"]) == (2, 0.8, ns(5))
    assert topics["/stamped"]["offset"] == pytest.approx(0.007, abs=1e-6) and topics["/stamped"]["clock"] == "stamps"
    assert topics["/bare"]["offset"] is topics["/zero"]["offset"] is None


def test_stamps_that_go_back_or_stand_still_and_a_lone_message(tmp_path, info):
    entries = [("laps", ns(k / 10), wrench(ns(k % 20 / 10), [0, 0, 0])) for k in range(40)]
    entries += [("still", ns(k / 10), wrench(ns(0), [0, 0, 0])) for k in range(40)]
    topics = info(write(tmp_path / "bag", [*entries, ("lone", ns(0), array([]))]))["topics"]
    assert (topics["/laps"]["backward"], topics["/laps"]["rate"]) == (1, pytest.approx(10))
    assert (topics["/still"]["clock"], topics["/still"]["rate"]) == ("bag", pytest.approx(10))
    assert (topics["/lone"]["count"], topics["/lone"]["rate"]) == (1, None)


def test_which_inputs_a_topic_could_be(tmp_path, info):
    imu, image, joints = (stamped(f"sensor_msgs/msg/{name}", ns(0)) for name in ("Imu", "Image", "JointState"))
    imu.orientation_covariance[0] = -1
    image.data.resize(3, refcheck=False)
    joints.name, joints.velocity = ["wheel"], array([1]).data
    messages = {"imu": imu, "image": image, "joints": joints, "text": new("std_msgs/msg/String")}
    messages |= {"motors": array([0] * 4), "pose": pose(ns(0), [0, 0, 0, 1]), "vector": vector(ns(0), [1, 0, 0])}
    topics = info(write(tmp_path / "bag", [(name, ns(0), message) for name, message in messages.items()]))["topics"]
    assert {name: topic["inputs"] for name, topic in topics.items()} == {
        "/imu": {"gyro": "angular_velocity", "gravity": "linear_acceleration"},
        "/image": {},
        "/joints": {"wheels": "velocity"},
        "/text": {},
        "/motors": {"torque": "data"},
        "/pose": {"attitude": "pose.orientation"},
        "/vector": dict.fromkeys(["torque", "gyro", "gravity", "magnetometer", "direction", "velocity"], "vector"),
    }


def test_a_px4_log(shared, info):
    found = info(shared / "recordings" / "px4_quadrotor.ulg")
    assert found["duration"] == pytest.approx(92.5, abs=0.1)
    assert found["topics"]["vehicle_attitude"]["inputs"] == {"attitude": "q[1,2,3,0]"}
    assert found["topics"]["vehicle_torque_setpoint"]["rate"] == pytest.approx(50, abs=0.1)
    assert found["topics"]["vehicle_local_position"]["inputs"] == {}


def test_a_topic_that_cannot_be_decoded_is_counted_and_marked(shared, info, capsys):
    topics = info(shared / "bag-formats" / "mcap_new")["topics"]
    event = topics["/test_service1/_service_event"]
    assert event["count"] == event["undecodable"] == 4 and event["problem"]
    assert topics["/test_topic1"]["undecodable"] == 0 and topics["/test_topic1"]["problem"] is None
    assert cotangent("info", shared / "bag-formats" / "mcap_new") == 0
    assert "[4 cannot be decoded]" in capsys.readouterr().out


def test_an_empty_bag_is_no_error(tmp_path, capsys):
    assert cotangent("info", write(tmp_path / "bag", [])) == 0
    assert capsys.readouterr() == ("0 messages on 0 topics, over 0.0 s\n", "")


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_text_from_the_file_stays_text(tmp_path, capsys, options):
    file = write(tmp_path / "bag", [("topic", ns(0), array([0]))]) / "bag.db3"
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE topics SET name = ?, type = ?", ["[red]<script>\x1b[2J\r\x9b", "\x1b]0;a\x07\u202e"])
    assert cotangent("info", file, *options) == 0
    out, err = capsys.readouterr()
    assert "[red]<script>" in out and "cannot be decoded" in err and (out + err).replace("\n", "").isprintable()


def test_damage_is_a_warning_and_no_recording_is_one_line(tmp_path, capsys):
    file = write(tmp_path / "bag", [("topic", ns(k), array([k] * 20)) for k in range(500)]) / "bag.db3"
    file.write_bytes(file.read_bytes()[:60_000])
    assert cotangent("info", file.parent, "--json") == 0
    out, err = capsys.readouterr()
    assert "cut off at byte 60000" in err and "claims 500" in err and len(json.loads(out)["warnings"]) == 2
    for path in (tmp_path / "absent", tmp_path):
        assert cotangent("info", path) == 2
        assert capsys.readouterr().err.count("\n") == 1


def test_it_does_not_load_numba(tmp_path):
    code = "import sys; from cotangent_estimator.cli.main import main; sys.exit(main() or 'numba' in sys.modules)"
    bag = write(tmp_path / "bag", [("topic", ns(0), array([0]))])
    assert subprocess.run([sys.executable, "-c", code, "info", bag], capture_output=True, check=False).returncode == 0

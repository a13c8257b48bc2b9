"""Where a recording can tell a choice, `init` makes it. Where it cannot, `init` stops and names the flag."""

import numpy as np
import pytest
from bags import cotangent, ns, pose, put, replay, stamped, transforms, write
from logs import HEADER, text
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters import parameter_file

TIMES = np.arange(300) / 50
LEVEL = Rotation.identity()
ROLLED, PITCHED, OVER = (Rotation.from_rotvec(turn) for turn in ([0.5, 0, 0], [0, 1.2, 0], [np.pi, 0, 0]))
IMU = {"body": {"inertia": 1.0, "torque_noise": 3.0}, "torque.topic": "", "sensors": ["gyro", "gravity"]}
IMU |= {"gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01}}
IMU |= {"gravity": {"kind": "gravity", "topic": "imu", "noise": 0.1}}


def motion(yaw=0.5, roll=0.1, times=TIMES):
    """Attitudes, rates and specific forces of a body that turns to and fro, and rocks."""
    rolls, noise = roll * np.sin(3 * times), np.random.default_rng(0).normal(size=(2, len(times), 3))
    yaw_rates = yaw * np.sin(times + 1)
    attitudes = Rotation.from_euler("ZX", np.column_stack([cumulative_trapezoid(yaw_rates, times, initial=0), rolls]))
    ups = attitudes.inv().apply([0, 0, 1])
    rates = yaw_rates[:, None] * ups + np.outer(3 * roll * np.cos(3 * times), [1, 0, 0])
    return attitudes, rates + 0.003 * noise[0], 9.81 * ups + 0.05 * noise[1]


ATTITUDES, RATES, FORCES = motion()


def imu(topic="imu", frame="base_link", mount=LEVEL, sign=1, attitudes=None, every=1):
    entries = []
    rates, forces = mount.inv().apply(RATES), sign * mount.inv().apply(FORCES)
    for k in range(0, len(TIMES), every):
        message = stamped("sensor_msgs/msg/Imu", ns(TIMES[k]))
        message.header.frame_id = frame
        put(message.angular_velocity, rates[k])
        put(message.linear_acceleration, forces[k])
        if attitudes is not None:
            put(message.orientation, attitudes[k].as_quat())
        entries.append((topic, ns(TIMES[k]), message))
    return entries


def static(mount, topic="/tf_static", parent="base_link", child="imu_link"):
    return [(topic, ns(0), transforms([(parent, child, mount, [0, 0, 0])]))]


def bag(folder, *entries):
    return write(folder / "bag", sorted((entry for own in entries for entry in own), key=lambda entry: entry[1]))


def table(folder, content):
    (folder / "log.csv").write_text(content)
    return folder / "log.csv"


def as_table(folder, *columns, header="time (s),gx,gy,gz,ax,ay,az", times=TIMES):
    return table(folder, text(header, [f"{t:.6f}" for t in times], columns))


@pytest.fixture
def init(tmp_path):
    def run(recording, *sets):
        options = [part for own in sets for part in ("--set", own)]
        assert cotangent("init", recording, "--output", tmp_path / "a.yaml", "--overwrite", *options) == 0
        return parameter_file.load(tmp_path / "a.yaml")

    return run


@pytest.fixture
def refusal(tmp_path, capsys):
    def run(recording):
        assert cotangent("init", recording, "--output", tmp_path / "b.yaml") == 2
        assert not (tmp_path / "b.yaml").exists()
        return capsys.readouterr().err.splitlines()[-1]

    return run


def mount_error(sensor, mount):
    return (Rotation.from_quat(sensor.to_body_xyzw()) * mount.inv()).magnitude()


def tilt_error(recording, parameters, folder):
    """Degrees, at the end of a replay."""
    last = Rotation.from_quat(replay(recording, parameters, folder / "out", "--overwrite").numbers[-1, :4])
    return np.degrees(np.arccos(last.inv().apply([0, 0, 1]) @ ATTITUDES[-1].inv().apply([0, 0, 1])))


@pytest.mark.parametrize(("ours", "theirs"), [("/robot1", "/robot2"), ("/fleet/zed", "/fleet/abe"), ("/a", "")])
def test_a_robot_gets_the_transforms_and_the_sensors_of_its_own_namespace(tmp_path, init, ours, theirs):
    poses = [
        (f"{theirs or '/b'}/mocap", ns(t), pose(ns(t), q)) for t, q in zip(TIMES, ATTITUDES.as_quat(), strict=True)
    ]
    ours_all = imu(f"{ours}/imu/data", "imu_link", ROLLED) + static(ROLLED, f"{ours}/tf_static")
    theirs_all = imu(f"{theirs or '/b'}/imu/data", "imu_link", PITCHED, every=2) + static(
        PITCHED, f"{theirs}/tf_static"
    )
    recording = bag(tmp_path, ours_all, theirs_all, poses)
    sensors = init(recording).sensors
    assert list(sensors) == ["gyro", "gravity"] and mount_error(sensors["gravity"], ROLLED) < 1e-5
    sensors = init(recording, f"tracker.topic={theirs or '/b'}/mocap").sensors
    assert max(mount_error(sensors[name], PITCHED) for name in ("gyro", "gravity")) < 1e-5
    assert tilt_error(recording, IMU | {f"{name}.topic": f"{ours}/imu/data" for name in IMU["sensors"]}, tmp_path) < 1


def test_a_body_that_has_its_robots_name_is_found_and_any_other_is_asked_for(tmp_path, init, refusal):
    config = init(
        bag(tmp_path, imu(frame="r1/imu", mount=ROLLED), static(ROLLED, parent="r1/base_link", child="r1/imu"))
    )
    assert config.general.body_frame == "r1/base_link" and mount_error(config.sensors["gyro"], ROLLED) < 1e-5
    recording = bag(tmp_path / "other", imu(frame="imu_link", mount=ROLLED), static(ROLLED, parent="hull"))
    assert "--set body_frame=hull" in refusal(recording)
    assert mount_error(init(recording, "body_frame=hull").sensors["gyro"], ROLLED) < 1e-5


@pytest.mark.parametrize(
    ("frame", "links", "camera"),
    [("imu_link", static(LEVEL), "camera_imu"), ("base_link", [], "camera_imu"), ("imu_link", [], "imu_optical_frame")],
)
def test_the_imu_that_reaches_the_body_is_taken(tmp_path, init, frame, links, camera):
    sensors = init(bag(tmp_path, imu("/camera/imu", camera, PITCHED), imu("/imu", frame, every=2), links)).sensors
    assert [own.topic for own in sensors.values()] == ["imu", "imu"]


def test_of_two_imus_that_do_not_reach_the_body_none_is_taken_unasked(tmp_path, init, refusal):
    recording = bag(tmp_path, imu("/camera/imu", "camera_imu", PITCHED), imu("/imu", "imu_link", every=2))
    assert "--set gyro.topic" in refusal(recording)
    assert init(recording, "gyro.topic=/imu").sensors["gravity"].topic == "imu"
    assert "gyro.mount_rpy" in refusal(bag(tmp_path / "alone", imu(frame="imu_optical_frame", mount=PITCHED)))


def test_two_devices_are_asked_for_though_they_share_a_topic_or_a_frame(tmp_path, init, refusal):
    recording = bag(tmp_path, imu(frame="camera", mount=PITCHED), imu(frame="imu_link", every=2))
    assert "--set gyro.frame" in refusal(recording)
    assert init(recording, "gyro.frame=imu_link").sensors["gravity"].frame == "imu_link"
    own = imu("/imu", "imu_link", every=2)
    assert "--set gyro.topic" in refusal(bag(tmp_path / "two", imu("/camera/imu", "imu_link", PITCHED), own))
    assert init(bag(tmp_path / "one", imu("/imu_raw", "imu_link"), own)).sensors["gyro"].topic == "imu_raw"


@pytest.mark.parametrize("has_both", [False, True])
def test_of_two_frames_on_one_topic_one_is_used(tmp_path, init, has_both):
    links = static(ROLLED, child="b") + static(PITCHED, child="a") * has_both
    recording = bag(tmp_path, imu(frame="a", mount=PITCHED, every=2), imu(frame="b", mount=ROLLED), links)
    assert {own.frame for own in init(recording).sensors.values()} == {"b"}
    for parameters in (tmp_path / "a.yaml", IMU, IMU | {"gyro.frame": "b"}):
        assert tilt_error(recording, parameters, tmp_path) < 1
    assert {own.frame for own in init(recording, "gyro.frame=a").sensors.values()} == {"a"}


@pytest.mark.parametrize(("degrees", "warns"), [(20, True), (4, True), (1, False)])
def test_a_given_mount_holds_against_tf_with_a_warning(tmp_path, capsys, degrees, warns):
    other = ROLLED * Rotation.from_euler("y", degrees, degrees=True)
    recording = bag(tmp_path, imu(frame="imu_link", mount=ROLLED), static(other))
    assert tilt_error(recording, IMU | {f"{name}.mount_rpy": [0.5, 0, 0] for name in IMU["sensors"]}, tmp_path) < 1
    assert (f"gravity.mount_rpy: differs by {degrees}°" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    ("variance", "is_copy", "is_taken"), [(99999.0, False, False), (1e-4, True, False), (1e-4, False, True)]
)
def test_an_attitude_that_measures_nothing_is_no_tracker(tmp_path, init, variance, is_copy, is_taken):
    entries = []
    for time, attitude in zip(TIMES, ATTITUDES if is_copy else ROLLED * ATTITUDES, strict=True):
        message = stamped("geometry_msgs/msg/PoseWithCovarianceStamped", ns(time))
        put(message.pose.pose.orientation, attitude.as_quat().astype("float32"))
        message.pose.covariance[21::7] = variance
        entries.append(("/vehicle/local", ns(time), message))
    assert ("tracker" in init(bag(tmp_path, imu(attitudes=ATTITUDES), entries)).sensors) == is_taken


def test_an_upright_attitude_shows_an_accelerometers_sign(tmp_path, init, capsys):
    recording = bag(tmp_path, imu(sign=-1, attitudes=ATTITUDES))
    assert init(recording).sensors["gravity"].scale[0, 0] == -1
    assert tilt_error(recording, tmp_path / "a.yaml", tmp_path) < 1 and "upside down" not in capsys.readouterr().err
    assert tilt_error(recording, IMU, tmp_path) < 1 and "gravity.scale: -1" in capsys.readouterr().err
    log = as_table(
        tmp_path, RATES, -FORCES / 9.81, ATTITUDES.as_quat(), header="time (s),gx,gy,gz,ax,ay,az,qx,qy,qz,qw"
    )
    assert init(log).sensors["gravity"].scale[0, 0] == pytest.approx(-9.81, abs=0.01)


@pytest.mark.parametrize("attitudes", [None, ATTITUDES], ids=["alone", "beside the body's attitude"])
def test_a_body_that_is_upside_down_throughout_is_named_with_both_cures(tmp_path, init, refusal, attitudes):
    recording = bag(tmp_path, imu(mount=OVER, attitudes=attitudes))
    line = refusal(recording)
    assert "upside down" in line and "--set gravity.scale=-1" in line and "--set gyro.mount_rpy=[3.1416" in line
    assert mount_error(init(recording, "gyro.mount_rpy=[3.1416,0,0]").sensors["gravity"], OVER) < 1e-4


def test_a_sensor_that_is_truly_upside_down_keeps_its_sign(tmp_path, init, capsys):
    recording = bag(tmp_path, imu(mount=OVER, attitudes=ATTITUDES * OVER))
    assert init(recording).sensors["gravity"].scale_matrix() is None
    assert tilt_error(recording, IMU, tmp_path) > 160 and capsys.readouterr().err.count("upside down") == 2


def test_a_table_from_px4_has_its_axes(tmp_path, init):
    names = [f"{name}[{k}]" for name in ("gyro_rad", "accelerometer_m_s2") for k in range(3)]
    columns = OVER.apply(RATES), OVER.apply(FORCES)
    log = as_table(tmp_path, *columns, header=",".join(["timestamp", *names]), times=1e6 * (TIMES + 40))
    assert {own.convention for own in init(log).sensors.values()} == {"ned_frd"}
    assert max(tilt_error(log, parameters, tmp_path) for parameters in (IMU, tmp_path / "a.yaml")) < 1


@pytest.mark.parametrize(("facts", "sign"), [("ios,false", -1), ("ios,true", 1), ("android,false", 1)])
def test_a_phones_metadata_gives_its_accelerometers_sign(tmp_path, init, facts, sign):
    (folder := tmp_path / "phone").mkdir()
    (folder / "Metadata.csv").write_text(f"version,platform,standardisation\n3,{facts}\n")
    for name, values in (("Gyroscope", RATES), ("AccelerometerUncalibrated", sign * FORCES / 9.80665)):
        (folder / f"{name}.csv").write_text(text("time,z,y,x", [str(ns(t)) for t in TIMES], [values[:, ::-1]]))
    assert init(folder).sensors["gravity"].scale[0, 0] == pytest.approx(sign * 9.80665)


@pytest.mark.parametrize("yaw", [0.02, 0.1, 0.5, 1.5])
def test_a_level_rovers_degrees_are_found_or_asked_for(tmp_path, init, refusal, yaw):
    attitudes, rates, forces = motion(yaw, 0.0)
    assert init(as_table(tmp_path, rates, forces)).sensors["gyro"].scale_matrix() is None
    assert "--set gyro.scale=0.0174533" in refusal(as_table(tmp_path, np.degrees(rates), forces))
    if yaw > 0.1:
        fields = attitudes.inv().apply([0, 20, -40]) + np.array([15, -9, 3])
        log = as_table(tmp_path, np.degrees(rates), forces, fields, header="time (s),gx,gy,gz,ax,ay,az,mx,my,mz")
        assert init(log).sensors["gyro"].scale[0, 0] == pytest.approx(np.radians(1), rel=1e-5)


@pytest.mark.parametrize("degrees", [15, 90])
def test_one_turn_in_a_long_rest_shows_degrees_and_a_wild_sample_does_not(tmp_path, init, refusal, degrees):
    times = np.arange(6000) / 50
    _, rates, forces = motion(0.0, 0.0, times)
    rates[1000] = 60.0
    assert init(as_table(tmp_path, rates, forces, times=times)).sensors["gyro"].scale_matrix() is None
    rates[3000:3040, 2] += degrees
    assert "--set gyro.scale=0.0174533" in refusal(as_table(tmp_path, rates, forces, times=times))


def test_a_quiet_gyro_in_degrees_and_one_in_counts_are_asked_for(tmp_path, refusal):
    rocking = np.outer(6 * np.cos(3 * TIMES), [1, 0, 0])
    assert "gyro.scale" in refusal(as_table(tmp_path, rocking, motion(0.0, 0.0)[2]))
    assert "about 0.0011 rad/s" in refusal(as_table(tmp_path, 16.4 * np.degrees(RATES), FORCES))


def duration(path):
    with open_recording(path) as recording:
        times_ns = [time_ns for _, time_ns, _ in recording.messages(["imu"])]
    return 1e-9 * (times_ns[-1] - times_ns[0])


@pytest.mark.parametrize(("rate", "per_second"), [(5000, 1e3), (5, 1), (10_000, 1e6), (10, 1e3), (2, 1e3), (2000, 1e6)])
@pytest.mark.parametrize("gyro_unit", [1, 180 / np.pi])
def test_the_motion_shows_the_unit_of_time(tmp_path, rate, per_second, gyro_unit):
    times = np.arange(2000) / rate
    _, rates, forces = motion(0.5, 0.5, times * (slow := min(1, rate / 20)))
    log = as_table(
        tmp_path, slow * gyro_unit * rates, forces, header="time,gx,gy,gz,ax,ay,az", times=per_second * times
    )
    assert duration(log) == pytest.approx(times[-1], rel=1e-6)


def test_at_rest_an_open_unit_of_time_is_asked_for(tmp_path, refusal):
    log = as_table(tmp_path, *motion(0.0, 0.0)[1:], header="time,gx,gy,gz,ax,ay,az", times=0.2 * np.arange(300))
    assert "5 Hz in s or 5000 Hz in ms" in (line := refusal(log)) and "--time time:UNIT" in line
    assert cotangent("init", log, "--time", "time:ms", "--output", tmp_path / "a.yaml") == 0
    assert "rate" not in parameter_file.load(tmp_path / "a.yaml").given
    assert cotangent("init", log, "--time", "0:s", "--output", tmp_path / "c.yaml") == 0
    assert parameter_file.load(tmp_path / "c.yaml").general.rate == 50


@pytest.mark.parametrize("notes", [{100: '"open'}, {5: '"a', 200: '"b'}, {7: '"two\nlines, here"'}, {399: '5" of "it'}])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_quote_loses_no_row(tmp_path, notes, is_first):
    rows = [(line, notes.get(k - 1, "note")) for k, line in enumerate(text().splitlines())]
    with open_recording(table(tmp_path, "".join(",".join(row[:: 1 - 2 * is_first]) + "\n" for row in rows))) as log:
        assert log.topics["imu"].count == 400 or (399 in notes and "left out" in log.warnings[0])


def test_a_gyro_that_is_not_recognised_is_missed(tmp_path, init, refusal):
    log = table(tmp_path, text(HEADER.replace("gyro_", "drehung_").replace(" (rad/s)", "")))
    assert "--set sensors=[gravity]" in refusal(log)
    with open_recording(log) as recording:
        assert "drehung_x" in recording.warnings[0]
    assert list(init(log, "sensors=[gravity]").sensors) == ["gravity"]


def test_a_sensor_that_an_empty_column_spoils_is_missed(tmp_path, init, capsys):
    assert list(init(as_table(tmp_path, RATES, FORCES * [1, 1, np.nan])).sensors) == ["gyro"]
    assert "no number under az in log.csv, so its accelerometer cannot be used" in capsys.readouterr().err

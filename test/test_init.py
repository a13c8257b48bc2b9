"""`cotangent init`, `tune` with no parameter file, and tables as recordings."""

import numpy as np
import pytest
from bags import array, cotangent, ns, replay, vector, write
from flights import FLIGHT, GYRO, simulate, tuned
from scipy.spatial.transform import Rotation

from cotangent_estimator.info.urdf import inertia_in
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters import parameter_file

HEADER = "time (s),gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s),acc_x (m/s^2),acc_y (m/s^2),acc_z (m/s^2)"
TIMES = 1700000000 + np.arange(400) / 100
ANGLES = np.sin(3 * (TIMES - TIMES[0]))
RATES = np.outer(3 * np.cos(3 * (TIMES - TIMES[0])), [1, 0, 0]).round(5) + np.array([0.001, 0.002, -0.001])
FORCES = Rotation.from_rotvec(np.outer(-ANGLES, [1, 0, 0])).apply([0, 0, 9.81]).round(5)


def text(header=HEADER, times=None, columns=(RATES, FORCES), separator=","):
    times = [f"{t:.2f}" for t in TIMES] if times is None else times
    rows = (separator.join([t, *map(repr, row)]) for t, row in zip(times, np.hstack(columns).tolist(), strict=True))
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def read(path):
    with open_recording(path) as recording:
        messages = [message for _, _, message in recording.messages(["imu"])]
    return np.array(
        [[m.stamp.sec + 1e-9 * m.stamp.nanosec, *m.angular_velocity, *m.linear_acceleration] for m in messages]
    )


def stamps(per_second):
    return [str(1700000000 * per_second + k * per_second // 100) for k in range(400)]


SAVED = {
    "semicolons and decimal commas": text(separator=";").replace(".", ","),
    "tabs, a title, empty rows and CRLF": "My gyro log, day 2\n\n" + text(separator="\t").replace("\n", "\r\n\r\n"),
    "a byte order mark and capitals": "\ufeff" + text(HEADER.upper()),
    "quotes": text(",".join(f'"{name}"' for name in HEADER.split(","))),
    "EuRoC": text(
        "#timestamp [ns],"
        + ",".join(f"{n}_RS_S_{axis} [{u}]" for n, u in (("w", "rad s^-1"), ("a", "m s^-2")) for axis in "xyz"),
        stamps(10**9),
    ),
    "milliseconds with no unit": text("timestamp,gx,gy,gz,ax,ay,az", stamps(1000)),
    "ROS's two columns": text(
        "header.stamp.sec,header.stamp.nanosec,"
        + ",".join(f"{name}.{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"),
        [f"{1700000000 + k // 100},{k % 100 * 10**7}" for k in range(400)],
    ),
    "dates": text(times=[f"2023/11/14 22:13:{20 + k / 100:.2f}" for k in range(400)]),
    "z, y, x in other units": text(
        "Time (s),GyrZ (°/s),GyrY (°/s),GyrX (°/s),AccZ (g),AccY (g),AccX (g)",
        columns=(np.degrees(RATES[:, ::-1]), FORCES[:, ::-1] / 9.80665),
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_gives_the_same_however_it_was_saved(tmp_path, name):
    (tmp_path / "log.csv").write_bytes(SAVED[name].encode())
    np.testing.assert_allclose(read(tmp_path / "log.csv"), np.column_stack([TIMES, RATES, FORCES]), rtol=0, atol=1e-6)


def test_a_phones_folder_names_its_sensors_by_their_files(tmp_path):
    (tmp_path / "Gyroscope.csv").write_text(text("Time (s),X (rad/s),Y (rad/s),Z (rad/s)", columns=[RATES]))
    (tmp_path / "Accelerometer.csv").write_text(text("Time (s),X,Y,Z", columns=[FORCES]))
    (tmp_path / "notes.txt").write_text("Taken on the roof.\n")
    assert read(tmp_path)[:, 1:].tolist() == np.hstack([RATES, FORCES]).tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text().partition("\n")[2], "no header row"),
        (text(HEADER.replace("time (s)", "counter"), list(map(str, range(400)))), "no rate"),
        (text(HEADER.replace("gyro_z", "temperature")), "not all three axes"),
        (text(HEADER.replace("acc_x (m/s^2)", "gyro x (dps)")), "keep one"),
        (text(HEADER.replace("rad/s", "rpm")), "is not known"),
        (text(times=["01/02/23 10:00"] * 400), "or a date as in"),
        (text().replace("0.002", "n/a", 1), "holds text"),
        (HEADER + "\n", "no rows"),
    ],
    ids=lambda value: value[:12],
)
def test_a_table_that_cannot_be_read_gets_one_line(tmp_path, capsys, content, cause):
    (tmp_path / "log.csv").write_text(content)
    assert cotangent("init", tmp_path / "log.csv", "--output", tmp_path / "a.yaml") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "a.yaml").exists()


def test_init_finds_units_that_a_table_does_not_name_and_overwrites_nothing(tmp_path):
    log, file = tmp_path / "log.csv", tmp_path / "a.yaml"
    log.write_text(text("t,gx,gy,gz,ax,ay,az", columns=(np.degrees(RATES), FORCES / 9.81)))
    assert cotangent("init", log, "--output", file) == 0 and cotangent("check", file) == 0
    sensors = parameter_file.load(file).sensors
    assert [sensors[name].scale[0, 0] for name in sensors] == pytest.approx([np.radians(1), 9.81], rel=1e-3)
    assert replay(log, file, tmp_path / "out", "--no-report").numbers[-1, 0] == pytest.approx(
        np.sin(ANGLES[-1] / 2), abs=0.03
    )
    assert cotangent("init", log, "--output", file) == cotangent("init", log, "--output", log, "--overwrite") == 2


@pytest.mark.parametrize("name", ["xio_fusion.csv", "ngimu", "xsens.txt", "px4_old.ulg"])
def test_init_and_replay_work_on_a_makers_file(shared, tmp_path, name):
    assert cotangent("init", shared / "user-files" / name, "--output", tmp_path / "a.yaml") == 0
    assert "tracker" not in parameter_file.load(tmp_path / "a.yaml").sensors
    counts = replay(shared / "user-files" / name, tmp_path / "a.yaml", tmp_path / "out", "--no-report").summary[
        "inputs"
    ]
    assert all(counts[own]["used"] > 0.95 * counts[own]["received"] for own in ("gyro", "gravity"))


def test_tune_needs_no_file_and_never_takes_the_truth(tmp_path):
    bag = simulate(tmp_path / "bag", FLIGHT, 10)
    assert cotangent("tune", bag, "--output", tmp_path / "a.yaml") == 0
    config = parameter_file.load(tmp_path / "a.yaml")
    assert {name: own.topic for name, own in config.sensors.items()} == {"gyro": "/imu", "tracker": "/tracker"}
    gains = np.linalg.solve(config.rigid_body.inertia, config.command_to_torque)
    assert gains == pytest.approx(np.linalg.inv(np.reshape(FLIGHT["body.inertia"], (3, 3))), abs=0.03)
    assert config.torque.calibrated


def test_tune_leaves_an_imu_alone_as_init_has_it(tmp_path):
    (tmp_path / "log.csv").write_text(text())
    for command in ("init", "tune"):
        assert cotangent(command, tmp_path / "log.csv", "--output", tmp_path / f"{command}.yaml") == 0
    assert (tmp_path / "tune.yaml").read_text() == (tmp_path / "init.yaml").read_text()


def test_a_urdf_gives_the_inertia_of_its_fixed_links_about_their_centre(tmp_path):
    def link(name):
        inertia = '<inertia ixx="1" ixy="0" ixz="0" iyy="2" iyz="0" izz="2.5"/>'
        return f'<link name="{name}"><inertial><mass value="2"/>{inertia}</inertial></link>'

    def joint(child, kind):
        limit = '<limit effort="1" velocity="1"/>'
        origin = f'<origin xyz="1 0 0" rpy="0 0 {np.pi / 2}"/>'
        return f'<joint name="{child}" type="{kind}"><parent link="a"/><child link="{child}"/>{origin}{limit}</joint>'

    parts = [*map(link, "abc"), joint("b", "fixed"), joint("c", "revolute")]
    (tmp_path / "a.urdf").write_text(f"<robot name='r'>{''.join(parts)}</robot>")
    assert inertia_in(tmp_path / "a.urdf", "base_link") == pytest.approx(np.diag([3.0, 4.0, 6.0]))


def test_a_multirotors_gyro_is_not_taken_for_degrees(tmp_path, capsys):
    thrusts = np.random.default_rng(0).normal([0, 0, 9.81], 0.05, (400, 3))
    (tmp_path / "log.csv").write_text(text("t,gx,gy,gz,ax,ay,az", columns=(RATES, thrusts)))
    assert cotangent("init", tmp_path / "log.csv", "--output", tmp_path / "a.yaml") == 0
    assert parameter_file.load(tmp_path / "a.yaml").sensors["gyro"].scale_matrix() is None
    assert "--set gyro.scale=0.0174533" in capsys.readouterr().out


def test_init_finds_a_hard_iron_only_where_the_turns_show_it(tmp_path):
    iron, rng = np.array([12.0, -20.0, 5.0]), np.random.default_rng(0)
    header = HEADER + ",mag_x (uT),mag_y (uT),mag_z (uT)"
    for turns, found in (
        (Rotation.random(400, 0), iron),
        (Rotation.from_rotvec(np.outer(ANGLES, [1, 0, 0])), 0 * iron),
    ):
        fields = turns.apply([0, 20, -40]) + iron + rng.normal(0, 0.3, (400, 3))
        (tmp_path / "log.csv").write_text(text(header, columns=(RATES, FORCES, fields)))
        assert cotangent("init", tmp_path / "log.csv", "--output", tmp_path / "a.yaml", "--overwrite") == 0
        assert 1e6 * parameter_file.load(tmp_path / "a.yaml").sensors["compass"].bias == pytest.approx(found, abs=0.2)


def test_tune_corrects_the_axes_of_a_mixer_that_is_not_calibrated(tmp_path):
    mixer = np.array([[1.0, 1.0, -1.0, -1.0], [-0.8, 0.8, 0.8, -0.8], [-0.3, 0.3, -0.3, 0.3]])
    given = {"body.inertia": 1.0, "torque.type": "std_msgs/msg/Float64MultiArray", "sensors": ["gyro"], **GYRO}
    rng, entries, rate = np.random.default_rng(1), [], np.zeros(3)
    for k, commands in enumerate(np.repeat(rng.normal(size=(100, 4)), 10, axis=0)):
        entries += [("cmd_torque", ns(k / 100), array(commands))]
        entries += [("imu", ns(k / 100), vector(ns(k / 100), rate + rng.normal(0, 0.002, 3)))]
        rate = rate + 0.01 * (mixer @ commands) + rng.normal(0, 5e-4, 3)
    rough = mixer * rng.uniform(0.7, 1.3, mixer.shape)
    guess = given | {"torque.scale": rough.ravel().tolist(), "torque.calibrated": False}
    config = tuned(tmp_path, [write(tmp_path / "bag", entries)], guess)[1]
    assert np.linalg.solve(config.rigid_body.inertia, config.command_to_torque) == pytest.approx(mixer, abs=0.02)

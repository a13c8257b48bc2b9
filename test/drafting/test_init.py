"""`cotangent init`, and `tune` with no parameter file."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from bags import array, cotangent, ns, replay, vector, write
from flights import FLIGHT, GYRO, simulate, tuned
from logs import ANGLES, FORCES, HEADER, RATES, text
from scipy.spatial.transform import Rotation

from cotangent_estimator.drafting.survey import _inputs_of
from cotangent_estimator.drafting.urdf import inertia_in
from cotangent_estimator.parameters import parameter_file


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


@pytest.mark.parametrize("name", ["xio_fusion.csv", "ngimu", "xsens.txt", "px4_old.ulg", "ardusub.BIN"])
def test_init_and_replay_work_on_a_makers_file(shared, tmp_path, name):
    assert cotangent("init", shared / "user-files" / name, "--output", tmp_path / "a.yaml") == 0
    assert "tracker" not in parameter_file.load(tmp_path / "a.yaml").sensors
    counts = replay(shared / "user-files" / name, tmp_path / "a.yaml", tmp_path / "out", "--set=rate=5").summary[
        "inputs"
    ]
    assert all(counts[own]["used"] > 0.95 * counts[own]["received"] for own in ("gyro", "gravity"))


def test_tune_needs_no_file_and_never_takes_the_truth(tmp_path):
    bag = simulate(tmp_path / "bag", FLIGHT, 10)
    assert cotangent("tune", bag, "--output", tmp_path / "a.yaml") == 0
    config = parameter_file.load(tmp_path / "a.yaml")
    assert {name: own.topic for name, own in config.sensors.items()} == {"gyro": "imu", "tracker": "tracker"}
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
    notes = []
    assert inertia_in(tmp_path / "a.urdf", "base_link", notes) == pytest.approx(np.diag([3.0, 4.0, 6.0]))
    assert inertia_in(tmp_path / "a.urdf", "b", notes) == pytest.approx(np.diag([4.0, 3.0, 6.0]))
    assert inertia_in(tmp_path / "a.urdf", "c", notes) == pytest.approx(np.diag([1.0, 2.0, 2.5]))
    assert "4 kg that are fixed to a, without 2 kg" in notes[0]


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


def drafted(folder, streams, *options, stamps_ns=None):
    """From Vector3Stamped topics."""
    stamps_ns = stamps_ns or [ns(k / 100) for k in range(400)]
    entries = [(topic, ns(k / 100), vector(stamps_ns[k], own[k])) for k in range(400) for topic, own in streams.items()]
    assert cotangent("init", write(folder / "bag", entries), "--output", folder / "a.yaml", *options) == 0
    return parameter_file.load(folder / "a.yaml").sensors


def test_an_acceleration_without_gravity_is_passed_over(tmp_path):
    free = np.random.default_rng(0).normal(0, 0.6, (400, 3))
    sensors = drafted(tmp_path, {"gyro": np.degrees(RATES) / 2, "a_free_acc": free, "acc": FORCES})
    assert sensors["gravity"].topic == "acc" and sensors["gyro"].scale[0, 0] == pytest.approx(np.radians(1))


@pytest.mark.parametrize(("bias", "scale"), [(0.03, 1.0), (0.8, np.radians(1))])
def test_at_rest_only_a_bias_that_no_gyro_has_shows_degrees(tmp_path, bias, scale):
    noise = np.random.default_rng(0).normal(0, 0.003, (2, 400, 3))
    sensors = drafted(tmp_path, {"gyro": noise[0] + [bias, bias, 0], "acc": noise[1] + [0, 0, 9.81]})
    assert sensors["gyro"].scale[0, 0] == pytest.approx(scale, rel=1e-5)


def test_one_wild_stamp_and_a_compass_that_is_mostly_dead_spoil_nothing(tmp_path):
    stamps_ns = [ns(k / 100 + 1e6 * (k == 3)) for k in range(400)]
    fields = 5.0 * FORCES * (np.arange(400) > 250)[:, np.newaxis]
    sensors = drafted(tmp_path, {"gyro": RATES, "acc": FORCES, "mag": fields}, stamps_ns=stamps_ns)
    assert sensors["compass"].scale[0, 0] == 1e-6 and len(sensors) == 3


def test_a_custom_types_bias_is_not_its_reading():
    message = SimpleNamespace(gyro_bias=np.zeros(3), raw=SimpleNamespace(gyro=np.ones(3)), accel=np.ones(3))
    assert _inputs_of("my_msgs/msg/Board", message, {}) == [("gyro", "raw.gyro"), ("gravity", "accel")]
    assert _inputs_of("my_msgs/msg/Board", message, {"gyro": "gyro_bias"})[0] == ("gyro", "gyro_bias")


def test_a_recording_opens_without_the_readers_of_other_formats(tmp_path):
    (tmp_path / "log.csv").write_text(text())
    hidden = "import sys; sys.modules.update(pymavlink=None, pyulog=None, urdf_parser_py=None)"
    code = f"{hidden}; from cotangent_estimator.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "init", tmp_path / "log.csv", "--output", tmp_path / "a.yaml"]
    assert subprocess.run(command, check=False, timeout=120).returncode == 0

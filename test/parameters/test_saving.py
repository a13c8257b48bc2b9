"""`~/save`, `init` and `tune` onto a file that exists: only our values change."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from bags import CONFIG, cotangent
from logs import text

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.io.staging import staged_parameters
from cotangent_estimator.nodes.saving import save
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_writer import parameter_text

CAMERA = "# the camera\n/camera:\n  ros__parameters:\n    rate: 30   # Hz, größer\n    note: |\n      a\n      b\n"
OURS = """/**:  # every node
  ros__parameters:
    rate: 50.0
    wheel_base: 0.3  # the drive's
    body:
      inertia: [2.0,  # kg m²
                1.5, 1.2]
      torque_noise: 0.1
    sensors: [gyro]
    gyro:
      kind: gyro
      topic: imu
      bias: 0.0  # from the bench
      # learnt on the robot
      bias_std: 0.01
"""
FILES = {
    "ours first": OURS + CAMERA,
    "ours last, with no last newline": CAMERA + OURS.rstrip(),
    "CRLF and tabs": (OURS + CAMERA).replace("\n", "\r\n").replace("  # from", "\t\t# from"),
    "two documents": f"---\n{OURS}---\n{CAMERA}...\n",
    "a block list": OURS.replace("bias: 0.0", "bias:\n      - 0.0  # x\n      - 0.0\n      - 0.0") + CAMERA,
    "braces": OURS.partition("    gyro:")[0] + "    gyro: {kind: gyro, topic: imu, bias_std: 0.01}  # ours\n" + CAMERA,
    "named": OURS.replace("/**", "cotangent_estimator") + CAMERA,
    "JSON": '{"/**": {"ros__parameters": {"body.inertia": 1.0}}, "/camera": {"ros__parameters": {"rate": 30}}}',
    "none of ours": CAMERA,
    "only a comment": "# to be filled",
    "empty": "",
}
GIVEN = yaml.safe_load(OURS)["/**"]["ros__parameters"]
LEARNT = {"gyro.bias": np.array([0.01, -2e-6, 0.0]), "body.inertia": np.diag([2.1, 1.4, 1.3]), "gyro.delay": 0.004}


def saved(target, given=GIVEN, status="ok", node="", learnt=LEARNT):
    estimate = SimpleNamespace(status=status, learnt={key: (np.array(own), None) for key, own in learnt.items()})
    config = parse({**given, "save_file": str(target)})
    return save(SimpleNamespace(config=config, estimate=lambda: estimate), (), node)


def sections(path):
    return {
        name: own
        for document in yaml.safe_load_all(path.read_text().replace("\t", " "))
        for name, own in document.items()
    }


@pytest.mark.parametrize("name", FILES)
def test_save_changes_our_values_and_nothing_else(tmp_path, name):
    real, link = tmp_path / "robot.yaml", tmp_path / "link.yaml"
    real.write_bytes(FILES[name].encode())
    real.chmod(0o640)
    link.symlink_to(real.name)
    saved(link, status="coasting")
    after, config = real.read_bytes().decode(), parameter_file.load(real)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640 and len(list(tmp_path.iterdir())) == 2
    assert all(comment in after for comment in re.findall("#[^\r\n]*", FILES[name]))
    assert (CAMERA in after.replace("\r", "")) == ("the camera" in FILES[name])
    assert config.sensors["gyro"].bias.tolist() == [0.01, -2e-6, 0.0] and config.sensors["gyro"].delay == 0.004
    assert np.array_equal(config.rigid_body.inertia, LEARNT["body.inertia"]) and config.general.rate == 50
    assert not parameter_file.read(real).refused_by_ros and not parameter_file.read(real).warnings
    saved(link)
    assert real.read_bytes().decode() == after


def test_what_other_nodes_read_under_a_wildcard_stays(tmp_path):
    (target := tmp_path / "robot.yaml").write_text(OURS + CAMERA)
    saved(target, GIVEN | {"rate": 10.0, "publish_tf": True, "use_sim_time": True})
    shared = sections(target)["/**"]["ros__parameters"]
    assert shared.keys() == GIVEN.keys() and shared["rate"] == 50 and shared["gyro"]["bias"] == [0.01, -2e-6, 0.0]
    assert parameter_file.load(target).general.rate == 10 and "use_sim_time" not in target.read_text()


@pytest.mark.parametrize("robots", [(1, 2), (2,)])
def test_a_robot_saves_into_its_own_section(tmp_path, robots):
    own = "/robot{}/cotangent_estimator:\n  ros__parameters:\n    gyro.noise: 0.01\n"
    (target := tmp_path / "fleet.yaml").write_text(OURS + "".join(map(own.format, robots)))
    before = sections(target)
    saved(target, GIVEN | {"gyro.noise": 0.01}, node="/robot1/cotangent_estimator")
    after = sections(target)
    assert after.pop("/robot1/cotangent_estimator")["ros__parameters"]["gyro.bias"] == [0.01, -2e-6, 0.0]
    assert after == {name: before[name] for name in ("/**", "/robot2/cotangent_estimator")}


def test_a_value_of_an_earlier_save_does_not_outlive_its_key(tmp_path):
    saved(target := tmp_path / "learnt.yaml", GIVEN | {"gyro.mount_rpy": [0.1, 0.2, 0.3], "gyro.gate": 0.9})
    saved(target)
    gyro = parameter_file.load(target).sensors["gyro"]
    assert not gyro.has_mount() and gyro.gate == parse(GIVEN).sensors["gyro"].gate


@pytest.mark.parametrize(("content", "status"), [("my notes\n", "ok"), (OURS + "  [", "ok"), (OURS, "degraded")])
def test_a_refused_save_leaves_the_file(tmp_path, content, status):
    (target := tmp_path / "robot.yaml").write_text(content)
    with pytest.raises(UserError):
        saved(target, status=status)
    assert target.read_text() == content and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("source", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_file_that_is_tuned_in_place_keeps_its_comments_and_its_simulator(tmp_path, source):
    (target := tmp_path / "robot.yaml").write_text(source.read_text())
    config = parameter_file.load(source).changed({"body.inertia": [3.0, 4.0, 5.0], "body.damping": 0.123})
    with staged_parameters(target, True, edits=True) as path:
        path.write_text(parameter_text(config, parameter_file.read(source), "A heading."))
        truth = parameter_file.load(path, parameter_file.SIMULATOR).rigid_body
    assert all(comment in target.read_text() for comment in re.findall("#.*", source.read_text()))
    assert parameter_file.load(target).rigid_body.damping[0, 0] == 0.123
    assert np.array_equal(parameter_file.load(target, parameter_file.SIMULATOR).rigid_body.inertia, truth.inertia)


@pytest.mark.parametrize("command", ["init", "tune"])
def test_overwriting_keeps_other_nodes_sections(tmp_path, command):
    (log := tmp_path / "log.csv").write_text(text())
    (real := tmp_path / "robot.yaml").write_text(OURS + CAMERA)
    (link := tmp_path / "link.yaml").symlink_to(real)
    assert cotangent(command, log, "--output", link) == 2 and real.read_text() == OURS + CAMERA
    assert cotangent(command, log, "--output", link, "--overwrite") == 0
    assert cotangent(command, log, "--output", tmp_path / "new.yaml") == 0
    assert link.is_symlink() and CAMERA in real.read_text() and "wheel_base: 0.3  # the drive's" in real.read_text()
    new, merged = (parameter_file.load(path) for path in (tmp_path / "new.yaml", real))
    assert repr((new.sensors, new.body, new.general)) == repr((merged.sensors, merged.body, merged.general))

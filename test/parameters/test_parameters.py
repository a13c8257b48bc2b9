"""Parameter files as people write them: read as meant, or refused with the key and the cure."""

import time

import pytest
from bags import CONFIG, SPHERE, cotangent

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import ESTIMATOR, SIMULATOR, load, read
from cotangent_estimator.parameters.parameter_writer import parameter_text

HEAD = "/**:\n  ros__parameters:\n"
PLAIN = HEAD + "    backend: ekf\n    rate: 50.0\n    body:\n      inertia: 2.0\n      torque_noise: 0.000005\n"


@pytest.fixture
def loaded(tmp_path):
    def load_text(text, *arguments):
        path = tmp_path / "parameters.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load(path, *arguments)

    return load_text


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.name)
@pytest.mark.parametrize("node", [ESTIMATOR, SIMULATOR])
def test_the_examples_load_without_a_warning(path, node):
    assert load(path, node).warnings == ()


def test_null_is_unset_as_ros2_param_dump_writes_it(loaded):
    unset = "    sensors: null\n    initial:\n      momentum: null\n    wheels:\n      joints: null\n      axes: null\n"
    assert loaded(PLAIN + unset).given == loaded(PLAIN).given
    with pytest.raises(UserError, match=r"body\.inertia: is missing"):
        loaded(PLAIN.replace("2.0", "null"))


def test_the_defaults_are_the_documented_ones():
    config = parse({"body.inertia": [2, 3, 4]})
    general, torque = config.general, config.torque
    assert (general.backend, general.rate, general.history, general.max_gap) == ("eom", 100, 1, 3600)
    assert (general.world_frame, general.body_frame, general.orientation_covariance) == ("odom", "base_link", "world")
    assert (torque.topic, torque.type, torque.timeout) == ("cmd_torque", "geometry_msgs/msg/WrenchStamped", 0.5)
    assert config.rigid_body.torque_noise.diagonal() == pytest.approx([0.2, 0.3, 0.4])
    assert len(config.warnings) == 1 and "guess" in config.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("50.0", "50").replace("2.0", "2"),
        PLAIN.replace("0.000005", "5e-06"),
        PLAIN.replace("ekf", "EKF"),
        PLAIN.replace("    body:\n", "").replace("      ", "    body."),
        PLAIN.replace("\n", "\r\n"),
        "\ufeff" + PLAIN,
        PLAIN.replace("2.0", "[2, 2, 2]"),
        PLAIN.replace("2.0", "[2, 0, 0, 0, 2, 0, 0, 0, 2]"),
        PLAIN.replace("rate: ", "rate:\t"),
        PLAIN.replace("/**", "cotangent_estimator"),
        PLAIN.replace("/**", "/robot/cotangent_estimator"),
        PLAIN + "    sensors: []\n    use_sim_time: true\n",
        PLAIN + "other_node:\n  ros__parameters:\n    rate: -1\n",
        PLAIN + "/camera/**:\n  ros__parameters:\n    rate: 30.0\n/lidar/*:\n  ros__parameters:\n    rate: 5.0\n",
        PLAIN.replace("/**", "/robot/**") + "/camera/**:\n  ros__parameters:\n    rate: 30.0\n",
        PLAIN.replace("/**", "/*/cotangent_estimator") + "/*:\n  ros__parameters:\n    rate: 30.0\n",
        PLAIN.replace("    rate: 50.0\n", "") + "---\n" + HEAD + "    rate: 50.0\n",
        PLAIN + "other_node:\n  ros__parameters:\n    goals:\n      - x: 1\n      - x: 2\n",
        PLAIN + "    body_frame: !!str 5\n",
    ],
)
def test_spellings_that_are_read_as_meant(loaded, text):
    config = loaded(text)
    assert (config.general.backend, config.general.rate, config.warnings) == ("ekf", 50, ())
    assert config.rigid_body.inertia.tolist() == [[2, 0, 0], [0, 2, 0], [0, 0, 2]]
    assert config.rigid_body.torque_noise.diagonal().tolist() == [5e-6] * 3


@pytest.mark.parametrize(
    ("inertia", "warning"),
    [
        ("[2, 2.5, 2]", "write [2.0, 2.5, 2.0]"),
        ("[[2, 0, 0], [0, 2, 0], [0, 0, 2]]", "nested list"),
        ("[2.0, 1.0, 4.0]", "triangle inequality"),
    ],
)
def test_what_is_read_with_a_warning(loaded, inertia, warning):
    config = loaded(PLAIN.replace("2.0", inertia))
    assert config.rigid_body.inertia[0, 0] == 2 and len(config.warnings) == 1 and warning in config.warnings[0]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (PLAIN.replace("    body:", "\t\n    body:"), "line 5: ROS takes no tab"),
        (PLAIN.replace("    body:", "    initial: {}\n    body:"), "initial: ROS misreads"),
        (PLAIN + "/**/cotangent_simulator:\n  ros__parameters:\n    # rate: 1.0\n", "no section without"),
        (PLAIN + "---\n", "no document without"),
        (PLAIN + "other:\n  ros__parameters:\n    goals: [{x: 1, y: 2}]\n", "goals: ROS takes blocks of several"),
        (PLAIN + "/**/cotangent_estimater:\n  ros__parameters:\n    rate: 1.0\n", "did you mean cotangent_estimator"),
    ],
)
def test_what_a_node_would_not_read_as_meant_gets_a_warning(loaded, text, warning):
    config = loaded(text)
    assert config.general.rate == 50 and len(config.warnings) == 1 and warning in config.warnings[0]


def test_a_repeated_section_keeps_the_place_of_its_first_as_in_ros(loaded):
    text = PLAIN + "/**/cotangent_estimator:\n  ros__parameters:\n    rate: 20.0\n" + HEAD + "    rate: 30.0\n"
    assert [loaded(text, node).general.rate for node in (ESTIMATOR, SIMULATOR)] == [20, 30]


def test_north_east_down_means_the_same_for_any_number_of_commands():
    three, four = (
        parse({**SPHERE, "torque.convention": "ned_frd", "torque.scale": scale}).command_to_torque
        for scale in ([1, -1, 0, 1, 1, -2, 1, 1, 1], [1, -1, 0, 0, 1, 1, -2, 0, 1, 1, 1, 0])
    )
    assert three.tolist() == four[:, :3].tolist() == [[1, -1, 0], [-1, -1, 2], [-1, -1, -1]]


def test_a_key_that_may_be_another_nodes_gets_a_warning(loaded):
    assert loaded(PLAIN + "    wheel_base: 0.3\n").warnings[0].startswith("wheel_base: ")


def test_a_later_section_wins_and_an_override_wins_over_all(loaded):
    text = PLAIN + "/**/cotangent_simulator:\n  ros__parameters:\n    body.inertia: 3.0\n"
    assert [loaded(text, node).body.inertia[0] for node in (ESTIMATOR, SIMULATOR)] == [2, 3]
    assert loaded("/**/cotangent_estimator:\n  ros__parameters:\n    rate: 7.0\n" + PLAIN).general.rate == 50
    config = loaded(text, SIMULATOR, ["body.inertia=[4, 4.5, 5]", "torque.topic=", "rate:=1e1"])
    assert (config.body.inertia.tolist(), config.torque.topic, config.general.rate) == ([4, 4.5, 5], "", 10)


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("body.inertia", [1, 2], "give 1"),
        ("body.inertia", [1, 1, 0], "positive definite"),
        ("body.inertia", [1, 0.5, 0, 0, 1, 0, 0, 0, 1], "symmetric"),
        ("body.inertia", [1, 2, 0, 2, 1, 0, 0, 0, 1], "positive definite"),
        ("body.inertia", float("nan"), "finite"),
        ("body.inertia", "1,5", "write 1.5"),
        ("body.inertia", True, "give a number"),
        ("body.inertia", None, "give a number"),
        ("body.inertai", 1, "body.inertia"),
        ("bdoy.damping", 1, "body.damping"),
        ("damping", 1, "body.damping"),
        ("body.damping", -1, "0 or more"),
        ("body.torque_noise", float("inf"), "finite"),
        ("backend", "ukf", "eom, ekf"),
        ("backnd", "ekf", "backend"),
        ("rate", 0, "from 0.001"),
        ("rate", "fast", "give numbers"),
        ("history", -1, "from 0"),
        ("initial.attitude_xyzw", [0, 0, 0, 0], "identity"),
        ("initial.attitude", [0, 0, 0, 1], "initial.attitude_xyzw"),
        ("torque.topic", 300 * "a", "at most"),
        ("initial.momentum", [1, 2], "give 3"),
        ("torque.scale", [1, 2, 3, 4], "3 × n"),
        ("torque.topic", "cmd torque", "letters"),
        ("torque.type", "Wrench", "geometry_msgs/msg/Wrench"),
        ("simulation.seed", 0.5, "whole number"),
        ("sensors", ["body"], "choose another"),
    ],
)
def test_a_bad_value_gives_one_line_with_the_key_and_the_cure(key, value, cure):
    with pytest.raises(UserError) as caught:
        parse({**SPHERE, key: value})
    assert str(caught.value).startswith(f"{key}: ") and cure in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ros__parameters"),
        ("body:\n  inertia: 1.0\n", "ros__parameters"),
        (PLAIN.replace("ros__", "ros_"), "two underscores"),
        (PLAIN.replace("/**", "another_node"), "no section"),
        (PLAIN.replace("    rate", "\trate"), "line 4.*tab"),
        (PLAIN.replace("rate: ", "rate:\xa0"), "line 4.*no-break space"),
        (PLAIN.replace("2.0", "[2.0"), "line 7"),
        (PLAIN.replace("2.0", ".nan"), "body.inertia.*finite"),
        (HEAD + "    body: {inertia: 0,005}\n", "body.inertia: has a decimal comma"),
        (HEAD + "    rate: 5.0\n", "body.inertia: is missing"),
        (PLAIN + "    sensors: [gyro]\n", "gyro.kind: is missing"),
        (PLAIN + "    sensors: [{kind: gyro}]\n", "sensors: takes no block"),
        (PLAIN.replace("2.0", "[{xx: 2.0}]"), "body.inertia: "),
        (PLAIN.replace("/**", "/a/**") + PLAIN.replace("/**", "/b/**"), "several namespaces"),
        (bytes(range(256)), "UTF-8"),
    ],
)
def test_a_bad_file_names_the_cause(loaded, text, cause):
    with pytest.raises(UserError, match=cause):
        loaded(text)


def test_a_written_file_keeps_other_nodes_sections(loaded, tmp_path):
    config = loaded(PLAIN + "/camera/**:\n  ros__parameters:\n    rate: 30.0\n    goals: [{x: 1}, {x: 2}]\n")
    assert loaded(parameter_text(config, read(tmp_path / "parameters.yaml"), "")).general.rate == 50
    camera = dict(read(tmp_path / "parameters.yaml").sections)["camera/**"]
    assert camera == {"rate": 30.0, "goals": [{"x": 1}, {"x": 2}]}


@pytest.mark.parametrize(("count", "status"), [(2000, 0), (18_000, 2)])
def test_many_unknown_keys_are_judged_quickly(tmp_path, capsys, count, status):
    (tmp_path / "many.yaml").write_text(PLAIN + "".join(f"    k{k}: 1\n" for k in range(count)))
    began = time.process_time()
    assert cotangent("check", tmp_path / "many.yaml") == status
    assert time.process_time() - began < 3
    assert (f"is one of {count} keys" in capsys.readouterr().err) == bool(status)

"""The launch files, on the real launch and launch_ros."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

pytest.importorskip("launch_ros", reason="launch_ros has no wheel: source a ROS 2 to test the launch files")

from ament_index_python import get_packages_with_prefixes
from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch_ros.actions import Node

ROOT = Path(__file__).resolve().parents[2]
FILES = ["estimator", "simulation", "side_by_side"]


def load(name):
    return get_launch_description_from_python_launch_file(str(ROOT / "launch" / f"{name}.launch.py"))


def expand(name, **arguments):
    """The context and the actions of a launch file, with no process started."""
    context = LaunchContext()
    context.launch_configurations.update({key: str(v) if isinstance(v, Path) else v for key, v in arguments.items()})
    (group,) = load(name).entities
    own = [entity for entity in group.get_sub_entities() if type(entity) in (DeclareLaunchArgument, OpaqueFunction)]
    return context, [action for entity in own for action in entity.visit(context) or []]


def nodes(name, **arguments):
    """For the full name of each node: its parameter file, its overrides and its remappings."""
    context, actions = expand(name, **arguments)
    found = {}
    for node in (action for action in actions if isinstance(action, Node)):
        node._perform_substitutions(context)
        words = [getattr(part[0], "text", None) for part in node.cmd]
        files = [Path(words[i + 1]) for i, word in enumerate(words) if word == "--params-file"]
        written = [path for path in files if path.name.startswith("launch_params_")]
        file = next((path for path in files if path not in written), None)
        # Only a section under the node's own name wins over all those of the file.
        overrides = {}
        for path in written:
            overrides |= yaml.safe_load(path.read_text())[node.node_name]["ros__parameters"]
            path.unlink()
        remappings = dict(node.expanded_remapping_rules or [])
        found[node.node_name] = {"file": file, "overrides": overrides, "remappings": remappings}
    return found


@pytest.mark.parametrize("name", FILES)
def test_the_arguments(name):
    expected = {"params_file", "namespace", "node_name", "frame_prefix", "use_sim_time", "respawn"}
    expected |= {"backend"} if name != FILES[2] else set()
    assert {argument.name for argument in load(name).get_launch_arguments()} == expected


@pytest.mark.parametrize(("namespace", "home"), [("", ""), ("/", ""), ("a", "/a"), ("/a/b", "/a/b")])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("estimator", ["cotangent_estimator"]),
        ("simulation", ["cotangent_simulator", "cotangent_estimator"]),
        ("side_by_side", ["cotangent_simulator", "eom/cotangent_estimator", "ekf/cotangent_estimator"]),
    ],
)
def test_the_nodes_start_in_the_namespace_with_the_papers_body(name, expected, namespace, home):
    found = nodes(name, namespace=namespace)
    assert list(found) == [f"{home}/{node}" for node in expected]
    assert {node["file"] for node in found.values()} == {ROOT / "config" / "paper.yaml"}


@pytest.mark.parametrize("name", FILES[:2])
def test_the_backend_is_the_files_unless_it_is_given(name):
    assert "backend" not in nodes(name)["/cotangent_estimator"]["overrides"]
    assert nodes(name, backend="ekf")["/cotangent_estimator"]["overrides"]["backend"] == "ekf"


@pytest.mark.parametrize(("name", "estimators"), [("simulation", 1), ("side_by_side", 2)])
def test_the_simulator_waits_for_every_estimator(name, estimators):
    assert nodes(name)["/cotangent_simulator"]["overrides"]["simulation.subscribers"] == estimators


def test_on_simulated_time_the_simulator_is_the_clock():
    found = nodes("side_by_side", use_sim_time="true")
    assert [node["overrides"] for node in found.values()] == [
        {"use_sim_time": False, "simulation.subscribers": 2, "simulation.clock": True},
        {"use_sim_time": True, "backend": "eom"},
        {"use_sim_time": True, "backend": "ekf"},
    ]


@pytest.mark.parametrize(("pushed", "home"), [({}, "/a"), ({"ros_namespace": "/fleet"}, "/fleet/a")])
def test_side_by_side_both_estimators_hear_the_simulators_topics(tmp_path, pushed, home):
    file = tmp_path / "params.yaml"
    parameters = {
        "gyro": {"topic": "imu/data"},
        "tracker.topic": "tracker",
        "compass": {"topic": "/absolute"},
        "wheels": {"topic": ""},
    }
    file.write_text(yaml.dump({"/**": {"ros__parameters": parameters}}), encoding="utf-8-sig")
    found = nodes("side_by_side", params_file=file, namespace="a", **pushed)
    expected = {topic: f"{home}/{topic}" for topic in ("cmd_torque", "imu/data", "tracker")}
    assert [node["remappings"] for node in found.values()] == [{}, expected, expected]


@pytest.mark.parametrize(("section", "notes"), [("cotangent_estimator", 1), ("/**/cotangent_estimator", 0)])
def test_side_by_side_names_a_section_that_misses_the_estimators(tmp_path, section, notes):
    file = tmp_path / "params.yaml"
    file.write_text(yaml.dump({section: {"ros__parameters": {"rate": 50}}}))
    _, actions = expand("side_by_side", params_file=file)
    assert sum(isinstance(action, LogInfo) for action in actions) == notes


@pytest.mark.parametrize("name", FILES)
def test_a_missing_parameter_file_is_named(name, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"params_file: .*absent\.yaml"):
        expand(name, params_file=tmp_path / "absent.yaml")


@pytest.mark.parametrize("name", FILES[1:])
@pytest.mark.parametrize(
    ("section", "in_file", "in_parent", "argument", "clock"),
    [
        ("/**", True, None, "", True),
        ("/**/cotangent_estimator", True, None, "", True),
        ("/camera/**", True, None, "", False),
        ("/**", None, True, "", True),
        ("/**", False, True, "", False),
        ("/**", True, True, "false", False),
        ("/**", None, None, "", False),
    ],
)
def test_use_sim_time_is_the_files_or_the_parents_unless_it_is_given(
    tmp_path, name, section, in_file, in_parent, argument, clock
):
    file = tmp_path / "params.yaml"
    file.write_text(yaml.dump({section: {"ros__parameters": {"rate" if in_file is None else "use_sim_time": in_file}}}))
    parent = [("use_sim_time", True)] if in_parent else []  # as launch_ros's SetParameter leaves it
    simulator, *estimators = nodes(name, params_file=file, use_sim_time=argument, global_params=parent).values()
    assert simulator["overrides"].get("simulation.clock", False) == clock
    assert {node["overrides"].get("use_sim_time") for node in estimators} == {False if argument else None}


@pytest.mark.parametrize("name", ["imu_only", "imu_only.yaml"])
def test_a_bare_name_is_a_shipped_file_unless_there_is_one_here(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert nodes("estimator", params_file=name)["/cotangent_estimator"]["file"] == ROOT / "config" / "imu_only.yaml"
    Path(name).write_text("")
    assert nodes("estimator", params_file=name)["/cotangent_estimator"]["file"] == Path(name)


def test_a_node_takes_its_name_and_its_frames_a_prefix(tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(yaml.dump({"/**": {"ros__parameters": {"body_frame": "robot1/chassis"}}}))
    found = nodes("simulation", params_file=file, namespace="robot2", node_name="attitude", frame_prefix="robot2/")
    frames = {"world_frame": "robot2/odom", "body_frame": "robot2/chassis"}
    assert found["/robot2/attitude"]["overrides"] == frames
    assert frames.items() < found["/robot2/cotangent_simulator"]["overrides"].items()


def test_a_sensors_frame_takes_the_prefix_only_if_it_has_one(tmp_path):
    file, sensors = tmp_path / "params.yaml", {"gyro": {"frame": "robot1/imu"}, "compass": {"frame": "mag"}}
    file.write_text(yaml.dump({"/**": {"ros__parameters": sensors}}))
    overrides = nodes("estimator", params_file=file, frame_prefix="robot2/")["/cotangent_estimator"]["overrides"]
    assert overrides["gyro.frame"] == "robot2/imu" and "compass.frame" not in overrides


def test_the_imu_filter_needs_no_file():
    assert nodes("imu_filter") == {"/imu_filter": {"file": None, "overrides": {"use_mag": False}, "remappings": {}}}
    found = nodes("imu_filter", use_mag="True", world_frame="ned", frame_prefix="a/")
    assert found["/imu_filter"]["overrides"] == {"use_mag": True, "world_frame": "ned", "fixed_frame": "a/odom"}


@pytest.fixture
def ros2_launch(tmp_path):
    pytest.importorskip("ros2launch", reason="`ros2 launch` is not installed")
    if "cotangent_estimator" not in get_packages_with_prefixes():
        pytest.skip("the package is not built and sourced: run this with `colcon test`")
    ros2 = [sys.executable, "-c", "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"]
    return lambda *arguments: subprocess.run(
        [*ros2, "launch", *arguments],
        env=dict(os.environ, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="99", ROS_LOG_DIR=tmp_path),
        capture_output=True,
        text=True,
        timeout=180,
        check=False,
    )


@pytest.mark.parametrize("name", FILES[:2])
def test_a_node_that_fails_ends_a_launch_of_our_own(ros2_launch, name):
    done = ros2_launch(ROOT / "launch" / f"{name}.launch.py", "backend:=neither")
    assert done.returncode == 1
    assert "neither" in done.stdout
    assert ("[WARNING] [launch.user]: This runs the paper's example body" in done.stdout) == (name == "estimator")


ROBOT = """
from launch import LaunchDescription
from launch.actions import *
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    ends = []

    def after_an_end(event, context):
        ends.append(event)
        if len(ends) == {deaths}:
            last_words = LogInfo(msg=["the robot runs on, with ", LaunchConfiguration("use_sim_time")])
            return TimerAction(period=0.5, actions=[last_words, Shutdown()])

    return LaunchDescription([
        IncludeLaunchDescription(PythonLaunchDescriptionSource({file!r}), launch_arguments=[("backend", "neither")]),
        DeclareLaunchArgument("use_sim_time", default_value="its own default"),
        ExecuteProcess(cmd=["sleep", "150"]),
        RegisterEventHandler(OnProcessExit(on_exit=after_an_end)),
    ])
"""


@pytest.mark.parametrize(("respawn", "deaths"), [("false", 1), ("true", 2)])
def test_a_robot_that_includes_the_estimator_outlives_it(ros2_launch, tmp_path, respawn, deaths):
    robot = tmp_path / "robot.launch.py"
    robot.write_text(ROBOT.format(file=str(ROOT / "launch" / "estimator.launch.py"), deaths=deaths))
    done = ros2_launch(robot, f"respawn:={respawn}")
    assert done.returncode == 0 and "the robot runs on, with its own default" in done.stdout
    assert done.stdout.count("error: backend:") == deaths

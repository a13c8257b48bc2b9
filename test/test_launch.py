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
from launch.actions import LogInfo
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch_ros.actions import Node

ROOT = Path(__file__).resolve().parents[1]
FILES = ["estimator", "simulation", "side_by_side"]


def load(name):
    return get_launch_description_from_python_launch_file(str(ROOT / "launch" / f"{name}.launch.py"))


def expand(name, **arguments):
    """The context and the actions of a launch file, with no process started."""
    context = LaunchContext()
    context.launch_configurations.update({key: str(value) for key, value in arguments.items()})
    return context, [action for entity in load(name).entities for action in entity.visit(context) or []]


def nodes(name, **arguments):
    """For the full name of each node: its parameter file, its overrides and its remappings."""
    context, actions = expand(name, **arguments)
    found = {}
    for node in (action for action in actions if isinstance(action, Node)):
        node._perform_substitutions(context)
        words = [getattr(part[0], "text", None) for part in node.cmd]
        file, written = (Path(words[i + 1]) for i, word in enumerate(words) if word == "--params-file")
        # Only a section under the node's own name wins over all those of the file.
        overrides = yaml.safe_load(written.read_text())[node.node_name]["ros__parameters"]
        written.unlink()
        remappings = dict(node.expanded_remapping_rules or [])
        found[node.node_name] = {"file": file, "overrides": overrides, "remappings": remappings}
    return found


@pytest.mark.parametrize("name", FILES)
def test_the_arguments(name):
    expected = {"params_file", "namespace", "use_sim_time"} | ({"backend"} if name != FILES[2] else set())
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


def test_a_node_that_fails_ends_the_launch(tmp_path):
    pytest.importorskip("ros2launch", reason="`ros2 launch` is not installed")
    if "cotangent_estimator" not in get_packages_with_prefixes():
        pytest.skip("the package is not built and sourced: run this with `colcon test`")
    ros2 = [sys.executable, "-c", "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"]
    done = subprocess.run(
        [*ros2, "launch", ROOT / "launch" / "simulation.launch.py", "backend:=neither"],
        env=dict(os.environ, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="99", ROS_LOG_DIR=tmp_path),
        capture_output=True,
        text=True,
        timeout=180,
        check=False,
    )
    assert done.returncode == 1
    assert "neither" in done.stdout

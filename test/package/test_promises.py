"""Programs that were written for a release keep working, and what it stored opens whole.

`format_1/` was written by the first, commit 5250ddd: its examples, a flight, a tuned file, a replay, and the output of
`surface.py`. `second_release/` has the same of commit 2ea0c6b, for that flight. Never write those with a later one.
"""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import json
from pathlib import Path

import numpy as np
import pytest
import surface
import yaml
from bags import Result, cotangent, replay
from ros_harness import ros, ros_context  # noqa: F401  (the fixtures)

from cotangent_estimator import Estimator
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import flatten

STORED = Path(__file__).with_name("format_1")
RELEASES = STORED, STORED.with_name("second_release")
FILES = [file for own in RELEASES for file in sorted([*own.glob("config/*.yaml"), *own.glob("*.yaml")])]
TOPICS = {
    "imu": "sensor_msgs/msg/Imu",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "momentum": "geometry_msgs/msg/Vector3Stamped",
    "belief": "std_msgs/msg/Float64MultiArray",
    "bias/gyro": "geometry_msgs/msg/Vector3Stamped",
    "disturbance": "geometry_msgs/msg/Vector3Stamped",
    "status": "std_msgs/msg/String",
    "set_pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


def test_every_python_name_takes_the_arguments_that_it_did(released):
    present = surface.python_names()
    for name, arguments in released["python_names"].items():
        if arguments is None:
            assert name in present
        else:
            assert present[name][: len(arguments)] == arguments
            assert all("=" in added for added in present[name][len(arguments) :]), name


def test_every_command_has_its_flags_and_requires_no_more(released):
    present = surface.flags()
    for command, flags in released["flags"].items():
        assert flags.keys() <= present[command].keys()
        assert all(flags.get(flag) for flag, required in present[command].items() if required), command


def test_every_parameter_has_its_default_and_is_as_free_to_change(released):
    present = json.loads(json.dumps(surface.parameters()))
    for name, (default, live) in released["parameters"].items():
        sensor, _, key = name.partition(".")
        if name in present:
            assert present[name][0] == default and present[name][1] >= live, name
        else:  # that release listed the keys of every kind for each sensor, and refused them in a file
            assert sensor in surface.KINDS and any(f"{other}.{key}" in present for other in surface.KINDS), name


def test_the_node_has_its_topics_and_its_service(ros):
    node = ros.start("estimator", STORED / "config" / "test_bed.yaml")
    wanted = {(f"{node.name}/{topic}", (kind,)) for topic, kind in TOPICS.items()}
    wanted |= {(node.diagnostics_topic, ("diagnostic_msgs/msg/DiagnosticArray",))}
    ros.until(lambda: wanted <= {(n, tuple(t)) for n, t in ros.node.get_topic_names_and_types()}, "the topics")
    ros.reset(node)


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(STORED.parent)))
def test_a_stored_parameter_file_opens_whole(file):
    config, written = parameter_file.load(file), flatten(yaml.safe_load(file.read_text())["/**"]["ros__parameters"])
    assert written.keys() <= config.keys.keys() and not config.warnings
    assert {key: config.given[key] for key in written} == written
    assert Estimator(file).estimate() is None and cotangent("check", file) == 0


def test_a_stored_flight_replays_to_the_stored_estimate(release, tmp_path):
    """In the first release `body.inertia_std` only widened the momentum's covariance, and now the inertia is learnt."""
    old = Result.read(release / "replayed")
    new = replay(STORED / "flight", STORED / "tuned.yaml", tmp_path / "out", "--set", "body.inertia_std=0")
    headers = [
        (folder / "estimate.csv").read_text().split("\n")[0] for folder in (release / "replayed", tmp_path / "out")
    ]
    assert (headers[1] + ",").startswith(headers[0] + ",")
    assert np.array_equal(new.stamps_ns, old.stamps_ns) and new.statuses == old.statuses
    np.testing.assert_allclose(new.numbers[:, :10], old.numbers[:, :10], rtol=0, atol=1e-6)
    np.testing.assert_allclose(new.numbers[:, [10, 16, 21]], old.numbers[:, [10, 16, 21]], rtol=1e-5)
    assert flatten(old.summary).keys() <= flatten(new.summary).keys() and new.summary["format"] == 1


@pytest.mark.parametrize("bag", ["flight", "replayed/estimate_bag"])
def test_a_stored_bag_gives_every_message(bag):
    claimed = yaml.safe_load((STORED / bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    with open_recording(STORED / bag) as recording:
        messages = [message for _, _, message in recording.messages(recording.topics) if message is not None]
    assert len(messages) == claimed["message_count"] and not recording.warnings

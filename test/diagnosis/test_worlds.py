"""A tracker's world that is not level is named with a line that cures it, and `init` and `tune` write that."""

import re
from functools import cache

import numpy as np
import pytest
import yaml
from bags import cotangent, pose, put, stamped, write, write_parameters
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.rig import START_NS, Flight, during, follow, parameters

QUARTER = np.pi / 2
WORLDS = {
    "y up": ([QUARTER, 0, 0], False),
    "y up, in the body too": ([QUARTER, 0, 0], True),
    "half of that": ([QUARTER / 2, 0, 0], False),
    "z down": ([np.pi, 0, 0], False),
    "x up, in the body too": ([0, -QUARTER, 0], True),
    "a sloping floor": ([0.15, -0.1, 0], False),
}
IMU = {"body__torque_noise": 1.5, "gyro__gate": 1.0, "gyro__bias_std": 0.01, "tracker__noise": 0.003}


@cache
def flight():
    def torque(t):
        return 0.6 * np.cos(np.array([1.1, 0.8, 1.4]) * t)

    return Flight(20, (0, 0, 0.1), Rotation.identity(), torque=torque)


def tracked(rpy, in_body_too=False, start=0.0):
    turn = Rotation.from_euler("xyz", rpy)
    fault, mount = during(start, np.inf, -turn.as_rotvec()), turn if in_body_too else None
    return flight().sense("tracker", 50, 0.003, fault, mount=mount)


def lines(finding):
    return yaml.safe_load("\n".join(re.findall(r"`(\S+: .*?)`", finding.cure)))


@pytest.mark.parametrize("others", ["gyro gravity", "gyro gravity compass"])
@pytest.mark.parametrize("world", WORLDS)
def test_the_world_is_named_and_the_line_cures_it(world, others, caplog):
    samples = flight().senses(*others.split()) + tracked(*WORLDS[world])
    given = parameters(*others.split(), "tracker", **IMU)
    (finding,) = follow(flight(), given, samples).estimator.findings()
    assert (finding.input, finding.key) == ("tracker", "tracker.world_rpy") and "gyro.bias" not in caplog.text
    cured = follow(flight(), given | lines(finding), samples)
    assert cured.statuses(2) == {"ok"} and cured.angle[cured.within(2)].max() < 0.02
    assert not cured.estimator.findings()


def test_a_world_that_turns_in_mid_run_gets_no_line():
    samples = flight().senses("gyro", "gravity") + tracked([QUARTER, 0, 0], start=10)
    findings = follow(flight(), parameters("gyro", "gravity", "tracker", **IMU), samples).estimator.findings()
    assert [(own.input, own.has_line) for own in findings] == [("tracker", False)]


def test_a_reversed_accelerometer_comes_before_a_world_that_is_upside_down():
    reversed_forces = [own._replace(values=[-x for x in own.values]) for own in flight().sense("gravity")]
    samples = flight().sense("gyro") + reversed_forces + tracked([0, 0, 0])
    (finding,) = follow(flight(), parameters("gyro", "gravity", "tracker", **IMU), samples).estimator.findings()
    assert [own.key for own in (finding, *finding.rivals)] == ["gravity.scale", "tracker.world_rpy"]


@pytest.mark.parametrize(("rate", "in_body_too"), [(0.0, False), (0.5, False), (0.5, True)])
def test_y_up_is_named_on_a_body_that_stays_level(rate, in_body_too):
    level, turn = Flight(8, (0, 0, rate), Rotation.identity(), np.eye(3)), Rotation.from_rotvec([QUARTER, 0, 0])
    poses = level.sense("tracker", 50, 0.003, during(0, 9, -turn.as_rotvec()), mount=turn if in_body_too else None)
    given, samples = parameters("gyro", "gravity", "tracker", **IMU), level.senses("gyro", "gravity") + poses
    (finding,) = follow(level, given, samples).estimator.findings()
    assert finding.key == "tracker.world_rpy" and follow(level, given | lines(finding), samples).angle[-1] < 0.02


def test_a_push_is_no_tilt_of_the_world(caplog):
    pushed = flight().sense("gravity", fault=during(0, 4, [3.0, 0, 0]))
    follow(
        flight(), parameters("gyro", "gravity", "tracker", **IMU), flight().sense("gyro") + pushed + tracked([0] * 3)
    )
    assert "world_rpy" not in caplog.text


def test_the_convention_comes_first_and_the_simulator_agrees():
    given = parameters(
        "tracker", tracker__convention="ned_frd", tracker__world_rpy=[0.3, -0.5, 1.0], tracker__noise=1e-4
    )
    world, estimator = World(parse(given), START_NS), Estimator(given)
    seen = next(event for _ in range(100) for event in world.tick() if event.name == "tracker")
    estimator.add(*seen)
    ned, frd = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_rotvec([np.pi, 0, 0])
    expected = Rotation.from_euler("xyz", [0.3, -0.5, 1.0]) * ned * Rotation.from_quat(seen.values) * frd
    for attitude_xyzw in (estimator.estimate().attitude_xyzw, world.body.attitude_xyzw):
        assert (Rotation.from_quat(attitude_xyzw) * expected.inv()).magnitude() < 1e-3


def test_degrees_are_refused():
    with pytest.raises(ValueError, match=r"tracker.world_rpy: .* radians"):
        parse(parameters("tracker", tracker__world_rpy=[90.0, 0.0, 0.0]))


def recorded(folder, poses):
    entries = [("tracker", own.stamp_ns, pose(own.stamp_ns, own.values)) for own in poses]
    for rate, force in zip(flight().sense("gyro"), flight().sense("gravity"), strict=True):
        message = stamped("sensor_msgs/msg/Imu", rate.stamp_ns)
        put(message.angular_velocity, rate.values)
        put(message.linear_acceleration, force.values)
        message.orientation_covariance[0] = -1
        entries.append(("imu", rate.stamp_ns, message))
    return write(folder / "bag", sorted(entries, key=lambda entry: entry[1]))


def assert_cured(file, poses):
    given = parameter_file.load(file).given
    track = follow(flight(), given, flight().senses("gyro", "gravity") + poses)
    assert track.angle[track.within(2)].max() < 0.02 and "tracker.world_rpy" in given


@pytest.mark.parametrize("world", WORLDS)
def test_init_finds_it(world, tmp_path, capsys):
    poses = tracked(*WORLDS[world])
    assert cotangent("init", recorded(tmp_path, poses), "--output", tmp_path / "a.yaml") == 0
    assert "tracker.world_rpy" in capsys.readouterr().out
    assert_cured(tmp_path / "a.yaml", poses)


def test_init_leaves_a_level_world_alone_though_the_axes_are_turned(tmp_path):
    poses = flight().sense("tracker", 50, 0.003, mount=Rotation.from_rotvec([QUARTER, 0, 0]))
    assert cotangent("init", recorded(tmp_path, poses), "--output", tmp_path / "a.yaml") == 0
    assert "world_rpy" not in (tmp_path / "a.yaml").read_text()


@pytest.mark.parametrize("has_file", [False, True])
def test_tune_finds_it(has_file, tmp_path):
    poses = tracked([QUARTER, 0, 0])
    given = ["--params", write_parameters(tmp_path / "given.yaml", parameters("gyro", "gravity", "tracker", **IMU))]
    options = ["--output", tmp_path / "a.yaml", "--no-report", *given * has_file]
    assert cotangent("tune", recorded(tmp_path, poses), *options) == 0
    assert_cured(tmp_path / "a.yaml", poses)

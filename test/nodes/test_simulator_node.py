"""simulator_node as a process, on the real rclpy."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import signal
import time

import numpy as np
from ros_harness import (  # noqa: F401  (the fixtures)
    BEST_EFFORT,
    SECOND,
    Ros,
    ros,
    ros_context,
    stamp_ns,
    wrench,
    xyz,
    xyzw,
)
from scipy.spatial.transform import Rotation

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseStamped, Vector3Stamped, WrenchStamped
from rosgraph_msgs.msg import Clock

INERTIA = [2.070, 1.532, 1.236]


def test_a_seed_gives_one_path(ros: Ros) -> None:
    simulation = {"profile": "paper2", "rate": 50, "seed": 7, "subscribers": 1}
    file = ros.file({"body": {"inertia": INERTIA, "damping": 1, "torque_noise": 1}, "simulation": simulation})
    began_ns = time.time_ns()
    nodes = [
        ros.start("simulator", file, under="a"),
        ros.start("simulator", file, "simulation.clock:=true", "use_sim_time:=true", under="b"),
        ros.start("simulator", file, "simulation.seed:=8", under="c"),
    ]
    clocks = ros.listen(Clock, "b/clock", lambda message: message.clock.sec * SECOND + message.clock.nanosec)
    poses = [ros.listen(PoseStamped, f"{name}/truth/pose") for name in "abc"]
    momenta = [ros.listen(Vector3Stamped, f"{name}/truth/momentum") for name in "abc"]
    torques = [ros.listen(WrenchStamped, f"{name}/cmd_torque") for name in "abc"]  # the last: this one starts it
    ros.until(lambda: min(map(len, (clocks, *poses, *momenta, *torques))) >= 30, "30 ticks of each")

    paths = [
        np.array([[*xyzw(p.pose.orientation), *xyz(m.vector)] for p, m in zip(ps[:30], ms[:30], strict=True)])
        for ps, ms in zip(poses, momenta, strict=True)
    ]
    np.testing.assert_array_equal(paths[0][0], [0, 0, 0, 1, 0, 1, 1])
    np.testing.assert_array_equal(paths[0], paths[1])
    assert np.abs(paths[0][-1] - paths[2][-1]).max() > 0.01
    for heard in zip(poses, momenta, torques, strict=True):
        stamps = [[stamp_ns(message) for message in messages[:30]] for messages in heard]
        assert stamps[0] == stamps[1] == stamps[2]
        assert set(np.diff(stamps[0])) == {SECOND // 50}
        assert [messages[0].header.frame_id for messages in heard] == ["odom", "base_link", "base_link"]
    assert began_ns < stamp_ns(poses[0][0]) < stamp_ns(poses[0][-1]) <= time.time_ns()
    assert clocks[:30] == [stamp_ns(message) for message in poses[1][:30]]
    assert not ros.node.count_publishers(f"{ros.space}/a/clock")
    assert nodes[0].stop(signal.SIGINT) == 0
    assert nodes[1].stop(signal.SIGTERM) == 0


def test_the_external_profile_obeys_a_controller(ros: Ros) -> None:
    parameters = {"body": {"inertia": 1, "torque_noise": 0}, "sensors": [], "torque": {"scale": 2, "timeout": 0.2}}
    node = ros.start("simulator", parameters, "simulation.profile:=external", "simulation.rate:=50")
    momenta = ros.listen(Vector3Stamped, "truth/momentum", lambda message: xyz(message.vector))
    controller = ros.publisher(WrenchStamped, "cmd_torque", BEST_EFFORT)
    ros.warning(node, "skipped", meanwhile=lambda: controller.publish(wrench([np.nan, 0, 0])))
    ros.until(lambda: len(momenta) >= 3, "the truth")
    assert not np.any(momenta)
    assert ros.node.count_publishers(f"{ros.space}/cmd_torque") == 1  # ours alone

    ros.until(lambda: momenta[-1][2] > 0.2, "the body to turn", lambda: controller.publish(wrench([0, 0, 0.5])))
    ros.until(lambda: np.array_equal(momenta[-1], momenta[-3]), "the command to time out")
    steps = np.diff(momenta, axis=0)
    np.testing.assert_allclose(steps[steps[:, 2] > 1e-9] * 50 - [0, 0, 1], 0, atol=1e-9)


def test_an_estimator_follows_the_simulator_on_its_clock(ros: Ros) -> None:
    file = ros.file(
        {
            "use_sim_time": True,
            "rate": 50,
            "body": {"inertia": INERTIA, "damping": 0.2, "torque_noise": 1e-9},
            "simulation": {"profile": "steps", "torque": [2.0, -1.0, 3.0], "clock": True, "subscribers": 2},
        }
    )
    poses = ros.listen(PoseStamped, "truth/pose")
    ros.listen(WrenchStamped, "cmd_torque")  # so that the simulator waits until it has discovered the test too
    estimator = ros.start("estimator", file)
    beliefs = ros.beliefs(estimator)
    ros.ready(estimator)
    ros.handshake(estimator)  # or the first outputs may go unheard
    ros.start("simulator", file)
    belief = ros.until(lambda: next((b for b in beliefs if b.stamp_ns > 2 * SECOND), None), "a second of motion")
    pose = ros.until(lambda: next((p for p in poses if stamp_ns(p) == belief.stamp_ns), None), "the truth for it")
    truth = Rotation.from_quat(xyzw(pose.pose.orientation))
    assert truth.magnitude() > 0.5
    assert (truth.inv() * Rotation.from_quat(belief.attitude_xyzw)).magnitude() < 1e-3
    ros.until(lambda: len(beliefs) >= 20, "more estimates")  # /clock may be discovered late
    assert np.diff([belief.stamp_ns for belief in beliefs]).min() > 0


def test_a_bad_file_gets_one_line(ros: Ros) -> None:
    node = ros.start("simulator", {"body": {"inertia": 1}, "simulation": {"profile": "sinus"}})
    assert node.ended() == 2
    [line] = node.output.splitlines()
    assert line.startswith("error: simulation.profile")
    assert "sine" in line


def test_a_file_for_the_estimator_alone_serves_beside_a_launch_files_overrides(ros: Ros) -> None:
    body = ros.file("/cotangent_estimator:\n  ros__parameters:\n    body.inertia: 1.0\n    sensors: null\n")
    overrides = ros.file("/**/cotangent_simulator:\n  ros__parameters:\n    simulation.seed: 5\n")
    node = ros.start("simulator", [body, overrides])
    ros.ready(node)
    assert "seed 5" in node.output

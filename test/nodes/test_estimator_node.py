"""estimator_node as a process, on the real rclpy."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import csv
import signal
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from bags import cotangent
from ros_harness import (  # noqa: F401  (the fixtures)
    BEST_EFFORT,
    RELIABLE,
    ROOT,
    SECOND,
    SPHERE,
    Ros,
    Stepped,
    ros,
    ros_context,
    stamp_ns,
    stamped,
    wrench,
    xyz,
    xyzw,
)
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cotangent_estimator import Belief, RigidBody, propagate

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3, Vector3Stamped, Wrench, WrenchStamped
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

TENTH = SECOND // 10
SIMULATED = "use_sim_time:=true"
INERTIA = [2.070, 1.532, 1.236]


def test_outputs_on_the_wall_clock(ros: Ros) -> None:
    start = {"attitude_xyzw": [0.5, 0.5, 0.5, 0.5], "momentum": [0.0, 1.0, 1.0], "attitude_std": 0.01}
    body = {"inertia": INERTIA, "damping": 0.1, "torque_noise": 0.01}
    node = ros.start(
        "estimator",
        {"rate": 50, "body": body, "initial": start, "world_frame": "map", "torque": {"timeout": 600}},
        fresh=True,
    )
    ros.ready(node)
    statuses, diagnostics = ros.statuses(node), ros.diagnostics(node)  # late, so the status must be latched
    imus, poses = ros.listen(Imu, f"{node.name}/imu"), ros.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    momenta = ros.listen(Vector3Stamped, f"{node.name}/momentum")
    arrays, beliefs = ros.listen(Float64MultiArray, f"{node.name}/belief"), ros.beliefs(node)
    publisher = ros.publisher(WrenchStamped, "cmd_torque")
    ros.handshake(node)
    ros.until(lambda: statuses, "the status")
    assert statuses == ["waiting"]
    assert not (imus or poses or momenta or beliefs)

    torque, began_ns = [0.3, -0.2, 0.1], time.time_ns()
    publisher.publish(wrench(torque, began_ns, "base_link"))
    publisher.publish(wrench([np.nan, 0, 0], began_ns + 1))
    ros.until(lambda: min(map(len, (imus, poses, momenta, beliefs))) >= 60, "60 ticks")
    stamps = [belief.stamp_ns for belief in beliefs]
    assert began_ns <= stamps[0] < stamps[-1] <= time.time_ns()
    assert np.diff(stamps).min() > 0
    assert np.median(np.diff(stamps)) == pytest.approx(SECOND / 50, rel=0.1)
    assert statuses == ["waiting", "ok"]

    belief = beliefs[50]
    imu, pose, momentum = (next(m for m in heard if stamp_ns(m) == belief.stamp_ns) for heard in (imus, poses, momenta))
    initial = Belief(start["attitude_xyzw"], start["momentum"], np.diag([1e-4] * 3 + [0.0] * 3))
    expected = propagate(initial, RigidBody(**body), torque, 1e-9 * (belief.stamp_ns - began_ns))
    assert [(axis.label, axis.size) for axis in arrays[0].layout.dim] == [
        ("sec", 1),
        ("nanosec", 1),
        ("attitude_xyzw", 4),
        ("momentum", 3),
        ("group_covariance", 36),
        ("covariance", 36),
    ]
    turn = Rotation.from_quat(belief.attitude_xyzw)
    assert (turn.inv() * Rotation.from_quat(expected.attitude_xyzw)).magnitude() < 1e-5
    np.testing.assert_allclose(belief.momentum, expected.momentum, atol=1e-5)
    np.testing.assert_allclose(belief.covariance, expected.covariance, atol=1e-8)
    np.testing.assert_allclose(belief.group_covariance, expected.group_covariance, atol=1e-8)

    assert [message.header.frame_id for message in (imu, pose, momentum)] == ["base_link", "map", "base_link"]
    in_world = turn.as_matrix() @ belief.covariance[:3, :3] @ turn.as_matrix().T
    inverse_inertia = np.diag(1 / np.array(INERTIA))
    np.testing.assert_allclose(xyz(momentum.vector), belief.momentum, atol=1e-3)  # they differ in second order
    np.testing.assert_array_equal(xyzw(imu.orientation), belief.attitude_xyzw)
    np.testing.assert_allclose(imu.orientation_covariance.reshape(3, 3), in_world, atol=1e-15)
    np.testing.assert_allclose(xyz(imu.angular_velocity), inverse_inertia @ xyz(momentum.vector), atol=1e-12)
    np.testing.assert_allclose(
        imu.angular_velocity_covariance.reshape(3, 3),
        inverse_inertia @ belief.covariance[3:, 3:] @ inverse_inertia,
        atol=1e-12,
    )
    assert imu.linear_acceleration_covariance[0] == -1
    whole = pose.pose.covariance.reshape(6, 6)
    np.testing.assert_array_equal(xyzw(pose.pose.pose.orientation), belief.attitude_xyzw)
    np.testing.assert_allclose(whole[3:, 3:], in_world, atol=1e-15)
    assert np.diag(whole)[:3].min() >= 1e6
    assert not whole[:3, 3:].any()
    assert not ros.node.count_publishers("/tf")

    report = ros.until(lambda: next((d for d in diagnostics if d[""]["status"] == "ok"), None), "diagnostics")
    assert (report[""]["restarts"], report[""]["backend"]) == ("0", "eom")
    assert [report["torque"][key] for key in ("received", "used", "dropped_not_finite")] == ["2", "1", "1"]
    assert {"rate_hz", "age_s"} <= set(report["torque"])

    ros.reset(node)
    ros.until(lambda: statuses[-1] == "waiting", "the status after a reset")
    ros.until(lambda: diagnostics[-1]["torque"]["received"] == "0", "the counts to start again")
    assert node.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize("kind", ["estimator", "simulator"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_signal_during_start_up_exits_with_zero(ros: Ros, kind: str, number: int) -> None:
    node = ros.start(kind, SPHERE, fresh=True)
    ros.until(lambda: node.catches(signal.SIGTERM), "the signal handlers")
    assert node.stop(number) == 0


def test_each_torque_type_reliable_and_best_effort(ros: Ros) -> None:
    torque = Vector3(x=0.01, y=-0.02, z=0.03)
    mixer = [0.01, 0.0, 0.0, 0.0, 0.0, -0.01, 0.0, 0.0, 0.0, 0.0, 0.002, 0.006]
    cases = [
        ("geometry_msgs/msg/WrenchStamped", {}, lambda: wrench(xyz(torque), time.time_ns())),
        ("geometry_msgs/Wrench", {}, lambda: Wrench(force=Vector3(x=9.0), torque=torque)),
        ("geometry_msgs/msg/Vector3Stamped", {}, lambda: Vector3Stamped(vector=torque)),  # stamped zero
        ("std_msgs/msg/Float64MultiArray", {"scale": mixer}, lambda: Float64MultiArray(data=[1.0, 2.0, 3.0, 4.0])),
    ]
    nodes = [
        ros.start("estimator", {**SPHERE, "rate": 20, "torque": {"type": name, "timeout": 600, **more}}, under=f"n{k}")
        for k, (name, more, _) in enumerate(cases)
    ]
    for qos in (RELIABLE, BEST_EFFORT):
        for node, (name, _, make) in zip(nodes, cases, strict=True):
            publisher = ros.publisher(type(make()), f"{node.space}/cmd_torque", qos)
            statuses = ros.statuses(node)
            ros.reset(node)
            ros.until(lambda statuses=statuses: statuses[-1:] == ["waiting"], "a fresh start")
            momenta = ros.listen(Vector3Stamped, f"{node.name}/momentum")
            ros.until(lambda m=momenta: len(m) >= 3, name, lambda p=publisher, make=make: p.publish(make()))
            first, last = momenta[-2:]
            slope = (xyz(last.vector) - xyz(first.vector)) / (1e-9 * (stamp_ns(last) - stamp_ns(first)))
            np.testing.assert_allclose(slope, xyz(torque), rtol=1e-4, err_msg=name)
            ros.node.destroy_publisher(publisher)


def test_parameters(ros: Ros) -> None:
    node = ros.start("estimator", {**SPHERE, "initial": {"momentum": [1.0, 0.0, 0.0]}}, SIMULATED)
    run = Stepped(ros, node)
    names = ros.call(node, ListParameters, "list_parameters").result.names
    ours = [name for name in names if name not in ("use_sim_time", "start_type_description_service")]
    described = {d.name: d for d in ros.call(node, DescribeParameters, "describe_parameters", names=ours).descriptors}
    assert {"rate", "sensors", "body.inertia", "initial.attitude_xyzw", "torque.scale"} <= set(described)
    assert all(descriptor.description for descriptor in described.values())
    assert "kg m²" in described["body.inertia"].description
    ranges = *described["rate"].floating_point_range, *described["components"].integer_range
    assert [(own.from_value, own.to_value) for own in ranges] == [(0.001, 10_000), (1, 1024)]
    assert described["backend"].additional_constraints == "One of eom, ekf"
    assert {name for name, d in described.items() if not d.read_only} == {
        "backend",
        "body.damping",
        "body.torque_noise",
        "torque.noise_growth",
    }

    for changes, reason in [
        ({"backend": "ukf"}, "ekf"),
        ({"body.damping": float("nan")}, "body.damping"),
        ({"body.damping": [1.0, 2.0]}, "body.damping"),
        ({"body.torque_noise": "much"}, "body.torque_noise"),
        ({"body.torque_noise": None}, "body.torque_noise"),
        ({"rate": 10.0}, "rate"),
        ({"use_sim_time": False}, "use_sim_time"),
        ({"body.damping": 5.0, "backend": "ukf"}, "backend"),
        ({"body.damping": 5.0, "body.inertia": 2.0}, "body.inertia"),
    ]:
        result = ros.set(node, changes)
        assert not result.successful, changes
        assert reason in result.reason
    assert [ros.get(node, name) for name in ("backend", "body.damping", "use_sim_time")] == ["eom", 0.0, True]
    run.torque([0, 0, 0], 10 * SECOND)
    run.torque([0, 0, 0], 10 * SECOND + 4 * TENTH)
    assert run.advance(10 * SECOND + 4 * TENTH).momentum[0] == pytest.approx(1.0, abs=1e-6)

    assert ros.set(node, {"body.damping": 1, "backend": "EKF", "body.torque_noise": [0.1, 0.1, 0.1]}).successful
    belief = run.advance(10 * SECOND + 8 * TENTH)
    assert belief.momentum[0] == pytest.approx(np.exp(-0.4), abs=1e-5)
    assert belief.covariance[3, 3] == pytest.approx(0.01 * (1 - np.exp(-0.8)) / 2, rel=1e-3)
    diagnostics = ros.diagnostics(node)
    assert ros.until(lambda: diagnostics, "diagnostics")[0][""]["backend"] == "ekf"


HEAD = "/**:\n  ros__parameters:\n"
BAD = {
    "misspelt": (HEAD + "    body: {inertia: 1, dampng: 1}\n", "body.dampng", "body.damping"),
    "not finite": (HEAD + "    body: {inertia: 1, damping: .nan}\n", "body.damping", "finite"),
    "wrong size": (HEAD + "    body: {inertia: 1, damping: []}\n", "body.damping", "9"),
    "not definite": (HEAD + "    body: {inertia: [1, -1, 1]}\n", "body.inertia", "positive"),
    "mixed list": (HEAD + "    body: {inertia: [1, 1.5, 1]}\n", "body.inertia", "[1.0, 1.5, 1.0]"),
    "unknown type": (HEAD + "    body.inertia: 1\n    torque.type: no_msgs/Torque\n", "torque.type", "source"),
    "out of reach": ("cotangent_estimator:\n  ros__parameters:\n    body.inertia: 1\n", "body.inertia", "/**"),
}


def test_a_bad_file_gets_one_line_with_the_key_and_the_cure(ros: Ros) -> None:
    cases = [(ros.start("estimator", text), key, cure) for text, key, cure in BAD.values()]
    cases.append((ros.start("estimator", ros.folder / "absent.yaml"), "absent.yaml", "cannot be read"))
    cases.append((ros.start("estimator", None, "body.inertia:=[1, 1.5, 1]"), "body.inertia", "[1.0, 1.5, 1.0]"))
    cases.append((ros.start("estimator", None, fresh=True), "body.inertia", "--params-file"))
    codes = [node.ended() for node, _, _ in cases]
    for node, key, cure in cases:
        [line] = node.output.splitlines()
        assert line.startswith("error: ")
        assert key in line
        assert cure in line
    assert set(codes) == {2}


def test_a_file_is_read_as_meant_and_a_node_needs_no_inputs(ros: Ros) -> None:
    text = (
        "\ufeff/**:\n  ros__parameters:\n    backend: EKF\n    rate: 5\n    sensors: []\n    wheel_base: 0.3\n"
        "    body.inertia: [1, 1, 3]\n    body:\n      torque_noise: 5e-06\n    torque.topic: ''\n"
        "    initial.momentum: [0, 0, 3]\n    initial.attitude_xyzw: null\n    wheels.joints: null\n"
        "/**/cotangent_estimator:\n  ros__parameters:\n    rate: 40\n"
        "/**/cotangent_simulator:\n  ros__parameters:\n    rate: 7\n"
    )
    began_ns = time.time_ns()
    node = ros.start("estimator", text.replace("\n", "\r\n"))
    beliefs, statuses = ros.beliefs(node), ros.statuses(node)
    ros.until(lambda: len(beliefs) >= 10 and statuses[-1:] == ["ok"], "estimates with no input")
    assert [ros.get(node, name) for name in ("rate", "body.torque_noise")] == [40, 5e-6]
    first, last = beliefs[0], beliefs[9]
    assert began_ns < first.stamp_ns < last.stamp_ns <= time.time_ns()
    turn = Rotation.from_quat(first.attitude_xyzw).inv() * Rotation.from_quat(last.attitude_xyzw)
    expected = Rotation.from_rotvec([0, 0, 1e-9 * (last.stamp_ns - first.stamp_ns)])
    assert (turn.inv() * expected).magnitude() < 1e-6
    assert node.warnings("triangle")
    assert node.warnings("wheel_base")
    assert len(node.warnings()) == 2


def test_warnings_name_their_cause(ros: Ros) -> None:
    silent, mistyped, shifted = (ros.start("estimator", {**SPHERE, "rate": 20}, under=name) for name in "abc")
    publisher = ros.publisher(WrenchStamped, "c/cmd_torque")
    beliefs, statuses, diagnostics = ros.beliefs(shifted), ros.statuses(shifted), ros.diagnostics(silent)
    behind_ns = time.time_ns() - 1000 * SECOND

    def send() -> None:
        publisher.publish(wrench([0, 0, 0], time.time_ns() - behind_ns, "rotor"))

    assert "use_sim_time" in ros.warning(shifted, "another clock", "/c/cmd_torque", meanwhile=send)
    ros.until(lambda: beliefs, "an estimate", send)
    assert 1000 * SECOND < beliefs[-1].stamp_ns <= time.time_ns() - behind_ns
    assert len(shifted.warnings("frame_id", "'rotor'", "'base_link'")) == 1

    ros.until(lambda: statuses[-1:] == ["coasting"], "the torque to time out")
    seen = len(beliefs)
    ros.until(lambda: len(beliefs) > seen + 2, "estimates through the silence")
    ros.warning(silent, "silent", "/a/cmd_torque", "nothing publishes")
    ros.warning(mistyped, "silent", "/b/cmd_torque", "nothing publishes")
    ros.node.create_publisher(Wrench, "b/cmd_torque", RELIABLE)  # a controller that starts after the estimator
    ros.warning(mistyped, "silent", "/b/cmd_torque", "geometry_msgs/msg/Wrench,", "torque.type")
    ros.until(lambda: diagnostics and "silent" in diagnostics[-1]["torque"]["message"], "the silence in diagnostics")
    assert diagnostics[-1]["torque"]["level"] == DiagnosticStatus.WARN
    assert len(silent.warnings("silent")) == 1


def test_simulated_time(ros: Ros) -> None:
    node = ros.start("estimator", SPHERE, SIMULATED, "torque.timeout:=5")
    run, diagnostics = Stepped(ros, node), ros.diagnostics(node)
    start_ns = 100 * SECOND

    def received(count: int) -> None:
        seen = len(diagnostics)
        ros.until(lambda: diagnostics[seen:] and diagnostics[-1]["torque"]["received"] == str(count), "the inputs")

    # Before /clock: services answer, an input waits, and there is no giant first step.
    ros.reset(node)
    run.torque([1, 0, 0], start_ns)
    received(1)
    ros.warning(node, "/clock")
    assert (run.beliefs, run.statuses) == ([], ["waiting"])

    def lap(first: int) -> None:
        """1 N m for 1 s at 100 Hz, on a 10 Hz clock. The inputs run ahead of the clock, as a simulator's do."""
        for step in range(first, 16):
            for k in range(10 * step - 9, 10 * step + 1):
                run.torque([k < 100, 0, 0], start_ns + k * SECOND // 100)
            assert run.advance(start_ns + step * TENTH).stamp_ns == start_ns + step * TENTH

    assert run.advance(start_ns).stamp_ns == start_ns
    lap(1)
    first_lap = list(run.beliefs)
    assert [belief.stamp_ns for belief in first_lap] == [start_ns + step * TENTH for step in range(16)]
    assert first_lap[-1].momentum == pytest.approx([1, 0, 0], abs=1e-6)

    # Paused: nothing changes.
    received(151)
    assert ros.get(node, "backend") == "eom"
    assert (len(run.beliefs), run.statuses) == (16, ["waiting", "ok"])

    # The clock loops, and one message of the first lap comes late.
    run.clock(start_ns)
    for k in range(11):
        run.torque([1, 0, 0], start_ns + k * SECOND // 100)
    run.torque([50, 0, 0], start_ns + 151 * SECOND // 100)
    for k in range(11, 21):
        run.torque([1, 0, 0], start_ns + k * SECOND // 100)
    received(173)
    lap(3)
    second_lap = run.beliefs[-13:]
    for once, again in zip(first_lap[3:], second_lap, strict=True):
        np.testing.assert_equal(tuple(again), tuple(once))
    report = diagnostics[-1]
    assert report[""]["restarts"] == "1"
    assert sum(int(count) for key, count in report["torque"].items() if key.startswith("dropped_")) == 1
    assert not node.warnings("another clock")

    # A reset with a full history gives what a fresh process gave.
    ros.reset(node)
    start_ns += 2 * SECOND
    run.torque([1, 0, 0], start_ns)
    run.advance(start_ns)
    lap(1)
    np.testing.assert_equal(tuple(run.beliefs[-1][1:]), tuple(first_lap[-1][1:]))
    assert node.stop(signal.SIGTERM) == 0


def test_covariance_axes_and_set_pose(ros: Ros) -> None:
    rolled = Rotation.from_euler("x", 90, degrees=True).as_quat()
    initial = {"attitude_xyzw": rolled.tolist(), "attitude_std": np.sqrt([1e-4, 1e-4, 1e-1]).tolist()}
    node = ros.start("estimator", {**SPHERE, "initial": initial}, SIMULATED)
    imus, poses = ros.listen(Imu, f"{node.name}/imu"), ros.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
    setter = ros.publisher(PoseWithCovarianceStamped, f"{node.name}/set_pose")
    run, now_ns = Stepped(ros, node), 5 * SECOND
    run.torque([0, 0, 0], now_ns)
    belief = run.advance(now_ns)
    ros.until(lambda: imus and poses, "the outputs")
    np.testing.assert_allclose(np.diag(belief.covariance)[:3], [1e-4, 1e-4, 1e-1], atol=1e-12)
    for covariance in (imus[0].orientation_covariance.reshape(3, 3), poses[0].pose.covariance.reshape(6, 6)[3:, 3:]):
        np.testing.assert_allclose(covariance, np.diag([1e-4, 1e-1, 1e-4]), atol=1e-12)

    message = stamped(PoseWithCovarianceStamped(), 0, "odom")
    q = message.pose.pose.orientation
    q.x, q.y, q.z, q.w = 0.0, 0.6, 0.0, 0.8
    message.pose.covariance[21::7] = 1e-3, 2e-3, 3e-3
    setter.publish(message)
    q.y = q.w = 0.0
    setter.publish(message)
    ros.warning(node, "set_pose is ignored")  # the second, so the first has been dealt with
    belief = run.advance(now_ns + SECOND // 100)
    ros.until(lambda: stamp_ns(imus[-1]) == belief.stamp_ns, "the next output")
    np.testing.assert_allclose(belief.attitude_xyzw, [0, 0.6, 0, 0.8], atol=1e-9)
    np.testing.assert_allclose(imus[-1].orientation_covariance[::4], [1e-3, 2e-3, 3e-3], rtol=1e-6)

    assert ros.set(node, {"body.torque_noise": 10}).successful
    run.advance(now_ns + 10 * SECOND)
    ros.until(lambda: run.statuses[-1] == "lost", "the status `lost`")
    assert all(np.isfinite(part).all() for part in run.beliefs[-1])


def test_the_node_and_the_replay_agree(ros: Ros) -> None:
    from cotangent_estimator.io.recording import open_recording

    body = {"inertia": INERTIA, "damping": 0.5, "torque_noise": 0.1}
    file = ros.file({"body": body, "simulation": {"profile": "sine", "torque": [3.0, 2.0, 4.0], "rate": 100}})
    node, bag = ros.start("estimator", file, SIMULATED), ros.folder / "bag"
    assert cotangent("simulate", "--params", file, "--duration", 2, "--output", bag) == 0
    assert cotangent("replay", bag, "--params", file, "--output", ros.folder / "replay", "--no-report") == 0
    with (ros.folder / "replay" / "estimate.csv").open() as stream:
        rows = {int(row["stamp_ns"]): row for row in csv.DictReader(stream)}
    with open_recording(bag) as recording:
        inputs = [(stamp_ns(m), xyz(m.wrench.torque)) for _, _, m in recording.messages(["/cmd_torque"])]
    momenta = ros.listen(Vector3Stamped, f"{node.name}/momentum")
    run = Stepped(ros, node)
    assert len(inputs) >= 200
    for k, (time_ns, torque) in enumerate(inputs):
        run.torque(torque, time_ns)
        if k % 20 == 19:
            belief, row = run.advance(time_ns), rows[time_ns]
            ros.until(lambda time_ns=time_ns: momenta and stamp_ns(momenta[-1]) == time_ns, "the momentum")
            assert belief.attitude_xyzw.tolist() == [float(row[f"q{axis}"]) for axis in "xyzw"]
            assert xyz(momenta[-1].vector).tolist() == [float(row[f"l{axis}"]) for axis in "xyz"]
            for i, j in zip(*np.triu_indices(6), strict=True):
                assert belief.covariance[i, j] == float(row[f"p{i}{j}"])


def test_a_real_flights_motor_commands_drive_the_node(ros: Ros, shared: Path) -> None:
    from cotangent_estimator.io.recording import open_recording
    from cotangent_estimator.parameters.parameter_file import load

    file = ROOT / "config" / "quadrotor.yaml"
    exact = "body.torque_noise:=1e-9", "body.inertia_std:=0.0", "torque.scale_std:=0.0"
    node = ros.start("estimator", file, *exact, "torque.timeout:=600", "reliable:=true")
    with open_recording(shared / "recordings" / "throw_test") as recording:
        flight = [(time_ns, m.data.tolist()) for _, time_ns, m in recording.messages(["/motor_commands"])]
    momenta, diagnostics = ros.listen(Vector3Stamped, f"{node.name}/momentum"), ros.diagnostics(node)
    publisher = ros.publisher(Float64MultiArray, "motor_commands")
    ros.ready(node)
    ros.handshake(node)
    sent_ns, shift_ns = [], time.time_ns() - flight[0][0]
    for time_ns, commands in flight:
        time.sleep(max(0.0, 1e-9 * (time_ns + shift_ns - time.time_ns())))  # the flight's own pace
        message = Float64MultiArray(data=commands)
        sent_ns.append(time.time_ns())
        publisher.publish(message)
    ros.until(lambda: diagnostics and diagnostics[-1]["torque"]["used"] == str(len(flight)), "every command")

    # The commands have no stamp, so the reference takes the times at which they really left.
    config = load(file)
    body, momentum, path = config.rigid_body, np.zeros(3), [np.zeros(3)]
    inverse_inertia = np.linalg.inv(body.inertia)

    def slope(_: float, ell: np.ndarray, torque: np.ndarray) -> np.ndarray:
        return np.cross(ell, inverse_inertia @ ell) - body.damping @ inverse_inertia @ ell + torque

    for (begin_ns, end_ns), (_, commands) in zip(pairwise(sent_ns), flight, strict=False):
        span, torque = 1e-9 * (end_ns - begin_ns), config.command_to_torque @ commands
        momentum = solve_ivp(slope, (0, span), momentum, args=(torque,), first_step=span, atol=1e-10).y[:, -1]
        path.append(momentum)
    during = [message for message in momenta if sent_ns[0] < stamp_ns(message) < sent_ns[-1]]
    times = [stamp_ns(message) - sent_ns[0] for message in during]
    expected = np.transpose([np.interp(times, np.array(sent_ns) - sent_ns[0], axis) for axis in np.transpose(path)])
    errors = np.linalg.norm([xyz(message.vector) for message in during] - expected, axis=1)
    assert np.linalg.norm(expected @ inverse_inertia, axis=1).max() > 3  # rad/s
    assert np.median(errors) < 0.01 * np.linalg.norm(expected, axis=1).max()

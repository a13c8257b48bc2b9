"""estimator_node where things are not as they should be: too slow, on a plain rclpy, without a home."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
import pytest
from ros_harness import (  # noqa: F401  (the fixtures)
    DEADLINE,
    ROOT,
    SECOND,
    SPHERE,
    Ros,
    Stepped,
    environment,
    ros,
    ros_context,
    stamp_ns,
    stamped,
    wrench,
    xyz,
)
from test_sensor_nodes import PARAMETERS as EVERY_SENSOR

from cotangent_estimator.core import jit
from cotangent_estimator.core.jit.cache import root
from cotangent_estimator.nodes.cdr import packer

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped, WrenchStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the soak reads /proc")

GYROS = ["gyro", "b", "c", "d", "e"]  # on one topic: a fast machine, even uncompiled, nearly keeps up with one
HEAVY = {  # the estimate follows the gyros to a sample, and holds its rate through a silence
    "body": {"inertia": 1.0, "torque_noise": 0.01},
    "torque": {"timeout": 600},
    "history": 30,
    "rate": 10,  # uncompiled, each output costs milliseconds
    "backend": "ekf",  # the ramp belies the model, and under that much doubt EOM would shift the mean
    "reliable": True,
    "sensors": GYROS,
    **{name: {"kind": "gyro", "topic": "imu", "noise": 1e-4, "gate": 1} for name in GYROS},
}


@pytest.fixture(scope="module", autouse=True)
def live_soak(ros_context: object, request: pytest.FixtureRequest) -> Iterator["subprocess.Popen[str] | None"]:
    """Started first, since it mostly waits, and judged last."""
    if not (jit.is_compiling() and any(item.name == "test_a_short_live_soak" for item in request.session.items)):
        yield None
        return
    command = [sys.executable, "-m", "benchmarks.soak.live", "0.5", "24"]  # a restart, a jump and a reset
    with subprocess.Popen(
        command, env=environment(), cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        yield process
        process.send_signal(signal.SIGINT)


def counted(report: dict[str, str]) -> int:
    return sum(int(count) for key, count in report.items() if key == "used" or key.startswith("dropped_"))


@pytest.mark.parametrize("plain", ["0", "1"])
def test_a_node_that_cannot_keep_up_drops_the_oldest(ros: Ros, monkeypatch: pytest.MonkeyPatch, plain: str) -> None:
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("COTANGENT_PLAIN_RCLPY", plain)
    node = ros.start("estimator", HEAVY)
    diagnostics, rates = ros.diagnostics(node), ros.listen(Imu, f"{node.name}/imu", lambda m: m.angular_velocity.z)
    gyro, torque = ros.publisher(Imu, "imu"), ros.publisher(WrenchStamped, "cmd_torque")
    ros.ready(node)
    ros.handshake(node)
    # What a full queue drops can be counted only from the messages' numbers, which neither of these gives.
    count = 1900 if plain == "1" or os.environ.get("ROS_DISTRO") == "humble" else 5000
    pack, began_ns = packer("base_link", 37), time.time_ns()
    for k in range(count):
        time_ns = began_ns + k * SECOND // 2000
        time.sleep(max(0, 1e-9 * (time_ns - time.time_ns())))
        gyro.publish(pack(*divmod(time_ns, SECOND), *[0.0] * 15, 1e-4 * k, *[0.0] * 21))
        if k % 500 == 250:
            torque.publish(wrench([0, 0, 0], time_ns))
    assert "numba" in ros.warning(node, "cannot keep up")
    ros.until(lambda: diagnostics and diagnostics[-1]["gyro"]["received"] == str(count), "every input to be counted")
    report = diagnostics[-1]
    assert counted(report["gyro"]) == count
    assert int(report["gyro"]["dropped_overload"]) > int(report["gyro"]["used"]) > 0
    assert int(report["torque"]["used"]) == len(range(250, count, 500))  # the slow input is spared
    assert any("cannot keep up" in earlier[""]["message"] for earlier in diagnostics)
    # The rate tells which samples are in the estimate: the last 20.
    ros.until(lambda: any(abs(1e4 * rate - count) < 20 for rate in rates), "the newest samples to count")


def test_the_plain_executor_on_the_wall_clock(ros: Ros, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("COTANGENT_PLAIN_RCLPY", "1")
    parameters = {**SPHERE, "rate": 20, "reliable": True, "sensors": [], "torque": {"topic": "a", "timeout": 600}}
    node = ros.start("estimator", parameters, "body_frame:=hull", remaps=["a:=b", "b:=a"])
    momenta, diagnostics = ros.listen(Vector3Stamped, f"{node.name}/momentum"), ros.diagnostics(node)
    publisher = ros.publisher(WrenchStamped, "b")  # remapped once, not there and back
    ros.ready(node)
    ros.handshake(node)
    began_ns = time.time_ns()
    for k in range(50):
        publisher.publish(wrench([0.01, 0, 0], began_ns + k))
    ros.until(lambda: len(momenta) >= 5 and diagnostics and diagnostics[-1]["torque"]["used"] == "50", "the outputs")
    last = momenta[-1]
    np.testing.assert_allclose(xyz(last.vector), [1e-11 * (stamp_ns(last) - began_ns), 0, 0], atol=1e-7)
    assert last.header.frame_id == "hull"
    assert np.diff([stamp_ns(message) for message in momenta]).min() > 0
    assert "through rclpy's executor" in node.output

    assert ros.set(node, {"backend": "ekf"}).successful
    refusal = ros.set(node, {"rate": 10.0})
    assert not refusal.successful
    assert "rate" in refusal.reason and "start it again" in refusal.reason
    ros.reset(node)


def test_no_clock_is_no_trouble_until_an_input_comes(ros: Ros) -> None:
    ros.node.create_publisher(Clock, "clock", 1)  # as of a bag that begins paused
    node = ros.start("estimator", SPHERE, "use_sim_time:=true")
    run, diagnostics = Stepped(ros, node), ros.diagnostics(node)
    ros.until(lambda: len(diagnostics) >= 2, "two checks")
    assert not node.warnings()
    run.torque([0, 0, 0], SECOND)
    ros.warning(node, "nothing has come on /clock")


def test_the_present_runs_out_of_a_headers_range(ros: Ros) -> None:
    node = ros.start("estimator", SPHERE)
    statuses, momenta = ros.statuses(node), ros.listen(Vector3Stamped, f"{node.name}/momentum", stamp_ns)
    publisher = ros.publisher(WrenchStamped, "cmd_torque")
    ros.ready(node)
    ros.handshake(node)
    publisher.publish(wrench([0, 0, 0], 2**31 * SECOND - 1))
    ros.until(lambda: statuses[-1:] == ["coasting"], "the torque to time out")
    ros.reset(node)
    assert not momenta


@pytest.mark.skipif(not jit.is_compiling(), reason="nothing is compiled")
def test_nothing_compiles_after_ready_and_no_home_is_needed(ros: Ros, monkeypatch: pytest.MonkeyPatch) -> None:
    home = ros.folder / "home"
    home.touch()  # a file, in which not even root can write
    # numba then tells of every function that it loads or compiles. The cache stays, to spare the test a minute.
    settings = {"NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1, "NUMBA_CACHE_DIR": root()}
    for name, value in {**settings, "HOME": home, "ROS_HOME": "", "ROS_LOG_DIR": ""}.items():
        monkeypatch.setenv(name, str(value))
    file = ros.file(EVERY_SENSOR)
    nodes = estimator, _ = ros.start("estimator", file), ros.start("simulator", file, "simulation.subscribers:=1")
    beliefs, diagnostics = ros.beliefs(estimator), ros.diagnostics(estimator)
    for name, kind in (("imu", Imu), ("pose", PoseWithCovarianceStamped), ("bias/gyro", Vector3Stamped)):
        ros.listen(kind, f"{estimator.name}/{name}")
    setter = ros.publisher(PoseWithCovarianceStamped, f"{estimator.name}/set_pose")
    ros.ready(*nodes)
    inputs = ("torque", "wheels", *EVERY_SENSOR["sensors"])
    ros.until(lambda: diagnostics and all(diagnostics[-1][name]["used"] != "0" for name in inputs), "every input")
    setter.publish(stamped(PoseWithCovarianceStamped(), 0, "elsewhere"))
    ros.warning(estimator, "set_pose")
    assert ros.set(estimator, {"backend": "ekf", "gyro.noise": 0.01}).successful
    seen = len(beliefs)
    ros.until(lambda: len(beliefs) > seen + 3, "more estimates")
    ros.reset(estimator)
    for node in nodes:
        before, _, after = node.output.partition("ready:")
        assert "[cache]" in before
        assert "[cache]" not in after
        assert node.warnings("no log file", "ROS_LOG_DIR")


def test_a_short_live_soak(live_soak: "subprocess.Popen[str] | None") -> None:
    if live_soak is None:
        pytest.skip("uncompiled, the node is too slow for it")
    output, _ = live_soak.communicate(timeout=5 * DEADLINE)
    assert live_soak.returncode == 0, output

"""Both nodes as processes, with every kind of sensor, wheels and a disturbance."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import numpy as np
import pytest
from bags import CONFIG
from ros_harness import SECOND, Ros, ros, ros_context, stamp_ns, xyz, xyzw  # noqa: F401  (the fixtures)

from cotangent_estimator.evaluation.metrics import attitude_errors
from cotangent_estimator.nodes.simulator import OWN_CLOCK_START_NS
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import InertiaStamped, PoseStamped, Vector3Stamped, WrenchStamped
from std_srvs.srv import Trigger

SENSORS = {
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005, "bias_std": 0.03, "mount_rpy": [0.5, -0.3, 1.0]},
    "gravity": {"kind": "gravity", "topic": "imu", "noise": 0.1, "mount_rpy": [0.5, -0.3, 1.0]},
    "compass": {"kind": "magnetometer", "topic": "mag", "noise": 5e-7},
    "sun": {"kind": "direction", "topic": "sun", "noise": 0.01, "reference": [0.6, 0.0, 0.8]},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.005, "convention": "ned_frd"},
}
OUTAGE = [4.0, 6.5]  # s, of every sensor; long enough for diagnostics to be sent in it
PARAMETERS = {
    "use_sim_time": True,
    "rate": 25,
    "body": {"inertia": [2.070, 1.532, 1.236], "damping": 0.2, "torque_noise": 0.01, "disturbance_std": 0.2},
    "torque": {"delay": 0.02, "lag": 0.05},
    "wheels": {"topic": "wheels", "axes": [1, 0, 0, 0, 1, 0, 0, 0, 1], "inertia": 0.01, "joints": ["a", "b", "c"]},
    "sensors": list(SENSORS),
    **SENSORS,
    "simulation": {
        "rate": 50,
        "profile": "steps",
        "torque": [1.0, 0.8, 1.2],
        "clock": True,
        "subscribers": 3,
        **{name: {"outages": list(OUTAGE)} for name in SENSORS},
        "tracker": {"outages": list(OUTAGE), "rate": 25, "latency": 0.1, "outliers": 0.05},
    },
}


def seconds(time_ns: int) -> float:
    return (time_ns - OWN_CLOCK_START_NS) / SECOND


def test_one_estimator_follows_through_an_outage_and_one_with_the_wrong_sign_says_so(ros: Ros) -> None:
    file = ros.file(PARAMETERS)
    poses = ros.listen(PoseStamped, "truth/pose", lambda message: (stamp_ns(message), xyzw(message.pose.orientation)))
    right = ros.start("estimator", file, "body.inertia_std:=0.02")
    wrong = ros.start("estimator", file, "torque.scale:=-1.0", name="wrong")
    beliefs, statuses = ros.beliefs(right), ros.statuses(right)
    reports, wrong_reports = ros.diagnostics(right), ros.diagnostics(wrong)
    biases = ros.listen(Vector3Stamped, f"{right.name}/bias/gyro", lambda message: xyz(message.vector))
    disturbances = ros.listen(Vector3Stamped, f"{right.name}/disturbance", lambda message: xyz(message.vector))
    inertias = ros.listen(InertiaStamped, f"{right.name}/inertia", lambda message: message.inertia)
    ros.listen(WrenchStamped, "cmd_torque")  # the simulator waits for it, and so has discovered the test
    for estimator in (right, wrong):
        ros.handshake(estimator)
    ros.start("simulator", file)
    ros.until(lambda: beliefs and seconds(beliefs[-1].stamp_ns) > OUTAGE[1] + 1.5, "the outage to pass")
    ros.until(lambda: reports[-1][""]["status"] == "ok", "the diagnostics to clear")

    truth = dict(poses)
    scored = [belief for belief in beliefs if belief.stamp_ns in truth and seconds(belief.stamp_ns) > 1.0]
    times = np.array([seconds(belief.stamp_ns) for belief in scored])
    errors = attitude_errors([b.attitude_xyzw for b in scored], [truth[b.stamp_ns] for b in scored])
    stds = np.sqrt([belief.covariance.diagonal()[:3] for belief in scored])
    seen = (times < OUTAGE[0]) | (times > OUTAGE[1] + 0.5)
    assert seen.sum() > 30 and (~seen).sum() > 20
    assert np.ptp([truth[belief.stamp_ns] for belief in scored], axis=0).max() > 0.2  # the body does turn
    assert np.abs(errors[seen]).max() < 0.01
    assert np.mean(np.abs(errors) < 3 * stds) > 0.95
    assert stds[~seen].max() > 5 * stds[seen].max()

    world = World(parse(PARAMETERS), 0)  # the same seed draws the same bias and disturbance
    bias, disturbance = world._sensors["gyro"]._states.values["bias"], world.body._states.values["disturbance"]
    for found, true in ((biases[-1], bias), (disturbances[-1], disturbance)):
        assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)

    assert statuses[-3:] == ["ok", "coasting", "ok"]
    assert any(
        report[""]["status"] == "coasting" and all(report[name]["level"] == DiagnosticStatus.WARN for name in SENSORS)
        for report in reports
    )
    last = reports[-1]
    for name, dof in (("gyro", 3), ("gravity", 2), ("compass", 3), ("sun", 2)):
        assert 0.7 * dof < float(last[name]["nis"]) < 1.3 * dof, name
    assert float(last["tracker"]["nis"]) > 3  # it is taken before the gate, so the outliers count
    assert 0 < int(last["tracker"]["dropped_outlier"]) < 0.15 * int(last["tracker"]["received"])
    assert int(last["wheels"]["used"]) > 300
    published = [[getattr(inertias[-1], "i" + "".join(sorted(row + column))) for column in "xyz"] for row in "xyz"]
    listed = {
        key: np.array(last[""][key].split(","), float) for key in ("gyro.bias", "body.inertia", "body.inertia_std")
    }
    for inertia in (published, listed["body.inertia"].reshape(3, 3)):
        np.testing.assert_allclose(inertia, np.diag(PARAMETERS["body"]["inertia"]), atol=0.03)
    assert 0 < listed["body.inertia_std"].min() <= listed["body.inertia_std"].max() < 0.02
    assert np.linalg.norm(listed["gyro.bias"]) == pytest.approx(np.linalg.norm(bias), rel=0.2)
    assert not right.warnings("disagree")

    complaints = ros.until(
        lambda: [report[""] for report in wrong_reports if "torque: its sign is wrong" in report[""]["message"]],
        "the other node's diagnosis",
    )
    assert "Write `torque.scale" in complaints[0]["message"]
    assert complaints[0]["level"] == DiagnosticStatus.WARN
    assert wrong.warnings("torque: its sign is wrong")


def test_save_writes_what_a_satellite_has_learnt_from_its_moving_references(ros: Ros, tmp_path) -> None:
    target = tmp_path / "learnt.yaml"
    given = {**parameter_file.load(CONFIG / "cubesat.yaml").given, "use_sim_time": True, "simulation.clock": True}
    file = ros.file({**given, "gyro.mount_std": 0.001, "simulation.rate": 20.0, "simulation.subscribers": 1})
    node, other = ros.start("estimator", file, f"save_file:={target}"), ros.start("estimator", file, name="other")
    ros.ready(node, other)
    assert "save_file" in ros.call(other, Trigger, "save").message
    assert not ros.call(node, Trigger, "save").success and not target.exists()
    reports = ros.diagnostics(node)
    ros.start("simulator", file)
    ros.until(lambda: reports and int(reports[-1]["magnetometer"]["used"]) > 1, "the field to be used")
    ros.until(lambda: ros.call(node, Trigger, "save").success, "the status to be ok")
    saved = parameter_file.load(target)
    assert saved.sensors["gyro"].bias.all() and saved.sensors["gyro"].bias_std == given["gyro.bias_std"]
    assert not saved.warnings and int(reports[-1][""]["components"]) >= 1


def test_the_diagnostics_say_why_it_coasts_while_a_velocity_is_to_show_the_heading(ros: Ros) -> None:
    reports = ros.diagnostics(ros.start("estimator", CONFIG / "gnss.yaml"))
    ros.start("simulator", CONFIG / "gnss.yaml", "simulation.linear_speed:=0.0", "simulation.rate:=50.0")
    ros.until(lambda: any("coasting; the heading is unknown" in own[""]["message"] for own in reports), "the cause")

"""estimator_node logs an outage, the loss of the attitude and the recovery."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import logging
from types import SimpleNamespace

import numpy as np
from ros_harness import SECOND, SPHERE, Ros, Stepped, ros, ros_context  # noqa: F401  (the fixtures)

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseWithCovarianceStamped

from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.nodes.outages import OutageLog
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.imu_filter import translated


def test_each_is_logged_once(ros: Ros) -> None:
    node = ros.start("estimator", SPHERE, "use_sim_time:=true", "body.torque_noise:=0.1", "max_attitude_std:=0.5")
    poses, run = ros.publisher(PoseWithCovarianceStamped, f"{node.name}/set_pose"), Stepped(ros, node)
    run.torque([0, 0, 0], 100 * SECOND)
    for second in (100, 101, 102, 108, 109):
        run.advance(second * SECOND + 1)
    ros.until(lambda: run.statuses[-3:] == ["ok", "coasting", "lost"], "the attitude to be lost")

    seconds = iter(range(110, 1000))

    def recover() -> None:
        now_ns, pose = next(seconds) * SECOND, PoseWithCovarianceStamped()
        run.torque([0, 0, 0], now_ns)
        poses.publish(pose)
        run.advance(now_ns + 1)

    ros.until(lambda: "recovered after" in node.output, "the recovery in the log", recover)
    assert len(node.warnings("coasting through an outage of torque; the attitude is known to 6.")) == 1
    assert len(node.warnings("lost in an outage of torque", "do not use it")) == 1


def logged(caplog, *ticks):
    """For ticks of a second, a status and the silent inputs."""
    estimator = SimpleNamespace(timeline=SimpleNamespace(start_ns=SECOND))
    outages = OutageLog(estimator)
    with caplog.at_level(logging.INFO, "cotangent_estimator"):
        for second, status, silent in ticks:
            estimator.stale = lambda _, silent=silent: silent
            outages.note(SimpleNamespace(stamp_ns=second * SECOND, status=status, covariance=1e-4 * np.eye(6)))
    return caplog.messages


def test_the_log_does_not_vouch_for_a_degraded_estimate(caplog):
    during, after = logged(caplog, (10, "degraded", ["gyro"]), (12, "degraded", []))
    assert "an outage of gyro" in during and "every input is heard" in after
    assert not any(word in during + after for word in ("known to", "recovered"))


def test_the_log_goes_on_after_the_stamps_went_back(caplog):
    *_, last = logged(caplog, (100, "coasting", ["gyro"]), (20, "ok", []), (30, "lost", ["gyro"]))
    assert last.startswith("lost in an outage of gyro")


def test_a_heading_that_is_found_twice_at_the_start_is_no_loss(caplog):
    """The first mean sets the tilt anew, so the heading is unknown until the compass's next sample."""
    estimator, random = Pipeline(parse(translated({})[1])), np.random.default_rng(0)
    outages, statuses = OutageLog(estimator), []
    readings = {"gyro": ([0, 0, 0], 1e-3), "gravity": ([0, 0, 9.81], 0.01), "compass": ([0, 2e-5, -4e-5], 1e-7)}
    for stamp_ns in range(10**9, 13 * 10**8, 2 * 10**7):
        for k, (name, (value, noise)) in enumerate(readings.items(), 1):
            estimator.add(name, stamp_ns, random.normal(value, noise))
            outages.note(estimate := estimator.estimate(stamp_ns + k * 10**6))
            statuses.append(estimate.status)
    assert "lost" in statuses[statuses.index("ok") :]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]

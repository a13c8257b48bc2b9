"""estimator_node logs an outage, the loss of the attitude and the recovery."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

from ros_harness import SECOND, SPHERE, Ros, Stepped, ros, ros_context  # noqa: F401  (the fixtures)

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseWithCovarianceStamped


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

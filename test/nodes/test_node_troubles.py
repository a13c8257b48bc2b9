"""estimator_node says when it is in trouble, and keeps time where the middleware or the clock is of little help."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import time

import numpy as np
import pytest
from bags import cotangent
from ros_harness import SECOND, SPHERE, Ros, Stepped, ros, ros_context, wrench  # noqa: F401  (the fixtures)

from cotangent_estimator.nodes.intake import arrival_ns

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseWithCovarianceStamped, WrenchStamped
from std_srvs.srv import Trigger


@pytest.mark.parametrize(
    ("received", "sent", "expected"),
    [(150, 120, 150), (203, 120, 120), (0, 120, 120), (203, 5, 100), (203, 999, 203), (None, None, 200)],
    ids=["fast dds", "cyclone", "cyclone on humble", "sender behind", "sender ahead", "neither"],
)
def test_the_time_of_arrival(received, sent, expected):
    assert arrival_ns({"received_timestamp": received, "source_timestamp": sent}, 100, 200) == expected


@pytest.mark.parametrize("fault", ["stops", "goes back"])
def test_the_status_is_not_ok_while_the_clock_lets_nothing_be_published(ros: Ros, fault: str) -> None:
    run = Stepped(ros, ros.start("estimator", {**SPHERE, "torque": {"timeout": 600}}, "use_sim_time:=true"))
    run.torque([0, 0, 0], 100 * SECOND)
    run.advance(100 * SECOND + 1)
    ros.until(lambda: run.statuses[-1:] == ["ok"], "the status")
    steps = iter(range(1, 10**6))

    def go_on() -> None:
        if fault == "stops":
            run.torque([0, 0, 0], 100 * SECOND + next(steps) * SECOND // 10)
        else:
            run.clock(next(steps) * SECOND // 50)

    ros.until(lambda: run.statuses[-1] == "degraded", "the status to say so", go_on)
    if fault == "stops":
        ros.warning(run.process, "/clock stands still")
        assert not run.process.warnings("set use_sim_time")


def test_a_pose_that_follows_a_reset_at_once_is_kept(ros: Ros) -> None:
    node = ros.start("estimator", {**SPHERE, "torque": {"topic": ""}})
    beliefs, setter = ros.beliefs(node), ros.publisher(PoseWithCovarianceStamped, f"{node.name}/set_pose")
    client = ros.node.create_client(Trigger, f"{node.name}/reset")
    ros.until(client.service_is_ready, "the service")
    ros.handshake(node)
    pose = PoseWithCovarianceStamped()
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = 0.6, 0.8
    for _ in range(3):
        answer = client.call_async(Trigger.Request())
        time.sleep(0.005)
        setter.publish(pose)
        ros.until(answer.done, "the reset")
        later_ns = time.time_ns() + SECOND // 5
        ros.until(lambda later_ns=later_ns: beliefs and beliefs[-1].stamp_ns > later_ns, "later estimates")
        np.testing.assert_allclose(beliefs[-1].attitude_xyzw, [0, 0, 0.6, 0.8], atol=1e-3)

    assert "body.damping" in ros.set(node, {"body.dampng": 1.0}).reason
    assert "real time" in ros.set(node, {"body.damping": 1e6}).reason


def test_drops_are_judged_on_recent_messages(ros: Ros) -> None:
    node = ros.start("estimator", SPHERE)
    diagnostics, publisher = ros.diagnostics(node), ros.publisher(WrenchStamped, "cmd_torque")
    ros.ready(node)
    ros.handshake(node)

    def sender(value: float):
        return lambda: publisher.publish(wrench([value, 0, 0], time.time_ns()))

    for _ in range(1000):
        sender(0.0)()
    ros.warning(node, "dropped as not_finite", meanwhile=sender(float("nan")))
    ros.until(lambda: diagnostics and "not_finite" in diagnostics[-1]["torque"]["message"], "the diagnostics")
    assert int(diagnostics[-1]["torque"]["dropped_not_finite"]) < 500
    ros.until(lambda: diagnostics[-1]["torque"]["message"] == "ok", "the warning to end", sender(0.0))


@pytest.mark.parametrize("topic", ["/diagnostics", "~/set_pose"])
def test_an_input_on_a_topic_of_the_node_itself(ros: Ros, topic: str) -> None:
    node = ros.start("estimator", {**SPHERE, "torque": {"topic": topic}})
    assert node.ended() == 2
    assert "torque.topic" in node.output and "give another topic" in node.output


@pytest.mark.parametrize(
    ("more", "cause"), [({"use_sim_time": "true"}, "use_sim_time"), ({"body.damping": 1e5}, "body.damping")]
)
def test_check_refuses_what_the_node_would(ros: Ros, capsys, more, cause) -> None:
    file = ros.file({**SPHERE, **more})
    node = ros.start("estimator", file)
    assert cotangent("check", file) == node.ended() == 2
    assert cause in capsys.readouterr().err and cause in node.output

"""What a node is given on its command line holds: a later value of any type, and quality of service."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import pytest
from ros_harness import SPHERE, Ros, ros, ros_context  # noqa: F401  (the fixtures)

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

FILE = """
/**:
  ros__parameters:
    rate: 50
    max_gap: 100
    body: {inertia: [1.0, 1.0, 1.0], damping: 0.5, torque_noise: 1}
/**/cotangent_estimator:
  ros__parameters:
    history: 2.0
    use_sim_time: false
---
/camera/**:
  ros__parameters:
    backend: neither
    goals:
      - x: 1
      - x: 2
"""


def test_the_later_value_wins_whatever_its_type(ros: Ros) -> None:
    rules = ["rate:=10.0", "body.inertia:=2.0", "body.damping:=[0.1, 0.2, 0.3]", "history:=3.0", "use_sim_time:=true"]
    rules += ["cotangent_estimator:max_gap:=200.0", "another_node:max_gap:=300.0"]
    node = ros.start("estimator", [FILE, {"body.torque_noise": 0.25}], *rules)
    ros.ready(node)
    names = ("rate", "body.inertia", "body.damping", "body.torque_noise", "history", "use_sim_time", "max_gap")
    assert [ros.get(node, name) for name in names] == [10, 2, [0.1, 0.2, 0.3], 0.25, 3, True, 200]
    assert "eom at 10 Hz" in node.output


def test_qos_overrides(ros: Ros) -> None:
    imu, torque = f"{ros.space}/cotangent_estimator/imu", f"{ros.space}/cmd_torque"
    overrides = {
        imu: {"publisher": {"reliability": "best_effort", "durability": "transient_local", "depth": 5}},
        torque: {"subscription": {"reliability": "reliable"}},
        "/misspelt": {"publisher": {"depth": 1}},
    }
    gyro = {"sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu"}}
    node = ros.start("estimator", {**SPHERE, **gyro, "qos_overrides": overrides})

    def profile(find, topic):
        return ros.until(lambda: find(topic), topic)[0].qos_profile

    output = profile(ros.node.get_publishers_info_by_topic, imu)
    assert (output.reliability, output.durability) == (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.TRANSIENT_LOCAL)
    inputs = [profile(ros.node.get_subscriptions_info_by_topic, topic) for topic in (torque, f"{ros.space}/imu")]
    assert [qos.reliability for qos in inputs] == [ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT]
    assert ros.get(node, f"qos_overrides.{imu}.publisher.depth") == 5
    assert node.warnings("qos_overrides") == [ros.warning(node, "qos_overrides./misspelt.publisher.depth: is ignored")]


@pytest.mark.parametrize(("policy", "value", "cure"), [("reliability", "sure", "best_effort"), ("depth", -1, "whole")])
def test_a_bad_qos_override_is_named(ros: Ros, policy, value, cure) -> None:
    key = f"qos_overrides.{ros.space}/cmd_torque.subscription.{policy}"
    node = ros.start("estimator", {**SPHERE, key: value})
    assert node.ended() == 2 and f"error: {key}: " in node.output and cure in node.output

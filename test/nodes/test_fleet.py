"""One file on several robots, and the frames that a node shares with others."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

import time

import pytest
from ros_harness import SPHERE, ros, ros_context, stamped  # noqa: F401  (the fixtures)

from cotangent_estimator.drafting.namespace import relative_topics

# isort: split
# The harness comes first: it skips this module where there is no ROS.
from geometry_msgs.msg import PoseStamped, TransformStamped

TRACKED = {**SPHERE, "torque.topic": "", "sensors": ["tracker"], "tracker.kind": "attitude", "tracker.noise": 0.01}


def pose(z, frame="odom"):
    message = stamped(PoseStamped(), time.time_ns(), frame)
    message.pose.orientation.z, message.pose.orientation.w = z, (1 - z * z) ** 0.5
    return message


@pytest.mark.parametrize(
    ("gyro", "other", "space"),
    [
        ("/imu/data", "/imu/mag", None),
        ("/mavros/imu/data", "/mavros/imu/mag", None),
        ("/xsens/data", "/mag", None),
        ("/rov/imu/data", "/rov/imu/mag", "rov"),
        ("/fleet/robot1/xsens/data", "/fleet/robot1/xsens/mag", "fleet/robot1"),
    ],
)
def test_a_draft_has_relative_topics_and_the_robots_namespace(gyro, other, space):
    values = {"gyro.topic": gyro, "compass.topic": other, "tracker.topic": "/vicon/pose", "torque.topic": ""}
    changes = relative_topics(values, {"tracker.topic": "/vicon/pose"})
    assert changes.pop("body.namespace", None) == space
    assert changes == {"gyro.topic": gyro[1:], "compass.topic": other[1:]}


def test_two_robots_run_from_the_file_of_one(ros):
    recorded = f"{ros.space[1:]}/robot1"
    file = ros.file({**TRACKED, "tracker.topic": f"{recorded}/pose", "body.namespace": recorded})
    nodes = {z: ros.start("estimator", file, under=name) for z, name in ((0.2, "robot1"), (0.6, "robot2"))}
    for z, node in nodes.items():
        beliefs, tracker = ros.beliefs(node), ros.publisher(PoseStamped, f"{node.space}/pose")
        ros.until(lambda own=beliefs: own, "an estimate", lambda z=z, own=tracker: own.publish(pose(z)))
        assert beliefs[-1].attitude_xyzw[2] == pytest.approx(z, abs=0.01)
        assert not node.warnings("world_frame")


def test_a_tracker_in_another_world_and_a_second_parent_are_named(ros):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    node = ros.start("estimator", {**TRACKED, "tracker.topic": "pose", "publish_tf": True}, remaps=["/tf:=tf"])
    heard, tracker, others = ros.listen(kind, "tf"), ros.publisher(PoseStamped, "pose"), ros.publisher(kind, "tf")

    def send(child):
        tracker.publish(pose(0.0, "map"))
        others.publish(kind(transforms=[stamped(TransformStamped(child_frame_id=child), time.time_ns(), "base_link")]))

    ros.warning(node, "in the frame 'map'", "'odom'", "set world_frame to map", meanwhile=lambda: send("laser"))
    ros.until(lambda: len(heard) > 60, "its transforms", lambda: send("laser"))
    assert not node.warnings("publish_tf")
    rival = kind(transforms=[stamped(TransformStamped(child_frame_id="base_link"), time.time_ns(), "odom")])
    ros.warning(node, "publish_tf: another node publishes odom to base_link", meanwhile=lambda: others.publish(rival))

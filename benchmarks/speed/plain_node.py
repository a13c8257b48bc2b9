"""The peer of benchmarks/speed/node.py: an ordinary rclpy node with the estimator's topics, which computes nothing."""

import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped, WrenchStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField

OUTPUTS = {"imu": Imu, "pose": PoseWithCovarianceStamped, "momentum": Vector3Stamped}
SECOND_INPUTS = {"torque": (WrenchStamped, "cmd_torque"), "compass": (MagneticField, "mag")}
RATE = 200.0


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("plain")
    qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Imu, "imu", lambda message: None, qos)
    node.create_subscription(*SECOND_INPUTS[sys.argv[1]], lambda message: None, qos)
    publishers = [(node.create_publisher(kind, f"~/{name}", 100), kind) for name, kind in OUTPUTS.items()]

    def tick() -> None:
        for publisher, kind in publishers:
            publisher.publish(kind())

    node.create_timer(1 / RATE, tick)
    with suppress(KeyboardInterrupt):
        rclpy.spin(node)


if __name__ == "__main__":
    main()

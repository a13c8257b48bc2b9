"""Both nodes with a topic for each actuator."""

# ruff: noqa: F811  (a test's argument names an imported fixture)

from pathlib import Path

import numpy as np
from ros_harness import BEST_EFFORT, Ros, ros, ros_context, xyz  # noqa: F401  (the fixtures)

from cotangent_estimator.parameters.parameter_file import load

# isort: split
from geometry_msgs.msg import Vector3Stamped
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

TOPICS = ["fans/a", "fans/b", "fans/c"]
FANS = {
    "body": {"inertia": 1.0, "torque_noise": 1e-9},
    "torque": {"topic": TOPICS, "neutral": 1500.0, "limit": 200.0, "scale": 0.01},
}


def test_the_estimator_joins_them_names_a_silent_one_and_saves_the_list(ros: Ros, tmp_path: Path) -> None:
    node = ros.start("estimator", {**FANS, "save_file": str(tmp_path / "saved.yaml")})
    beliefs = ros.beliefs(node)
    first, second = (ros.publisher(Float64, topic) for topic in TOPICS[:2])
    ros.ready(node)
    assert ros.get(node, "torque.topic") == TOPICS

    def send() -> None:
        first.publish(Float64(data=1400.0))
        second.publish(Float64(data=2000.0))

    ros.warning(node, f"{ros.space}/fans/c is silent", meanwhile=send)
    seen = len(beliefs)
    ros.until(lambda: len(beliefs) > seen + 50, "estimates", send)
    momentum = beliefs[-1].momentum
    np.testing.assert_allclose(momentum / momentum[1], [-0.5, 1, 0], atol=0.1)
    assert not node.warnings("fans/a") and not node.warnings("dropped")
    send()
    assert ros.call(node, Trigger, "save").success
    torque = load(tmp_path / "saved.yaml").torque
    assert (torque.topic, torque.type) == (tuple(TOPICS), "std_msgs/msg/Float64")


def test_the_simulator_obeys_them(ros: Ros) -> None:
    node = ros.start("simulator", FANS, "simulation.profile:=external", "simulation.rate:=50")
    momenta = ros.listen(Vector3Stamped, "truth/momentum", lambda message: xyz(message.vector))
    fan = ros.publisher(Float64, TOPICS[2], BEST_EFFORT)
    ros.warning(node, "skipped", meanwhile=lambda: fan.publish(Float64(data=np.inf)))
    ros.until(lambda: momenta and momenta[-1][2] > 0.2, "the body to turn", lambda: fan.publish(Float64(data=2000.0)))
    np.testing.assert_allclose(np.diff(momenta, axis=0).max(axis=0) * 50, [0, 0, 2], atol=1e-6)

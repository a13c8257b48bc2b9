"""One public `propagate` call against the predict step of a Kalman filter of the same size."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator import Belief, RigidBody, propagate


def measure() -> list[Ratio]:
    body = RigidBody(inertia=[2.070, 1.532, 1.236], damping=1.0, torque_noise=1.0)
    torque = np.array([0.0, 1.0, 2.0])
    # Every call starts from this belief. A chain of calls would go lost, and time the cheaper EKF.
    belief = propagate(Belief(momentum=[0.0, 1.0, 1.0]), body, torque, 0.5)
    if propagate(belief, body, torque, 0.001).lost:
        raise RuntimeError("the belief is lost, so this would not time EOM")
    kalman = ExtendedKalmanFilter(6, 3)
    ours, peer = best_seconds(lambda: propagate(belief, body, torque, 0.001, "eom"), kalman.predict)
    return [Ratio("propagate, EOM, 1 ms", 1e6 * ours, "filterpy EKF predict", 1e6 * peer, "µs", target=0.4)]

"""One prediction and gyro update through `Estimator`, against filterpy's EKF with the same dynamics and states."""

import math
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.timing import Ratio, best_seconds
from cotangent_estimator import Estimator
from cotangent_estimator.core.algebra import Array
from cotangent_estimator.evaluation.metrics import attitude_errors
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World

_PERIOD = 0.001  # s
_INERTIA, _DAMPING, _TORQUE_NOISE = (2.070, 1.532, 1.236), 1.0, 0.05
_TORQUE, _MOMENTUM = (0.2, 0.5, 1.0), (0.0, 1.0, 1.0)
_NOISE, _BIAS_STD, _BIAS_WALK = 0.005, 0.001, 1e-5
_PARAMETERS: dict[str, Any] = {
    "body": {"inertia": _INERTIA, "damping": _DAMPING, "torque_noise": _TORQUE_NOISE},
    "initial": {"attitude_xyzw": [0, 0, 0, 1], "momentum": _MOMENTUM},
    "torque": {"timeout": 1e6},  # one command, held throughout
    "sensors": ["gyro"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": _NOISE, "bias_std": _BIAS_STD, "bias_walk": _BIAS_WALK},
    "simulation": {"rate": 1 / _PERIOD, "torque": _TORQUE},
}


class Peer(ExtendedKalmanFilter):
    """A multiplicative EKF of attitude error, momentum and bias.

    It is as lean as Python allows: an Euler step in plain floats, a diagonal inertia, a constant H and no gate.
    """

    def __init__(self) -> None:
        super().__init__(dim_x=9, dim_z=3)
        self.attitude_xyzw = (0.0, 0.0, 0.0, 1.0)
        self.x = np.array([0.0, 0.0, 0.0, *_MOMENTUM, 0.0, 0.0, 0.0])
        self.P = np.diag(np.repeat([0.0, 0.0, _BIAS_STD**2], 3))
        self.Q = _PERIOD * np.diag(np.repeat([0.0, _TORQUE_NOISE**2, _BIAS_WALK**2], 3))
        self.R = _NOISE**2 * np.eye(3)
        inverse_inertia = np.diag(np.reciprocal(_INERTIA))
        self.F[:3, 3:6] = _PERIOD * inverse_inertia
        self.F[3:6, 3:6] -= _PERIOD * _DAMPING * inverse_inertia
        self._h = np.hstack([np.zeros((3, 3)), inverse_inertia, np.eye(3)])

    def predict_x(self, u: tuple[float, float, float]) -> None:
        """filterpy calls this before it uses F."""
        ax, ay, az, lx, ly, lz, bx, by, bz = self.x.tolist()
        (ix, iy, iz), dt, f = _INERTIA, _PERIOD, self.F
        tx, ty, tz = dt * lx / ix, dt * ly / iy, dt * lz / iz  # the step's turn
        f[0, 1], f[0, 2], f[1, 0], f[1, 2], f[2, 0], f[2, 1] = tz, -ty, -tz, tx, ty, -tx
        f[3, 4], f[3, 5] = tz - dt * lz / iy, dt * ly / iz - ty
        f[4, 3], f[4, 5] = dt * lz / ix - tz, tx - dt * lx / iz
        f[5, 3], f[5, 4] = ty - dt * ly / ix, dt * lx / iy - tx
        # The last update's correction goes into the attitude together with the turn.
        (x, y, z, w), p, q, r = self.attitude_xyzw, 0.5 * (ax + tx), 0.5 * (ay + ty), 0.5 * (az + tz)
        x, y, z, w = (
            x + w * p + y * r - z * q,
            y + w * q + z * p - x * r,
            z + w * r + x * q - y * p,
            w - x * p - y * q - z * r,
        )
        length = math.hypot(x, y, z, w)
        self.attitude_xyzw = (x / length, y / length, z / length, w / length)
        lx, ly, lz = (
            lx + ly * tz - lz * ty - _DAMPING * tx + dt * u[0],
            ly + lz * tx - lx * tz - _DAMPING * ty + dt * u[1],
            lz + lx * ty - ly * tx - _DAMPING * tz + dt * u[2],
        )
        self.x = np.array([0.0, 0.0, 0.0, lx, ly, lz, bx, by, bz])

    def jacobian(self, _: Array) -> Array:
        return self._h

    def step(self, reading: Array) -> None:
        self.predict(_TORQUE)
        self.update(reading, self.jacobian, self._h.dot)


def measure(calls: int = 500, rounds: int = 100) -> list[Ratio]:
    config = parse(_PARAMETERS)
    world, estimator, kalman = World(config, 10**9), Estimator(config), Peer()
    estimator.add(*world.tick()[0])  # the torque
    samples = [event for _ in range(calls * rounds + 1) for event in world.tick() if event.name == "gyro"]
    events, readings = iter(samples), iter([np.array(event.values) for event in samples])

    def step() -> None:
        _, stamp_ns, values, _ = next(events)
        estimator.add("gyro", stamp_ns, values)
        estimator.estimate(stamp_ns)  # `add` alone only queues the sample

    ours, peer = best_seconds(step, lambda: kalman.step(next(readings)), calls=calls, rounds=rounds)
    last = estimator.estimate()
    if last is None or last.status != "ok" or estimator.report()["inputs"]["gyro"]["used"] < 0.999 * len(samples):
        raise RuntimeError("the estimate is lost or rejects its samples, so this did not time the usual path")
    apart = np.linalg.norm(attitude_errors(last.attitude_xyzw, np.array(kalman.attitude_xyzw)))
    if apart > 0.01 or not np.allclose(last.covariance[3:, 3:], kalman.P[3:6, 3:6], rtol=0.05, atol=1e-7):
        raise RuntimeError("the peer's estimate is not ours, so the two did not do the same work")
    return [Ratio("predict and gyro update", 1e6 * ours, "filterpy EKF predict, update", 1e6 * peer, "µs", 0.25)]

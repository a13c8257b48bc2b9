"""An underwater vehicle with all that our model lacks, and a controller that holds it on an estimate.

It moves in six degrees of freedom, by Fossen's equations: added mass with its Munk moment, quadratic drag in a current,
and a tether. Its thrusters are unequal, weaker in reverse, and have a dead band and a lag. It shares no code with the
filter.
"""

import numpy as np
from scipy.spatial.transform import Rotation

RATE = 100  # Hz, of the IMU. The commands have half of it, and the tracker a tenth
FIELD = np.array([0.0, 2.2e-5, -4.2e-5])  # T
_G = 9.80665
_MASS = np.array([17.0, 24.0, 26.0])  # kg, with the water that moves along
_INERTIA = np.array([0.30, 0.38, 0.45])  # kg m²
_LINEAR_DRAG, _DRAG = np.array([4.0, 6.0, 5.0]), np.array([18.0, 22.0, 37.0])  # N s/m, N s²/m²
_LINEAR_TURN_DRAG, _TURN_DRAG = np.array([0.07, 0.1, 0.15]), np.array([0.4, 0.35, 0.3])  # N m s, N m s²
_RIGHTING = np.array([0.01, -0.015, 0.9])  # N m: the buoyancy times its centre
_TETHER_AT = np.array([-0.2, 0.0, 0.1])  # m
_PLACES = (
    np.array([[1.5, 1.1, 0], [1.5, -1.1, 0], [-1.5, 1.1, 0], [1.2, 2.2, 0.5], [1.2, -2.2, 0.5], [-2, 0, 0.5]]) / 10
)
_AXES = np.array([[0.71, -0.71, 0], [0.71, 0.71, 0], [0.71, 0.71, 0], [0, 0, 1], [0, 0, 1], [0, 0, 1]])
_MIXER = np.cross(_PLACES, _AXES).T  # N m for 1 N of each thruster
_THRUST, _REVERSE, _DEAD_BAND, _LAG = 14.0, 0.85, 0.03, 0.08  # N; two fractions; s
_ALLOCATION = np.linalg.pinv(_THRUST * _MIXER)
_STIFFNESS, _DAMPING = 9.0, 5.0  # 1/s², 1/s
_GUST_TIME = 3.0  # s, for which the tether's pull lasts


def _cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


class Rov:
    def __init__(self, seed, tether=0.2):
        """`tether` is the standard deviation of its pull, in N. The vehicle is the same for every seed."""
        self._random, self._tether = np.random.default_rng(seed), tether
        self._gains = 1.0 + np.random.default_rng(0).normal(0, 0.05, len(_AXES))
        self._current, self._pull = self._random.normal(0, 0.05, 3), self._random.normal(0, tether, 3)
        self._gyro_bias = self._random.normal(0, 0.005, 3)
        self.attitude = Rotation.from_rotvec(self._random.normal(0, [0.1, 0.1, 1.0]))
        self.rate, self._velocity, self._thrusts = np.zeros(3), np.zeros(3), np.zeros(len(_AXES))
        self._acceleration = np.zeros(3)

    def step(self, commands):
        """By 1/RATE."""
        dt, to_body = 1.0 / RATE, self.attitude.as_matrix().T
        active = np.sign(commands) * np.maximum(np.minimum(abs(commands), 1.0) - _DEAD_BAND, 0.0)
        wanted = _THRUST * self._gains * np.where(active < 0, _REVERSE, 1.0) * active
        self._thrusts += -np.expm1(-dt / _LAG) * (wanted - self._thrusts)
        self._pull += -dt / _GUST_TIME * self._pull + self._random.normal(0, self._tether, 3) * np.sqrt(
            2 * dt / _GUST_TIME
        )
        flow, rate, pull = self._velocity - to_body @ self._current, self.rate, to_body @ self._pull
        force = self._thrusts @ _AXES + pull - (_LINEAR_DRAG + _DRAG * abs(flow)) * flow - _cross(rate, _MASS * flow)
        torque = _MIXER @ self._thrusts + _cross(_TETHER_AT, pull) + _cross(_RIGHTING, to_body[:, 2])
        torque -= (_LINEAR_TURN_DRAG + _TURN_DRAG * abs(rate)) * rate
        torque -= _cross(rate, _INERTIA * rate) + _cross(flow, _MASS * flow)
        self._acceleration = force / _MASS + _cross(rate, self._velocity)
        self._velocity, self.rate = self._velocity + dt * force / _MASS, rate + dt * torque / _INERTIA
        self.attitude = self.attitude * Rotation.from_rotvec(0.5 * dt * (rate + self.rate))

    def samples(self, tick):
        """By the name of each sensor that reads now."""
        to_body, noise = self.attitude.as_matrix().T, self._random.standard_normal((4, 3))
        read = {
            "gyro": self.rate + self._gyro_bias + 0.003 * noise[0],
            "gravity": self._acceleration + _G * to_body[:, 2] + 0.04 * noise[1],
        }
        if tick % 2 == 0:
            read["compass"] = to_body @ FIELD + 3e-7 * noise[2]
        if tick % 10 == 0:
            read["tracker"] = (self.attitude * Rotation.from_rotvec(0.008 * noise[3])).as_quat()
        return {name: values.tolist() for name, values in read.items()}


def commands_for(attitude, rate, wanted):
    """A PD controller's, from −1 to 1."""
    torque = _INERTIA * (_STIFFNESS * (attitude.inv() * wanted).as_rotvec() - _DAMPING * rate)
    return np.clip(_ALLOCATION @ torque, -1.0, 1.0)

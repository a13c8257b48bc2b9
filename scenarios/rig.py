"""Flights and sensor samples made with SciPy alone, so that they share no code with the filter."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cotangent_estimator import run
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.parameters.config import parse

START_NS = 1_700_000_000 * 10**9
G = 9.81
INERTIA = np.array([[2.0, 0.1, 0.2], [0.1, 1.5, -0.1], [0.2, -0.1, 1.2]])
FIELD = np.array([0.0, 2.2e-5, -4.2e-5])  # T
SUN, EARTH = np.array([0.6, 0.0, 0.8]), np.array([0.0, 1.0, 0.0])
TILTED = Rotation.from_rotvec([0.9, -1.7, 1.1])
SENSORS = {
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01},
    "gravity": {"kind": "gravity", "topic": "imu", "noise": 0.05},
    "compass": {"kind": "magnetometer", "topic": "mag", "noise": 5e-7},
    "sun": {"kind": "direction", "topic": "sun", "noise": 0.01, "reference": SUN.tolist()},
    "earth": {"kind": "direction", "topic": "earth", "noise": 0.01, "reference": EARTH.tolist()},
}
RATES = {"gyro": 100, "tracker": 10, "gravity": 100, "compass": 50, "sun": 10, "earth": 10}  # Hz
_VECTORS = {"gravity": np.array([0.0, 0.0, G]), "compass": FIELD, "sun": SUN, "earth": EARTH}
_COLUMNS = ("status", "attitude_xyzw", "rate", "covariance")  # of an Estimate, and of what `run` gives


def ns(seconds):
    return START_NS + round(1e9 * seconds)


def parameters(*sensors, inertia=INERTIA, **more):
    """For a body with no torque input. In `more`, two underscores stand for a dot, and None removes a key."""
    given = {"body.inertia": inertia.ravel().tolist(), "body.torque_noise": (0.005 * inertia).ravel().tolist()}
    given |= {"torque.topic": "", "sensors": list(sensors)}
    given |= {f"{name}.{key}": value for name in sensors for key, value in SENSORS[name].items()}
    given |= {key.replace("__", "."): value for key, value in more.items()}
    return {key: value for key, value in given.items() if value is not None}


def during(start, end, value):
    """A function of an array of times, which is `value` from `start` until `end` and else zero."""
    return lambda t: np.outer((start <= t) & (t < end), value)


class Sample(NamedTuple):
    arrival: float  # s
    name: str
    stamp_ns: int
    values: list
    covariance: Any = None


class Flight:
    """`torque` and `wheels` (their momentum) are functions of time. `knocks` maps times to steps of the rate."""

    def __init__(
        self, duration, rate=(0.3, -0.2, 0.4), attitude=TILTED, inertia=INERTIA, torque=None, wheels=None, knocks=()
    ):
        self.duration, self.inertia, self._mobility = duration, inertia, np.linalg.inv(inertia)
        self._torque, self._wheels = torque or (lambda t: np.zeros(3)), wheels or (lambda t: np.zeros(3))
        knocks, self._pieces = dict(knocks), []
        y = np.r_[attitude.as_quat(), rate + self._mobility @ self._wheels(0.0)]  # W ℓ, so that any size is alike
        longest = 0.05 if torque or wheels else np.inf
        for start, end in pairwise([0.0, *sorted(knocks), duration]):
            y[4:] += knocks.get(start, 0.0)
            path = solve_ivp(
                self._slope, (start, end), y, "DOP853", dense_output=True, rtol=1e-8, atol=1e-10, max_step=longest
            )
            y = path.y[:, -1].copy()
            self._pieces.append((start, path.sol))

    def _slope(self, t, state):
        (x, y, z, w), momentum = state[:4].tolist(), self.inertia @ state[4:]
        (p, q, r), (a, b, c) = (state[4:] - self._mobility @ self._wheels(t)).tolist(), momentum.tolist()
        turning = (w * p + y * r - z * q, w * q + z * p - x * r, w * r + x * q - y * p, -x * p - y * q - z * r)
        torque = np.add((b * r - c * q, c * p - a * r, a * q - b * p), self._torque(t))
        return [0.5 * part for part in turning] + (self._mobility @ torque).tolist()

    def at(self, t):
        """Attitude, momentum and rate."""
        y = np.empty((len(t), 7))
        for start, path in self._pieces:
            if (t >= start).any():
                y[t >= start] = path(t[t >= start]).T
        stored = np.array([self._wheels(moment) for moment in t.tolist()])
        return Rotation.from_quat(y[:, :4]), y[:, 4:] @ self.inertia, y[:, 4:] - stored @ self._mobility

    def times(self, rate, start=0.0):
        return start + np.arange(int((self.duration - start) * rate + 1e-9) + 1) / rate

    def sense(self, name, rate=None, noise=None, fault=None, seed=0, start=0.0, mount=None):
        """`fault` of the times is added to a gyro in body axes and to a vector in world axes, or turns an attitude."""
        t = self.times(rate or RATES[name], start)
        attitude, _, body_rate = self.at(t)
        noise = SENSORS[name]["noise"] if noise is None else noise
        error = noise * np.random.default_rng([seed, *name.encode()]).standard_normal((len(t), 3))
        extra, mount = fault(t) if fault else np.zeros((len(t), 3)), Rotation.identity() if mount is None else mount
        if name == "tracker":
            values = (Rotation.from_rotvec(extra) * attitude * Rotation.from_rotvec(error) * mount).as_quat()
        else:
            seen = body_rate + extra if name == "gyro" else attitude.inv().apply(_VECTORS[name] + extra)
            values = mount.inv().apply(seen + error)
        return [Sample(moment, name, ns(moment), row) for moment, row in zip(t.tolist(), values.tolist(), strict=True)]

    def senses(self, *names, seed=0):
        return [sample for name in names for sample in self.sense(name, seed=seed)]

    def sampled(self, name, function, rate=100):
        """Torque commands or wheel speeds."""
        return [Sample(t, name, ns(t), list(map(float, function(t)))) for t in self.times(rate).tolist()]


def silent(samples, start, end):
    return [sample for sample in samples if not start <= sample.arrival < end]


@dataclass
class Track:
    """The estimates as the robot would have had them, and their errors."""

    t: np.ndarray
    status: np.ndarray
    error: np.ndarray  # rad, in world axes
    angle: np.ndarray
    tilt: np.ndarray
    rate_error: np.ndarray  # rad/s, its length
    nees: np.ndarray  # of the attitude: 3 degrees of freedom
    std: np.ndarray  # rad, of the attitude about the world's axes
    estimator: Pipeline | None = None  # these two are given by `follow` alone
    estimates: list | None = None

    def within(self, start, end=np.inf):
        return (start <= self.t) & (self.t < end)

    def statuses(self, start, end=np.inf):
        return set(self.status[self.within(start, end)].tolist())

    def counts(self, name):
        return self.estimator.report()["inputs"][name]


def follow(flight, given, samples, rate=20):
    estimator, estimates, t = Pipeline(parse(given)), [], flight.times(rate)
    waiting = sorted(samples, key=lambda sample: sample.arrival)[::-1]
    for now in t.tolist():
        while waiting and waiting[-1].arrival <= now + 1e-9:
            sample = waiting.pop()
            estimator.add(*sample[1:], received_ns=ns(sample.arrival))
        estimates.append(estimator.estimate(ns(now)))
    t, estimates = t[[e is not None for e in estimates]], [e for e in estimates if e is not None]
    columns = (np.array([getattr(e, name) for e in estimates]) for name in _COLUMNS)
    return replace(_scored(flight, t, *columns), estimator=estimator, estimates=estimates)


def follow_at_once(flight, given, arrays, rate=20):
    """Far quicker, by `run`. `arrays` has the times in s and the values of each input, which is never late."""
    samples = {name: (START_NS + np.rint(1e9 * t).astype(np.int64), values) for name, (t, values) in arrays.items()}
    result = run(given | {"rate": rate}, samples)
    return _scored(flight, (result.stamp_ns - START_NS) / 1e9, *(getattr(result, name) for name in _COLUMNS))


def _scored(flight, t, status, attitude_xyzw, rate, covariance):
    (attitude, _, true_rate), mean = flight.at(t), Rotation.from_quat(attitude_xyzw)
    error, turn = (attitude * mean.inv()).as_rotvec(), mean.as_matrix()
    covariance = turn @ covariance[:, :3, :3] @ turn.transpose(0, 2, 1)
    return Track(
        t,
        status,
        error,
        np.linalg.norm(error, axis=1),
        2 * np.arcsin(0.5 * np.linalg.norm(attitude.as_matrix()[:, 2] - turn[:, 2], axis=1).clip(0, 2)),
        np.linalg.norm(true_rate - rate, axis=1),
        np.einsum("ki,kij,kj->k", error, np.linalg.pinv(covariance), error),
        np.sqrt(np.abs(np.einsum("kii->ki", covariance))),
    )

"""An IMU that is driven, flown or carried along a given course, and followed with config/imu_only.yaml."""

from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.parameters.parameter_file import load
from scenarios.rig import FIELD, G, Sample, follow, follow_at_once, ns

FILE = load(Path(__file__).parents[1] / "config" / "imu_only.yaml").given
SPEED_NOISE = 0.05  # m/s
X, Y, Z = np.eye(3)


def ramp(t, start, length=1.0):
    """From 0 to 1, smoothly."""
    share = np.clip((t - start) / length, 0, 1)
    return share * share * (3 - 2 * share)


def running_product(turns):
    """Of rotation vectors. A quaternion is a pair of complex numbers here, since SciPy's product is slow."""
    x, y, z, w = Rotation.from_rotvec(turns).as_quat().T
    a, b = w + 1j * x, y + 1j * z
    for k in 2 ** np.arange(int(np.log2(len(a))) + 1):
        a[k:], b[k:] = a[:-k] * a[k:] - b[:-k] * b[k:].conj(), a[:-k] * b[k:] + b[:-k] * a[k:].conj()
    return Rotation.from_quat(np.c_[a.imag, b.real, b.imag, a.real])


class Ride:
    """`rate` is in body axes. `speed` is along the body's x, and `push` a further acceleration in the world."""

    def __init__(self, duration, rate=None, speed=None, push=None, start=(0.03, -0.02, 0.0), step=1 / 400):
        self.duration, self._t = duration, np.arange(0, duration + 2 * step, step)
        t, none = self._t, np.zeros((len(self._t), 3))
        self._rates = rate(t) if rate else none
        turns = running_product(np.vstack([start, step / 2 * (self._rates[1:] + self._rates[:-1])]))
        velocity = turns.apply(np.outer(speed(t), X)) * [1, 1, 0] if speed else none
        self._attitudes = turns
        self._velocities = velocity + (cumulative_trapezoid(push(t), t, axis=0, initial=0) if push else 0)
        self._forces = turns.inv().apply(np.gradient(velocity, step, axis=0) + (push(t) if push else 0) + G * Z)

    def at(self, t):
        rows = np.searchsorted(self._t, t - 1e-9)
        return self._attitudes[rows], None, self._rates[rows]

    def times(self, rate):
        return np.arange(int(self.duration * rate) + 1) / rate

    def arrays(self, hertz=100, bias=0.0, limit=np.inf, seed=0, noise=(0.002, 0.03), field=None):
        rows, random = np.unique(np.searchsorted(self._t, self.times(hertz) - 1e-9)), np.random.default_rng(seed)
        t, errors = self._t[rows], random.standard_normal((3, len(rows), 3))
        values = {
            "gyro": (self._rates[rows] + bias + noise[0] * errors[0]).clip(-limit, limit),
            "gravity": self._forces[rows] + noise[1] * errors[1],
        }
        if field:
            values["compass"] = field(self._t[rows], self._attitudes[rows].inv().apply(FIELD)) + 4e-7 * errors[2]
        return {name: (t, own) for name, own in values.items()}

    def velocities(self, axes, hertz=10, delay=0.0, position=(0, 0, 0), seed=0):
        """What a sensor in the `world`'s or the `body`'s axes reads, with stamps that are late by `delay`."""
        t = self.times(hertz)[self.times(hertz) >= delay]
        rows = np.searchsorted(self._t, t - delay - 1e-9)
        seen = self._velocities[rows] + self._attitudes[rows].apply(np.cross(self._rates[rows], position))
        seen = seen if axes == "world" else self._attitudes[rows].inv().apply(seen)
        return t, seen + SPEED_NOISE * np.random.default_rng([seed, 1]).standard_normal(seen.shape)

    def follow(self, arrays=None, changes=(), one_by_one=False, **more):
        """`one_by_one` is slower, and also gives the estimator and its estimates."""
        arrays = arrays or self.arrays(**more)
        given = FILE | {"sensors": list(arrays)} | {f"{name}.delay": 0.0 for name in arrays}
        if "speed" in arrays:
            given |= {"speed.kind": "velocity", "speed.topic": "speed", "speed.noise": SPEED_NOISE}
        given |= dict(changes)
        given = {key: value for key, value in given.items() if "compass" in arrays or not key.startswith("compass")}
        if not one_by_one:
            return follow_at_once(self, given, arrays, rate=10)
        rows = ((name, *row) for name, (t, own) in arrays.items() for row in zip(t.tolist(), own.tolist(), strict=True))
        return follow(self, given, [Sample(t, name, ns(t), values) for name, t, values in rows], rate=10)


def rms(values):
    return np.degrees(np.sqrt(np.mean(values**2)))


def silent_share(track):
    return np.mean(np.isin(track.status, TRUSTED) & (track.nees > 30))


def circles(speed, turn, start):
    return Ride(start + 60, lambda t: np.outer(turn * ramp(t, start), Z), lambda t: speed * ramp(t, start, 3))


def drive(heading=0.0, duration=60, speed=10.0, turn=0.2):
    """A car that waits for 3 s, pulls away, and then weaves while its speed varies."""

    def speeds(t):
        return speed * ramp(t, 3, 6) * (1 + 0.3 * np.sin(0.4 * t))

    return Ride(duration, lambda t: np.outer(turn * np.sin(0.5 * t) * ramp(t, 5, 2), Z), speeds, start=(0, 0, heading))


def multirotor(drag, duration=40, wind=lambda t: 0.0):
    """It rocks from 2 s on, under a thrust that about holds its height."""

    def rate(t):
        return np.cos(np.outer(t, [2.3, 1.7, 0.5])) * [0.7, 0.5, 0.4] * ramp(t, 2, 4)[:, None]

    def push(t):
        turns, velocity, rows = Ride(duration, rate, start=(0, 0, 0)).at(t)[0].as_matrix(), np.zeros(3), []
        for moment, turn in zip(t, turns, strict=True):
            rows.append(
                turn @ np.r_[-drag * ((velocity - wind(moment)) @ turn)[:2], G / turn[2, 2] - velocity[2]] - G * Z
            )
            velocity = velocity + t[1] * rows[-1]
        return np.array(rows)

    return Ride(duration, rate, push=push, start=(0, 0, 0))

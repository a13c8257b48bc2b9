"""Vehicles under a controller, recorded as robots publish them, then tuned with no file and blinded in another flight.

They share no code with the filter.
"""

import contextlib
import io
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cotangent_estimator.cli.main import main
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.io.bag_writer import write_bag
from cotangent_estimator.io.standard_messages import new_message
from scenarios.rig import G, ns

RATE = 100  # Hz
_STEPS = 2  # of the integration, for each sample


class Flight(NamedTuple):
    times: np.ndarray
    attitudes: Rotation
    rates: np.ndarray
    commands: np.ndarray  # a row for each time, which holds until the next

    def after_rest(self, seconds, commands):
        """It stands for so long first, while these commands come. It must start at rest."""
        count = round(seconds * RATE)
        rows = np.r_[np.zeros(count, int), np.arange(len(self.times))]
        first = np.broadcast_to(commands, (count, self.commands.shape[1]))
        times = np.arange(len(rows)) / RATE
        return Flight(times, self.attitudes[rows], self.rates[rows], np.vstack([first, self.commands]))


@dataclass(frozen=True)
class Vehicle:
    inertia: np.ndarray  # its moments
    mixer: np.ndarray  # N m for a unit of each thrust
    lag: float = 0.0
    damping: float = 0.0
    drag: np.ndarray | float = 0.0
    righting: np.ndarray = field(default_factory=lambda: np.zeros(3))
    noise: float = 0.002  # N m √s
    hover: float = 0.0  # the thrust of each actuator at rest. Above zero they are rotors, whose thrust is a square
    dead_band: float = 0.0
    limit: float = np.inf
    pace: float = 2.5  # rad/s, of its controller
    reach: float = 0.5  # rad, of its targets
    hold: int = 1  # samples for which a command holds
    dither: float = 0.03

    def fly(self, seed, duration):
        random, allocation = np.random.default_rng(seed), np.linalg.pinv(self.mixer)
        dt, turn, rate = 1 / (RATE * _STEPS), np.eye(3), np.zeros(3)
        speeds, rows = np.full(self.mixer.shape[1], self.hover**0.5), []
        for k in range(round(duration * RATE)):
            if k % round(4 * RATE / self.pace) == 0:
                wanted = Rotation.from_rotvec(random.normal(0, self.reach, 3)).as_matrix()
            if k % max(self.hold, 10) == 0:
                dither = random.normal(0, self.dither, len(speeds))
            if k % self.hold == 0:
                miss = turn.T @ wanted
                torque = self.pace**2 * 0.5 * (miss - miss.T)[[2, 0, 1], [1, 2, 0]] - 1.6 * self.pace * rate
                commands = allocation @ (self.inertia * torque) + dither
                commands = np.sqrt(np.clip(self.hover + commands, 0, 1)) if self.hover else commands
            rows.append((turn, rate, commands))
            acting = np.sign(commands) * np.maximum(np.minimum(abs(commands), self.limit) - self.dead_band, 0)
            for kick in random.normal(0, self.noise / dt**0.5, (_STEPS, 3)):
                before, speeds = speeds, acting + (speeds - acting) * (np.exp(-dt / self.lag) if self.lag else 0.0)
                mean = 0.5 * (before + speeds) if self.lag else speeds
                torque = self.mixer @ (mean**2 if self.hover else mean) + kick + _cross(self.righting, turn[2])
                torque -= (self.damping + self.drag * abs(rate)) * rate + _cross(rate, self.inertia * rate)
                step, rate = dt * rate + 0.5 * dt * dt * torque / self.inertia, rate + dt * torque / self.inertia
                turn = turn @ _cayley(step)
        turns, rates, commands = map(np.array, zip(*rows, strict=True))
        return Flight(np.arange(len(rows)) / RATE, Rotation.from_matrix(turns), rates, commands)


def _cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _cayley(step):
    x, y, z = step
    hat = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + (hat + 0.5 * hat @ hat) / (1 + 0.25 * step @ step)


def auv(seed):
    """Eight unequal thrusters with a lag, quadratic drag and a righting."""
    random = np.random.default_rng([seed, 1])
    mixer = np.array([[-0.6, 0.6] * 2 + [9, 9, -9, -9], [-0.6] * 4 + [-5, 5, 5, -5], [-7, -7, 7, 7] + [0] * 4])
    return Vehicle(
        inertia=np.array([0.45, 0.37, 0.59]) * random.uniform(0.7, 1.4) * random.uniform(0.85, 1.15, 3),
        mixer=mixer * random.uniform(0.9, 1.1, 8),
        lag=random.uniform(0.05, 0.2),
        damping=random.uniform(0.05, 0.3),
        drag=random.uniform(0.3, 1.2, 3),
        righting=np.array([0.0, 0.0, random.uniform(0.5, 3.5)]),
        noise=0.005,
    )


QUADROTOR = Vehicle(
    inertia=np.array([0.007, 0.008, 0.013]),
    mixer=np.array([[1, 1, -1, -1], [-1, 1, 1, -1], [-0.15, 0.15, -0.15, 0.15]]) * [0.98, 1.0, 1.02, 1.0],
    lag=0.03,
    noise=4e-5,
    hover=0.25,
    pace=5.0,
    reach=0.3,
    dither=0.01,
)
FANS = Vehicle(
    np.array([0.3, 0.4, 0.5]),
    np.array([[1, -1, 0, 0, 0.2], [0, 0.2, 1, -1, 0], [0.4, 0.4, 0.5, 0, -1]]),
    damping=0.1,
    noise=0.001,
    pace=1.5,
)
STEPPED = replace(FANS, hold=20, dither=0.2)
WRENCH = replace(FANS, mixer=np.eye(3))


def stamped(kind, time):
    message = new_message(kind)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(ns(time), 10**9)
    return message


def _put(vector, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(vector, axis, float(value))


def imu_entries(times, rates, forces=None, attitudes_xyzw=None):
    for k, time in enumerate(times):
        message = stamped("sensor_msgs/msg/Imu", time)
        _put(message.angular_velocity, rates[k])
        for values, name in ((forces, "linear_acceleration"), (attitudes_xyzw, "orientation")):
            if values is None:
                getattr(message, f"{name}_covariance")[0] = -1.0
            else:
                _put(getattr(message, name), values[k])
        yield "/imu", ns(time), message


def pose_entries(times, attitudes_xyzw):
    for time, attitude in zip(times, attitudes_xyzw, strict=True):
        _put((message := stamped("geometry_msgs/msg/PoseStamped", time)).pose.orientation, attitude)
        yield "/mocap/pose", ns(time), message


def sensor_entries(flight, seed=0, gyro=True, gravity=False, tracker=True, noise=0.003, blind=(0, 0)):
    """`noise` is the gyro's, for all samples or for each. The tracker sends the identity while it is `blind`."""
    errors = np.random.default_rng([seed, 2]).standard_normal((3, len(flight.times), 3))
    forces = flight.attitudes.inv().apply([0, 0, G]) + 0.05 * errors[1] if gravity else None
    yield from imu_entries(flight.times, flight.rates + noise * errors[0], forces) if gyro else ()
    seen = (flight.attitudes * Rotation.from_rotvec(0.002 * errors[2])).as_quat()
    seen[(blind[0] < flight.times) & (flight.times < blind[1])] = [0, 0, 0, 1]
    yield from pose_entries(flight.times[::2], seen[::2]) if tracker else ()


def command_entries(times, commands, form="array"):
    """With no stamp: as an `array`, a `wrench`, or on `topics` of their own."""
    for time, values in zip(times, commands, strict=True):
        if form == "topics":
            for k, value in enumerate(values):
                (message := new_message("std_msgs/msg/Float64")).data = float(value)
                yield f"/thruster_{k + 1}/command", ns(time) + 20_000 * k, message
        elif form == "wrench":
            _put((message := new_message("geometry_msgs/msg/Wrench")).torque, values)
            yield "/cmd_torque", ns(time), message
        else:
            (message := new_message("std_msgs/msg/Float64MultiArray")).data = np.array(values, float)
            yield "/commands", ns(time), message


def write(path, *entries):
    with write_bag(path) as bag:
        for entry in sorted((entry for own in entries for entry in own), key=lambda entry: entry[1]):
            bag.write(*entry)
    return path


def cotangent(*words):
    """What it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        if status := main([str(word) for word in words]):
            raise RuntimeError(f"cotangent {words[0]} exited with {status}")
    return text.getvalue()


class Blinded(NamedTuple):
    degrees: float  # RMS, of the turn in an outage
    nees: float
    held: float  # degrees RMS, of holding the attitude
    trusted: float  # the fraction of the time, with nothing hidden


def _replayed(bag, parameters, folder, rate, *flags):
    cotangent(
        "replay",
        bag,
        "--params",
        parameters,
        "--output",
        folder,
        "--overwrite",
        "--no-report",
        "--set",
        f"rate={rate}",
        *flags,
    )
    return np.genfromtxt(Path(folder, "estimate.csv"), delimiter=",", names=True, dtype=None, encoding="utf-8")


def blinded(bag, parameters, truth, length, first, period, rate=20.0, in_one_world=True):
    """`truth` gives attitudes by time. Every sensor is hidden for `length` s from `first` on, once a period.

    The covariance also holds the error at an outage's start. So the NEES is of the attitude at the end, and of the
    turn only if the truth and the estimate are not `in_one_world`.
    """
    folder = Path(bag).with_suffix(".replayed")
    trusted = np.isin(_replayed(bag, parameters, folder, rate)["status"], TRUSTED).mean()
    rows = _replayed(
        bag, parameters, folder, rate, "--hide", "sensors", first, f"{first + length + 1.5 / rate}/{period}"
    )
    times = (rows["stamp_ns"] - ns(0)) / 1e9
    starts = np.arange(first, times[-1] - length - 1 / rate, period)
    begin, end = (np.searchsorted(times, own - 1e-6) for own in (starts, starts + length))
    got = Rotation.from_quat(np.column_stack([rows[f"q{axis}"] for axis in "xyzw"]))
    turned = truth(times[begin]).inv() * truth(times[end])
    errors = (got[end].inv() * got[begin] * turned).as_rotvec()
    spreads = np.array([[rows[f"p{min(i, j)}{max(i, j)}"][end] for j in range(3)] for i in range(3)]).transpose(2, 0, 1)
    misses = (got[end].inv() * truth(times[end])).as_rotvec() if in_one_world else errors
    nees = np.einsum("ki,kij,kj->", misses, np.linalg.inv(spreads), misses) / len(misses)
    degrees, held = (np.degrees(np.linalg.norm(own) / len(own) ** 0.5) for own in (errors, turned.as_rotvec()))
    return Blinded(float(degrees), float(nees), float(held), float(trusted))

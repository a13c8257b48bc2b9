"""Random robots with outages and late data, and what must hold of every estimate of them, filtered or smoothed."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator, run
from cotangent_estimator.estimation.estimate import raw
from cotangent_estimator.filter.records import Summary
from cotangent_estimator.parameters.config import flatten, parse
from cotangent_estimator.simulation.world import TRUE_POSE, World

START_NS = 10**9
RATE, DURATION = 50.0, 14.0  # Hz, s
MOST_STEP = 1.0  # degrees in one row, beyond what the rate explains
_ROUNDING = 1e-9  # of the eigenvalues of a matrix of correlations
_UNDERWATER = Path(__file__).resolve().parents[1] / "config" / "underwater.yaml"
_SENSORS = {
    "gyro": {"kind": "gyro", "noise": 0.004},
    "tracker": {"kind": "attitude", "noise": 0.01},
    "gravity": {"kind": "gravity", "noise": 0.05},
    "compass": {"kind": "magnetometer", "noise": 4e-7},
    "sun": {"kind": "direction", "noise": 0.01, "reference": [0.6, 0.0, 0.8]},
}
_CALIBRATION = {
    "gyro": {"scale_std": 0.005},
    "gravity": {"bias_std": 0.05, "bias_walk": 0.0003},
    "compass": {"bias_std": 1e-6, "bend_std": 0.0075},
}
_SUITES = (
    ("tracker",),
    ("gyro",),
    ("sun",),
    ("gyro", "tracker"),
    ("gyro", "gravity"),
    ("gyro", "sun"),
    ("gravity", "tracker"),
    ("gyro", "gravity", "compass"),
    ("gyro", "gravity", "compass", "tracker"),
)


class Rows(NamedTuple):
    stamp_ns: np.ndarray
    attitude_xyzw: np.ndarray
    rate: np.ndarray
    covariance: np.ndarray
    status: np.ndarray


def draw(seed: int) -> dict[str, Any]:
    """A body of any size, with any of the torques and the uncertain parameters, whose sensors all fall silent once."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    size, axes = between(1e-3, 1e3), Rotation.from_rotvec(random.normal(0, 0.3, 3)).as_matrix()
    given: dict[str, Any] = {
        "rate": RATE,
        "backend": str(random.choice(["eom", "eom", "ekf"])),
        "components": int(random.choice([1, 4, 16, 16])),
        "body.inertia": size * axes @ np.diag(random.uniform(1.0, 1.9, 3)) @ axes.T,
        "body.torque_noise": size * between(0.003, 0.3),
        "initial.momentum_std": size * between(0.05, 0.7),
        "simulation": {"seed": seed, "rate": RATE, "profile": str(random.choice(["sine", "steps"]))},
        "simulation.torque": size * between(0.1, 2.0),
    }
    optional = [
        {"body.damping": size * between(0.05, 1.5)},
        {"body.inertia_std": size * between(0.005, 0.06) * (1.0 - np.diag([random.random() < 0.5, 0.0, 0.0]))},
        {"body.disturbance_std": size * between(0.01, 0.15), "body.disturbance_walk": size * between(0.01, 0.25)},
        {"body.righting": [0.0, 0.0, size * between(0.3, 6.0)], "body.righting_std": size * 0.1},
        {"body.drag": size * between(0.4, 1.5), "body.drag_std": size * 0.08},
        {"torque.scale_std": between(0.01, 0.08)},
        {"torque.lag": between(0.02, 0.2), "torque.delay": between(0.005, 0.05)},
    ]
    for keys in optional:
        given |= keys if random.random() < 0.5 else {}
    given["sensors"] = list(_SUITES[random.integers(len(_SUITES))])
    start = random.uniform(2.0, 5.0)
    end = start + random.uniform(1.0, 7.0)
    for name in given["sensors"]:
        own = _SENSORS[name] | {"topic": name, "noise": _SENSORS[name]["noise"] * between(0.3, 3.0)}
        for keys in ({"mount_std": 0.003}, {"delay": 0.01, "delay_std": 0.002}):
            own |= keys if random.random() < 0.3 else {}
        given[name] = own | (_CALIBRATION.get(name, {}) if random.random() < 0.5 else {})
        given[f"simulation.{name}"] = {
            "rate": RATE if name in ("gyro", "gravity") else float(random.choice([2, 10, 25])),
            "latency": between(0.01, 0.3) * (random.random() < 0.5),
            "outages": [start, end + random.uniform(0.0, 1.5) * (random.random() < 0.5)],
            "outliers": 0.01 * (random.random() < 0.2),
        }
    return given


def steps_beyond_rate(rows: Rows) -> np.ndarray:
    """Degrees, from each row to the next."""
    attitudes, dt = Rotation.from_quat(rows.attitude_xyzw), 1e-9 * np.diff(rows.stamp_ns)[:, np.newaxis]
    explained = attitudes[:-1] * Rotation.from_rotvec(0.5 * dt * (rows.rate[:-1] + rows.rate[1:]))
    return np.degrees((explained.inv() * attitudes[1:]).magnitude())


def least_eigenvalue(covariances: np.ndarray) -> float:
    """Of their correlations, so that no unit matters. A state may be exact."""
    stds = np.sqrt(np.abs(np.einsum("kii->ki", covariances))).clip(1e-150)
    return float(np.linalg.eigvalsh(covariances / stds[:, :, np.newaxis] / stds[:, np.newaxis]).min())


def violations(rows: Rows, may_step: np.ndarray, fastest: float) -> list[str]:
    """`may_step` marks the rows that a sample may have moved, and `fastest` is the body's true rate at its most."""
    if not all(np.isfinite(numbers).all() for numbers in rows[1:4]):
        return ["a number is not finite"]
    found = []
    if np.abs(np.linalg.norm(rows.attitude_xyzw, axis=1) - 1).max() > 1e-9:
        found.append("an attitude is no unit quaternion")
    if (least := least_eigenvalue(rows.covariance)) < -_ROUNDING:
        found.append(f"a covariance has the eigenvalue {least:.3g}")
    # Half a turn between two samples of a tracker at 2 Hz is 2π rad/s, so a start or a return may guess that much.
    if (rate := np.linalg.norm(rows.rate, axis=1).max()) > 2.0 * fastest + 2.0 * np.pi:
        found.append(f"a rate is {rate:.3g} rad/s, and the body's at most {fastest:.3g}")
    if (step := steps_beyond_rate(rows)[~may_step[1:]].max(initial=0.0)) > MOST_STEP:
        found.append(f"the attitude steps by {step:.3g}° with no sample")
    return found


class Trial:
    """One robot's run through `Estimator`, with each sample as late as it came, and then through the smoother."""

    def __init__(self, given: dict[str, Any], true: dict[str, Any], duration: float) -> None:
        self.given = given
        world, estimator = World(parse(true), START_NS), Estimator(self.given)
        self.samples: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        estimates, is_sampled, truths, self.fastest = [], [], [], 0.0
        for _ in range(round(duration * RATE)):
            now_ns, events = world.next_ns, world.tick()
            truths += [event.values for event in events if event.name == TRUE_POSE]
            events = [event for event in events if event.name in ("torque", *self.given["sensors"])]
            for event in events:
                estimator.add(event.name, event.stamp_ns, event.values, received_ns=now_ns)
                self.samples[event.name].append((event.stamp_ns, event.values))
            estimates.append(estimator.estimate(now_ns))
            is_sampled.append(any(event.name != "torque" for event in events))
            self.fastest = max(self.fastest, float(np.linalg.norm(world.body.rate)))
        self.filtered = Rows._make(np.array([getattr(own, name) for own in estimates]) for name in Rows._fields)
        self.is_sampled, self.truth = np.array(is_sampled), Rotation.from_quat(truths)
        self.rate_covariances = np.array([own.rate_covariance for own in estimates])
        self.components = max(Summary(raw(own)).components for own in estimates)

    def smoothed(self) -> Rows:
        arrays = {name: tuple(map(np.array, zip(*own, strict=True))) for name, own in self.samples.items()}
        result = run(self.given, arrays, smooth=True)
        return Rows._make(getattr(result, name)[: len(self.truth)] for name in Rows._fields)

    def violations(self) -> list[str]:
        found = [f"filter: {text}" for text in violations(self.filtered, self.is_sampled, self.fastest)]
        if not least_eigenvalue(self.rate_covariances) >= -_ROUNDING:
            found.append("filter: a covariance of the rate is not positive")
        rows = self.smoothed()
        is_sampled = np.zeros(len(rows.stamp_ns) + 1, bool)
        for name in self.given["sensors"]:
            delay_ns = round(1e9 * flatten(self.given).get(f"{name}.delay", 0.0))
            is_sampled[np.searchsorted(rows.stamp_ns, [own[0] - delay_ns for own in self.samples[name]])] = True
        is_lost = self.filtered.status[: len(rows.status)] == "lost"  # nothing joins the two sides of such a stretch
        may_step = is_sampled[:-1] | is_lost | np.roll(is_lost, 1)
        return found + [f"smoother: {text}" for text in violations(rows, may_step, self.fastest)]


def random_robot(seed: int) -> Trial:
    """Every fourth is pushed about three times as hard as its file says."""
    given = draw(seed)
    harder = {"body.torque_noise": 3.0 * given["body.torque_noise"]} if seed % 4 == 3 else {}
    return Trial(given, given | harder, DURATION)


def long_dive(seed: int) -> Trial:
    """The underwater vehicle of `config/`, blind for 6 to 20 s. Its file has an unknown torque, true on odd seeds."""
    random = np.random.default_rng(seed)
    size, end = np.exp(random.uniform(np.log(0.01), np.log(0.2))), 6.0 + random.uniform(6.0, 20.0)
    calm = flatten(yaml.safe_load(_UNDERWATER.read_text())["/**"]["ros__parameters"])
    calm |= {"simulation.seed": seed, "simulation.rate": RATE}
    calm |= {f"simulation.{name}.outages": [6.0, end] for name in calm["sensors"]}
    given = calm | {"body.disturbance_std": size, "body.disturbance_walk": 1.5 * size}
    return Trial(given, given if seed % 2 else calm, end + 3.0)

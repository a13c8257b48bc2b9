"""Sound flights of the files in config/ that have sensors, and of vehicles that are drawn at random."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np

from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import flatten, parse
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, World
from scenarios.flights import ROOT, Flight, in_order, source_of, stored

START_NS = 1_700_000_000 * 10**9
DURATION, SETTLED = 30.0, 3.0  # s
DRAWN = "drawn"
_SUITES, _FLIGHTS_A_FLEET = 10, 250  # each set of sensors takes seconds to compile, so a fleet has only so many
_SENSORS = {  # the chance that a drawn vehicle has it, its keys, and its rates in Hz
    "gyro": (0.75, {"kind": "gyro", "noise": 0.004, "bias_std": 0.01, "scale_std": 0.003}, (50, 100)),
    "gravity": (0.6, {"kind": "gravity", "noise": 0.1, "bias_std": 0.05}, (25, 50, 100)),
    "compass": (0.45, {"kind": "magnetometer", "noise": 7e-7, "bias_std": 5e-7}, (10, 25, 50, 100)),
    "tracker": (0.4, {"kind": "attitude", "noise": 0.005}, (2, 5, 10, 25, 100)),
    "sun": (0.25, {"kind": "direction", "noise": 0.01, "reference": [0.6, 0.0, 0.8]}, (2, 10, 25)),
    "velocity": (0.3, {"kind": "velocity", "noise": 0.1, "position_std": 0.2}, (5, 10, 25)),
}


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@cache
def files() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The estimator's parameters and the simulator's, without outages and outliers."""
    found = {}
    for path in sorted((ROOT / "config").glob("*.yaml")):
        model, truth = parameter_file.load(path), parameter_file.load(path, parameter_file.SIMULATOR)
        if model.sensors:
            true = {key: value for key, value in truth.given.items() if not key.endswith((".outages", ".outliers"))}
            found[path.stem] = model.given, true
    return found


def drawn(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A body of any size with two or more sensors. Half of those with a gyro have no commands and no true model."""
    random = np.random.default_rng([seed, 78])
    suite = np.random.default_rng([seed // _FLIGHTS_A_FLEET, seed // 2 % _SUITES, 81])
    names: list[str] = []
    while len(names) < 2:
        names = [name for name, (chance, *_) in _SENSORS.items() if suite.random() < chance]
        names = [name for name in names if name != "velocity" or {"gyro", "gravity"} <= {*names}]
    size = log_uniform(random, 0.003, 30.0)
    body = {
        "body.inertia": (size * random.uniform(1.0, 1.9, 3)).tolist(),
        "body.damping": size * log_uniform(random, 0.1, 1.0),
        "body.torque_noise": size * log_uniform(random, 0.003, 0.1),
    }
    simulation = {"rate": 100.0, "profile": str(random.choice(["sine", "steps"]))}
    simulation["torque"] = size * log_uniform(random, 0.1, 1.5)
    given: dict[str, Any] = {"sensors": names}
    for name in names:
        _, keys, rates = _SENSORS[name]
        given[name] = keys | {"topic": name, "noise": keys["noise"] * log_uniform(random, 0.3, 3.0)}
        simulation[name] = {"rate": float(random.choice(rates))}
    if "velocity" in names:
        given["velocity"]["axes"] = str(suite.choice(["world", "body"]))
        simulation["linear_speed"] = log_uniform(random, 1.0, 15.0)
    if "gyro" in names and suite.random() < 0.5:
        given["torque.topic"], model = "", {"body.inertia": 1.0, "body.torque_noise": 3.0}
    else:
        model = body = body | {"body.inertia_std": 0.02 * size, "torque.scale_std": 0.05}
    return flatten(given | model), flatten(given | body | {"simulation": simulation})


def _fly(true: dict[str, Any]) -> tuple[Any, ...]:
    config, events = parse(true), defaultdict(list)
    world = World(config, START_NS)
    for _ in range(round(DURATION * config.simulation.rate)):
        for event in world.tick():
            events[event.name].append((event.stamp_ns, tuple(event.values)))
    del events[TRUE_MOMENTUM]
    samples = {name: in_order(*zip(*own, strict=True)) for name, own in events.items()}
    truth_ns, truth_xyzw = samples.pop(TRUE_POSE)
    scored = truth_ns >= START_NS + round(1e9 * SETTLED)
    return samples, truth_ns[scored], truth_xyzw[scored]


def simulated_flight(vehicle: str, seed: int) -> Flight:
    given, true = drawn(seed) if vehicle == DRAWN else files()[vehicle]
    true = true | {"simulation.seed": seed}
    key = sorted(true.items()), DURATION, SETTLED, source_of("cotangent_estimator/simulation/*.py")
    return Flight(given, *stored(key, lambda: _fly(true)))

"""Simulated bodies whose truth is the filter's own model, and the test of whether a covariance is honest on them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.evaluation.metrics import attitude_errors, momentum_errors, nees
from cotangent_estimator.filter.timeline.timeline import Keep
from cotangent_estimator.models.sensors.kind import Observes
from cotangent_estimator.parameters.config import Config, flatten, parse
from cotangent_estimator.replay.rows import Rows
from cotangent_estimator.simulation.world import World

DURATION = 10.0  # s
ENOUGH = 0.95
START_NS = 10**9
_BODY: dict[str, Any] = {
    "body": {
        "inertia": [2.0, 0.1, 0.2, 0.1, 1.5, -0.1, 0.2, -0.1, 1.2],
        "damping": 0.2,
        "torque_noise": [0.02, 0.03, 0.02],
    },
    "initial": {"attitude_xyzw": [0.5, -0.5, 0.1, 0.7], "momentum": [1, -0.5, 0.5], "attitude_std": 0.05},
    "initial.momentum_std": 0.05,
    "simulation": {"rate": 100, "profile": "steps", "torque": [1.0, 0.8, 1.2]},
}
_SENSORS = {
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005, "mount_rpy": [0.5, -0.3, 1.0]},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": [0.01, 0.005, 0.02]},
    "sun": {"kind": "direction", "topic": "sun", "noise": 0.01, "reference": [0.6, 0.0, 0.8]},
    "earth": {"kind": "direction", "topic": "earth", "noise": 0.02, "reference": [0.0, 1.0, 0.0]},
    "gravity": {"kind": "gravity", "topic": "imu", "noise": 0.1, "mount_rpy": [0.0, 0.0, 0.0]},
    "compass": {"kind": "magnetometer", "topic": "mag", "noise": 5e-7},
    "odometry": {"kind": "velocity", "topic": "odom", "noise": 0.05, "axes": "body", "position": [0.3, 0.0, -0.2]},
    "gnss": {"kind": "velocity", "topic": "gnss", "noise": 0.1, "axes": "world", "position": [0.0, 0.2, 0.5]},
}
_RATES = {"tracker": 10, "sun": 10, "earth": 10, "odometry": 25, "gnss": 25}  # Hz
_WHEELS = {"topic": "wheels", "axes": [1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 1], "inertia": 0.01}
_OWN_STDS = {"gyro": {"scale_std": 0.01}, "gravity": {"bias_std": 0.02 * 9.81}}
_OWN_STDS |= {"odometry": {"scale_std": 0.02, "position_std": 0.1}, "gnss": {"position_std": 0.1}}


def scenario(*sensors: str, **more: Any) -> dict[str, Any]:
    slow = {f"simulation.{name}.rate": rate for name, rate in _RATES.items() if name in sensors}
    return flatten({**_BODY, "sensors": list(sensors), **{name: _SENSORS[name] for name in sensors}, **slow}) | flatten(
        more
    )


def drawn(*sensors: str, **more: Any) -> dict[str, Any]:
    """With uncertain parameters, whose true values each run draws anew."""
    inertia = np.reshape(_BODY["body"]["inertia"], (3, 3))
    # 5% of each moment, and for a product 5% of the geometric mean of its two moments.
    stds = {"body.inertia_std": (0.05 * np.sqrt(np.outer(*[inertia.diagonal()] * 2))).ravel().tolist()}
    stds["torque.scale_std"] = 0.05
    for name in sensors:
        stds |= flatten({name: {"mount_std": math.radians(1.0), "delay_std": 0.005, **_OWN_STDS.get(name, {})}})
    return scenario(*sensors) | stds | flatten(more)


SCENARIOS = {
    "gyro alone": scenario("gyro"),
    "tracker alone": scenario("tracker"),
    "gyro and tracker": scenario("gyro", "tracker"),
    "gyro and two directions": scenario("gyro", "sun", "earth"),
    "gyro, gravity and compass": scenario("gyro", "gravity", "compass"),
    "5 s outage": scenario("gyro", "tracker", simulation={"gyro.outages": [3, 8], "tracker.outages": [3, 8]}),
    "late tracker": scenario("gyro", "tracker", simulation={"tracker.latency": 0.2}, tracker={"delay": 0.013}),
    "lag and disturbance": scenario(
        "gyro",
        "tracker",
        torque={"delay": [0.03, 0.015, 0.0], "lag": [0.05, 0.1, 0.02]},
        body={"disturbance_std": 0.1, "disturbance_walk": 0.02},
    ),
    "growing noise": scenario(
        "gyro", "tracker", torque={"noise_growth": [5.0, 0.0, 10.0], "delay": 0.02}, body={"disturbance_walk": 0.02}
    ),
    "wheels": scenario("gyro", "tracker", wheels=_WHEELS),
    "drawn: gyro": drawn("gyro"),
    "drawn: tracker": drawn("tracker"),
    "drawn: gyro and tracker": drawn("gyro", "tracker"),
    "drawn: 3 s outage": drawn("gyro", "tracker", simulation={"gyro.outages": [3, 6], "tracker.outages": [3, 6]}),
    "drawn: tracker's outage": drawn("gyro", "tracker", simulation={"tracker.outages": [3, 8]}),
    "drawn: no sensor": drawn(),
    # Between the wheels' samples their doubt is a bound, so a gyro that samples then has too small a NIS.
    "drawn: wheels": drawn("gyro", "tracker", wheels=_WHEELS, gyro={"delay_std": 0.0}),
    "drawn: IMU and compass": drawn("gyro", "gravity", "compass"),
    "drawn: IMU and odometry": drawn("gyro", "gravity", "odometry"),
    "drawn: IMU and GNSS": drawn("gyro", "gravity", "gnss"),
    "drawn: rotors": drawn("gyro", "gravity", body={"motion": "rotors"}),
    "drawn: forward": drawn("gyro", "gravity", body={"motion": "forward"}),
}


class Outcome(NamedTuple):
    dof: int
    mean: float
    share: float  # of the instants whose mean over the runs is in the band


Series = dict[tuple[str, str], tuple[int, np.ndarray]]  # by estimator and measure: degrees of freedom, values


def runs_of(
    truth: Mapping[str, Any], variants: Mapping[str, Mapping[str, Any]], duration: float, seeds: Iterable[int]
) -> list[Series]:
    """Each variant is the changes that make one estimator's parameters of the truth's."""
    config = parse(truth)
    estimators = {name: Pipeline(config.changed(more), True, Keep.EVENTS) for name, more in variants.items()}
    seeded = (replace(config, simulation=replace(config.simulation, seed=seed)) for seed in seeds)
    return [_run(own, estimators, duration) for own in seeded]


def sensors_with_nis(config: Config) -> list[str]:
    """Beside a measured velocity, an accelerometer's NIS is that of a prior which is only a bound."""
    return [name for name in config.sensors if not (config.is_aided() and name in config.observing(Observes.FORCE))]


def _run(config: Config, estimators: Mapping[str, Pipeline], duration: float) -> Series:
    world = World(config, START_NS)
    for estimator in estimators.values():
        estimator.reset()
    estimates, states = defaultdict(list), []
    for tick in range(round(duration * config.simulation.rate) + 1):
        now_ns = world.next_ns
        for event in world.tick():
            for estimator in estimators.values() if not event.name.startswith("truth/") else ():
                estimator.add(*event, received_ns=now_ns)
        if tick % 3 == 0:  # in step with no sensor
            states.append((*world.body.attitude_xyzw, *world.body.momentum))
            for name, estimator in estimators.items():
                estimates[name].append(estimator.estimate(now_ns))
    series, true = {}, np.array(states)
    for name, estimator in estimators.items():
        rows = Rows.of(estimates[name])  # type: ignore[arg-type]
        a = attitude_errors(rows.attitude_xyzw, true[:, :4])
        errors = np.hstack([a, momentum_errors(a, true[:, 4:] - rows.group_momentum, rows.on_group)])
        series[name, "NEES"] = 6, nees(errors, rows.covariance)
        estimator.timeline.finish()
        steps = estimator.timeline.final_steps()
        events, times_ns = np.concatenate([s.events for s in steps]), np.concatenate([s.times_ns for s in steps])
        for sensor in sensors_with_nis(config):
            own = (events["source"] == estimator.timeline.source_of(sensor)) & (events["dof"] > 0)
            # By the stamp, since runs differ in their true delays and in the samples that they leave out.
            rate = config.simulated[sensor].rate or config.simulation.rate
            nis, slots = np.full(round(duration * rate) + 1, np.nan), np.rint(1e-9 * (times_ns - START_NS) * rate)
            own &= (slots >= 0) & (slots < len(nis))
            nis[slots[own].astype(int)] = events["nis"][own]
            series[name, f"NIS {sensor}"] = int(events["dof"][own].max(initial=0)), nis
    return series


def outcomes(runs: Sequence[Series]) -> dict[tuple[str, str], Outcome]:
    found = {}
    for key in runs[0]:
        dof, values = max(run[key][0] for run in runs), np.array([run[key][1] for run in runs])
        counts = np.isfinite(values).sum(axis=0)  # a sample that starts the estimate is not tested
        totals, counts = np.nansum(values, axis=0)[counts > 0], counts[counts > 0]
        inside = (chi2.ppf(0.005, dof * counts) <= totals) & (totals <= chi2.ppf(0.995, dof * counts))
        found[key] = Outcome(dof, float(totals.sum() / counts.sum()), float(inside.mean()))
    return found


def missed(found: Mapping[tuple[str, str], Outcome]) -> dict[tuple[str, str], Outcome]:
    return {key: outcome for key, outcome in found.items() if not outcome.share >= ENOUGH}


BACKENDS = {backend: {"backend": backend} for backend in ("eom", "ekf")}

"""Flights with one random fault each, or none: how often is the estimate trusted, and how often silently wrong?

    cases = simulated_cases(200)
    print(report(cases, [outcome(case) for case in cases]))  # from scenarios.tally

A case does not depend on the count. `prepared(case)` has what the filter gets, and `course(case)` each scored output.
"""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from cotangent_estimator.core.algebra import Array
from cotangent_estimator.estimation.arrays import Result, run
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.parameters.config import parse
from scenarios.flights import Flight
from scenarios.random_faults import Fault, random_fault, spoil
from scenarios.real_flights import real_flight, recordings, scoring_of
from scenarios.simulated_flights import DRAWN, files, simulated_flight

SILENT_NEES = 30.0
_RATE = 20.0  # Hz, of the outputs of a simulated flight
_FAULTS_A_FLIGHT = 4  # simulating costs more than filtering
_LEAD_NS, _LENGTH_NS = 15 * 10**9, 45 * 10**9  # of a spoilt recording: before what is scored, and of that
_SHARED_DELAYS = (0.0, 0.003, 0.006, 0.009)  # s: a recording does not show a delay that all its inputs share


class Case(NamedTuple):
    vehicle: str | Path  # the name of a file in config/, DRAWN, or a recording
    flight_seed: int = 0
    seed: int | None = None  # of the fault


class Outcome(NamedTuple):
    silent: float  # these two are shares of the scored outputs
    trusted: float
    error: float  # degrees RMS


class Course(NamedTuple):
    stamp_ns: Array
    error: Array  # degrees
    nees: Array  # scaled so that 3 is honest
    status: Array


def _simulated(flight: int, seed: int | None) -> Case:
    names = list(files())
    return Case(DRAWN if flight % 2 else names[flight // 2 % len(names)], flight, seed)


def simulated_cases(count: int, first_seed: int = 0) -> list[Case]:
    """Half are of the files in config/, and half of drawn vehicles."""
    return [_simulated(seed // _FAULTS_A_FLIGHT, seed) for seed in range(first_seed, first_seed + count)]


def real_cases(count: int, first_seed: int = 0, folders: tuple[Path, ...] = ()) -> list[Case]:
    paths = recordings(*folders)
    return [Case(paths[seed % len(paths)], 0, seed) for seed in range(first_seed, first_seed + count) if paths]


def sound_cases(count: int = 44, folders: tuple[Path, ...] = ()) -> list[Case]:
    """Each recording as a whole, and so many simulated flights."""
    return [*map(Case, recordings(*folders)), *(_simulated(flight, None) for flight in range(count))]


@lru_cache(maxsize=2)
def prepared(case: Case) -> tuple[Flight, Fault | None]:
    if isinstance(case.vehicle, Path):
        flight = real_flight(case.vehicle)
        if case.seed is not None:
            flight = flight.between(flight.truth_ns[0] - _LEAD_NS, flight.truth_ns[0] + _LENGTH_NS)
    else:
        flight = simulated_flight(case.vehicle, case.flight_seed)
    if case.seed is None:
        return flight, None
    fault = random_fault(parse(flight.given), flight, case.seed)
    return flight._replace(samples=spoil(flight.samples, fault)), fault


def _course(result: Result, rows: Array, errors: Array, covariances: Array) -> Course:
    nees = 3 / errors.shape[1] * np.einsum("ki,kij,kj->k", errors, np.linalg.inv(covariances), errors)
    return Course(result.stamp_ns[rows], np.degrees(np.linalg.norm(errors, axis=1)), nees, result.status[rows])


def _against_simulation(flight: Flight, result: Result) -> Course:
    truth_ns = flight.truth_ns
    rows = np.flatnonzero((result.stamp_ns >= truth_ns[0]) & (result.stamp_ns <= truth_ns[-1]))
    truth = Slerp(truth_ns - truth_ns[0], Rotation.from_quat(flight.truth_xyzw))(result.stamp_ns[rows] - truth_ns[0])
    errors = (Rotation.from_quat(result.attitude_xyzw[rows]).inv() * truth).as_rotvec()
    return _course(result, rows, errors, result.covariance[rows, :3, :3])


def _tilt_errors(estimate: Rotation, truth: Rotation) -> Array:
    """About the estimate's own east and north."""
    up = estimate.apply(truth.as_matrix()[:, 2])
    sine = np.hypot(up[:, 0], up[:, 1]) + 1e-12
    return np.c_[up[:, 1], -up[:, 0]] * (np.arctan2(sine, up[:, 2]) / sine)[:, None]


def _against_recording(flight: Flight, result: Result, blur: float, has_heading: bool) -> Course:
    own, times = (1e-9 * (ns - result.stamp_ns[0]) for ns in (result.stamp_ns, flight.truth_ns))
    kept = (times > 0.02) & (times < own[-1])
    times, truth = times[kept], Rotation.from_quat(flight.truth_xyzw[kept])
    rows, between = np.searchsorted(own, times), Slerp(own, Rotation.from_quat(result.attitude_xyzw))
    estimates = [between(times - delay) for delay in _SHARED_DELAYS]
    choices = [(truth * one.inv()).as_rotvec() if has_heading else _tilt_errors(one, truth) for one in estimates]
    errors = min(choices, key=lambda one: np.square(one).sum())
    axes = estimates[0].as_matrix()[:, : errors.shape[1]]
    claimed = axes @ result.covariance[rows, :3, :3] @ axes.transpose(0, 2, 1)
    return _course(result, rows, errors, claimed + np.radians(blur) ** 2 * np.eye(errors.shape[1]))


def course(case: Case, changes: dict[str, Any] | None = None) -> Course:
    """`changes` are to the estimator's parameters."""
    flight = prepared(case)[0]
    given = flight.given | (changes or {})
    if not isinstance(case.vehicle, Path):
        return _against_simulation(flight, run(given | {"rate": _RATE}, flight.samples))
    scoring = scoring_of(case.vehicle)
    result = run(given | {"rate": scoring.rate}, flight.samples)
    return _against_recording(flight, result, scoring.blur, scoring.has_heading)


def outcome(case: Case, changes: dict[str, Any] | None = None) -> Outcome:
    _, error, nees, status = course(case, changes)
    trusted = np.isin(status, TRUSTED)
    silent = trusted & ~(nees <= SILENT_NEES)
    return Outcome(float(silent.mean()), float(trusted.mean()), float(np.sqrt(np.mean(error**2))))


def blamed(case: Case) -> list[str]:
    """The input of each finding. This takes the whole pipeline, so it is slow. A sample is received at its stamp."""
    flight = prepared(case)[0]
    events = [
        (stamp_ns, name, row)
        for name, (stamps_ns, values) in flight.samples.items()
        for stamp_ns, row in zip(stamps_ns.tolist(), values.tolist(), strict=True)
    ]
    pipeline, due_ns = Pipeline(parse(flight.given)), 0
    for stamp_ns, name, row in sorted(events, key=lambda event: event[0]):
        pipeline.add(name, stamp_ns, row, received_ns=stamp_ns)
        if stamp_ns >= due_ns:
            pipeline.estimate(stamp_ns)
            due_ns = stamp_ns + round(1e9 / _RATE)
    pipeline.watch.finish(stamp_ns)
    return [finding.input for finding in pipeline.findings()]


def is_new_world(case: Case) -> bool:
    """It turns the world of a tracker that is the only aid. The estimate is meant to follow, and is scored as wrong."""
    flight, fault = prepared(case)
    if not fault or fault.input_kind != "attitude" or fault.kind not in ("offset", "ramp"):
        return False
    return [name for name, keys in parse(flight.given).sensors.items() if keys.kind != "gyro"] == [fault.input]

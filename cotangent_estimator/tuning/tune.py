"""From recordings and a guess to tuned parameters, and their score on data that was not fitted."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.errors import UserError
from ..filter.gate import MAX_NIS
from ..io.fields import wires_of
from ..parameters.config import Config
from .doubts import doubted_flights
from .dynamics import Fit, fit_dynamics
from .findings import Findings, add_dynamics, add_process_noise
from .flight import flight_of, stride_of
from .free_flight import free_flights
from .model import DAMPING, Dynamics
from .rehearsal import GapScore, innovations, score_gaps
from .samples import Run, Stream, in_body_axes, joined, read_runs, rough_noise
from .sensors import align_gyros, find_ranges, fit_sensor_noises, streams_of

_MAX_GAPS = 250
_POOR = 0.7  # share of the error of holding the last reading


class Tuning(NamedTuple):
    config: Config
    findings: Findings
    motion_sensor: str
    horizon: float
    scores: tuple[GapScore, GapScore] | None  # the guess's, and the fit's on the windows that it did not see
    nis: dict[str, tuple[float, int]]  # for each sensor under the tuned parameters: the mean, and the honest value


def _motion_sensor(runs: Sequence[Run], guess: Config) -> str:
    """The gyro with the most samples, or else the attitude sensor."""
    for kind in ("gyro", "attitude"):
        if streams := streams_of(runs, guess, kind):
            return max(streams, key=lambda name: len(streams[name].times))
    raise UserError("the recording is too short: it has hardly a usable sample of a gyro or an attitude sensor")


def _turning_wheels(runs: Sequence[Run], guess: Config) -> Stream | None:
    """At their true times. None if their speeds are zero, or only noise."""
    wheels = joined(runs, "wheels")
    if not wheels or len(wheels.times) < 4:
        return None
    turning = np.linalg.norm(wheels.values) > 2 * np.linalg.norm(rough_noise(wheels.values)) * len(wheels.times) ** 0.5
    return wheels._replace(times=wheels.times - guess.wheels.delay) if turning else None


def _refuse_if_nothing_shows(guess: Config, fit: Fit) -> None:
    free = fit.space.free.copy()
    free[DAMPING] = False
    if free[:3].any() or free[DAMPING.stop :].any():
        return
    if guess.wheels.topic and not guess.torque.topic:
        raise UserError(
            "too little motion that the wheels account for: nothing of the dynamics shows. Record a free tumble in "
            "which the wheels change their speed. Check wheels.axes, wheels.joints and the sensor's mount"
        )
    if guess.torque.topic:
        raise UserError(
            "too little motion that the commands account for: nothing of the dynamics shows. Record stronger, "
            "varying commands about each axis. Check torque.field and the sensor's mount, and set "
            "torque.calibrated to false if the commands' sign or unit is in doubt"
        )


def _add_types(findings: Findings, guess: Config, types: dict[str, str]) -> None:
    """A replay takes each type from the recording, but the node hears only the type that the file names."""
    for wire in wires_of(guess):
        key, recorded = wire.key("type"), types[wire.name]
        if key in guess.keys and recorded != wire.type and re.fullmatch(r"[a-z]\w*/msg/[A-Z][^\W_]*", recorded):
            findings.changes[key] = recorded
            findings.notes.append(f"{key}: is set to the recording's, {recorded}")


def tune(paths: Sequence[Path], guess: Config, progress: Callable[[float], None] = lambda share: None) -> Tuning:
    if not any(sensor.kind in ("gyro", "attitude") for sensor in guess.sensors.values()):
        raise UserError("sensors: tuning needs a gyro or an attitude sensor; add one to the parameters")
    types: dict[str, str] = {}
    runs = read_runs(paths, guess, types)
    progress(0.15)
    name, aligning = _motion_sensor(runs, guess), Findings()
    find_ranges(aligning, runs, guess)
    if not guess.torque.topic and guess.sensors[name].kind == "gyro":
        runs, left_out = free_flights(runs, aligning.applied(guess), name)
        if left_out:
            aligning.notes.append(
                f"Left out {left_out:.1f} s in which something held or struck the body; {len(runs)} free flights remain"
            )
    biases = align_gyros(aligning, runs, aligning.applied(guess))
    aligned = aligning.applied(guess)
    stream = joined(runs, name)
    assert stream
    thinned = slice(None, None, stride_of(stream.times))
    motion = in_body_axes(stream, aligned.sensors[name]).where(thinned)
    bias, bias_std = biases.get(name, (0.0, 0.0))
    unbiased, commands = motion._replace(values=motion.values - bias), joined(runs, "torque")
    flight = flight_of(unbiased, commands, guess.torque.timeout, _turning_wheels(runs, guess))

    body, fits_gains = guess.rigid_body, bool(guess.torque.topic) and not guess.torque.calibrated
    start = Dynamics(np.array(body.inertia), np.array(body.damping), np.ones(3), guess.torque.delay, guess.torque.lag)

    def findings_of(fit: Fit) -> Findings:
        findings = Findings(dict(aligning.changes), notes=list(aligning.notes))
        add_dynamics(findings, aligned, fit)
        add_process_noise(findings, aligned, fit)
        findings.lines += aligning.lines
        findings.unrevealed += aligning.unrevealed
        return findings

    trial, scores = None, None
    if flight.held_out.any() and flight.for_training.sum() >= 10:
        trial = fit_dynamics(flight, start, fits_gains, flight.for_training)
        progress(0.5)
    doubted = doubted_flights(flight, aligned, name, bias_std, commands)
    fit = fit_dynamics(flight, start, fits_gains, np.ones(len(flight.marks), bool), trial, doubted)
    _refuse_if_nothing_shows(guess, fit)
    progress(0.7)
    findings = findings_of(fit)
    fit_sensor_noises(findings, runs, guess, fit, name)
    _add_types(findings, guess, types)
    tuned = findings.applied(guess)
    progress(0.85)
    if trial:
        gaps = flight.marks[flight.held_out][:, [0, -1]]
        gaps = gaps[:: -(-len(gaps) // _MAX_GAPS)]
        unseen = Findings({**findings.sensor_changes(), **findings_of(trial).changes}).applied(guess)
        ranged = guess.changed({key: value for key, value in aligned.given.items() if key == f"{name}.range"})
        as_guessed = in_body_axes(stream, ranged.sensors[name]).where(thinned)
        scores = (
            score_gaps(runs, guess, guess, name, as_guessed, gaps),
            score_gaps(runs, guess, unseen, name, motion, gaps),
        )
        if scores[1].share > _POOR and (guess.torque.topic or guess.wheels.topic):
            findings.notes.append(
                "The model predicts little better than holding the last reading. That is usual in gentle flight; "
                "otherwise check the commands' axes and the sensor's mount, and whether torque.calibrated is right"
            )
    if any(key.startswith("initial.") for key in guess.given):
        findings.notes.append("initial: is kept in the file, but was not used: each recording starts in its own state")
    nis = {
        sensor: (float(np.minimum(events["nis"], MAX_NIS).mean()), int(events["dof"].max()))
        for sensor, events in innovations(runs, guess, tuned).items()
        if len(events)
    }
    return Tuning(tuned, findings, name, flight.horizon, scores, nis)

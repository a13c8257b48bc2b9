"""From recordings and a guess to tuned parameters, and their score on data that was not fitted."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..core.errors import UserError
from ..filter.gate import MAX_NIS
from ..io.fields import wires_of
from ..parameters.auxiliary import CHANGE
from ..parameters.config import Config
from .choice import Proposal, choose, learning_on, remarks_on, without_harmful_doubts
from .doubts import doubted_flights
from .dynamics import Fit, fit_dynamics
from .findings import Findings, add_dynamics, add_process_noise
from .flight import SHORTEST_HORIZON, Flight, flight_of, hidden_samples, stride_of
from .free_flight import free_flights
from .learning import LEARNT_STDS
from .outages import Examiner, Outages, spans_of
from .rehearsal import GapScore, innovations
from .samples import Run, Stream, in_body_axes, joined, read_runs, rough_noise
from .sensors import align_gyros, find_ranges, fit_sensor_noises, streams_of
from .unknowns import DELAY, GAIN, LAG, MOMENTS, RIGHTING, WHEEL_DELAY
from .vertical import tilts_of

_AS_GOOD = 1.03  # of a held-out error


class Tuning(NamedTuple):
    config: Config
    findings: Findings
    motion_sensor: str
    horizon: float
    scores: tuple[GapScore, GapScore] | None  # the guess's, and the fit's on the windows that it did not see
    nis: dict[str, tuple[float, int]]  # for each sensor under the tuned parameters: the mean, and the honest value
    judge: str  # the sensor whose readings end the outages
    outages: list[tuple[Outages, Outages]]  # for each length, as `scores`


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
    shown = fit.space.free.copy()
    shown[MOMENTS] &= (
        np.diag(fit.covariance)[MOMENTS] < 1.0
    )  # of their logs: commands of the wrong sign leave them open
    if any(shown[part].any() for part in (MOMENTS, GAIN, DELAY, LAG, RIGHTING, WHEEL_DELAY)):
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
        key, recorded = wire.key("type"), types.get(wire.name, wire.type)
        if key in guess.keys and recorded != wire.type and re.fullmatch(r"[a-z]\w*/msg/[A-Z][^\W_]*", recorded):
            findings.changes[key] = recorded
            findings.notes.append(f"{key}: is set to the recording's, {recorded}")


def _before_a_change(runs: Sequence[Run], findings: Findings) -> list[Run]:
    """The file describes the body as it starts."""
    cut = []
    for run in runs:
        end = run[CHANGE].times[0] if CHANGE in run else np.inf
        cut.append({name: stream.where(stream.times < end) for name, stream in run.items() if stream.times[0] < end})
    if any(CHANGE in run for run in runs):
        findings.notes.append(
            "body.change_topic: the file describes the body at its start, so what follows is not used"
        )
    return [run for run in cut if run]


def _proposal_of(flight: Flight, config: Config, trial: Fit | None, fit: Fit) -> Proposal:
    def parts(own: Fit) -> dict[str, Findings]:
        dynamics, noise = Findings(), Findings()
        add_dynamics(dynamics, config, own)
        add_process_noise(noise, config, own)
        if not flight.sees_up:
            dynamics.unrevealed.append(
                "body.righting: a gyro alone cannot show it; record an attitude sensor or an accelerometer too. "
                "If the body does swing back, its damping and noise stand in for that, and are wrong"
            )
        return {"dynamics": dynamics, "noise": noise}

    return Proposal(parts(trial or fit), parts(fit))


def _fit(flight: Flight, config: Config, name: str, bias_std: float) -> tuple[Fit | None, Fit]:
    """A trial without the held-out data, if there is enough, and the fit on all."""
    trial = None
    if flight.held_out.any() and flight.for_training.sum() >= 10:
        trial = fit_dynamics(flight, config, flight.for_training)
    doubted = partial(doubted_flights, flight, config, name, bias_std)
    fit = fit_dynamics(flight, config, np.ones(len(flight.marks), bool), doubted)
    _refuse_if_nothing_shows(config, fit)
    return trial, fit


def _motion(runs: Sequence[Run], config: Config, name: str, bias: Array | float) -> tuple[Stream, Array | None]:
    """The samples to fit, and their tilts."""
    stream = joined(runs, name)
    assert stream
    whole, thinned = in_body_axes(stream, config.sensors[name]), slice(None, None, stride_of(stream.times))
    whole = whole._replace(values=whole.values - bias)
    tilts = tilts_of(runs, config, whole) if len(whole.times) > 1 else None
    return whole.where(thinned), None if tilts is None else tilts[thinned]


def _mean_nis(runs: Sequence[Run], config: Config) -> dict[str, tuple[float, int]]:
    return {
        sensor: (float(np.minimum(events["nis"], MAX_NIS).mean()), int(events["dof"].max()))
        for sensor, events in innovations(runs, config).items()
        if len(events)
    }


def tune(paths: Sequence[Path], guess: Config, progress: Callable[[float], None] = lambda share: None) -> Tuning:
    if not any(sensor.kind in ("gyro", "attitude") for sensor in guess.sensors.values()):
        raise UserError("sensors: tuning needs a gyro or an attitude sensor; add one to the parameters")
    types: dict[str, str] = {}
    general, sensors = Findings(), Findings()
    runs = _before_a_change(read_runs(paths, guess, types), general)
    progress(0.15)
    name = _motion_sensor(runs, guess)
    find_ranges(sensors, runs, guess)
    if not (guess.torque.topic or guess.reads()) and guess.sensors[name].kind == "gyro":
        runs, left_out = free_flights(runs, sensors.applied(guess), name)
        if left_out:
            general.notes.append(
                f"Left out {left_out:.1f} s in which something held or struck the body; {len(runs)} free flights remain"
            )
    bias, bias_std = align_gyros(sensors, runs, sensors.applied(guess)).get(name, (0.0, 0.0))
    aligned = sensors.applied(guess)
    motion, tilts = _motion(runs, aligned, name, bias)
    # The fit knows no field and no orbit, and no righting without the vertical. The filter does.
    learns = bool(guess.auxiliaries or guess.reads() - ({"up"} if tilts is not None else set()))
    proposal, fit, hidden = Proposal({}, {}), None, hidden_samples(len(motion.times))
    horizon, is_held_out = max(SHORTEST_HORIZON, 4 * float(np.median(np.diff(motion.times)))), True
    try:
        wheels, mixer = _turning_wheels(runs, guess), guess.command_to_torque
        flight = flight_of(motion, joined(runs, "torque"), guess.torque.timeout, wheels, mixer, tilts)
        trial, fit = _fit(flight, aligned, name, bias_std)
        proposal, horizon, is_held_out = _proposal_of(flight, aligned, trial, fit), flight.horizon, bool(trial)
        hidden = flight.hidden if trial else np.ones_like(hidden)
    except UserError:
        if not learns:
            raise
    progress(0.6)
    spans = spans_of(motion.times, hidden)
    examiner = Examiner(runs, aligned, name, spans, horizon)
    if learns or any(key in guess.given for key in LEARNT_STDS):
        proposal = learning_on(proposal, runs, aligned, examiner, spans)
        fit = fit if "noise" in proposal.final else None
    else:
        proposal = without_harmful_doubts(proposal, aligned, examiner, name)
    fit_sensor_noises(sensors, runs, Findings.of(*proposal.final.values()).applied(aligned), fit, name)
    progress(0.8)
    chosen, scores = choose(proposal.including("sensors", sensors), guess, examiner)
    findings = Findings.of(general, chosen)
    _add_types(findings, guess, types)
    tuned = findings.applied(guess)
    if scores:
        findings.notes += list(remarks_on(scores[1], tuned, findings))
    if any(key.startswith("initial.") for key in guess.given):
        findings.notes.append("initial: is kept in the file, but was not used: each recording starts in its own state")
    if not (scores and is_held_out):
        return Tuning(tuned, findings, name, horizon, None, _mean_nis(runs, tuned), name, [])
    old, new = scores
    outages = [(one, other) for one in old.outages for other in new.outages if one.length == other.length]
    return Tuning(tuned, findings, name, horizon, (old.gaps, new.gaps), _mean_nis(runs, tuned), examiner.judge, outages)


def tune_either_way(
    paths: Sequence[Path], guess: Config, progress: Callable[[float], None] = lambda share: None
) -> Tuning:
    """For commands that claim to be in N m. They are taken so, unless a gain for each axis predicts better."""
    free = tune(paths, guess.changed({"torque.calibrated": False}), lambda share: progress(0.5 * share))
    try:
        stated = tune(paths, guess.changed({"torque.calibrated": True}), lambda share: progress(0.5 + 0.5 * share))
    except UserError:
        return free
    if not (free.scores and stated.scores and stated.scores[1].share < _AS_GOOD * free.scores[1].share):
        return free
    stated.findings.notes.append(
        "torque: is taken in N m, as its type says, which gives the body's size. If it has no unit, add "
        "--set torque.calibrated=false"
    )
    return stated

"""From recordings and a guess to tuned parameters, and their score on data that was not fitted."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.errors import UserError
from ..filter.monitor.gate import MAX_NIS
from ..io.fields import wires_of
from ..models.sensors.kind import Observes
from ..parameters.auxiliary import CHANGE
from ..parameters.config import Config
from .cutting import before_a_change
from .dynamics.doubts import doubted_flights
from .dynamics.fit import fit_dynamics
from .dynamics.flight import SHORTEST_HORIZON, Flight, hidden_samples
from .dynamics.free_flight import free_flights
from .dynamics.learning import LEARNT_STDS
from .dynamics.unknowns import GAIN
from .findings import Findings
from .preparation import first_mixer, flight_in, motion_of, while_driven, with_lateness, with_mixer
from .samples import Run, read_runs, streams_of
from .sensors.iron import fit_iron
from .sensors.mounts import align_gyros
from .sensors.noises import fit_sensor_noises
from .sensors.ranges import find_ranges
from .sensors.tracking import tracked_runs
from .validation.choice import Choice, Proposal, choose, learning_on, remarks_on, without_harmful_doubts
from .validation.judge import Judge
from .validation.outages import Examiner, spans_of
from .validation.rehearsal import innovations
from .validation.scores import Score
from .validation.trials import Margin, first_trial, in_newton_metres, noise_margin, parts_of

_UNTESTED = "The recording is too short to test any change on, so the file is without one."
_CHANGED = "body.change_topic: the file describes the body at its start, so what follows is not used"
_RAISED = "body.torque_noise: is set above its likeliest value, at which the model's own errors would count as faults"


class Tuning(NamedTuple):
    config: Config
    findings: Findings
    headline: str  # why the file is without the fitted dynamics; empty if it has them
    motion_sensor: str
    horizon: float
    scores: tuple[Score, Score] | None  # the given file's, and this one's on the windows that it did not see
    nis: dict[str, tuple[float, int]]  # for each sensor under the tuned parameters: the mean, and the honest value
    judge: str  # the sensor whose readings end the outages
    runs: Sequence[Run]  # that were fitted


def _motion_sensor(runs: Sequence[Run], guess: Config) -> str:
    """The gyro with the most samples, or else the attitude sensor."""
    for kind in (Observes.RATE, Observes.ATTITUDE):
        if streams := streams_of(runs, guess, kind):
            return max(streams, key=lambda name: len(streams[name].times))
    raise UserError("the recording is too short: it has hardly a usable sample of a gyro or an attitude sensor")


def _refusal(flight: Flight, guess: Config) -> str:
    """Why nothing of the dynamics shows. A cure is named only if a fit with it does show them."""
    if not guess.torque.topic:
        return (
            "too little motion that the wheels account for: nothing of the dynamics shows. Record a free tumble in "
            "which the wheels change their speed. If this was one, check wheels.axes and wheels.joints"
        )
    if guess.torque.calibrated:
        free = fit_dynamics(flight, guess.changed({"torque.calibrated": False}), np.ones(len(flight.marks), bool))
        if free.space.free[GAIN].any():
            return (
                "the commands do not account for the motion as torque.scale has them, but do with another sign or "
                "size. Set torque.calibrated to false"
            )
    return (
        "too little motion that the commands account for: nothing of the dynamics shows. Record stronger, varying "
        "commands about each axis. If these were, check torque.field"
    )


def _add_types(findings: Findings, guess: Config, types: dict[str, str]) -> None:
    """A replay takes each type from the recording, but the node hears only the type that the file names."""
    for wire in wires_of(guess):
        key, recorded = wire.key("type"), types.get(wire.name, wire.type)
        if key in guess.keys and recorded != wire.type and re.fullmatch(r"[a-z]\w*/msg/[A-Z][^\W_]*", recorded):
            findings.changes[key] = recorded
            findings.notes.append(f"{key}: is set to the recording's, {recorded}")


def _mean_nis(runs: Sequence[Run], config: Config) -> dict[str, tuple[float, int]]:
    return {
        sensor: (float(np.minimum(events["nis"], MAX_NIS).mean()), int(events["dof"].max()))
        for sensor, events in innovations(runs, config).items()
        if len(events)
    }


def tune(
    paths: Sequence[Path],
    guess: Config,
    progress: Callable[[float], None] = lambda share: None,
    drafted: Config | None = None,
    may_be_calibrated: bool = False,
) -> Tuning:
    """The result does no worse than `guess`, or than `drafted`, the file of `init`, if the user gave none.

    `may_be_calibrated` is for commands that the guess takes as having no unit, though their type says N m.
    """
    if not guess.observing(Observes.RATE, Observes.ATTITUDE):
        raise UserError("sensors: tuning needs a gyro or an attitude sensor; add one to the parameters")
    types: dict[str, str] = {}
    general, alignment, readings = Findings(), Findings(), Findings()
    runs = read_runs(paths, guess, types)
    general.notes += [_CHANGED] * any(CHANGE in run for run in runs)
    iron, runs = fit_iron(runs, guess)  # it needs no other sensor and no model, so all else starts from it
    if iron.changes:
        general, guess = Findings.of(general, iron), iron.applied(guess)
        drafted = iron.applied(drafted) if drafted and drafted.sensors.keys() >= guess.sensors.keys() else drafted
    runs, given = tracked_runs(before_a_change(runs), guess, general.notes), drafted or guess
    guess = with_lateness(guess, runs)
    progress(0.15)
    name = _motion_sensor(runs, guess)
    find_ranges(alignment, runs, guess)
    if not (guess.torque.topic or guess.reads()) and guess.observes(name) is Observes.RATE:
        runs, left_out = free_flights(runs, alignment.applied(guess), name)
        if left_out:
            general.notes.append(
                f"Left out {left_out:.1f} s in which something held or struck the body; {len(runs)} free flights remain"
            )
    bias, bias_std = align_gyros(alignment, runs, alignment.applied(guess)).get(name, (0.0, 0.0))
    aligned = alignment.applied(guess)
    motion, tilts = motion_of(runs, aligned, name, bias)
    if mixer := first_mixer(runs, aligned, motion, tilts):
        guess = with_mixer(guess, mixer, bool(drafted))
        runs, aligned = while_driven(runs, name, mixer, general), alignment.applied(guess)
        motion, tilts = motion_of(runs, aligned, name, bias)
    # The fit knows no field and no orbit, and no righting without the vertical. The filter does.
    learns = bool(guess.auxiliaries or guess.reads() - ({"up"} if tilts is not None else set()))
    proposal, fit, refusal, is_held_out = Proposal({}, {}), None, "", True
    horizon = max(SHORTEST_HORIZON, 4 * float(np.median(np.diff(motion.times))))
    spans = spans_of(motion.times, hidden_samples(len(motion.times)))
    try:
        flight = flight_in(runs, aligned, name, motion, tilts)
        trial = first_trial(flight, aligned)
        horizon, is_held_out = flight.horizon, bool(trial)
        spans = spans_of(motion.times, flight.hidden | (not trial))
        progress(0.45)
        examine = partial(Examiner, runs, aligned, name, spans, horizon)
        if trial and may_be_calibrated and (stated := in_newton_metres(flight, aligned, trial, examine())):
            trial, guess, aligned = stated, *(own.changed({"torque.calibrated": True}) for own in (guess, aligned))
        doubted = partial(doubted_flights, flight, aligned, name, bias_std)
        final = fit_dynamics(flight, aligned, np.ones(len(flight.marks), bool), doubted, trial)
        is_reversed = mixer and guess.torque.calibrated and np.vdot(mixer.matrix, guess.command_to_torque) < 0
        if (guess.torque.topic or guess.wheels.topic) and (is_reversed or not final.shows_anything()):
            raise UserError(_refusal(flight, aligned))
        fit, proposal = final, Proposal(*(parts_of(flight, aligned, own) for own in (trial or final, final)))
    except UserError as error:
        if not (learns or drafted):
            raise
        refusal = "" if learns else f"No dynamics could be fitted, so the file is without them: {error}"
    progress(0.6)
    examiner = Examiner(runs, aligned, name, spans, horizon, fit.outage if fit else np.inf)
    choice = Choice(given, Findings(), None, _UNTESTED)
    if examiner:
        judge = Judge(given, examiner, bool(drafted))
        if learns or any(key in guess.given for key in LEARNT_STDS):
            proposal = learning_on(proposal, runs, aligned, examiner, spans)
            fit = fit if "noise" in proposal.final else None
        elif fit:
            proposal = without_harmful_doubts(proposal, aligned, examiner, name)
        modelled = Findings.of(alignment, *proposal.final.values()).applied(guess if proposal.final else given)
        fit_sensor_noises(readings, runs, modelled, fit, name)
        progress(0.8)
        if fit and (margin := noise_margin(flight, readings.applied(aligned), fit, trial, judge)) != Margin():
            for parts, own in zip(proposal, (trial or fit, fit), strict=True):
                parts["noise"] = parts_of(flight, aligned, margin.on(own, examiner))["noise"]
            proposal.final["noise"].notes.append(_RAISED)
        choice = choose(proposal.including("alignment", alignment).including("readings", readings), guess, judge)
    findings, last = Findings.of(general, choice.findings), Findings()
    _add_types(last, choice.config, types)
    tuned, headline = last.applied(choice.config), refusal or choice.headline
    findings.notes += last.notes
    if choice.scores and not headline:
        findings.notes += list(remarks_on(choice.scores[1]))
    if may_be_calibrated and tuned.torque.calibrated and not headline:
        findings.notes.append(
            "torque: is taken in N m, as its type says, which gives the body's size. If it has no unit, add "
            "--set torque.calibrated=false"
        )
    if any(key.startswith("initial.") for key in guess.given):
        findings.notes.append("initial: is kept in the file, but was not used: each recording starts in its own state")
    scores = choice.scores if is_held_out else None
    return Tuning(tuned, findings, headline, name, horizon, scores, _mean_nis(runs, tuned), examiner.judge, runs)

"""From recordings and a guess to tuned parameters, and their score on data that was not fitted."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import UserError
from ..filter.monitor.gate import MAX_NIS
from ..io.fields import wires_of
from ..models.sensors.kind import Observes
from ..parameters.config import Config
from .dynamics.doubts import doubted_flights
from .dynamics.fit import Fit, fit_dynamics
from .dynamics.flight import SHORTEST_HORIZON, Flight, hidden_samples
from .dynamics.learning import LEARNT_STDS
from .dynamics.unknowns import GAIN
from .findings import Findings
from .preparation import Prepared, flight_in, prepare
from .samples import Run, read_runs
from .sensors.iron import fit_iron
from .sensors.noises import fit_sensor_noises
from .validation.choice import Choice, Proposal, choose, learning_on, remarks_on, without_harmful_doubts
from .validation.judge import Judge
from .validation.outages import Examiner, spans_of
from .validation.rehearsal import innovations
from .validation.scores import Score
from .validation.trials import Margin, first_trial, in_newton_metres, noise_margin, parts_of

_UNTESTED = "The recording is too short to test any change on, so the file is without one."
_RAISED = "body.torque_noise: is set above its likeliest value, at which the model's own errors would count as faults"
_IN_NEWTON_METRES = (
    "torque: is taken in N m, as its type says, which gives the body's size. If it has no unit, add "
    "--set torque.calibrated=false"
)
_INITIAL = "initial: is kept in the file, but was not used: each recording starts in its own state"


class Tuning(NamedTuple):
    config: Config
    findings: Findings
    headline: str  # what the file has in the place of the fitted dynamics, and why; empty if it has them
    motion_sensor: str
    horizon: float
    scores: tuple[Score, Score] | None  # the given file's, and this one's on the windows that it did not see
    nis: dict[str, tuple[float, int]]  # for each sensor under the tuned parameters: the mean, and the honest value
    judge: str  # the sensor whose readings end the outages
    runs: Sequence[Run]  # that were fitted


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


def _on_commands(tuned: Config, given: Mapping[str, Any]) -> Iterator[str]:
    """What was found of them before the fit, and so has no line of its own."""
    torque = tuned.torque
    found = tuned.given.keys() - given.keys() if torque.topic else set()
    if "torque.neutral" in found and torque.neutral.any():
        about = "about " * bool(np.ptp(torque.neutral))
        yield f"torque.neutral: a command of {about}{torque.neutral.mean():.4g} gives no thrust"
    if "torque.jitter" in found and torque.jitter:
        yield (
            f"torque.latency, .jitter: the commands' times are late by {torque.latency:.2g} s, "
            f"give or take {torque.jitter:.2g} s"
        )
    if "torque.timeout" in found:
        yield f"torque.timeout: a command holds until the next, for up to {torque.timeout:.3g} s"


def _learns(data: Prepared) -> bool:
    """The fit knows no field and no orbit, and no righting without the vertical. The filter does."""
    return bool(data.guess.auxiliaries or data.guess.reads() - ({"up"} if data.tilts is not None else set()))


class _Model:
    """The fit of the dynamics, as far as it has come: what it found before a refusal still serves the rehearsals."""

    def __init__(self, data: Prepared) -> None:
        times = data.motion.times
        self.guess, self.aligned = data.guess, data.alignment.applied(data.guess)
        self.horizon = max(SHORTEST_HORIZON, 4 * float(np.median(np.diff(times))))
        self.spans, self.is_held_out = spans_of(times, hidden_samples(len(times))), True
        self.fitted: tuple[Flight, Fit, Fit] | None = None  # the trial, and then the fit on all

    def examiner(self, data: Prepared) -> Examiner:
        longest = self.fitted[2].outage if self.fitted else np.inf
        return Examiner(data.runs, self.aligned, data.name, self.spans, self.horizon, longest)

    def fit_to(self, data: Prepared, may_be_calibrated: bool, progress: Callable[[float], None]) -> None:
        flight = flight_in(data, self.aligned)
        trial = first_trial(flight, self.aligned)
        self.horizon, self.is_held_out = flight.horizon, bool(trial)
        self.spans = spans_of(data.motion.times, flight.hidden | (not trial))
        progress(0.45)
        if trial and may_be_calibrated and (own := in_newton_metres(flight, self.aligned, trial, self.examiner(data))):
            stated = {"torque.calibrated": True}
            trial, self.guess, self.aligned = own, self.guess.changed(stated), self.aligned.changed(stated)
        config, mixer = self.aligned, data.mixer
        doubted = partial(doubted_flights, flight, config, data.name, data.bias_std)
        final = fit_dynamics(flight, config, np.ones(len(flight.marks), bool), doubted, trial)
        is_reversed = mixer and config.torque.calibrated and np.vdot(mixer.matrix, config.command_to_torque) < 0
        if (config.torque.topic or config.wheels.topic) and (is_reversed or not final.shows_anything()):
            raise UserError(_refusal(flight, config))
        self.fitted = flight, trial or final, final


def _proposal(data: Prepared, model: _Model, judge: Judge, progress: Callable[[float], None]) -> Proposal:
    """The dynamics and the noises, fitted or learnt, and all that was found of the sensors."""
    proposal, fitted, aligned, readings = Proposal({}, {}), model.fitted, model.aligned, Findings()
    if fitted:
        proposal = Proposal(*(parts_of(fitted[0], aligned, own) for own in fitted[1:]))
    if _learns(data) or any(key in model.guess.given for key in LEARNT_STDS):
        proposal = learning_on(proposal, data.runs, aligned, judge.examiner, model.spans)
        fitted = fitted if "noise" in proposal.final else None
    elif fitted:
        proposal = without_harmful_doubts(proposal, aligned, judge.examiner, data.name)
    base = model.guess if proposal.final else judge.given
    modelled = Findings.of(data.alignment, *proposal.final.values()).applied(base)
    fit_sensor_noises(readings, data.runs, modelled, fitted[2] if fitted else None, data.name)
    progress(0.8)
    if fitted:
        flight, trial, final = fitted
        margin = noise_margin(flight, readings.applied(aligned), final, trial if model.is_held_out else None, judge)
        if margin != Margin():
            for parts, own in zip(proposal, (trial, final), strict=True):
                parts["noise"] = parts_of(flight, aligned, margin.on(own, judge.examiner))["noise"]
            proposal.final["noise"].notes.append(_RAISED)
    return proposal.including("alignment", data.alignment).including("readings", readings)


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
    # The iron needs no other sensor and no model, so all else starts from it.
    iron, runs = fit_iron(read_runs(paths, guess, types), guess)
    if iron.changes:
        guess = iron.applied(guess)
        drafted = iron.applied(drafted) if drafted and drafted.sensors.keys() >= guess.sensors.keys() else drafted
    progress(0.15)
    data = prepare(runs, guess, bool(drafted))
    model, refusal = _Model(data), ""
    try:
        model.fit_to(data, may_be_calibrated, progress)
    except UserError as error:
        if not (_learns(data) or drafted):
            raise
        refusal = "" if _learns(data) else str(error)
    progress(0.6)
    examiner = model.examiner(data)
    choice = Choice(drafted or guess, Findings(), None, _UNTESTED)
    if examiner:
        judge = Judge(drafted or guess, examiner, bool(drafted))
        choice = choose(_proposal(data, model, judge, progress), model.guess, judge)
    findings = Findings.of(Findings(notes=data.notes), iron if iron.changes else Findings(), choice.findings)
    last = Findings()
    _add_types(last, choice.config, types)
    tuned, headline = last.applied(choice.config), choice.headline
    if refusal:
        outcome = "keeps those of `cotangent init`" if tuned.torque.topic or tuned.wheels.topic else "is without them"
        headline = f"No dynamics could be fitted, so the file {outcome}: {refusal}"
    findings.notes += [*_on_commands(tuned, {} if drafted else guess.given), *last.notes]
    if choice.scores and not headline:
        findings.notes += remarks_on(choice.scores[1])
    if may_be_calibrated and tuned.torque.calibrated and not headline:
        findings.notes.append(_IN_NEWTON_METRES)
    findings.notes += [_INITIAL] * any(key.startswith("initial.") for key in guess.given)
    scores, nis = choice.scores if model.is_held_out else None, _mean_nis(data.runs, tuned)
    return Tuning(tuned, findings, headline, data.name, model.horizon, scores, nis, examiner.judge, data.runs)

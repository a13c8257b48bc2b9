"""Decides by rehearsed outages which of the findings are written, and says what those outages show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ..dynamics.learning import learn, priors_of
from ..dynamics.terms import Verdict
from ..findings import Findings
from ..samples import Run
from .judge import Judge
from .outages import Examiner, without_sensors
from .scores import Score

_PARTS = {
    "dynamics": "dynamics",
    "noise": "torque's noises",
    "alignment": "sensors' mounts, delays and ranges",
    "readings": "sensors' noises",
}
_MODEL = frozenset(("dynamics", "noise"))
_GIVEN_UP = (  # in this order
    (),
    ("readings",),
    ("dynamics",),
    ("noise",),
    ("dynamics", "noise"),
    ("alignment", "readings"),
    ("noise", "readings"),
    ("dynamics", "noise", "readings"),
)
_HELPS = 0.95  # of the errors without a term
_CORRELATED, _FAR_LIKELIER = ("body.inertia_std", "torque.scale_std"), 1.0  # nats an outage
_VAGUE = 0.1  # a standard deviation, as a share
_POOR = 0.7  # share of the error of holding the last reading
_TOO_SURE = 15.0  # mean NIS, where 3 is honest
_AS_GIVEN = (
    "The file keeps the dynamics of the given file, or else of `cotangent init`. On held-out data, the newly fitted "
    "ones did no better."
)
_NO_COMMANDS = (
    "The dynamics do not help, so the file is without them and takes no commands. In outages on held-out data, they "
    "did not clearly beat holding the last rate."
)


class Proposal(NamedTuple):
    """Findings, by the names in _PARTS."""

    trial: dict[str, Findings]  # without the held-out data
    final: dict[str, Findings]

    def including(self, part: str, findings: Findings) -> "Proposal":
        return Proposal(self.trial | {part: findings}, self.final | {part: findings})


class Choice(NamedTuple):
    config: Config
    findings: Findings
    scores: tuple[Score, Score] | None  # the given file's, and this one's as a trial
    headline: str = ""  # what became of the fitted dynamics, if they are not in the file


def _helps(score: Score, other: Score) -> bool:
    gain = score.blind.error_over(other.blind)
    return gain.mean < math.log(_HELPS) and gain.is_clear_gain() and score.is_no_worse_than(other)


def _only(parts: dict[str, Findings], left_out: Sequence[str] = ()) -> Findings:
    return Findings.of(*(own for part, own in parts.items() if part not in left_out))


def learning_on(fitted: Proposal, runs: Sequence[Run], guess: Config, examiner: Examiner, spans: Array) -> Proposal:
    """What the filter learns from the guess, or else the fit where that is better. `spans` are held out."""
    training, opened, verdicts = without_sensors(runs, guess, spans), guess, {}
    trial = learn(training, guess)
    score = examiner.score(trial.applied(guess))
    for key, prior in priors_of(guess).items():
        other = learn(training, opened.changed(prior))
        other_score = examiner.score(other.applied(guess))
        ratio = math.exp(other_score.blind.error_over(score.blind).mean)
        verdicts[key] = Verdict(key in other.changes and _helps(other_score, score), ratio)
        if verdicts[key].kept:
            opened, trial, score = opened.changed(prior), other, other_score
    if fitted.trial and _helps(examiner.score(_only(fitted.trial).applied(guess)), score):
        return fitted
    final = learn(runs, opened)
    final.verdicts |= verdicts
    return Proposal({"dynamics": trial}, {"dynamics": final})


def _is_vague(config: Config) -> bool:
    shares = np.diag(config.body.inertia_std) / np.diag(config.rigid_body.inertia)
    return bool(max(shares.max(), config.torque.scale_std.max()) > _VAGUE)


def without_harmful_doubts(fitted: Proposal, guess: Config, examiner: Examiner, motion_sensor: str) -> Proposal:
    """Takes out the `_std`s of the inertia and the gains, if the filter does far worse for learning those.

    A short flight fixes their ratio far better than either, and a file has no place for that correlation.
    """
    changes = fitted.final["dynamics"].changes
    doubts = {key: None for key in _CORRELATED if changes.get(key) is not None and key not in guess.given}
    ungated = _only(fitted.trial).applied(guess).changed({f"{motion_sensor}.gate": 1.0})
    if not (doubts and examiner and guess.observes(motion_sensor) is Observes.RATE and _is_vague(ungated)):
        return fitted
    exact = Findings(doubts)
    if examiner.score(exact.applied(ungated)).blind.surprise_over(examiner.score(ungated).blind).mean > -_FAR_LIKELIER:
        return fitted
    exact.notes.append(f"{' and '.join(doubts)}: left out, since learning on from them did worse in rehearsed outages")
    return Proposal(*(own | {"dynamics": Findings.of(own["dynamics"], exact)} for own in fitted))


def _kept(proposal: Proposal, base: Config, parts: frozenset[str], headline: str) -> Choice:
    left_out = [part for part, own in proposal.final.items() if own.changes and part not in parts]
    findings = _only(proposal.final, left_out)
    if names := [name for part, name in _PARTS.items() if part in left_out and not (headline and part in _MODEL)]:
        findings.notes.append(f"The {' and the '.join(names)} stay as given: the fitted ones did no better")
    return Choice(findings.applied(base), findings, None, headline)


def _best_fit(proposal: Proposal, guess: Config, judge: Judge) -> tuple[frozenset[str], Score]:
    """As many parts as do no worse than the given file, as a trial and as written."""
    changing, given = frozenset(part for part, own in proposal.final.items() if own.changes), judge.given
    for parts in dict.fromkeys(changing.difference(left_out) for left_out in _GIVEN_UP):
        # A drafted guess only starts the fit, so none of its model may be left in the file.
        if not parts or (guess is not given and parts & _MODEL not in (frozenset(), changing & _MODEL)):
            continue
        base = guess if parts & _MODEL else given
        trial, final = (_only(own, list(changing - parts)).applied(base) for own in proposal)
        score = judge.examiner.score(trial)
        if judge.is_matched_by(score) and score.tracks_as_well_as(judge.score):
            written = judge.examiner.score(final) if parts & _MODEL else score
            if judge.is_matched_by(written) and judge.is_safe(written):
                return parts, score
    return frozenset(), judge.score


def _without_commands(proposal: Proposal, parts: frozenset[str], judge: Judge) -> tuple[Choice, Score]:
    """The file that commands have to beat. These parts have passed only beside the fitted dynamics."""
    sensors = _kept(proposal, judge.given, parts, _NO_COMMANDS)
    if judge.given.torque.topic:
        plain = judge.without_dynamics(sensors.config)
        return sensors._replace(config=plain), judge.examiner.score(plain)
    score = judge.examiner.score(sensors.config)
    if score.is_no_worse_than(judge.score) and judge.is_safe(score):
        return sensors, score
    return _kept(proposal, judge.given, frozenset(), _NO_COMMANDS), judge.score


def choose(proposal: Proposal, guess: Config, judge: Judge) -> Choice:
    """The file that does no worse than the given one, with commands only if they help. The fit began at `guess`."""
    (parts, score), given = _best_fit(proposal, guess, judge), judge.given
    is_given_up = "dynamics" not in parts and bool(proposal.final.get("dynamics", Findings()).changes)
    headline = _AS_GIVEN if is_given_up or not parts & _MODEL else ""
    if headline and guess.torque.topic and not (given.torque.topic or given.wheels.topic):
        headline = _NO_COMMANDS
    chosen = _kept(proposal, guess if parts & _MODEL else given, parts, headline)
    if chosen.config.torque.topic and not (given.wheels.topic or given.auxiliaries):
        plain, own = _without_commands(proposal, parts - _MODEL, judge)
        if not score.clearly_beats(own) and not judge.score.clearly_beats(own) and judge.is_safe(own):
            chosen, score = plain, own
    return chosen._replace(scores=(judge.score, score))


def remarks_on(score: Score) -> Iterator[str]:
    poor = [own.length for own in score.outages if own.error > _POOR * own.held]
    too_sure = [own for own in score.outages if own.nis > _TOO_SURE]
    if score.gaps.gaps and score.gaps.share > _POOR and len(poor) == len(score.outages):
        yield "The model cannot explain this recording: it predicts little better than holding the last reading"
    elif too_sure:
        yield (
            f"The model cannot explain all of this recording: after an outage of {too_sure[0].length:g} s its error is "
            f"{(too_sure[0].nis / 3) ** 0.5:.2g} times what its covariance allows"
        )

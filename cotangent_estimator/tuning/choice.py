"""Decides by rehearsed outages which of the findings are written, and says what those outages show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..parameters.config import Config
from .findings import Findings
from .learning import learn, priors_of
from .outages import Examiner, Score, without_sensors
from .samples import Run
from .terms import Verdict

_PARTS = {"dynamics": "dynamics", "noise": "torque's noises", "sensors": "sensors' values"}
_GIVEN_UP = ((), ("dynamics",), ("sensors",), ("noise",), ("dynamics", "noise"), ("noise", "sensors"))  # in this order
_HELPS = 0.95  # of the errors without a term
_CORRELATED, _FAR_LIKELIER = ("body.inertia_std", "torque.scale_std"), 1.0  # nats an outage
_VAGUE = 0.1  # a standard deviation, as a share
_POOR = 0.7  # share of the error of holding the last reading
_TOO_SURE = 15.0  # mean NIS, where 3 is honest


class Proposal(NamedTuple):
    """Findings, by the names in _PARTS."""

    trial: dict[str, Findings]  # without the held-out data
    final: dict[str, Findings]

    def including(self, part: str, findings: Findings) -> "Proposal":
        return Proposal(self.trial | {part: findings}, self.final | {part: findings})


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
        ratio = other_score.ratio_to(score)
        verdicts[key] = Verdict(key in other.changes and ratio < _HELPS and other_score.is_no_worse_than(score), ratio)
        if verdicts[key].kept:
            opened, trial, score = opened.changed(prior), other, other_score
    if fitted.trial:
        of_fit = examiner.score(_only(fitted.trial).applied(guess))
        if of_fit.ratio_to(score) < _HELPS and of_fit.is_no_worse_than(score):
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
    doubts = {key: None for key in _CORRELATED if key in fitted.final["dynamics"].changes and key not in guess.given}
    ungated = _only(fitted.trial).applied(guess).changed({f"{motion_sensor}.gate": 1.0})
    if not (doubts and examiner and guess.sensors[motion_sensor].kind == "gyro" and _is_vague(ungated)):
        return fitted
    exact = Findings(doubts)
    if examiner.score(exact.applied(ungated)).surprise > examiner.score(ungated).surprise - _FAR_LIKELIER:
        return fitted
    exact.notes.append(f"{' and '.join(doubts)}: left out, since learning on from them did worse in rehearsed outages")
    return Proposal(*(own | {"dynamics": Findings.of(own["dynamics"], exact)} for own in fitted))


def choose(proposal: Proposal, guess: Config, examiner: Examiner) -> tuple[Findings, tuple[Score, Score] | None]:
    """As much as scores no worse than the guess, as a trial and as written. Also the guess's score and its own."""
    if not examiner:
        return _only(proposal.final), None
    given, changing = examiner.score(guess), {part for part, own in proposal.final.items() if own.changes}
    kept, score = set(), given
    for parts in dict.fromkeys(frozenset(changing.difference(left_out)) for left_out in _GIVEN_UP):
        if not parts:
            continue
        trial, final = (_only(own, list(changing - parts)).applied(guess) for own in proposal)
        own_score = examiner.score(trial)
        if own_score.is_no_worse_than(given) and examiner.score(final).is_no_worse_than(given):
            kept, score = set(parts), own_score
            break
    findings = _only(proposal.final, list(changing - kept))
    if changing - kept:
        names = " and the ".join(name for part, name in _PARTS.items() if part in changing - kept)
        findings.notes.append(f"The {names} stay as given: the fitted ones did no better in the rehearsed outages")
    return findings, (given, score)


def remarks_on(score: Score, config: Config, findings: Findings) -> Iterator[str]:
    is_driven = bool(config.torque.topic or config.wheels.topic)
    poor = [own.length for own in score.outages if own.error > _POOR * own.held]
    too_sure = [own for own in score.outages if own.nis > _TOO_SURE]
    if score.gaps.gaps and score.gaps.share > _POOR and len(poor) == len(score.outages):
        cure = "check the commands' axes and the sensor's mount, and whether torque.calibrated is right"
        yield (
            "The model cannot explain this recording: it predicts little better than holding the last reading. That is "
            f"usual in gentle flight; otherwise {cure if is_driven else 'check the inertia, and give every torque'}"
        )
    elif poor and poor[-1] == score.outages[-1].length and np.any(findings.changes.get("body.disturbance_walk")):
        since = min(
            length for length in poor if all(own.length in poor for own in score.outages if own.length > length)
        )
        yield (
            "The model cannot explain all of this recording: a torque acts that it lacks, and body.disturbance_walk "
            f"stands for it. From {since:g} s into an outage it predicts little better than holding the last reading"
        )
    elif too_sure:
        yield (
            f"The model cannot explain all of this recording: after an outage of {too_sure[0].length:g} s its error is "
            f"{(too_sure[0].nis / 3) ** 0.5:.2g} times what its covariance allows"
        )

"""Names the cause that the relations prove, with any that fit as well. Without one, it says what is at odds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .finding import BODY, UNKNOWN, Finding
from .proof import BROKEN, CLEAR, Comparison, is_worth_explaining, square
from .relations import Relation
from .signals import DIRECTION, RATE, is_silent
from .trial import Fit, Trial
from .work import Work

_PER_NUMBER = 5.0  # χ² that a fit must gain for each
_TIE = 10.0  # χ²: the data do not choose between two causes that are closer
_NEAR = 0.1  # of a fit's numbers: so close to a unit or to a swap of axes, that is what it is
_NEAR_IF_LOOSE = 0.3  # the same for a gyro's scale, which a swinging accelerometer shows only roughly
_ALIKE = 0.1  # of the mean square change: two cures whose signals differ by less are one
_OF_SURROUNDINGS = ("offset", "mount", "axis", "inertia")  # what a magnet, a push or a load can look like
_VAGUE = "Other swaps of its axes fit as well: turn the body about each axis."
_MOST_RIVALS = 2  # a reader can try no more


class Blame(NamedTuple):
    finding: Finding
    fit: Fit
    evidence: float  # χ², from all the relations of its input
    proof: float  # the same, but from a loose relation only if it is mended
    mends: list[Relation]  # that pass with it, and failed without

    @property
    def price(self) -> float:
        return _PER_NUMBER * self.fit.cause.size + self.fit.cause.rarity

    @property
    def score(self) -> float:
        return self.evidence - self.price

    @property
    def is_proved(self) -> bool:
        return bool(self.mends) and (self.fit.cause.beats_motion or self.proof - self.price > CLEAR)

    @property
    def may_pass(self) -> bool:
        if self.finding.cause == "world":  # a tracker may be zeroed anew
            return True
        return self.finding.cause in _OF_SURROUNDINGS and all(relation.is_loose for relation in self.mends)

    @property
    def is_vague(self) -> bool:
        """It swaps or turns axes that the motion did not show, so other swaps fit as well."""
        return self.fit.spread > _NEAR and self.fit.cause.size > 1 and not np.array_equal(self.fit.start, np.eye(3))


def _mends(compared: Mapping[Relation, Comparison]) -> list[Relation]:
    return [relation for relation, own in compared.items() if own.is_mended and len(relation.inputs) > 1]


def _of_sound_sensors(trial: Trial) -> Work[dict[Relation, np.ndarray]]:
    """The misses that are left by the vehicle's own motion, as far as that can explain them. A cure must beat these."""
    misses = dict(trial.misses)
    for cause in trial.causes:
        broken = any(cause.input in relation.inputs and square(own) > BROKEN for relation, own in misses.items())
        if cause.is_motion and broken:
            compared = yield from trial.compare((yield from trial.fit(cause)))
            if not any(own.objects for own in compared.values()):
                misses |= {relation: min(own.before, own.after, key=square) for relation, own in compared.items()}
    return misses


def _judge(trial: Trial, fit: Fit, sound: Mapping[Relation, np.ndarray]) -> Work[Blame | None]:
    """None for a cure that a relation objects to, or that is not plausible."""

    def compare(fit: Fit, is_round: bool = False) -> Work[dict[Relation, Comparison]]:
        compared = yield from trial.compare(fit)
        if any(own.objects for own in compared.values()):
            return {}
        return {relation: own._replace(before=sound[relation], is_round=is_round) for relation, own in compared.items()}

    if not (compared := (yield from compare(fit))) or not fit.cause.describe:
        return None
    described, is_unit = fit, fit.cause.size == 1 and trial.signals[fit.cause.input].role == RATE
    near = _NEAR_IF_LOOSE if is_unit and all(relation.is_loose for relation in compared) else _NEAR
    if abs(fit.numbers).max(initial=0.0) < near and not np.array_equal(fit.start, np.eye(3)):
        exact = fit._replace(numbers=0 * fit.numbers)
        if _mends(exactly := (yield from compare(exact, is_unit))):
            described, compared = exact, compared if _mends(compared) else exactly
    finding = fit.cause.describe(described.start, described.numbers)
    evidence = sum(own.evidence for own in compared.values())
    proof = min(evidence, sum(own.evidence for own in compared.values() if own.is_mended or not own.is_loose))
    return Blame(finding, described, evidence, proof, _mends(compared)) if finding else None


def _are_alike(trial: Trial, first: Blame, second: Blame) -> bool:
    if (name := first.fit.cause.input) != second.fit.cause.input:
        return False
    given = trial.signals[name]
    one, other = first.fit.applied(given).values, second.fit.applied(given).values
    return square(one - other) < _ALIKE * min(square(one - given.values), square(one))


def blames_of(trial: Trial) -> Work[list[Blame]]:
    """The plausible causes, the likeliest first."""
    sound, blames = (yield from _of_sound_sensors(trial)), []
    failed = [own.inputs for own, misses in sound.items() if is_worth_explaining(misses, own.is_loose)]
    for cause in trial.causes:
        if cause.describe and any(cause.input in inputs for inputs in failed if len(inputs) > 1):
            blames.append((yield from _judge(trial, (yield from trial.fit(cause)), sound)))
    return sorted(filter(None, blames), key=lambda blame: -blame.score)


def proved(trial: Trial, ranked: Sequence[Blame]) -> Blame | None:
    """Its finding has the rivals."""
    if not (ranked and ranked[0].is_proved):
        return None
    best, tied = ranked[0], [ranked[0]]
    for blame in ranked:  # the vehicle or its world may be what changed
        if blame.finding.cause == UNKNOWN and blame.score > best.score - CLEAR:
            return blame
    for blame in ranked[1:]:
        if blame.mends and blame.score > best.score - _TIE and not any(_are_alike(trial, blame, own) for own in tied):
            tied.append(blame)
    tied.sort(key=lambda blame: blame.finding.is_unusual and blame.finding.input == best.finding.input)
    best = tied[0]
    first, *rivals = (replace(blame.finding, may_pass=blame.may_pass) for blame in tied[: 1 + _MOST_RIVALS])
    finding = replace(first, rivals=tuple(rivals))
    own = [blame for blame in ranked if blame.finding.input == finding.input and blame.mends]
    if finding.cause == "world":  # no swap of the body's axes changes that line
        pairs = zip(rivals, tied[1:], strict=False)
        finding = replace(first, rivals=tuple(f.without_line(_VAGUE) if blame.is_vague else f for f, blame in pairs))
    elif any(blame.is_vague and blame.evidence > best.evidence - _TIE for blame in own):
        finding = finding.without_line(_VAGUE)
    return best._replace(finding=finding)


def at_odds(
    trial: Trial, ranked: Sequence[Blame], rejected: Mapping[str, float], troubled: Sequence[str]
) -> Finding | None:
    """The input of the likeliest cause, or else the one in the most broken relations and in the fewest sound ones.

    `rejected` has the fraction of each sensor's samples that were. Acceleration and bent fields break a direction's
    relations with no fault of the sensor, so those count only if the filter complains of it.
    """
    signals, squares = trial.signals, {own: square(m) for own, m in trial.misses.items() if len(own.inputs) > 1}
    excused = {name for name, signal in signals.items() if signal.role == DIRECTION} - {*troubled}
    broken = [relation for relation in squares if squares[relation] > BROKEN and excused.isdisjoint(relation.inputs)]
    likeliest = [blame.finding.input for blame in ranked[:1] if blame.score > CLEAR and blame.finding.input != BODY]
    if troubled and not broken:
        broken = [relation for relation in squares if set(likeliest) & set(relation.inputs)]
    if not broken:
        return None
    worst = max(broken, key=lambda relation: squares[relation])

    def score(name: str) -> tuple[bool, float]:
        own = [mean for relation, mean in squares.items() if name in relation.inputs]
        return name in likeliest, sum(1.0 if mean > BROKEN else -0.1 for mean in own) + 0.5 * rejected.get(name, 0.0)

    first, second = worst.inputs[:2]
    if signals[first].role == RATE and is_silent(signals[first]) and BODY not in worst.inputs:
        return Finding(first, UNKNOWN, f"it reads no turn, while {second} shows one")
    names = [name for name in worst.inputs if name != BODY and (name != "torque" or signals[name].values.any())]
    name = max(names or worst.inputs, key=score)
    others = " or ".join(other for other in worst.inputs if other != name)
    return Finding(name, UNKNOWN, f"it is at odds with {others}, and the data prove no cause")

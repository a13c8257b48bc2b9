"""One diagnosis: what each input shows by itself, and then what the others show of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..filter.records import OUTLIER
from ..parameters.config import Config
from .blame import at_odds, blames_of, proved
from .causes import causes_of
from .finding import BODY, UNKNOWN, Finding
from .proof import DOUBT, Comparison
from .relations import relations_of
from .signals import signals_of
from .symptoms import belies, symptom_of
from .trial import Fit, Trial
from .window import Window
from .work import HEAVY, Work
from .worlds import world_causes

Known = Mapping[str, tuple[Array, Array]]  # the mean and the standard deviation, by key
_SURER = 2.0  # times that the filter may be surer of a bias than it should be
_KNOWN_AGE = 10.0  # s before the trouble, at the most, at which that was


class Claim(NamedTuple):
    """A line holds for the whole run, so any other stretch of it can refute a finding that advises one."""

    finding: Finding
    is_belied_by: Callable[[Window], Work[bool]] | None = None

    def beside(self, others: Sequence[Window]) -> Work["Claim"]:
        for window in others:
            if self.is_belied_by and (yield from self.is_belied_by(window)):
                return Claim(self.finding.passing())
        return self


class Diagnosis(NamedTuple):
    config: Config
    priors: Mapping[str, tuple[float, float]]  # the standard deviation and the walk of each bias and the disturbance
    known: Known  # what was learnt before the trouble
    learnt: Known  # the same for now
    troubled: Sequence[str]  # the inputs that the filter complains of

    def _trial(self, window: Window, only: str = "") -> Work[Trial]:
        """Of all relations. Or of one input's, with nothing fitted, so that no part of the stretch spoils another."""
        config, priors, known = self.config, self.priors, self.known
        means, walks = {key: known[key][0] for key in priors if key in known}, {k: w for k, (_, w) in priors.items()}
        stds = {
            key: math.hypot(min(std, _SURER * known[key][1].max()), walk * math.sqrt(window.duration + _KNOWN_AGE))
            if key in known
            else math.hypot(std, walk * math.sqrt(window.age))
            for key, (std, walk) in priors.items()
        }
        signals = yield from signals_of(config, window, means)
        yield HEAVY
        trial = Trial(
            signals, [] if only else [*causes_of(config, signals, means, stds), *world_causes(config, signals)]
        )
        values = {key: value for key, (value, _) in {**self.learnt, **known}.items()}
        for relation in relations_of(config, signals, window.duration, walks, values):
            if not only or only in relation.inputs:
                yield from trial.admit(relation)
        return trial

    def _belies_fit(self, fit: Fit, window: Window) -> Work[bool]:
        trial = yield from self._trial(window, fit.cause.input)
        if fit.cause.input not in trial.signals:
            return False
        after = yield from trial.misses_with(fit)
        # A fault may begin or end within the stretch, so each half is heard.
        halves = [
            zip(np.array_split(m, 2), np.array_split(trial.misses[own], 2), strict=True) for own, m in after.items()
        ]
        against = [[Comparison(cured, given, False).evidence for cured, given in own] for own in halves]
        return bool((np.sum(against, axis=0) > DOUBT).any())

    def _belies_symptom(self, finding: Finding, window: Window) -> Work[bool]:
        yield HEAVY
        return finding.input in window.samples and belies(self.config, finding, window.samples[finding.input])

    def of(self, window: Window) -> Work[list[Claim]]:
        config, troubled, symptoms = self.config, self.troubled, {}
        for name in window.samples:
            if found := (yield from symptom_of(config, name, window, name in troubled)):
                symptoms[name] = Claim(found, partial(self._belies_symptom, found) if found.has_line else None)
        # A wrong scale makes the noise and the range wrong too, so such an input stays in the trial.
        left_out = {name for name, own in symptoms.items() if own.finding.cause not in ("noise", "range", UNKNOWN)}
        trial = yield from self._trial(
            window._replace(samples={name: own for name, own in window.samples.items() if name not in left_out})
        )
        ranked = yield from blames_of(trial)
        # One that is wrong by itself, for no known cause, proves nothing of another.
        blame, wrong = proved(trial, ranked), {name for name, own in symptoms.items() if own.finding.cause != "noise"}
        if blame and any((wrong - {blame.finding.input}).isdisjoint(relation.inputs) for relation in blame.mends):
            finding, own = blame.finding, symptoms.pop(blame.finding.input, None)
            also = (
                [own] if own and own.finding.cause in ("noise", "range") and finding.cause in ("mount", "delay") else []
            )
            test = partial(self._belies_fit, blame.fit) if finding.has_line else None
            return [Claim(finding, test), *also, *symptoms.values()]
        if symptoms:
            return sorted(symptoms.values(), key=lambda claim: claim.finding.cause == UNKNOWN)
        if BODY in troubled:
            says, advice = (
                f"it does not move as `{config.body.motion}` says",
                "Check `body.motion`: `any` always holds.",
            )
            return [Claim(Finding(BODY, "motion", says, "body.motion", advice=advice))]
        rejected = {name: float(np.mean(samples.outcomes == OUTLIER)) for name, samples in window.samples.items()}
        if found := at_odds(trial, ranked, rejected, troubled):
            return [Claim(found)]
        if drivers := [name for name in ("wheels", "torque") if name in troubled]:
            return [Claim(Finding(drivers[0], UNKNOWN, "the body does not move as it says"))]
        names = sorted(troubled, key=lambda name: -rejected.get(name, 0.0))
        return [Claim(Finding(name, UNKNOWN, "it disagrees with the estimate")) for name in names[:1]]

"""Fits a cause to all the relations of its input at once."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from .causes import Cause
from .proof import Comparison, cost, square
from .relations import Relation, Signals
from .signals import RATE, TORQUE, WHEELS, Signal
from .work import LIGHT, Work

_NUDGE = 1e-5
_ITERATIONS = 5
_FEWEST_BLOCKS = 6
_SETTLED = 0.5  # χ² that an iteration must gain
_SHORT_STEP = 0.3  # of a step that went too far


class Fit(NamedTuple):
    cause: Cause
    start: Array
    numbers: Array
    spread: float = 0.0  # the largest standard deviation of the numbers

    def applied(self, signal: Signal) -> Signal:
        return self.cause.correct(signal.mapped(self.start), self.numbers)


def _from_nearest_start(fit: Fit) -> Fit:
    """The same factor, as the unit that is nearest to it times 1 + its number."""
    factor = fit.start[0, 0] * (1 + fit.numbers)
    start = min(fit.cause.starts, key=lambda own: abs(factor[0] - own[0, 0]) / (abs(factor[0]) + abs(own[0, 0])))
    return fit._replace(start=start, numbers=factor / start[0, 0] - 1)


class Trial:
    """Of one stretch of the inputs. What the parameters declare to be uncertain is allowed for in every relation."""

    def __init__(self, signals: Signals, causes: Sequence[Cause]) -> None:
        self.signals, self.causes = signals, causes
        self.misses: dict[Relation, Array] = {}  # with no cure
        self._whole: dict[Relation, float] = {}  # their mean square, with nothing allowed for
        self._allowed: dict[Relation, tuple[Array, Array]] = {}

    def admit(self, relation: Relation) -> Work[None]:
        """Unless it has too few data."""
        yield LIGHT
        if len(whole := relation.misses(self.signals)) >= _FEWEST_BLOCKS:
            self._allowed[relation] = yield from self._allowance(relation, self.signals)
            self.misses[relation], self._whole[relation] = self._misses(relation, self.signals), square(whole)

    def _allowance(self, relation: Relation, signals: Signals) -> Work[tuple[Array, Array]]:
        """The directions in which what is declared can move the misses, and the part that it takes of each."""
        before = relation.misses(signals)
        columns = [np.zeros(before.size)]
        for cause in self.causes:
            if cause.input in relation.inputs and np.any(cause.declared):
                for nudge, std in zip(_NUDGE * np.eye(cause.size), cause.declared * np.ones(cause.size), strict=True):
                    yield LIGHT
                    nudged = {**signals, cause.input: cause.correct(signals[cause.input], nudge)}
                    columns.append((relation.misses(nudged) - before).ravel() * std / _NUDGE)
        axes, sizes, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
        return axes, 1 - 1 / np.hypot(1, sizes)

    def _around(self, fit: Fit) -> Work["Trial"]:
        """A declared 1% of a signal in °/s would excuse half of it in rad/s, so a new scale needs a new allowance."""
        if 0.5 < fit.cause.gain(fit.start, fit.numbers) < 2.0:
            return self
        trial = copy(self)
        trial._allowed = {}
        for relation in self.misses:
            if fit.cause.input in relation.inputs:
                trial._allowed[relation] = yield from self._allowance(relation, self._with(fit))
        return trial

    def _misses(self, relation: Relation, signals: Signals) -> Array:
        misses, (axes, shrink) = relation.misses(signals), self._allowed[relation]
        return misses - (axes @ (shrink * (misses.ravel() @ axes))).reshape(misses.shape)

    def _with(self, fit: Fit) -> Signals:
        return {**self.signals, fit.cause.input: fit.applied(self.signals[fit.cause.input])}

    def misses_with(self, fit: Fit) -> Work[dict[Relation, Array]]:
        """In the relations that its input is in."""
        relations = [relation for relation in self.misses if fit.cause.input in relation.inputs]
        yield LIGHT * len(relations)
        signals = self._with(fit)
        return {relation: self._misses(relation, signals) for relation in relations}

    def _gain(self, fit: Fit, relation: Relation) -> float:
        """By how much the cure shrinks what the relation tests: the input itself, or the motion that a rate or a torque
        predicts. An accelerometer that is turned onto the axis of rotation, or a huge inertia, predicts none.
        """
        cured, gains = self._with(fit), [fit.cause.gain(fit.start, fit.numbers)]

        def part(signals: Signals, name: str) -> float:
            without = {**signals, name: signals[name].mapped(np.zeros((3, 3)))}
            return square(relation.misses(signals) - relation.misses(without)) + 1.0  # one below the noise is none

        for name in relation.inputs:
            if self.signals[name].role in (RATE, TORQUE, WHEELS) and not fit.cause.is_shift:
                gains.append((part(cured, name) / part(self.signals, name)) ** 0.5)
        return min(gains)

    def compare(self, fit: Fit) -> Work[dict[Relation, Comparison]]:
        compared, trial = {}, (yield from self._around(fit))
        for relation, after in (yield from trial.misses_with(fit)).items():
            yield LIGHT * 2 * len(relation.inputs)
            shrunk = self._gain(fit, relation) ** 2 * square(trial._misses(relation, self.signals))
            compared[relation] = Comparison(self.misses[relation], after, relation.is_loose, shrunk)
        return compared

    def fit(self, cause: Cause) -> Work[Fit]:
        """Gauss-Newton from the best start. Each relation is weighed by its own misses."""

        def total(parts: dict[Relation, Array]) -> float:
            return sum(part.size * cost(square(part)) for part in parts.values())

        def joined(parts: dict[Relation, Array]) -> Array:
            return np.concatenate([part.ravel() for part in parts.values()])

        def against(fit: Fit, parts: dict[Relation, Array]) -> float:
            """With the Jacobian, or the smallest unit would always win."""
            shrink = cause.gain(fit.start, fit.numbers) ** 2
            to_beat = {own: min(square(self.misses[own]), shrink * self._whole[own]) for own in parts}
            return total(parts) - sum(part.size * cost(to_beat[own]) for own, part in parts.items())

        tried = []
        for start in cause.starts:
            fit = Fit(cause, start, np.zeros(cause.size))
            tried.append((fit, (yield from self.misses_with(fit))))
        fit, parts = min(tried, key=lambda pair: against(*pair))
        if (trial := (yield from self._around(fit))) is not self:
            parts = yield from trial.misses_with(fit)
        for _ in range(_ITERATIONS * bool(cause.size)):
            weights = joined({own: np.full(part.shape, max(1.0, square(part)) ** -0.5) for own, part in parts.items()})
            now, columns = joined(parts), []
            for nudge in _NUDGE * np.eye(cause.size):
                nudged = yield from trial.misses_with(fit._replace(numbers=fit.numbers + nudge))
                columns.append(weights * (joined(nudged) - now) / _NUDGE)
            # A weak prior keeps the numbers that the motion does not reveal near zero.
            covariance = np.linalg.pinv(np.inner(columns, columns) + np.eye(cause.size))
            fit = fit._replace(spread=float(np.sqrt(np.diag(covariance).max())))
            step, gained = -covariance @ np.inner(columns, weights * now), 0.0
            for length in (1.0, _SHORT_STEP):
                moved = fit._replace(numbers=fit.numbers + length * step)
                after = yield from trial.misses_with(moved)
                if (gained := total(parts) - total(after)) > 0:
                    fit, parts = moved, after
                    break
            if not gained > _SETTLED:
                break
        return _from_nearest_start(fit) if cause.size == 1 and len(cause.starts) > 1 else fit

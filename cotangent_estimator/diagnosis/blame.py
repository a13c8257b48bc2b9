"""Fits each cause to all the relations at once, and names the one that mends them with the fewest numbers."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from .causes import Cause
from .finding import BODY, UNKNOWN, Finding
from .relations import Relation, Signals
from .signals import DIRECTION

BROKEN = 2.5  # mean square of a relation's misses
_QUIET = 0.4  # below it there is too little to explain
_PER_NUMBER = 5.0  # χ² that a fit must gain for each
_CLEAR = 20.0  # χ² that it must gain beyond that
_TIE = 6.0  # χ²
_NUDGE = 1e-5
_ITERATIONS = 5


class _Fit(NamedTuple):
    cause: Cause
    start: Array
    numbers: Array
    squares: dict[Relation, float]  # the mean, in the relations that the input is in
    gain: float  # χ², less the price of the numbers


def _cost(square: float) -> float:
    """For each miss. A broken relation's noise is not known, and for that the likelihood is a logarithm."""
    return square if square < 1.0 else 1.0 + float(np.log(square))


class Trial:
    """What the parameters declare to be uncertain is allowed for in every relation."""

    def __init__(self, signals: Signals, relations: Sequence[Relation], causes: Iterable[Cause]) -> None:
        self._signals, self._causes, self._allowed, self._counts = signals, list(causes), {}, {}
        for relation in relations:
            before = relation.misses(signals)
            columns = [
                (relation.misses({**signals, cause.input: cause.correct(signals[cause.input], nudge)}) - before) * std
                for cause in self._causes
                if cause.input in relation.inputs and np.any(cause.declared)
                for nudge, std in zip(_NUDGE * np.eye(cause.size), cause.declared * np.ones(cause.size), strict=True)
            ]
            axes, sizes, _ = np.linalg.svd(np.column_stack([0 * before, *columns]) / _NUDGE, full_matrices=False)
            self._allowed[relation], self._counts[relation] = (axes, 1 - 1 / np.hypot(1, sizes)), len(before)
        self.squares = {relation: float(np.mean(self._misses(relation, signals) ** 2)) for relation in relations}

    def _misses(self, relation: Relation, signals: Signals) -> Array:
        misses, (axes, shrink) = relation.misses(signals), self._allowed[relation]
        return misses - axes @ (shrink * (misses @ axes))

    def _fit(self, cause: Cause) -> Generator[None, None, _Fit | None]:
        """Gauss-Newton from the best start. Each relation is weighed by its own misses."""
        relations = [relation for relation in self.squares if cause.input in relation.inputs]

        def misses(start: Array, numbers: Array) -> list[Array]:
            corrected = cause.correct(self._signals[cause.input].mapped(start), numbers)
            return [self._misses(relation, {**self._signals, cause.input: corrected}) for relation in relations]

        def cost(parts: list[Array]) -> float:
            return sum(len(part) * _cost(float(np.mean(part**2))) for part in parts)

        numbers, costs, spread = np.zeros(cause.size), [], 0.0
        for start in cause.starts:
            costs.append(cost(misses(start, numbers)))
            yield
        start = cause.starts[int(np.argmin(costs))]
        parts = misses(start, numbers)
        for _ in range(_ITERATIONS * bool(cause.size)):
            weights = np.concatenate([np.full(len(p), max(1.0, np.mean(p**2)) ** -0.5) for p in parts])
            now, columns = np.concatenate(parts), []
            for nudge in _NUDGE * np.eye(cause.size):
                columns.append(weights * (np.concatenate(misses(start, numbers + nudge)) - now) / _NUDGE)
                yield
            # A weak prior keeps the numbers that the motion does not reveal near zero.
            covariance = np.linalg.pinv(np.inner(columns, columns) + np.eye(cause.size))
            step, spread = -covariance @ np.inner(columns, weights * now), np.sqrt(np.diag(covariance))
            trial = misses(start, numbers + step)
            if not cost(trial) < cost(parts):
                step = 0.3 * step
                trial = misses(start, numbers + step)
            gained = cost(parts) - cost(trial)
            if gained > 0:
                numbers, parts = numbers + step, trial
            if not gained > 0.5:
                break
        if cause.is_gain and cause.input != "torque" and (abs(1 + numbers) < 5 * spread).any():
            return None  # a sensor that reads nothing contradicts nothing
        before = sum(self._counts[relation] * _cost(self.squares[relation]) for relation in relations)
        squares = {relation: float(np.mean(part**2)) for relation, part in zip(relations, parts, strict=True)}
        return _Fit(cause, start, numbers, squares, before - cost(parts) - _PER_NUMBER * cause.size - cause.rarity)

    def blame(self, rejected: Mapping[str, float], troubled: Sequence[str]) -> Generator[None, None, Finding | None]:
        """It yields after each small piece of work. `rejected` has the share of each sensor's samples that were.

        Acceleration and bent fields break a direction's relations with no fault of the sensor. So unless the filter
        complains of it, those come second, and count only if a cause fits.
        """
        excused = {name for name, signal in self._signals.items() if signal.role == DIRECTION} - {*troubled}
        broken = sorted((r for r in self.squares if self.squares[r] > _QUIET), key=lambda r: -self.squares[r])
        for worst in [relation for relation in broken if excused.isdisjoint(relation.inputs)][:1]:
            if found := (yield from self._explain(worst)):
                return found
            if self.squares[worst] > BROKEN:
                return self._odd_one_out(worst, rejected)
        for worst in [relation for relation in broken if not excused.isdisjoint(relation.inputs)][:1]:
            return (yield from self._explain(worst))
        return None

    def _explain(self, worst: Relation) -> Generator[None, None, Finding | None]:
        fits = []
        for cause in self._causes:
            if cause.describe and cause.input in worst.inputs and (fit := (yield from self._fit(cause))):
                fits.append(fit)
        limit = max(BROKEN, 0.2 * self.squares[worst])
        fits = sorted((f for f in fits if f.gain > _CLEAR and f.squares[worst] < limit), key=lambda fit: -fit.gain)
        tied = [f.cause.describe(f.start, f.numbers) for f in fits if f.cause.describe and f.gain > fits[0].gain - _TIE]
        if tied:
            rivals = {finding.input: finding for finding in tied[::-1] if finding.input != tied[0].input}
            return replace(tied[0], rivals=tuple(rivals.values())[::-1][:2])
        return None

    def _odd_one_out(self, worst: Relation, rejected: Mapping[str, float]) -> Finding:
        """No cause fits. Blame the input that is in the most broken relations, and in the fewest sound ones."""

        def score(name: str) -> float:
            own = [square for relation, square in self.squares.items() if name in relation.inputs]
            return sum(1.0 if square > BROKEN else -0.1 for square in own) + 0.5 * rejected.get(name, 0.0)

        names = [
            name for name in worst.inputs if name != BODY and (name != "torque" or self._signals[name].values.any())
        ]
        name = max(names or worst.inputs, key=score)
        others = " or ".join(other for other in worst.inputs if other != name)
        says = f"it is at odds with {others}, and no unit, sign, axis, mount, delay or offset explains that"
        advice = "The data cannot tell the cause; check each of them, and the noises that are given."
        return Finding(name, UNKNOWN, says, advice=advice)

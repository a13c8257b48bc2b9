"""What one sensor's samples say about the estimate, gathered from the filter's final events."""

import numpy as np

from ...core.algebra import Array
from ...filter.records import OUTLIER, SATURATED, USED
from ...models.sensors import SENSORS
from .envelope import Envelope
from .evidence import LARGEST, TOLERANCE, Evidence, Finding

# The envelope's channels. The innovation is that of the samples used; ratios are NIS for one degree of freedom.
INNOVATION, BOUND, USED_RATIO, REJECTED_RATIO, UNTESTED = 0, 3, 6, 7, 8

_MAX_WILD = 0.2  # a larger share of rejected samples is no longer put down to outliers
_MOST_MISFIT = 0.02  # the square of the error of a correlation
_CLEARLY = 10.0  # times better than with no change, that a noise must fit
_TIE = 1.5  # times the better misfit, up to which the other noise fits as well
_PARTS, _FAR = 5, 4.0  # of a run; standard deviations
_LEAST_CORRELATION = 0.1  # that counts, however long the run
_FACTORS = np.geomspace(1.0, 1e6, 400)


class Innovations:
    def __init__(self, kind: str) -> None:
        self.kind, self.dof = kind, SENSORS[kind].dof
        self.envelope = Envelope(UNTESTED + 1)
        self._used, self._tested = Evidence(3), Evidence(3)
        self._steps = Evidence(2 * self.dof)  # each beside the one after next
        self._top_shares = np.zeros(self.dof)  # of the noise in the variance, before the filter widened itself
        self._counts = np.zeros(2)  # of all samples, and of the saturated ones
        self._step_sums = np.zeros(4)  # weighted: of 1, the noise's share, a step's square, and −(it × the last)

    def add(self, seconds: Array, events: Array) -> None:
        used = events["outcome"] == USED
        tested = (events["dof"] > 0) & (used | (events["outcome"] == OUTLIER))
        self._counts += [len(events), int(np.sum(events["outcome"] == SATURATED))]
        ratios = np.where(tested, events["nis"] / np.maximum(events["dof"], 1), np.nan)
        used_ratios = np.where(used, ratios, np.nan)
        innovation, std = events["innovation"], events["innovation_std"]
        # A saturated axis has a placeholder for its spread.
        is_whole = (events["dof"] == self.dof) | (not SENSORS[self.kind].is_rate)
        shown = np.where(used & is_whole, 1.0, np.nan)[:, np.newaxis]
        marks = np.where(used, np.nan, ratios), np.where(used | tested, np.nan, 1.0)
        if self.kind == "gravity":  # in motion its spread grows ten thousand times, so it is drawn in units of that
            shown = shown / np.where(std > 0, std, np.nan)
        self.envelope.add(seconds, np.column_stack([shown * innovation, shown * 3 * std, used_ratios, *marks]))

        whitened = innovation / np.where(std > 0, std, np.inf)
        self._used.add(used_ratios, whitened)
        self._tested.add(ratios, whitened)
        self._add_steps(events[ratios < LARGEST])

    def _add_steps(self, events: Array) -> None:
        """A step is an innovation less what the last update left of the one before it.

        That is the difference of two samples' noises, plus what the prediction missed between them,
        whatever the gain was and whether or not the gate let the samples in.
        """
        axes, used = self.dof, events["outcome"] == USED
        noise = events["noise"][:, ::4].mean(axis=1)
        if self.kind == "direction":  # its innovation is an angle
            noise = noise / (events["value"][:, :3] ** 2).sum(axis=1)
        shares = np.minimum(noise[:, np.newaxis] / events["innovation_std"][:, :axes] ** 2, 1.0)
        innovation = events["innovation"][:, :axes] / np.sqrt(noise)[:, np.newaxis]
        left = innovation * np.where(used[:, np.newaxis], shares, 1.0)
        steps = innovation[1:] - left[:-1]
        # In units of its own size, so that the wide steps after a silence do not drown the rest.
        weights = shares[2:] * shares[1:-1]
        terms = np.ones_like(weights), shares[2:], steps[1:] ** 2, -steps[1:] * steps[:-1]
        self._step_sums += [(weights * term).sum() for term in terms]
        self._steps.add(np.ones(len(steps[2:])), np.hstack([steps[:-2], steps[2:]]))
        self._top_shares = np.maximum(self._top_shares, shares.max(axis=0, initial=0.0))

    @property
    def rejected_share(self) -> float:
        return 1.0 - self._used.count / self._tested.count if self._tested.count else 0.0

    @property
    def saturated_share(self) -> float:
        return float(self._counts[1] / max(self._counts[0], 1))

    def finding(self) -> Finding | None:
        """Outliers that the gate kept out are no fault of the covariance, while they are few."""
        return (self._used if self.rejected_share <= _MAX_WILD else self._tested).finding()

    def busiest_ratio(self) -> float:
        """The mean NIS, for one degree of freedom, of the twentieth of the run where it is highest."""
        squares = (self._tested.kept**2).sum(axis=1) / self.dof
        return max(float(part.mean()) for part in np.array_split(squares, min(20, 1 + len(squares) // 50)))

    def _are_steps_noise(self) -> bool:
        """Noise gives steps of one size all through the run, and none has anything in common with the one after next.

        What a model lacks comes and goes with the motion, and lasts.
        """
        steps, later = np.hsplit(self._steps.kept, 2)
        if len(steps) < 10 * _PARTS or not (sizes := np.mean(steps**2, axis=0)).all():
            return False
        chance = _FAR / np.sqrt(len(steps))
        parts = np.array([np.mean(part**2, axis=0) for part in np.array_split(steps, _PARTS)]) / sizes
        is_steady = abs(np.log(parts + 1e-30)).max() < max(np.log(TOLERANCE), chance * np.sqrt(3 * _PARTS))
        return bool(is_steady and abs(np.mean(steps * later, axis=0) / sizes).max() < max(_LEAST_CORRELATION, chance))

    def noises_that_fit(self, off_by: float, has_widened: bool) -> tuple[bool, bool]:
        """Can it be the sensor's variance that is `off_by` or further from the truth? And can it be the prediction's?

        Take a random walk under a steady filter, where the sensor's noise is the share s of the innovation's
        variance. If the true variances are α and β times the sensor's and the walk's, then in units of the
        sensor's a step has the variance 2 α + β (1 − s)² / s, and consecutive steps have the covariance −α.
        The answer is whether α alone comes near to both, and whether β does.
        """
        if not (self._step_sums[2] and self._are_steps_noise()):
            return False, False
        _, s, variance, opposed = self._step_sums / self._step_sums[0]
        s = self._top_shares.mean() if has_widened else s
        factors = off_by * (_FACTORS if off_by > 1 else 1 / _FACTORS)

        def misfit(alpha: Array | float, beta: Array | float) -> float:
            expected = np.maximum(2 * alpha + beta * (1 - s) ** 2 / s, 1e-30)
            return float(np.min(0.1 * np.log(expected / variance) ** 2 + (alpha / expected - opposed / variance) ** 2))

        own, other = misfit(factors, 1.0), misfit(1.0, factors)
        best = min(own, other)
        if has_widened and misfit(1.0, 1.0) < _CLEARLY * best:  # the noises are right, and something else was not
            return False, False
        limit = min(_MOST_MISFIT, _TIE * best)
        return own <= limit, other <= limit

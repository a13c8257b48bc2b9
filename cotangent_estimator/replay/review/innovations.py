"""What one sensor's samples say about the estimate, gathered from the filter's final events."""

import numpy as np

from ...core.algebra import Array
from ...filter.records import USED
from ...models.sensors import SENSORS
from .envelope import Envelope
from .evidence import LARGEST, Evidence, Finding

# The envelope's channels. The innovation is that of the samples used; ratios are NIS for one degree of freedom.
INNOVATION, BOUND, USED_RATIO, REJECTED_RATIO, UNTESTED = 0, 3, 6, 7, 8

_MAX_WILD = 0.2  # a larger share of rejected samples is no longer put down to outliers
_FACTORS = np.geomspace(1.0, 1e6, 400)


class Innovations:
    def __init__(self, kind: str) -> None:
        self.kind, self.dof = kind, SENSORS[kind].dof
        self.envelope = Envelope(UNTESTED + 1)
        self._used, self._tested = Evidence(3), Evidence(3)
        self._step_sums = np.zeros(4)  # weighted: of 1, the noise's share, a step's square, and −(it × the last)

    def add(self, seconds: Array, events: Array) -> None:
        tested, used = events["dof"] > 0, events["outcome"] == USED
        ratios = np.where(tested, events["nis"] / np.maximum(events["dof"], 1), np.nan)
        used_ratios = np.where(used, ratios, np.nan)
        innovation, std = events["innovation"], events["innovation_std"]
        # A saturated axis has a placeholder for its spread.
        shown = np.where(used & (events["dof"] == self.dof), 1.0, np.nan)[:, np.newaxis]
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

    @property
    def rejected_share(self) -> float:
        return 1.0 - self._used.count / self._tested.count if self._tested.count else 0.0

    def finding(self) -> Finding | None:
        """Outliers that the gate kept out are no fault of the covariance, while they are few."""
        return (self._used if self.rejected_share <= _MAX_WILD else self._tested).finding()

    def busiest_ratio(self) -> float:
        """The mean NIS, for one degree of freedom, of the twentieth of the run where it is highest."""
        squares = (self._tested.kept**2).sum(axis=1) / self.dof
        return max(float(part.mean()) for part in np.array_split(squares, min(20, 1 + len(squares) // 50)))

    def blames_own_noise(self, off_by: float) -> bool:
        """Is it the sensor's variance that is `off_by` or further from the truth, rather than the prediction's?

        Take a random walk under a steady filter, where the sensor's noise is the share s of the innovation's
        variance. If the true variances are α and β times the sensor's and the walk's, then in units of the
        sensor's a step has the variance 2 α + β (1 − s)² / s, and consecutive steps have the covariance −α.
        The answer is which of α and β alone comes nearer to both.
        """
        if not self._step_sums[2]:
            return True
        _, s, variance, opposed = self._step_sums / self._step_sums[0]
        factors = off_by * (_FACTORS if off_by > 1 else 1 / _FACTORS)

        def misfit(alpha: Array | float, beta: Array | float) -> float:
            expected = np.maximum(2 * alpha + beta * (1 - s) ** 2 / s, 1e-30)
            return float(np.min(0.1 * np.log(expected / variance) ** 2 + (alpha / expected - opposed / variance) ** 2))

        return misfit(factors, 1.0) <= misfit(1.0, factors)

"""How large errors are against their claimed size, and how surely one run can say so."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ...core.algebra import Array

TOLERANCE = 1.5  # a variance that is right within this factor is honest
LARGEST = 100.0  # for one degree of freedom: a sample counts as no worse, so that one glitch decides nothing
HONEST, OVERCONFIDENT, CAUTIOUS, UNKNOWN = "honest", "overconfident", "too cautious", "unknown"

_CHANCE = 0.001  # on each side, that an honest run falls outside its range
_FEWEST = 10.0  # independent values that can vouch for a covariance: they would show a σ that is off by 3
_KEPT = 4096


@dataclass(frozen=True)
class Finding:
    ratio: float  # mean NEES or NIS for one degree of freedom: 1 is honest
    independent: float  # the number of independent values that it is worth

    @property
    def allowed(self) -> tuple[float, float]:
        """The ratios that do not speak against the covariance."""
        low, high = chdtri(self.independent, [1.0 - _CHANCE, _CHANCE]) / self.independent
        return min(low, 1.0 / TOLERANCE), max(high, TOLERANCE)

    @property
    def word(self) -> str:
        low, high = self.allowed
        if self.ratio > high:
            return OVERCONFIDENT
        return CAUTIOUS if self.ratio < low else HONEST if self.independent >= _FEWEST else UNKNOWN


def independent_values(whitened: Array) -> float:
    """The degrees of freedom of the χ² that matches the mean square of these rows (Satterthwaite).

    The mean square of a Gaussian series has the variance 2 Σ ρ(k)² / n. The series' mean is not taken out of
    ρ, so an error that stays for the whole run counts as one value.
    """
    count = len(whitened)
    spectrum = np.abs(np.fft.rfft(whitened, 2 * count, axis=0)) ** 2
    products = np.fft.irfft(spectrum, axis=0)[:count]
    live = products[0] > 0
    if not live.any():
        return 1.0
    pairs = np.arange(count - 1, 0, -1)[:, np.newaxis]
    shares = 1.0 / count + 2.0 * ((products[1:, live] / products[0, live]) ** 2 / pairs).sum(axis=0)
    weights = np.maximum(products[0, live] / count, 1.0)  # an axis that is far off is most of the mean
    return max(1.0, float(weights.sum() ** 2 / (weights**2 * shares).sum()))


class Evidence:
    """The mean of a NEES or a NIS, and an even thinning of the whitened errors behind it."""

    def __init__(self, columns: int) -> None:
        self.count, self._sum, self._every = 0, 0.0, 1
        self.kept = np.empty((0, columns))

    def add(self, ratios: Array, whitened: Array) -> None:
        """Rows whose ratio is NaN are left out."""
        known = np.isfinite(ratios)
        ratios, whitened = ratios[known], whitened[known]
        whitened = whitened * np.sqrt(LARGEST / np.maximum(ratios, LARGEST))[:, np.newaxis]
        self.kept = np.vstack([self.kept, whitened[-self.count % self._every :: self._every]])
        while len(self.kept) > _KEPT:
            self.kept, self._every = self.kept[::2], 2 * self._every
        self.count += len(ratios)
        self._sum += float(np.minimum(ratios, LARGEST).sum())

    def is_episodic(self) -> bool:
        """Does the worst tenth of the run hold most of the sum?"""
        sums = np.sort([part.sum() for part in np.array_split(self.kept**2, 20)])
        return len(self.kept) >= 200 and bool(sums[-2:].sum() > 0.6 * sums.sum())

    def finding(self) -> Finding | None:
        """Each three columns are the same errors in other axes. Those in which they persist longest count."""
        if not self.count:
            return None
        frames = np.split(self.kept, self.kept.shape[1] // 3, axis=1)
        return Finding(self._sum / self.count, min(map(independent_values, frames)))

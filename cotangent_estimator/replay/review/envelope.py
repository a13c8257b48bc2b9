"""A time series of any length in a fixed number of bins, with its peaks."""

import numpy as np

from ...core.algebra import Array

BINS = 2048  # at least half of them span the series, which is about one for each pixel
_FINEST = 2.0**-14  # s


class Envelope:
    """For each bin and channel: the least, the greatest, the sum and the count of its finite values."""

    def __init__(self, channels: int) -> None:
        self._start: float | None = None
        self._width = _FINEST
        shape = BINS, 1 + channels  # the time comes first
        self._low, self._high = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._sum, self._count = np.zeros(shape), np.zeros(shape)

    def _parts(self) -> tuple[tuple[Array, np.ufunc, float], ...]:
        """Each table, how it combines values, and what it holds for none."""
        return (
            (self._low, np.minimum, np.inf),
            (self._high, np.maximum, -np.inf),
            (self._sum, np.add, 0.0),
            (self._count, np.add, 0.0),
        )

    def add(self, seconds: Array, values: Array) -> None:
        if not len(seconds):
            return
        if self._start is None:
            self._start = float(seconds[0])
        while seconds.max() - self._start >= BINS * self._width:
            self._width *= 2
            for table, combine, nothing in self._parts():
                table[: BINS // 2] = combine(table[::2], table[1::2])
                table[BINS // 2 :] = nothing
        bins = np.maximum((seconds - self._start) / self._width, 0).astype(int)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        values = np.column_stack([seconds, values])
        finite = np.isfinite(values)
        for table, combine, nothing in self._parts():
            given = np.where(finite, 1.0 if table is self._count else values, nothing)
            combine.at(table, bins[firsts], combine.reduceat(given, firsts))

    def has(self, channel: int = 0) -> bool:
        return bool(self._count[:, 1 + channel].any())

    def peaks(self, channel: int) -> tuple[Array, Array, Array]:
        """The time, the least and the greatest value of each bin that has any."""
        used = self._count[:, 1 + channel] > 0
        return self._sum[used, 0] / self._count[used, 0], self._low[used, 1 + channel], self._high[used, 1 + channel]

    def means(self, channel: int, most: int) -> tuple[Array, Array]:
        """Times and means over at most so many equal stretches; NaN for a stretch without a value."""
        length = 1 + np.flatnonzero(self._count[:, 0])[-1]
        size = -(-length // max(1, min(most, np.count_nonzero(self._count[:, 0]) // 4)))
        firsts = np.arange(0, length, size)
        sums, counts = (np.add.reduceat(table[:, [0, 1 + channel]], firsts) for table in (self._sum, self._count))
        means = sums / np.where(counts > 0, counts, np.nan)
        return means[:, 0], means[:, 1]

"""The recorded commands, and the torque that actuators of any lag, exponent and gains make of them."""

from functools import lru_cache

import numpy as np

from ..core.algebra import Array
from . import forecast
from .samples import Stream

_MOST_KNOTS = 64  # for one command


def commands_in(stream: Stream) -> Array:
    """Each actuator's own, from the stream of the torque."""
    return stream.noises[:, 9:]


def settled_thrusts(commands: Array, exponent: float) -> Array:
    if exponent == 1.0:
        return commands
    return forecast.thrusts(np.arange(len(commands), dtype=float), commands.copy(), 0.0 * commands[0], exponent)


def lone_actuators(mixer: Array) -> Array:
    """Those that have one axis to themselves, so that its gain is theirs."""
    drives = mixer != 0
    return (drives.sum(axis=0) == 1) & (drives.sum(axis=1) @ drives == 1)


class Commands:
    def __init__(self, times: Array, values: Array, mixer: Array, step: float) -> None:
        """Each holds until the next. Behind a lag, a thrust is taken as steady for `step` seconds."""
        self.times, self.values, self.mixer, self._step = times, values, mixer, step
        self._thrusts = lru_cache(maxsize=4)(self._thrusts_of)  # few of the unknowns change them

    @classmethod
    def of(cls, stream: Stream, timeout: float, mixer: Array, step: float) -> "Commands":
        """With a zero where they time out."""
        after = np.flatnonzero(np.diff(stream.times, append=np.inf) > timeout) + 1
        times = np.insert(stream.times, after, stream.times[after - 1] + timeout)
        return cls(times, np.insert(commands_in(stream), after, 0.0, axis=0), mixer, step)

    def changed(self, later: float = 0.0, gains: Array | float = 1.0) -> "Commands":
        return Commands(self.times + later, self.values, self.mixer * gains, self._step)

    def _thrusts_of(self, lags: tuple[float, ...], exponent: float) -> tuple[Array, Array]:
        if not any(lags):
            return self.times, settled_thrusts(self.values, exponent)
        lengths = np.diff(self.times, append=self.times[-1])
        counts = np.clip(np.round(lengths / self._step), 1, _MOST_KNOTS).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        knots = self.times[owner] + place * (lengths / counts)[owner]
        return knots, forecast.thrusts(knots, self.values[owner], np.array(lags), exponent)

    def torques(self, lags: Array, exponent: float, gains: Array) -> tuple[Array, Array]:
        """Times, and a row for each axis of the torque that holds from each: before the axes' delays and lags."""
        times, thrusts = self._thrusts(tuple(lags.tolist()), float(exponent))
        return times, (self.mixer * gains) @ thrusts.T

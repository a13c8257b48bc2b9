"""The recorded commands, and the torque that actuators of any lag, exponent and gains make of them."""

from functools import lru_cache

import numpy as np
from scipy.linalg import null_space

from ...core.algebra import Array
from ..samples import Stream
from . import forecast
from .unknowns import Dynamics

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


def tilts_of(mixer: Array) -> Array:
    """Orthogonal changes of the mixer that no gain of an axis or an actuator makes. Each has a column's size."""
    sizes, count = np.linalg.norm(mixer, axis=1, keepdims=True), mixer.shape[1]
    even = mixer / np.maximum(sizes, 1e-300)
    gains = [*(even * unit[:, np.newaxis] for unit in np.eye(3)), *(even * unit for unit in np.eye(count))]
    return (
        null_space(np.reshape(gains, (3 + count, -1))).T.reshape(-1, 3, count)[: 2 * count] * sizes * (3 / count) ** 0.5
    )


def tilted(mixer: Array, changes: Array, tilts: Array) -> Array:
    """`changes` are from `tilts_of`."""
    return mixer + np.tensordot(tilts[: len(changes)], changes, 1) if tilts.any() else mixer


class Commands:
    def __init__(self, times: Array, values: Array, mixer: Array, step: float, gains: Array | float = 1.0) -> None:
        """Each holds until the next. Behind a lag, a thrust is taken as steady for `step` seconds."""
        self.times, self.values, self.mixer, self._step, self._gains = times, values, mixer, step, gains
        self.tilts = tilts_of(mixer)
        self._thrusts = lru_cache(maxsize=4)(self._thrusts_of)  # few of the unknowns change them

    @classmethod
    def of(cls, stream: Stream, timeout: float, mixer: Array, step: float) -> "Commands":
        """With a zero where they time out."""
        after = np.flatnonzero(np.diff(stream.times, append=np.inf) > timeout) + 1
        times = np.insert(stream.times, after, stream.times[after - 1] + timeout)
        return cls(times, np.insert(commands_in(stream), after, 0.0, axis=0), mixer, step)

    def changed(self, later: float = 0.0, gains: Array | float = 1.0) -> "Commands":
        return Commands(self.times + later, self.values, self.mixer, self._step, gains)

    def _thrusts_of(self, lags: tuple[float, ...], exponent: float) -> tuple[Array, Array]:
        if not any(lags):
            return self.times, settled_thrusts(self.values, exponent)
        lengths = np.diff(self.times, append=self.times[-1])
        counts = np.clip(np.round(lengths / self._step), 1, _MOST_KNOTS).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        knots = self.times[owner] + place * (lengths / counts)[owner]
        return knots, forecast.thrusts(knots, self.values[owner], np.array(lags), exponent)

    def torques(self, dynamics: Dynamics, settled: bool = False) -> tuple[Array, Array]:
        """Times, and a row for each axis of the torque that holds from each: before the axes' delays and lags."""
        lags = dynamics.actuator_lag * (not settled)
        times, thrusts = self._thrusts(tuple(lags.tolist()), float(dynamics.exponent))
        return times, (
            tilted(self.mixer, self.tilts, dynamics.tilts) * self._gains * dynamics.actuator_gains
        ) @ thrusts.T

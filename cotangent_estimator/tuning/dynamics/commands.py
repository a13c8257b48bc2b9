"""The recorded commands, and the torque that actuators of any lag, exponent and gains make of them."""

from functools import lru_cache

import numpy as np
from scipy.linalg import null_space

from ...core.algebra import Array
from ...models.actuator import effective
from ..samples import Stream
from . import forecast
from .unknowns import Dynamics, Spread

_MOST_KNOTS = 64  # for one command
_QUANTILES = 21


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
    acts = np.abs(mixer).sum(axis=0) > 0  # an idle channel stays so
    sizes, count = np.linalg.norm(mixer, axis=1, keepdims=True), int(acts.sum())
    even = mixer[:, acts] / np.maximum(sizes, 1e-300)
    gains = [*(even * unit[:, np.newaxis] for unit in np.eye(3)), *(even * unit for unit in np.eye(count))]
    own = null_space(np.reshape(gains, (3 + count, -1))).T[: 2 * count] if count else np.zeros((0, 0))
    changes = np.zeros((len(own), *mixer.shape))
    changes[:, :, acts] = own.reshape(len(own), 3, count) * sizes * (3 / max(count, 1)) ** 0.5
    return changes


def tilted(mixer: Array, changes: Array, tilts: Array) -> Array:
    """`changes` are from `tilts_of`."""
    return mixer + np.tensordot(tilts[: len(changes)], changes, 1) if tilts.any() else mixer


class Commands:
    def __init__(self, times: Array, values: Array, mixer: Array, step: float, gains: Array | float = 1.0) -> None:
        """Each holds until the next, and NaN stands for none. Behind a lag, a thrust is steady for `step` s."""
        self.times, self.values, self.mixer, self._step, self._gains = times, values, mixer, step, gains
        self.tilts = tilts_of(mixer)
        self._thrusts = lru_cache(maxsize=8)(self._thrusts_of)  # few of the unknowns change them

    @classmethod
    def of(cls, stream: Stream, timeout: float, mixer: Array, step: float) -> "Commands":
        """They time out."""
        after = np.flatnonzero(np.diff(stream.times, append=np.inf) > timeout) + 1
        times = np.insert(stream.times, after, stream.times[after - 1] + timeout)
        return cls(times, np.insert(commands_in(stream), after, np.nan, axis=0), mixer, step)

    def changed(self, later: float = 0.0, gains: Array | float = 1.0) -> "Commands":
        return Commands(self.times + later, self.values, self.mixer, self._step, gains)

    def spread(self, guess: Dynamics, has_unit: bool) -> Spread:
        acts = np.abs(self.mixer).sum(axis=0) > 0
        sizes = np.nan_to_num(abs(self.values - guess.neutral) * acts)
        size = float(np.sqrt(np.mean(sizes**2) / max(acts.mean(), 1e-9))) or 1.0
        _, strengths, rows = np.linalg.svd(self.mixer / np.maximum(np.linalg.norm(self.mixer, axis=1), 1e-300)[:, None])
        trims = np.zeros((len(acts), 3))
        trims[:, : len(strengths)] = size * rows[: len(strengths)].T * (strengths > 1e-6) * acts[:, np.newaxis]
        each = sizes.T if len(acts) == 3 and lone_actuators(self.mixer).all() else [sizes]
        quantiles = [np.quantile(np.unique(own), np.linspace(1.0, 0.0, _QUANTILES)) for own in each]
        return Spread(size, trims, np.transpose(quantiles), has_unit)

    def levels(self) -> int:
        """How many values the commands take. On and off show no curve."""
        return len(np.unique(np.round(self.values[:, self.mixer.any(axis=0)], 9))) // 2

    def _thrusts_of(self, shape: bytes, exponent: float) -> tuple[Array, Array]:
        lags, *rest = np.frombuffer(shape).reshape(4, -1)
        values = np.nan_to_num(effective(self.values, *rest))
        if not lags.any():
            return self.times, settled_thrusts(values, exponent)
        lengths = np.diff(self.times, append=self.times[-1])
        counts = np.clip(np.round(lengths / self._step), 1, _MOST_KNOTS).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        knots = self.times[owner] + place * (lengths / counts)[owner]
        return knots, forecast.thrusts(knots, values[owner], lags.copy(), exponent)

    def torques(self, dynamics: Dynamics, settled: bool = False) -> tuple[Array, Array]:
        """Times, and a row for each axis of the torque that holds from each: before the axes' delays and lags."""
        shape = np.r_[dynamics.actuator_lag * (not settled), dynamics.neutral, dynamics.dead_band, dynamics.limit]
        times, thrusts = self._thrusts(shape.tobytes(), float(dynamics.exponent))
        gains = dynamics.unit * self._gains * dynamics.actuator_gains
        return times, (tilted(self.mixer, self.tilts, dynamics.tilts) * gains) @ thrusts.T

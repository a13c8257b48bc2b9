"""What commands do to a body: their mixer, neutral, delay and timeout, and when they act at all."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from ..core.algebra import Array
from .euler import Regression, Turning, Windows, regress
from .stretches import is_off, is_violent, lately, spans_of, stands

_WIDTH, _WIDER = 0.1, (1, 4, 16)  # s, and factors on that: a tracker's noise hides a slow body's in short windows
_DELAYS = (0.0, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5)  # of the narrowest window
_LEFT = 0.6  # of the variance about some axis, that commands must leave at the most
_PULSES, _LOWEST, _MIDDLE = (800.0, 2200.0), 1000.0, 1500.0  # µs: the range of pulse widths, and their usual neutrals
# These three are in the mean log of the variances.
_BETTER, _UNUSUAL = 0.02, 0.1  # by which a longer timeout, and a less usual neutral, must fit better
_STEADY = 0.5  # that a steady torque may explain on any real body
_CHANCE = 25.0  # χ² of a command's three gains, below which it gets none
_MOST_LEVELS = 100  # of commands that step. With more, chance leaves over _LEFT
_BY_CHANCE = 0.003  # the probability that unrelated steps pass, about one axis
_CURVED = 0.15  # the lack of fit that true actuators may have, by not being linear
_ROUNDS = 3


class Mixer(NamedTuple):
    matrix: Array  # rad/s² for a unit of each command, in the axes of the turns
    neutral: float
    delay: float  # s
    timeout: float  # s
    left: Array  # rad/s², RMS: what the commands do not explain
    standing: Array  # these three are spans of time
    off: Array
    wild: Array
    unexplained: float  # the least share of an axis's variance


def _cost(fit: Regression, used: Array) -> float:
    return float(np.log(fit.variances(used)).mean())


def _neutrals(commands: Array, is_one_way: bool) -> list[float]:
    """In the order of how usual they are."""
    low, high = np.quantile(commands, [0.1, 0.9])
    values, counts = np.unique(commands[np.ptp(commands, axis=1) == 0, 0], return_counts=True)
    standing = [float(values[counts.argmax()])] if counts.max(initial=0) > 0.01 * len(commands) + 2 else []
    if not (_PULSES[0] <= np.median(commands) and high <= _PULSES[1]):
        return [0.0, *standing]
    standing = [own for own in standing if own >= _LOWEST]  # less says "disarmed"
    # A fit hardly tells 1100 from 1000, or from a hover at 1500, but motors rest at the foot of their range.
    feet = [own for own in standing if own <= low and own < 0.5 * (_LOWEST + _MIDDLE)]
    lowest, reverses = max([_LOWEST, *feet]), low <= _MIDDLE <= high and not (is_one_way or feet)
    return ([_MIDDLE, lowest] if reverses else [lowest, _MIDDLE]) + standing


class _Search:
    """On windows of one width."""

    def __init__(self, windows: Windows, times: Array, commands: Array, timeout: float) -> None:
        self.windows, self._times, self._commands, self.timeout, self.delay = windows, times, commands, timeout, 0.0
        self.standing = stands(windows)
        self.heard = (windows.middles > times[0] + windows.width) & ~self.standing
        self.used, self.wild = self.heard, np.zeros_like(self.heard)

    def calmer(self) -> "_Search | None":
        """The same without its wild stretches, if it has any."""
        own = copy(self)
        own.wild = is_violent(self.windows, self.heard)
        own.heard = self.heard & ~own.wild
        return own if own.wild.any() and own.heard.sum() >= 10 * self._commands.shape[1] else None

    def columns(self, neutral: Array | float, exponent: float = 1.0) -> Array:
        thrusts = np.sign(offset := self._commands - neutral) * abs(offset) ** exponent
        return self.windows.held_means(self._times + self.delay, thrusts, self.timeout)

    def _about_the_mean(self) -> Regression:
        """Whatever the neutral is."""
        centred = np.column_stack([self._commands - self._commands.mean(axis=0), np.ones(len(self._times))])
        columns = self.windows.held_means(self._times + self.delay, centred, self.timeout)
        return regress(self.windows, columns, self.used)

    def _choose(self, name: str, options: list[float], margin: float) -> None:
        costs: list[float] = []
        for option in options:
            setattr(self, name, option)
            costs.append(_cost(self._about_the_mean(), self.used) + margin * bool(costs))
        setattr(self, name, options[int(np.argmin(costs))])

    def settle(self, delays: list[float], timeouts: list[float]) -> float:
        """Gives the least fraction of an axis's variance that the commands leave. It starts from the lively part."""
        power = lately(self.windows, (self.windows.slopes**2).sum(axis=1))
        self.used = self.heard & (power >= 0.2 * np.median(power[self.heard]))
        self._choose("timeout", timeouts, _BETTER)
        for _ in range(_ROUNDS):
            self._choose("delay", delays, 0.0)
            self.off = is_off(self.windows, self._about_the_mean(), self.used) & self.heard
            if (self.used == (self.heard & ~self.off)).all() or self.off.sum() > 0.95 * self.heard.sum():
                break
            self.used = self.heard & ~self.off
        steady = regress(self.windows, np.ones((len(self.windows), 1)), self.used).variances(self.used)
        free = 1.0 - (self._commands.shape[1] + 1) / self.independent()
        left = self._about_the_mean().variances(self.used)
        return float(np.where(self._fits_by_chance(left, steady), 1.0, left / steady).min() / max(free, 1e-9))

    def _fits_by_chance(self, left: Array, steady: Array) -> Array | bool:
        """For each axis, a test of the lack of fit: against a torque of its own for each level that the commands hold.

        A step is one sample, however long it lasts. Any k commands that step with the true ones fit k of the levels.
        """
        levels, which = np.unique(self._commands, axis=0, return_inverse=True)
        seconds = np.bincount(which.ravel(), np.minimum(np.diff(self._times, append=self._times[-1]), self.timeout))
        if not 0 < len(held := np.flatnonzero(seconds > _WIDTH)) <= _MOST_LEVELS:
            return False
        shares = self.windows.held_means(self._times + self.delay, 1.0 * (which.reshape(-1, 1) == held), self.timeout)
        shown = shares[self.used].sum(axis=0) * self.windows.step > _WIDTH
        if shares[self.used][:, shown].sum(axis=1).mean() < 0.5:  # they mostly vary smoothly
            return False
        rank = np.linalg.matrix_rank(levels[held[shown]] - levels[held[shown][0]])
        if not (rank and (spare := shown.sum() - 1 - rank)):  # nothing but the steps' times can tell
            return False
        least = regress(self.windows, shares[:, shown], self.used).variances(self.used)
        return left - least > max(_CURVED, betaincinv(spare / 2, rank / 2, _BY_CHANCE)) * (steady - least)

    def independent(self) -> float:
        return float(self.used.sum() * min(1.0, self.windows.step / (2 * self.windows.width)))

    def neutral(self, options: list[float]) -> float:
        """That about which the thrust is in proportion or goes as the square, with no large steady torque beside it."""
        windows, used, costs, free = self.windows, self.used, list[float](), self._about_the_mean()
        gains, steady_gain = (
            free.gains[:, :-1] / free.variances(used)[:, np.newaxis] ** 0.5,
            free.gains[:, -1] / free.variances(used) ** 0.5,
        )
        common = gains.sum(axis=1)
        if common.any():  # the one with which the steady torque is least
            options = [
                *options,
                float(f"{common @ (gains @ self._commands.mean(axis=0) - steady_gain) / (common @ common):.3g}"),
            ]
        for option in options:
            shapes = [self.columns(option, power) for power in (1, 2)]
            plain = min(_cost(regress(windows, own, used), used) for own in shapes)
            steady = min(_cost(regress(windows, np.c_[own, np.ones(len(own))], used), used) for own in shapes)
            costs.append(max(steady, plain - _STEADY) + _UNUSUAL * bool(costs))
        return options[int(np.argmin(costs))]

    def gains(self, neutral: float) -> tuple[Array, Array]:
        """And what they leave. A steady torque is laid on the commands' own means only if that does no harm."""
        columns, free = self.columns(neutral), self._about_the_mean()
        fit = regress(self.windows, columns, self.used)
        if _cost(fit, self.used) > _cost(free, self.used) + _UNUSUAL:
            fit = free
        gains, variances = fit.gains[:, : columns.shape[1]], fit.variances(self.used)
        shown = self.independent() * columns[self.used].var(axis=0) * (gains.T**2 / variances).sum(axis=1)
        return gains * (shown > min(_CHANCE, 0.01 * shown.max())), np.sqrt(variances)


def mixer_of(
    turning: Turning,
    times: Array,
    commands: Array,
    timeout: float,
    ups: tuple[Array, Array] | None = None,
    neutral: float | None = None,
    may_hold: bool = False,
    is_one_way: bool = False,
) -> Mixer | None:
    """None if the motion does not show what they do.

    With `may_hold`, they may be sent only when they change. `is_one_way` is for rotors, which do not reverse.
    """
    moves = np.count_nonzero(np.diff(commands, axis=0), axis=0) > 2  # an arming switch does not
    if not moves.any():
        return None
    width, gaps = max(_WIDTH, 2 * turning.period), np.diff(times)
    longest = float(f"{2 * gaps[gaps < 50].max(initial=0):.2g}")
    timeouts = [timeout] + [longest] * (may_hold and longest > 2 * timeout)
    delays, found = [width * delay for delay in _DELAYS], list[tuple[float, _Search]]()
    for factor in _WIDER:
        if len(windows := Windows(turning, factor * width, ups)) < 10 * max(moves.sum(), 3):
            break
        search = _Search(windows, times, commands[:, moves], timeout)
        if search.heard.sum() >= 10 * moves.sum():
            calm, left = search.calmer(), search.settle(delays, timeouts)
            # Wild motion that the commands explain is the best that a recording has.
            if calm and left > 0.5 * _LEFT and (own := calm.settle(delays, timeouts)) < _LEFT:
                left, search = own, calm
            found.append((left, search))
        if found and found[-1][0] < 0.5 * _LEFT:
            break
    if not (found := [pair for pair in found if pair[0] < _LEFT]):
        return None
    unexplained, search = min(found, key=lambda pair: pair[0])
    neutral = search.neutral(_neutrals(commands[:, moves], is_one_way)) if neutral is None else neutral
    matrix = np.zeros((3, commands.shape[1]))
    matrix[:, moves], stds = search.gains(neutral)
    standing, off, wild = (spans_of(search.windows, own) for own in (search.standing, search.off, search.wild))
    return Mixer(matrix, neutral, search.delay, search.timeout, stds, standing, off, wild, unexplained)

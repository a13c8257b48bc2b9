"""Runs the whole filter over the recording, and through outages of every length that the held-out data allow."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.series import breaks, interpolated
from ...signals.turns import integrated_attitudes, summed_turns
from ..samples import RUN_SPACING, Run, Stream, in_body_axes, joined, streams_of
from .rehearsal import Gaps, rehearse
from .scores import BLOCKS, Costs, Outages, Score

_MAX_GAPS = 250  # of one length
_OVERLAP = 2  # outages of one length that a moment may lie in
_FEWEST = 3
_SETTLING = 10  # horizons after a start, in which the filter is too vague for a usual outage
_BEYOND = 1.5
_AIDED_GAP = 1.0  # s without the attitude sensor, in which the other sensors show their worth


def spans_of(times: Array, chosen: Array) -> Array:
    """The first and the last time of each stretch of chosen samples, within one run."""
    joins = chosen[1:] & chosen[:-1] & (np.diff(times) < 0.99 * RUN_SPACING + np.median(np.diff(times)))
    return np.column_stack([times[chosen & ~np.r_[False, joins]], times[chosen & ~np.r_[joins, False]]])


def without_sensors(runs: Sequence[Run], config: Config, spans: Array) -> list[Run]:
    def rest(stream: Stream) -> Stream:
        return stream.where(np.searchsorted(spans.ravel(), stream.times) % 2 == 0)

    cut = [{name: rest(stream) if name in config.sensors else stream for name, stream in run.items()} for run in runs]
    return [{name: stream for name, stream in run.items() if len(stream.times)} for run in cut]


def _thinned(rows: Array, most: int) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _gaps_of(times: Array, spans: Array, length: float, starts: Array) -> Array:
    """Pairs of samples, about `length` apart, within one span and between two of `starts`."""
    last = np.arange(len(times))
    first = np.maximum(np.searchsorted(times, times - 0.98 * length, "right") - 1, 0)
    span, run = np.searchsorted(spans.ravel(), times), np.searchsorted(starts, times, "right")
    fits = (span % 2 == 1) & (span[first] == span) & (run[first] == run)
    fits &= (np.abs(times - times[first] - 1.1 * length) < 0.15 * length) & (first >= 4) & (run[first - 4] == run)
    rows = np.column_stack([first, last])[fits]
    return _thinned(rows, min(_MAX_GAPS, math.ceil(_OVERLAP * np.diff(spans).sum() / length)))


def _rms(errors: Array) -> float:
    return float(np.linalg.norm(errors) / math.sqrt(len(errors)))


def _rate_walks(motion: Stream, horizon: float) -> Array:
    """rad/s/√s about each axis, by how far the rate changes over the horizon."""
    of_angle, stretch = motion.values.shape[1] == 4, np.cumsum(breaks(motion.times))
    marks = np.searchsorted(motion.times, motion.times[:, np.newaxis] + horizon * np.arange(3))
    marks = marks[marks[:, 2] < len(stretch)]
    marks = marks[(stretch[marks[:, 0]] == stretch[marks[:, 2]]) & (marks[:, 1] < marks[:, 2])]
    values = (summed_turns(motion.values) if of_angle else motion.values)[marks]
    rates = np.diff(values, axis=1) / np.diff(motion.times[marks])[..., np.newaxis] if of_angle else values
    return np.sqrt(np.square(rates[:, 1] - rates[:, 0]).sum(axis=0) / (max(len(rates), 1) * horizon))


class Examiner:
    """Judges by the attitude sensor, where it has samples enough, and else by the sensor of the motion."""

    def __init__(
        self,
        runs: Sequence[Run],
        config: Config,
        motion_sensor: str,
        spans: Array,
        horizon: float,
        longest: float = math.inf,
    ) -> None:
        """`spans` are the stretches of time to rehearse in.

        Outages far over `longest` are only reported: no model is of use in them, so they would decide by chance.
        """
        self._runs, self._motion_sensor, self._spans, self._horizon = runs, motion_sensor, spans, horizon
        self._longest = _BEYOND * longest
        self._ranges = {key: value for key, value in config.given.items() if key == f"{motion_sensor}.range"}
        starts = begins = np.array([min(stream.times[0] for stream in run.values()) for run in runs])
        motion = self._readings(config, motion_sensor)
        times = motion.times
        self._short = _gaps_of(times, spans, horizon, starts)
        self.rate_walks = _rate_walks(motion, horizon)
        self._instants = _thinned(np.arange(len(times)).repeat(2).reshape(-1, 2), _MAX_GAPS)
        lengths = [step * 10.0**power for power in range(-2, 5) for step in (1, 2, 5)]
        for self.judge in (*streams_of(runs, config, Observes.ATTITUDE), motion_sensor):
            times = self._readings(config, self.judge).times
            if config.observes(self.judge) is Observes.RATE:  # its sum does not bridge a hole
                starts = times[breaks(times) & (np.diff(times, prepend=-np.inf) > horizon)]
            every = {length: _gaps_of(times, spans, length, starts) for length in lengths if length > 0.7 * horizon}
            for length, rows in every.items():
                has_settled = (
                    times[rows[:, 0]] - begins[np.searchsorted(begins, times[rows[:, 0]], "right") - 1]
                    > _SETTLING * horizon
                )
                every[length] = rows[has_settled] if has_settled.sum() >= _FEWEST else rows
            self._long = {length: rows for length, rows in every.items() if len(rows) >= _FEWEST}
            if self._long:
                break
        self.of_angle, self._live = config.observes(self.judge) is Observes.ATTITUDE, []
        if self.of_angle:
            held_out = np.flatnonzero(np.searchsorted(spans.ravel(), times[:-1]) % 2)
            live = [_thinned(held_out[:, np.newaxis] + [0, 1], _MAX_GAPS)]
            live += [_gaps_of(times, spans, _AIDED_GAP, starts)] * (len(config.sensors) > 1)
            self._live = [rows for rows in live if len(rows) >= _FEWEST]

    def __bool__(self) -> bool:
        return len(self._short) >= _FEWEST or bool(self._long)

    def _readings(self, config: Config, name: str) -> Stream:
        """The same samples under any parameters."""
        stream = joined(self._runs, name)
        assert stream
        return in_body_axes(stream, config.changed(self._ranges).sensors[name])

    def _blocks(self, gaps: Gaps) -> Array:
        """Of equal held-out time."""
        passed = np.r_[0.0, np.cumsum(np.diff(self._spans))].repeat(2)[1:-1]
        middles = np.interp(gaps.readings.times[gaps.rows].mean(axis=1), self._spans.ravel(), passed)
        return np.minimum(BLOCKS * middles / passed[-1], BLOCKS - 1).astype(int)

    def _coasted(self, motion: Stream, attitudes: Stream, rows: Array) -> Array:
        """The errors of holding the last rate. An attitude sensor shows that over the horizon."""
        times, (first, last) = attitudes.times[rows], (Rotation.from_quat(attitudes.values[own]) for own in rows.T)
        if motion.values.shape[1] == 3:
            rates = interpolated(times[:, 0], motion.times, motion.values)
        else:
            turns = summed_turns(motion.values)
            now, before = (interpolated(times[:, 0] - ago, motion.times, turns) for ago in (0.0, self._horizon))
            rates = (now - before) / self._horizon
        return ((first * Rotation.from_rotvec(np.diff(times) * rates)).inv() * last).as_rotvec()

    def track(self, config: Config) -> Array:
        """As in a Score, without the cost of its outages."""
        sets = [Gaps(self._motion_sensor, self._readings(config, self._motion_sensor), self._instants)]
        sets += [Gaps(self.judge, self._readings(config, self.judge), self._instants[:0])]
        return rehearse(self._runs, config, sets)[0].summaries

    def score(self, config: Config) -> Score:
        motion, readings = (self._readings(config, name) for name in (self._motion_sensor, self.judge))
        sets = [Gaps(self._motion_sensor, motion, rows) for rows in (self._instants, self._short)]
        sets += [Gaps(self.judge, readings, rows, True) for rows in self._live]
        if not self.of_angle:
            readings = readings._replace(values=integrated_attitudes(motion.times, motion.values, motion.times))
        sets += [Gaps(self.judge, readings, rows, of_turn=not self.of_angle) for rows in self._long.values()]
        misses, first_long = rehearse(self._runs, config, sets), 2 + len(self._live)
        costs = [Costs.of(own, self._blocks(gaps)) for gaps, own in zip(sets, misses, strict=True)]
        outages, every, weights = [], [], []
        for (length, rows), own, cost in zip(self._long.items(), misses[first_long:], costs[first_long:], strict=True):
            if number := len(own.errors):
                errors = map(_rms, (own.held, self._coasted(motion, readings, rows[own.scored]), own.errors))
                held, coasted, error, std = *errors, math.sqrt(np.einsum("kii->", own.covariances) / number)
                outages.append(Outages(length, number, held, coasted, error, std, float(own.nis().mean())))
            if number and length <= max(self._longest, min(self._long)):
                every.append(cost)
                # Long outages are what the model is for, but few of them are independent.
                weights.append(math.sqrt(min(number, np.diff(self._spans).sum() / length)))
        if len(misses[1].errors):
            every, weights = [costs[1], *every], [max(weights, default=1.0), *weights]
        blind = Costs.mean(every, weights)
        return Score(misses[1].score(), outages, costs[1], blind, costs[2:first_long], misses[0].summaries)

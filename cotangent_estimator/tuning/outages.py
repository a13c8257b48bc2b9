"""Outages of every length that the held-out data allow, and which of two parameter sets gets through them better."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..parameters.config import Config
from .rehearsal import Gaps, GapScore, Misses, rehearse
from .samples import Run, Stream, in_body_axes, joined
from .sensors import streams_of

_MAX_GAPS = 250  # of one length
_OVERLAP = 3  # outages of one length that a moment may lie in
_FEWEST = 3
_TAILS = 5.0  # Student's degrees of freedom: a few wild samples must not decide
_TIE, _FAR_BETTER = 0.01, -0.1  # logs of the errors' ratio
_AS_LIKELY = 0.05  # nats


class Outages(NamedTuple):
    """Of one length. The errors are RMS, in rad or rad/s."""

    length: float  # s
    number: int
    held: float  # the error of holding the last reading
    error: float
    nis: float  # 3 is honest


class Score(NamedTuple):
    gaps: GapScore  # of the motion's sensor, over the fit's own horizon
    outages: list[Outages]
    log_error: float  # means over all lengths
    surprise: float  # the negative log-likelihood of the reading at an outage's end

    def ratio_to(self, other: "Score") -> float:
        """Of their errors."""
        return math.exp(self.log_error - other.log_error)

    def is_no_worse_than(self, other: "Score") -> bool:
        """Errors that tie leave it to the likelihood, which also judges the covariance."""
        more = self.log_error - other.log_error
        ties = more <= _TIE and self.gaps.share <= other.gaps.share * math.exp(_TIE)
        return more < _FAR_BETTER or (ties and self.surprise <= other.surprise + _AS_LIKELY)


def spans_of(times: Array, chosen: Array) -> Array:
    """The first and the last time of each stretch of chosen samples."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)
    return times[(edges - [0, 1]).astype(int)]


def without_sensors(runs: Sequence[Run], config: Config, spans: Array) -> list[Run]:
    def rest(stream: Stream) -> Stream:
        return stream.where(np.searchsorted(spans.ravel(), stream.times) % 2 == 0)

    cut = [{name: rest(stream) if name in config.sensors else stream for name, stream in run.items()} for run in runs]
    return [{name: stream for name, stream in run.items() if len(stream.times)} for run in cut]


def _gaps_of(times: Array, spans: Array, length: float, starts: Array) -> Array:
    """Pairs of samples, about `length` apart, within one span and one run. `starts` are the runs'."""
    last = np.arange(len(times))
    first = np.maximum(np.searchsorted(times, times - 0.98 * length, "right") - 1, 0)
    span, run = np.searchsorted(spans.ravel(), times), np.searchsorted(starts, times, "right")
    fits = (span % 2 == 1) & (span[first] == span) & (run[first] == run)
    fits &= (np.abs(times - times[first] - 1.1 * length) < 0.15 * length) & (first >= 4) & (run[first - 4] == run)
    rows = np.column_stack([first, last])[fits]
    wanted = min(_MAX_GAPS, math.ceil(_OVERLAP * np.diff(spans).sum() / length), len(rows))
    return rows[np.linspace(0, len(rows) - 1, wanted).astype(int)]


def _rms(errors: Array) -> float:
    return float(np.linalg.norm(errors) / math.sqrt(len(errors)))


def _surprise(misses: Misses) -> float:
    sizes, nis = np.linalg.slogdet(misses.covariances)[1], np.abs(misses.nis())
    return float(np.mean(0.5 * sizes + 0.5 * (_TAILS + 3) * np.log1p(nis / _TAILS)))


class Examiner:
    """Judges by the attitude sensor, where it has samples enough, and else by the sensor of the motion."""

    def __init__(self, runs: Sequence[Run], config: Config, motion_sensor: str, spans: Array, horizon: float) -> None:
        """`spans` are the stretches of time to rehearse in."""
        self._runs, self._motion_sensor, self._time = runs, motion_sensor, float(np.diff(spans).sum())
        self._ranges = {key: value for key, value in config.given.items() if key == f"{motion_sensor}.range"}
        starts = np.array([min(stream.times[0] for stream in run.values()) for run in runs])
        self._short = _gaps_of(self._readings(config, motion_sensor).times, spans, horizon, starts)
        lengths = [step * 10.0**power for power in range(-2, 5) for step in (1, 2, 5)]
        for self.judge in (*streams_of(runs, config, "attitude"), motion_sensor):
            times = self._readings(config, self.judge).times
            every = {length: _gaps_of(times, spans, length, starts) for length in lengths if length > 0.7 * horizon}
            self._long = {length: rows for length, rows in every.items() if len(rows) >= _FEWEST}
            if self._long:
                break
        self.of_angle = config.sensors[self.judge].kind == "attitude"

    def __bool__(self) -> bool:
        return len(self._short) >= _FEWEST or bool(self._long)

    def _readings(self, config: Config, name: str) -> Stream:
        """The same samples under any parameters."""
        stream = joined(self._runs, name)
        assert stream
        return in_body_axes(stream, config.changed(self._ranges).sensors[name])

    def score(self, config: Config) -> Score:
        readings = self._readings(config, self.judge)
        sets = [Gaps(self._motion_sensor, self._readings(config, self._motion_sensor), self._short)]
        sets += [Gaps(self.judge, readings, rows) for rows in self._long.values()]
        short, *long = rehearse(self._runs, config, sets)
        found = {length: misses for length, misses in zip(self._long, long, strict=True) if len(misses.errors)}
        outages = [
            Outages(length, len(own.errors), _rms(own.held), _rms(own.errors), float(own.nis().mean()))
            for length, own in found.items()
        ]
        # Long outages are what the model is for, but few of them are independent.
        counts = {length: min(len(own.errors), self._time / length) for length, own in found.items()}
        every, weights = list(found.values()), list(np.sqrt(list(counts.values())))
        if len(short.errors):
            every, weights = [short, *every], [max(weights, default=1.0), *weights]
        if not every:
            return Score(short.score(), outages, math.inf, math.inf)
        means = np.average([(math.log(_rms(own.errors) + 1e-300), _surprise(own)) for own in every], 0, weights)
        return Score(short.score(), outages, *means.tolist())

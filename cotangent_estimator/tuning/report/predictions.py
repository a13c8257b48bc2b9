"""The measured rates of a lively stretch, and what the filter predicts of them through outages."""

import math
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...evaluation.blindness import LIMIT
from ...signals.series import breaks, interpolated
from ...signals.turns import summed_turns
from ..samples import Run, Stream, in_body_axes
from ..tune import Tuning
from ..validation.rehearsal import Gaps, rehearse

_OUTAGES = 8  # that are drawn, at the most
_POINTS = 25  # of each. Every one is predicted from the outage's start
_SETTLED = 4  # samples that the filter has had before the first outage
_FEWEST = 4 * _SETTLED
_HORIZONS = 5  # the least length of an outage: a shorter one shows no course


class Predictions(NamedTuple):
    """Times are s from the stretch's start, and rates rad/s in body axes."""

    times: Array
    measured: Array
    blind_times: Array  # a row for each outage
    blind: Array  # and three rates for each of those times
    stds: Array


def _length(tuning: Tuning) -> float:
    """The first that is not bridged, since that shows where the model fails."""
    outages = tuning.scores[1].outages if tuning.scores else []
    length = next((own.length for own in outages if own.error > LIMIT), outages[-1].length if outages else 0.0)
    return max(length, _HORIZONS * tuning.horizon)


def _rates(readings: Stream, horizon: float) -> Array:
    """An attitude sensor shows them over the horizon, but not across a hole."""
    times, values = readings.times, readings.values
    if values.shape[1] == 3:
        return values
    fresh, turns = breaks(times), summed_turns(values)
    first, last = (times[own][np.cumsum(fresh) - 1] for own in (fresh, np.roll(fresh, -1)))
    early, late = np.maximum(times - 0.5 * horizon, first), np.minimum(times + 0.5 * horizon, last)
    spans = np.maximum(late - early, 1e-9)[:, np.newaxis]
    return (interpolated(late, times, turns) - interpolated(early, times, turns)) / spans


class _Stretch(NamedTuple):
    liveliness: float
    run: Run
    readings: Stream
    rates: Array
    edges: Array  # the sample at which each outage starts, and the last one's end


def _liveliest(run: Run, readings: Stream, horizon: float, length: float) -> _Stretch:
    """By the sum of how far the rates scatter within each outage."""
    times, rates = readings.times, _rates(readings, horizon)
    count = max(1, math.floor((times[-1] - times[_SETTLED]) / length))
    marks = np.searchsorted(times, times[_SETTLED] + length * np.arange(count + 1))
    edges = np.unique(np.minimum(marks, len(times) - 1))
    scatters = [np.linalg.norm(own.std(axis=0)) for own in np.split(rates, edges)[1:-1]]
    sums = np.convolve(scatters, np.ones(min(_OUTAGES, len(scatters))), "valid")
    return _Stretch(sums.max(), run, readings, rates, edges[sums.argmax() :][: _OUTAGES + 1])


def predictions_of(tuning: Tuning) -> Predictions | None:
    """None if no run has samples enough."""
    name, config, length = tuning.motion_sensor, tuning.config, _length(tuning)
    heard = [run for run in tuning.runs if name in run and len(run[name].times) >= _FEWEST]
    streams = [(run, in_body_axes(run[name], config.sensors[name])) for run in heard]
    stretches = [_liveliest(run, own, tuning.horizon, length) for run, own in streams if len(own.times) >= _FEWEST]
    if not stretches:
        return None
    _, run, readings, rates, edges = max(stretches, key=lambda own: own.liveliness)
    times, shown = readings.times, slice(edges[0], edges[-1] + 1)
    ends = np.linspace(times[edges[:-1]], times[edges[1:]], _POINTS, axis=1)
    rows = np.column_stack([np.arange(0, ends.size, _POINTS).repeat(_POINTS), np.arange(ends.size)])
    # The miss against a reading of zero is minus the predicted reading, which has a gyro's bias.
    zeros = Stream(ends.ravel(), np.zeros((ends.size, 3)), np.zeros((ends.size, 9)))
    (misses,) = rehearse([run], config, [Gaps(name, zeros, rows)])
    blind = np.full((ends.size, 3), np.nan)
    blind[misses.scored] = -misses.errors
    stds = np.sqrt(np.maximum(misses.summaries["rate_covariance"].reshape(-1, 9)[:, ::4], 0.0))
    start, shape = ends[0, 0], (*ends.shape, 3)
    return Predictions(times[shown] - start, rates[shown], ends - start, blind.reshape(shape), stds.reshape(shape))

"""What the samples themselves show: their noise, their unit, and how commands turn the body."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from .survey import Source

_WINDOW = 0.1  # s
_LARGEST_BIAS = 0.3  # rad/s, of any gyro
_LEFT = 0.5  # of the acceleration's variance, that commands must leave at the most
_DELAYS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15)  # s


def _turns(source: Source, step: int = 1) -> Array:
    attitudes = Rotation.from_quat(source.values)
    return (attitudes[:-step].inv() * attitudes[step:]).as_rotvec()


def noise_of(source: Source) -> float:
    """Of one sample, from third differences, which a smooth motion hardly enters."""
    steps = _turns(source) if source.kind == "attitude" else np.diff(source.values, axis=0)
    return float(np.median(np.abs(np.diff(steps, 2, axis=0))) / 0.6745 / math.sqrt(20.0))


def length_of(source: Source) -> float:
    return float(np.median(np.linalg.norm(source.values, axis=1)))


def length_is_steady(source: Source) -> bool:
    low, middle, high = np.quantile(np.linalg.norm(source.values, axis=1), [0.25, 0.5, 0.75])
    return bool(high - low < 0.25 * middle)


def _at(times: Array, own_times: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, own_times, column) for column in values.T])


def _means(times: Array, values: Array, starts: Array) -> Array:
    """Over a window from each start."""
    integral = cumulative_trapezoid(values, times, axis=0, initial=0)
    return (_at(starts + _WINDOW, times, integral) - _at(starts, times, integral)) / _WINDOW


def _starts(*sources: Source) -> Array:
    first, last = max(own.times[0] for own in sources), min(own.times[-1] for own in sources)
    return first + 0.5 * _WINDOW * np.arange(4, min((last - first) / (0.5 * _WINDOW) - 6, 20_000))


def _by_attitude(gyro: Source, attitude: Source, window: float) -> float | None:
    """The gyro's reading for a rad/s, by how far both say that the body turns. None if it hardly does."""
    times, step = attitude.times, max(1, round(window / attitude.period))
    angles = np.linalg.norm(_turns(attitude, step), axis=1) if len(times) > 10 * step else np.zeros(1)
    if (usual := np.quantile(angles, 0.8)) < max(0.01, 10.0 * noise_of(attitude)):
        return None
    own = gyro.values[(gyro.times >= times[0]) & (gyro.times <= times[-1])]
    return float(np.quantile(np.linalg.norm(own, axis=1), 0.8) * step * attitude.period / usual) if len(own) else None


def reads_degrees(gyro: Source, gravity: Source | None, attitude: Source | None) -> bool | None:
    """None where the data do not tell. No gyro reads 100 rad/s for long."""
    if np.quantile(np.abs(gyro.values), 0.99) > 100.0:
        return True
    if attitude and (reading := _by_attitude(gyro, attitude, _WINDOW) or _by_attitude(gyro, attitude, 10 * _WINDOW)):
        return reading > 10.0
    if gravity is None or len(starts := _starts(gyro, gravity)) < 10:
        return None
    before, after = (_means(gravity.times, gravity.values, starts + lag) for lag in (0.0, 2 * _WINDOW))
    turn = _WINDOW * sum(_means(gyro.times, gyro.values, starts + lag * _WINDOW) for lag in (0.5, 1.5))
    in_radians, in_degrees, unturned = (
        np.linalg.norm(Rotation.from_rotvec(-unit * turn).apply(before) - after, axis=1).mean()
        for unit in (1.0, math.pi / 180.0, 0.0)
    )
    if in_radians < 0.9 * unturned:
        return False
    # A multirotor's accelerometer reads its thrust, which does not turn, so a poor fit of radians proves nothing.
    is_bias = np.std(turn, axis=0).max() < 2.0 * _WINDOW * noise_of(gyro) and length_of(gyro) > _LARGEST_BIAS
    return True if in_degrees < 0.3 * in_radians and (in_degrees < 0.95 * unturned or is_bias) else None


def hard_iron_of(compass: Source) -> Array | None:
    """The centre of the sphere that its readings lie on. None unless that fits them far better than the origin does."""
    size = length_of(compass)
    values = compass.values / size
    design = np.column_stack([2.0 * values, np.ones(len(values))])
    centre = np.linalg.lstsq(design, (values**2).sum(axis=1), rcond=None)[0][:3]
    lengths, before = np.linalg.norm(values - centre, axis=1), np.linalg.norm(values, axis=1)
    thinnest = np.sqrt(max(np.linalg.eigvalsh(np.cov(values.T))[0], 0.0))  # of their cloud: it fixes the centre
    fits = lengths.std() < min(0.3 * before.std(), 0.2 * thinnest) and np.linalg.norm(centre) > 0.05
    return size * centre if fits else None


def field_is_steady(compass: Source, tracker: Source, mount: Rotation) -> bool:
    """In the tracker's world. `mount` turns the compass's axes into the tracker's."""
    within = (tracker.times >= compass.times[0]) & (tracker.times <= compass.times[-1])
    if not within.any():
        return True
    fields = (Rotation.from_quat(tracker.values[within]) * mount).apply(
        _at(tracker.times[within], compass.times, compass.values)
    )
    return bool(np.median(np.linalg.norm(fields - np.median(fields, axis=0), axis=1)) < 0.3 * length_of(compass))


def rate_walk_of(source: Source) -> float:
    """rad/s/√s: how far the rate changes from one sample of a gyro or an attitude sensor to the next."""
    rates = source.values if source.kind == "gyro" else _turns(source) / source.period
    return float(np.quantile(np.abs(np.diff(rates, axis=0)), 0.9) / math.sqrt(source.period))


class Mixer(NamedTuple):
    """In the gyro's axes."""

    matrix: Array  # rad/s² for a unit of each command
    delay: float  # s
    left: Array  # rad/s², RMS: what the commands do not explain


def mixer_of(commands: Source, gyro: Source, gravity: Source | None) -> Mixer | None:
    """By regression, beside the terms of damping, drag, righting and the gyroscopic torque. None if it is unseen."""
    starts, rates, count = _starts(commands, gyro), gyro.values, commands.values.shape[1]
    if len(starts) < 10 * count:
        return None
    slopes = (_at(starts + _WINDOW, gyro.times, rates) - _at(starts, gyro.times, rates)) / _WINDOW
    terms = np.hstack([rates, rates * np.abs(rates), rates * np.roll(rates, 1, axis=1)])
    others = [_means(gyro.times, terms, starts), np.ones((len(starts), 1))]
    others += [_means(gravity.times, gravity.values, starts)] if gravity else []

    def fit(*columns: Array) -> tuple[float, Array]:
        """The mean log of the residuals' variances, and the coefficients."""
        design = np.hstack(columns)
        sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        solution = np.linalg.lstsq(design / sizes, slopes, rcond=1e-4)[0] / sizes[:, np.newaxis]
        return float(np.log(np.var(design @ solution - slopes, axis=0) + 1e-300).mean()), solution

    fits = {delay: fit(_means(commands.times + delay, commands.values, starts), *others) for delay in _DELAYS}
    delay = min(fits, key=lambda delay: fits[delay][0])
    if fits[delay][0] >= fit(*others)[0] + math.log(_LEFT):
        return None
    matrix = fits[delay][1][:count]
    left = _means(commands.times + delay, commands.values, starts) @ matrix - slopes
    return Mixer(matrix.T, delay, np.sqrt(np.mean(left**2, axis=0)))

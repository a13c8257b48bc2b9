"""What the samples themselves show: their noise, their unit, and how commands turn the body."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from .survey import Source

G = 9.80665
_WINDOW = 0.1  # s
_LEFT = 0.5  # of the acceleration's variance, that commands must leave at the most
_DELAYS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15)  # s


def noise_of(source: Source) -> float:
    """Of one sample, from third differences, which a smooth motion hardly enters."""
    if source.kind == "attitude":
        attitudes = Rotation.from_quat(source.values[np.linalg.norm(source.values, axis=1) > 0.5])
        steps = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
    else:
        steps = np.diff(source.values, axis=0)
    return float(np.median(np.abs(np.diff(steps, 2, axis=0))) / 0.6745 / math.sqrt(20.0))


def length_of(source: Source) -> float:
    return float(np.median(np.linalg.norm(source.values, axis=1)))


def _at(times: Array, own_times: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, own_times, column) for column in values.T])


def _means(times: Array, values: Array, starts: Array) -> Array:
    """Over a window from each start."""
    integral = cumulative_trapezoid(values, times, axis=0, initial=0)
    return (_at(starts + _WINDOW, times, integral) - _at(starts, times, integral)) / _WINDOW


def _starts(*sources: Source) -> Array:
    first, last = max(own.times[0] for own in sources), min(own.times[-1] for own in sources)
    return first + 0.5 * _WINDOW * np.arange(4, min((last - first) / (0.5 * _WINDOW) - 6, 20_000))


def _by_attitude(gyro: Source, attitude: Source) -> float | None:
    """The gyro's reading for a rad/s, by how far both say that the body turns. None if it hardly does."""
    sound = np.linalg.norm(attitude.values, axis=1) > 0.5
    times, turns = attitude.times[sound], Rotation.from_quat(attitude.values[sound])
    step = max(1, round(_WINDOW / attitude.period))
    angles = (turns[:-step].inv() * turns[step:]).magnitude() if len(times) > 10 * step else np.zeros(1)
    if (usual := np.quantile(angles, 0.8)) < max(0.01, 10.0 * noise_of(attitude)):
        return None
    own = gyro.values[(gyro.times >= times[0]) & (gyro.times <= times[-1])]
    return float(np.quantile(np.linalg.norm(own, axis=1), 0.8) * step * attitude.period / usual) if len(own) else None


def reads_degrees(gyro: Source, gravity: Source | None, attitude: Source | None) -> bool | None:
    """None where the data do not tell. No gyro reads 100 rad/s for long."""
    if np.quantile(np.abs(gyro.values), 0.99) > 100.0:
        return True
    if attitude and (reading := _by_attitude(gyro, attitude)):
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
    is_bias = np.std(turn, axis=0).max() < 2.0 * _WINDOW * noise_of(gyro)
    return True if in_degrees < 0.3 * in_radians and (in_degrees < 0.95 * unturned or is_bias) else None


def mixer_of(commands: Source, gyro: Source, gravity: Source | None) -> tuple[Array, float] | None:
    """The angular acceleration for a unit of each command, in the gyro's axes, and the commands' delay. None if unseen.

    By regression, beside the terms of damping, drag, righting and the gyroscopic torque. `tune` refines it.
    """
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
    return (fits[delay][1][:count].T, delay) if fits[delay][0] < fit(*others)[0] + math.log(_LEFT) else None

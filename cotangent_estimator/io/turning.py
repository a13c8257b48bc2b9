"""Compares a gyro with a vector that is fixed in the world, to find the unit of its readings or of their time."""

import numpy as np

from ..core.algebra import Array

_LAGS = (8, 32, 128, 512)  # samples, since the unit of time may be unknown
_LEAST_CHANGE = 0.02  # of the vector's length: a smaller one may be drift
_LEAST_EXPLAINED = 0.8  # of the change's variance
_MOST_SAMPLES = 50_000
_TOLERANCE = 1.5  # as a factor. Acceleration biases the fit, and the units to tell apart differ by 17 or more


def turn_factor(times: Array, rates: Array, vectors: Array, has_offset: bool = False) -> float | None:
    """k in dv/dt = k (v - offset) × rate, by least squares. None if that does not explain how the vector moves."""
    rows = np.flatnonzero(np.isfinite(rates + vectors).all(axis=1))[:_MOST_SAMPLES]
    if len(rows) < 3 * _LAGS[0]:
        return None
    times, rates, vectors = times[rows], rates[rows], vectors[rows]
    slopes = np.stack([np.cross(own, rates) for own in (vectors, *(np.eye(3) if has_offset else ()))])
    steps = 0.5 * (slopes[:, 1:] + slopes[:, :-1]) * np.diff(times)[:, np.newaxis]
    sums = np.concatenate([vectors[np.newaxis, 1:], np.cumsum(steps, axis=1)])
    best, factor = _LEAST_EXPLAINED, None
    for lag in (lag for lag in _LAGS if 3 * lag <= len(times)):
        columns = (sums[:, lag:] - sums[:, :-lag]).reshape(len(sums), -1).T
        pair, of_offset = columns[:, :2], columns[:, 2:]
        change, turned = (pair - of_offset @ np.linalg.lstsq(of_offset, pair, rcond=None)[0] if has_offset else pair).T
        if np.mean(change**2) > _LEAST_CHANGE**2 * np.mean(vectors**2) and (product := change @ turned) > 0:
            explained = product**2 / ((change @ change) * (turned @ turned))
            if explained > best:
                best, factor = explained, float(product / (turned @ turned))
    return factor


def is_near(factor: float | None, unit: float) -> bool:
    return factor is not None and 1.0 / _TOLERANCE < factor / unit < _TOLERANCE

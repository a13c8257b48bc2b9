"""Reaction wheels, by the momentum that they trade with the body: R J (ω + B s) is steady, but for slow torques."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from .blemishes import is_wild
from .noise import rough_noise
from .series import breaks, interpolated
from .turns import integrated_attitudes

_FEWEST, _MOST_PAIRS = 30, 3000
_CHANGE, _NOISES = 0.3, 8.0  # of the rates' spread, and times their noise: by both they differ at a span's two ends
_ROUNDING = 1e-6  # of the largest speed
_LEFT = 0.5  # of the rate's change, that the wheels must leave at the most
_HEAVIEST = 0.05  # of the body's inertia. Wheels that roll on the ground turn it by more than that
_SHAPE_STD = 0.5  # of the logs of the moments, and of the products, about a sphere


class Wheels(NamedTuple):
    inertia: Array  # of the body, with xx = 1
    momenta: Array  # 3 × wheels: for 1 rad/s of each


def _inertia(shape: Array) -> Array:
    root = np.diag(np.exp(0.5 * np.r_[0.0, shape[:2]]))
    root[np.tril_indices(3, -1)] = shape[2:]
    return root @ root.T


def _pairs(times: Array, rates: Array) -> tuple[Array, Array]:
    """As short as shows the motion, since over long ones other torques fill the wheels."""
    stretch = np.cumsum(breaks(times))
    least = max(_CHANGE * np.std(rates - rates.mean(axis=0)), _NOISES * rough_noise(rates).mean())
    for lag in 2 ** np.arange(1, int(np.log2(len(times) / 8))):
        first = np.flatnonzero(stretch[:-lag] == stretch[lag:])
        if not len(first) or np.std(rates[first + lag] - rates[first]) > least:
            break
    # In a calm span only the speeds' noise changes, which would shrink the gains.
    first = first[np.linalg.norm(rates[first + lag] - rates[first], axis=1) > least]
    first = first[:: 1 + len(first) // _MOST_PAIRS]
    return first, first + lag


def _modes(speeds: Array) -> Array:
    """Rows: the combinations of wheels that spin. Four that steer three axes have three, and the fourth is noise."""
    rows = np.linalg.svd(speeds, full_matrices=False)[2]
    sizes = np.quantile(abs(own := speeds @ rows.T), 0.95, axis=0)
    return rows[sizes > np.maximum(_NOISES * rough_noise(own), _ROUNDING * sizes.max())]


def wheels_of(times: Array, rates: Array, wheel_times: Array, speeds: Array) -> Wheels | None:
    """None unless these are reaction wheels, and the motion shows it."""
    shared = (times >= wheel_times[0]) & (times <= wheel_times[-1])
    times, rates = times[shared], rates[shared]
    if len(times) < 2 * _FEWEST:
        return None
    sound = ~np.any([is_wild(own[:, np.newaxis]) for own in speeds.T], axis=0)  # four together would be an attitude
    if sound.sum() < _FEWEST:
        return None
    modes = _modes(speeds[sound])
    speeds = interpolated(times, wheel_times[sound], speeds[sound]) @ modes.T
    first, last = _pairs(times, rates)
    size, turning = (
        float(np.std(speeds[last] - speeds[first])) if speeds[first].size else 0.0,
        rates[last] - rates[first],
    )
    if len(first) < _FEWEST or not size or not turning.any():
        return None
    attitudes = Rotation.from_quat(integrated_attitudes(times, rates, times))
    turns, scaled = (attitudes[last].inv() * attitudes[first]).as_matrix(), speeds / size * turning.std()

    lengths = (times[last] - times[first])[:, np.newaxis]

    def misses(x: Array) -> Array:
        """x has the inertia's shape, the gyro's bias, and B."""
        inertia, bias = _inertia(x[:5]), turning.std() * x[5:8]
        held = rates - bias + scaled @ x[8:].reshape(-1, 3)
        carried = np.einsum("kij,kj->ki", turns, held[first] @ inertia)
        carried += np.cross(lengths * bias, carried)
        return (held[last] - carried @ np.linalg.inv(inertia)).ravel()

    x = np.r_[np.zeros(8), np.linalg.lstsq(scaled[last] - scaled[first], -turning, rcond=1e-2)[0].ravel()]
    weak = np.r_[np.full(5, 1.0 / _SHAPE_STD), np.ones(3), np.full(len(x) - 8, 0.3)]
    for _ in range(2):  # the second time at the scale of the noise
        noise = max(float(np.quantile(abs(misses(x)), 0.95)), 1e-3 * turning.std())
        x = least_squares(lambda x, by=noise: np.r_[misses(x) / by, weak * x], x, loss="soft_l1", max_nfev=20).x
    gains, inertia = x[8:].reshape(-1, 3).T @ modes * turning.std() / size, _inertia(x[:5])
    # The lively spans decide, but not the few wild ones.
    own, plain = (np.sort(abs(misses(x * kept)))[: -len(first) // 30] for kept in (1.0, np.arange(len(x)) < 8))
    is_shown = np.linalg.norm(own) < _LEFT * min(np.linalg.norm(plain), np.linalg.norm(turning))
    return Wheels(inertia, inertia @ gains) if is_shown and np.linalg.norm(gains, axis=0).max() < _HEAVIEST else None

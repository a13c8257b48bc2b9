"""Finds the free flight in recordings of throws: the hand before it and the catch after it obey no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_propagation, label, maximum_filter1d

from ...core.algebra import Array
from ...core.errors import UserError
from ...parameters.config import Config
from ...signals.series import breaks, interpolated
from ..cutting import within
from ..samples import RUN_SPACING, Run, in_body_axes, joined
from .first_guess import inertia_basis, needed_impulse

_WINDOW = 0.02  # s
_FEWEST = 30  # windows of fast motion, to fit on
_SHORTEST = 8  # windows of a flight
_LONGEST_THROW = 10.0  # s


class _Balance(NamedTuple):
    """Euler's equation over short windows, with a rough inertia of trace 1."""

    ends: Array  # s, two for each window
    fast: Array
    misses: Array  # rad/s
    allowances: Array  # rad/s: what the wheels did nearby, since their speeds may be late
    change: float  # rad/s, of the rate in a fast window
    wheel_gain: float  # on the wheels' momentum; 0 unless they clearly act


def _balance(runs: Sequence[Run], config: Config, gyro: str) -> _Balance | None:
    stream, wheels = joined(runs, gyro), joined(runs, "wheels")
    assert stream
    times, rates, _ = in_body_axes(stream, config.sensors[gyro])
    if len(times) < 3 * _FEWEST:
        return None
    stride, stretch = max(2, round(_WINDOW / np.median(np.diff(times)))), np.cumsum(breaks(times))
    first = np.arange(0, len(times) - stride, stride)
    first = first[stretch[first] == stretch[first + stride]]
    last, speeds = first + stride, np.linalg.norm(rates[first], axis=1)
    if len(first) < _FEWEST or (fast := speeds > 0.4 * np.sort(speeds)[-_FEWEST // 2]).sum() < _FEWEST:
        return None

    def gained(momenta: Array) -> Array:
        total = needed_impulse(times, rates, momenta)
        return total[last] - total[first]

    stored = interpolated(times + config.wheels.delay, wheels.times, wheels.values) if wheels else 0 * rates
    stored = stored / (np.abs(stored).max() or 1.0)
    basis = inertia_basis()
    columns = np.stack([*(gained(rates @ unit) for unit in basis), gained(stored)], axis=2)
    columns[:, :, 1:3] -= columns[:, :, :1]  # xx = 1 − yy − zz
    weights = fast.astype(float)
    for _ in range(20):  # reweighted, so that the hand's windows come to count for nothing
        rows = (weights[:, np.newaxis, np.newaxis] * columns).reshape(-1, 7)
        x = np.r_[1.0, np.linalg.lstsq(rows[:, 1:], -rows[:, 0], rcond=1e-9)[0]]
        sizes = np.linalg.norm(columns @ x, axis=1)
        weights = fast / np.hypot(sizes / (np.median(sizes[fast]) + 1e-300), 1.5)
    inertia = np.tensordot(np.r_[1 - x[1] - x[2], x[1:6]], basis, 1)
    if np.linalg.eigvalsh(inertia)[0] < 0.01:
        return None
    inverse_inertia = np.linalg.inv(inertia)
    misses = np.linalg.norm(columns @ x @ inverse_inertia, axis=1)
    shown = np.linalg.norm(x[6] * columns[fast, :, 6] @ inverse_inertia, axis=1) > 5 * np.median(misses[fast])
    by_wheels = np.linalg.norm(x[6] * (stored[last] - stored[first]) @ inverse_inertia, axis=1)
    return _Balance(
        ends=np.column_stack([times[first], times[last]]),
        fast=fast,
        misses=misses,
        allowances=maximum_filter1d(by_wheels, 5),
        change=float(np.median(np.linalg.norm(rates[last] - rates[first], axis=1)[fast])),
        wheel_gain=float(x[6]) if shown.mean() > 0.1 else 0.0,
    )


def free_flights(runs: list[Run], config: Config, gyro: str) -> tuple[list[Run], float]:
    """The runs, cut to where the body tumbles freely, and the seconds left out. Whole, unless that is clear."""
    found = _balance(runs, config, gyro)
    if found is None or (noise := np.median(found.misses[found.fast])) > 0.2 * found.change:
        return runs, 0.0
    if found.wheel_gain < 0:
        raise UserError("wheels.axes: the body answers as if the wheels spun the other way; change the axes' sign")
    excess = found.misses - found.allowances
    handled = binary_propagation(excess > max(10 * noise, 0.5 * found.change), mask=excess > 4 * noise)
    if not handled.any():
        return runs, 0.0
    pieces, _ = label(~binary_dilation(handled))
    pieces += np.cumsum(np.diff(found.ends[:, 0], prepend=0) > RUN_SPACING / 2) * (pieces > 0) * len(pieces)
    # At rest, something holds it.
    flights = [own for piece in np.unique(pieces[pieces > 0]) if (own := pieces == piece).sum() >= _SHORTEST]
    flights = [own for own in flights if found.fast[own].mean() > 0.5]
    if (kept := np.sum(flights)) < 0.5 * found.fast.sum():
        return runs, 0.0
    spans = [found.ends[own][[0, -1], [0, 1]] + config.sensors[gyro].delay for own in flights]
    if config.wheels.topic and np.ptp(spans, axis=1).max() > _LONGEST_THROW:  # its own wheels start and stop it
        return runs, 0.0
    return within(runs, config, gyro, spans), float((len(pieces) - kept) * np.median(np.diff(found.ends)))

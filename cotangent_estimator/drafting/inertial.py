"""What an IMU's own samples show of a velocity: how a sensor of it fits them, and whether rotors brake the body.

In axes that the gyro holds still for a window, the force's integral is the velocity plus a quadratic in time: the
velocity at the start, gravity, and the gyro's drift. So no attitude has to be estimated first.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..core.algebra import Array
from ..models.translation import G
from ..signals.series import interpolated, means_over
from ..signals.turns import best_rotation, chained_turns
from .survey import Source

_STEP, _EVERY = 0.02, 5  # s of one step of the integration, and steps from one point of a window to the next
_LONGEST, _SHORTEST, _MOST_WINDOWS = 10.0, 3.0, 200  # s, s, and a count
_DELAYS = np.arange(-0.1, 0.61, 0.01)  # s
_DRAG_WINDOW = 4.0  # s: a few of a multirotor's swings


class Windows(NamedTuple):
    """A row for each window, and a column for each of its points."""

    times: Array
    turns: Array  # matrices, from the body's axes into the window's
    rates: Array  # these two are means about the point, in body axes
    forces: Array
    integrals: Array  # of the force, in the window's axes


def _means(source: Source, times: Array, span: float) -> Array:
    return means_over(times - source.times[0] - span / 2, span, source.times - source.times[0], source.values)


def windows_of(gyro: Source, gravity: Source, *others: Source, longest: float = _LONGEST) -> Windows | None:
    """The values are in body axes and in SI. None unless all the sources run together for a few seconds."""
    sources = gyro, gravity, *others
    first, last = max(own.times[0] for own in sources) + 0.2, min(own.times[-1] for own in sources) - 0.7
    if (length := min(longest, last - first)) < _SHORTEST:
        return None
    starts = np.linspace(first, last - length, min(int(2.0 * (last - first) / length), _MOST_WINDOWS))
    for own in sources:
        gaps = np.flatnonzero(np.diff(own.times) > max(0.3, 3.0 * own.period))
        starts = starts[
            ~((starts[:, None] < own.times[gaps + 1]) & (starts[:, None] + length > own.times[gaps])).any(1)
        ]
    if not len(starts):
        return None
    times = starts[:, None] + _STEP * np.arange(int(length / _STEP))
    turns = chained_turns(_STEP * _means(gyro, times.T[:-1] + _STEP / 2, _STEP)).swapaxes(0, 1)
    integrals = cumulative_trapezoid(_turned(turns, _means(gravity, times, _STEP)), dx=_STEP, axis=1, initial=0)
    times = times[:, ::_EVERY]
    rates, forces = (_means(own, times, _EVERY * _STEP) for own in (gyro, gravity))
    return Windows(times, turns[:, ::_EVERY], rates, forces, integrals[:, ::_EVERY])


def _turned(turns: Array, vectors: Array) -> Array:
    return (turns @ vectors[..., None])[..., 0]


def _polynomials(windows: Windows) -> Array:
    """Orthonormal columns, of the degrees 0, 1 and 2."""
    return np.linalg.qr(np.vander(np.linspace(-1.0, 1.0, windows.times.shape[1]), 3, increasing=True))[0]


def _without(values: Array, basis: Array) -> Array:
    """`basis` has orthonormal columns, for all windows or for each."""
    return values - basis @ (basis.swapaxes(-1, -2) @ values)


class VelocityFit(NamedTuple):
    left: float  # the fraction of the variance of the force's integral, beyond the quadratic, that it does not explain
    gain: float  # m/s for each of its units
    delay: float  # s
    delay_std: float


def _fit_at(windows: Windows, seen: Array, in_world: bool) -> tuple[float, float]:
    """`left` and `gain`. `seen` has the readings at the points."""
    basis, wanted, turns = _polynomials(windows), windows.integrals, windows.turns
    if in_world:  # each window's axes are turned into the world's as fits best, which gravity's part keeps level
        modelled = _without(seen + G * (windows.times - windows.times[:, :1])[..., None] * [0, 0, 1], basis[:, ::2])
        to_world = best_rotation(modelled, wanted)[:, None]
        wanted, turns = _turned(to_world, wanted), to_world @ turns
    swings = (_turned(turns, np.cross(windows.rates, axis)) for axis in np.eye(3))  # of a lever arm
    axes = 2 if in_world and not seen[..., 2].any() else 3
    wanted, *columns = (
        _without(own, basis)[..., :axes].ravel()
        for own in (wanted, seen if in_world else _turned(turns, seen), *swings)
    )
    # The readings are fitted, and not the integral, since their noise would shrink the gain.
    design = np.column_stack([wanted, *columns[1:]])
    solution = np.linalg.lstsq(design, columns[0], rcond=1e-3)[0]
    unexplained = np.sum(np.square(columns[0] - design @ solution)) / max(columns[0] @ columns[0], 1e-300)
    return float(unexplained), 1.0 / float(solution[0] or 1e-30)


def fit_velocity(windows: Windows, source: Source, in_world: bool) -> VelocityFit:
    """Its values are in east, north, up, or else in the body's axes."""

    def fit(delay: float) -> tuple[float, float]:
        seen = interpolated(windows.times.ravel() + delay, source.times, source.values)
        return _fit_at(windows, seen.reshape(windows.rates.shape), in_world)

    left, gains = np.array([fit(delay) for delay in _DELAYS]).T
    best = int(left.argmin())
    # About one error a second is independent of the others.
    as_good = _DELAYS[left <= left[best] * (1.0 + 4.0 / (windows.times.size * _EVERY * _STEP))]
    return VelocityFit(left[best], gains[best], _DELAYS[best], max(0.5 * float(np.ptp(as_good)), 0.01))


class DragFit(NamedTuple):
    """For the body's x and y."""

    drag: Array  # 1/s
    left: Array  # the fraction of the force's variance that it does not explain, beyond a force steady in the world
    swing: Array  # how far the force changes, over how far gravity does in the body's axes


def fit_drag(gyro: Source, gravity: Source) -> DragFit | None:
    """f = −k Rᵀ v across z."""
    if not (windows := windows_of(gyro, gravity, longest=_DRAG_WINDOW)):
        return None
    count, backs = len(windows.times), windows.turns.swapaxes(2, 3)
    unknown = np.einsum("wpij,pk->wpijk", backs[:, :, :2], _polynomials(windows)).reshape(count, -1, 9)
    basis = np.stack([np.linalg.qr(own)[0] for own in unknown])  # NumPy 1.21 takes no stack
    forces, speeds = (
        _without((own - np.mean(own, axis=(0, 1)) * is_force)[..., :2].reshape(count, -1, 1), basis).reshape(-1, 2)
        for own, is_force in ((windows.forces, True), (_turned(backs, windows.integrals), False))
    )
    drag = -np.sum(forces * speeds, axis=0) / np.maximum(np.sum(speeds**2, axis=0), 1e-300)
    left = np.sum(np.square(forces + drag * speeds), axis=0) / np.maximum(np.sum(forces**2, axis=0), 1e-300)
    weights = _turned(backs, np.mean(_turned(windows.turns, windows.forces), axis=1, keepdims=True))
    own, of_gravity = (np.var(values[..., :2], axis=1).mean(axis=0) for values in (windows.forces, weights))
    return DragFit(drag, left, np.sqrt(own / np.maximum(of_gravity, 1e-300)))

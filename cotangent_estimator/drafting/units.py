"""Finds the unit of a sensor's readings, and stops where a gyro's may be another than rad/s and nothing shows it."""

from collections.abc import Mapping

import numpy as np
from scipy.constants import g
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from ..io.turning import is_near, turn_factor
from ..models.sensors.magnetometer import FIELD_STRENGTH
from ..signals.blemishes import jumps
from ..signals.series import breaks, integral_at, interpolated
from ..signals.turns import chained_turns, summed_turns
from ..signals.units import FIELD_UNITS, FORCE_UNITS, RATE_UNITS
from .measures import WINDOW, length_of, rests_at, scatter_of, window_means, window_starts
from .survey import Source

# A length is held against these within a factor of two, which cannot tell cm/s² from mg, nor ft/s² from counts.
_UNITS = {"gravity": {unit: FORCE_UNITS[unit] for unit in ("g", "mg")}, "magnetometer": FIELD_UNITS}
_LARGEST_BIAS = 0.3  # rad/s, of any gyro
_DEGREE = RATE_UNITS["°/s"]
_LARGEST_RATE = 35.0  # rad/s: the usual full scale of a gyro, 2000°/s
_LARGEST_DEGREES = 4400.0  # °/s: past the full scale of any, on each axis
_BRISK_RATE = 4.0  # rad/s about the vertical, past that of a level vehicle
_STEADY = 0.3  # of an accelerometer's length, by which its reading strays on a level vehicle
_LARGEST_NOISE = 0.03  # rad/s, of a gyro that is not shaken
_SHAKING = 0.5  # rad/s of a gyro's noise for each m/s² of the accelerometer's: no vibration gives more
_SPAN, _SPANS, _STEPS = 4.0, 50, 200  # s over which a body's speed changes little beside g times that; and counts
_LEAST_KEPT = 0.7  # of g. Real flights keep over 0.95, and mostly under 0.6 if their °/s are read as rad/s
_HELD = 0.5  # s, for half of which a rate must last to be a turn, and no knock or wild sample
_MOST_HELD = 500  # samples, which bounds the work


def is_about(length: float, usual: float) -> bool:
    return 0.4 < length / usual < 2.0


def _peak(values: Array, period: float) -> float:
    """Of their sizes, without brief spikes. A single turn in a long recording counts."""
    sizes = np.abs(values).reshape(len(values), -1)
    held = median_filter(sizes.max(axis=1), int(np.clip(_HELD / period, 5, _MOST_HELD)), mode="mirror")
    return float(max(np.quantile(sizes, 0.99), held.max()))


def _by_attitude(gyro: Source, attitude: Source, window: float) -> float | None:
    """The gyro's reading for a rad/s, by how far both say that the body turns. None if it hardly does."""
    times, step = attitude.times, max(1, round(window / attitude.period))
    stretch, sums = np.cumsum(breaks(times) | jumps(times, attitude.values)), summed_turns(attitude.values)
    first = np.flatnonzero(stretch[step:] == stretch[:-step])
    first = first[(times[first] >= gyro.times[0]) & (times[first] <= gyro.times[-1])]
    angles = np.linalg.norm(sums[first + step] - sums[first], axis=1) if len(first) > 9 * step else np.zeros(1)
    if (usual := np.quantile(angles, 0.8)) < max(0.01, 10.0 * scatter_of(attitude)):
        return None
    readings = interpolated(0.5 * (times[first] + times[first + step]), gyro.times, gyro.values)
    return float(np.quantile(np.linalg.norm(readings, axis=1), 0.8) * step * attitude.period / usual)


def _by_vector(gyro: Source, source: Source | None) -> float | None:
    """rad/s for a unit of the gyro's reading, by how the vertical or the field turns."""
    if source is None:
        return None
    rows = (gyro.times >= source.times[0]) & (gyro.times <= source.times[-1])
    vectors = interpolated(gyro.times[rows], source.times, source.values)
    return turn_factor(gyro.times[rows], gyro.values[rows], vectors, source.kind == "magnetometer")


def _reads_degrees(gyro: Source, gravity: Source | None) -> bool | None:
    if gravity is None or len(starts := window_starts(gyro, gravity)) < 10:
        return None
    before, after = (window_means(gravity.times, gravity.values, starts + lag) for lag in (0.0, 2 * WINDOW))
    turn = WINDOW * sum(window_means(gyro.times, gyro.values, starts + lag * WINDOW) for lag in (0.5, 1.5))
    in_radians, in_degrees, unturned = (
        np.linalg.norm(Rotation.from_rotvec(-unit * turn).apply(before) - after, axis=1).mean()
        for unit in (1.0, _DEGREE, 0.0)
    )
    if in_radians < 0.9 * unturned:
        return False
    # A multirotor's accelerometer reads its thrust, which does not turn, so a poor fit of radians proves nothing.
    is_bias = np.std(turn, axis=0).max() < 2.0 * WINDOW * scatter_of(gyro) and length_of(gyro) > _LARGEST_BIAS
    return True if in_degrees < 0.3 * in_radians and (in_degrees < 0.95 * unturned or is_bias) else None


def _gyro_factor(gyro: Source, gravity: Source | None, compass: Source | None, attitude: Source | None) -> float | None:
    """To rad/s, and exact for that and for °/s. None where the data do not tell."""
    largest = np.quantile(np.abs(gyro.values), 0.99)
    if attitude and (reading := _by_attitude(gyro, attitude, WINDOW) or _by_attitude(gyro, attitude, 10 * WINDOW)):
        if reading > 200.0:  # this measure is rough
            return 1.0 / reading
        return _DEGREE if reading > 10.0 or largest > 100.0 else 1.0
    if largest > 100.0:  # no gyro reads so many rad/s for long
        if (factor := _by_vector(gyro, gravity) or _by_vector(gyro, compass)) and factor < 0.3 * _DEGREE:
            return factor
        is_counts = np.ptp(gyro.values, axis=0).any() and not (gyro.values % 1).any()
        return None if is_counts or largest > _LARGEST_DEGREES else _DEGREE
    if (degrees := _reads_degrees(gyro, gravity)) is not None:
        if degrees and (factor := _by_vector(gyro, gravity)) and _DEGREE / 0.3 < factor < 0.3:  # as for rpm
            return factor
        return _DEGREE if degrees else 1.0
    factor = _by_vector(gyro, compass)
    return next((unit for unit in (1.0, _DEGREE) if is_near(factor, unit)), None)


def _share_kept(gyro: Source, gravity: Source) -> float:
    """Of g, in the mean force in axes that the gyro holds still. That is all of it on anything that does not fall."""
    first, last = max(gyro.times[0], gravity.times[0]), min(gyro.times[-1], gravity.times[-1])
    span = min(_SPAN, last - first)
    times = np.linspace(first, last - span, _SPANS)[:, np.newaxis] + np.linspace(0.0, span, _STEPS + 1)
    turns, impulses = (np.diff(integral_at(times.T, own.times, own.values), axis=0) for own in (gyro, gravity))
    turned = np.einsum("kwij,kwj->wi", chained_turns(turns[:-1]), impulses)
    whole = np.minimum(np.linalg.norm(impulses.sum(axis=0), axis=1), span * g / unit_of(gravity)[0])
    return float(np.median(np.linalg.norm(turned, axis=1) / np.maximum(whole, 1e-300)))


def _against_radians(gyro: Source, gravity: Source | None) -> str:
    """What would be odd about its readings in rad/s, if anything."""
    if (largest := _peak(gyro.values, gyro.period)) > _LARGEST_RATE:
        return f"it reads up to {largest:.3g}"
    if gravity is None or len(starts := window_starts(gyro, gravity)) < 10:
        return ""
    if (noise := scatter_of(gyro)) > max(_LARGEST_NOISE, _SHAKING * scatter_of(gravity) * g / length_of(gravity)):
        return f"its noise is {noise:.2g} beside a quiet accelerometer"
    if _share_kept(gyro, gravity) < _LEAST_KEPT:
        return "the body would then tumble, and the accelerometer shows none of that"
    rates, forces = (window_means(own.times, own.values, starts) for own in (gyro, gravity))
    usual = np.median(forces, axis=0)
    if np.quantile(np.linalg.norm(forces - usual, axis=1), 0.9) >= _STEADY * np.linalg.norm(usual):
        return ""
    brisk = _peak(rates @ usual, 0.5 * WINDOW) / np.linalg.norm(usual)
    return f"a level body would then turn at {brisk:.3g} rad/s" if brisk > _BRISK_RATE else ""


def gyro_unit(chosen: Mapping[str, Source], attitude: Source | None, notes: list[str]) -> tuple[float, str]:
    """The factor to rad/s, and why it is not 1. Any recorded attitude may tell, though it is not fused."""
    gyro, gravity = chosen["gyro"], chosen.get("gravity")
    factor = 1.0 if gyro.is_px4 else _gyro_factor(gyro, gravity, chosen.get("magnetometer"), attitude)
    flags = f"--set gyro.scale={_DEGREE:.6g} for °/s, --set gyro.scale=1 for rad/s, or the factor to that"
    if factor is None:
        if oddity := _against_radians(gyro, gravity):
            raise UserError(f"gyro: nothing shows its unit, and rad/s is unlikely, since {oddity}; add {flags}")
        largest = _peak(gyro.values, gyro.period)
        notes.append(
            f"gyro: reads up to {largest:.2g}, which is taken as rad/s. If it is °/s, add --set gyro.scale=0.0174533"
        )
    elif factor not in (1.0, _DEGREE):
        raise UserError(
            f"gyro: is neither in rad/s nor in °/s, or the times have another unit: a reading of 1 is about "
            f"{factor:.2g} rad/s; add --set gyro.scale=NUMBER, by its data sheet"
        )
    return (factor, "its readings are in °/s") if factor and factor != 1.0 else (1.0, "")


def unit_of(source: Source) -> tuple[float, str]:
    """The same for any other sensor, by the length of its readings."""
    if source.kind not in _UNITS:
        return 1.0, ""
    usual, length = {"gravity": g, "magnetometer": FIELD_STRENGTH}[source.kind], length_of(source)
    if source.kind == "gravity" and rests_at(source, g):
        return 1.0, ""
    is_counts = source.kind == "gravity" and not (source.values % 1).any()  # 512 or 2048 for a g would pass for mg
    for unit, factor in {"": 1.0, **_UNITS[source.kind]}.items():
        if is_about(factor * length, usual) and not (is_counts and abs(np.log2(factor * length / usual)) > 0.5):
            return factor, unit and f"its readings are in {unit}"
    return usual / length, "its readings have no known unit, so this gives them the usual length"

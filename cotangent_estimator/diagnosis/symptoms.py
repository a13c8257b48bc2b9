"""The faults that an input shows by itself, with no other to compare it with."""

import math
from collections.abc import Iterator

import numpy as np

from ..core.algebra import Array
from ..filter.records import OUTLIER, REPEATED, SATURATED
from ..models.sensors import SENSORS
from ..parameters.config import Config
from .finding import Finding
from .signals import turns_of
from .window import Samples

_MAD_TO_STD = 1.4826
_FOURTH_DIFFERENCE = math.sqrt(70.0)  # its standard deviation, for white noise of 1
_EARTH_FIELD = 4.5e-5  # T, within a factor of two
_FIELD_UNITS = {"gauss": 1e-4, "milligauss": 1e-7, "µT": 1e-6, "nT": 1e-9}
_FORCE_UNITS = {"g": 9.81, "mg": 9.81e-3, "cm/s²": 0.01, "ft/s²": 0.3048}


def rescaled(config: Config, name: str, matrix: Array) -> Array:
    """A sensor's `scale`, with this on top, in its shortest form."""
    given = config.sensors[name].scale_matrix()
    scale = matrix if given is None else matrix @ given
    diagonal = np.diag(scale)
    if abs(scale - np.diag(diagonal)).max() > 1e-3 * abs(scale).max():
        return scale
    return diagonal[:1] if np.ptp(diagonal) == 0 else diagonal


def _stamps(name: str, samples: Samples) -> Iterator[Finding]:
    shared = np.mean(np.diff(samples.seconds) < 1e-6)
    if shared > 0.3:
        says = f"about {1 / max(1 - shared, 1e-3):.0f} samples share each stamp"
        yield Finding(name, "stamps", says, advice="Make its driver stamp each sample with the time of its measuring.")


def _is_cut_off(sizes: Array) -> bool:
    """A steady reading of a coarse sensor is at its top often too, but noise makes the next value as common."""
    counts = np.unique(sizes, return_counts=True)[1]
    return len(counts) > 30 and counts[-1] > 5 * counts[-2]


def _clipping(config: Config, name: str, samples: Samples, is_attitude: bool) -> Iterator[Finding]:
    sensor, sizes = config.sensors.get(name), abs(samples.values[:, :3])
    at_top = (sizes == sizes.max()).any(axis=1)
    if sensor and sensor.limit() < 1.01 * sizes.max() and np.mean(samples.outcomes == SATURATED) > 0.01:
        share = np.mean(sizes.max(axis=1) > 0.99 * sensor.limit())
        advice = f"Widen the sensor's own range, and `{name}.range` with it; or check the unit of both."
        if sizes.max() < 1.5 * sensor.limit():  # far past it, the readings are in another unit
            yield Finding(name, "range", f"{share:.0%} of its samples are at its range", f"{name}.range", advice=advice)
    elif sensor and not is_attitude and at_top.sum() > max(5, 0.02 * len(sizes)) and _is_cut_off(sizes):
        says = f"its readings are clipped at {sizes.max():.4g}"
        if f"{name}.range" in config.keys:
            yield Finding(name, "clipped", says, f"{name}.range", sizes.max())
        else:
            yield Finding(name, "clipped", says, advice="Widen the sensor's range.")


def _repeats(name: str, samples: Samples) -> Iterator[Finding]:
    repeated, still = samples.outcomes == REPEATED, np.diff(samples.values[:, :3], axis=0) == 0
    if repeated.mean() < 0.2:
        return
    if not still.all(axis=1)[repeated[1:]].mean() > 0.5:
        says = f"its {'xyz'[still.mean(axis=0).argmax()]} axis is stuck, and left out"
        yield Finding(name, "stuck", says, advice="Check the sensor.")
        return
    longest = np.diff(np.r_[samples.seconds[0], samples.seconds[~repeated], samples.seconds[-1]]).max()
    if longest > 0.3:
        says = f"it is stuck: it has repeated one sample for {longest:.2g} s, and the repeats are left out"
        yield Finding(name, "stuck", says, advice="Check the sensor and its driver, which should then send nothing.")


def _size(config: Config, name: str, samples: Samples) -> Iterator[Finding]:
    """Gravity's length is known. A field's is only if the noise, in T, is absurdly small beside it."""
    sensor = config.sensors[name]
    length, expected = np.median(np.linalg.norm(samples.values[:, :3], axis=1)), SENSORS[sensor.kind].length
    units = _FORCE_UNITS
    if sensor.kind == "magnetometer" and length > 1e3 * _EARTH_FIELD and np.median(samples.stds) < 3 * _EARTH_FIELD:
        units, expected = _FIELD_UNITS, _EARTH_FIELD
    if expected and length and not 0.5 < length / expected < 2.0:
        unit = min(units, key=lambda unit: abs(math.log(units[unit] * length / expected)))
        fits = abs(math.log(units[unit] * length / expected)) < (0.2 if units is _FORCE_UNITS else 1.2)
        says = f"its readings have a length of {length:.3g}, not {expected:.3g}" + f", as if in {unit}" * fits
        scale = rescaled(config, name, np.eye(3) * (units[unit] if fits else expected / length))
        yield Finding(name, "unit" if fits else "scale", says, f"{name}.scale", scale)


def _roughness(config: Config, name: str, samples: Samples, is_attitude: bool, troubled: bool) -> Iterator[Finding]:
    """Fourth differences leave little of the motion. Those of noise are no larger at twice the spacing.

    Vibration looks the same, so an input that the filter gets on with is not judged.
    """
    samples = samples.where(samples.outcomes != REPEATED)
    if len(samples.seconds) < 30 or not (troubled or np.mean(samples.outcomes == OUTLIER) > 0.005):
        return
    values = turns_of(samples.values) if is_attitude else samples.values[:, :3]
    rough, wide = (np.diff(values[::k], 4, axis=0) / _FOURTH_DIFFERENCE for k in (1, 2))
    scatter, declared = _MAD_TO_STD * np.median(abs(rough), axis=0).max(), np.median(samples.stds)
    is_white = np.median(abs(wide)) < (1.1 + 3 / math.sqrt(len(wide))) * np.median(abs(rough))
    spikes = np.mean(abs(rough).max(axis=1) > 6.0 * max(scatter, declared)) / 5.0  # each is in five differences
    if scatter > (1.8 if troubled else 4.0) * declared and is_white:
        per_unit = np.linalg.norm(config.speeds_to_momentum, 2) if name == "wheels" else 1.0
        says = f"its samples scatter by {scatter / per_unit:.3g}, and its noise is given as {declared / per_unit:.3g}"
        yield Finding(name, "noise", says, f"{name}.noise", scatter / per_unit)
    elif spikes > 0.01 and is_white:
        yield Finding(name, "spikes", f"{spikes:.0%} of its samples are spikes", advice="Check its wiring and driver.")


def symptom_of(config: Config, name: str, samples: Samples, troubled: bool) -> Finding | None:
    """The first, since it would cause those after it."""
    is_attitude = name in config.sensors and SENSORS[config.sensors[name].kind].is_attitude
    for found in (
        _stamps(name, samples),
        _clipping(config, name, samples, is_attitude),
        _repeats(name, samples),
        _size(config, name, samples) if name in config.sensors else (),
        _roughness(config, name, samples, is_attitude, troubled),
    ):
        for finding in found:
            return finding
    return None

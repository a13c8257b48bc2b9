"""The faults that an input shows by itself, with no other to compare it with."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from ..core.algebra import Array
from ..filter.monitor.policy.attitude import AMBIGUOUS_TURN
from ..filter.records import OUTLIER, REPEATED, SATURATED
from ..models.sensors import SENSORS
from ..models.sensors.kind import Observes
from ..parameters.config import Config
from ..signals import noise
from ..signals.clipping import piles_up
from ..signals.turns import summed_turns, turns_between
from ..signals.units import FIELD_UNITS, FORCE_UNITS, nearest_unit
from .finding import UNKNOWN, Finding
from .window import Samples, Window
from .work import HEAVY, Work

_FOURTH_DIFFERENCE = math.sqrt(70.0)  # its standard deviation, for white noise of 1
_EARTH_FIELD = 4.5e-5  # T, within a factor of two
_WRONG_LENGTH = 2.0  # times too long or too short: no calibration is so far off
_STEADY = 0.15  # of its length, within which a force in the right unit stays for most of the time
_HARDEST = 20.0  # g that a vehicle can keep up
_FASTEST = 70.0  # rad/s: 4000°/s
_PARTS = 4  # of the samples, in each of which a noise must be the same
_MOST_SAMPLES = 4000  # that are looked at for their noise, which bounds the time that it takes
_SPIKE = 6.0  # standard deviations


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
        advice = "Make its driver stamp each sample with the time of its measuring."
        yield Finding(name, "stamps", says, advice=f"{advice} If they come evenly, `{name}.stamp: receipt` will do.")


def _clipping(config: Config, name: str, samples: Samples) -> Iterator[Finding]:
    sensor, sizes = config.sensors.get(name), abs(samples.values[:, :3])
    at_top = (sizes == sizes.max()).any(axis=1)
    if sensor and sensor.limit() < 1.01 * sizes.max() and np.mean(samples.outcomes == SATURATED) > 0.01:
        share = np.mean(sizes.max(axis=1) > 0.99 * sensor.limit())
        advice = f"Widen the sensor's own range, and `{name}.range` with it; or check the unit of both."
        says = f"it is saturated: {share:.0%} of its samples are at or past its range"
        yield Finding(name, "range", says, f"{name}.range", advice=advice)
    elif sensor and at_top.sum() > max(5, 0.02 * len(sizes)) and not _is_attitude(config, name) and piles_up(sizes):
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


def _lengths(samples: Samples) -> Array:
    """Of the means of some twenty stretches, so that vibration adds nothing."""
    values = samples.values[:, :3]
    count = max(1, min(len(values) // 20, round(0.1 * len(values) / max(np.ptp(samples.seconds), 1e-3))))
    return np.linalg.norm(values[: len(values) // count * count].reshape(-1, count, 3).mean(axis=1), axis=1)


def _is_off(ratio: float) -> bool:
    return not 1 / _WRONG_LENGTH < ratio < _WRONG_LENGTH


def _force(config: Config, name: str, samples: Samples, expected: float) -> Iterator[Finding]:
    """A vehicle can pull or fall for seconds, but not as steadily as gravity, and not past some g."""
    lengths = _lengths(samples)
    length = float(np.median(lengths))
    if not length or not _is_off(length / expected):
        return
    unit, left = nearest_unit(FORCE_UNITS, length / expected)
    says, key = f"its readings have a length of {length:.3g}, not {expected:.3g}", f"{name}.scale"
    is_steady, is_reachable = np.mean(abs(lengths / length - 1) < _STEADY) > 0.75, length < _HARDEST * expected
    if left < 0.5 * _STEADY and (is_steady or not is_reachable):
        scale = rescaled(config, name, np.eye(3) * FORCE_UNITS[unit])
        yield Finding(name, "unit", f"{says}, as if in {unit}", key, scale, may_pass=is_reachable)
    elif is_steady and not is_reachable:
        yield Finding(name, "scale", says, key, rescaled(config, name, np.eye(3) * expected / length))
    else:
        yield Finding(name, UNKNOWN, says)


def _field(config: Config, name: str, window: Window) -> Iterator[Finding]:
    """Its length is known by its reference, or if the noise, in T, is absurdly small beside it."""
    samples = window.samples[name]
    length = float(np.median(_lengths(samples)))
    if length > 1e3 * _EARTH_FIELD and np.median(samples.stds) < 3 * _EARTH_FIELD:
        unit, left = nearest_unit(FIELD_UNITS, length / _EARTH_FIELD)
        says = f"its readings have a length of {length:.3g}, and the Earth's field is about {_EARTH_FIELD:.3g} T"
        size, cause = (FIELD_UNITS[unit], "unit") if left < 1.2 else (_EARTH_FIELD / length, "scale")
        says += f", as if in {unit}" * (cause == "unit")
        yield Finding(name, cause, says, f"{name}.scale", rescaled(config, name, size * np.eye(3)))
    elif name in window.references:
        given = np.median(np.linalg.norm(window.references[name][1], axis=1))
        if _is_off(length / given):
            says = f"it reads a field of {length:.3g}, and its reference is one of {given:.3g}"
            yield Finding(name, "unit", says, advice=f"Give both in T. `{name}.scale` converts the readings.")


def _speed(name: str, samples: Samples) -> Iterator[Finding]:
    """Several units would make it so, and only another sensor can tell which."""
    if np.mean((sizes := abs(samples.values[:, :3]).max(axis=1)) > _FASTEST) > 0.05:
        yield Finding(name, UNKNOWN, f"it reads up to {sizes.max():.3g}, which in rad/s is past any usual gyro's range")


def _sparseness(name: str, samples: Samples) -> Iterator[Finding]:
    """Of a troubled attitude sensor with no gyro."""
    if (turn := np.median(np.linalg.norm(turns_between(samples.values), axis=1))) > AMBIGUOUS_TURN:
        says = f"the body turns by {turn:.2g} rad or more between its samples, so a faster spin may fit them as well"
        advice = "Give `initial.momentum` and `initial.momentum_std`, sample faster, or add a gyro."
        yield Finding(name, UNKNOWN, says, advice=advice)


def _is_attitude(config: Config, name: str) -> bool:
    return name in config.sensors and SENSORS[config.sensors[name].kind].is_attitude


def _fresh_values(config: Config, name: str, samples: Samples) -> Array:
    """In the unit of its `noise`."""
    values = samples.values[samples.outcomes != REPEATED]
    return (summed_turns(values) if _is_attitude(config, name) else values[:, :3]) / _per_unit(config, name)


def _per_unit(config: Config, name: str) -> float:
    return float(np.linalg.norm(config.speeds_to_momentum, 2)) if name == "wheels" else 1.0


def _scatter(values: Array) -> Array:
    """Of each axis. Fourth differences leave little of the motion."""
    return noise.scatter(values, 4)


def _is_noise(values: Array) -> bool:
    """As large on each axis, in each part and at each spacing. Vibration has a direction, a pitch and its moments."""
    parts = [*np.array_split(values, _PARTS), values[::2], values[::3]]
    misses = [np.log(_scatter(part) / _scatter(values).mean()) / (0.04 + 2 / math.sqrt(len(part))) for part in parts]
    return bool(np.mean(np.square(misses)) < 1.5)


def _roughness(config: Config, name: str, samples: Samples, troubled: bool) -> Iterator[Finding]:
    """An input that the filter gets on with is not judged. An accelerometer's blows and shaking are true readings."""
    values = _fresh_values(config, name, samples)[-_MOST_SAMPLES:]
    if len(values) < 10 * _PARTS or not (troubled or np.mean(samples.outcomes == OUTLIER) > 0.005):
        return
    scatter, declared = _scatter(values).max(), np.median(samples.stds) / _per_unit(config, name)
    is_rough = np.median(_scatter(values[::2])) < (1.1 + 5 / math.sqrt(len(values))) * np.median(_scatter(values))
    is_force, is_rate = (name in config.observing(what) for what in (Observes.FORCE, Observes.RATE))
    if is_rough and scatter > (1.8 if troubled else 4.0) * declared:
        says = f"its samples scatter by {scatter:.3g}, and its noise is given as {declared:.3g}"
        if not is_force and _is_noise(values):
            yield Finding(name, "noise", says, f"{name}.noise", scatter, may_pass=is_rate)
        else:
            yield Finding(name, UNKNOWN, says)
        return
    # A spike is one sample, so the line through its two neighbours mends it. A blow rings on.
    limit = _SPIKE * max(scatter, declared)
    wild = abs(np.diff(values, 4, axis=0)).max(axis=1) > _FOURTH_DIFFERENCE * limit
    if is_rough and wild.mean() > 0.05:  # each is in five differences
        mended = median_filter(values, size=(3, 1), mode="nearest")
        left = abs(np.diff(mended, 4, axis=0)).max(axis=1) > _FOURTH_DIFFERENCE * limit
        says = f"{wild.mean() / 5:.0%} of its samples stand far out of their neighbours"
        if not is_force and left.mean() < 0.15 * wild.mean() and scatter < 1.8 * declared:
            yield Finding(name, "spikes", says, advice="Check its wiring and driver.")
        else:
            yield Finding(name, UNKNOWN, says)


def symptom_of(config: Config, name: str, window: Window, troubled: bool) -> Work[Finding | None]:
    """The first, since it would cause those after it."""
    samples, sensor = window.samples[name], config.sensors.get(name)
    length = SENSORS[sensor.kind].length if sensor else None
    has_gyro = bool(config.observing(Observes.RATE))
    for found in (
        _stamps(name, samples),
        () if name in config.observing(Observes.VELOCITY) else _clipping(config, name, samples),  # it may well cruise
        _repeats(name, samples),
        _force(config, name, samples, length) if length else (),
        _field(config, name, window) if name in config.observing(Observes.FIELD) else (),
        _speed(name, samples) if sensor and SENSORS[sensor.kind].is_rate else (),
        _sparseness(name, samples) if troubled and _is_attitude(config, name) and not has_gyro else (),
        _roughness(config, name, samples, troubled),
    ):
        yield HEAVY // 2
        for finding in found:
            return finding
    return None


def belies(config: Config, finding: Finding, samples: Samples) -> bool:
    """Whether these samples, of another stretch of the run, would be the worse for a symptom's line."""
    name = finding.input
    if finding.cause == "clipped":
        return bool(abs(samples.values[:, :3]).max() > 1.01 * finding.value)
    if finding.cause == "noise":
        values = _fresh_values(config, name, samples)[:_MOST_SAMPLES]
        return len(values) >= 10 and bool(_scatter(values).max() < 0.5 * finding.value)
    expected = SENSORS[config.sensors[name].kind].length or _EARTH_FIELD
    return bool(np.mean(abs(np.log(_lengths(samples) / expected)) < math.log(_WRONG_LENGTH)) > 0.25)

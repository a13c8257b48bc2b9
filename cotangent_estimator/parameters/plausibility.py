"""Finds values that are legal, but far likelier in another unit than in ours. They get a warning, never an error."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array
from ..core.values import names


class _Slip(NamedTuple):
    largest: float  # of the plausible values, in our unit
    unit: str
    mistaken: str  # the unit that a larger value is likely in
    factor: float  # from that unit to ours


def _milliseconds(largest: float) -> _Slip:
    return _Slip(largest, "s", "ms", 1e-3)


def _degrees(largest: float, per: str = "") -> _Slip:
    return _Slip(largest, f"rad{per}", f"°{per}", math.pi / 180)


_PERCENT = _Slip(0.5, "(a share)", "percent", 0.01)
_DELAY = _milliseconds(0.99)
_GENERAL = {
    "max_attitude_std": _degrees(math.pi),
    "initial.attitude_std": _degrees(math.pi + 0.01),
    "torque.delay": _DELAY,
    "torque.lag": _milliseconds(4.9),
    "torque.actuator_lag": _milliseconds(4.9),
    "torque.timeout": _milliseconds(99.0),
    "torque.scale_std": _PERCENT,
    "wheels.delay": _DELAY,
}
_OF_ANY_SENSOR = {
    "delay": _DELAY,
    "delay_std": _milliseconds(0.49),
    "mount_std": _degrees(0.49),
    "scale_std": _PERCENT,
    "position": _Slip(4.9, "m", "cm", 0.01),
}
_OF_KIND = {
    "gyro": {
        "range": _degrees(99.0, "/s"),  # the least full scale on sale is about 125°/s, and 4000°/s is 70 rad/s
        "noise": _degrees(0.49, "/s"),
        "bias_std": _degrees(0.49, "/s"),
        "bias_walk": _degrees(0.049, "/s/√s"),
    },
    "magnetometer": {"reference_std": _Slip(0.99, "T", "nT", 1e-9)},
    "direction": {"reference_std": _degrees(0.49)},
    "attitude": {"noise": _degrees(0.49)},
    "gravity": {"noise": _Slip(19.0, "m/s²", "mg", 9.80665e-3), "bias_std": _Slip(4.9, "m/s²", "mg", 9.80665e-3)},
}
_SILENT_FOR_GOOD = 1e4  # s; a timeout of hours means "never", and is no slip
_VAGUE = 100.0  # rad; such a standard deviation means "unknown", and is no slip


def _numbers(value: Any) -> Array:
    """Empty for what is left out, or is not ours to judge."""
    try:
        numbers = np.array(value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.zeros(0)
    return numbers if np.isfinite(numbers).all() else np.zeros(0)


def _written(numbers: Array) -> str:
    text = ", ".join(str(float(f"{number:.4g}")) for number in numbers)
    return text if numbers.size == 1 else f"[{text}]"


def _too_large(name: str, numbers: Array, slip: _Slip) -> Iterator[str]:
    size = np.abs(numbers).max(initial=0.0)
    if name.endswith((".noise", ".attitude_std")):  # one large axis beside small ones is an axis that is not measured
        size = np.abs(numbers).min(initial=math.inf)
    meant = {"torque.timeout": _SILENT_FOR_GOOD, "initial.attitude_std": _VAGUE}.get(name, math.inf)
    if slip.largest < size < meant:
        cure = f"; if it is in {slip.mistaken}, write {_written(slip.factor * numbers)}"
        is_cured = bool(slip.factor * size <= slip.largest)  # or the same warning would meet the new value
        yield f"{name}: {_written(numbers)} {slip.unit} is unusually large{cure * is_cured}"


def _of_inertia(given: Mapping[str, Any]) -> Iterator[str]:
    """No size of body is unlikely, but these keys must fit the body's."""
    inertia = _numbers(given.get("body.inertia")).max(initial=0.0)
    doubt, wheel = (_numbers(given.get(name)).max(initial=0.0) for name in ("body.inertia_std", "wheels.inertia"))
    if doubt >= inertia > 0:
        yield (
            f"body.inertia_std: {doubt:g} kg m² is no less than the inertia itself; it is not a share or a percentage, "
            f"so for 5% write {_written(np.array([0.05 * inertia]))}"
        )
    if wheel >= inertia > 0:
        cure = f"; if it is in g cm², write {_written(np.array([1e-7 * wheel]))}" * bool(1e-7 * wheel < inertia)
        yield f"wheels.inertia: {wheel:g} kg m² is no less than that of the whole body{cure}"


def _of_mount(name: str, angles: Array) -> Iterator[str]:
    """Whole radians are no mount's angles. Degrees past the radians of a turn are refused with the sensor's keys."""
    if angles.any() and (angles == angles.round()).all():
        yield f"{name}: {_written(angles)} rad is an unusual mount; if it is in °, write {_written(np.radians(angles))}"


def unit_slips(given: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each suspect key among the dotted ones of a set that is otherwise valid."""
    slips = dict(_GENERAL)
    for sensor in names("sensors", given.get("sensors")):
        own = _OF_ANY_SENSOR | _OF_KIND.get(str(given.get(f"{sensor}.kind")).lower(), {})
        slips |= {f"{sensor}.{item}": slip for item, slip in own.items()}
        yield from _of_mount(f"{sensor}.mount_rpy", _numbers(given.get(f"{sensor}.mount_rpy")))
    for name, slip in slips.items():
        if name in given:
            yield from _too_large(name, _numbers(given[name]), slip)
    yield from _of_inertia(given)

"""A tracker whose world is turned, as in motion capture with y up. There the body's axes are often turned too."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..core import so3
from ..core.algebra import Array
from ..models.sensors import attitude
from ..models.sensors.kind import Observes
from ..parameters.config import Config
from ..signals.worlds import OTHER_AXES, Field, angle_of, levelling, rpy_of, turn_onto
from .causes import Cause
from .finding import UNKNOWN, Finding, as_yaml
from .signals import ATTITUDE, BLOCKS, POINTS, RATE, Signal, block_means, matrix_of, rate_of

_EYE = np.eye(3)
_PRICE, _MOUNT_PRICE, _INVERTED_PRICE = 10.0, 15.0, 10.0  # χ²: two angles, three more, and a body that is upside down


def _matrix(turn_xyzw: so3.Quat) -> Array:
    return np.reshape(so3.matrix(turn_xyzw), (3, 3))


def _in_world(turn: Array, signal: Signal) -> Signal:
    return replace(signal, matrices=turn @ np.asarray(signal.matrices))


def _finding(name: str, keys: attitude.Keys, world: Array, mount: Array) -> Finding:
    says = f"its world is turned by {math.degrees(angle_of(world)):.3g}° against that of the others"
    advice = ""
    if mount is not _EYE:
        says += f", and its axes by {math.degrees(angle_of(mount)):.3g}°"
        advice = f"With it goes `{name}.mount_rpy: {as_yaml(rpy_of(mount @ _matrix(keys.own_mount_xyzw())))}`."
        advice += f" Take out `{name}.mount_xyzw`." * (keys.mount_xyzw is not None)
    return Finding(name, "world", says, f"{name}.world_rpy", rpy_of(world @ _matrix(keys.own_world_xyzw())), advice)


def _levelling(config: Config, signals: Mapping[str, Signal], tracker: Signal) -> Array | None:
    forces, fields = (
        [name for name in config.observing(what) if name in signals and signals[name].references is None]
        for what in (Observes.FORCE, Observes.FIELD)
    )
    if not forces or not (valid := np.repeat(tracker.valid & signals[forces[0]].valid, POINTS)).any():
        return None
    field = None
    if fields and (direction := getattr(config.sensors[fields[0]], "direction", None)):
        field = Field(signals[fields[0]].values[valid], np.array(direction()))
    attitudes, duration = np.asarray(tracker.matrices)[valid], tracker.step * BLOCKS * POINTS
    return levelling(attitudes, signals[forces[0]].values[valid], duration, field)


def _levelled(name: str, keys: attitude.Keys, tracker: Signal, world: Array, mount: Array) -> Cause:
    """Its turns are known in closed form, so it has nothing to fit. It pays for them all the same."""

    def correct(signal: Signal, _: Array) -> Signal:
        return _in_world(world, signal.mapped(mount))

    finding, price = _finding(name, keys, world, mount), _PRICE + _MOUNT_PRICE * (mount is not _EYE)
    if np.asarray(correct(tracker, _EYE).matrices)[:, 2, 2].mean() < 0:
        price += _INVERTED_PRICE  # the accelerometer's sign is likelier to be wrong
    return Cause(name, 0, correct, lambda *_: finding, rarity=price, beats_motion=True)


def _turned(name: str, keys: attitude.Keys, has_line: bool) -> Cause:
    def describe(_: Array, numbers: Array) -> Finding:
        finding = _finding(name, keys, matrix_of(numbers), _EYE)
        return finding if has_line else Finding(name, UNKNOWN, finding.says)

    return Cause(name, 3, lambda s, x: _in_world(matrix_of(x), s), describe)


def world_causes(config: Config, signals: Mapping[str, Signal]) -> Iterator[Cause]:
    """An accelerometer proves only a tilt that is too large for an acceleration. Another tracker proves any turn."""
    trackers = {name: signal for name, signal in signals.items() if signal.role == ATTITUDE}
    gyros = [signal for signal in signals.values() if signal.role == RATE]
    for name, tracker in trackers.items():
        if not isinstance(keys := config.sensors[name], attitude.Keys):
            continue
        if len(trackers) == 1 and (world := _levelling(config, signals, tracker)) is not None:
            yield _levelled(name, keys, tracker, world, _EYE)
        else:
            yield _turned(name, keys, len(trackers) > 1)
        for gyro in gyros[:1]:
            valid = (gyro.valid & tracker.valid)[1:-1]
            mount = turn_onto(*(block_means(rate_of(own))[valid] for own in (gyro, tracker))) if valid.any() else None
            if mount is None or angle_of(mount) < OTHER_AXES:
                continue
            if (world := _levelling(config, signals, tracker.mapped(mount))) is not None:
                yield _levelled(name, keys, tracker, world, mount)

"""The sensors' mounts, delays and biases, by comparing each gyro with an attitude sensor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...models.sensors.gyro import Keys as GyroKeys
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ..findings import Findings
from ..samples import Run, in_body_axes, streams_of
from .alignment import LARGEST_TURN_STD, Alignment, align

_OF_THE_TURN = Observes.RATE, Observes.ATTITUDE
_REFUTED = 4.0  # standard deviations


class _Share(NamedTuple):
    """What one of two sensors takes of a difference between them."""

    part: float
    std: float  # of its new value
    written: float  # as its `_std`


def _shares(guess: Config, names: tuple[str, str], key: str, miss: float, std: float, wrong: bool) -> dict[str, _Share]:
    """Two sensors differ by `miss` (RMS over its axes) ± `std`. Of those that change, each one's share.

    `key` is the `_std` that says how well each was known. If the guess is `wrong`, the first of `names` is taken to be.
    """
    own, other = (getattr(guess.sensors[name], key) for name in names)
    if wrong:
        return {names[0]: _Share(1.0, math.hypot(std, other), math.hypot(std, other))}
    if not (own or other):  # the value stands, but only a user who wrote the zero has vouched for it
        distance = math.hypot(miss, std)
        return {} if f"{names[0]}.{key}" in guess.given else {names[0]: _Share(0.0, math.nan, distance)}
    shares = {}
    for name, prior in zip(names, (own, other), strict=True):
        part = prior**2 / (own**2 + other**2 + std**2)  # Kalman's gain
        left = prior * math.sqrt(1.0 - part)
        # With both in doubt, one error of both is left. With two smaller `_std`s the filter would average it away.
        if prior:
            shares[name] = _Share(part, left, prior if own and other else left)
    return shares


def _mounted_with(guess: Config, name: str) -> list[str]:
    """The vector sensors in the same message that the guess gives the same mount. Each gyro is aligned by itself."""
    own = guess.sensors[name]
    return [
        other
        for other, sensor in guess.sensors.items()
        if guess.observes(other) not in _OF_THE_TURN
        and sensor.topic.lstrip("/") == own.topic.lstrip("/")
        and abs(np.dot(sensor.to_body_xyzw(), own.to_body_xyzw())) > 1 - 1e-9
    ]


def _add_mounts(findings: Findings, guess: Config, name: str, tracker: str, found: Alignment) -> None:
    gyro, angle = guess.sensors[name], float(np.linalg.norm(found.turn))
    assert isinstance(gyro, GyroKeys)
    # The skew part of a gyro's errors of scale looks like a turn. About each axis it is the mean of two entries.
    std = math.hypot(found.turn_std / math.sqrt(3), gyro.scale_std / math.sqrt(2))
    allowed = math.sqrt(3) * math.hypot(std, gyro.mount_std, guess.sensors[tracker].mount_std)
    wrong = angle > max(_REFUTED * allowed, 0.003)
    for owner, share in _shares(guess, (name, tracker), "mount_std", angle / math.sqrt(3), std, wrong).items():
        findings.changes[f"{owner}.mount_std"] = share.written
        turn = Rotation.from_rotvec((share.part if owner == name else -share.part) * found.turn)
        for other, sensor in guess.sensors.items() if share.part else ():
            if sensor.topic == guess.sensors[owner].topic and guess.given.get(f"{other}.mount_rpy") is None:
                findings.changes.setdefault(f"{other}.mount_xyzw", sensor.own_mount_xyzw())  # or it would follow
        for turned in (owner, *_mounted_with(guess, owner)) if share.part else ():
            mount = (turn * Rotation.from_quat(guess.sensors[turned].own_mount_xyzw())).as_quat()
            findings.changes.update({f"{turned}.mount_xyzw": mount, f"{turned}.mount_rpy": None})
            findings.changes[f"{turned}.mount_std"] = share.written
            findings.add(f"{turned}.mount, turned by (rad)", [""], 0.0, share.part * angle, math.sqrt(3) * share.std)


def _add_delays(findings: Findings, guess: Config, name: str, tracker: str, found: Alignment) -> None:
    allowed = math.hypot(found.offset_std, guess.sensors[name].delay_std, guess.sensors[tracker].delay_std)
    wrong = abs(found.offset) > max(_REFUTED * allowed, 5e-4)
    names = (name, tracker) if wrong and found.offset < 0 else (tracker, name)  # a stamp is seldom early
    for owner, share in _shares(guess, names, "delay_std", found.offset, found.offset_std, wrong).items():
        findings.changes[f"{owner}.delay_std"], before = share.written, guess.sensors[owner].delay
        if share.part:
            after = before + (share.part if owner == tracker else -share.part) * found.offset
            findings.changes[f"{owner}.delay"] = after
            findings.add(f"{owner}.delay", [""], before, after, share.std)


def align_gyros(findings: Findings, runs: Sequence[Run], guess: Config) -> dict[str, tuple[Array, float]]:
    """Against the first attitude sensor. Gives each gyro's bias beyond the given one, and its standard deviation."""
    trackers, timed = streams_of(runs, guess, Observes.ATTITUDE), False
    biases: dict[str, tuple[Array, float]] = {}
    for name, stream in streams_of(runs, guess, Observes.RATE).items():
        guess = findings.applied(guess)  # an earlier gyro may have moved the tracker
        gyro, tracker = guess.sensors[name], next(iter(trackers), None)
        assert isinstance(gyro, GyroKeys)
        found = tracker and align(in_body_axes(stream, gyro), in_body_axes(trackers[tracker], guess.sensors[tracker]))
        if not found or not tracker:
            cure = f"it and {tracker} were too seldom on together" if tracker else "record an attitude sensor with it"
            findings.unrevealed.append(f"{name}.mount, .bias_std, .bias_walk: {cure}")
            biases[name] = np.zeros(3), gyro.bias_std
            continue
        if found.turn_std < LARGEST_TURN_STD or found.turn.any():
            _add_mounts(findings, guess, name, tracker, found)
        else:
            findings.unrevealed.append(f"{name}.mount: turn back and forth about two axes at least")
        if math.isfinite(found.offset_std) and not timed:
            _add_delays(findings, guess, name, tracker, found)
        biases[name], timed = (found.bias, found.bias_std), True
        size = float(np.linalg.norm(found.bias))  # generous: another day has another bias
        if size > max(gyro.bias_std, 2 * found.bias_std):
            findings.changes[f"{name}.bias_std"] = size
            findings.add(f"{name}.bias_std", [""], gyro.bias_std, size, np.nan)
        findings.unrevealed.append(f"{name}.bias_walk: it takes hours at rest; use the data sheet's")
    return biases

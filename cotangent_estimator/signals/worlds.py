"""How a tracker's world lies, by an accelerometer and a compass. Attitudes and turns are matrices."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..models.translation import G
from .turns import best_rotation

OTHER_AXES = 0.3  # rad: a lesser turn between a tracker and a gyro is an error of a mount, and no part of a convention
_SQUARE = 0.03  # rad: within an accelerometer's errors of a swap of axes, a turn is that swap
_LEAST_TILT = 0.06  # rad: less may be an accelerometer's bias or mount
_MOST_SPEED = 15.0  # m/s that a tracked vehicle gains in one go
_LEAST_WEIGHT = 0.8  # of gravity, that the mean force must have
_STEADY = 0.9  # of its length, that the mean of a field must have
_LEAST_TURN = 0.05  # rad/s, RMS: less may be the gyro's bias
_PULL = 0.003  # the weight, against the rates, of the least turn that fits them


class Field(NamedTuple):
    readings: Array  # in body axes
    direction: Array  # in our world


def angle_of(turn: Array) -> float:
    return math.acos(min(1.0, max(-1.0, (np.trace(turn) - 1) / 2)))


def squared(turn: Array) -> Array:
    """The swap of axes that it is within its errors, if any."""
    swap = np.rint(turn) + 0.0
    return swap if np.array_equal(swap @ swap.T, np.eye(3)) and angle_of(swap.T @ turn) < _SQUARE else turn


def rpy_of(turn: Array) -> Array:
    """At a pitch of a right angle, the yaw is zero."""
    level = math.hypot(turn[0, 0], turn[1, 0])
    roll, yaw = math.atan2(turn[2, 1], turn[2, 2]), math.atan2(turn[1, 0], turn[0, 0])
    if level < 1e-6:
        roll, yaw = math.atan2(-turn[1, 2], turn[1, 1]), 0.0
    return np.round([roll, math.atan2(-turn[2, 0], level), yaw], 4) + 0.0


def _mean_in_world(attitudes: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->i", attitudes, vectors) / len(vectors)


def levelling(attitudes: Array, forces: Array, duration: float, field: Field | None = None) -> Array | None:
    """The turn of the world that makes the mean force point up: the least, or that which also puts the field right.

    None if the force is not steady in that world, or if an acceleration for `duration` seconds explains its tilt.
    """
    x, y, z = mean = _mean_in_world(attitudes, forces)
    tilt = math.atan2(math.hypot(x, y), z)
    if not (np.linalg.norm(mean) > _LEAST_WEIGHT * G and tilt > max(_LEAST_TILT, _MOST_SPEED / (G * duration))):
        return None
    turn = np.diag([1.0, -1.0, -1.0]) if tilt > math.pi / 2 and math.hypot(x, y) < 0.5 * -z else np.eye(3)
    x, y, z = turn @ mean  # near half a turn, the least one's axis would be anyone's guess
    across = max(math.hypot(x, y), 1e-300)
    turn = squared(Rotation.from_rotvec(np.array([y, -x, 0.0]) * math.atan2(across, z) / across).as_matrix() @ turn)
    if field:
        seen = turn @ _mean_in_world(attitudes, field.readings)
        if np.linalg.norm(seen) > _STEADY * np.linalg.norm(field.readings, axis=1).mean():
            yaw = math.atan2(field.direction[1], field.direction[0]) - math.atan2(seen[1], seen[0])
            turn = squared(Rotation.from_rotvec([0.0, 0.0, yaw]).as_matrix() @ turn)
    return turn


def turn_onto(wanted: Array, own: Array) -> Array | None:
    """The least turn of a tracker's axes that makes its `own` rates a gyro's. None if the motion shows none."""
    size = float(np.vdot(wanted, wanted))
    if size < _LEAST_TURN**2 * len(wanted):
        return None
    pull = math.sqrt(_PULL * size) * np.eye(3)
    turn = best_rotation(np.vstack([wanted, pull]), np.vstack([own, pull]))
    turn = squared(best_rotation(np.vstack([wanted, pull]), np.vstack([own @ turn.T, pull])) @ turn)  # undoes the pull
    return turn if np.sum((own @ turn.T - wanted) ** 2) < 0.3 * size else None

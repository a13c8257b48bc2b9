"""Finds a tracker's world that is not level, as in motion capture with y up."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..io.upright import CLEARLY
from ..parameters.config import Config
from ..signals.series import interpolated
from ..signals.turns import summed_turns
from ..signals.worlds import OTHER_AXES, Field, angle_of, levelling, rpy_of, turn_onto
from .measures import WINDOW, window_means, window_starts
from .survey import Source


def _to_body(config: Config, name: str) -> Rotation:
    return Rotation.from_quat(config.sensors[name].to_body_xyzw())


def _turn_of_axes(config: Config, gyro: Source, tracker: Source) -> Array | None:
    if len(starts := window_starts(gyro, tracker)) < 10:
        return None
    sums = summed_turns(tracker.values)
    turns = interpolated(starts + WINDOW, tracker.times, sums) - interpolated(starts, tracker.times, sums)
    rates = _to_body(config, "gyro").apply(window_means(gyro.times, gyro.values, starts))
    return turn_onto(rates, _to_body(config, "tracker").apply(turns / WINDOW))


def world_values(config: Config, chosen: Mapping[str, Source]) -> dict[str, tuple[Any, str]]:
    """Without turns that a gyro shares, a tilted world cannot be told from an IMU that is mounted askew."""
    if not {"gyro", "gravity", "attitude"} <= chosen.keys() or "tracker.world_rpy" in config.given:
        return {}
    tracker, gravity, keys = chosen["attitude"], chosen["gravity"], config.sensors["tracker"]
    within = (tracker.times >= gravity.times[0]) & (tracker.times <= gravity.times[-1])
    if within.sum() < 2 or (mount := _turn_of_axes(config, chosen["gyro"], tracker)) is None:
        return {}
    times, is_turned = tracker.times[within], angle_of(mount) > OTHER_AXES
    world = Rotation.from_quat(keys.to_world_xyzw())
    attitudes = (world * Rotation.from_quat(tracker.values[within]) * _to_body(config, "tracker").inv()).as_matrix()
    forces, field = _to_body(config, "gravity").apply(interpolated(times, gravity.times, gravity.values)), None
    if compass := chosen.get("magnetometer"):
        own: Any = config.sensors["compass"]
        readings = _to_body(config, "compass").apply(interpolated(times, compass.times, compass.values) - own.bias)
        field = Field(readings, np.array(own.direction()))
    turn = levelling(attitudes @ mount.T if is_turned else attitudes, forces, float(np.ptp(times)), field)
    # Readings that point down in the body may have the wrong sign, which looks like a world that is upside down.
    if turn is None or (turn[2, 2] < -0.5 and forces[:, 2].mean() < CLEARLY):
        return {}
    tilt = math.degrees(math.acos(np.clip(turn[2, 2], -1.0, 1.0)))
    values = {"tracker.world_rpy": (rpy_of(turn), f"its z is {tilt:.0f}° from up, by the accelerometer")}
    if is_turned and not keys.has_mount():
        values["tracker.mount_rpy"] = rpy_of(mount), "its axes are turned against the gyro's"
    return values

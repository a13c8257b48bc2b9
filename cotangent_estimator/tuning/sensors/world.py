"""Levels the world of each attitude sensor by an accelerometer, once their mounts agree."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.series import interpolated
from ...signals.worlds import Field, levelling, rpy_of
from ..findings import Findings
from ..samples import FEWEST, Run, in_body_axes, streams_of


def level_worlds(findings: Findings, runs: Sequence[Run], guess: Config) -> None:
    """By the longest run, since a tracker may be zeroed anew between two."""
    for name in guess.observing(Observes.ATTITUDE):
        run = max(runs, key=lambda own: len(own[name].times) if name in own else 0)
        read = {
            what: [
                (own, in_body_axes(stream, guess.sensors[own]))
                for own, stream in streams_of([run], guess, what).items()
            ]
            for what in (Observes.FORCE, Observes.FIELD)
        }
        if f"{name}.world_rpy" in guess.given or name not in run or not read[Observes.FORCE]:
            continue
        force, tracker = read[Observes.FORCE][0][1], in_body_axes(run[name], guess.sensors[name])
        times, attitudes_xyzw, _ = tracker.where((tracker.times >= force.times[0]) & (tracker.times <= force.times[-1]))
        if len(times) < FEWEST:
            continue
        field = None
        for compass, stream in read[Observes.FIELD][:1]:
            keys: Any = guess.sensors[compass]
            if not keys.reference_topic:
                field = Field(interpolated(times, stream.times, stream.values), np.array(keys.direction()))
        forces = interpolated(times, force.times, force.values)
        turn = levelling(Rotation.from_quat(attitudes_xyzw).as_matrix(), forces, float(np.ptp(times)), field)
        if turn is None:
            continue
        if turn[2, 2] < -0.5:
            findings.notes.append(
                f"{name}: its world is upside down, or the accelerometer's sign is wrong. For the first, set "
                f"{name}.world_rpy to {rpy_of(turn).tolist()}"
            )
            continue
        findings.changes[f"{name}.world_rpy"] = rpy_of(turn)
        tilt = math.degrees(math.acos(min(turn[2, 2], 1.0)))
        findings.notes.append(f"{name}.world_rpy: is set, since its z is {tilt:.0f}° from up by the accelerometer")

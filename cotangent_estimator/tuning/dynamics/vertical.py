"""Which way is up in body axes, at each sample of the motion. The righting torque depends on it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...core.directions import UP
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.series import breaks, interpolated
from ...signals.turns import integrated_attitudes
from ..samples import Run, Stream, in_body_axes, joined

# s over which readings are averaged. A tracker has only noise to lose, and an accelerometer the body's own travel.
_SMOOTHING = {Observes.ATTITUDE: 0.5, Observes.FORCE: 2.0}
_LONGEST_BRIDGE = 0.1  # s of a hole in the gyro that is integrated across
_LEAST_COVERED = 0.8


def ups_read(stream: Stream, config: Config, name: str) -> Stream:
    """By an attitude sensor or an accelerometer, whose readings keep their length."""
    read = in_body_axes(stream, config.sensors[name])
    return read._replace(values=ups_at(read.values)) if read.values.shape[1] == 4 and len(read.times) else read


def ups_at(attitudes_xyzw: Array) -> Array:
    return Rotation.from_quat(attitudes_xyzw).inv().apply(np.array(UP))


def _carried(gyro: Stream, ups: Stream, smoothing: float) -> Array:
    """In the frame that the gyro's integral keeps still, up only drifts, so its readings can be averaged there."""
    found = np.full((len(gyro.times), 3), np.nan)
    holes = breaks(gyro.times) & (np.diff(gyro.times, prepend=-np.inf) > _LONGEST_BRIDGE)
    for rows in np.split(np.arange(len(holes)), np.flatnonzero(holes)[1:]):
        times, rates = gyro.times[rows], gyro.values[rows]
        own = ups.where((ups.times >= times[0]) & (ups.times <= times[-1]))
        if len(rows) < 2 or not len(own.times):
            continue
        still = Rotation.from_quat(integrated_attitudes(times, rates, own.times)).apply(own.values)
        bins, sums = (4 * (own.times - times[0]) / smoothing).astype(int), []
        for column in (np.ones(len(bins)), own.times - times[0], *still.T):
            sums.append(gaussian_filter1d(np.bincount(bins, column), 4.0, mode="constant")[np.unique(bins)])
        mean = interpolated(times - times[0], sums[1] / sums[0], np.transpose(sums[2:] / sums[0]))
        found[rows] = Rotation.from_quat(integrated_attitudes(times, rates, times)).inv().apply(mean)
    return found


def tilts_of(runs: Sequence[Run], config: Config, motion: Stream) -> Array | None:
    """For each sample of `motion`, an attitude xyzw with the right tilt; NaN where that is unknown.

    None if the sensors show too little of it.
    """
    if motion.values.shape[1] == 4:
        return motion.values
    for kind, smoothing in _SMOOTHING.items():
        for name, sensor in config.observing(kind).items():
            if sensor.reveals().tilt and (stream := joined(runs, name)):
                x, y, z = _carried(motion, ups_read(stream, config, name), smoothing).T
                if np.isfinite(x).mean() >= _LEAST_COVERED:
                    tilts = np.column_stack([y + 1e-12, -x, 0 * x, z + np.sqrt(x * x + y * y + z * z)])  # the shortest
                    return tilts / np.linalg.norm(tilts, axis=1, keepdims=True)
    return None

"""Finds how the chosen sensors lie on the body, and stops where the recording leaves that open."""

import logging
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.errors import UserError
from ..io.mounts import SAME_MOUNT, TOPIC, StaticTransforms, Trees, tree_for
from ..io.upright import CLEARLY
from ..signals.series import interpolated
from .measures import turn_agreement
from .survey import Source

log = logging.getLogger(__name__)

BODY_FRAME = "base_link"  # REP-105
_THROUGHOUT = 0.9  # of the samples; vibration reverses some
_STILL = 0.1  # rad/s


def body_of(source: Source, trees: Trees, given: str | None) -> str:
    """The body's frame for this sensor. A fleet puts each robot's name before the usual one."""
    tree = tree_for(source.topic, trees)
    if given is not None or tree.reaches(source.frame, BODY_FRAME):
        return given or BODY_FRAME
    return next((name for name in tree.lineage(source.frame)[1:] if re.search(f"[/_]{BODY_FRAME}$", name)), BODY_FRAME)


def is_optical(source: Source) -> bool:
    """By REP-103, its z is forward and its y down."""
    return "optical" in source.frame


def note_of_unjoined(name: str, source: Source, tree: StaticTransforms, body_frame: str, is_open: bool) -> str:
    """For a sensor with no mount, whose frame does not reach the body. `is_open` says that nothing else settles it."""
    frame, root = source.frame, tree.lineage(source.frame)[-1]
    pose = tree.pose(frame, root)
    fact = f"joins {frame} to {root}, but not to {body_frame}" if pose else f"does not join {frame} to {body_frame}"
    cure = f"If {root} is the body, add --set body_frame={root}; else --set {name}.mount_rpy=[ROLL,PITCH,YAW]"
    if is_open and (is_optical(source) or (pose and pose[0].magnitude() > SAME_MOUNT)):
        raise UserError(f"{name}: its axes on the body are not known, since {TOPIC} {fact}. {cure}")
    return f"{name}: {TOPIC} {fact}, so its axes are taken as the body's. {cure}"


def _is_same_device(attitude: Source, gravity: Source) -> bool:
    """In one message, or in one table, whose messages have no frame."""
    is_table = attitude.topic == "orientation" and not gravity.frame
    return is_table or (attitude.topic, attitude.frame) == (gravity.topic, gravity.frame)


def _is_filled(attitude: Source, gyro: Source | None) -> bool:
    """A driver that has no attitude often sends a constant one."""
    is_still = gyro is not None and np.quantile(np.abs(gyro.values), 0.99) < _STILL
    return bool(np.ptp(attitude.values, axis=0).any() or (is_still and attitude.variance > 0))


def _sign_by(attitude: Source, gravity: Source, gyro: Source | None, mount: Rotation) -> int:
    """1 if the readings point up, -1 if they point down, and 0 if this attitude cannot tell."""
    within = (attitude.times >= gravity.times[0]) & (attitude.times <= gravity.times[-1])
    if attitude.is_px4 or not within.any() or not _is_filled(attitude, gyro):
        return 0
    is_same = _is_same_device(attitude, gravity)
    readings = interpolated(attitude.times[within], gravity.times, gravity.values)
    upward = Rotation.from_quat(attitude.values[within]).apply(readings if is_same else mount.apply(readings))[:, 2]
    if abs(upward.mean()) < CLEARLY:
        return 0
    if upward.mean() > 0:
        return 1
    # An IMU that is turned over reads the same, but then its gyro is turned over too.
    agreement = turn_agreement(gyro, gravity, attitude) if gyro and gyro.frame == gravity.frame else 0
    return -1 if agreement < 0 or (is_same and not agreement) else 0


def accelerometer_sign(
    chosen: Mapping[str, Source], sources: Sequence[Source], mount: Rotation, cures: str, is_settled: bool
) -> int:
    """-1 if an attitude shows that it is reversed. Raises UserError if it may be, unless that `is_settled`."""
    gravity, gyro = chosen["gravity"], chosen.get("gyro")
    upward = mount.apply(gravity.values)[:, 2]
    if upward.mean() > CLEARLY:
        return 1
    attitudes = sorted((s for s in sources if s.kind == "attitude"), key=lambda s: not _is_same_device(s, gravity))
    sign = next(filter(None, (_sign_by(own, gravity, gyro, mount) for own in attitudes)), 0)
    is_inverted = upward.mean() < -CLEARLY and np.mean(upward < 0) > _THROUGHOUT
    if is_inverted and sign < 0:
        return -1
    if is_inverted or sign < 0:
        fact = "by its readings the body is upside down throughout"
        fact = fact if is_inverted else "its readings point down by the recorded attitude, unless that is in NED"
        if sign <= 0 and not is_settled:
            raise UserError(f"gravity: {fact}. {cures}")
        log.warning("gravity: %s. %s", fact, cures)
    return 1


def cures_of_sign(names: Sequence[str], scale: float) -> str:
    mounts = " ".join(f"--set {name}.mount_rpy=[{math.pi:.4f},0.0,0.0]" for name in names)
    return (
        f"If their sign is wrong, add --set gravity.scale={-scale:g}. If the IMU's z points down, give its mount, as "
        f"in {mounts}. If all is as it should be, add --set gravity.scale={scale:g}"
    )

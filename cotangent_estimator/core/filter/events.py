"""Applies one event to a state."""

from .. import so3
from ..jit import kernel
from ..small import Array, mat_at
from . import layout as at
from .acquire import set_attitude
from .predict import command


@kernel
def apply_event(model: Array, mean: Array, covariance: Array, memory: Array, event: Array) -> None:
    source = int(event[at.SOURCE])
    if source == at.SET_ATTITUDE:
        set_attitude(mean, covariance, so3.quat_at(event, at.VALUE), mat_at(event, at.NOISE))
    elif at.TORQUE <= source < at.TORQUE + 3:
        command(model, memory, event)

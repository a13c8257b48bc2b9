"""The lead: the one Gaussian that stands for a mixture. Its mean is in the leading mode, and its covariance covers all.

A mixture's modes come and go as it is split and merged, so only a sample may choose among them. Between samples the
lead's mean moves as one Gaussian's does, and the components give no more than the spread about it.
"""

import math

from ...core.algebra import NIL, ZERO, Mat, copy_into, norm
from ...core.dense import fill
from ...core.directions import turned_by_heading
from ...core.gaussian import MOTION_SIZE, Mean
from ...core.jit import inlined, kernel
from .chart import offset
from .components import Component, Components, component, forget_shape, heaviest, lead_of
from .merging import difference

_MODE_RADIUS = 0.5  # rad: what one Gaussian can span
_TAKEOVER = 2.0  # times the lead's own mode, that another must weigh; or equal ones would take turns with each sample


@kernel
def _square_apart(mixture: Components, own: Mean, other: Mean, ahead: Mat) -> float:
    """rad², now and by the next sample: `ahead` gives the turn until then for a momentum. A free turn is left out."""
    axis, drift = mixture.free_axis, ahead @ (other.momentum - own.momentum)
    if norm(axis):
        angle = math.acos(max(-1.0, min(1.0, (own.attitude_xyzw.T @ axis) @ (other.attitude_xyzw.T @ axis))))
    else:
        angle = 2.0 * math.acos(min(1.0, abs((own.attitude_xyzw.T @ other.attitude_xyzw).w)))
    return angle * angle + drift @ drift


@kernel
def _membership(mixture: Components, centre: Mean, own: Component, ahead: Mat) -> float:
    """Its weight in the mode about `centre`. A sharp edge would let a slight change move the mode's mean far."""
    return own.weight * math.exp(-_square_apart(mixture, centre, own.mean, ahead) / _MODE_RADIUS**2)


@kernel
def _mode_weight(mixture: Components, centre: Mean, ahead: Mat) -> float:
    weight = 0.0
    for k in range(mixture.count):
        weight += _membership(mixture, centre, component(mixture, k), ahead)
    return weight


@inlined
def _take_mean(mixture: Components, centre: Mean, ahead: Mat, of_all: bool) -> None:
    """The lead becomes the heaviest component, moved to the mode's mean. With `of_all`, only its attitude is that."""
    lead, start_xyzw, a, momentum = lead_of(mixture), centre.attitude_xyzw, ZERO, ZERO
    total, shift = _mode_weight(mixture, centre, ahead), mixture.room.vectors[1]
    base = component(mixture, heaviest(mixture))
    for i in range(len(shift)):
        shift[i] = 0.0
    for k in range(mixture.count):
        own = component(mixture, k)
        fraction = _membership(mixture, centre, own, ahead) / total
        a += fraction * offset(start_xyzw, own.mean.attitude_xyzw, mixture.free_axis)[0]
        fraction = own.weight if of_all else fraction
        momentum += fraction * own.mean.momentum
        for i in range(MOTION_SIZE, len(shift)):
            shift[i] += fraction * (own.states[i] - base.states[i])
    copy_into(lead.numbers, base.numbers)
    lead.mean.attitude_xyzw = turned_by_heading(start_xyzw, a, start_xyzw.T @ mixture.free_axis)[0]
    lead.mean.momentum = momentum
    for i in range(MOTION_SIZE, len(shift)):
        lead.states[i] += shift[i]


@kernel
def _heaviest_mode(mixture: Components, ahead: Mat) -> Mean:
    best, most = 0, 0.0
    for k in range(mixture.count):
        weight = _mode_weight(mixture, component(mixture, k).mean, ahead)
        if weight > most:
            best, most = k, weight
    return component(mixture, best).mean


@kernel
def spread_lead(mixture: Components) -> float:
    """Give the lead the whole mixture's second moment about its mean. Returns the weight within a mode's radius."""
    lead, moved, near = lead_of(mixture), mixture.room.whole, 0.0
    p = lead.covariance
    fill(p, 0.0)
    for k in range(mixture.count):
        own = component(mixture, k)
        x = difference(mixture, lead, own, moved)
        for i in range(len(p)):
            for j in range(len(p)):
                p[i, j] += own.weight * (moved[i, j] + x[i] * x[j])
        near += own.weight * (_square_apart(mixture, lead.mean, own.mean, NIL) < _MODE_RADIUS**2)
    lead.mean.lost = False
    forget_shape(lead)
    return min(near, 1.0)


@kernel
def choose_lead(mixture: Components, ahead: Mat) -> None:
    """After a sample has weighed the components. See `_square_apart` for `ahead`."""
    own, other = lead_of(mixture).mean, _heaviest_mode(mixture, ahead)
    stays = _TAKEOVER * _mode_weight(mixture, own, ahead) > _mode_weight(mixture, other, ahead)
    _take_mean(mixture, own if stays else other, ahead, False)
    spread_lead(mixture)


@kernel
def fold(mixture: Components) -> None:
    """Make the lead a summary of this instant alone: the heaviest mode's attitude, and the plain mean of all else."""
    _take_mean(mixture, _heaviest_mode(mixture, NIL), NIL, True)
    spread_lead(mixture)

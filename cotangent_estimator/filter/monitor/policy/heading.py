"""Finds an unknown heading from a velocity in world axes.

Until then the estimate keeps a heading of its own, and three states hold (cos ψ, sin ψ, 0) of the turn from the world
to that. The measurement is linear in them, and their prior is the unit circle, so no first guess is needed.
"""

import math

from ....core import so3
from ....core.algebra import (
    EYE,
    NIL,
    ONES,
    ZERO,
    Mat,
    Vec,
    across,
    cross,
    diagonal_of,
    from_rows,
    outer,
    put_block,
    vec_at,
)
from ....core.gaussian import add_turn, transform_attitude, turn_world
from ....core.jit import inlined, kernel
from ....models.sensors.kind import Sample
from ....models.translation import clear_jacobian, restart
from ...fusion.hypotheses import Evidence, close, gather_evidence, reopen, set_marginal
from ...records import Filter

_FOUND = 0.15  # rad: the standard deviation from which one Gaussian will do
_MEMORY = 30.0  # s. The noises of the two sensors alone would in time seem to show a heading
_ANGLES = 72
_STEP = 2.0 * math.pi / _ANGLES
_THICKNESS = 1e-4  # the circle's variance across itself


@inlined
def begin(f: Filter, own: Evidence, states: int) -> None:
    belief = f.belief
    transform_attitude(belief, across(belief.attitude_xyzw.T @ f.translation.up))
    reopen(own, belief, states, 0.5 * ONES)
    restart(f.translation, belief, 1.0, f.h)
    belief.heading_free = f.translation.seeks_heading = True


@inlined
def turn_sample(sample: Sample, up: Vec, states: int) -> Mat:
    """Into the estimate's own heading. Gives the Jacobian of the value by the states."""
    level, (x, y, _) = across(up) @ sample.value, vec_at(sample.states, states)
    sample.value += (x - 1.0) * level + y * cross(up, level)
    of_level = max(diagonal_of(across(up) @ sample.noise @ across(up)))
    sample.noise = of_level * across(up) + up @ (sample.noise @ up) * outer(up, up)
    return from_rows(level, cross(up, level), ZERO).T


@inlined
def _point(k: int) -> Vec:
    return Vec(math.cos(k * _STEP), math.sin(k * _STEP), 0.0)


@kernel
def _on_the_circle(own: Evidence) -> tuple[Vec, Mat]:
    """The posterior's mean and covariance."""
    most, total, mean, moment = -math.inf, 0.0, ZERO, NIL
    for k in range(_ANGLES):
        point = _point(k)
        log_weight = point @ (own.pull - 0.5 * (own.information @ point))
        kept, weight = math.exp(min(0.0, most - log_weight)), math.exp(min(0.0, log_weight - most))
        most, total = max(most, log_weight), kept * total + weight
        mean, moment = kept * mean + weight * point, kept * moment + weight * outer(point, point)
    mean = mean / total
    along = Vec(-mean.y, mean.x, 0.0)
    return mean, moment / total - outer(mean, mean) + _STEP**2 / 12.0 * outer(along, along) + _THICKNESS * EYE


@inlined
def weigh(f: Filter, own: Evidence, states: int, dt: float) -> None:
    """After an update. Once the turn is known, the estimate takes it over."""
    belief, up = f.belief, f.translation.up
    gather_evidence(own, belief, states, 1.0 * f.translation.manoeuvres)
    kept = math.exp(-dt / _MEMORY)
    own.information, own.pull = kept * own.information, kept * own.pull
    mean, covariance = _on_the_circle(own)
    set_marginal(f, own, states, mean, covariance)
    if 1.0 - mean @ mean > _FOUND**2:
        return
    clear_jacobian(belief, f.h)
    put_block(f.h, 0, states, outer(belief.attitude_xyzw.T @ up, Vec(mean.y, -mean.x, 0.0)))
    add_turn(belief, f.h)
    turn_world(belief, so3.exp(-math.atan2(mean.y, mean.x) * up) @ belief.attitude_xyzw)
    close(own, belief, states)
    belief.heading_free = f.translation.seeks_heading = False

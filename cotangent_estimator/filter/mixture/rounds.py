"""When a mixture is needed, and how its time is cut into rounds, each of which ends with a closure and splits."""

import math

from ...core.algebra import Array, Vec, across, block, copy_into, trace
from ...core.gaussian import ATTITUDE, Gaussian, set_chart
from ...core.jit import inlined, kernel
from ...models.dynamics import Dynamics
from .closure import false_growth, pace_of
from .components import Components, component, forget_shape

_LONGEST, _SHORTEST = 0.4, 0.25  # rad of a round


@inlined
def is_narrow(belief: Gaussian, free_axis: Vec, most: float) -> bool:
    keep = across(belief.attitude_xyzw.T @ free_axis)
    return trace(keep @ block(belief.covariance, ATTITUDE, ATTITUDE) @ keep) < most


@kernel
def begin(mixture: Components, belief: Gaussian, dynamics: Dynamics, free_axis: Vec, memory: Array) -> None:
    """Watch one Gaussian. `memory` is what a component copies."""
    set_chart(belief, False)
    belief.lost = False
    mixture.count, mixture.free_axis, mixture.is_split = 1, free_axis, False
    mixture.elapsed, mixture.turned, mixture.blind_rounds, mixture.trial_until = 0.0, 0.0, 0, -math.inf
    own = component(mixture, 0)
    own.weight, own.pace, own.growth = 1.0, pace_of(belief, dynamics), false_growth(belief, dynamics)
    forget_shape(own)
    copy_into(own.numbers, memory)


@kernel
def mean_pace(mixture: Components) -> float:
    square = 0.0
    for k in range(mixture.count):
        square += component(mixture, k).weight * component(mixture, k).pace ** 2
    return math.sqrt(square)


@kernel
def parts_of(mixture: Components, span: float) -> float:
    """Into how many equal parts to cut a span."""
    parts = span * mean_pace(mixture) / _LONGEST
    return max(1.0, float(math.ceil(parts))) if parts < 1e15 else 1e15


@kernel
def ends_round(mixture: Components, dt: float) -> bool:
    """Count a part that is about to pass."""
    mixture.elapsed += dt
    mixture.turned += dt * mean_pace(mixture)
    return mixture.turned > _SHORTEST


@inlined
def next_round(mixture: Components) -> None:
    mixture.elapsed, mixture.turned, mixture.blind_rounds = 0.0, 0.0, mixture.blind_rounds + 1

"""Splits the components that have bent the most, each into three with its mean and covariance."""

import math

from ...core.algebra import Array, across, block, norm, outer, put_block, put_vec, vec_at
from ...core.dense import cholesky, dot, invert_lower
from ...core.gaussian import UNIFORM_VARIANCE
from ...core.jit import inlined, kernel
from .chart import carry, displace, gather
from .closure import note_width
from .components import OVERSHOOT, Component, Components, add_copy, bent_state, component, forget_shape, heaviest
from .merging import reduce

_SPLIT_AT = 0.01  # nats
_FRACTION = 0.65  # of the variance along the direction, which a split moves into the spread of the means
_RING = 8  # components that stand for a uniform angle
_RING_WIDTH = 0.6  # standard deviation of a ring's component, as a fraction of their spacing


@inlined
def _dual_direction(mixture: Components, own: Component, dual: Array) -> None:
    """The linear function of the bent states whose variance is to be split."""
    room, size, axis = mixture.room, mixture.size, own.mean.attitude_xyzw.T @ mixture.free_axis
    for i in range(size):
        dual[i] = 0.0
    if norm(own.long_axis):
        put_vec(dual, 0, own.long_axis)
        return
    gather(mixture, own.covariance, axis, room.first)
    cholesky(room.first, room.root)
    invert_lower(room.root, room.whitener)
    direction = room.second[0]
    for i in range(size):
        direction[i] = dot(own.frame[i], own.skewed_axis)
    for i in range(size):
        whitened = dot(room.whitener[i], direction)
        for j in range(size):
            dual[j] += whitened * room.whitener[i, j]
    put_vec(dual, 0, across(axis) @ vec_at(dual, 0))


@inlined
def _split(mixture: Components, k: int) -> None:
    own, size, direction, dual = component(mixture, k), mixture.size, mixture.room.vectors[0], mixture.room.vectors[1]
    p, frame, variance = own.covariance, own.frame, 0.0
    _dual_direction(mixture, own, dual)
    own.divergence = 0.0
    for i in range(len(p)):
        direction[i] = 0.0
        for j in range(size):
            direction[i] += p[i, bent_state(mixture, j)] * dual[j]
    for j in range(size):
        variance += dual[j] * direction[bent_state(mixture, j)]
    if not 0.0 < variance < math.inf:
        return
    for i in range(len(p)):
        for j in range(len(p)):
            p[i, j] -= _FRACTION / variance * (direction[i] * direction[j])
    for j in range(size):
        along = 0.0
        for i in range(size):
            along += dual[i] * frame[i, j]
        for i in range(size):
            frame[i, j] -= _FRACTION / variance * along * direction[bent_state(mixture, i)]
    own.weight /= 6.0
    for sign in (-1.0, 1.0):
        displace(add_copy(mixture, k), direction, sign * math.sqrt(3.0 * _FRACTION / variance), mixture.free_axis)
    own.weight *= 4.0


@kernel
def split(mixture: Components) -> bool:
    """The worst first. A light component may bend further. False if none needs it."""
    count, most_weight = mixture.count, component(mixture, heaviest(mixture)).weight
    for _ in range(max(1, int(OVERSHOOT * mixture.most - count) // 2)):
        worst, most = -1, _SPLIT_AT
        for k in range(count):
            need = component(mixture, k).divergence * math.sqrt(component(mixture, k).weight / most_weight)
            if need > most:
                worst, most = k, need
        if worst < 0:
            break
        _split(mixture, worst)
    return mixture.count > count


@kernel
def split_wide(mixture: Components) -> None:
    """At the start, until each component fits one chart or there is no more room."""
    for _ in range(8):
        for k in range(mixture.count):
            own = component(mixture, k)
            own.divergence = 0.0
            note_width(own, own.covariance, own.mean.attitude_xyzw.T @ mixture.free_axis)
        if mixture.count >= mixture.most or not split(mixture):
            break
    if mixture.count > mixture.most:
        reduce(mixture)


@kernel
def spread_round(mixture: Components) -> None:
    """One component, whose heading is uniform, becomes a ring of them."""
    own, count, turn = component(mixture, 0), min(_RING, mixture.most), mixture.room.vectors[0]
    vertical, spacing = own.mean.vertical, 2.0 * math.pi / count
    axis, p = own.mean.attitude_xyzw.T @ vertical, own.covariance
    carry(p, across(axis))
    put_block(p, 0, 0, block(p, 0, 0) + min((_RING_WIDTH * spacing) ** 2, UNIFORM_VARIANCE) * outer(axis, axis))
    forget_shape(own)
    for i in range(len(turn)):
        turn[i] = 0.0
    put_vec(turn, 0, spacing * axis)
    own.weight = 1.0 / count
    for k in range(1, count):
        displace(add_copy(mixture, 0), turn, float(k), vertical)

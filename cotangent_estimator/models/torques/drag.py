"""Quadratic drag about each body axis: N = −K |ω| ω."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import values as v
from ...core.algebra import NIL, Array, Vec, diagonal, put_block, vec_at
from ...core.declaration import Block, Declared
from ...core.jit import inlined
from ...core.keys import key
from ...core.record import Record
from .kind import Load, Situation, TorqueKind


@dataclass(frozen=True)
class Keys:
    # fmt: off
    drag: Array = key(v.per_axis(0), 0.0, "N m s²", "Quadratic drag about each axis: the torque is −drag abs(ω) ω.",
                      "A fast turn dies sooner.")
    drag_std: Array = key(v.per_axis(0), 0.0, "N m s²", "How well that is known.",
                          "It is learnt further, and until then the dynamics count for less.")
    # fmt: on


class Drag(Record):
    drag: int  # a state below zero stands for no drag


def declare(keys: Keys) -> Declared | None:
    block = Block(3, std=keys.drag_std, mean=keys.drag, shown=lambda drag, var: (np.maximum(drag, 0.0), np.sqrt(var)))
    return Declared(Drag, drag=block) if keys.drag.any() or not block.is_fixed else None


@inlined
def signed_squares(rate: Vec) -> Vec:
    return Vec(abs(rate.x), abs(rate.y), abs(rate.z)) * rate


@inlined
def _gaussian_means(mean: float, variance: float) -> tuple[float, float]:
    """E[|ω| ω] and its slope, 2 E|ω|. At rest the slope at the mean is zero, and would let the spread grow freely."""
    if variance <= 0.02 * mean * mean:  # the sign is then sure, to 1e-11
        return math.copysign(mean * mean + variance, mean), 2.0 * abs(mean)
    sign = math.erf(mean / math.sqrt(2.0 * variance))
    tail = math.sqrt(2.0 * variance / math.pi) * math.exp(-0.5 * mean * mean / variance)
    return (mean * mean + variance) * sign + mean * tail, 2.0 * (mean * sign + tail)


def exert(own: Drag, at: Situation) -> Load:
    (kx, ky, kz), rate, variances = vec_at(at.states, own.drag), at.rate, at.rate_variances
    drag = Vec(max(kx, 0.0), max(ky, 0.0), max(kz, 0.0))
    x, y, z = (
        _gaussian_means(rate.x, variances.x),
        _gaussian_means(rate.y, variances.y),
        _gaussian_means(rate.z, variances.z),
    )
    squares = Vec(x[0], y[0], z[0])
    put_block(at.jacobian, 0, own.drag, -diagonal(squares))
    return Load(-(drag * squares), NIL, -diagonal(drag * Vec(x[1], y[1], z[1])))


KIND = TorqueKind(Keys, declare, exert, example={"drag": [3.0, 4.0, 5.0], "drag_std": 0.2})

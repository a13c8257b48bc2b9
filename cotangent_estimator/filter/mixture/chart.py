"""Carries a component's Gaussian from one mean to another, in (a, ℓ − ℓ_μ).

Where there is a free axis, `a` is a turn about it and then a tilt, so that a vague heading stays out of the tilt.
"""

from ...core import so3
from ...core.algebra import (
    EYE,
    Array,
    Mat,
    Vec,
    across,
    block,
    norm,
    outer,
    put_block,
    put_vec,
    vec_at,
)
from ...core.directions import shortest_turn, turned_by_heading
from ...core.gaussian import MOMENTUM, MOTION_SIZE
from ...core.jit import inlined, kernel
from ...core.so3 import Quat
from .components import Component, Components, bent_state


@kernel
def offset(centre_xyzw: Quat, other_xyzw: Quat, free_axis: Vec) -> tuple[Vec, Mat]:
    """The other attitude as an error of the centre, and the Jacobian of that by its own error."""
    if norm(free_axis) == 0.0:
        a = so3.between(centre_xyzw, other_xyzw)
        return a, so3.right_jacobian_inverse(a)
    axis, own = centre_xyzw.T @ free_axis, other_xyzw.T @ free_axis
    tilt = shortest_turn(own, axis)
    heading = so3.between(centre_xyzw, other_xyzw @ so3.exp(-tilt))
    return heading + tilt, across(axis) @ so3.right_jacobian_inverse(tilt) @ across(own) + outer(axis, own)


@inlined
def _turn_rows(matrix: Array, jacobian: Mat) -> None:
    for j in range(matrix.shape[1]):
        matrix[0, j], matrix[1, j], matrix[2, j] = jacobian @ Vec(matrix[0, j], matrix[1, j], matrix[2, j])


@kernel
def carry(covariance: Array, jacobian: Mat) -> None:
    """a ← J a."""
    corner = jacobian @ block(covariance, 0, 0) @ jacobian.T
    for i in range(3, len(covariance)):
        put_vec(covariance[i], 0, jacobian @ vec_at(covariance[i], 0))
        for k in range(3):
            covariance[k, i] = covariance[i, k]
    put_block(covariance, 0, 0, 0.5 * (corner + corner.T))


@kernel
def displace(own: Component, error: Array, scale: float, free_axis: Vec) -> None:
    """Move its mean by a multiple of an error of all states."""
    mean, a, states = own.mean, scale * vec_at(error, 0), own.states
    mean.attitude_xyzw, jacobian, _ = turned_by_heading(mean.attitude_xyzw, a, mean.attitude_xyzw.T @ free_axis)
    mean.momentum += scale * vec_at(error, MOMENTUM)
    for i in range(MOTION_SIZE, len(own.covariance)):
        states[i] += scale * error[i]
    carry(own.covariance, jacobian)
    _turn_rows(own.frame, jacobian)


@kernel
def gather(mixture: Components, covariance: Array, axis: Vec, out: Array) -> None:
    """The covariance of the bent states. A turn about the free `axis` is independent in it, with a variance of 1."""
    for i in range(len(out)):
        row = covariance[bent_state(mixture, i)]
        for j in range(len(out)):
            out[i, j] = row[bent_state(mixture, j)]
    if axis @ axis:
        carry(out, across(axis))
        put_block(out, 0, 0, block(out, 0, 0) + EYE - across(axis))

"""What the file of a torque gives, and what it may read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...core.algebra import Mat, Vec, cross, hat
from ...core.declaration import Declared
from ...core.jit import formula, inlined
from ...core.moments import s1
from ..point import Point


class Load(NamedTuple):
    """A torque, in N m and body axes, with its Jacobians by the attitude's error and by the rate."""

    torque: Vec
    by_attitude: Mat
    by_rate: Mat


class Situation(Point):
    """Where a torque is evaluated. With a spread, a kind gives the torque's mean over it, to second order or better."""

    attitude_spread: Mat  # rad²: the covariance of the attitude's error
    rate_variances: Vec  # (rad/s)²
    is_lost: bool  # any attitude is as likely as another, so that a vector of the world is zero in the mean
    field: Vec  # T, in the world
    position: Vec  # m, in the world, from the centre of the orbit
    coils: Vec  # A m², in body axes: the magnetorquers' dipole
    inertia: Mat
    inertia_states: int  # see `models.inertia`; 0 where it is exact


@inlined
def in_body(at: Situation, in_world: Vec) -> Vec:
    return (0.0 if at.is_lost else 1.0) * (at.attitude_xyzw.T @ in_world)


@formula
def mean_shift(attitude_spread: Mat, in_body_axes: Vec) -> Vec:
    """E[exp(−a^) v] − v = ½ S₁ v."""
    return 0.5 * (s1(attitude_spread) @ in_body_axes)


@inlined
def aligning(at: Situation, moment: Vec, in_body_axes: Vec) -> tuple[Vec, Mat]:
    """The torque m × v on a moment that is fixed in the body, and its Jacobian by the attitude's error."""
    mean = in_body_axes + mean_shift(at.attitude_spread, in_body_axes)
    return cross(moment, mean), hat(moment) @ hat(in_body_axes)


@dataclass(frozen=True)
class TorqueKind:
    keys: type  # a dataclass of its parameters
    declare: Callable[[Any], Declared | None]  # its record, from those parameters; None where they switch it off
    exert: Callable[..., Load]  # takes that record and a Situation, and writes the Jacobian by its own states there
    example: dict[str, Any]  # parameters that switch it on, for the tests that every kind must pass
    block: str = "body"  # of the parameter file, which its keys join
    reads: str = ""  # what it reads of the world: "up", "field" or "position"
    is_steady: bool = False  # it depends on neither the attitude nor the rate

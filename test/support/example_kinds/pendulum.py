"""A torque of the attitude, the rate and a state of its own: lever × up − friction ω."""

from dataclasses import dataclass

from cotangent_estimator.core import values
from cotangent_estimator.core.algebra import EYE, Array, cross, hat, put_block, vec_at
from cotangent_estimator.core.declaration import Block, Declared
from cotangent_estimator.core.directions import UP
from cotangent_estimator.core.keys import key
from cotangent_estimator.core.record import Record
from cotangent_estimator.models.point import Point
from cotangent_estimator.models.torques.kind import Load, TorqueKind


@dataclass(frozen=True)
class Keys:
    lever: Array = key(values.per_axis(-1e6), 0.0, "N m", "The weight times its offset.")
    lever_std: float = key(values.number(0), 0.0, "N m", "How well that is known.")
    friction: float = key(values.number(0), 0.0, "N m s", "Of the pivot.")


class Pendulum(Record):
    lever: int
    friction: float


def declare(keys: Keys) -> Declared | None:
    lever = Block(3, std=keys.lever_std, mean=keys.lever)
    return Declared(Pendulum, lever=lever, friction=keys.friction) if keys.lever.any() else None


def exert(own: Pendulum, at: Point) -> Load:
    lever, up = vec_at(at.states, own.lever), at.attitude_xyzw.T @ UP
    put_block(at.jacobian, 0, own.lever, -hat(up))
    return Load(cross(lever, up) - own.friction * at.rate, hat(lever) @ hat(up), -own.friction * EYE)


KIND = TorqueKind(Keys, declare, exert, example={"lever": [0.2, -0.1, 2.0], "lever_std": 0.05, "friction": 0.3})

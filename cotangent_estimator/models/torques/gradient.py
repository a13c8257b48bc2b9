"""The gravity gradient: N = 3 μ / r³ v × I v, with v the direction from the centre of the orbit in body axes."""

from dataclasses import dataclass

from ...core import values as v
from ...core.algebra import NIL, axial, cross, hat, norm, put_column
from ...core.declaration import Declared
from ...core.keys import key
from ...core.record import Record
from ..inertia import inertia_slope
from .kind import Load, Situation, TorqueKind, in_body, mean_shift

EARTH_MU = 3.986004418e14  # m³/s²


@dataclass(frozen=True)
class Keys:
    # fmt: off
    topic: str = key(v.topic, "", "", "Topic of the position in the world, in m from the centre of the orbit. It "
                     "switches the gravity gradient on.")
    type: str = key(v.message_type, "geometry_msgs/msg/PointStamped", "", "Its message type: a point, a pose or an "
                    "`Odometry`.")
    field: str = key(v.text, "", "", "Path to the position in the message. Left out: by the type.")
    mu: float = key(v.number(1e-30), EARTH_MU, "m³/s²", "The central body's gravitational parameter; the Earth's by "
                    "default.", "A stronger gradient.")
    # fmt: on


class Gradient(Record):
    mu: float


def declare(keys: Keys) -> Declared | None:
    return Declared(Gradient, mu=keys.mu) if keys.topic else None


def exert(own: Gradient, at: Situation) -> Load:
    distance, inertia = max(norm(at.position), 1e-30), at.inertia
    strength, radial = 3.0 * own.mu / distance**3, in_body(at, at.position / distance)
    for k in range(6 if at.inertia_states else 0):
        change = inertia_slope(at.states, at.inertia_states, k) @ radial
        put_column(at.jacobian, at.inertia_states + k, strength * cross(radial, change))
    by_radial = hat(radial) @ inertia - hat(inertia @ radial)
    scatter = hat(radial) @ at.attitude_spread @ hat(radial).T  # of the direction
    torque = cross(radial, inertia @ radial) + by_radial @ mean_shift(at.attitude_spread, radial)
    return Load(strength * (torque + axial(scatter @ inertia)), strength * (by_radial @ hat(radial)), NIL)


KIND = TorqueKind(Keys, declare, exert, example={"topic": "position", "mu": 3e20}, block="orbit", reads="position")

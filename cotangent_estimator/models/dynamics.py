"""The motion of the body: dℓ = (ℓ × ω − C ω + N) dt + B′ dW, with ω = I⁻¹ (ℓ − h) and Ṙ = R ω^.

ℓ is the total momentum, of which the wheels hold h. N is the actuators' torque plus the modelled ones.
The filter, the simulator, the Monte Carlo and the tuning all move a body by what is here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import so3
from ..core.algebra import NIL, ZERO, Array, Mat, Vec, cross, inverse, mat, put_block, put_column, vec_at
from ..core.declaration import Block, Declared, States
from ..core.gaussian import MOMENTUM, MOTION_SIZE
from ..core.jit import formula, inlined, kernel
from ..core.record import Matrix, Record, call
from ..core.so3 import Quat
from .inertia import inertia_of, inertia_slope
from .torques import TORQUES
from .torques.kind import Load, Situation


class Torque(Record):
    exert: Callable[..., Load]
    model: Record
    is_steady: bool


class Dynamics(Record):
    inertia: Mat  # I
    inverse_inertia: Mat  # W
    damping: Mat  # C
    diffusion: Mat  # Q = B′ B′ᵀ
    wheels: int  # the states h
    inertia_states: int  # see `models.inertia`
    learns_inertia: bool  # those are uncertain, and `inertia` follows them
    driving: int  # how many of the uncertain states, from the first, drive the motion
    torques: Torque
    torque_count: int
    is_loaded: bool  # some torque depends on the attitude or the rate
    point: Situation
    rate_jacobian: Matrix  # 3 × states: of ω


def declare_torques(keys: Mapping[str, Any]) -> list[Declared]:
    """A Torque for each kind that its parameters switch on."""
    models = {name: TORQUES[name].declare(own) for name, own in keys.items()}
    return [
        Declared(Torque, exert=TORQUES[name].exert, model=model, is_steady=TORQUES[name].is_steady)
        for name, model in models.items()
        if model
    ]


def declare_dynamics(
    inertia: Array,
    damping: Array,
    torque_noise: Array,
    wheels: Block,
    torques: Sequence[Declared],
    states: States,
    of_inertia: Block | None = None,
    of_actuators: Block | None = None,
) -> Declared:
    """`torques` are Torque records. All the blocks given here must come first among the states."""
    blocks = [
        *filter(None, (wheels, of_inertia, of_actuators)),
        *(block for torque in torques for _, block in torque.blocks()),
    ]
    inverse_inertia, rate_jacobian = np.linalg.inv(inertia), np.zeros((3, states.total))
    rate_jacobian[:, MOMENTUM:MOTION_SIZE], rate_jacobian[:, states.span(wheels)] = inverse_inertia, -inverse_inertia
    learnt = of_inertia if of_inertia and states.is_uncertain(of_inertia) else 0
    jacobian = np.zeros((3, states.total))
    return Declared(
        Dynamics,
        inertia=inertia,
        inverse_inertia=inverse_inertia,
        damping=damping,
        diffusion=torque_noise @ torque_noise.T,
        wheels=wheels,
        inertia_states=of_inertia or 0,
        learns_inertia=bool(learnt),
        driving=MOTION_SIZE + sum(block.size for block in blocks if states.is_uncertain(block)),
        torques=list(torques),
        torque_count=len(torques),
        is_loaded=not all(torque.fields["is_steady"] for torque in torques),
        point=Declared(Situation, states=states.means, jacobian=jacobian, inertia=inertia, inertia_states=learnt),
        rate_jacobian=rate_jacobian,
    )


@formula
def body_rate(inverse_inertia: Mat, momentum: Vec, wheels: Vec) -> Vec:
    return inverse_inertia @ (momentum - wheels)


@formula
def momentum_at(inertia: Mat, rate: Vec, wheels: Vec) -> Vec:
    """The inverse of `body_rate`."""
    return inertia @ rate + wheels


@formula
def momentum_rate(damping: Mat, momentum: Vec, rate: Vec, torque: Vec) -> Vec:
    """Euler's equation."""
    return cross(momentum, rate) - damping @ rate + torque


def unforced_momentum_rates(damping: ArrayLike, momenta: Array, rates: Array) -> Array:
    """The same with no torque, for a row at each instant."""
    return np.column_stack(momentum_rate(mat(damping), Vec(*momenta.T), Vec(*rates.T), ZERO))


@inlined
def wheel_momentum(dynamics: Dynamics) -> Vec:
    return vec_at(dynamics.point.states, dynamics.wheels)


@inlined
def rate_of(dynamics: Dynamics, momentum: Vec) -> Vec:
    """With the wheels at the mean of their states."""
    return body_rate(dynamics.inverse_inertia, momentum, wheel_momentum(dynamics))


@kernel
def follow_inertia(dynamics: Dynamics) -> None:
    """After its states have changed."""
    if dynamics.learns_inertia:
        dynamics.inertia = dynamics.point.inertia = inertia_of(dynamics.point.states, dynamics.inertia_states)
        dynamics.inverse_inertia = inverse(dynamics.inertia)
        put_block(dynamics.rate_jacobian, 0, MOMENTUM, dynamics.inverse_inertia)
        put_block(dynamics.rate_jacobian, 0, dynamics.wheels, -dynamics.inverse_inertia)


@kernel
def linearise_rate(dynamics: Dynamics, rate: Vec) -> None:
    """Bring `rate_jacobian` to this rate: δω = W (δℓ − δh − δI ω)."""
    for k in range(6 if dynamics.learns_inertia else 0):
        change = inertia_slope(dynamics.point.states, dynamics.inertia_states, k) @ rate
        put_column(dynamics.rate_jacobian, dynamics.inertia_states + k, -(dynamics.inverse_inertia @ change))


@kernel
def modelled_load(dynamics: Dynamics, attitude_xyzw: Quat, rate: Vec) -> Load:
    """The sum of the modelled torques. Its Jacobian by their states is left in `dynamics.point`."""
    point, torque, by_attitude, by_rate = dynamics.point, ZERO, NIL, NIL
    point.attitude_xyzw, point.rate = attitude_xyzw, rate
    for k in range(dynamics.torque_count):
        one = Torque(dynamics.torques, k)
        load = call(one.exert, one.model, point)
        torque, by_attitude, by_rate = torque + load.torque, by_attitude + load.by_attitude, by_rate + load.by_rate
    return Load(torque, by_attitude, by_rate)


@kernel
def slope(dynamics: Dynamics, start_xyzw: Quat, turn: Vec, momentum: Vec, wheels: Vec, torque: Vec) -> tuple[Vec, Vec]:
    """ω and ℓ̇ after a turn from the start, under the actuators' `torque` and the modelled ones."""
    rate = body_rate(dynamics.inverse_inertia, momentum, wheels)
    if dynamics.torque_count:
        torque += modelled_load(dynamics, start_xyzw @ so3.exp(turn), rate).torque
    return rate, momentum_rate(dynamics.damping, momentum, rate, torque)


@kernel
def move(dynamics: Dynamics, start_xyzw: Quat, start: Vec, wheels: Vec, torque: Vec, dt: float) -> tuple[Vec, Vec, Vec]:
    """The momentum at the middle and the end of a step (Runge-Kutta), and the turn (Magnus); fourth order."""
    first, k1 = slope(dynamics, start_xyzw, ZERO, start, wheels, torque)
    rate, k2 = slope(dynamics, start_xyzw, 0.5 * dt * first, start + 0.5 * dt * k1, wheels, torque)
    rate, k3 = slope(dynamics, start_xyzw, 0.5 * dt * rate, start + 0.5 * dt * k2, wheels, torque)
    rate, k4 = slope(dynamics, start_xyzw, dt * rate, start + dt * k3, wheels, torque)
    end = start + dt / 6.0 * (k1 + k4 + 2.0 * (k2 + k3))
    middle = 0.5 * (start + end) + dt / 8.0 * (k1 - k4)
    rate, last = body_rate(dynamics.inverse_inertia, middle, wheels), body_rate(dynamics.inverse_inertia, end, wheels)
    return middle, end, dt / 6.0 * (first + last + 4.0 * rate) + dt * dt / 12.0 * cross(first, last)

"""The body's velocity, which an accelerometer drives: v̇ = R f − g up. No position is estimated.

The velocity is in world axes. It stays near m + R u, where m is steady in the world and u in the body, as the speed of
a vehicle or a walker is. Unless something measures v itself, only v − m shows, and m is left out as zero.
"""

from ..core import so3
from ..core.algebra import EYE, ZERO, Array, Mat, Vec, block, hat, put_block, put_column, put_vec, vec_at
from ..core.declaration import Block, Declared, Mode
from ..core.gaussian import ATTITUDE, Gaussian, accumulate, add_covariance, forget
from ..core.jit import inlined, kernel
from ..core.record import Memory

G = 9.81  # m/s²
_ANY_SPEED = 30.0  # m/s: the standard deviation of a velocity that nothing has shown yet
_WEIGHT_STD = 0.1  # m/s²: the local gravity is not G, and a cheap accelerometer's gain is off by a percent


class Translation(Memory):
    velocity: int  # these five are states: v
    world_steady: int  # m
    body_steady: int  # u
    weight: int  # by which the force at rest is longer than G
    first_push: int  # the acceleration at the start, which was taken for a tilt
    is_aided: bool  # a sensor or the vehicle's model measures v
    up: Vec
    start_covariance: Mat  # of the attitude in world axes, that an acceleration at the start may add
    is_running: bool  # v is that of `time`, and is tied to the attitude
    driver: int  # the accelerometer's number among the sensors
    time: float  # s
    acceleration: Vec  # m/s² in world axes, just before then
    mean_up: Vec  # in body axes, lately. It is shorter than 1 if the body tumbles
    speed: float  # m/s, of the swings that lately showed
    manoeuvres: bool  # the level acceleration has lately changed
    shaken_time: float  # when the force last varied as it does not at rest
    travel_time: float  # when a sensor of the velocity last showed that the body is under way
    measured_time: float  # when a sensor of the velocity was last used, and in no trouble
    world_time: float  # when one in world axes was last used
    seeks_heading: bool  # a velocity in world axes has yet to show it
    seeker: int  # that sensor's source of events, or 0


def declare_translation(up: Vec | None, is_aided: bool) -> Declared:
    """`up` is None where there is no accelerometer, and there are then no states."""
    if up is None:
        return Declared(Translation)
    moving = {name: Block(3, mode=Mode.ESTIMATED, shown=None) for name in ("velocity", "body_steady", "first_push")}
    return Declared(
        Translation,
        velocity=moving.pop("velocity"),
        world_steady=Block(3, mode=Mode.ESTIMATED if is_aided else None, shown=None),
        weight=Block(1, std=_WEIGHT_STD, shown=None),
        **moving,
        is_aided=is_aided,
        up=up,
    )


@inlined
def clear_jacobian(belief: Gaussian, jacobian: Array) -> None:
    for i in range(len(belief.covariance)):
        put_column(jacobian, i, ZERO)


@kernel
def restart(own: Translation, belief: Gaussian, swing: float, jacobian: Array) -> None:
    """The velocity is not known any more: v = m + R u, with a variance of `swing`. `jacobian` is room to work in."""
    turn = so3.matrix(belief.attitude_xyzw)
    travel = turn @ vec_at(belief.states, own.body_steady)
    forget(belief, own.velocity, 3 * belief.work.world_vectors)
    clear_jacobian(belief, jacobian)
    put_block(jacobian, 0, ATTITUDE, -(hat(travel) @ turn))
    put_block(jacobian, 0, own.body_steady, turn)
    if own.is_aided:
        put_vec(belief.states, own.world_steady, ZERO)
        add_covariance(belief, own.world_steady, own.world_steady, _ANY_SPEED**2 * EYE)
        put_block(jacobian, 0, own.world_steady, EYE)
    put_vec(belief.states, own.velocity, travel)
    accumulate(belief, own.velocity, 3, EYE, jacobian)
    add_covariance(belief, own.velocity, own.velocity, swing * EYE)
    own.is_running = True


@inlined
def forget_travel(own: Translation, belief: Gaussian, variance: float) -> None:
    forget(belief, own.body_steady, 3)
    put_vec(belief.states, own.body_steady, ZERO)
    add_covariance(belief, own.body_steady, own.body_steady, variance * EYE)


@inlined
def acceleration_of(own: Translation, states: Array, force: Vec) -> Vec:
    """Both in world axes."""
    return force - (G + states[own.weight]) * own.up


@inlined
def integrate(own: Translation, belief: Gaussian, acceleration: Vec, noise: Mat, jacobian: Array, dt: float) -> None:
    """`jacobian` is that of the acceleration's error, by all states."""
    accumulate(belief, own.velocity, 3, dt * EYE, jacobian)
    put_vec(belief.states, own.velocity, vec_at(belief.states, own.velocity) + dt * acceleration)
    add_covariance(belief, own.velocity, own.velocity, dt * dt * noise)
    own.acceleration = acceleration


@kernel
def body_covariance(own: Translation, belief: Gaussian) -> Mat:
    """Of the velocity in body axes."""
    p, back = belief.covariance, so3.matrix(belief.attitude_xyzw).T
    by_attitude = hat(back @ vec_at(belief.states, own.velocity))
    mixed = by_attitude @ block(p, ATTITUDE, own.velocity) @ back.T
    of_attitude = by_attitude @ block(p, ATTITUDE, ATTITUDE) @ by_attitude.T
    return back @ block(p, own.velocity, own.velocity) @ back.T + of_attitude + mixed + mixed.T

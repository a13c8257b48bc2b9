"""A mixture with no sensor, as `propagate` carries it: the public `Mixture`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import values as v
from ..core.algebra import Array, Vec, copy_into, norm
from ..core.belief import Belief, Moments, belief_of, copy_moments
from ..core.declaration import Declared, States, lay_out
from ..core.errors import UserError
from ..core.gaussian import LOST_TRACE, Gaussian, is_sound, set_chart
from ..core.jit import compiled, kernel
from ..core.keys import MAX_COMPONENTS
from ..core.record import Record, Vector
from ..filter.mixture import density
from ..filter.mixture.closure import close_round, pace_of
from ..filter.mixture.components import Components, component, lead_of, lend_frame, take_frame, with_components
from ..filter.mixture.leading import fold
from ..filter.mixture.merging import reduce
from ..filter.mixture.rounds import begin, ends_round, next_round, parts_of
from ..filter.mixture.splitting import split, split_wide
from ..filter.prediction.stepping import MAX_STEPS
from ..models.body import Motion
from .steps import free_axis, take_steps


class Host(Record):
    """The Gaussian at hand, and the components."""

    belief: Gaussian
    mixture: Components
    memory: Vector


@lru_cache(8)
def _blank(most: int) -> Array:
    states = States([])
    space, size = lay_out(Declared(Host, belief=states.gaussian()), states)
    host = Host(space)
    host.show("memory", len(space) - size, size)
    host.link("mixture", len(space))
    return with_components(space, host.belief, slice(len(space) - size, len(space)), most)


@kernel
def _round(host: Host, motion: Motion, torque: Vec, dt: float, eom: bool, steps_left: int) -> int:
    belief, mixture = host.belief, host.mixture
    is_ending, belief.work.is_component = ends_round(mixture, dt), mixture.count > 1
    for k in range(mixture.count):
        own = component(mixture, k)
        copy_into(host.memory, own.numbers)
        lend_frame(mixture, own, belief)
        set_chart(belief, eom and mixture.count == 1 and not belief.lost)
        steps_left = take_steps(belief, motion.dynamics, torque, dt, steps_left, False)[1]
        if is_ending:
            set_chart(belief, False)
            close_round(mixture, own, belief, motion.dynamics, torque)
        take_frame(mixture, own, belief)
        copy_into(own.numbers, host.memory)
        own.pace, steps_left = pace_of(belief, motion.dynamics), steps_left * is_sound(belief)
    if is_ending and steps_left:
        next_round(mixture)
        if split(mixture):
            reduce(mixture)
    return steps_left


@compiled
def _propagate(space: Array, body: Array, x: float, y: float, z: float, dt: float, eom: bool, given: bool) -> bool:
    host, motion, torque, steps_left = Host(space), Motion(body), Vec(x, y, z), MAX_STEPS
    belief, mixture = host.belief, host.mixture
    if mixture.count == 0:
        if given:
            belief.on_group = eom and not belief.lost
        set_chart(belief, eom and not belief.lost)
        dt, steps_left = take_steps(belief, motion.dynamics, torque, dt, steps_left, mixture.most > 1)
        if dt > 0.0 and steps_left:
            begin(mixture, belief, motion.dynamics, free_axis(belief), host.memory)
            split_wide(mixture)
    while dt > 0.0 and steps_left:
        # A torque may spin a still body up within what would be one round.
        parts = max(parts_of(mixture, dt), 2.0 * dt * math.sqrt(norm(motion.dynamics.inverse_inertia @ torque)))
        steps_left = _round(host, motion, torque, dt / parts, eom, steps_left) if parts < MAX_STEPS else 0
        dt -= dt / parts
    return steps_left > 0 and is_sound(belief)


@compiled
def _summarise(space: Array, out: Array) -> None:
    host, moments = Host(space), Moments(out)
    if host.mixture.count > 1:
        fold(host.mixture)
        copy_into(host.memory, lead_of(host.mixture).numbers)
        p = host.belief.covariance
        host.belief.lost = p[0, 0] + p[1, 1] + p[2, 2] > LOST_TRACE
    elif host.mixture.count:
        copy_into(host.memory, component(host.mixture, 0).numbers)
    copy_moments(moments, host.belief)


class Mixture:
    """An immutable sum of at most `components` Gaussians, which starts as one `belief`.

    `propagate` splits it as it spreads and bends, so that it stays true up to a uniform attitude.
    """

    __slots__ = ("_given", "_most", "_state")

    def __init__(self, belief: Belief, components: int = 64) -> None:
        if not isinstance(belief, Belief):
            raise UserError(f"belief: is a {type(belief).__name__}; give a Belief")
        self._most = v.whole(1, MAX_COMPONENTS)("components", components)
        space, moments = _blank(self._most).copy(), Moments(belief._state)
        copy_moments(Host(space).belief, moments)
        self._keep(space, moments.given)

    def _keep(self, space: Array, given: bool) -> None:
        mixture = Host(space).mixture
        self._state = space[: mixture.place("rows") + mixture.count * mixture.rows.shape[1]].copy()
        self._given = given

    def _space(self) -> Array:
        return np.concatenate([self._state, _blank(self._most)[len(self._state) :]])

    def __len__(self) -> int:
        """How many Gaussians it has now."""
        return max(1, Host(self._state).mixture.count)

    @property
    def belief(self) -> Belief:
        """The heaviest mode's attitude, the mean momentum, and the whole spread about those."""
        out = np.zeros(Moments.SIZE)
        _summarise(self._space(), out)
        Moments(out).given = self._given
        return belief_of(out)

    def log_density(self, attitude_xyzw: ArrayLike, momentum: ArrayLike) -> Array:
        """For n×4 and n×3 numbers. It is on the Haar measure, by which SO(3) has the volume 8π²."""
        attitudes_xyzw, momenta = _rows("attitude_xyzw", attitude_xyzw, 4), _rows("momentum", momentum, 3)
        if len(attitudes_xyzw) != len(momenta):
            raise UserError(f"momentum: has {len(momenta)} rows, and attitude_xyzw {len(attitudes_xyzw)}; give as many")
        lengths = np.linalg.norm(attitudes_xyzw, axis=1, keepdims=True)
        if (lengths < 1e-6).any():
            raise UserError("attitude_xyzw: a zero quaternion is no rotation")
        return density.log_density(gaussians_of(self), attitudes_xyzw / lengths, momenta)

    def sample(self, n: int, rng: Any = None) -> tuple[Array, Array]:
        """n×4 attitudes and n×3 momenta. `rng` is a NumPy Generator, or a seed."""
        return density.sample(gaussians_of(self), v.whole(0, 10**9)("n", n), np.random.default_rng(rng))

    def __repr__(self) -> str:
        return f"<Mixture of {len(self)} of at most {self._most} components>"


def _rows(name: str, value: ArrayLike, width: int) -> Array:
    rows = np.atleast_2d(checks.numbers(name, value))
    if rows.ndim != 2 or rows.shape[1] != width:
        raise UserError(f"{name}: has the shape {np.shape(value)}; give n×{width} numbers")
    return np.ascontiguousarray(rows)


def gaussians_of(mixture: Mixture) -> density.Gaussians:
    host = Host(mixture._space())
    parts = [component(host.mixture, k) for k in range(host.mixture.count)]
    weights, means = [own.weight for own in parts] or [1.0], [own.mean for own in parts] or [host.belief]
    return density.Gaussians(
        np.array(weights),
        np.array([mean.attitude_xyzw for mean in means]),
        np.array([mean.momentum for mean in means]),
        np.array([own.covariance for own in parts] or [host.belief.covariance]),
        means[0].on_group,
    )


def propagate_mixture(mixture: Mixture, body: Array, torque: Vec, dt: float, eom: bool) -> Mixture | None:
    """None if the input is bad, or the steps are too many."""
    space, later = mixture._space(), object.__new__(Mixture)
    if not (0.0 <= dt < math.inf and math.isfinite(sum(torque))):
        return None
    if not _propagate(space, body.copy(), *torque, dt, eom, mixture._given):
        return None
    later._most = mixture._most
    later._keep(space, False)
    return later

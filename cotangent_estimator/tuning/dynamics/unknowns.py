"""The dynamics as a vector of unknowns of about unit size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...parameters.config import Config

# Logs of the moments; products as shares of them; damping, delay and lag against the horizon; the gain from
# command to acceleration, which keeps the torque's scale apart from the inertia's shape; righting and drag by what
# they do within the horizon; the changes of the neutrals that make a steady torque; the fraction of the commands'
# values past the limit; the roll and pitch torques of the level airspeed; the wheels' lateness; the actuators' lag,
# exponent and dead band. Then three for each actuator: the log of its gain, and two of the mixer's other changes, which
# tilt the actuators' axes.
MOMENTS, PRODUCTS, DAMPING, GAIN, DELAY, LAG, RIGHTING, DRAG, NEUTRAL, LIMIT = (
    slice(3 * k, 3 * k + 3) for k in range(10)
)
AIRSPEED = slice(30, 34)
WHEEL_DELAY, ACTUATOR_LAG, EXPONENT, DEAD_BAND, EACH = range(34, 39)
ACTUATORS, TILTS = slice(EACH, None, 3), (slice(EACH + 1, None, 3), slice(EACH + 2, None, 3))
PAIRS = (0, 0, 1), (1, 2, 2)

PRIOR_STD = 3.0  # round the start, in the unknowns' units: it only keeps what the data leave open from wandering
USUAL_GAIN_STD = 0.1  # of actuators of one make, where the guess does not say
ROUGH_GAIN_STD = 0.5  # from which a mixer is only a start, so that all of it is fitted
_TILT_STD = 0.3  # rad


class Dynamics(NamedTuple):
    inertia: Array
    damping: Array
    gains: Array  # on the guess's torque, for each axis
    delay: Array
    lag: Array
    righting: Array
    drag: Array
    actuator_gains: Array  # on the columns of the guess's mixer
    actuator_lag: Array  # for each
    exponent: float
    tilts: Array  # rad, two for each actuator: see `commands.tilts_of`
    neutral: Array  # these three for each actuator
    dead_band: Array
    limit: Array
    airspeed_torque: Array
    wheel_delay: float = 0.0
    unit: float = 1.0  # on all torque, so that another exponent keeps its slope at the commands' usual size

    @classmethod
    def of(cls, config: Config) -> "Dynamics":
        body, torque, each = config.rigid_body, config.torque, np.ones(config.command_to_torque.shape[1])
        return cls(
            inertia=np.array(body.inertia),
            damping=np.array(body.damping),
            gains=np.ones(3),
            delay=torque.delay,
            lag=torque.lag,
            righting=config.torques["righting"].righting,
            drag=config.torques["drag"].drag,
            actuator_gains=each,
            actuator_lag=torque.actuator_lag * each,
            exponent=torque.exponent,
            tilts=np.zeros(2 * len(each)),
            neutral=torque.neutral * each,
            dead_band=torque.dead_band * each,
            limit=(np.inf if torque.limit is None else torque.limit) * each,
            airspeed_torque=config.torques["airspeed"].airspeed_torque,
        )


def physical(inertia: Array, thinnest: float = 1e-4) -> Array:
    """The nearest inertia whose principal moments are positive and obey the triangle inequality."""
    spreads, axes = np.linalg.eigh(0.5 * np.trace(inertia) * np.eye(3) - inertia)  # of the mass, ∫ r rᵀ dm
    least = thinnest * np.abs(spreads).max()
    if spreads[0] >= least:
        return inertia
    spread = (axes * np.maximum(spreads, least)) @ axes.T
    return np.trace(spread) * np.eye(3) - 0.5 * (spread + spread.T)


def bounds_of(x: Array) -> tuple[Array, Array]:
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    low[MOMENTS], high[MOMENTS] = x[MOMENTS] - 8, x[MOMENTS] + 8
    low[PRODUCTS], high[PRODUCTS] = np.minimum(x[PRODUCTS], -0.49), np.maximum(x[PRODUCTS], 0.49)
    for part in (DAMPING, DELAY, LAG, DRAG, ACTUATOR_LAG):
        low[part], high[part] = 0.0, np.maximum(x[part], 5.0)
    low[LIMIT], high[LIMIT], low[DEAD_BAND], high[DEAD_BAND] = 0.0, 0.9, 0.0, max(x[DEAD_BAND], 0.7)
    low[WHEEL_DELAY], high[WHEEL_DELAY] = -1.0, 1.0
    low[EXPONENT], high[EXPONENT] = min(x[EXPONENT], 0.3), max(x[EXPONENT], 4.0)
    return low, high


def prior_mean(start: Array) -> Array:
    """The actuators' gains and axes have a true prior, round the guess's."""
    return np.r_[start[:EACH], np.zeros(len(start) - EACH)]


def _like(given: Array, mean: float) -> Array:
    """A value for each actuator, in the guess's proportion if it has one."""
    return mean * (given / given.mean() if 0 < given.mean() < np.inf else np.ones(len(given)))


class Spread(NamedTuple):
    """Of the commands about the guess's neutral."""

    size: float  # RMS
    trims: Array  # actuators × 3: changes of the neutrals, each of which makes another torque
    quantiles: Array  # even ones from the largest size down, for all commands or for each of three
    has_unit: bool  # the guess's scale is known


@dataclass(frozen=True)
class Space:
    """Which unknowns are free. The others keep the guess's values."""

    guess: Dynamics
    free: Array
    horizon: float
    unit_gains: Array  # rad/s² for a unit of the guess's torque
    speed: float  # rad/s: a usual one
    gain_stds: Array  # of each actuator, before the fit
    spread: Spread

    @cached_property
    def _packed_guess(self) -> Array:
        return self.pack(self.guess)

    def is_rough(self) -> bool:
        return not self.spread.has_unit and bool(self.gain_stds.min() >= ROUGH_GAIN_STD)

    def mask(self, *parts: slice | int) -> Array:
        chosen = np.zeros(len(self.free), bool)
        for part in parts:
            chosen[part] = True
        return chosen

    def freeing(self, more: Array) -> "Space":
        return replace(self, free=self.free | more)

    def holding(self, fewer: Array) -> "Space":
        return replace(self, free=self.free & ~fewer)

    def held(self, x: Array, chosen: Array) -> Array:
        """`x`, with the guess's values in the chosen places."""
        return np.where(chosen, self.pack(self.holding(chosen).unpack(x)), x)

    def inside(self, x: Array) -> Array:
        """`x`, unless its body is flat or worse. `unpack` flattens those, so that no slope would lead back."""
        dynamics = self.unpack(x)
        if not self.free[1:3].all() or physical(dynamics.inertia, 2e-4) is dynamics.inertia:
            return x
        inertia = physical(dynamics.inertia, 0.03)
        inertia *= 1.0 if self.free[0] else self.guess.inertia[0, 0] / inertia[0, 0]
        return np.where(self.mask(MOMENTS, PRODUCTS) & self.free, self.pack(dynamics._replace(inertia=inertia)), x)

    def pack(self, dynamics: Dynamics) -> Array:
        moments, horizon, spread = np.diag(dynamics.inertia), self.horizon, self.spread
        return np.r_[
            np.log(moments),
            dynamics.inertia[PAIRS] / np.sqrt(np.outer(moments, moments))[PAIRS],
            np.diag(dynamics.damping) / moments * horizon,
            dynamics.gains / moments / self.unit_gains,
            dynamics.delay / horizon,
            dynamics.lag / horizon,
            dynamics.righting / moments.mean() * horizon / self.speed,
            dynamics.drag / moments * horizon * self.speed,
            np.linalg.pinv(spread.trims) @ (dynamics.neutral - self.guess.neutral),
            self._past(dynamics.limit),
            (dynamics.airspeed_torque[:2, :2] / moments[:2, np.newaxis]).ravel() * horizon / self.speed,
            dynamics.wheel_delay / horizon,
            dynamics.actuator_lag.mean() / horizon,
            dynamics.exponent,
            dynamics.dead_band.mean() / spread.size,
            PRIOR_STD
            * np.vstack(
                [np.log(dynamics.actuator_gains) / self.gain_stds, dynamics.tilts.reshape(-1, 2).T / _TILT_STD]
            ).T.ravel(),
        ]

    def _past(self, limit: Array) -> Array:
        """The fractions of the commands' values that are past it."""
        sizes = self.spread.quantiles.T
        limits, fractions = limit if len(sizes) > 1 else [limit.mean()], np.linspace(0.0, 1.0, sizes.shape[1])
        return np.resize([np.interp(-own, -row, fractions) for own, row in zip(limits, sizes, strict=True)], 3)

    def _limit(self, x: Array) -> Array:
        sizes, given = self.spread.quantiles.T, self.guess.limit
        limits = [np.interp(own, np.linspace(0, 1, len(row)), row) for own, row in zip(x[LIMIT], sizes, strict=False)]
        each = limits if len(sizes) > 1 else _like(given, limits[0])
        return np.where((self.free[LIMIT] & (x[LIMIT] > 0))[: len(sizes)], each, given)

    def unpack(self, x: Array) -> Dynamics:
        guess, free, horizon = self.guess, self.free, self.horizon
        x = np.where(free, x, self._packed_guess)
        moments = np.where(free[MOMENTS], np.exp(x[MOMENTS]), np.diag(guess.inertia))
        inertia = np.diag(moments)
        products = x[PRODUCTS] * np.sqrt(np.outer(moments, moments))[PAIRS]
        # A product that is not free keeps its value, unless the body is far smaller than the guess.
        alike = np.abs(products) * 3 >= np.abs(guess.inertia[PAIRS])
        inertia[PAIRS] = inertia.T[PAIRS] = np.where(~free[PRODUCTS] & alike, guess.inertia[PAIRS], products)
        damping = np.where(free[DAMPING], x[DAMPING] * moments / horizon, np.diag(guess.damping))
        each, fitted = np.exp(np.clip(x[ACTUATORS] * self.gain_stds / PRIOR_STD, -8, 8)), free[ACTUATORS]
        if fitted.any():  # their mean is the mixer's own size, which the inertia or the axes' gains stand for
            each[fitted] /= each[fitted].mean()
        airspeed, spread, exponent = guess.airspeed_torque.copy(), self.spread, float(x[EXPONENT])
        if free[AIRSPEED].any():
            airspeed[:2, :2] = x[AIRSPEED].reshape(2, 2) * moments[:2, np.newaxis] * self.speed / horizon
        return Dynamics(
            inertia=physical(inertia) if free[1:3].all() else inertia,
            damping=np.diag(damping) if free[DAMPING].any() else guess.damping,
            gains=np.where(free[GAIN], x[GAIN] * moments * self.unit_gains, guess.gains),
            delay=np.where(free[DELAY], x[DELAY] * horizon, guess.delay),
            lag=np.where(free[LAG], x[LAG] * horizon, guess.lag),
            righting=np.where(free[RIGHTING], x[RIGHTING] * moments.mean() * self.speed / horizon, guess.righting),
            drag=np.where(free[DRAG], x[DRAG] * moments / horizon / self.speed, guess.drag),
            actuator_gains=each,
            actuator_lag=_like(guess.actuator_lag, x[ACTUATOR_LAG] * horizon)
            if free[ACTUATOR_LAG]
            else guess.actuator_lag,
            exponent=exponent,
            tilts=x[self.mask(*TILTS)] * _TILT_STD / PRIOR_STD,
            neutral=guess.neutral + spread.trims @ x[NEUTRAL] if free[NEUTRAL].any() else guess.neutral,
            dead_band=_like(guess.dead_band, x[DEAD_BAND] * spread.size) if free[DEAD_BAND] else guess.dead_band,
            limit=self._limit(x) if free[LIMIT].any() else guess.limit,
            airspeed_torque=airspeed,
            wheel_delay=x[WHEEL_DELAY] * horizon,
            unit=1.0 if spread.has_unit else guess.exponent / exponent * spread.size ** (guess.exponent - exponent),
        )

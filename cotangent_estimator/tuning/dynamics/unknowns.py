"""The dynamics as a vector of unknowns of about unit size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from ...parameters.config import Config

# Logs of the moments; products as shares of them; damping, delay and lag against the horizon; the gain from
# command to acceleration, which keeps the torque's scale apart from the inertia's shape; righting and drag by what
# they do within the horizon; the wheels' lateness; the actuators' lag and exponent. Then three for each
# actuator: the log of its gain, and two of the mixer's other changes, which tilt the actuators' axes.
MOMENTS, PRODUCTS, DAMPING, GAIN, DELAY, LAG, RIGHTING, DRAG = (slice(3 * k, 3 * k + 3) for k in range(8))
WHEEL_DELAY, ACTUATOR_LAG, EXPONENT = 24, 25, 26
EACH = 27
ACTUATORS, TILTS = slice(EACH, None, 3), (slice(EACH + 1, None, 3), slice(EACH + 2, None, 3))
PAIRS = (0, 0, 1), (1, 2, 2)

PRIOR_STD = 3.0  # round the start, in the unknowns' units: it only keeps what the data leave open from wandering
USUAL_GAIN_STD = 0.1  # of actuators of one make, where the guess does not say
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
    wheel_delay: float = 0.0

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
    low[WHEEL_DELAY], high[WHEEL_DELAY] = -1.0, 1.0
    low[EXPONENT], high[EXPONENT] = min(x[EXPONENT], 0.3), max(x[EXPONENT], 4.0)
    return low, high


def prior_mean(start: Array) -> Array:
    """The actuators' gains and axes have a true prior, round the guess's."""
    return np.r_[start[:EACH], np.zeros(len(start) - EACH)]


@dataclass(frozen=True)
class Space:
    """Which unknowns are free. The others keep the guess's values."""

    guess: Dynamics
    free: Array
    horizon: float
    unit_gains: Array  # rad/s² for a unit of the guess's torque
    speed: float  # rad/s: a usual one
    gain_stds: Array  # of each actuator, before the fit

    @cached_property
    def _packed_guess(self) -> Array:
        return self.pack(self.guess)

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
        moments, horizon = np.diag(dynamics.inertia), self.horizon
        return np.r_[
            np.log(moments),
            dynamics.inertia[PAIRS] / np.sqrt(np.outer(moments, moments))[PAIRS],
            np.diag(dynamics.damping) / moments * horizon,
            dynamics.gains / moments / self.unit_gains,
            dynamics.delay / horizon,
            dynamics.lag / horizon,
            dynamics.righting / moments.mean() * horizon / self.speed,
            dynamics.drag / moments * horizon * self.speed,
            dynamics.wheel_delay / horizon,
            dynamics.actuator_lag.mean() / horizon,
            dynamics.exponent,
            PRIOR_STD
            * np.vstack(
                [np.log(dynamics.actuator_gains) / self.gain_stds, dynamics.tilts.reshape(-1, 2).T / _TILT_STD]
            ).T.ravel(),
        ]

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
        lags = guess.actuator_lag
        if free[ACTUATOR_LAG]:  # in the guess's proportion
            lags = x[ACTUATOR_LAG] * horizon * (lags / lags.mean() if lags.any() else np.ones(len(lags)))
        return Dynamics(
            inertia=physical(inertia) if free[1:3].all() else inertia,
            damping=np.diag(damping) if free[DAMPING].any() else guess.damping,
            gains=np.where(free[GAIN], x[GAIN] * moments * self.unit_gains, guess.gains),
            delay=np.where(free[DELAY], x[DELAY] * horizon, guess.delay),
            lag=np.where(free[LAG], x[LAG] * horizon, guess.lag),
            righting=np.where(free[RIGHTING], x[RIGHTING] * moments.mean() * self.speed / horizon, guess.righting),
            drag=np.where(free[DRAG], x[DRAG] * moments / horizon / self.speed, guess.drag),
            actuator_gains=each,
            actuator_lag=lags,
            exponent=float(x[EXPONENT]),
            tilts=x[self.mask(*TILTS)] * _TILT_STD / PRIOR_STD,
            wheel_delay=x[WHEEL_DELAY] * horizon,
        )

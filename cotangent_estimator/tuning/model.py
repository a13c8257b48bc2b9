"""The dynamics as a vector of unknowns of about unit size, and the errors of its predictions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..models.actuator import EFFORT_TIME
from ..models.body import motion_of
from . import forecast as kernels
from .flight import Flight
from .samples import interpolated

# Logs of the moments; products as shares of them; damping, delay and lag against the horizon; the gain from
# command to acceleration, which keeps the torque's scale apart from the inertia's shape; the wheels' lateness.
MOMENTS, PRODUCTS, DAMPING, GAIN, DELAY, LAG = (slice(3 * k, 3 * k + 3) for k in range(6))
WHEEL_DELAY, UNKNOWNS = 18, 19
PAIRS = (0, 0, 1), (1, 2, 2)


class Dynamics(NamedTuple):
    inertia: Array
    damping: Array
    gains: Array  # on the guess's torque, for each axis
    delay: Array
    lag: Array
    wheel_delay: float = 0.0


def physical(inertia: Array) -> Array:
    """The nearest inertia whose principal moments are positive and obey the triangle inequality."""
    spreads, axes = np.linalg.eigh(0.5 * np.trace(inertia) * np.eye(3) - inertia)  # of the mass, ∫ r rᵀ dm
    least = 1e-4 * np.abs(spreads).max()
    if spreads[0] >= least:
        return inertia
    spread = (axes * np.maximum(spreads, least)) @ axes.T
    return np.trace(spread) * np.eye(3) - 0.5 * (spread + spread.T)


@dataclass(frozen=True)
class Space:
    """Which unknowns are free. The others keep the guess's values."""

    guess: Dynamics
    free: Array
    horizon: float
    unit_gains: Array  # rad/s² for a unit of the guess's torque

    def pack(self, dynamics: Dynamics) -> Array:
        moments = np.diag(dynamics.inertia)
        products = dynamics.inertia[PAIRS] / np.sqrt(np.outer(moments, moments))[PAIRS]
        damping, gains = np.diag(dynamics.damping) / moments * self.horizon, dynamics.gains / moments / self.unit_gains
        times = np.r_[dynamics.delay, dynamics.lag, dynamics.wheel_delay] / self.horizon
        return np.r_[np.log(moments), products, damping, gains, times]

    def unpack(self, x: Array) -> Dynamics:
        guess, free = self.guess, self.free
        x = np.where(free, x, self.pack(guess))
        moments = np.where(free[MOMENTS], np.exp(x[MOMENTS]), np.diag(guess.inertia))
        inertia = np.diag(moments)
        products = x[PRODUCTS] * np.sqrt(np.outer(moments, moments))[PAIRS]
        # A product that is not free keeps its value, unless the body is far smaller than the guess.
        alike = np.abs(products) * 3 >= np.abs(guess.inertia[PAIRS])
        inertia[PAIRS] = inertia.T[PAIRS] = np.where(~free[PRODUCTS] & alike, guess.inertia[PAIRS], products)
        damping = np.where(free[DAMPING], x[DAMPING] * moments / self.horizon, np.diag(guess.damping))
        return Dynamics(
            physical(inertia) if free[1:3].all() else inertia,
            np.diag(damping) if free[DAMPING].any() else guess.damping,
            np.where(free[GAIN], x[GAIN] * moments * self.unit_gains, guess.gains),
            np.where(free[DELAY], x[DELAY] * self.horizon, guess.delay),
            np.where(free[LAG], x[LAG] * self.horizon, guess.lag),
            x[WHEEL_DELAY] * self.horizon,
        )


def drive(flight: Flight, dynamics: Dynamics) -> tuple[Array, Array]:
    """The torque's integral and the wheels' momentum, on the grid."""
    impulses, wheels = np.zeros((2, len(flight.times), 3))
    if flight.commands:
        for k in range(3):
            times, values = flight.commands.times, dynamics.gains[k] * flight.commands.values[:, k]
            impulses[:, k] = kernels.impulse(flight.times, times, values, dynamics.delay[k], dynamics.lag[k])
    if flight.wheels:
        wheels = interpolated(flight.times + dynamics.wheel_delay, flight.wheels.times, flight.wheels.values)
    return impulses, wheels


def efforts_of(flight: Flight, dynamics: Dynamics) -> Array:
    """For each axis, the integral up to each sample of the effort (models.actuator), as an acceleration squared."""
    efforts = np.zeros((3, len(flight.sample_times)))
    if flight.commands:
        for k in range(3):
            squares = (dynamics.gains[k] / dynamics.inertia[k, k] * flight.commands.values[:, k]) ** 2
            efforts[k] = kernels.impulse(
                flight.sample_times, flight.commands.times, squares, dynamics.delay[k], EFFORT_TIME
            )
    return efforts


class Prediction:
    """A flight under one set of dynamics."""

    def __init__(self, flight: Flight, dynamics: Dynamics) -> None:
        self._flight, every = flight, flight.substeps
        self._body = motion_of(dynamics.inertia, dynamics.damping, np.zeros((3, 3)))[0]
        self._dynamics, self._drive = dynamics, drive(flight, dynamics)
        fresh = np.repeat(flight.fresh, every)[every - 1 :]
        self._explained = kernels.explained_motion(self._body, flight.times, fresh, flight.rates, *self._drive)[::every]
        self._columns = slice(0, 3) if flight.of_angle else slice(3, 6)
        self.unexplained = np.ascontiguousarray((flight.samples - self._explained[:, self._columns]).T)

    @cached_property
    def efforts(self) -> Array:
        return efforts_of(self._flight, self._dynamics)

    def trend(self, axis: int, variances: Array) -> Array:
        flight, grows = self._flight, variances[-1] > 0
        efforts = self.efforts[axis] if grows else np.zeros(len(flight.fresh))
        return kernels.follow_trend(
            flight.sample_times, flight.fresh, self.unexplained[axis], efforts, flight.of_angle, variances
        )

    def errors(self, variances: Array, marks: Array) -> Array:
        """Measured minus predicted, by window, mark and axis. Each window starts from what came before it."""
        flight, first = self._flight, marks[:, 0]
        trends = np.stack([self.trend(axis, variances[axis])[first, :3] for axis in range(3)], axis=2)
        starts = trends.reshape(-1, 9)
        starts[:, :6] += self._explained[first]
        predicted = kernels.forecast(self._body, flight.times, *self._drive, marks * flight.substeps, starts)
        errors = flight.samples[marks[:, 1:]] - predicted[:, :, self._columns]
        return np.clip(np.nan_to_num(errors, nan=1e3), -1e3, 1e3)  # a wild trial must not stop the search

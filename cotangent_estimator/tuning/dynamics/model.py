"""The errors of the predictions that a set of dynamics makes through a flight."""

from functools import cached_property, lru_cache

import numpy as np

from ...core.algebra import Array
from ...models.actuator import EFFORT_TIME
from ...models.body import motion_of
from ...models.dynamics import declare_torques
from ...models.torques.drag import Keys as DragKeys
from ...models.torques.righting import Keys as RightingKeys
from ...signals.series import interpolated
from . import forecast as kernels
from .flight import Flight
from .unknowns import Dynamics


@lru_cache(maxsize=4)  # most of the unknowns leave it alone
def _packed(numbers: bytes) -> Array:
    inertia, damping, righting, drag = np.split(np.frombuffer(numbers).copy(), [9, 18, 21])
    exact = np.zeros(3)
    torques = declare_torques({"righting": RightingKeys(righting, exact), "drag": DragKeys(drag, exact)})
    return motion_of(inertia.reshape(3, 3), damping.reshape(3, 3), np.zeros((3, 3)), torques)[0]


def _body(dynamics: Dynamics) -> Array:
    """A copy, since it holds work space."""
    parts = (dynamics.inertia, dynamics.damping, dynamics.righting, dynamics.drag)
    return _packed(np.concatenate(parts, axis=None, dtype=float).tobytes()).copy()


def drive(flight: Flight, dynamics: Dynamics) -> tuple[Array, Array]:
    """The torque's integral and the wheels' momentum, on the grid."""
    impulses, wheels = np.zeros((2, len(flight.times), 3))
    if flight.commands:
        times, torques = flight.commands.torques(dynamics)
        for k in range(3):
            values = dynamics.gains[k] * torques[k]
            impulses[:, k] = kernels.impulse(flight.times, times, values, dynamics.delay[k], dynamics.lag[k])
    if flight.wheels:
        wheels = interpolated(flight.times + dynamics.wheel_delay, flight.wheels.times, flight.wheels.values)
    return impulses, wheels


def efforts_of(flight: Flight, dynamics: Dynamics) -> Array:
    """For each axis, the integral up to each sample of the effort (models.actuator), as an acceleration squared."""
    efforts = np.zeros((3, len(flight.sample_times)))
    if flight.commands:
        times, settled = flight.commands.torques(dynamics, settled=True)
        for k in range(3):
            squares = (dynamics.gains[k] / dynamics.inertia[k, k] * settled[k]) ** 2
            efforts[k] = kernels.impulse(flight.sample_times, times, squares, dynamics.delay[k], EFFORT_TIME)
    return efforts


class Prediction:
    """A flight under one set of dynamics."""

    def __init__(self, flight: Flight, dynamics: Dynamics) -> None:
        self._flight, every = flight, flight.substeps
        self._body, self._dynamics, self._drive = _body(dynamics), dynamics, drive(flight, dynamics)
        impulses, wheels = self._drive
        if dynamics.righting.any() or dynamics.drag.any():
            impulses = impulses + kernels.modelled_impulse(self._body, flight.times, flight.tilts, flight.rates)
        fresh = np.repeat(flight.fresh, every)[every - 1 :]
        explained = kernels.explained_motion(self._body, flight.times, fresh, flight.rates, impulses, wheels)
        self._explained = explained[::every]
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
        starts = np.hstack([trends.reshape(-1, 9), flight.tilts[first * flight.substeps]])
        starts[:, :6] += self._explained[first]
        predicted = kernels.forecast(self._body, flight.times, *self._drive, marks * flight.substeps, starts)
        errors = flight.samples[marks[:, 1:]] - predicted[:, :, self._columns]
        return np.clip(np.nan_to_num(errors, nan=1e3), -1e3, 1e3)  # a wild trial must not stop the search

"""The errors of the predictions that a set of dynamics makes through a flight."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.integrate import cumulative_trapezoid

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

_SHORT_STEPS, _LONG_STEPS = 10, 4  # at least, in the time of a short window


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
        if flight.airspeeds and dynamics.airspeed_torque.any():
            travel = cumulative_trapezoid(flight.airspeeds.values, flight.times, axis=0, initial=0)
            impulses = impulses + travel @ dynamics.airspeed_torque.T
        fresh = np.repeat(flight.fresh, every)[every - 1 :]
        explained = kernels.explained_motion(self._body, flight.times, fresh, flight.rates, impulses, wheels)
        self._explained = explained[::every]
        self._columns = slice(0, 3) if flight.of_angle else slice(3, 6)
        self.unexplained = np.ascontiguousarray((flight.samples - self._explained[:, self._columns]).T)

    @cached_property
    def efforts(self) -> Array:
        return efforts_of(self._flight, self._dynamics)

    def trend(self, axis: int, variances: Array) -> Array:
        flight, grows = self._flight, variances[kernels.GROWTH] > 0
        efforts = self.efforts[axis] if grows else np.zeros(len(flight.fresh))
        return kernels.follow_trend(
            flight.sample_times, flight.fresh, self.unexplained[axis], efforts, flight.of_angle, variances
        )

    def errors(self, variances: Array, marks: Array, long_marks: Array | None = None) -> list[Array]:
        """Measured minus predicted, by window, mark and axis. Each window starts from what came before it.

        In the long windows, if there are any, they are errors of the turn.
        """
        flight, every, air = self._flight, self._flight.substeps, self._flight.airspeeds
        trends = [self.trend(axis, variances[axis]) for axis in range(3)]
        by_air = self._dynamics.airspeed_torque * bool(air)
        more = np.r_[variances[:, kernels.FADING], air.drag if air else 0.0, by_air.ravel()]
        found = []
        for own in (marks,) if long_marks is None else (marks, long_marks):
            first, starts = own[:, 0], np.zeros((len(own), 16))
            starts[:, :9] = np.stack([trend[first, :3] for trend in trends], axis=2).reshape(-1, 9)
            starts[:, :6] += self._explained[first]
            starts[:, 9:13], starts[:, 13:] = flight.tilts[first * every], air.values[first * every] if air else 0.0
            if own is long_marks and not flight.of_angle:
                starts[:, :3] = flight.turns[first]
            stride = max(
                1, (marks[0, -1] - marks[0, 0]) * every // (_LONG_STEPS if own is long_marks else _SHORT_STEPS)
            )
            ends = kernels.forecast(self._body, flight.times, *self._drive, own * every, stride, starts, more)
            seen, columns = (flight.turns, slice(0, 3)) if own is long_marks else (flight.samples, self._columns)
            # A wild trial must not stop the search.
            found.append(np.clip(np.nan_to_num(seen[own[:, 1:]] - ends[:, :, columns], nan=1e3), -1e3, 1e3))
        return found

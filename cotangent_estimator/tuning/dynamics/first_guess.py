"""Where the search starts, however poor the user's guess: Euler's equation, integrated, is linear in the unknowns."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...core.algebra import NIL, Array
from ...models.dynamics import unforced_momentum_rates
from .flight import Flight
from .model import drive
from .unknowns import PAIRS, Dynamics, physical

_DELAYS = (0.0, 0.15, 0.3, 0.5, 0.8, 1.2, 2.0)  # of the horizon


def inertia_basis() -> Array:
    basis = np.zeros((6, 3, 3))
    basis[range(3), range(3), range(3)] = 1.0
    basis[range(3, 6), PAIRS[0], PAIRS[1]] = basis[range(3, 6), PAIRS[1], PAIRS[0]] = 1.0
    return basis


def needed_impulse(times: Array, rates: Array, momenta: Array) -> Array:
    """The integral of the torque under which an undamped body has these rates and momenta."""
    return momenta - cumulative_trapezoid(unforced_momentum_rates(NIL, momenta, rates), times, axis=0, initial=0)


def candidates(flight: Flight, guess: Dynamics, fits_gains: bool, marks: Array) -> Iterator[Dynamics]:
    """Starts to choose from. The first moment stays the guess's where nothing of a known size acts."""
    first, last = marks[:, 0] * flight.substeps, marks[:, -1] * flight.substeps
    rates, basis = flight.rates, inertia_basis()

    def gained(values: Array) -> Array:
        """Over each window, less its mean, which a steady disturbance would explain."""
        change = values[last] - values[first]
        return change - change.mean(axis=0)

    by_entry = np.stack([gained(needed_impulse(flight.times, rates, rates @ unit)).ravel() for unit in basis], axis=1)
    yield guess
    for share in _DELAYS if flight.commands else (0.0,):
        delay = share * flight.horizon
        timed = guess._replace(delay=np.full(3, 0.6 * delay), lag=np.full(3, 0.4 * delay), damping=np.zeros((3, 3)))
        impulses, wheels = drive(flight, timed)
        pushes, from_wheels = gained(impulses), gained(needed_impulse(flight.times, rates, wheels))
        sized = (flight.commands and not fits_gains and pushes.any()) or from_wheels.any()

        if flight.commands:  # each axis on its own
            power, moments = np.maximum((pushes**2).sum(axis=0), 1e-300), np.diag(guess.inertia)
            response = (pushes * gained(rates)).sum(axis=0) / power
            if fits_gains:
                yield timed._replace(gains=np.where(response != 0, response * moments, 1.0))
            elif (shown := response > 0).any():
                typical = np.median(1 / response[shown])
                yield timed._replace(inertia=physical(np.diag([1 / r if r > 0 else typical for r in response])))

        columns = np.hstack([by_entry, *((-pushes * unit).reshape(-1, 1) for unit in np.eye(3) if fits_gains)])
        target = ((0.0 if fits_gains else pushes) - from_wheels).ravel()
        if not sized:  # fix the trace, by a heavy row
            weight = 1e3 * np.linalg.norm(by_entry)
            columns = np.vstack([columns, weight * (np.arange(columns.shape[1]) < 3)])
            target = np.r_[target, weight * np.trace(guess.inertia)]
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        solution = np.linalg.lstsq(columns / sizes, target, rcond=1e-10)[0] / sizes
        inertia = np.tensordot(solution[:6], basis, 1)
        if np.trace(inertia) > 0:
            inertia = physical(inertia + 1e-3 * np.trace(inertia) * np.eye(3))
            factor = 1.0 if sized else guess.inertia[0, 0] / inertia[0, 0]
            yield timed._replace(inertia=factor * inertia, gains=factor * solution[6:] if fits_gains else guess.gains)

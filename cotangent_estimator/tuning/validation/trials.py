"""Fits without the held-out data, and the choices between them that only the whole filter can make."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...parameters.config import Config
from ..dynamics.fit import Fit, fit_dynamics
from ..dynamics.flight import Flight
from ..dynamics.forecast import RATE_WALK, SLOPE, SLOPE_WALK
from ..dynamics.noise import Noise
from ..dynamics.values import add_dynamics, add_process_noise
from ..findings import AXES, Findings
from .judge import Judge
from .outages import Examiner
from .scores import Score, troubled_fraction

_FEWEST_WINDOWS = 10
_STILL = 0.1  # of the fastest axis's rate
_AS_GOOD = 1.03  # of a held-out error
_FACTORS, _FLOORS = (1.0, 1.3, 1.6), (0.1, 0.2, 0.45, 1.0)


def _barred_axes(flight: Flight) -> frozenset[str]:
    """Those that no actuator drives, and that the body hardly turns about, as on a table."""
    if not flight.commands:
        return frozenset()
    speeds = np.linalg.norm(flight.rates, axis=0)
    return frozenset(compress(AXES, ~flight.commands.mixer.any(axis=1) & (speeds < _STILL * speeds.max())))


def parts_of(flight: Flight, config: Config, fit: Fit) -> dict[str, Findings]:
    barred = _barred_axes(flight)
    dynamics, noise = Findings(barred=barred), Findings(barred=barred)
    if barred:
        axes = " and ".join(sorted(barred))
        dynamics.notes.append(
            f"The body does not turn about {axes}, nor does a command act there: those are not fitted"
        )
    add_dynamics(dynamics, config, fit)
    add_process_noise(noise, config, fit)
    if not (flight.sees_up or len(barred) > 1):
        dynamics.unrevealed.append(
            "body.righting: a gyro alone cannot show it; record an attitude sensor or an accelerometer too. "
            "If the body does swing back, its damping and noise stand in for that, and are wrong"
        )
    return {"dynamics": dynamics, "noise": noise}


def _applied(flight: Flight, config: Config, fit: Fit) -> Config:
    return Findings.of(*parts_of(flight, config, fit).values()).applied(config)


def _scored(flight: Flight, config: Config, fit: Fit, examiner: Examiner) -> Score:
    return examiner.score(_applied(flight, config, fit))


def first_trial(flight: Flight, config: Config) -> Fit | None:
    """None if too little would be left to fit."""
    is_enough = flight.held_out.any() and flight.for_training.sum() >= _FEWEST_WINDOWS
    return fit_dynamics(flight, config, flight.for_training) if is_enough else None


def in_newton_metres(flight: Flight, config: Config, free: Fit, examiner: Examiner) -> Fit | None:
    """For commands that claim to be: a trial that takes them so, unless a gain for each axis predicts better."""
    stated = config.changed({"torque.calibrated": True})
    trial = fit_dynamics(flight, stated, flight.for_training)
    if not trial.shows_anything():
        return None
    own, other = (_scored(flight, *pair, examiner).gaps.share for pair in ((stated, trial), (config, free)))
    return trial if own < _AS_GOOD * other else None


class Margin(NamedTuple):
    """On the likeliest process noise."""

    factor: float = 1.0
    floor: float = 0.0  # of the rate's whole walk, which a model that explains nothing would leave

    def on(self, fit: Fit, examiner: Examiner) -> Fit:
        variances, stds = (own.copy() for own in fit.noise)
        variances[:, [RATE_WALK, SLOPE_WALK, SLOPE]] *= self.factor**2
        least = (self.floor * examiner.rate_walks) ** 2
        stds[(least > variances[:, RATE_WALK]) | (self.factor > 1), RATE_WALK] = 0.0  # it is then no estimate
        variances[:, RATE_WALK] = np.maximum(variances[:, RATE_WALK], least)
        return replace(fit, noise=Noise(variances, stds))


def _held_out_factor(flight: Flight, config: Config, trial: Fit, examiner: Examiner) -> float:
    """A model without `_std`s has only its noise to stand for its own errors, which the fit does not see."""
    outages = [own for own in _scored(flight, config, trial, examiner).outages if own.length <= 1.5 * trial.outage]
    nis = np.mean([own.nis for own in outages[-2:]] or [3.0])
    return float(np.clip(np.sqrt(nis / 3.0), 1.0, _FACTORS[-1]))


def noise_margin(flight: Flight, config: Config, fit: Fit, trial: Fit | None, judge: Judge) -> Margin:
    """The least with which the live filter does not take the model's own errors for trouble, nor follow them.

    A real body's errors come in bursts, so the likeliest noise is too small for the tests of the innovations. That may
    widen an outage's covariance only a little. To keep the estimate right, it may widen it by any amount.
    """
    troubles: dict[Margin, float] = {}
    least = _held_out_factor(flight, config, trial, judge.examiner) if trial and trial.space.is_rough() else 1.0
    for margin in (
        *map(Margin, dict.fromkeys(max(least, factor) for factor in _FACTORS)),
        *(Margin(floor=floor) for floor in _FLOORS),
    ):
        if margin.floor and troubles:
            break
        track = judge.examiner.track(_applied(flight, config, margin.on(fit, judge.examiner)))
        if judge.stays_near(track):
            if judge.is_trusted_as_often(track):
                return margin
            troubles[margin] = round(troubled_fraction(track), 2)
    return min(troubles, key=troubles.__getitem__, default=Margin(least))

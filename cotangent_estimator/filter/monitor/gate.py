"""Tests a sample against its prediction, and tells when a rejected sensor is right after all."""

import math

from ...core.algebra import Mat, Vec, diagonal_of, norm, trace
from ...core.jit import inlined, kernel
from ..fusion.update import Innovation
from ..records import Filter, Health, Sensor
from .health import flag, forget_errors

MAX_NIS = 100.0  # that a sample counts as, or one outlier would swamp the mean
SUSPECT_NIS = 4.0  # for one degree of freedom, as a running mean: the sensor is reported as troubled
WILD_LOG_LIKELIHOOD = -11.0  # of a sample that is anywhere: one in a thousand, over the 8π² of all attitudes
_CLIPPED_NIS = 12.0  # in that mean, so that stray outliers are no trouble
_WITNESSES = 5  # rejected samples that must agree
_RETURN_FRACTION = 0.1  # of the usual wait, after a silence in which the estimate may have run off


@inlined
def note_innovation(f: Filter, health: Health, value: Vec, variances: Vec, nis: float, dof: int) -> None:
    """In the event, and in the sensor's mean."""
    event, (x, y, z) = f.event, variances
    event.dof, event.nis, event.innovation = dof, nis, value
    event.innovation_std = Vec(math.sqrt(abs(x)), math.sqrt(abs(y)), math.sqrt(abs(z)))
    health.nis_sum += min(nis, MAX_NIS)
    health.nis_count += 1


@kernel
def passes(f: Filter, sensor: Sensor, innovation: Innovation) -> bool:
    """Records the test in the event and in the sensor's health."""
    whitened, dof = innovation.whitener @ innovation.value, innovation.dof
    health, now, nis = sensor.health, f.clock.now, min(whitened @ whitened, 1e30)
    note_innovation(f, health, innovation.value, diagonal_of(innovation.covariance), nis, dof)
    fraction = min(max(0.2 * (now - health.last_time), 0.05), 0.12)  # a slow sensor is troubled at its third rejection
    health.recent_nis += fraction * (min(nis / dof, _CLIPPED_NIS) - health.recent_nis)
    if health.recent_nis > SUSPECT_NIS:
        flag(health, now, 0.5)
    # A fault that lasts must not creep in at the edge of the gate, so after a streak only the inner 95% pass.
    is_far = nis > sensor.gate[dof - 1] or (health.streak >= _WITNESSES and nis > 2.0 + 2.0 * dof)
    # Among components, a sample counts as what it likelier is.
    if is_far and not (f.belief.work.is_component and f.event.log_likelihood > WILD_LOG_LIKELIHOOD):
        if health.returned:
            flag(health, now, 0.0)
        return False
    health.streak, health.returned = health.streak // 2, False
    return True


@inlined
def is_steady(step: Vec, last_step: Vec, noise: Mat, slack: float) -> bool:
    """Is a sensor's step like its last? That shows even when the estimate runs wild."""
    return norm(step - last_step) < slack * norm(step) + 4.0 * math.sqrt(trace(noise))


@kernel
def persists(health: Health, now: float, innovation: Vec, step: Vec, noise: Mat, wait: float, steady: bool) -> bool:
    """For a rejected sample: have the rejected ones agreed with each other for `wait` seconds?

    They agree if the innovation stands still or moves steadily, or if the samples themselves are `steady`.
    `step` is the innovation's change since the last one. A wild sample among them only halves the streak.
    """
    tolerance = 0.3 * norm(innovation) + 4.0 * math.sqrt(trace(noise))
    agrees = steady or min(norm(step), norm(step - health.last_change)) < tolerance
    health.streak = min(health.streak + 1, 32) if agrees else health.streak // 2
    if health.streak == 0 or (agrees and health.streak == 1):
        health.streak, health.streak_start, health.first_innovation = 1, now, innovation
    health.last_innovation, health.last_change = innovation, step
    return (
        agrees
        and health.streak >= _WITNESSES
        and now - health.streak_start >= wait * (_RETURN_FRACTION if health.returned else 1.0)
    )


@inlined
def streak_drift(health: Health, now: float) -> float:
    """How fast the innovation has moved during a streak."""
    return norm(health.last_innovation - health.first_innovation) / (now - health.streak_start)


@kernel
def note_recovery(health: Health, now: float) -> None:
    """The sensor has been accepted against the estimate."""
    health.recoveries += 1
    health.streak, health.recent_nis, health.returned = 0, 1.0, False
    forget_errors(health.errors)
    flag(health, now, 1.0)

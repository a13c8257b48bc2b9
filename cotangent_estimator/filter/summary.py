"""What is published of a belief."""

from ..core import so3
from ..core.algebra import Array, Vec, block, diagonal, eigen, outer, put_block, trace
from ..core.belief import copy_moments
from ..core.gaussian import ATTITUDE, LOST_TRACE, UNIFORM_VARIANCE, covariance_of, expected_momentum
from ..core.jit import inlined
from ..models.dynamics import linearise_rate, rate_of
from ..models.inertia import inertia_slope
from .monitor.suspicion import suspected_covariance
from .prediction.strapdown import awaited_covariance, can_look_ahead, held_covariance, update_covariance
from .records import Alarm, Filter, Sensor, Summary

_SIZE = Summary.SIZE
_UPPER = (0, 1, 2, 4, 5, 8)  # of a matrix's entries


@inlined
def _put_inertia(f: Filter, means: Array, variances: Array) -> None:
    """Its entries, in the place of its states."""
    at, p, slopes = f.dynamics.inertia_states, f.belief.covariance, f.belief.work.scratch
    for k in range(6):
        slope = inertia_slope(f.belief.states, at, k)
        for entry in range(6):
            slopes[entry, k] = slope[_UPPER[entry]]
    for entry in range(6):
        total = 0.0
        for i in range(6):
            for j in range(6):
                total += slopes[entry, i] * p[at + i, at + j] * slopes[entry, j]
        means[at + entry], variances[at + entry] = f.dynamics.inertia[_UPPER[entry]], max(total, 0.0)


@inlined
def _uncovered_until(alarm: Alarm) -> float:
    return 0.0 if alarm.is_covered else alarm.until


@inlined
def summarise(f: Filter, numbers: Array) -> None:
    """`numbers` get a Summary, then the means of the uncertain states, then their variances."""
    belief, out, n = f.belief, Summary(numbers), len(f.belief.covariance)
    if not can_look_ahead(f, 0.0):
        update_covariance(f)
    copy_moments(out, belief)
    out.given, out.expected_momentum = False, expected_momentum(belief)
    out.components, out.cluster_weight = 1, 1.0
    out.rate = rate_of(f.dynamics, out.expected_momentum)
    if f.strapdown.is_behind:
        aa, ae, ee = awaited_covariance(f)
        of_rate = f.dynamics.inverse_inertia @ ee @ f.dynamics.inverse_inertia
        for row, column, own in ((0, 0, aa), (0, 3, ae), (3, 0, ae.T), (3, 3, ee)):
            put_block(out.covariance, row, column, own)
    else:
        linearise_rate(f.dynamics, out.rate)
        of_rate = covariance_of(belief, f.dynamics.rate_jacobian, f.dynamics.driving)
    if f.strapdown.is_on:
        aa, ae, ee = held_covariance(f)
        of_rate += f.dynamics.inverse_inertia @ ee @ f.dynamics.inverse_inertia
        for row, column, more in ((0, 0, aa), (0, 3, ae), (3, 0, ae.T), (3, 3, ee)):
            put_block(out.covariance, row, column, block(out.covariance, row, column) + more)
    # Where its terms cancel, or a state is known exactly, rounding can leave less than nothing.
    out.rate_covariance = of_rate - diagonal(Vec(min(of_rate.xx, 0.0), min(of_rate.yy, 0.0), min(of_rate.zz, 0.0)))
    for i in range(6):
        out.covariance[i, i] = max(0.0, out.covariance[i, i])
    means, variances = numbers[_SIZE : _SIZE + n], numbers[_SIZE + n :]
    for i in range(n):
        means[i], variances[i] = belief.states[i], max(0.0, belief.covariance[i, i])
    if f.dynamics.learns_inertia:
        _put_inertia(f, means, variances)
    translation, more = f.translation, f.translation.start_covariance + suspected_covariance(f)
    if translation.seeks_heading or trace(more):
        turn, heading = so3.matrix(belief.attitude_xyzw), translation.seeks_heading * UNIFORM_VARIANCE
        more = turn.T @ (more + heading * outer(translation.up, translation.up)) @ turn
        put_block(out.covariance, 0, 0, block(out.covariance, 0, 0) + 0.5 * (more + more.T))
    of_attitude = block(belief.covariance, ATTITUDE, ATTITUDE)
    out.lost = belief.lost or (f.heading_observed and not belief.heading_free and trace(of_attitude) > LOST_TRACE)
    of_attitude = block(out.covariance, 0, 0)
    out.too_vague = (
        trace(of_attitude) > f.max_attitude_variance and max(eigen(of_attitude)[0]) > f.max_attitude_variance
    )
    until, reported = max(_uncovered_until(f.wheels.health.alarm), f.vehicle.alarm.until), f.wheels.health.alarm.until
    out.doubts_model, last_time = max(f.trust.model_alarm.until, f.changes.found_until) > f.clock.now, 0.0
    for k in range(f.sensor_count):
        health = Sensor(f.sensors, k).health
        until, last_time = max(until, _uncovered_until(health.alarm)), max(last_time, health.last_time)
        reported = max(reported, health.alarm.until)
        out.doubts_model |= health.needs_advice
    out.troubled, out.unresolved = until > f.clock.now, until > last_time
    out.seeks_heading = translation.seeks_heading
    out.coasts = translation.seeks_heading or reported > max(until, f.clock.now)
    out.doubts_model |= reported > f.clock.now

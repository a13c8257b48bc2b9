"""Cheap predictions of the rate over many steps, for fitting a model to a recording."""

import numpy as np

from ...core import so3
from ...core.algebra import ONES, ZERO, Array, Mat, Vec, frobenius, put_vec, row, vec_at
from ...core.directions import UP
from ...core.jit import compiled
from ...core.so3 import Quat
from ...models.actuator import driven, lagged
from ...models.body import Motion
from ...models.dynamics import body_rate, modelled_load, momentum_at, momentum_rate, move
from ...models.torques.airspeed import airspeed_rate

# Columns of what `follow_trend` gives: the state, the upper triangle of its covariance, and the innovation.
COVARIANCE, INNOVATION, INNOVATION_VARIANCE = 3, 9, 10
SAMPLE, RATE_WALK, SLOPE_WALK, SLOPE, GROWTH, FADING = range(6)  # what it takes


@compiled
def impulse(times: Array, command_times: Array, commands: Array, delay: float, lag: float) -> Array:
    """The exact integral, up to each of `times`, of held commands after a delay and a first-order lag."""
    out = np.empty(len(times))
    now, held, applied, total, j = min(times[0] - delay, command_times[0]), 0.0, 0.0, 0.0, 0
    for k in range(len(times)):
        while True:
            arrives = j < len(commands) and command_times[j] <= times[k] - delay
            dt = (command_times[j] if arrives else times[k] - delay) - now
            if dt > 0.0:
                applied, mean = lagged(applied, held, lag, dt)
                now, total = now + dt, total + mean * dt
            if not arrives:
                break
            held, j = commands[j], j + 1
        out[k] = total
    return out


@compiled
def thrusts(times: Array, commands: Array, lags: Array, exponent: float) -> Array:
    """Each actuator's mean thrust from each of `times` to the next, under the row of commands that holds then."""
    out = np.empty(commands.shape)
    for j in range(commands.shape[1]):
        speed = 0.0
        for k in range(len(times)):
            dt = times[k + 1] - times[k] if k + 1 < len(times) else 1e9
            speed, out[k, j] = driven(speed, commands[k, j], lags[j], exponent, max(dt, 1e-12))
    return out


@compiled
def modelled_impulse(body: Array, times: Array, attitudes_xyzw: Array, rates: Array) -> Array:
    """The integral of the modelled torques along the measured motion."""
    dynamics = Motion(body).dynamics
    out, total, last = np.empty((len(times), 3)), ZERO, ZERO
    for k in range(len(times)):
        q = attitudes_xyzw[k]
        torque = modelled_load(dynamics, Quat(q[0], q[1], q[2], q[3]), row(rates, k)).torque
        total, last = total + 0.5 * (times[k] - times[max(k - 1, 0)]) * (torque + last), torque
        put_vec(out[k], 0, total)
    return out


@compiled
def explained_motion(body: Array, times: Array, fresh: Array, rates: Array, impulses: Array, wheels: Array) -> Array:
    """The angle and the rate, 3 columns each, that the model accounts for along the measured motion.

    Both start anew at each `fresh` row, with an offset that the trend takes up.
    """
    dynamics = Motion(body).dynamics
    out, angle, rate, last = np.empty((len(times), 6)), ZERO, ZERO, ZERO
    for k in range(len(times)):
        momentum = momentum_at(dynamics.inertia, row(rates, k), row(wheels, k))
        torque = momentum_rate(dynamics.damping, momentum, row(rates, k), ZERO)
        if fresh[k]:
            angle, rate = ZERO, ZERO
        else:
            dt = times[k] - times[k - 1]
            gained = row(impulses, k) - row(impulses, k - 1) + 0.5 * dt * (torque + last)
            gain = body_rate(dynamics.inverse_inertia, gained, row(wheels, k) - row(wheels, k - 1))
            angle, rate = angle + dt * (rate + 0.5 * gain), rate + gain
        out[k, 0], out[k, 1], out[k, 2] = angle
        out[k, 3], out[k, 4], out[k, 5] = rate
        last = torque
    return out


@compiled
def follow_trend(times: Array, fresh: Array, values: Array, efforts: Array, of_angle: bool, variances: Array) -> Array:
    """A Kalman filter on one axis of what the model leaves unexplained: an angle, its rate, and the rate's slope.

    It is the estimator with the axes taken apart. `values` are rates, or angles. `variances` are those of
    a sample, of the rate's walk, of the slope's walk, and of the slope at a fresh start; then the share by which both
    walks grow for each unit of effort, and the rate at which the slope fades. `efforts` has the effort's integral up to
    each time.
    """
    noise, rate_walk, slope_walk, start, growth = variances[0], variances[1], variances[2], variances[3], variances[4]
    out, fading = np.zeros((len(times), 11)), variances[5]
    x0 = x1 = x2 = p00 = p01 = p02 = p11 = p12 = p22 = 0.0
    for k in range(len(times)):
        if fresh[k]:
            x0, x1, x2 = (values[k], 0.0, 0.0) if of_angle else (0.0, values[k], 0.0)
            p00, p01, p02, p11, p12, p22 = noise, 0.0, 0.0, 100.0 if of_angle else noise, 0.0, start
        else:
            t = times[k] - times[k - 1]
            factor = 1.0 + growth * max(0.0, efforts[k] - efforts[k - 1]) / max(t, 1e-12)
            h, q, w = 0.5 * t * t, factor * rate_walk, factor * slope_walk
            kept = 1.0 / (1.0 + 0.5 * t * fading * (1.0 + 0.25 * t * fading))  # over each half of the step
            x2, p02, p12, p22 = kept * x2, kept * p02, kept * p12, kept * kept * p22
            x0, x1 = x0 + t * x1 + h * x2, x1 + t * x2
            a0, a1, a2 = p00 + t * p01 + h * p02, p01 + t * p11 + h * p12, p02 + t * p12 + h * p22
            b1, b2 = p11 + t * p12, p12 + t * p22
            p00 = a0 + t * a1 + h * a2 + t**3 * (q / 3.0 + w * t * t / 20.0)
            p01, p02 = a1 + t * a2 + h * (q + 0.5 * w * h), a2 + w * t**3 / 6.0
            p11, p12, p22 = b1 + t * b2 + t * (q + w * t * t / 3.0), b2 + w * h, p22 + w * t
            x2, p02, p12, p22 = kept * x2, kept * p02, kept * p12, kept * kept * p22
            c0, c1, c2 = (p00, p01, p02) if of_angle else (0.0, p11, p12)
            s, miss = noise + (c0 if of_angle else c1), values[k] - (x0 if of_angle else x1)
            k0, k1, k2 = Vec(c0, c1, c2) / s
            x0, x1, x2 = x0 + k0 * miss, x1 + k1 * miss, x2 + k2 * miss
            p00, p01, p02 = p00 - k0 * c0, p01 - k0 * c1, p02 - k0 * c2
            p11, p12, p22 = p11 - k1 * c1, p12 - k1 * c2, p22 - k2 * c2
            if not of_angle:  # the angle is then of no use, and would only grow
                x0 = p00 = p01 = p02 = 0.0
            out[k, INNOVATION], out[k, INNOVATION_VARIANCE] = miss, s
        out[k, 0], out[k, 1], out[k, 2] = x0, x1, x2
        out[k, 3], out[k, 4], out[k, 5], out[k, 6], out[k, 7], out[k, 8] = p00, p01, p02, p11, p12, p22
    return out


@compiled
def forecast(
    body: Array, times: Array, impulses: Array, wheels: Array, marks: Array, stride: int, starts: Array, more: Array
) -> Array:
    """Integrate the dynamics from the row marks[i, 0], `stride` rows a step. Gives angle and rate at marks[i, 1:].

    starts[i] holds the angle, the rate, an unexplained acceleration, the attitude xyzw and the airspeed. `more` has the
    rates at which that acceleration fades, the rotors' drag, and the airspeed's torque row by row.
    """
    dynamics, fading, drag = Motion(body).dynamics, vec_at(more, 0), more[3]
    by_air = Mat(more[4], more[5], more[6], more[7], more[8], more[9], more[10], more[11], more[12])
    out, flies = np.empty((len(marks), marks.shape[1] - 1, 6)), frobenius(by_air) > 0.0
    for i in range(len(marks)):
        angle, slope, airspeed = vec_at(starts[i], 0), vec_at(starts[i], 6), vec_at(starts[i], 13)
        momentum = momentum_at(dynamics.inertia, vec_at(starts[i], 3), row(wheels, marks[i, 0]))
        attitude, rate = Quat(starts[i, 9], starts[i, 10], starts[i, 11], starts[i, 12]), vec_at(starts[i], 3)
        for j in range(1, marks.shape[1]):
            for k in range(marks[i, j - 1], marks[i, j], stride):
                end = min(k + stride, marks[i, j])
                dt, stored = times[end] - times[k], 0.5 * (row(wheels, k) + row(wheels, end))
                x, y, z = ONES + 0.5 * dt * fading * (ONES + 0.25 * dt * fading)
                kept = Vec(1.0 / x, 1.0 / y, 1.0 / z)  # over half of the step
                torque = dynamics.inertia @ (kept * slope) + (row(impulses, end) - row(impulses, k)) / dt
                if flies:
                    airspeed += 0.5 * dt * airspeed_rate(airspeed, rate, attitude.T @ UP, drag)
                    torque += by_air @ airspeed
                _, momentum, turn = move(dynamics, attitude, momentum, stored, torque, dt)
                angle, slope = angle + turn, kept * kept * slope
                if dynamics.torque_count or flies:
                    attitude = so3.turned(attitude, turn)
                if flies:
                    rate = body_rate(dynamics.inverse_inertia, momentum, stored)
                    airspeed += 0.5 * dt * airspeed_rate(airspeed, rate, attitude.T @ UP, drag)
            put_vec(out[i, j - 1], 0, angle)
            put_vec(out[i, j - 1], 3, body_rate(dynamics.inverse_inertia, momentum, row(wheels, marks[i, j])))
    return out

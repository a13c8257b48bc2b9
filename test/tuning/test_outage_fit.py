"""The fit on long windows: its kernels against the matrix exponential, what it finds, and what it writes."""

from dataclasses import replace

import numpy as np
import pytest
from flights import GYRO, simulate
from scipy.linalg import expm

from cotangent_estimator.models.body import motion_of
from cotangent_estimator.models.dynamics import declare_torques
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.tuning.cutting import split, within
from cotangent_estimator.tuning.dynamics.fit import fit_dynamics
from cotangent_estimator.tuning.dynamics.forecast import (
    COVARIANCE,
    FADING,
    INNOVATION,
    SLOPE,
    SLOPE_WALK,
    follow_trend,
    forecast,
)
from cotangent_estimator.tuning.dynamics.unknowns import DEAD_BAND, EXPONENT, LIMIT
from cotangent_estimator.tuning.findings import Findings
from cotangent_estimator.tuning.preparation import flight_in, prepare
from cotangent_estimator.tuning.report.advice import best_motion
from cotangent_estimator.tuning.report.verdict import found_lines
from cotangent_estimator.tuning.samples import Stream, read_runs
from cotangent_estimator.tuning.tune import tune
from cotangent_estimator.tuning.validation.trials import parts_of

MIXER = 0.01 * np.array([[1, -1, 0, 0.3], [0.2, 0.2, 1, -1], [1, 1, -0.4, 0.6]])
SENSED = {"sensors": ["gyro"], **GYRO, "gyro.noise": 0.002, "gyro.bias_std": 0.0, "body.inertia": [1.0, 1.2, 1.4]}
GUESS = {**SENSED, "torque": {"scale": MIXER.ravel().tolist(), "type": "std_msgs/msg/Float64MultiArray"}}
TRUTH = {**GUESS, "body.damping": 2.0, "body.torque_noise": 0.003, "torque.neutral": 1500}
TRUTH |= {"body.disturbance_std": 0.1, "body.disturbance_time": 0.2, "simulation": {"profile": "steps", "torque": 1.0}}


def slopes(fading):
    return np.array([[0, 1, 0], [0, 0, 1], [0, 0, -fading]], float)


@pytest.mark.parametrize("of_angle", [False, True])
@pytest.mark.parametrize("fading", [0.0, 5.0])
def test_the_trend_is_a_kalman_filter_with_a_fading_slope(of_angle, fading):
    random, noise, rate_walk, slope_walk, start = np.random.default_rng(0), 1e-4, 0.01, 2.0, 0.2
    times, values = np.cumsum(random.uniform(0.005, 0.015, 200)), np.cumsum(random.normal(0, 0.01, 200))
    variances = np.array([noise, rate_walk, slope_walk, start, 0.0, fading])
    found = follow_trend(times, np.arange(200) == 0, values, np.zeros(200), of_angle, variances)
    seen, f = np.eye(3)[0 if of_angle else 1], slopes(fading)
    x, p = seen * values[0], np.diag([noise, 100.0 if of_angle else noise, start])
    for dt, value in zip(np.diff(times), values[1:], strict=True):
        both = expm(dt * np.block([[-f, np.diag([0, rate_walk, slope_walk])], [np.zeros((3, 3)), f.T]]))  # Van Loan
        carry = both[3:, 3:].T
        x, p = carry @ x, carry @ p @ carry.T + carry @ both[:3, 3:]
        gain = p @ seen / (seen @ p @ seen + noise)
        x, p = x + gain * (value - seen @ x), p - np.outer(gain, seen @ p)
    states, entries = slice(0 if of_angle else 1, 3), slice(0 if of_angle else 3, 6)
    error = (np.diff(times).max() * fading) ** 2 + 1e-6  # its steps are exact but for the fading, to second order
    np.testing.assert_array_less(abs(found[-1, :3] - x)[states], error * np.sqrt(np.diag(p))[states])
    np.testing.assert_allclose(found[-1, COVARIANCE:INNOVATION][entries], p[np.triu_indices(3)][entries], rtol=error)


def test_a_forecast_lets_each_axis_s_slope_fade_in_its_own_time():
    body = motion_of(np.eye(3), np.zeros((3, 3)), np.zeros((3, 3)), declare_torques({}))[0]
    fadings, first = np.array([0.0, 2.0, 10.0]), 1e-3 * np.array([[1, 2, 3], [-2, 1, 1], [5, -4, 9]])
    starts, nothing = np.r_[first.ravel(), 0, 0, 0, 1, 0, 0, 0][np.newaxis], np.zeros((101, 3))
    marks, more = np.array([[0, 30, 100]]), np.r_[fadings, np.zeros(10)]
    (ends,) = forecast(body, np.arange(101) / 100, nothing, nothing, marks, 1, starts, more)
    for end, seconds in zip(ends, (0.3, 1.0), strict=True):
        expected = [expm(slopes(fading) * seconds)[:2] @ own for fading, own in zip(fadings, first.T, strict=True)]
        np.testing.assert_allclose(end.reshape(2, 3).T, expected, rtol=2e-3)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("outages") / "bag", TRUTH, 60)


def fitted(bag, guess):
    data = prepare(read_runs([bag], config := parse(guess)), config, False)
    flight = flight_in(data, data.guess)
    return flight, data.guess, fit_dynamics(flight, data.guess, np.ones(len(flight.marks), bool))


def written(flight, guess, fit):
    findings = Findings.of(*parts_of(flight, guess, fit).values())
    return findings, findings.applied(guess)


@pytest.fixture(scope="module")
def off_neutral(bag):
    return fitted(bag, GUESS | {"torque.calibrated": False, "torque.neutral": [1520, 1490, 1510, 1500]})


def test_long_windows_find_the_fade_and_the_neutral(off_neutral):
    findings, config = written(*off_neutral)
    found = config.torques["disturbance"]
    np.testing.assert_allclose(found.disturbance_time, 0.2, rtol=0.35)
    np.testing.assert_allclose(found.disturbance_std, 0.1, rtol=0.2)
    np.testing.assert_allclose(MIXER @ (config.torque.neutral - 1500), 0.0, atol=0.025)  # N m, of up to 0.3
    assert findings.verdicts["torque.neutral"].kept


def test_a_disturbance_that_a_fit_does_not_show_keeps_its_walk_and_its_time(off_neutral):
    flight, guess, fit = off_neutral
    variances = fit.noise.variances.copy()
    variances[1, [SLOPE_WALK, SLOPE, FADING]] = 0.0
    guess = guess.changed({"body.disturbance_std": 3.0, "body.disturbance_time": 0.02})
    config = written(flight, guess, replace(fit, noise=fit.noise._replace(variances=variances)))[1]
    found = config.torques["disturbance"]
    assert (found.disturbance_std[1], found.disturbance_walk[1], found.disturbance_time[1]) == (3.0, 30.0, 0.02)


def test_a_recording_too_short_to_show_a_fade_keeps_the_given_time(tmp_path):
    given = {"torque.neutral": 1500, "body.disturbance_std": 0.1, "body.disturbance_time": 3.0}
    flight, guess, fit = fitted(simulate(tmp_path / "bag", TRUTH | given, 3), GUESS | given)
    assert fit.outage == np.inf and fit.noise.variances[:, SLOPE_WALK].any()
    assert written(flight, guess, fit)[1].torques["disturbance"].disturbance_time == pytest.approx(3.0)


def test_the_unknowns_give_back_a_guess_with_a_value_for_each_actuator(off_neutral):
    space = off_neutral[2].space
    guess = space.guess._replace(dead_band=np.array([2.0, 4, 6, 8]), limit=np.array([30.0, 40, 50, 60]))
    space = replace(space, guess=guess).freeing(space.mask(DEAD_BAND, LIMIT, EXPONENT))
    for name, before, after in zip(guess._fields, guess, space.unpack(space.pack(guess)), strict=True):
        np.testing.assert_allclose(after, before, atol=1e-9, err_msg=name)


def test_the_scale_that_is_shown_is_that_which_is_written_under_another_exponent(off_neutral):
    flight, guess, fit = off_neutral
    space, x = fit.space.freeing(fit.space.mask(EXPONENT)), fit.x.copy()
    x[EXPONENT] = 2.0
    findings, config = written(flight, guess, replace(fit, space=space, x=x))
    shown = [line.after for line in findings.lines if line.label in [f"torque.scale {axis}" for axis in "xyz"]]
    np.testing.assert_allclose(shown, np.linalg.norm(config.command_to_torque, axis=1), rtol=0.02)


def test_a_planar_body_is_told_of_its_neutral_and_asked_for_no_tumble(tmp_path):
    planar = {
        "torque.scale": (MIXER * [[0], [0], [1]]).ravel().tolist(),
        "torque.type": "std_msgs/msg/Float64MultiArray",
    }
    truth = {**SENSED, **planar, "body.damping": 1.0, "body.torque_noise": [1e-6, 1e-6, 0.003], "torque.neutral": 1500}
    bag = simulate(tmp_path / "bag", truth | {"simulation": {"profile": "steps", "torque": 1.0}}, 15)
    tuning = tune([bag], parse(SENSED | planar | {"torque.calibrated": False}))
    text = "\n".join(found_lines(tuning))
    assert "torque.neutral: a command of 1500 gives" in text and "does not turn about x and y" in text
    assert best_motion(tuning.findings.unrevealed, False) == "No further motion is called for."


def test_each_part_of_a_run_starts_with_the_command_that_held():
    def stream(times):
        return Stream(np.array(times, float), np.array(times, float)[:, np.newaxis], np.zeros((len(times), 9)))

    run, config = {"gyro": stream(range(400)), "torque": stream([0, 150, 350])}, parse(GUESS)
    for parts in (split([run], config, [[300]]), within([run], config, "gyro", [(0, 299), (300, 399)])):
        assert [part["gyro"].values[[0, -1], 0].tolist() for part in parts] == [[0, 299], [300, 399]]
        assert parts[1]["torque"].values[:, 0].tolist() == [150, 350]
        assert parts[0]["gyro"].times[-1] < parts[1]["torque"].times[0] <= parts[1]["gyro"].times[0]

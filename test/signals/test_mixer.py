"""Euler's equation as a regression, and what it shows of commands."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.euler import Turning, Windows, regress
from cotangent_estimator.signals.mixer import mixer_of
from cotangent_estimator.signals.stretches import spans_of, stands
from scenarios.recorded import FANS, QUADROTOR

TIMES = np.arange(3000) / 100
GAINS = np.array([[3.0, -3.0, 0.0, 0.5], [0.0, 1.0, 2.5, -2.5], [1.0, 1.0, -1.0, -1.0]])


def steps(seed=0, hold=20):
    return np.random.default_rng(seed).normal(0, 0.3, (len(TIMES) // hold, 4)).repeat(hold, axis=0)


def turning(commands, late=0):
    """Of a sphere with a damping of 1 /s. The commands act so many samples late."""
    rates = lfilter(np.r_[np.zeros(late + 1), 0.01], [1, -0.99], commands @ GAINS.T, axis=0)
    return Turning.of(TIMES, rates + np.random.default_rng(1).normal(0, 0.001, rates.shape))


@cache
def flight(name):
    return {"fans": FANS, "quadrotor": QUADROTOR}[name].fly(0, 15)


@pytest.mark.parametrize("as_attitudes", [False, True])
def test_a_steady_acceleration_shows_in_every_window(as_attitudes):
    slope = np.array([0.02, -0.01, 0.03])
    attitudes = Rotation.from_rotvec(np.outer(0.5 * TIMES**2, slope)).as_quat()
    windows = Windows(Turning.of(TIMES, attitudes if as_attitudes else np.outer(TIMES, slope)), 0.2)
    assert np.allclose(windows.slopes, slope, atol=1e-6)
    assert np.allclose(windows.rates, np.outer(windows.middles, slope), atol=1e-4)


def test_no_window_holds_a_hole():
    times = TIMES[(TIMES < 10) | (TIMES > 12)]
    middles = Windows(Turning.of(times, np.ones((len(times), 3))), 0.2).middles
    assert np.sum(abs(middles - 11) < 1.19) == 0 < np.sum(abs(middles - 11) < 1.4)


def test_a_sample_holds_until_the_next_or_its_timeout():
    windows = Windows(turning(steps()), 0.1)
    means = windows.held_means(np.array([0.0, 2.0, 20.0]), np.array([[1.0], [3.0], [5.0]]), 4.0)
    assert means[np.searchsorted(windows.middles, [1, 5, 10, 21, 25]), 0] == pytest.approx([1, 3, 0, 5, 0], abs=1e-9)


def test_the_regression_tells_the_gains_from_the_damping():
    windows = Windows(turning(commands := steps()), 0.1)
    fit = regress(windows, windows.held_means(TIMES, commands, 0.5), np.ones(len(windows), bool))
    assert np.allclose(fit.gains, GAINS, atol=0.06)
    assert fit.left.std() < 0.05 * fit.passive_left.std()


@pytest.mark.parametrize(("neutral", "unit"), [(0, 1), (1500, 300), (128, 80)])
def test_the_mixer_the_neutral_and_the_delay_are_found(neutral, unit):
    commands = steps()
    found = mixer_of(turning(commands, late=4), TIMES, neutral + unit * commands, 0.5)
    assert (found.neutral, found.delay) == pytest.approx((neutral, 0.04))
    assert np.allclose(unit * found.matrix, GAINS, atol=0.06)
    assert not len(found.off) + len(found.standing)


def test_channels_that_do_nothing_get_no_gain():
    commands = steps()
    found = mixer_of(turning(commands), TIMES, np.c_[commands, TIMES > 9, 0 * TIMES, steps(5)[:, 0]], 0.5)
    assert found.matrix.any(axis=0).tolist() == [True] * 4 + [False] * 3


def test_unrelated_commands_have_no_mixer():
    assert mixer_of(turning(steps()), TIMES, steps(1), 0.5) is None


@pytest.mark.parametrize("seed", range(3))
def test_of_commands_that_step_together_a_few_times_only_the_true_ones_have_a_mixer(seed):
    true, unrelated = steps(seed, hold=200), steps(seed + 10, hold=200)
    assert np.allclose(mixer_of(turning(true), TIMES, true, 0.5).matrix, GAINS, atol=0.1)
    assert mixer_of(turning(true), TIMES, unrelated, 0.5) is None


@pytest.mark.parametrize("levels", [[1.0, 1.0], [1.0, -1.0], [0.5, 1.0, -0.5, -1.0]])
def test_thrusters_that_are_tried_one_by_one_have_a_mixer_though_their_thrust_is_curved(levels):
    rows = np.kron(np.eye(4), np.c_[levels, 0 * np.array(levels)].reshape(-1, 1))
    commands = rows[np.arange(len(TIMES)) * len(rows) // len(TIMES)]
    thrusts = commands * abs(commands) * np.where(commands < 0, 0.7, 1.0)
    found = mixer_of(turning(thrusts), TIMES, commands, 0.5).matrix
    assert np.corrcoef(found.ravel(), GAINS.ravel())[0, 1] > 0.98


def test_slow_commands_hold_beyond_the_timeout():
    commands = steps(hold=150)
    found = mixer_of(turning(commands), TIMES[::150], commands[::150], 0.5, may_hold=True)
    assert found.timeout > 1.5
    assert np.allclose(found.matrix, GAINS, atol=0.1)


@pytest.mark.parametrize(("resting", "lowest"), [(1100, 1100), (1000, 1000), (900, 1000)])
def test_the_neutral_of_rotors_is_where_they_rest_unless_that_says_disarmed(resting, lowest):
    own = flight("quadrotor").after_rest(5, (resting - lowest) / 800)
    found = mixer_of(Turning.of(own.times, own.rates), own.times, lowest + 800 * own.commands, 0.5, is_one_way=True)
    assert found.neutral == lowest


def test_a_rest_is_found_beside_a_bias():
    own = flight("fans").after_rest(6, 0.0)
    rates = own.rates + np.random.default_rng(0).normal(0.01, 0.003, own.rates.shape)
    windows = Windows(Turning.of(own.times, rates), 0.1)
    assert spans_of(windows, stands(windows)) == pytest.approx(np.array([[0, 6]]), abs=0.6)


def test_a_floating_body_is_off_through_its_weak_commands_too():
    commands, is_off = steps(), TIMES < 10
    commands[300:700] *= 0.2
    waves = 0.15 * steps(2) * is_off[:, np.newaxis]
    found = mixer_of(turning(commands * ~is_off[:, np.newaxis] + waves), TIMES, commands, 0.5)
    assert found.off == pytest.approx(np.array([[0, 10]]), abs=0.7)
    assert np.allclose(found.matrix, GAINS, atol=0.06)

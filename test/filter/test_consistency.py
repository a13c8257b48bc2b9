"""A small part of `make consistency`, by the same rule; and that the rule can fail."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2

from cotangent_estimator import Estimator
from cotangent_estimator.evaluation.metrics import attitude_errors, momentum_errors
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.consistency import BACKENDS, SCENARIOS, START_NS, missed, outcomes, runs_of, sensors_with_nis

RUNS = 40
DURATION = 2.0  # s
NOISES = ("body.torque_noise", "gyro.noise", "tracker.noise")
FACTORS = (0.5, 2.0)
WITH_BOTH_BACKENDS = ("tracker alone", "gyro and two directions", "wheels")


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_covariance_is_honest(name):
    truth = SCENARIOS[name] | {"simulation.rate": 50}  # at half the cost; the runs set its power
    duration = max([DURATION, *(times[1] + 1.0 for key, times in truth.items() if key.endswith(".outages"))])
    backends = BACKENDS if name in WITH_BOTH_BACKENDS else {"eom": BACKENDS["eom"]}
    found = outcomes(runs_of(truth, backends, duration, range(RUNS)))
    assert len(found) == len(backends) * (1 + len(sensors_with_nis(parse(truth))))
    assert not missed(found)


@cache
def started_from_sensors(name):
    unset = {key: "null" for key in SCENARIOS[name] if key.startswith("initial.")}
    return runs_of(SCENARIOS[name], {"eom": unset}, DURATION, range(RUNS))


def test_a_start_from_the_sensors_is_as_unsure_as_their_parameters():
    assert not missed(outcomes(started_from_sensors("drawn: gyro and tracker")))


def test_a_start_from_an_imu_and_a_compass_is_never_too_sure():
    """Its covariance also allows for a push at the start, which the simulator does not draw. So it is a bound."""
    runs = started_from_sensors("drawn: IMU and compass")
    totals = np.sum([run["eom", "NEES"][1] for run in runs], axis=0)
    assert totals.max() < chi2.ppf(0.995, 6 * RUNS)
    assert not missed(outcomes(runs)).keys() & {("eom", "NIS compass"), ("eom", "NIS gyro")}


def test_without_sensors_the_covariance_is_that_of_the_drawn_bodies():
    """The start is exact and there is no noise, so all of it comes from the inertia and the gains."""
    given = SCENARIOS["drawn: no sensor"] | {
        "initial.attitude_std": 0,
        "initial.momentum_std": 0,
        "simulation.rate": 10,
    }
    given |= {"body.torque_noise": 0}
    estimator, ends, bodies = Estimator(given), [], 600
    for seed in range(bodies):
        world = World(parse({**given, "simulation.seed": seed}), START_NS)
        for command, *_ in [world.tick() for _ in range(21)]:
            if seed == 0:
                estimator.add(*command)
        ends.append((*world.body.attitude_xyzw, *world.body.momentum))
    belief, true = estimator.estimate().belief, np.array(ends)
    a = attitude_errors(belief.attitude_xyzw, true[:, :4])
    errors = np.hstack([a, momentum_errors(a, true[:, 4:] - belief.momentum, np.ones(bodies, bool))])
    errors /= (stds := np.sqrt(np.diag(belief.covariance)))
    four_standard_errors = 4.0 * np.sqrt(2.0 / bodies)
    expected = belief.covariance / np.outer(stds, stds)
    np.testing.assert_allclose(errors.T @ errors / bodies, expected, rtol=0, atol=four_standard_errors)
    np.testing.assert_allclose(errors.mean(axis=0), 0.0, atol=4.0 / np.sqrt(bodies))


@pytest.fixture(scope="module")
def with_wrong_noise():
    truth = SCENARIOS["gyro and tracker"]
    variants = {f"{key} × {k}": {key: (k * np.array(truth[key])).tolist()} for key in NOISES for k in FACTORS}
    return outcomes(runs_of(truth, variants, DURATION, range(RUNS)))


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("key", NOISES)
def test_a_noise_wrong_by_a_factor_of_two_fails_the_check(with_wrong_noise, key, factor):
    failures = [outcome for (owner, _), outcome in missed(with_wrong_noise).items() if owner == f"{key} × {factor}"]
    # Too little noise makes the errors look too large, and too much makes them look too small.
    assert any((outcome.mean > outcome.dof) == (factor < 1) for outcome in failures)

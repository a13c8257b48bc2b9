"""A small part of `make consistency`, by the same rule; and that the rule can fail."""

import numpy as np
import pytest

from benchmarks.consistency import BACKENDS, ENOUGH, SCENARIOS, one_run, outcomes

RUNS = 40
DURATION = 2.0  # s
NOISES = ("body.torque_noise", "gyro.noise", "tracker.noise")
FACTORS = (0.5, 2.0)
WITH_BOTH_BACKENDS = ("tracker alone", "gyro and two directions", "wheels")


def missed(found):
    return {key: outcome for key, outcome in found.items() if not outcome.share >= ENOUGH}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_covariance_is_honest(name):
    truth = SCENARIOS[name]
    duration = truth["simulation.gyro.outages"][1] + 1.0 if "simulation.gyro.outages" in truth else DURATION
    backends = BACKENDS if name in WITH_BOTH_BACKENDS else {"eom": BACKENDS["eom"]}
    found = outcomes([one_run(truth, backends, duration, seed) for seed in range(RUNS)])
    assert len(found) == len(backends) * (1 + len(truth["sensors"]))
    assert not missed(found)


@pytest.fixture(scope="module")
def with_wrong_noise():
    truth = SCENARIOS["gyro and tracker"]
    variants = {f"{key} × {k}": {key: (k * np.array(truth[key])).tolist()} for key in NOISES for k in FACTORS}
    return outcomes([one_run(truth, variants, DURATION, seed) for seed in range(RUNS)])


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("key", NOISES)
def test_a_noise_wrong_by_a_factor_of_two_fails_the_check(with_wrong_noise, key, factor):
    failures = [outcome for (owner, _), outcome in missed(with_wrong_noise).items() if owner == f"{key} × {factor}"]
    # Too little noise makes the errors look too large, and too much makes them look too small.
    assert any((outcome.mean > outcome.dof) == (factor < 1) for outcome in failures)

"""A short soak, and a state machine that feeds Estimator whatever Hypothesis can think of."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from benchmarks.soak.simulated import Findings, soak
from cotangent_estimator import Belief, Estimator
from scenarios.faults import KINDS, Fault
from scenarios.rig import Flight, follow, parameters


@pytest.mark.parametrize("backend", ["eom", "ekf"])
def test_a_short_soak_keeps_every_promise(backend):
    findings = soak(200.0, 1, backend)
    assert set(findings.faults) == set(KINDS)
    assert not +findings.broken
    assert not findings.unrecovered


def test_absurd_commands_neither_shut_the_gyro_out_nor_spoil_its_bias():
    flight, given = Flight(9), parameters("gyro", "tracker", torque__topic="torque", body__torque_noise=0.02)
    for seed in range(12):
        random, samples = np.random.default_rng(seed), flight.sense("gyro", 25) + flight.sense("tracker", 5)
        for command in flight.sampled("torque", lambda t: (0, 0, 0), 25):
            if 3 <= command.arrival < 5 and random.random() < 0.3:
                command.values[random.integers(3)] = float(random.choice([1e2, -9e2, 1e4]))
            samples.append(command)
        track = follow(flight, given, samples, 5)
        assert max(track.angle[track.within(7)].max(), track.rate_error[track.within(7)].max()) < 0.06


def test_the_soak_can_fail():
    findings = Findings()
    findings.see(np.array([np.nan]), np.array([-1.0]), rose=False)
    findings.audit({"gyro": {"used": 1, "dropped": {}}}, Counter(gyro=2))
    findings.judge(Fault("nan", ("gyro",), 0, 1), Belief(covariance=1e-4 * np.eye(6)), (0, 0, 0, 1), (1, 0, 0))
    assert findings.broken.total() == 4
    assert findings.recovered == 0
    assert findings.conclude() == 1


PARAMETERS = {
    "body": {"inertia": [0.2, 0.15, 0.12], "damping": 0.01, "torque_noise": 0.01, "disturbance_walk": 0.001},
    "torque": {"delay": [0.0, 0.01, 0.02], "lag": 0.02},
    "wheels": {"topic": "wheels", "axes": [0, 0, 1], "inertia": 1e-3},
    "max_gap": 20.0,
    "sensors": ["gyro", "tracker", "gravity", "compass", "sun"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01, "range": 30.0},
    "tracker": {"kind": "attitude", "topic": "tracker", "delay": 0.05},
    "gravity": {"kind": "gravity", "topic": "imu", "noise": 0.1},
    "compass": {"kind": "magnetometer", "topic": "mag"},
    "sun": {"kind": "direction", "topic": "sun", "noise": 0.01, "reference": [1.0, 0.0, 0.0]},
}
SIZES = {"torque": 3, "wheels": 1, "gyro": 3, "tracker": 4, "gravity": 3, "compass": 3, "sun": 3}
NUMBERS = st.floats(-1, 1) | st.sampled_from([0.0, 1.0, -1.0, 9.81, 500.0, 1e-25]) | st.floats()
STEPS_NS = st.integers(0, 20_000_000) | st.sampled_from([1, 10**9, 3 * 10**9, 30 * 10**9, -5 * 10**9, 10**17])


class Machine(RuleBasedStateMachine):
    """The twin gets the same inputs, but is asked for nothing until the end."""

    def __init__(self):
        super().__init__()
        self.estimator, self.twin = Estimator(PARAMETERS), Estimator(PARAMETERS)
        self.now_ns, self.sent, self.changes = 10**18, Counter(), 0

    @rule(
        name=st.sampled_from(list(SIZES)),
        values=st.lists(NUMBERS, min_size=4, max_size=4),
        variance=st.none() | NUMBERS,
        lateness_ns=st.none() | STEPS_NS,
        count=st.integers(1, 12),
    )
    def add(self, name, values, variance, lateness_ns, count):
        covariance = None if variance is None else np.diag([variance] * 3).ravel()
        for _ in range(count):
            self.now_ns += 10_000_000
            stamp_ns = None if lateness_ns is None else self.now_ns - lateness_ns
            for estimator in (self.estimator, self.twin):
                estimator.add(name, stamp_ns, values[: SIZES[name]], covariance, self.now_ns)
            self.sent[name] += 1

    @rule(step_ns=STEPS_NS)
    def move_the_clock(self, step_ns):
        self.now_ns += step_ns

    @precondition(lambda self: self.changes < 3)  # each costs as much as a hundred samples
    @rule(backend=st.sampled_from(["eom", "ekf"]), noise=st.sampled_from([0.0, 1e-6, 1.0]))
    def change_parameters(self, backend, noise):
        self.changes += 1
        for estimator in (self.estimator, self.twin):
            estimator.set_parameters({"backend": backend, "body.torque_noise": noise})

    @rule()
    def set_attitude(self):
        for estimator in (self.estimator, self.twin):
            estimator.set_attitude((0.0, 1.0, 0.0, 0.0))

    @rule()
    def reset(self):
        self.estimator.reset()
        self.twin.reset()
        self.sent.clear()
        assert self.estimator.estimate() is None

    @invariant()
    def the_estimate_is_sound(self):
        newest = self.estimator.estimate()
        for estimate in (newest, self.estimator.estimate(newest.stamp_ns + 300_000_000)) if newest else ():
            covariance = estimate.covariance
            assert np.isfinite([*estimate.expected_momentum, *estimate.rate, *covariance.ravel()]).all()
            assert np.linalg.norm(estimate.attitude_xyzw) == pytest.approx(1, abs=1e-9)
            assert min(*covariance.diagonal(), *estimate.rate_covariance.diagonal()) >= 0, covariance.diagonal()
            assert np.linalg.eigvalsh(covariance)[0] >= -1e-6 * np.trace(covariance)

    @invariant()
    def every_input_is_accounted_for(self):
        for name, counts in self.estimator.report()["inputs"].items():
            assert counts["used"] >= 0
            assert counts["used"] + sum(counts["dropped"].values()) == counts["received"] == self.sent[name]

    def teardown(self):
        asked, unasked = self.estimator.estimate(), self.twin.estimate()
        assert (asked is None) == (unasked is None)
        if asked:
            assert np.array_equal(asked.covariance, unasked.covariance)
            assert np.array_equal(asked.attitude_xyzw, unasked.attitude_xyzw)


TestMachine = Machine.TestCase
# Shrinking a run of this length takes minutes.
TestMachine.settings = settings(max_examples=60, stateful_step_count=40, phases=[Phase.generate])

"""What the diagnosis must not take for a fault."""

import numpy as np
import pytest

from cotangent_estimator.diagnosis.symptoms import symptom_of
from cotangent_estimator.diagnosis.window import Samples
from cotangent_estimator.filter.records import OUTLIER, USED
from cotangent_estimator.parameters.config import parse
from scenarios.rig import Flight, follow, ns, parameters

POSITION = np.array([0.3, -0.2, 0.1])
FLIGHT = Flight(8, torque=lambda t: 4.0 * np.cos(np.array([2.1, 1.6, 2.8]) * t))


def examined(other, position, late_ns=0):
    """What is found with an accelerometer at POSITION, which is declared to be at `position`."""
    t = FLIGHT.times(100)
    rate, slope = FLIGHT.at(t)[2], (FLIGHT.at(t + 1e-5)[2] - FLIGHT.at(t)[2]) / 1e-5
    levers = np.cross(slope, POSITION) + np.cross(rate, np.cross(rate, POSITION))
    forces = [
        sample._replace(values=(sample.values + lever).tolist(), stamp_ns=sample.stamp_ns + late_ns)
        for sample, lever in zip(FLIGHT.sense("gravity"), levers, strict=True)
    ]
    given = parameters(other, "gravity", gravity__position=position, body__torque_noise=3.0)
    given |= {f"{other}.noise": 0.002, f"{other}.gate": 1.0}
    samples = FLIGHT.sense(other, rate=100, noise=0.002) + forces
    watch = follow(FLIGHT, given, samples).estimator.watch
    watch.restart()
    return watch.examine(ns(FLIGHT.duration))


@pytest.mark.parametrize("other", ["gyro", "tracker"])
def test_a_declared_lever_arm_is_no_fault_and_hides_none(other):
    assert examined(other, POSITION) == []
    [late] = examined(other, POSITION, late_ns=30_000_000)  # of two inputs, either may be named
    assert late.cause == "delay" and abs(late.value) == pytest.approx(0.03, abs=0.003)
    assert "delay" not in [finding.cause for finding in examined(other, 0.0, late_ns=30_000_000)]


def test_roughness_is_a_symptom_only_of_an_input_that_the_filter_minds():
    config, count = parse(parameters("gyro")), 1000
    values = 0.1 * np.random.default_rng(0).standard_normal((count, 4))
    used = Samples(0.01 * np.arange(count), values, np.full(count, 0.005), np.full(count, USED))
    rejected = used._replace(outcomes=np.where(np.arange(count) % 20, USED, OUTLIER))
    assert symptom_of(config, "gyro", used, troubled=False) is None
    assert symptom_of(config, "gyro", used, troubled=True).cause == "noise"
    assert symptom_of(config, "gyro", rejected, troubled=False).cause == "noise"

"""What the diagnosis must not take for a fault."""

import numpy as np
import pytest

from cotangent_estimator.diagnosis.symptoms import symptom_of
from cotangent_estimator.diagnosis.window import Samples, Window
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


def symptom(values, outcomes, troubled):
    count = len(values)
    samples = Samples(0.01 * np.arange(count), values, np.full(count, 0.005), outcomes)
    work = symptom_of(parse(parameters("gyro")), "gyro", Window(10.0, 10.0, {"gyro": samples}, [], {}), troubled)
    with pytest.raises(StopIteration) as end:
        while True:
            next(work)
    return end.value.value and end.value.value.cause


def test_roughness_is_a_symptom_only_of_an_input_that_the_filter_minds():
    values, used = 0.1 * np.random.default_rng(0).standard_normal((1000, 4)), np.full(1000, USED)
    assert symptom(values, used, troubled=False) is None
    assert symptom(values, used, troubled=True) == "noise"
    assert symptom(values, np.where(np.arange(1000) % 20, USED, OUTLIER), troubled=False) == "noise"


def test_vibration_is_no_noise_and_a_blow_that_rings_is_no_spike():
    noise, used = np.random.default_rng(0).standard_normal((1000, 4)), np.full(1000, USED)
    assert symptom(0.1 * noise * [1, 2, 0.5, 0], used, True) == "unknown"
    assert symptom(0.1 * noise * np.linspace(0.3, 2, 1000)[:, None], used, True) == "unknown"
    spikes = 1.0 * (np.arange(1000) % 41 == 20)
    assert symptom(0.005 * noise + spikes[:, None], used, True) == "spikes"
    blows = np.convolve(spikes, [1, 0.6, -0.5, -0.4, 0.2], "same")
    assert symptom(0.005 * noise + blows[:, None], used, True) == "unknown"

"""Late, disordered and repeated samples give the bits of the same samples in order."""

import numpy as np
import pytest

from cotangent_estimator import Estimator
from cotangent_estimator.estimation.estimate import raw
from scenarios.rig import TILTED, Flight, during, ns, parameters

pytestmark = pytest.mark.usefixtures("undiagnosed")

WHEELS = {"wheels.topic": "wheels", "wheels.axes": [1, 0, 0, 0, 1, 0, 0, 0, 1], "wheels.inertia": 0.01}
DELAYS = {"tracker.delay": 0.013, "gyro.delay": 0.0025, "sun.delay": -0.004, "torque.delay": [0.03, 0.0, 0.011]}
INITIAL = {"initial.attitude_xyzw": TILTED.as_quat().tolist(), "initial.attitude_std": 0.1}
NAMES = ("gyro", "tracker", "gravity", "compass", "sun")


def torque(t):
    return np.sin(np.array([2.0, 3.0, 4.0]) * t)


@pytest.fixture(scope="module")
def samples():
    """With a knock and a jump, so that the gates' memories are rewound too."""
    flight = Flight(4, (2, -1, 3), torque=torque, wheels=lambda t: 0.1 * torque(t), knocks={1.003: np.ones(3)})
    inputs = flight.sampled("torque", torque) + flight.sampled("wheels", lambda t: 10 * torque(t), 50)
    inputs += flight.sense("tracker", fault=during(2, 9, [0, 0, 1])) + flight.senses(
        "gyro", "gravity", "compass", "sun"
    )
    return sorted(inputs, key=lambda sample: sample.arrival)


def fed(given, samples):
    estimator = Estimator(given)
    for count, sample in enumerate(sorted(samples, key=lambda sample: sample.arrival)):
        estimator.add(*sample[1:], received_ns=ns(sample.arrival))
        if count % 50 == 0:  # so that there are states to rewind
            estimator.estimate()
    return estimator


def everything(**more):
    return parameters(*NAMES, torque__topic="torque", torque__lag=0.02, body__disturbance_std=0.1, **WHEELS, **more)


def assert_same_bits(one, other):
    assert raw(one.estimate(ns(4))).tobytes() == raw(other.estimate(ns(4))).tobytes()


@pytest.mark.parametrize("backend", ["eom", "ekf"])
@pytest.mark.parametrize("more", [{}, DELAYS, INITIAL], ids=["plain", "delays", "initial"])
@pytest.mark.parametrize("seed", range(2))
def test_any_order_within_the_history_from_the_very_start(samples, backend, more, seed):
    given, latencies = everything(backend=backend, **more), np.random.default_rng(seed).uniform(0, 0.9, len(samples))
    late = fed(given, [s._replace(arrival=s.arrival + wait) for s, wait in zip(samples, latencies, strict=True)])
    in_order = fed(given, samples)
    assert_same_bits(late, in_order)
    assert late.report() == in_order.report()


@pytest.mark.parametrize("name", ["torque", "wheels", *NAMES])
@pytest.mark.parametrize("more", [{}, DELAYS, DELAYS | INITIAL], ids=["plain", "delays", "both"])
def test_one_input_200_ms_late_during_a_spin(samples, name, more):
    late = [s._replace(arrival=s.arrival + 0.2 * (s.name == name)) for s in samples]
    assert_same_bits(fed(everything(**more), late), fed(everything(**more), samples))


@pytest.mark.parametrize("wait", [0, 0.5])
def test_a_repeat_counts_once(samples, wait):
    twice = fed(everything(**DELAYS), samples + [s._replace(arrival=s.arrival + wait) for s in samples])
    assert_same_bits(twice, fed(everything(**DELAYS), samples))
    for counts in twice.report()["inputs"].values():
        assert 2 * counts["dropped"]["repeat"] == counts["received"]


def test_a_sample_older_than_the_history_is_counted(samples):
    old = next(s for s in samples if s.name == "tracker" and s.arrival > 0.5)
    rest = [s for s in samples if s is not old]
    estimator = fed(everything(), [*rest, old._replace(arrival=old.arrival + 1.2)])
    assert_same_bits(estimator, fed(everything(), rest))
    assert estimator.report()["inputs"]["tracker"]["dropped"]["late"] == 1


def test_a_delay_is_the_same_as_an_earlier_stamp(samples):
    stamped_late = [s._replace(stamp_ns=s.stamp_ns + 13_000_000 * (s.name == "tracker")) for s in samples]
    assert_same_bits(fed(everything(tracker__delay=0.013), stamped_late), fed(everything(), samples))


def test_a_reset_with_every_sensor_equals_a_new_estimator(samples):
    estimator = fed(everything(), samples)
    estimator.reset()
    for sample in samples:
        estimator.add(*sample[1:])
    fresh = fed(everything(), samples)
    assert_same_bits(estimator, fresh)
    assert estimator.report() == fresh.report()


def test_a_second_lap_equals_the_first(samples):
    laps = fed(everything(), samples + [s._replace(arrival=s.arrival + 4.01) for s in samples])
    assert_same_bits(laps, fed(everything(), samples))
    assert laps.report()["restarts"] == 1

"""Delay and lag, a disturbance, a wrong sign, wheels, and bodies of any size."""

import bags
import numpy as np
import pytest

from cotangent_estimator import Estimator
from cotangent_estimator.filter.assembly import assemble
from cotangent_estimator.filter.records import Filter
from cotangent_estimator.parameters.config import parse
from scenarios.rig import INERTIA, Flight, follow, ns, parameters, silent

pytestmark = pytest.mark.usefixtures("undiagnosed")

backends = pytest.mark.parametrize("backend", ["eom", "ekf"])
PYRAMID = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]) / np.sqrt(2)


def sine(t):
    return np.array([1.0, 0.8, 1.2]) * np.sin(np.array([2.0, 2.7, 3.7]) * t)


def commanded(flight, torque):
    return flight.sampled("torque", lambda t: torque(t + 0.005))  # each is held for 0.01 s


@backends
def test_delay_and_lag_of_each_axis_equal_the_closed_form(backend):
    delay, lag = np.array([0.0, 0.033, 0.25]), np.array([0.2, 0.0, 0.003])
    torque = {"torque.delay": delay.tolist(), "torque.lag": lag.tolist(), "backend": backend}
    estimator = Estimator({**bags.SPHERE, **torque})
    for t in np.arange(11) / 10:
        estimator.add("torque", ns(t), [1, -2, 3])
        since = np.maximum(t + 0.05 - delay, 0)
        expected = [1, -2, 3] * (since + lag * np.expm1(-since / np.maximum(lag, 1e-12)))
        np.testing.assert_allclose(estimator.estimate(ns(t + 0.05)).expected_momentum, expected, atol=1e-9)


@backends
def test_noise_grows_with_the_command_as_the_closed_form(backend):
    # So heavy that it hardly turns, and the momentum's variance is the integral of the diffusion.
    given = {"body.inertia": 1e6, "body.torque_noise": 0.1, "torque.noise_growth": [3.0, 3.0, 0.0], "backend": backend}
    estimator = Estimator({**given, "torque.timeout": 10.0})
    estimator.add("torque", ns(0), [2, 0, 2])
    estimator.add("torque", ns(0.3), [0, 0, 0])
    effort = 2**2 * (0.3 - 0.1 * -np.expm1(-3) * np.exp(-2))  # its integral up to 0.5 s
    expected = 0.1**2 * (0.5 + np.array([3**2 * effort, 0, 0]))
    np.testing.assert_allclose(estimator.estimate(ns(0.5)).covariance.diagonal()[3:], expected, rtol=1e-6)


@backends
@pytest.mark.parametrize("sensors", ["gyro tracker", "tracker"])
def test_a_disturbance_is_learnt_and_carries_through_an_outage(backend, sensors):
    push, names = np.array([0.05, -0.08, 0.03]), sensors.split()
    flight = Flight(15, torque=lambda t: sine(t) + push)
    given = parameters(*names, backend=backend, torque__topic="t", body__disturbance_std=0.1, body__torque_noise=1e-3)
    track = follow(flight, given, silent(flight.senses(*names), 10, 99) + commanded(flight, sine))
    np.testing.assert_allclose(track.estimates[-1].disturbance, push, atol=0.002)
    assert track.angle[-1] < 0.03 and track.nees[-1] < 16 and track.statuses(1, 10) == {"ok"}


def test_the_wheels_delay_undoes_late_stamps():
    def attitude(delay):
        wheels = {"wheels": {"topic": "w", "axes": [0, 0, 1], "inertia": 0.01, "delay": delay}}
        estimator = Estimator({**bags.SPHERE, "torque.topic": "", **wheels})
        for t in np.arange(101) / 100:
            estimator.add("wheels", ns(t + delay), [100 * t])
        return estimator.estimate(ns(0.9)).attitude_xyzw

    assert attitude(0.0)[2] == pytest.approx(-np.sin(0.9**2 / 4), abs=0.005)
    assert attitude(0.05).tolist() == attitude(0.0).tolist()


def test_a_state_that_is_switched_off_is_absent():
    def states(*sensors, **more):
        return len(Filter(assemble(parse(parameters(*sensors, **more))).space).belief.covariance)

    assert states("tracker", torque__lag=0.1) == states("gyro", gyro__bias_std=0, gyro__bias_walk=0) == 6
    assert states("gyro") == states(body__disturbance_walk=0.1) == 9


@pytest.mark.parametrize("sensors", ["gyro", "gyro tracker", "gyro gravity"])
@pytest.mark.parametrize(
    ("torque", "noise"), [(sine, 0.005), (sine, 0.15), (lambda t: np.array([0.05, 0, 0.02]), 0.01)]
)
def test_a_wrong_sign_is_reported_and_the_bias_stays_bounded(sensors, torque, noise):
    flight, names = Flight(15, torque=torque), sensors.split()
    given = parameters(*names, torque__topic="t", body__torque_noise=noise)
    wrong = follow(flight, given, flight.senses(*names) + commanded(flight, lambda t: -torque(t)))
    assert wrong.statuses(5) == {"degraded"} and "gyro" in wrong.estimator.troubled()
    assert max(np.linalg.norm(e.biases["gyro"]) for e in wrong.estimates) < 0.05
    assert follow(flight, given, flight.senses(*names) + commanded(flight, torque)).statuses(1) == {"ok"}


def swinging(t):
    return 60 * np.sin(np.array([1.0, 1.4, 1.9, 0.7]) * t + 1)


def thrown(t):
    return np.array([1, 0, 0, 0.5]) * (100 + 300 * np.clip((t - 3.003) / 0.1, 0, 1))


def with_wheels(speeds, sensors, axes=PYRAMID, rate=100, noise=0.0, gap=(0, 0), blind=(0, 0), **more):
    count, random, names = len(axes), np.random.default_rng(0), sensors.split()
    flight = Flight(8, (0.05, 0.02, -0.03), wheels=lambda t: 0.01 * speeds(t)[:count] @ axes)
    wheels = flight.sampled("wheels", lambda t: speeds(t)[:count] + noise * random.normal(size=count), rate)
    block = {"topic": "wheels", "axes": axes.ravel().tolist(), "inertia": 0.01, "noise": noise}
    samples = silent(wheels, *gap) + silent(flight.senses(*names), *blind)
    return follow(flight, parameters(*names, wheels=block, **more), samples)


@backends
@pytest.mark.parametrize("sensors", ["gyro tracker", "tracker"])
@pytest.mark.parametrize(
    ("speeds", "options"),
    [
        (swinging, {"blind": (3, 7)}),
        (swinging, {"axes": PYRAMID[:1]}),
        (swinging, {"noise": 1.0}),
        (swinging, {"rate": 10}),
        (thrown, {"blind": (2.5, 5)}),
        (lambda t: swinging(t) + 500, {}),
    ],
    ids=["outage", "one", "noisy", "slow", "throw", "fast"],
)
def test_wheels_turn_the_body(backend, sensors, speeds, options):
    track = with_wheels(speeds, sensors, backend=backend, **options)
    assert track.angle[track.within(1)].max() < 0.05 and track.nees[track.within(1)].mean() < 6
    assert track.status[-1] == "ok" and all(track.counts(name)["nis"] < 4 for name in sensors.split())


def test_silent_wheels_coast_and_cost_certainty():
    track = with_wheels(swinging, "tracker", gap=(3, 6))
    assert track.statuses(3.5, 6) == {"coasting"} and track.statuses(6.1) == {"ok"}
    spread = np.array([np.trace(e.rate_covariance) for e in track.estimates])
    assert spread[track.within(4, 6)].min() > 10 * spread[track.within(2, 3)].max()
    assert track.nees[track.within(3, 6)].mean() < 6


def test_joints_are_found_by_name_in_any_order(tmp_path):
    def message(t, names):
        joints = bags.stamped("sensor_msgs/msg/JointState", ns(t))
        joints.name, joints.velocity = names, np.array([{"x": 10 * t, "z": -20 * t}.get(name, 99.0) for name in names])
        return "/wheels", ns(t), joints

    orders = [["x", "z"], ["arm", "z", "x"], ["arm", "x"]]
    bag = bags.write(tmp_path / "bag", [message(k / 100, orders[k % 3]) for k in range(101)])
    wheels = {"topic": "wheels", "axes": [1.0, 0.0, 0.0, 0.0, 0.0, 1.0], "inertia": [0.01, 0.02], "joints": ["x", "z"]}
    result = bags.replay(bag, {**bags.SPHERE, "torque.topic": "", "wheels": wheels}, tmp_path / "out")
    np.testing.assert_allclose(result.numbers[-1, 4:10], [0, 0, 0, -0.1, 0, 0.4], atol=1e-6)
    assert result.summary["inputs"]["wheels"]["dropped"] == {"missing_joint": 33}


@pytest.mark.parametrize("sensors", ["tracker", "gyro tracker", "gyro gravity compass"])
@pytest.mark.parametrize("size", [1e-9, 1e8])
def test_the_size_of_the_body_does_not_matter(sensors, size):
    def errors(size):
        flight = Flight(4, inertia=size * INERTIA, knocks={1.503: np.ones(3)})
        given = parameters(*sensors.split(), inertia=size * INERTIA, body__disturbance_std=0.01 * size)
        return follow(flight, given, flight.senses(*sensors.split())).error

    np.testing.assert_allclose(errors(size), errors(1.0), atol=1e-6)


@pytest.mark.parametrize("torque", [sine, lambda t: np.array([0.5, 0.0, 0.2])], ids=["varying", "constant"])
def test_a_hole_shorter_than_the_timeout_costs_as_much_as_the_commands_vary(torque):
    flight, given = Flight(5, torque=torque), parameters("gyro", "tracker", torque__topic="torque")
    commands, sensed = commanded(flight, torque), silent(flight.senses("gyro", "tracker"), 3, 3.45)
    heard, holed = (follow(flight, given, sensed + part) for part in (commands, silent(commands, 3, 3.45)))
    spreads = [np.trace(track.estimates[68].rate_covariance) ** 0.5 for track in (heard, holed)]  # at 3.4 s
    assert holed.rate_error[68] < 3 * spreads[1] and holed.nees[holed.within(3)].max() < 20
    assert spreads[1] > 10 * spreads[0] if torque is sine else spreads[1] == pytest.approx(spreads[0], rel=1e-3)
    assert not holed.counts("gyro")["dropped"] and not holed.counts("tracker")["dropped"]


def test_under_a_long_timeout_a_held_command_is_no_hole():
    covariances = []
    for size in (0.0, 1e-3):
        estimator = Estimator({**bags.SPHERE, "torque.timeout": 60.0})
        for k in range(100):
            estimator.add("torque", ns(0.01 * k), [0, 0, size * (-1) ** k * (k < 99)])
        covariances.append(estimator.estimate(ns(3)).covariance[5, 5])
    assert covariances[1] == pytest.approx(covariances[0], rel=1e-6)

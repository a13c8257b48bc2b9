"""Estimator from Python: the actuators, bad samples, status, reset and changes while it runs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from bags import CONFIG, SPHERE, ns
from scipy.spatial.transform import Rotation

from cotangent_estimator import Belief, Estimator, RigidBody, propagate
from cotangent_estimator.io.published import orientation_covariance
from cotangent_estimator.parameters.config import parse

BODY = {"inertia": [2.07, 1.532, 1.236], "damping": 0.3, "torque_noise": 0.05}
both_backends = pytest.mark.parametrize("backend", ["eom", "ekf"])


def commands(count):
    return [(ns(k / 100), (math.sin(k / 9), math.cos(k / 7), 0.3)) for k in range(count)]


def fed(parameters, samples):
    estimator = Estimator(parameters)
    for stamp_ns, torque in samples:
        estimator.add("torque", stamp_ns, torque)
    return estimator


def bits(estimate):
    return np.concatenate([estimate.attitude_xyzw, estimate.expected_momentum, estimate.covariance.ravel()]).tobytes()


def test_there_is_no_estimate_before_the_first_input_and_it_starts_exact():
    estimator = Estimator(SPHERE)
    assert estimator.estimate() is None and estimator.tick(ns(0)) is None
    estimator.add("torque", ns(1), (1, 2, 3))
    start = estimator.estimate()
    assert (start.stamp_ns, start.status, start.attitude_xyzw.tolist()) == (ns(1), "ok", [0, 0, 0, 1])
    assert not start.expected_momentum.any() and not start.covariance.any()


@both_backends
def test_it_equals_propagate_with_each_torque_held(backend):
    estimate = fed({"body": BODY, "backend": backend}, commands(100)).estimate(ns(1))
    belief = Belief([0, 0, 0, 1], [0, 0, 0], np.zeros((6, 6)))
    for _, torque in commands(100):
        belief = propagate(belief, RigidBody(**BODY), torque, 0.01, backend=backend)
    for name in ("attitude_xyzw", "momentum", "covariance"):
        np.testing.assert_allclose(getattr(estimate.belief, name), getattr(belief, name), atol=1e-12)


@both_backends
def test_pitching_equals_the_closed_form_through_whole_turns(backend):
    parameters = {"body.inertia": [3, 4, 2], "body.torque_noise": 0, "initial.momentum": [0, 4, 0], "backend": backend}
    estimator = fed(parameters, [(ns(0), (0, 0, 0))])
    for t in (math.pi / 2, math.pi, 2 * math.pi, 20):
        turn = Rotation.from_quat(estimator.estimate(ns(t)).attitude_xyzw.copy())
        assert (turn.inv() * Rotation.from_rotvec([0, t, 0])).magnitude() < 1e-8


def test_asking_never_changes_the_estimate():
    asked = Estimator({"body": BODY})
    for stamp_ns, torque in commands(600):
        asked.add("torque", stamp_ns, torque)
        for shift_ns in (3_000_000, 700_000_000, -500_000_000):
            asked.estimate(stamp_ns + shift_ns)
    assert bits(asked.estimate(ns(7))) == bits(fed({"body": BODY}, commands(600)).estimate(ns(7)))


def test_late_commands_give_the_bits_of_those_in_order():
    samples = commands(600)
    late = [samples[k] for k in np.argsort(np.arange(600) + np.random.default_rng(0).uniform(0, 50, 600))]
    assert bits(fed({"body": BODY}, late).estimate()) == bits(fed({"body": BODY}, samples).estimate())


@pytest.mark.parametrize(
    ("stamp_ns", "values", "reason"),
    [
        (ns(0.505), (math.nan, 0, 0), "not_finite"),
        (ns(0.505), (0, -math.inf, 0), "not_finite"),
        (ns(0.505), (0, 0, 1e200), "out_of_range"),
        (ns(0.505), (1, 2), "wrong_size"),
        (ns(0.505), ("a", "b", "c"), "malformed"),
        (ns(0.505), None, "malformed"),
        (math.nan, (0, 0, 1), "malformed"),
        (-5, (0, 0, 1), "bad_stamp"),
        (2**70, (0, 0, 1), "bad_stamp"),
    ],
)
def test_a_bad_sample_is_counted_and_changes_nothing(stamp_ns, values, reason):
    samples = commands(100)
    estimator = fed(SPHERE, [*samples[:51], (stamp_ns, values), *samples[51:]])
    assert estimator.report()["inputs"]["torque"] == {"received": 101, "used": 100, "dropped": {reason: 1}, "nis": None}
    assert bits(estimator.estimate()) == bits(fed(SPHERE, samples).estimate())


def test_single_precision_commands_are_scaled_in_double():
    parameters, torque = {**SPHERE, "torque.scale": 0.1}, np.array([1, 2, 3], np.float32)
    one, other = (fed(parameters, [(ns(0), values)]).estimate(ns(0.3)) for values in (torque, torque.tolist()))
    assert bits(one) == bits(other)


def test_an_unknown_input_is_an_error():
    with pytest.raises(ValueError, match="the inputs are torque"):
        Estimator(SPHERE).add("gyro", ns(0), (0, 0, 0))


@pytest.mark.parametrize(
    ("torque", "command", "momentum"),
    [
        ({"scale": [1, 2, 3]}, (1, 1, 1), [0.4, 0.8, 1.2]),
        ({"scale": [1, -1, 0, 0, 0, 0, 1, -1, 1, 1, 1, 1]}, (2, 1, 0, 1), [0.4, -0.4, 1.6]),
        ({"convention": "ned_frd"}, (1, 1, 1), [0.4, -0.4, -0.4]),
        ({"delay": [0.1, 0.0, 0.3]}, (1, 1, 1), [0.3, 0.4, 0.1]),
        ({"lag": 0.2}, (1, 0, 0), [0.4 - 0.2 * (1 - math.exp(-2)), 0, 0]),
        ({"timeout": 0.125}, (0, 1, 0), [0, 0.125, 0]),
    ],
)
def test_a_command_becomes_torque(torque, command, momentum):
    estimator = fed({**SPHERE, "backend": "ekf", "torque": torque}, [(ns(0), command)])
    np.testing.assert_allclose(estimator.estimate(ns(0.4)).expected_momentum, momentum, atol=1e-9)


def test_a_torque_that_timed_out_is_less_certain():
    silent = fed({"body": BODY}, [(ns(0), (0, 0, 0))]).estimate(ns(1))
    heard = fed({"body": BODY}, [(ns(k / 10), (0, 0, 0)) for k in range(11)]).estimate(ns(1))
    assert (silent.status, heard.status) == ("coasting", "ok")
    assert (np.diag(silent.covariance) > np.diag(heard.covariance)).all()


@both_backends
def test_lost_comes_before_coasting_and_setting_the_attitude_ends_it(backend):
    estimator = fed({"body": {**BODY, "damping": 1, "torque_noise": 1}, "backend": backend}, commands(1))
    lost = estimator.estimate(ns(60))
    assert lost.status == "lost" and np.isfinite(lost.covariance).all()
    estimator.add("torque", ns(60), (0, 0, 0))
    estimator.set_attitude([0, 1, 0, 0], 1e-4 * np.eye(3))
    assert estimator.estimate().status == "ok" and estimator.estimate().attitude_xyzw.tolist() == [0, 1, 0, 0]


def test_the_published_covariance_is_in_world_axes():
    initial = {"attitude_xyzw": [1, 0, 0, 1], "attitude_std": np.sqrt([1e-4, 1e-4, 1e-1])}
    estimate = fed({**SPHERE, "initial": initial}, commands(1)).estimate()
    np.testing.assert_allclose(orientation_covariance(estimate, "world")[::4], [1e-4, 1e-1, 1e-4])
    np.testing.assert_allclose(orientation_covariance(estimate, "body")[::4], [1e-4, 1e-4, 1e-1])


def test_a_reset_with_full_buffers_equals_a_new_estimator():
    estimator = fed({"body": BODY}, [*commands(900), *commands(700), (ns(9000), (1, 1, 1))])
    estimator.estimate(ns(9))
    estimator.reset()
    assert estimator.estimate() is None and estimator.report() == Estimator({"body": BODY}).report()
    for stamp_ns, torque in commands(400):
        estimator.add("torque", stamp_ns, torque)
    assert bits(estimator.estimate(ns(5))) == bits(fed({"body": BODY}, commands(400)).estimate(ns(5)))


def test_a_change_holds_from_the_newest_input_and_a_bad_one_changes_nothing():
    estimator = fed({**SPHERE, "torque.timeout": 9}, [(ns(0), (0, 0, 1)), (ns(1), (0, 0, 0))])
    estimator.estimate(ns(2))
    estimator.set_parameters({"body.damping": 1.0})
    for bad, cause in (({"body.damping": -1.0}, "negative"), ({"body.damping": 2.0, "rate": 5}, "cannot change")):
        with pytest.raises(ValueError, match=cause):
            estimator.set_parameters(bad)
    assert estimator.estimate(ns(2)).expected_momentum[2] == pytest.approx(math.exp(-1), abs=1e-8)


def test_a_live_key_that_would_add_states_is_refused_and_changes_nothing():
    config = parse({"body": BODY})
    config.keys["body.inertia_std"] = replace(config.keys["body.inertia_std"], live=True)
    estimator = fed(config, commands(50))
    with pytest.raises(ValueError, match="inertia: cannot become exact or uncertain"):
        estimator.set_parameters({"body.inertia_std": 0.1, "body.damping": 2.0})
    expected = bits(fed({"body": BODY}, commands(50)).estimate(ns(1)))
    assert bits(estimator.estimate(ns(1))) == expected
    estimator.set_parameters({"body.torque_noise": BODY["torque_noise"]})  # which builds on the parameters in force
    assert bits(estimator.estimate(ns(1))) == expected


@pytest.mark.parametrize("form", [np.ravel, np.array, list])
def test_a_covariance_that_starts_with_minus_one_means_absent(form):
    estimator = Estimator({**SPHERE, "sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01}})
    estimator.add("gyro", ns(0), (0, 0, 1), form([[-1, 0, 0], [0, 0, 0], [0, 0, 0]]))
    assert estimator.report()["inputs"]["gyro"]["dropped"] == {"absent": 1} and estimator.estimate() is None


def test_it_takes_the_path_of_a_file():
    assert fed(CONFIG / "paper.yaml", commands(1)).estimate().expected_momentum.tolist() == [0, 1, 1]

"""The torque from the airspeed, a disturbance that fades, and times that are late or jitter."""

import numpy as np
import pytest
from bags import CONFIG, SPHERE, ns
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator, run
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.models.torques import disturbance
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.simulation.wandering import TrueStates
from cotangent_estimator.simulation.world import World

pytestmark = pytest.mark.usefixtures("undiagnosed")

TRACKED = {"sensors": ["tracker"], "tracker.kind": "attitude", "tracker.topic": "tracker"}
AT_REST = {"attitude_xyzw": [0, 0, 0, 1], "momentum": [0, 0, 0], "attitude_std": 1e-9, "momentum_std": 1e-9}
TIMES = np.array([0.05, 0.5, 1e6])
FLAPPING = [0.0, 0.004, 0.0, -0.004, 0.0, 0.0, 0.0, 0.0, 0.0]


def flown(given, seconds, seed=0):
    """The samples by input, and the true attitude by stamp."""
    world, events, truth = World(parse({**given, "simulation.seed": seed}), ns(0)), [], {}
    while (now_ns := world.next_ns) < ns(seconds):
        events += world.tick()
        truth[now_ns] = list(world.body.attitude_xyzw)
    return {
        name: tuple(map(np.array, zip(*[(e.stamp_ns, e.values) for e in events if e.name == name], strict=True)))
        for name in ("torque", *given["sensors"])
    }, truth


def scored(result, truth, begin, end):
    """The attitude's errors in rad, and their NEES."""
    rows = (result.stamp_ns >= ns(begin)) & (result.stamp_ns < ns(end))
    true = Rotation.from_quat([truth[own] for own in result.stamp_ns[rows]])
    errors = (Rotation.from_quat(result.attitude_xyzw[rows]).inv() * true).as_rotvec()
    whitened = np.linalg.solve(result.covariance[rows, :3, :3], errors[..., np.newaxis])[..., 0]
    return np.linalg.norm(errors, axis=1), (errors * whitened).sum(axis=1)


def blind(samples, begin, end):
    def rest(stamps_ns, values):
        heard = (stamps_ns < ns(begin)) | (stamps_ns >= ns(end))
        return stamps_ns[heard], values[heard]

    return {name: own if name == "torque" else rest(*own) for name, own in samples.items()}


def spread(time, std, walk, seconds):
    """Of an angle, its rate and a fading torque, from Ṗ = F P + P Fᵀ + Q."""
    slopes, whole = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time]]), np.zeros((10, 10))
    whole[:9, :9], whole[8, 9] = np.kron(slopes, np.eye(3)) + np.kron(np.eye(3), slopes), walk**2
    return (expm(whole * seconds) @ np.r_[np.zeros(8), std**2, 1])[:9].reshape(3, 3)


@pytest.mark.parametrize("walk", [0.0, 3e-3])
def test_the_filter_spreads_as_a_fading_disturbance_does(walk):
    body = {"inertia": 1.0, "torque_noise": 0, "disturbance_std": 1e-3, "disturbance_walk": walk}
    given = {"body": body | {"disturbance_time": TIMES.tolist()}, "initial": AT_REST, "torque.timeout": 9}
    estimator = Estimator(given)
    for time in np.arange(200) / 100:
        estimator.add("torque", ns(time), [0, 0, 0])
    found = estimator.estimate(ns(2)).covariance
    for k, time in enumerate(TIMES):
        expected = spread(time, 1e-3, walk or 1e-3 * np.sqrt(2 / time), 2.0)
        np.testing.assert_allclose(found[k::3, k::3], expected[:2, :2], rtol=0.01)


def test_the_smoother_conditions_on_a_fading_disturbance():
    size, time, noise, random = 1e-4, 0.3, 3e-6, np.random.default_rng(0)
    times = np.arange(1, 101) / 50
    seen = (times < 0.7) | (times > 1.5)
    slopes = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time]])
    spreads = [spread(time, size, size * np.sqrt(2 / time), own) for own in times]
    carried = [expm(slopes * (own - times[0]))[0] for own in times]
    prior = np.array([[carried[abs(i - j)] @ spreads[min(i, j)][0] for j in range(100)] for i in range(100)])
    measured = prior[np.ix_(seen, seen)] + noise**2 * np.eye(seen.sum())
    turns = np.linalg.cholesky(measured) @ random.normal(size=(seen.sum(), 3))
    gain = np.linalg.solve(measured, prior[seen]).T

    body = {"inertia": 1.0, "torque_noise": 0, "disturbance_std": size, "disturbance_time": time}
    given = {**TRACKED, "body": body, "initial": AT_REST, "tracker": {"noise": noise, "gate": 1.0}, "rate": 100}
    samples = {"tracker": (np.array([ns(own) for own in times[seen]]), Rotation.from_rotvec(turns).as_quat())}
    samples["torque"] = np.array([ns(k / 100) for k in range(201)]), np.zeros((201, 3))
    result, stds = run(given, samples, smooth=True), np.sqrt(np.diag(prior - gain @ prior[seen]))
    errors = Rotation.from_quat(result.attitude_xyzw[2::2]).as_rotvec() - gain @ turns
    assert np.abs(errors / stds[:, np.newaxis]).max() < 0.05
    np.testing.assert_allclose(np.sqrt(result.covariance[2::2, 0, 0]), stds, rtol=0.01)


def test_the_simulated_disturbance_keeps_its_size_and_forgets_in_its_time():
    keys = disturbance.Keys(np.full(3, 2.0), np.zeros(3), np.array([0.05, 0.1, 0.3]))
    random, values = np.random.default_rng(0), []
    states = TrueStates(dict(disturbance.declare(keys).blocks()), random)
    for draws in random.standard_normal((10_000, states.draws)):
        states.walk(draws, 0.1, {})
        values.append(states.values["disturbance"])
    values = np.array(values)
    np.testing.assert_allclose(values.std(axis=0), 2.0, rtol=0.05)
    kept = (values[1:] * values[:-1]).mean(axis=0) / values.var(axis=0)
    np.testing.assert_allclose(kept, np.exp(-0.1 / keys.disturbance_time), atol=0.03)


def multirotor(**changes):
    given = {**load(CONFIG / "multirotor.yaml").given, "body.airspeed_torque": FLAPPING, "body.damping": 0.01}
    return {**given, "simulation.mocap.outages": [], "simulation.torque": [0.01, 0.01, 0.003], **changes}


def test_the_airspeed_s_torque_helps_and_is_honest_through_an_outage():
    given, with_it, without = multirotor(), [], []
    for seed in range(6):
        samples, truth = flown(given, 6.1, seed)
        for found, own in ((with_it, given), (without, given | {"body.airspeed_torque": 0.0})):
            found.append(scored(run(own, blind(samples, 5, 6)), truth, 5.9, 6))
    (errors, nees), (plain, _) = np.mean(with_it, axis=(0, 2)), np.mean(without, axis=(0, 2))
    assert errors < 0.5 * plain and 0.8 < nees < 6


def test_the_smoother_bridges_that_outage_honestly():
    given, scores = multirotor(), []
    for seed in range(3):
        samples, truth = flown(given, 7, seed)
        results = [run(given, blind(samples, 5, 6), smooth) for smooth in (False, True)]
        scores.append([scored(own, truth, 4, 6.5) for own in results])
    (filtered, _), (smoothed, nees) = np.mean(scores, axis=(0, 3))
    assert smoothed < 0.5 * filtered and 0.8 < nees < 6


@pytest.mark.parametrize("key", ["airspeed_torque", "airspeed_torque_std"])
def test_the_airspeed_s_torque_is_refused_with_no_velocity(key):
    with pytest.raises(UserError, match=r"body\.airspeed_torque: needs the velocity"):
        parse(multirotor(**{"body.motion": "any", "body.airspeed_torque": 0.0} | {f"body.{key}": 0.1}))


def test_an_attitude_sensor_s_jitter_is_the_error_of_its_stamps():
    given = {**SPHERE, **TRACKED, "body.torque_noise": 0.01, "tracker.noise": 0.001, "initial.momentum": [1, 2, -2]}
    samples, truth = flown(given | {"simulation.torque": 0.0}, 4)
    stamps_ns, attitudes = samples["tracker"]
    errors_ns = np.random.default_rng(0).integers(-2_400_000, 2_400_000, len(stamps_ns))
    samples["tracker"] = stamps_ns + errors_ns, attitudes
    told, untold = (run(given | {"tracker.jitter": own}, samples) for own in (2.4e-3 / 3**0.5, 0.0))
    assert 1 < scored(told, truth, 1, 3.9)[1].mean() < 6
    assert np.mean(told.status == "ok") > 0.95 and np.mean(untold.status == "degraded") > 0.5


def test_the_simulated_jitter_lies_along_the_rate():
    given = {**SPHERE, **TRACKED, "body.torque_noise": 0, "initial.momentum": [0, 0, 3], "simulation.torque": 0.0}
    samples, truth = flown(given | {"tracker.noise": 0.001, "tracker.jitter": 0.01}, 5)
    stamps_ns, attitudes = samples["tracker"]
    errors = (Rotation.from_quat([truth[own] for own in stamps_ns]).inv() * Rotation.from_quat(attitudes)).as_rotvec()
    np.testing.assert_allclose(errors.std(axis=0), [0.001, 0.001, 0.03], rtol=0.12)


@pytest.mark.parametrize("delay", [0.0, 0.1])
def test_a_late_command_acts_from_when_it_was_sent(delay):
    estimator = Estimator({**SPHERE, "body.inertia": 1e6, "torque": {"latency": 0.04, "delay": delay, "timeout": 9}})
    estimator.add("torque", ns(0), [0, 0, 0])
    estimator.add("torque", ns(1), [3, 0, -1])
    expected = np.multiply([3, 0, -1], 1 + 0.04 - delay)
    np.testing.assert_allclose(estimator.estimate(ns(2)).expected_momentum, expected, atol=1e-4)


def test_the_simulator_s_latency_moves_the_stamps_and_not_the_body():
    given = {**SPHERE, "sensors": [], "simulation.profile": "steps"}
    (prompt, truth), (late, same) = (flown(given | {"torque.latency": own}, 1) for own in (0.0, 0.04))
    count = len(late["torque"][0])
    assert same == truth and (late["torque"][0] - prompt["torque"][0][:count] == 40_000_000).all()
    assert count > 90 and (late["torque"][1] == prompt["torque"][1][:count]).all()

"""Commands as they come: with a neutral, a dead band and a limit, at uncertain times, and already running."""

import numpy as np
import pytest
from bags import CONFIG, SPHERE, ns

from cotangent_estimator import Estimator, run
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.estimation.inputs import Dropped, TorqueInput
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.simulation.world import World

pytestmark = pytest.mark.usefixtures("undiagnosed")

PWM = {**SPHERE, "torque": {"neutral": [1500, 1500, 1000], "dead_band": 25, "limit": [400, 300, 400], "scale": 0.01}}
GYRO = {"sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu", "noise": 1e-3}}


def simulated(given, seconds, seed=0):
    world, events = World(parse({**given, "simulation.seed": seed}), ns(0)), []
    while world.next_ns < ns(seconds):
        events += world.tick()
    return {
        name: tuple(map(np.array, zip(*[(e.stamp_ns, e.values) for e in events if e.name == name], strict=True)))
        for name in ("torque", *given["sensors"])
    }


def trusted(given, samples):
    return np.isin(run(given, samples).status, ["ok", "coasting"]).mean()


@pytest.mark.parametrize("gains", [0.0, 1e-9])
def test_what_acts_of_a_command_and_of_its_timeout(gains):
    estimator = Estimator({**PWM, "body.inertia": 1e6, "torque.scale_std": gains})
    estimator.add("torque", ns(0), [1520, 1000, 1125])
    np.testing.assert_allclose(estimator.estimate(ns(2)).expected_momentum, [0, -0.5 * 2.75, 0.5], atol=1e-4)


@pytest.mark.parametrize("exponent", [1.0, 1.7])
def test_single_commands_and_arrays_agree_to_the_bit(exponent):
    source = TorqueInput(parse({**PWM, "torque.exponent": exponent, "torque.scale_std": 0.1}))
    commands = np.random.default_rng(0).uniform(500, 2500, (50, 3))
    series, valid = source.check_all(np.arange(50), commands)
    singly = [[*value[:3], *noise[9:]] for value, noise in (source.check(row.tolist(), None) for row in commands)]
    assert valid.all() and series.numbers.tolist() == singly


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_limit_lets_no_broken_command_pass(bad):
    source = TorqueInput(parse(PWM))
    with pytest.raises(Dropped, match="not_finite"):
        source.check([bad, 1500, 1500], None)
    with pytest.raises(Dropped, match="wrong_size"):
        source.check([1500], None)
    with np.errstate(invalid="ignore"):
        assert source.check_all(np.arange(2), np.array([[bad, 0, 0], [0, 0, 0]]))[1].tolist() == [False, True]


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [("neutral", [1, 2], "each"), ("dead_band", [1, 2], "each"), ("limit", [30, 40], "each"), ("limit", 25, "within")],
)
def test_a_shape_that_cannot_be_is_refused(key, value, words):
    with pytest.raises(UserError, match=f"torque.{key}: .*{words}"):
        parse({**PWM, f"torque.{key}": value})


def test_the_simulator_obeys_what_acts():
    world = World(parse({**PWM, "body.torque_noise": 0, "simulation.profile": "external"}), ns(0))
    world.obey([1510, 2000, 1000])
    while world.next_ns < ns(1):
        world.tick()
    np.testing.assert_allclose(world.body.momentum, [0, 0.5 * 2.75, 0], atol=1e-9)


@pytest.mark.parametrize("lag", [0.0, 0.1])
def test_jitter_adds_the_variance_of_its_impulse_and_moves_no_mean(lag):
    estimator = Estimator({**SPHERE, "body.inertia": 1e6, "torque": {"jitter": 0.01, "timeout": 9, "lag": lag}})
    estimator.add("torque", ns(0), [0, 0, 0])
    estimator.add("torque", ns(1), [3, 0, -1])
    estimate = estimator.estimate(ns(4))
    np.testing.assert_allclose(estimate.expected_momentum, np.multiply([3, 0, -1], 3 - lag), atol=1e-4)
    np.testing.assert_allclose(estimate.covariance.diagonal()[3:], np.square([0.03, 0, 0.01]), atol=1e-9)


@pytest.mark.parametrize("profile", ["steps", "sine"])
def test_jitter_keeps_a_gyro_trusted_beside_commands_that_come_late(profile):
    given = {"body": {"inertia": [1.0, 1.3, 1.6], "damping": 0.3, "torque_noise": 1e-3}, **GYRO}
    samples = simulated({**given, "simulation": {"profile": profile, "torque": 2.0}}, 8)
    stamps_ns, commands = samples["torque"]
    late_ns = stamps_ns + np.random.default_rng(0).integers(0, 20_000_000, len(stamps_ns))
    samples["torque"] = np.sort(late_ns), commands[np.argsort(late_ns)]
    assert trusted(given, samples) < 0.6 and trusted({**given, "torque.jitter": 0.012}, samples) > 0.95


@pytest.mark.parametrize("first_command", [0.0, 0.04])
def test_a_multirotor_is_trusted_from_any_moment_of_a_manoeuvre(first_command):
    given = {**load(CONFIG / "multirotor.yaml").given, "sensors": ["gyro", "mocap"], "body.motion": "any"}
    given |= {"body.damping": 0.03, "simulation.profile": "steps", "simulation.torque": [0.15, 0.15, 0.03]}
    samples = simulated(given, 4)
    for start in np.arange(0.3, 2.0, 0.13):
        cut = {
            name: tuple(column[own[0] >= ns(start + first_command * (name == "torque"))] for column in own)
            for name, own in samples.items()
        }
        assert trusted(given, cut) > 0.98, start

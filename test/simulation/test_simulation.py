"""The simulated truth: its equation, its noise, its profiles and its seed."""

import numpy as np
import pytest
from bags import SPHERE, START_NS, ns
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, World

INERTIA = np.array([[2.0, 0.1, -0.2], [0.1, 1.5, 0.05], [-0.2, 0.05, 1.2]])
QUIET = {"body.inertia": INERTIA, "body.damping": 0.4, "body.torque_noise": 0}


def last_tick(parameters, duration):
    world = World(parse(parameters), START_NS)
    while world.next_ns <= ns(duration):
        events = world.tick()
    assert {event.stamp_ns for event in events} == {ns(duration)}
    return {event.name: np.array(event.values) for event in events}


def test_without_noise_it_follows_eulers_equation():
    torque, start = np.array([0.5, -1.0, 0.7]), [1.0, 2.0, -1.5]

    def rates(t, y):
        rate = np.linalg.solve(INERTIA, y[:3])
        return [*(np.cross(y[:3], rate) - 0.4 * rate + torque), *np.cross(y[3:].reshape(3, 3), rate).ravel()]

    end = solve_ivp(rates, (0, 2), [*start, *np.eye(3).ravel()], rtol=1e-11, atol=1e-11).y[:, -1]
    truth = last_tick({**QUIET, "initial.momentum": start, "simulation.torque": torque}, 2)
    np.testing.assert_allclose(truth[TRUE_MOMENTUM], end[:3], atol=1e-6)
    np.testing.assert_allclose(Rotation.from_quat(truth[TRUE_POSE]).as_matrix().ravel(), end[3:], atol=1e-6)


@pytest.mark.parametrize(("profile", "momentum"), [("paper1", [0, 1, 2]), ("paper2", [0, 2, 3])])
def test_the_papers_profiles_keep_the_momentum_on_its_line(profile, momentum):
    truth = last_tick({**QUIET, "simulation.profile": profile}, 1)
    np.testing.assert_allclose(truth[TRUE_MOMENTUM], momentum, atol=1e-4)


def test_the_noise_has_the_covariance_of_the_equation():
    noise = np.array([[0.3, 0.0, 0.0], [0.2, 0.1, 0.0], [0.0, -0.1, 0.2]])
    world = World(parse({"body.inertia": 100.0, "body.torque_noise": noise}), START_NS)
    steps = np.diff([world.tick()[-1].values for _ in range(5001)], axis=0)
    whitened = np.linalg.solve(noise, steps.T) * np.sqrt(200)
    np.testing.assert_allclose(np.cov(whitened), np.eye(3), atol=0.08)  # four standard errors


def test_a_drawn_body_could_exist_and_has_the_declared_spread():
    def drawn(inertia, std):
        given = {"body.inertia": inertia, "body.inertia_std": std}
        return np.array([World(parse({**given, "simulation.seed": k}), START_NS).body.inertia for k in range(200)])

    np.testing.assert_allclose(drawn(INERTIA, 0.03).std(axis=0), 0.03, rtol=0.2)  # four standard errors
    small, middle, large = np.linalg.eigvalsh(drawn([0.4, 0.6, 1.0], 0.1)).T
    assert (small > 0).all() and (large <= small + middle).all()


def test_a_seed_gives_one_path():
    paths = [last_tick({**SPHERE, "simulation.seed": seed}, 0.1)[TRUE_MOMENTUM].tolist() for seed in (1, 1, 2)]
    assert paths[0] == paths[1] != paths[2]


def test_motor_commands_give_the_torque_through_the_scale():
    scale = np.array([[-1, -1, 1, 1], [1, -1, 1, -1], [0.3, -0.3, -0.3, 0.3]])
    sent = last_tick({**SPHERE, "torque.scale": scale, "simulation.torque": [0.1, 0.2, 0.3]}, 0)["torque"]
    np.testing.assert_allclose(scale @ sent, [0.1, 0.2, 0.3])


def test_a_controllers_torque_is_held_until_it_times_out():
    world = World(parse({**SPHERE, "simulation.profile": "external", "torque.timeout": 0.25}), START_NS)
    world.obey((0.0, 2.0, 0.0))
    events = [event for _ in range(200) for event in world.tick()]
    assert {event.name for event in events} == {TRUE_POSE, TRUE_MOMENTUM}
    np.testing.assert_allclose(events[-1].values, [0, 0.5, 0], atol=1e-5)


def test_motion_too_fast_to_follow_is_an_error():
    with pytest.raises(UserError, match="check the units"):
        last_tick({**SPHERE, "simulation.torque": 1e12}, 1)

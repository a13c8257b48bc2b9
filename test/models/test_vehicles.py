"""Torques that depend on the state, single actuators, moving references and a change of shape."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from benchmarks.accuracy import forced, missions
from cotangent_estimator import Belief, Estimator, RigidBody, propagate, run
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.rig import INERTIA, SENSORS, SUN, Flight, Sample, follow, ns, parameters, silent

pytestmark = pytest.mark.usefixtures("undiagnosed")

START = Rotation.from_rotvec([0.9, 0.2, -0.4])
RIGHTING, DRAG = np.array([0.3, -0.2, 3.0]), np.array([0.8, 0.3, 0.5])
FIELD, POSITION = np.array([1e-5, 2e-5, -4e-5]), np.array([4e6, -3e6, 5e6])


def integrated(torque, momentum, duration):
    """`torque` takes the time, the attitude and the rate."""

    def slope(t, y):
        rate, (*u, w) = np.linalg.solve(INERTIA, y[4:]), y[:4]
        turning = 0.5 * np.r_[w * rate + np.cross(u, rate), -rate @ u]
        return np.r_[turning, np.cross(y[4:], rate) + torque(t, Rotation.from_quat(y[:4]), rate)]

    end = solve_ivp(slope, (0, duration), np.r_[START.as_quat(), momentum], "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    return Rotation.from_quat(end[:4]), end[4:]


def assert_at(belief, attitude, momentum, tolerance):
    assert (Rotation.from_quat(belief.attitude_xyzw.copy()).inv() * attitude).magnitude() < tolerance
    np.testing.assert_allclose(belief.momentum, momentum, atol=tolerance)


def exact(**more):
    start = {"initial.attitude_xyzw": START.as_quat().tolist(), "initial.momentum": [1.0, 0.0, 0.5]}
    return {"body.inertia": INERTIA.ravel().tolist(), "body.torque_noise": 1e-9, "torque.topic": "", **start, **more}


@pytest.mark.parametrize("backend", ["eom", "ekf"])
def test_righting_and_drag_move_the_mean_as_the_manual_says(backend):
    body = pickle.loads(pickle.dumps(RigidBody(INERTIA, righting=RIGHTING, drag=DRAG)))
    end = propagate(Belief(START.as_quat(), [1.0, 0.0, 0.5]), body, [0.1, 0, 0], 3.0, backend)

    def torque(t, attitude, rate):
        return np.cross(RIGHTING, attitude.inv().apply([0, 0, 1])) - DRAG * abs(rate) * rate + [0.1, 0, 0]

    assert_at(end, *integrated(torque, [1.0, 0.0, 0.5], 3.0), 1e-5)


@pytest.mark.parametrize(("name", "value"), [("drag", -1.0), ("drag", [1, 2]), ("righting", 2.0), ("righting", "up")])
def test_a_bad_torque_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        RigidBody(1.0, **{name: value})


def test_dipoles_and_the_gravity_gradient_move_the_mean_as_the_manual_says():
    dipole, coils, mu = np.array([4e3, -2e3, 1e4]), np.array([1e3, 8e3, 0.0]), 2e20
    compass = {"kind": "magnetometer", "topic": "mag", "noise": 1e-7, "reference_topic": "field"}
    given = exact(sensors=["mag"], mag=compass, orbit={"topic": "position", "mu": mu})
    estimator = Estimator(given | {"body.dipole": dipole.tolist(), "magnetorquers": {"topic": "coils", "scale": 2.0}})
    for t in np.arange(0.0, 3.01, 0.25):
        for name, value in (("mag.reference", FIELD), ("orbit", POSITION), ("magnetorquers", 0.5 * coils)):
            estimator.add(name, ns(t), value)

    def torque(t, attitude, rate):
        radial, distance = attitude.inv().apply(POSITION), np.linalg.norm(POSITION)
        gradient = 3 * mu / distance**5 * np.cross(radial, INERTIA @ radial)
        return np.cross(dipole + coils, attitude.inv().apply(FIELD)) + gradient

    assert_at(estimator.estimate(ns(3.0)).belief, *integrated(torque, [1.0, 0.0, 0.5], 3.0), 1e-5)


def test_a_dipole_without_a_field_is_refused():
    with pytest.raises(ValueError, match=r"body\.dipole: its torque needs the field"):
        Estimator(exact(**{"body.dipole": [1.0, 0, 0]}))


def test_each_command_passes_its_own_lag_and_then_the_exponent():
    lags, commands, mixer = (
        np.array([0.05, 0.2, 0.1, 0.4]),
        np.array([0.9, -0.5, 0.7, 1.0]),
        np.cos(np.arange(12.0) ** 2),
    )
    own = {"topic": "motors", "scale": mixer.tolist(), "actuator_lag": lags.tolist(), "exponent": 2.0, "timeout": 5.0}
    estimator = Estimator(exact(**{f"torque.{key}": value for key, value in own.items()}))
    estimator.add("torque", ns(0.0), np.zeros(4))
    estimator.add("torque", ns(0.5), commands)

    def torque(t, attitude, rate):
        speeds = commands * -np.expm1(-max(t - 0.5, 0.0) / lags)
        return mixer.reshape(3, 4) @ (abs(speeds) * speeds)

    assert_at(estimator.estimate(ns(1.5)).belief, *integrated(torque, [1.0, 0.0, 0.5], 1.5), 2e-4)


@pytest.mark.parametrize("case", ["righting", "drag"])
def test_the_mean_of_eom_is_the_nearer_under_each_torque(case):
    found = forced.mean_errors(forced.CASES[case], 10_000)
    assert found["eom"][1] < 0.5 * found["ekf"][1]


def test_drag_bounds_the_spread_of_a_body_at_rest():
    for shares in forced.spread_shares(forced.AT_REST, 4000).values():
        np.testing.assert_allclose(shares, 1.0, atol=0.2)


def test_a_lost_pendulum_s_momentum_is_as_unsure_as_its_swing():
    body, vague = RigidBody(1.0, righting=[0, 0, 4.0]), Belief(covariance=np.diag([3.0, 3.0, 3.0, 0, 0, 0]))
    end = propagate(vague, body, [0, 0, 0], 2.0)
    assert end.lost and np.abs(end.momentum).max() < 1e-9
    assert 1.0 < np.sqrt(end.covariance[3, 3]) < 6.0  # a fall from the top reaches 4


def moving_sun(flight, rate=0.05):
    """A reference that turns about the world's y, and what a sensor reads of it."""
    t = flight.times(10)
    references = Rotation.from_rotvec(np.outer(t, [0, rate, 0])).apply(SUN)
    readings = flight.at(t)[0].inv().apply(references) + 0.01 * np.random.default_rng(0).standard_normal((len(t), 3))
    return [
        [Sample(moment, name, ns(moment), row) for moment, row in zip(t.tolist(), rows.tolist(), strict=True)][::every]
        for name, rows, every in (("sun.reference", references, 5), ("sun", readings, 1))
    ]


MOVING = {"sun__reference": None, "sun__reference_topic": "sun_model", "gyro__bias_std": 1e-3}


def test_a_reference_that_moves_reveals_the_whole_attitude():
    flight = Flight(30.0)
    references, readings = moving_sun(flight)
    track = follow(flight, parameters("gyro", "sun", **MOVING), references + readings + flight.sense("gyro"))
    assert track.statuses(0.0, 0.2) == {"lost"} and track.statuses(15.0) == {"ok"}
    assert track.angle[track.within(15.0)].max() < 0.03 and track.nees[track.within(15.0)].mean() < 6


def test_samples_without_a_fresh_reference_are_dropped():
    flight = Flight(12.0)
    references, readings = moving_sun(flight)
    given = parameters("gyro", "sun", "tracker", **MOVING, sun__reference_timeout=2.0)
    track = follow(flight, given, silent(references, 3.1, 9.0) + readings + flight.senses("gyro", "tracker"))
    assert track.counts("sun")["dropped"]["no_reference"] == 39
    assert track.statuses(6.0, 8.9) == {"coasting"} and track.statuses(10.0) == {"ok"}


@pytest.mark.parametrize("smooth", [False, True])
def test_run_takes_a_reference(smooth):
    flight = Flight(20.0)
    inputs = {
        own[0].name: (np.array([s.stamp_ns for s in own]), np.array([s.values for s in own]))
        for own in (*moving_sun(flight), flight.sense("gyro"))
    }
    result = run(parameters("gyro", "sun", **MOVING, rate=1.0), inputs, smooth)
    errors = (Rotation.from_quat(result.attitude_xyzw).inv() * flight.at(flight.times(1))[0]).magnitude()
    assert errors[2 if smooth else 15 :].max() < 0.03


def deployment(**more):
    """The estimates and the true momenta of a body whose moments grow by up to 60% from 20 s on."""
    given = {"body": {"inertia": [2.0, 1.5, 1.2], "inertia_std": 0.05, "torque_noise": 0.002, "change_time": 2.0}}
    given |= {"sensors": ["tracker"], "tracker": SENSORS["tracker"] | {"noise": 0.002}, "body.change_topic": "release"}
    simulation = {"rate": 20, "profile": "steps", "torque": [0.3, 0.3, 0.3], "changed_inertia": [2.6, 2.4, 1.5]}
    truth = parse(given | {"simulation": simulation | {"change_start": 20.0}})
    world, estimator, found = World(truth, ns(0.0)), Estimator(given | more), []
    for _ in range(1200):
        now_ns = world.next_ns
        for event in world.tick():
            if event.name in ("torque", "tracker") or (event.name == "change" and not more):
                estimator.add(*event, received_ns=now_ns)
        estimate = estimator.estimate(now_ns)
        found.append((estimate, estimate.expected_momentum - np.array(world.body.momentum)))
    nees = [miss @ np.linalg.solve(e.covariance[3:, 3:], miss) for e, miss in found]
    return [estimate for estimate, _ in found], np.array(nees)


def test_an_announced_change_of_shape_is_learnt():
    estimates, nees = deployment()
    np.testing.assert_allclose(estimates[-1].learnt["body.inertia"].value.diagonal(), [2.6, 2.4, 1.5], rtol=0.02)
    assert nees[600:].mean() < 6 and estimates[-1].status == "ok"


def test_an_unannounced_change_is_not_silent():
    estimates, nees = deployment(**{"body.change_topic": ""})
    is_ok = np.array([estimate.status == "ok" for estimate in estimates])
    assert is_ok[100:400].all() and nees[400:].max() > 30
    assert not (is_ok & (nees > 30))[720:].any()  # until then the alarm lapses between the steps of the torque
    assert is_ok[400:720].mean() < 0.35 and nees[800:].mean() < 6


def test_a_released_file_may_have_a_sensor_of_a_new_block_s_name():
    for name in ("orbit", "magnetorquers", "change"):
        estimator = Estimator(exact(sensors=[name], **{name: SENSORS["gyro"]}))
        estimator.add(name, ns(0.0), [0.5, 0.0, 0.3])
        assert list(estimator.report()["inputs"]) == [name]


@pytest.mark.skipif(not missions.SIMULATED.is_dir(), reason="the folder shared/simulated is absent")
@pytest.mark.parametrize("case", [missions.CASES[k] for k in (0, 4, 5)], ids=lambda case: case.mission)
def test_a_mission_meets_its_targets(case):
    figures = missions.figures_of(case, "a", missions.track_of(case, "a"))
    assert {name: value for name, (value, low, high) in figures.items() if not low <= value <= high} == {}

"""The Jacobians that belong to no kind of sensor or torque, against finite differences. See also test_kinds.py."""

from copy import copy

import numpy as np
import pytest
from probe import Probe, close, derivative, displace, error_of
from scipy.spatial.transform import Rotation

from cotangent_estimator.core import so3
from cotangent_estimator.core.algebra import EYE, ZERO, Vec, mat, vec
from cotangent_estimator.core.covariance_axes import COVARIANCE_AXES, from_body_axes, to_body_axes
from cotangent_estimator.core.gaussian import accumulate
from cotangent_estimator.filter.fusion.update import move_mean, shift
from cotangent_estimator.filter.monitor.policy.attitude import join
from cotangent_estimator.filter.records import FIRST_SENSOR, TORQUE, WHEEL_SPEEDS, Filter
from cotangent_estimator.models.dynamics import follow_inertia, linearise_rate, rate_of
from scenarios.rig import INERTIA, SUN, parameters

MIXER = np.array([[-1.0, -1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0], [0.3, -0.3, -0.3, 0.3]])


def quaternion(rotation):
    return so3.quat(rotation.as_quat())


def turned(rotation, a):
    return rotation * Rotation.from_rotvec(a)


@pytest.fixture(params=range(3))
def point(request):
    """A mean with every kind of state."""
    wheels = {"wheels.topic": "wheels", "wheels.axes": np.eye(3).ravel().tolist(), "wheels.inertia": 0.01}
    more = {"body.disturbance_std": 0.1, "body.damping": [0.3, 0.1, 0.2], "tracker.gate": 1.0, "backend": "ekf"}
    probe = Probe(parameters("tracker", "gyro", **wheels, **more), request.param, 1.0)
    probe.attitude, probe.belief.vertical = Rotation.from_quat(probe.belief.attitude_xyzw), SUN
    return probe


def displaced(point, error):
    belief = Filter(point.space.copy()).belief
    displace(belief, error)
    return belief


def test_wheels(point):
    expected = derivative(lambda error: displaced(point, error).states[point.learnt["wheels.momentum"]], point.n)
    close(point.step(0.0, WHEEL_SPEEDS)[4].h[:, : point.n], expected)


@pytest.fixture(params=["eom", "ekf"])
def unsure(request):
    """A body under four motors, whose inertia and gains are far from the given ones."""
    given = parameters(wheels={"topic": "wheels", "axes": np.eye(3).ravel(), "inertia": 0.01}, backend=request.param)
    given |= {"torque.topic": "motors", "torque.scale": MIXER.ravel(), "torque.scale_std": 0.05, "torque.lag": 0.02}
    probe, commands = (
        Probe({**given, "body.inertia_std": 0.1, "body.damping": [0.3, 0.1, 0.2]}, 2, 0.1),
        [1, 0.2, -0.4, 0.7],
    )
    probe.step(0.0, TORQUE, (*MIXER @ commands, 7.0), np.r_[np.zeros(9), commands], keep=True)
    probe.step(0.02, keep=True)
    return probe


def test_the_transition_by_the_inertia_and_the_gains(unsure):
    """The step freezes the dynamics at its middle, which is right to the order dt³."""
    unsure.belief.covariance[:], dt = 0.0, 1e-3
    _, middle, transition, _, _ = unsure.step(dt)
    close(transition, derivative(lambda error: error_of(middle, unsure.step(dt, error=error)[1]), unsure.n), 10 * dt**3)
    for key in ("body.inertia", "torque.scale"):
        assert np.abs(transition[:6, unsure.learnt[key]]).max(axis=0).min() > 0.01 * dt


def test_a_new_inertia_keeps_the_rate_and_its_covariance(unsure):
    def rate():
        follow_inertia(f.dynamics)
        mean = rate_of(f.dynamics, f.belief.momentum)
        linearise_rate(f.dynamics, mean)
        jacobian = f.dynamics.rate_jacobian[:, : unsure.n].copy()
        return mean, jacobian, jacobian @ f.belief.covariance @ jacobian.T

    f, change = Filter(unsure.space), np.r_[np.zeros(3), 0.1 * unsure.random.normal(size=unsure.n - 3)]
    f.belief.on_group, (before, jacobian, covariance) = False, rate()
    change[unsure.learnt["wheels.momentum"]] = 0.0
    f.gain[:], f.gain[0, : unsure.n] = 0.0, change
    shift(f, Vec(1.0, 0.0, 0.0), False)
    close(rate()[0], before + jacobian @ change)
    close(rate()[2], covariance, 1e-12)


def test_moving_wheels_leave_the_momentum_and_its_covariance(unsure):
    f, momentum, covariance = Filter(unsure.space), unsure.belief.momentum, unsure.belief.covariance.copy()
    linearise_rate(f.dynamics, rate_of(f.dynamics, momentum))
    f.gain[:], f.gain[0, unsure.learnt["wheels.momentum"]] = 0.0, [0.3, -0.2, 0.1]
    shift(f, Vec(1.0, 0.0, 0.0), False)
    close(f.belief.momentum, momentum)
    close(f.belief.covariance, covariance, 1e-12)


@pytest.mark.parametrize("size", [0.0, 0.5, 3.0])
def test_an_attitude_s_error_and_noise_at_any_size(point, size):
    seen, noise = turned(point.attitude, size * SUN), np.diag([0.01, 0.02, 0.03])

    def event(attitude):
        return point.step(0.0, FIRST_SENSOR, attitude.as_quat(), noise.ravel())[0]

    close(np.eye(3), derivative(lambda d: event(turned(point.attitude, size * SUN + d))["innovation"], 3))
    by_noise = derivative(lambda d: event(turned(seen, d))["innovation"], 3)
    close(event(seen)["innovation_std"] ** 2, np.diag(by_noise @ noise @ by_noise.T + point.belief.covariance[:3, :3]))


def test_states_that_accumulate_the_attitude(point):
    root, jacobian = point.random.normal(size=(point.n, point.n)), point.random.normal(size=(3, 3))
    point.belief.covariance[:], transition = root @ root.T, np.eye(point.n)
    transition[6:8, :3] = jacobian[:2]
    accumulate(point.belief, 6, 2, EYE, np.pad(jacobian, ((0, 0), (0, point.n - 3))))
    close(point.belief.covariance, transition @ root @ root.T @ transition.T)


@pytest.mark.parametrize("on_group", [True, False])
@pytest.mark.parametrize("size", [1e-3, 1.0])
def test_the_covariance_is_carried_to_the_new_mean(point, on_group, size):
    point.belief.on_group = on_group
    step, moved, count = size * point.random.normal(size=6), Filter(point.space.copy()).belief, 6 if on_group else 3
    move_mean(moved, vec(step[:3]), vec(step[3:]), False)
    rows = np.eye(6)
    rows[:count, :count] = moved.work.rows[:count, :count]
    close(error_of(moved, displaced(point, step)), np.zeros(point.n))
    close(rows, derivative(lambda d: error_of(moved, displaced(point, step + d))[:6], 6))


@pytest.mark.parametrize("size", [1e-3, 1.0])
def test_the_carry_by_heading_and_tilt(point, size):
    def pose(a):
        heading = point.attitude.apply(a) @ SUN
        return turned(
            Rotation.from_rotvec(heading * SUN) * point.attitude, a - heading * point.attitude.inv().apply(SUN)
        )

    a = size * point.random.normal(size=3)
    move_mean(point.belief, vec(a), ZERO, True)
    back = Rotation.from_quat(point.belief.attitude_xyzw).inv()
    close((back * pose(a)).as_rotvec(), np.zeros(3))
    close(point.belief.work.rows[:3, :3], derivative(lambda d: (back * pose(a + d)).as_rotvec(), 3))


def test_the_momentum_from_two_attitudes(point):
    def joined(a):
        seen = quaternion(turned(turned(point.attitude, 1.5 * SUN), a))
        return join(Filter(point.space).dynamics, quaternion(point.attitude), seen, Vec(0.1, 0.2, 0.0), 0.5)

    found, _, jacobian = joined(np.zeros(3))
    assert found
    close(jacobian, derivative(lambda a: joined(a)[1], 3, h=1e-3), 1e-4)


@pytest.mark.parametrize("axes", COVARIANCE_AXES)
def test_the_axes_of_an_orientation_covariance(point, axes):
    def coordinates(a):
        moved = turned(point.attitude, a)
        return {"body": a, "world": (moved * point.attitude.inv()).as_rotvec(), "rpy": moved.as_euler("xyz")}[axes]

    jacobian, root = derivative(coordinates, 3), point.random.normal(size=(3, 3))
    body, index, mean = root @ root.T, COVARIANCE_AXES.index(axes), quaternion(point.attitude)
    theirs = jacobian @ body @ jacobian.T
    close(from_body_axes(index, mean, mat(body)), theirs, 1e-6)
    close(to_body_axes(index, mean, mat(theirs)), body, 1e-6)


def test_the_transition_that_a_strapdown_sums():
    """The rate's first error is a sample's noise, which it does not carry on, so that is left out here."""
    more = {"gyro.gate": 1.0, "gyro.scale_std": 0.01, "gyro.delay_std": 0.001, "gyro.bias_walk": 0.0, "backend": "ekf"}
    probe = Probe(parameters("gyro", body__torque_noise=100.0, **more), state_size=0.0)
    noise, times = 1e-4 * np.eye(3).ravel(), 1e-3 * np.arange(60)
    readings = [(*(3 * np.sin(20 * t + np.arange(3))), 0.0) for t in times]
    for reading in readings[:3]:
        probe.step(1e-3, FIRST_SENSOR, reading, noise, keep=True)
    probe.step(0.0, keep=True)
    assert Filter(probe.space).strapdown.is_on

    def after(error):
        other = copy(probe)
        other.space = probe.space.copy()
        f = Filter(other.space)
        displace(f.belief, error)
        rate = np.array(readings[2][:3])
        scale = error[probe.learnt["gyro.scale"]].reshape(3, 3).T
        f.belief.momentum = INERTIA @ (rate - error[probe.learnt["gyro.bias"]] - scale @ rate)
        for reading in readings[3:]:
            other.step(1e-3, FIRST_SENSOR, reading, noise, keep=True)
        return other.step(0.0)

    _, end, transition, _, _ = after(np.zeros(probe.n))
    expected = derivative(lambda error: error_of(end, after(error)[1]), probe.n)
    assert np.abs(expected[:3, 6:]).max(axis=0).min() > 0.01
    units = np.where(np.arange(probe.n) == probe.learnt["gyro.delay"].start, 0.01, 1.0)  # a delay is that small
    close(transition * units, expected * units, 0.005)

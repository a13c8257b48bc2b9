"""Every Jacobian of the filter against finite differences."""

import numpy as np
import pytest
from rig import FIELD, INERTIA, SUN, G, parameters
from scipy.spatial.transform import Rotation

from cotangent_estimator.core import group, so3
from cotangent_estimator.core.covariance_axes import COVARIANCE_AXES, from_body_axes, to_body_axes
from cotangent_estimator.core.filter import attitude, direction, gravity, gyro, magnetometer
from cotangent_estimator.core.filter import layout as at
from cotangent_estimator.core.filter.update import JACOBIAN, move_mean, work_space
from cotangent_estimator.core.filter.wheels import update_wheels
from cotangent_estimator.core.small import NIL
from cotangent_estimator.core.state import EXTRA, FLAT, HEADING_FREE, MOMENTUM, VERTICAL, split
from cotangent_estimator.core.stepping import step
from cotangent_estimator.estimation.model import build_model, initial_state
from cotangent_estimator.parameters.config import parse

UP = (0.0, 0.0, 1.0)


def derivative(function, size, h=1e-6):
    return np.array([np.subtract(function(d), function(-d)) for d in h * np.eye(size)]).T / (2 * h)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(np.reshape(found, np.shape(expected)), expected, rtol=0, atol=tolerance)


def quaternion(rotation):
    return tuple(rotation.as_quat())


def turned(rotation, a):
    return rotation * Rotation.from_rotvec(a)


class Point:
    """A mean with every kind of state, and the coordinates about it."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        wheels = {"wheels.topic": "wheels", "wheels.axes": np.eye(3).ravel().tolist(), "wheels.inertia": 0.01}
        more = {"body.disturbance_std": 0.1, "body.damping": [0.3, 0.1, 0.2], "gyro.mount_rpy": [0.5, -0.3, 1.0]}
        config = parse(parameters("gyro", **wheels, **more))
        self.model = build_model(config)
        self.n, self.state = int(self.model[at.STATES]), initial_state(config, self.model)
        self.mean, self.covariance = split(self.state, self.n)
        self.attitude = Rotation.from_quat(self.random.normal(size=4))
        self.mean[:4], self.mean[FLAT], self.mean[VERTICAL : VERTICAL + 3] = self.attitude.as_quat(), 1.0, SUN
        self.mean[MOMENTUM : MOMENTUM + 3] = self.random.normal(size=3)
        self.mean[EXTRA + 6 :] = self.random.normal(size=self.n - 6)


def displaced(mean, error):
    moved, here = mean.copy(), Rotation.from_quat(mean[:4])
    if mean[FLAT]:
        moved[:4], moved[4:7] = turned(here, error[:3]).as_quat(), mean[4:7] + error[3:6]
    else:
        moved[:7] = np.concatenate(
            group.displaced((tuple(mean[:4]), tuple(mean[4:7])), tuple(error[:3]), tuple(error[3:6]))
        )
    moved[EXTRA + 6 : EXTRA + len(error)] += error[6:]
    return moved


def error_of(mean, other):
    """The inverse of `displaced`."""
    a = (Rotation.from_quat(mean[:4]).inv() * Rotation.from_quat(other[:4])).as_rotvec()
    e = other[4:7] - mean[4:7]
    if not mean[FLAT]:
        e = np.linalg.solve(np.reshape(so3.right_jacobian(tuple(a)), (3, 3)), e)
    return np.r_[a, e, (other - mean)[EXTRA + 6 :]]


@pytest.fixture(params=range(3))
def point(request):
    return Point(request.param)


def test_gyro(point):
    sensor, work = at.sensor_row(point.model, 0), work_space(point.covariance)
    mount = Rotation.from_euler("xyz", [0.5, -0.3, 1.0]).inv()

    def reading(error):
        mean = displaced(point.mean, error)
        wheels, bias = mean[EXTRA + 6 :].reshape(3, 3)[1:]
        return mount.apply(np.linalg.solve(INERTIA, mean[4:7] - wheels) + bias)

    close(
        gyro.linearise(point.model, point.mean, sensor, tuple(mount.as_matrix().ravel()), work), reading(np.zeros(15))
    )
    close(work[JACOBIAN : JACOBIAN + 3], derivative(reading, point.n))


def test_wheels(point):
    work, event, memory = work_space(point.covariance), np.zeros(at.EVENT_SIZE), np.zeros(at.MEMORY_SIZE)
    expected = derivative(lambda error: displaced(point.mean, error)[EXTRA + 9 : EXTRA + 12], point.n)
    update_wheels(point.model, point.mean, point.covariance, memory, event, work)
    close(work[JACOBIAN : JACOBIAN + 3], expected)


@pytest.mark.parametrize("size", [0.0, 0.5, 3.0])
def test_attitude_and_its_noise(point, size):
    a, mean = size * SUN, quaternion(point.attitude)
    close(np.eye(3), derivative(lambda d: so3.between(mean, quaternion(turned(point.attitude, a + d))), 3))
    by_noise = derivative(lambda d: so3.between(mean, quaternion(turned(turned(point.attitude, a), d))), 3)
    close(so3.right_jacobian_inverse(tuple(a)), by_noise)


@pytest.mark.parametrize("reference", [UP, tuple(SUN), (0.0, 1.0, 0.0)])
def test_direction(point, reference):
    work = work_space(point.covariance)

    def innovation(a):
        seen = tuple(turned(point.attitude, a).inv().apply(reference))
        return direction.linearise(quaternion(point.attitude), seen, reference, work)[0]

    expected = derivative(innovation, 3)
    close(work[JACOBIAN : JACOBIAN + 3, :3], expected)


@pytest.mark.parametrize("up", [UP, tuple(SUN)])
def test_gravity(point, up):
    def horizontal(a):
        force = turned(point.attitude, a).inv().apply(G * np.array(up))
        return np.reshape(direction.plane(up), (3, 3)) @ point.attitude.apply(force)

    close(gravity.tilt_jacobian(quaternion(point.attitude), up), derivative(horizontal, 3))


def test_the_velocity_that_gravity_keeps(point):
    root, jacobian = point.random.normal(size=(9, 9)), gravity.tilt_jacobian(quaternion(point.attitude), UP)
    covariance, transition = root @ root.T, np.eye(9)
    transition[6:8, :3] = -np.reshape(jacobian, (3, 3))[:2]
    expected = transition @ covariance @ transition.T
    gravity._integrate(point.mean, covariance, 6, (0.0, 0.0, 0.0), jacobian, NIL)
    close(covariance, expected)


@pytest.mark.parametrize("declination", [0.0, 0.4])
def test_magnetometer(point, declination):
    field, north = Rotation.from_rotvec([0, 0, declination]).apply([FIELD, [0, 1, 0]])

    def linearised(a):
        seen = tuple(turned(point.attitude, a).inv().apply(field))
        return magnetometer.linearise(quaternion(point.attitude), seen, tuple(north), FIELD[2] / FIELD[1])

    close(linearised(np.zeros(3))[1], derivative(lambda a: linearised(a)[0], 3))


@pytest.mark.parametrize("flat", [0.0, 1.0])
@pytest.mark.parametrize("size", [1e-3, 1.0])
def test_the_covariance_is_carried_to_the_new_mean(point, flat, size):
    point.mean[FLAT] = flat
    shift, moved, rows = size * point.random.normal(size=6), point.mean.copy(), np.eye(6)
    move_mean(moved, tuple(shift[:3]), tuple(shift[3:]), False, rows)
    close(error_of(moved, displaced(point.mean, shift)), np.zeros(point.n))
    close(rows, derivative(lambda d: error_of(moved, displaced(point.mean, shift + d))[:6], 6))


@pytest.mark.parametrize("size", [1e-3, 1.0])
def test_the_carry_by_heading_and_tilt(point, size):
    def pose(a):
        heading = point.attitude.apply(a) @ SUN
        return turned(
            Rotation.from_rotvec(heading * SUN) * point.attitude, a - heading * point.attitude.inv().apply(SUN)
        )

    a, rows = size * point.random.normal(size=3), np.eye(6)
    move_mean(point.mean, tuple(a), (0.0, 0.0, 0.0), True, rows)
    back = Rotation.from_quat(point.mean[:4]).inv()
    close((back * pose(a)).as_rotvec(), np.zeros(3))
    close(rows[:3, :3], derivative(lambda d: (back * pose(a + d)).as_rotvec(), 3))


@pytest.mark.parametrize("flat", [0.0, 1.0])
@pytest.mark.parametrize("heading_free", [0.0, 1.0])
def test_the_transition_with_disturbance_and_wheels(point, flat, heading_free):
    """The step freezes the dynamics at its middle, which is right to the order dt³."""
    dt, rows, scratch = 1e-3, np.zeros((6, 12)), np.empty((6, point.n))
    point.mean[FLAT], point.mean[HEADING_FREE] = flat, heading_free

    def stepped(error):
        mean = displaced(point.mean, error)
        step(mean, np.zeros((point.n, point.n)), point.model, (0.5, -1.0, 0.3), NIL, 6, 9, dt, rows, scratch)
        return mean

    middle = stepped(np.zeros(12))
    found = rows.copy()
    close(found, derivative(lambda error: error_of(middle, stepped(error))[:6], 12), 10 * dt**3)


def test_the_momentum_from_two_attitudes(point):
    def joined(a):
        seen = quaternion(turned(turned(point.attitude, 1.5 * SUN), a))
        return attitude.join(point.model, quaternion(point.attitude), seen, (0.2, 0.0, -0.3), (0.1, 0.2, 0.0), 0.5)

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
    close(from_body_axes(index, mean, tuple(body.ravel())), theirs, 1e-6)
    close(to_body_axes(index, mean, tuple(theirs.ravel())), body, 1e-6)

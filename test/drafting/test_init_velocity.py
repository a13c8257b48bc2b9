"""What `cotangent init` makes of a velocity, and when it chooses a prior on motion."""

import numpy as np
import pytest
from bags import ns, put, stamped, write

from cotangent_estimator.drafting.draft import draft_of
from scenarios.rides import Ride, X, drive, multirotor

RIDE = drive(heading=2.0, duration=40)
NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def imu_entries(ride):
    arrays = ride.arrays(hertz=25, bias=0.003)
    for t, rate, force in zip(*arrays["gyro"], arrays["gravity"][1], strict=True):
        message = stamped("sensor_msgs/msg/Imu", ns(t))
        message.orientation_covariance[0] = -1
        put(message.angular_velocity, rate)
        put(message.linear_acceleration, force)
        yield "/imu", ns(t), message


def twist_entries(topic, frame, t, values, variances=None):
    for k, (moment, row) in enumerate(zip(t, values, strict=True)):
        message = stamped(f"geometry_msgs/msg/Twist{'' if variances is None else 'WithCovariance'}Stamped", ns(moment))
        message.header.frame_id = frame
        put((message.twist if variances is None else message.twist.twist).linear, row)
        if variances is not None:
            message.twist.covariance[[0, 7, 14]] = variances[k]
        yield topic, ns(moment), message


def drafted(folder, *twists, ride=RIDE, given=()):
    entries = [*imu_entries(ride), *(entry for own in twists for entry in twist_entries(*own))]
    return draft_of(write(folder / "bag", sorted(entries, key=lambda entry: entry[1])), dict(given))


@pytest.mark.parametrize(
    ("axes", "frame", "matrix", "more"),
    [
        ("world", "map", np.eye(3), {}),
        ("world", "gps", np.diag([1, 1, 0]), {"noise": [0.1, 0.1, 100]}),
        ("world", "gps", NED, {"convention": "ned_frd"}),
        ("body", "odom", np.eye(3), {}),
        ("body", "base_link", np.diag([3.6, 0, 0]), {"scale": 1 / 3.6}),
    ],
)
def test_its_axes_its_unit_and_its_delay_are_told_by_the_data(tmp_path, axes, frame, matrix, more):
    t, values = RIDE.velocities(axes, delay=0.2, position=(0.5, 0, 0))
    found = drafted(tmp_path, ("/vel", frame, t, values @ matrix)).values
    assert found["velocity.axes"] == axes and found["velocity.delay_std"] < 0.06
    assert found["velocity.delay"] == pytest.approx(0.222, abs=2 * found["velocity.delay_std"])  # with the IMU's own
    for key, value in ({"convention": None, "scale": None} | more).items():
        assert found.get(f"velocity.{key}") == (
            pytest.approx(value, rel=1e-3) if key in ("noise", "scale") and value else value
        )
    assert "body.motion" not in found


@pytest.mark.parametrize(
    "topic",
    ["/cmd_vel", "/nav_vel", "/velocity_setpoint", "/vel_smoothed", "/odometry/filtered", "/mavros/odometry/in"],
)
def test_a_command_or_an_estimate_is_never_taken(tmp_path, topic):
    draft = drafted(tmp_path, (topic, "base_link", *RIDE.velocities("body")))
    assert draft.values["sensors"] == ["gyro", "gravity"] and any(topic in note for note in draft.notes)


@pytest.mark.parametrize("spoil", [lambda v: v[::-1], lambda v: 0 * v + [1, 0, 0], lambda v: 2.5 * v, np.negative])
def test_one_that_the_imu_does_not_bear_out_is_taken_only_if_asked_for(tmp_path, spoil):
    t, values = RIDE.velocities("body")
    twist = "/vel", "base_link", t, spoil(values) * [1, 0, 0]
    assert "velocity" not in drafted(tmp_path, twist).values["sensors"]
    asked = draft_of(tmp_path / "bag", {"velocity.topic": "/vel"})
    assert "velocity" in asked.values["sensors"] and any("not checked" in note for note in asked.notes)


@pytest.mark.parametrize(("value", "variance"), [(np.nan, 1e-3), (0.0, 1e6), (0.0, 10.0)])
def test_the_samples_of_a_lost_lock_are_passed_over(tmp_path, value, variance):
    t, values = RIDE.velocities("body")
    lost = ((t > 18) & (t < 22))[:, None]
    twist = "/dvl", "base_link", t, np.where(lost, value, values), np.where(lost, variance, [1e-3, 1e-3, 1e6])
    assert "velocity" in drafted(tmp_path, twist).values["sensors"]


def test_one_that_fits_is_taken_where_a_faster_one_does_not(tmp_path):
    t, values = RIDE.velocities("world")
    draft = drafted(tmp_path, ("/wheel/vel", "base_link", t, 0 * values + X), ("/gps/vel", "map", t[::2], values[::2]))
    assert draft.values["velocity.topic"] == "gps/vel" and any("/wheel/vel is not" in note for note in draft.notes)


@pytest.mark.parametrize("drag", [0.25, 0.7])
def test_a_multirotor_gets_rotors_and_its_drag(tmp_path, drag):
    found = drafted(tmp_path, ride=multirotor(drag, 20)).values
    assert found["body.motion"] == "rotors" and found["body.rotor_drag"] == pytest.approx(drag, rel=0.1)


def test_a_carried_imu_gets_no_prior(tmp_path):
    ride = Ride(20, lambda t: np.sin(np.outer(t, [1.1, 0.8, 1.4])), push=lambda t: np.sin(np.outer(t, [2, 2.7, 3.3])))
    assert "body.motion" not in drafted(tmp_path, ride=ride).values


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nano_train", {"body.motion": "rotors"}),
        ("car_odometer_test", {"body.motion": None, "velocity.axes": "body"}),
        ("car_gnss_test", {"body.motion": None, "velocity.axes": "world"}),
    ],
)
def test_real_vehicles(shared, name, expected):
    found = draft_of(shared / "real" / name, {}).values
    assert {key: found.get(key) for key in expected} == expected

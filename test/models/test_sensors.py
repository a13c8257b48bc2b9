"""Each kind of sensor: its frames, its noise, bad values, and what it has to ride out."""

import math

import bags
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.models.sensors import SENSORS as KINDS
from scenarios.rig import FIELD, RATES, SENSORS, TILTED, Flight, G, during, follow, ns, parameters, silent

pytestmark = pytest.mark.usefixtures("undiagnosed")

FLIGHT = Flight(2)
SETS = ["gyro tracker", "gyro gravity compass", "gyro sun earth"]
IMU = ("gyro", "gravity", "compass")
BIAS = during(0, np.inf, [0.003, -0.005, 0.003])
ROLLED = Rotation.from_rotvec([np.pi / 2, 0, 0])


def assert_same(track, other):
    np.testing.assert_allclose(track.error, other.error, atol=1e-9)
    np.testing.assert_allclose(track.estimates[-1].covariance, other.estimates[-1].covariance, atol=1e-12)


def straight(names):
    return follow(FLIGHT, parameters(*names), FLIGHT.senses(*names))


@pytest.mark.parametrize("sensors", SETS)
@pytest.mark.parametrize(("key", "mount"), [("mount_rpy", ROLLED), ("mount_rpy", TILTED), ("mount_xyzw", TILTED)])
def test_a_mount_changes_nothing(sensors, key, mount):
    names, value = sensors.split(), mount.as_euler("xyz") if key == "mount_rpy" else mount.as_quat()
    given = parameters(*names, **{f"{name}.{key}": value.tolist() for name in names})
    assert_same(follow(FLIGHT, given, [s for name in names for s in FLIGHT.sense(name, mount=mount)]), straight(names))


@pytest.mark.parametrize("sensors", SETS)
def test_north_east_down_changes_nothing(sensors):
    def converted(sample):
        if sample.name != "tracker":
            return sample._replace(values=np.multiply(sample.values, [1, -1, -1]).tolist())
        matrix = [[0, 1, 0], [1, 0, 0], [0, 0, -1]] @ Rotation.from_quat(sample.values).as_matrix() * [1, -1, -1]
        return sample._replace(values=Rotation.from_matrix(matrix).as_quat().tolist())

    names = sensors.split()
    given = parameters(*names, **{f"{name}.convention": "ned_frd" for name in names})
    assert_same(follow(FLIGHT, given, map(converted, FLIGHT.senses(*names))), straight(names))


def test_yaw_through_half_a_turn_is_a_small_innovation_of_either_sign():
    def after(sign):
        estimator = Estimator(parameters("tracker", tracker__noise=0.02, initial__momentum=[0, 0, 0]))
        for t, yaw, k in ((0, 179, 1), (0.001, -179, sign)):
            estimator.add("tracker", ns(t), k * Rotation.from_euler("z", yaw, degrees=True).as_quat())
        return estimator.estimate().attitude_xyzw.tolist(), estimator.report()["inputs"]["tracker"]["nis"]

    attitude, nis = after(1)
    assert nis == pytest.approx(math.radians(2) ** 2 / (2 * 0.02**2)) and abs(attitude[2]) == pytest.approx(1)
    assert after(-1) == (attitude, nis)


@pytest.mark.parametrize(
    ("name", "values", "covariance", "reason"),
    [
        ("gravity", [0, 0, 0], None, "free_fall"),
        ("tracker", [0, 0, 0, 0], None, "not_a_rotation"),
        ("compass", [0, 0, 0], None, "zero_vector"),
        ("sun", [0, 0, 0], None, "zero_vector"),
        ("gyro", [math.nan, 0, 0], None, "not_finite"),
        ("gyro", [1e9, 0, 0], None, "out_of_range"),
        ("tracker", [0, 0, math.inf, 1], None, "not_finite"),
        ("tracker", [0, 0, 0, 1], [-1] + 8 * [0], "absent"),
        ("gyro", [0, 0, 0], [-1] + 8 * [0], "absent"),
    ],
)
def test_a_bad_sample_is_counted_and_changes_nothing(name, values, covariance, reason):
    names, bad = (*IMU, "tracker", "sun"), FLIGHT.sense("gyro", start=0.503)[0]
    bad = bad._replace(name=name, values=values, covariance=covariance)
    track = follow(FLIGHT, parameters(*names), [*FLIGHT.senses(*names), bad])
    assert track.counts(name)["dropped"][reason] == 1 and (track.error == straight(names).error).all()


@pytest.mark.parametrize("sensors", SETS)
def test_the_noise_may_come_from_the_messages(sensors):
    names = sensors.split()
    samples = [s._replace(covariance=SENSORS[s.name]["noise"] ** 2 * np.eye(3).ravel()) for s in FLIGHT.senses(*names)]
    assert_same(follow(FLIGHT, parameters(*names, **{f"{n}.noise": None for n in names}), samples), straight(names))


@pytest.mark.parametrize("shaped", [np.array, np.ndarray.tolist])
def test_a_covariance_may_be_a_matrix(shaped):
    estimator = Estimator(parameters("tracker", tracker__noise=None, tracker__orientation_covariance="body"))
    estimator.add("tracker", ns(0), [0, 0, 0, 1], shaped(np.diag([1e-4, 2e-4, 3e-4])))
    assert estimator.estimate().covariance.diagonal()[:3] == pytest.approx([1e-4, 2e-4, 3e-4])
    assert estimator.report()["inputs"]["tracker"]["received"] == 1


@pytest.mark.parametrize("covariance", [None, 9 * [0.0]])
def test_zeros_mean_unknown_never_perfect(covariance, caplog):
    estimator = Estimator(parameters("tracker", tracker__noise=None))
    estimator.add("tracker", ns(0), [0, 0, 0, 1], covariance)
    np.testing.assert_allclose(
        estimator.estimate().covariance[:3, :3], KINDS["attitude"].guessed_noise ** 2 * np.eye(3)
    )
    assert "set tracker.noise" in caplog.text


@pytest.mark.parametrize("diagonal", [(1, -1, 1), (1, math.nan, 1)])
def test_a_covariance_that_is_none_is_refused(diagonal):
    estimator = Estimator(parameters("gyro", gyro__noise=None))
    estimator.add("gyro", ns(0), [0, 0, 0], np.diag(diagonal).ravel())
    assert estimator.report()["inputs"]["gyro"]["dropped"] == {"bad_covariance": 1}


@pytest.mark.parametrize(
    ("axes", "body"), [("body", [1e-4, 1e-3, 1e-2]), ("world", [1e-3, 1e-2, 1e-4]), ("rpy", [1e-4, 1e-2, 1e-3])]
)
def test_the_axes_of_a_messages_covariance(axes, body):
    """Rolled and yawed by 90°: the body's x, y and z lie along the world's y, z and x."""
    estimator = Estimator(parameters("tracker", tracker__noise=None, tracker__orientation_covariance=axes))
    attitude = Rotation.from_euler("xyz", [90, 0, 90], degrees=True)
    estimator.add("tracker", ns(0), attitude.as_quat(), np.diag([1e-4, 1e-3, 1e-2]).ravel())
    np.testing.assert_allclose(estimator.estimate().covariance[:3, :3], np.diag(body), atol=1e-15)


@pytest.mark.parametrize(
    ("type_name", "path"),
    [
        ("sensor_msgs/msg/Imu", "orientation"),
        ("geometry_msgs/msg/PoseStamped", "pose.orientation"),
        ("geometry_msgs/msg/PoseWithCovarianceStamped", "pose.pose.orientation"),
        ("nav_msgs/msg/Odometry", "pose.pose.orientation"),
        ("geometry_msgs/msg/QuaternionStamped", "quaternion"),
        ("geometry_msgs/msg/TransformStamped", "transform.rotation"),
    ],
)
def test_an_attitude_comes_from_each_type(tmp_path, type_name, path):
    def entry(t):
        message = part = bags.stamped(type_name, ns(t))
        for name in path.split("."):
            part = getattr(part, name)
        bags.put(part, TILTED.as_quat())
        return "/tracker", ns(t), message

    result = bags.replay(bags.write(tmp_path / "bag", map(entry, (0, 0.1, 0.2))), parameters("tracker"), tmp_path / "o")
    assert (Rotation.from_quat(result.numbers[-1, :4]) * TILTED.inv()).magnitude() < 1e-6


def test_two_gyros_each_have_their_bias():
    flight, second = Flight(20), {f"spare.{key}": value for key, value in SENSORS["gyro"].items()}
    spare = [s._replace(name="spare") for s in flight.sense("gyro", 40, seed=1, fault=during(0, 99, [-0.02, 0, 0.01]))]
    given = parameters("gyro", "tracker", **second) | {"sensors": ["gyro", "spare", "tracker"]}
    biases = (
        follow(flight, given, flight.sense("gyro", fault=BIAS) + spare + flight.sense("tracker")).estimates[-1].biases
    )
    np.testing.assert_allclose(
        [biases["gyro"], biases["spare"]], [[0.003, -0.005, 0.003], [-0.02, 0, 0.01]], atol=0.001
    )


def by_hand(flight, acceleration=None, magnet=None, **more):
    """A body whose dynamics say nothing, so that the gyro alone has to carry it."""
    faults = {"gyro": BIAS, "gravity": acceleration, "compass": magnet}
    samples = [s for name in IMU for s in flight.sense(name, fault=faults[name])]
    return follow(flight, parameters(*IMU, body__torque_noise=0.5, **more), samples)


def swinging(size, frequency):
    return lambda t: np.outer(size * np.sin(2 * np.pi * frequency * t) * (t > 5), [1, 0, 0])


ACCELERATIONS = {
    "shaken": swinging(10, 2),
    "swung": swinging(3, 1),
    "swayed": swinging(3, 0.2),
    "circling": lambda t: 3 * np.c_[np.cos(t), np.sin(t), 0 * t] * (t > 5)[:, None],
    "pushed": during(5, 15, [3, 0, 0]),
    "pushed gently": during(5, 13, [1, 0, 0]),
    "pushed more and more": lambda t: np.outer(np.clip(t - 5, 0, 2) * (t < 12), [1, 0, 0]),
}


@pytest.mark.parametrize("name", ACCELERATIONS)
def test_gravity_holds_up_under_acceleration(name):
    """Read as a direction, these would tilt the estimate by 0.1 to 0.8 rad."""
    track = by_hand(Flight(20), ACCELERATIONS[name])
    assert track.tilt[track.within(2)].max() < 0.035 and track.statuses(1) == {"ok"}
    assert track.nees[track.within(5)].mean() < 9


@pytest.mark.parametrize(("rate", "scale", "bias"), [((1, -1, 1.5), 1.03, 0), ((0.3, -0.2, 0.4), 1, 0.05)])
def test_the_drift_of_a_poor_gyro_does_not_pass_for_a_push(rate, scale, bias):
    flight = Flight(20, rate)
    gyro = [s._replace(values=[scale * value + bias for value in s.values]) for s in flight.sense("gyro")]
    track = follow(flight, parameters(*IMU, body__torque_noise=3.0), gyro + flight.senses("gravity", "compass"))
    assert track.tilt[track.within(2)].max() < 0.02


def test_a_push_while_the_gyro_is_out_is_not_taken_for_a_tilt():
    flight = Flight(15)
    samples = silent(flight.sense("gyro"), 5, 10) + flight.sense("gravity", fault=during(6, 9, [2, 0, 0]))
    track = follow(flight, parameters(*IMU), samples + flight.sense("compass"))
    assert track.tilt[track.within(1)].max() < 0.05 and track.angle[track.within(11)].max() < 0.02


def test_a_turn_that_a_gap_hid_is_mended_while_the_body_is_shaken():
    flight = Flight(22, (0, 0, 2), knocks={10.05: np.array([8, 0, 0]), 10.25: np.array([-6, 0, 0])})
    faults = {"gyro": None, "gravity": swinging(10, 2), "compass": None}
    samples = silent([s for name in IMU for s in flight.sense(name, fault=faults[name])], 10, 10.3)
    track = follow(flight, parameters(*IMU, body__torque_noise=2.0, gyro__gate=1.0), samples)
    assert track.tilt[track.within(10.3, 11)].max() > 0.7 and track.angle[track.within(19)].max() < 0.1


def test_a_dive_is_no_wrong_tilt():
    force = 0.95 * G * np.array([0.5, 0.0, math.sqrt(0.75)])
    track = by_hand(Flight(12), during(6, 9, force - [0, 0, G]))
    assert track.tilt[track.within(1)].max() < 0.02


def test_a_gap_in_a_steady_spin_does_not_let_a_magnet_in():
    flight, faults = Flight(16, (0, 0, 2), inertia=np.eye(3)), {"compass": during(7, 15, [1.5e-5, 0, 0])}
    samples = silent([s for name in IMU for s in flight.sense(name, fault=faults.get(name))], 5, 5.2)
    track = follow(flight, parameters(*IMU, inertia=flight.inertia, body__torque_noise=0.1), samples)
    assert track.angle[track.within(1)].max() < 0.04


def test_two_unlike_wild_samples_in_a_row_do_not_tilt():
    def pair(t):
        return during(5, 5.005, [15, 0, 0])(t) + during(5.005, 5.015, [0, 15, 0])(t)

    flight = Flight(6)
    calm, spoilt = by_hand(flight), by_hand(flight, pair)
    assert np.abs(spoilt.error - calm.error).max() < 0.005 and spoilt.statuses(1) == {"ok"}


def test_free_fall_is_ignored():
    track = by_hand(Flight(8), during(3, 6, [0, 0, -G]))
    assert track.counts("gravity")["dropped"]["free_fall"] == 3 * RATES["gravity"]
    assert track.tilt[track.within(1)].max() < 0.01


MAGNETS = {
    "strong": during(5, 15, [3e-5, 0, 1e-5]),
    "sideways": during(5, 15, [1e-5, 0, 0]),
    "of the same strength and dip": during(5, 15, [FIELD[1], -FIELD[1], 0]),
}


@pytest.mark.parametrize("rate", [(0, 0, 0), (0.3, -0.2, 0.4)])
@pytest.mark.parametrize("noise", [5e-7, 2e-5])
@pytest.mark.parametrize("name", MAGNETS)
def test_a_magnet_neither_tilts_nor_turns(rate, noise, name):
    track = by_hand(Flight(18, rate), magnet=MAGNETS[name], compass__noise=noise)
    assert track.tilt[track.within(1)].max() < 0.005 and track.angle[track.within(1)].max() < 0.06
    assert track.statuses(6, 15) == {"degraded"} and track.statuses(17) == {"ok"}


def test_a_weak_magnet_does_not_creep_in_as_the_heading_grows_vague():
    track = by_hand(Flight(18, (0, 0, 0)), magnet=during(5, 15, [3e-6, 0, 0]))
    assert track.angle[track.within(1)].max() < 0.03 and track.statuses(17) == {"ok"}


def test_a_field_that_stays_changed_is_believed_at_last(caplog):
    """After three times as long as the first has lasted."""
    track = by_hand(Flight(40), magnet=during(5, 99, [0, 2e-5, 0]))
    assert track.statuses(6, 20) == {"degraded"} and track.statuses(25) == {"ok"} and track.angle[-1] < 0.02
    assert "compass: was rejected but agreed with itself" in caplog.text


def test_a_reference_gives_the_declination():
    turn = Rotation.from_rotvec([0, 0, 0.3])
    track = by_hand(
        FLIGHT, magnet=during(0, 9, turn.apply(FIELD) - FIELD), compass__reference=turn.apply(FIELD).tolist()
    )
    assert track.angle[-1] < 0.02

"""What holds of every output, filtered or smoothed. `make invariants` tries many more robots."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator import run
from cotangent_estimator.evaluation.metrics import attitude_errors, nees
from scenarios.invariants import Rows, long_dive, random_robot, steps_beyond_rate, violations
from scenarios.rig import Flight, ns, parameters


# Beyond the first ten, each has an outage in which the filter goes far from the body's path.
@pytest.mark.parametrize("seed", [*range(10), 79, 123, 355, 359])
def test_a_random_robot_breaks_none(seed):
    assert random_robot(seed).violations() == []


@pytest.mark.parametrize("seed", [6, 9])
def test_a_long_dive_is_smoothed_no_worse_than_it_is_filtered(seed):
    """Backwards its drag is unstable, and its heading may have gone round either way."""
    dive = long_dive(seed)
    own, truth_xyzw = dive.smoothed(), dive.truth.as_quat()
    errors, of_filter = (attitude_errors(rows.attitude_xyzw, truth_xyzw) for rows in (own, dive.filtered))
    assert violations(own, dive.is_sampled | (dive.filtered.status == "lost"), dive.fastest) == []
    assert np.square(errors).sum() < np.square(of_filter).sum()
    assert nees(errors, own.covariance[:, :3, :3]).mean() < 6


@pytest.mark.parametrize(
    ("name", "row", "cause"),
    [
        ("rate", np.nan, "finite"),
        ("rate", [0, 0, 10], "rad/s"),
        ("attitude_xyzw", [0, 0, 0, 2], "unit"),
        ("attitude_xyzw", Rotation.from_rotvec([0.02, 0, 0]).as_quat(), "steps by 1.15°"),
        ("covariance", np.eye(6) - 0.2, "eigenvalue"),
        ("covariance", np.diag([1, 1, 1, 1, 1, -1e-20]), "eigenvalue"),
    ],
)
def test_each_can_fail(name, row, cause):
    rows = Rows(np.arange(3), np.tile([0.0, 0, 0, 1], (3, 1)), np.zeros((3, 3)), np.tile(np.eye(6), (3, 1, 1)), None)
    assert violations(rows, np.zeros(3, bool), 1.0) == []
    getattr(rows, name)[1] = row
    (found,) = violations(rows, np.zeros(3, bool), 1.0)
    assert cause in found


@pytest.mark.parametrize("components", [1, 16])
def test_the_smoother_bridges_an_outage_of_an_accelerometer_at_rest(components):
    """That measures its velocity with no noise, and the inertia has an exact entry. Neither may cut or blow it up."""
    flight, samples = Flight(8.0), {}
    for name in ("gyro", "gravity", "tracker"):
        own = [sample for sample in flight.sense(name) if not 2.0 <= sample.arrival < 6.0]
        samples[name] = [sample.stamp_ns for sample in own], [sample.values for sample in own]
    given = parameters(*samples, rate=20.0, components=components, body__torque_noise=0.1)
    given["body.inertia_std"] = 0.02 * (1.0 - np.diag([1.0, 0.0, 0.0]))
    filtered, smoothed = run(given, samples), run(given, samples, smooth=True)
    truth_xyzw = flight.at(1e-9 * (smoothed.stamp_ns - ns(0)))[0].as_quat()
    assert steps_beyond_rate(smoothed)[2:].max() < 0.2 and set(smoothed.status[50:120]) == {"coasting"}
    assert nees(attitude_errors(smoothed.attitude_xyzw, truth_xyzw), smoothed.covariance[:, :3, :3]).mean() < 6
    variances = [np.trace(own.covariance[80, :3, :3]) for own in (filtered, smoothed)]
    assert variances[1] < 0.2 * variances[0]  # an integrated random walk that is tied at both ends has 1/8

"""A value in the wrong unit is legal, so it is used as it is, with a warning that names the key and the cure."""

import pytest
from bags import CONFIG, SPHERE

from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import ESTIMATOR, read
from cotangent_estimator.parameters.plausibility import unit_slips

ROBOT = {
    **SPHERE,
    "sensors": ["imu", "up", "mocap"],
    **{f"{name}.topic": name for name in ("imu", "up", "mocap")},
    "imu.kind": "gyro",
    "up.kind": "gravity",
    "mocap.kind": "attitude",
}


@pytest.mark.parametrize(
    ("key", "slip", "cure"),
    [
        ("imu.delay", 10.0, 0.01),
        ("mocap.delay", -4.0, -0.004),
        ("torque.delay", 5.0, 0.005),
        ("torque.lag", 30.0, 0.03),
        ("torque.timeout", 500.0, 0.5),
        ("wheels.delay", 2.0, 0.002),
        ("imu.range", 250.0, 4.363),
        ("imu.noise", 1.0, 0.01745),
        ("imu.bias_std", 1.0, 0.01745),
        ("imu.bias_walk", 0.1, 0.001745),
        ("imu.mount_std", 1.0, 0.01745),
        ("imu.delay_std", 5.0, 0.005),
        ("imu.scale_std", 2.0, 0.02),
        ("torque.scale_std", 5.0, 0.05),
        ("up.position", 10.0, 0.1),
        ("up.bias_std", 20.0, 0.1961),
        ("mocap.noise", 1.0, 0.01745),
        ("max_attitude_std", 10.0, 0.1745),
        ("initial.attitude_std", 10.0, 0.1745),
        ("imu.mount_rpy", 2.0, 0.03491),
        ("body.inertia_std", 5.0, 0.05),
        ("wheels.inertia", 300.0, 3e-5),
    ],
)
def test_a_slip_is_named_and_its_cure_is_not(key, slip, cure):
    for factor in (0.5, 2, 1):
        (warning,) = unit_slips({**ROBOT, key: factor * slip})
        assert warning.startswith(f"{key}: ")
    assert warning.endswith(f"write {cure}")
    assert not list(unit_slips({**ROBOT, key: cure}))


def test_no_value_is_offered_that_would_be_unusual_too():
    (warning,) = unit_slips({**ROBOT, "imu.range": 32767.0})
    assert warning.endswith("is unusually large")


def test_a_slip_is_loaded_as_it_is_written():
    config = parse({**ROBOT, "imu.delay": 10.0, "imu.range": 250.0})
    assert (config.sensors["imu"].delay, config.sensors["imu"].limit()) == (10, 250)
    assert [warning.partition(":")[0] for warning in config.warnings] == ["imu.delay", "imu.range"]


@pytest.mark.parametrize(
    "meant",
    [
        {"mocap.noise": [30.0, 30.0, 0.01]},
        {"initial.attitude_std": 1e3},
        {"torque.timeout": 1e9},
        {"imu.range": 69.8},
        {"max_attitude_std": "another node's"},
        {"unlisted.delay": 10.0},
    ],
)
def test_large_values_that_are_meant(meant):
    assert not list(unit_slips({**ROBOT, **meant}))


def test_the_examples_and_the_simulated_robots_have_none(shared):
    files = [*CONFIG.glob("*.yaml"), *(shared / "simulated").glob("*.yaml")]
    assert len(files) > 15
    assert [line for file in files for line in unit_slips(read(file).parameters(ESTIMATOR))] == []

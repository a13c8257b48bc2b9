"""`init` and `tune` on a compass with hard and soft iron."""

import numpy as np
import pytest
from bags import cotangent
from flights import FLIGHT, GUESS, report_of, simulate, tuned

from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import flatten

HARD = np.array([8e-6, -1.2e-5, 5e-6])
SOFT = np.array([[1.1, 0.05, -0.03], [0.05, 0.92, 0.04], [-0.03, 0.04, 0.98]])
COMPASS = flatten({"compass": {"kind": "magnetometer", "topic": "mag", "noise": 3e-7}})
IRON = {"compass.bias": HARD.tolist(), "compass.scale": SOFT.ravel().tolist()}
SENSORS = {"sensors": ["gyro", "tracker", "compass"]}


def assert_found(config):
    np.testing.assert_allclose(config.sensors["compass"].scale, SOFT, atol=0.015)
    np.testing.assert_allclose(config.sensors["compass"].bias, HARD, atol=7e-7)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    truth = FLIGHT | COMPASS | IRON | SENSORS | {"simulation.torque": 3.0}
    return simulate(tmp_path_factory.mktemp("iron") / "bag", truth, 25)


@pytest.mark.parametrize("given", [{}, {"compass.bias": [0.0, 1e-5, 0.0]}], ids=["none given", "a wrong one given"])
def test_tune_fits_the_iron_and_draws_it(flight, tmp_path, given):
    assert_found(tuned(tmp_path, [flight], GUESS | COMPASS | SENSORS | given)[1])
    assert "The iron of compass" in report_of(tmp_path) and "compass.scale xy" in report_of(tmp_path)


def test_an_imu_alone_gets_its_iron_and_the_picture_too(tmp_path):
    imu = {"gravity.kind": "gravity", "gravity.topic": "imu", "gravity.noise": 0.05, "gyro.mount_rpy": [0.0, 0.0, 0.0]}
    truth = {key: value for key, value in FLIGHT.items() if "tracker" not in key} | COMPASS | IRON | imu
    bag = simulate(tmp_path / "bag", truth | {"sensors": ["gyro", "gravity", "compass"], "simulation.torque": 3.0}, 25)
    assert cotangent("tune", bag, "--set", "torque.topic=''", "--output", tmp_path / "tuned.yaml") == 0
    assert_found(parameter_file.load(tmp_path / "tuned.yaml"))
    assert "an IMU alone" in report_of(tmp_path) and "The iron of compass" in report_of(tmp_path)


def test_init_keeps_the_iron_that_is_given(flight, tmp_path):
    given = "--set", "compass.bias=[0,0,1.0e-6]", "--set", "gyro.mount_rpy=[0.3,-0.5,1.2]"
    assert cotangent("init", flight, *given, "--output", tmp_path / "a.yaml") == 0
    compass = parameter_file.load(tmp_path / "a.yaml").sensors["compass"]
    assert compass.scale_matrix() is None and compass.bias.tolist() == [0, 0, 1e-6]

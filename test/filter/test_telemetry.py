"""A satellite's slow telemetry: the gyro is believed, and the model misses by far whenever a slew begins."""

import numpy as np
import pytest

from cotangent_estimator import Estimator, run
from scenarios.rig import ns

pytestmark = pytest.mark.usefixtures("undiagnosed")

NOISE, SCALE_STD, PERIOD = 7e-5, 0.003, 2.0
FILE = {
    "body": {"inertia": [1.0, 1.04, 0.2], "inertia_std": 0.01, "torque_noise": 1e-6},
    "torque": {"topic": "torque", "timeout": 5.0},
    "sensors": ["gyro"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": NOISE, "gate": 1.0, "scale_std": SCALE_STD, "mount_std": 0.003},
}


def followed(rates):
    estimator, noises = Estimator(FILE), np.random.default_rng(0).normal(0, NOISE, np.shape(rates))
    for k, rate in enumerate(rates + noises):
        estimator.add("torque", ns(PERIOD * k), [0.0, 0.0, 0.0])
        estimator.add("gyro", ns(PERIOD * k), rate)
        yield estimator.estimate()


def test_a_torque_that_nobody_told_of_does_not_teach_the_inertia():
    rates = np.tile([0.01, 0.0, 0.0], (40, 1))
    rates[30:] += [0.0, 0.0, 0.02]
    estimates = list(followed(rates))
    (before, _), (after, _) = (estimates[k].learnt["body.inertia"] for k in (29, 30))
    assert np.abs(after - before).max() < 0.001
    assert estimates[30].rate == pytest.approx(rates[30], abs=0.001)


def test_the_variance_of_a_gyros_scale_never_grows():
    times = PERIOD * np.arange(150)
    nutation = (1.0 - 0.2 / 1.02) * 0.015 * times  # Euler's free motion, about
    rates = np.c_[0.01 * np.cos(nutation), -0.01 * np.sin(nutation), np.full(len(times), 0.015)]
    stds = [estimate.learnt["gyro.scale"][1].max() for estimate in followed(rates)]
    assert max(stds) < 1.02 * SCALE_STD


def test_a_torque_that_nobody_told_of_in_a_gap_of_the_gyro_has_turned_the_body_too():
    gyro = {"kind": "gyro", "topic": "imu", "noise": 0.003, "gate": 1.0, "bias_std": 0.001}
    times = np.arange(200) * 0.02
    stamps_ns, heard = np.array([ns(time) for time in times]), (times < 2) | (times >= 3)
    rates = np.random.default_rng(0).normal(0, 0.003, (200, 3)) + np.outer(np.clip(times - 2, 0, 1), [0, 0, 0.4])
    result = run(
        FILE | {"body": {"inertia": 1.0, "torque_noise": 0.02}, "gyro": gyro},
        {"gyro": (stamps_ns[heard], rates[heard]), "torque": (stamps_ns, np.zeros((200, 3)))},
    )
    turned = 0.2 + 0.4 * (1e-9 * (result.stamp_ns[-1] - ns(0)) - 3)
    assert 2 * np.arcsin(result.attitude_xyzw[-1, 2]) == pytest.approx(turned, abs=0.02)

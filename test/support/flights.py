"""Simulated flights and throws to tune on."""

import html
import re

import numpy as np
from bags import cotangent, write_parameters

from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import flatten

INERTIA = np.array([[2.0, 0.1, 0.2], [0.1, 1.5, -0.1], [0.2, -0.1, 1.2]])
MOUNT = [0.3, -0.5, 1.2]
GYRO = {"gyro.kind": "gyro", "gyro.topic": "imu"}
TRACKER = {"tracker.kind": "attitude", "tracker.topic": "tracker"}
FLIGHT = flatten(
    {
        "body": {"inertia": INERTIA.ravel().tolist(), "damping": 0.2, "torque_noise": 0.02},
        "torque.delay": 0.03,
        "sensors": ["gyro", "tracker"],
        **GYRO,
        **TRACKER,
        "gyro": {"noise": 0.005, "bias_std": 0.03, "mount_rpy": MOUNT},
        "tracker.noise": 0.01,
        "simulation": {"profile": "steps", "torque": 1.0, "tracker.rate": 20},
    }
)
GUESS = {
    "body.inertia": 1.0,
    "sensors": ["gyro", "tracker"],
    **GYRO,
    **TRACKER,
    "gyro.noise": 0.05,
    "tracker.noise": 0.1,
}

THROWN_INERTIA = 1e-3 * np.array([[1.1, 0.05, -0.08], [0.05, 1.6, 0.1], [-0.08, 0.1, 2.2]])
THROWN = {
    "torque.topic": "",
    "wheels.topic": "wheel",
    "wheels.axes": [0.0, 0.0, 1.0],
    "wheels.inertia": 2e-5,
    "sensors": ["gyro"],
    **GYRO,
}
THROW_RATES = [(25, 5, -10), (-8, 22, 12), (10, -12, 25), (-15, -15, 4), (12, 20, -14)]


def simulate(bag, truth, duration, seed=0):
    parameters = write_parameters(bag.with_suffix(".yaml"), truth)
    assert cotangent("simulate", "--params", parameters, "--duration", duration, "--seed", seed, "--output", bag) == 0
    return bag


def throws(folder, seed=0, **more):
    truth = {**THROWN, "body.inertia": THROWN_INERTIA.ravel().tolist(), "body.torque_noise": 1e-6, "gyro.noise": 0.01}
    truth |= {"simulation.rate": 1000, "simulation.wheel_speed": 800, **more}
    return [
        simulate(
            folder / f"throw_{k}", {**truth, "initial.momentum": (THROWN_INERTIA @ rate).tolist()}, 0.6, 10 * seed + k
        )
        for k, rate in enumerate(THROW_RATES)
    ]


def report_of(folder):
    """The text of the report that `tuned` wrote."""
    return html.unescape(re.sub("<[^>]*>", " ", (folder / "tuned.report.html").read_text().replace("</td><td>", ": ")))


def tuned(folder, bags, guess):
    """Through the command line. Gives the file's path and its configuration."""
    output, parameters = folder / "tuned.yaml", write_parameters(folder / "guess.yaml", guess)
    assert cotangent("tune", *bags, "--params", parameters, "--output", output) == 0
    return output, parameter_file.load(output)

"""A newcomer's path through the command line: record, tune from a poor guess, and replay with the result."""

import numpy as np
from bags import cotangent, replay, write_parameters

from cotangent_estimator.parameters.parameter_file import load

INERTIA = [2.0, 1.5, 1.2]
SENSORS = {
    "sensors": ["gyro", "tracker"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01},
}
TRUTH = {
    **SENSORS,
    "body": {"inertia": INERTIA, "damping": 0.2, "torque_noise": 0.02},
    "simulation": {"rate": 100, "profile": "steps", "torque": 1.0, "tracker": {"rate": 20}},
}


def test_a_file_tuned_on_a_recording_passes_check_and_replays_it(tmp_path):
    bag, tuned = tmp_path / "bag", tmp_path / "tuned.yaml"
    truth = write_parameters(tmp_path / "truth.yaml", TRUTH)
    guess = write_parameters(tmp_path / "guess.yaml", {**SENSORS, "body.inertia": 1.0})
    assert cotangent("simulate", "--params", truth, "--duration", 8, "--seed", 0, "--output", bag) == 0
    assert cotangent("tune", bag, "--params", guess, "--output", tuned) == 0
    assert cotangent("check", tuned) == 0
    np.testing.assert_allclose(np.diag(load(tuned).rigid_body.inertia), INERTIA, rtol=0.05)
    result = replay(bag, tuned, tmp_path / "replayed")
    assert result.statuses[-1] == "ok"
    assert all(counts["used"] > 0.97 * counts["received"] for counts in result.summary["inputs"].values())

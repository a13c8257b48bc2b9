"""When the status vouches for the covariance."""

import numpy as np

from cotangent_estimator import run
from scenarios.rig import Flight, follow, parameters, silent


def test_an_outage_coasts_whether_one_sensor_is_out_or_all():
    flight = Flight(6.0)
    samples = silent(flight.sense("gyro"), 3.0, 5.0) + silent(flight.sense("tracker"), 1.0, 5.0)
    track = follow(flight, parameters("gyro", "tracker"), samples)
    assert track.statuses(0.5, 1) == track.statuses(5.2) == {"ok"} and track.statuses(1.5, 5) == {"coasting"}
    assert track.nees[track.within(1.5, 5)].max() < 15


def test_a_silence_does_not_settle_a_disagreement():
    flight = Flight(9.0, torque=lambda t: np.array([1.0, 0.0, 0.0]) * np.sin(3 * t))  # which the filter is not told
    commands, given = flight.sampled("torque", lambda t: [0, 0, 0], 10), parameters("gyro", torque__topic="torque")
    readings = silent(flight.sense("gyro"), 2.0, 99.0)
    track = follow(flight, given | {"rate": 20.0}, readings + commands)
    assert track.statuses(1.5) - {"lost"} == {"degraded"} and not track.estimator.troubled()
    arrays = {own[0].name: ([s.stamp_ns for s in own], [s.values for s in own]) for own in (commands, readings)}
    assert run(given | {"rate": 20.0}, arrays).status.tolist() == track.status.tolist()

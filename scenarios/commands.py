"""The ways in which robots publish their commands, each with the plain recording that it must do as well as."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Slerp

from cotangent_estimator.parameters.parameter_file import load
from scenarios.recorded import (
    FANS,
    QUADROTOR,
    RATE,
    STEPPED,
    WRENCH,
    blinded,
    command_entries,
    cotangent,
    sensor_entries,
    write,
)

VEHICLES = {
    "fans": FANS,
    "quadrotor": QUADROTOR,
    "stepped": STEPPED,
    "wrench": WRENCH,
    "limited": replace(WRENCH, limit=0.25),
    "dead band": replace(FANS, dead_band=0.05),
    "yaw": replace(WRENCH, mixer=np.diag([0.0, 0.0, 1.0]), noise=1e-4),
}


def _as_they_are(flight, seed):
    return sensor_entries(flight, seed), command_entries(flight.times, flight.commands)


def _pulses(neutral, gain):
    return lambda flight, seed: _as_they_are(flight._replace(commands=neutral + gain * flight.commands), seed)


def _at_5_hz(form):
    def record(flight, seed):
        return sensor_entries(flight, seed), command_entries(flight.times[::20], flight.commands[::20], form)

    return record


def _wrench(flight, seed):
    return sensor_entries(flight, seed), command_entries(flight.times, flight.commands, "wrench")


def _sixteen(flight, seed):
    channels = np.tile([0.0, 1500.0, 1100.0, 0.0], (len(flight.times), 4))
    channels[:, 2:7], channels[len(channels) // 2 :, 12] = 1500 + 400 * flight.commands, 1900
    return _as_they_are(flight._replace(commands=channels), seed)


def _standing_then_silent(flight, seed):
    flight = flight.after_rest(6, 0.0)
    sent = (flight.times < 3) | (flight.times >= 6)
    return sensor_entries(flight, seed), command_entries(flight.times[sent], 1500 + 400 * flight.commands[sent])


def _after_a_rest(flight, seed):
    """The gyro shakes only while the motors run."""
    flight = flight.after_rest(90, 0.0)
    noise = np.where(flight.times < 90, 0.0005, 0.01)[:, np.newaxis]
    return sensor_entries(flight, seed, noise=noise), command_entries(flight.times, flight.commands)


def _disarmed(flight, seed):
    return _as_they_are(flight.after_rest(10, flight.commands[-10 * RATE :]), seed)


def _blind_tracker(flight, seed):
    return sensor_entries(flight, seed, blind=(8, 14)), command_entries(flight.times, flight.commands)


def _tracker_alone(flight, seed):
    return sensor_entries(flight, seed, gyro=False), command_entries(flight.times, flight.commands)


def _late(flight, seed):
    late = np.random.default_rng([seed, 3]).uniform(0, 0.02, len(flight.times[::20]))
    return sensor_entries(flight, seed), command_entries(flight.times[::20] + late, flight.commands[::20])


class Case(NamedTuple):
    vehicle: str
    record: Callable = _as_they_are
    only_in_training: bool = False  # the other flight is recorded plainly


CASES = {
    **{name: Case(name) for name in ("quadrotor", "fans", "stepped", "dead band")},
    "wrench": Case("wrench", _wrench),
    "pulses from 1000": Case("quadrotor", _pulses(1000, 1000)),
    "pulses about 1500": Case("fans", _pulses(1500, 400)),
    "bytes about 128": Case("fans", _pulses(128, 100)),
    "pulses that stand, then stop": Case("fans", _standing_then_silent, True),
    "steps at 5 Hz": Case("stepped", _at_5_hz("array")),
    "a topic each": Case("stepped", _at_5_hz("topics")),
    "late by 0 to 20 ms": Case("stepped", _late),
    "sixteen channels": Case("fans", _sixteen),
    "a long rest first": Case("fans", _after_a_rest, True),
    "disarmed first": Case("fans", _disarmed, True),
    "a blind tracker": Case("fans", _blind_tracker, True),
    "a tracker alone": Case("fans", _tracker_alone),
    "saturated": Case("limited", _wrench),
    "one axis": Case("yaw", _wrench),
}
_PLAIN = {"pulses that stand, then stop": _pulses(1500, 400)}


@cache
def flight_of(vehicle, seed, duration):
    return VEHICLES[vehicle].fly(seed, duration)


def tuned(name, folder, duration=30):
    """The file, and what `tune` printed."""
    case, file = CASES[name], folder / "robot.yaml"
    bag = write(folder / "train", *case.record(flight_of(case.vehicle, 0, duration), 0))
    text = cotangent("tune", bag, "--output", file, "--no-report")
    return load(file), text


def after_a_second(name, folder, duration=30):
    """With the file that `tuned` has left in that folder."""
    case = CASES[name]
    flight, record = (
        flight_of(case.vehicle, 1, duration),
        _PLAIN.get(name, _as_they_are if case.only_in_training else case.record),
    )
    bag = write(folder / "test", *record(flight, 1))
    return blinded(bag, folder / "robot.yaml", Slerp(flight.times, flight.attitudes), 1.0, 2.0, 2.0)

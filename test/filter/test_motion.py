"""Motions that an IMU alone can take for a tilt or a bias: slow turns, starts in motion, waves and blows."""

import numpy as np
import pytest

from cotangent_estimator.estimation.status import TRUSTED
from scenarios.rides import Ride, X, Y, Z, ramp, rms, silent_share
from scenarios.rig import G


def same(t, field):
    return field


@pytest.mark.parametrize("size", [0.5, 1, 2])
@pytest.mark.parametrize("field", [None, same], ids=["alone", "with a compass"])
def test_a_turn_that_sets_in_slowly_is_followed(size, field):
    ride = Ride(200, lambda t: np.outer(np.radians(size) * np.clip((t - 10) / 60, 0, 1), Z))
    track = ride.follow(hertz=50, bias=0.003, field=field)
    assert np.degrees(track.angle[track.within(2)].max()) < (2 if field else 20) and not silent_share(track)


@pytest.mark.parametrize("size", [0.3, 1])
def test_a_turn_from_the_start_is_told_by_a_compass_or_else_left_in_doubt(size):
    ride = Ride(120, lambda t: np.outer(np.radians(size) + 0 * t, Z))
    alone, told = ride.follow(hertz=50), ride.follow(hertz=50, field=same)
    assert silent_share(alone) < 0.05 and np.degrees(alone.std[-1, 2]) > 10
    assert np.degrees(told.angle[told.within(30)].max()) < 2 and not silent_share(told)


def test_a_parked_body_stands_though_its_heading_is_in_doubt():
    track = Ride(120).follow(hertz=50, bias=0.005)
    assert np.degrees(np.ptp(track.error[track.within(5), 2])) < 1 < 10 < np.degrees(track.std[-1, 2])


@pytest.mark.parametrize("size", [0.001, 0.005])
def test_a_parked_gyro_that_warms_neither_tilts_nor_is_silent(size):
    ride = Ride(200)
    t, rates = (arrays := ride.arrays(hertz=50))["gyro"]
    track = ride.follow(arrays | {"gyro": (t, rates + size * np.outer(1 - np.exp(-t / 60), [1, -1, 1]))})
    assert rms(track.tilt) < 0.3 and not silent_share(track)


def steady_turn(speed, turn, is_banked):
    bank = -np.arctan(speed * turn / G) * is_banked
    rate = turn * np.array([0, np.sin(bank), np.cos(bank)])
    return Ride(40, lambda t: np.outer(1 + 0 * t, rate), lambda t: speed + 0 * t, start=(bank, 0, 0))


STARTS = {
    "a car's turn": lambda size: steady_turn(10, 0.2 * size, False),
    "an aeroplane's turn": lambda size: steady_turn(20, 0.17 * size, True),
    "a push": lambda size: Ride(40, push=lambda t: np.outer(2 * size * (t < 8), X)),
    "a short push": lambda size: Ride(40, push=lambda t: np.outer(2 * size * (1 - ramp(t, 3)), Y)),
}


@pytest.mark.parametrize("name", STARTS)
@pytest.mark.parametrize("size", [0.5, 1, 1.5])
def test_a_start_in_acceleration_is_honest(name, size):
    track = STARTS[name](size).follow(bias=0.002)
    assert np.degrees(track.tilt[0]) > 4 and silent_share(track) < 0.03
    assert "turn" in name or np.degrees(track.tilt[-1]) < 1  # a steady turn gives the same data as a biased gyro


@pytest.mark.parametrize("speed", [0, 10])
def test_when_a_first_steady_turn_ends_the_tilt_is_sure_and_right(speed):
    ride = Ride(70, lambda t: np.outer(0.15 * (1 - ramp(t, 20, 2)), Z), lambda t: speed + 0 * t, start=(0, 0, 0))
    track = ride.follow(bias=0.002)
    assert silent_share(track) < 0.03 and np.degrees(track.tilt[-1]) < 0.5 and np.degrees(track.std[-1, 0]) < 1


@pytest.mark.parametrize("gain", [0.94, 0.97, 1.03, 1.06])
def test_a_parked_accelerometer_may_have_a_poor_gain(gain):
    ride = Ride(40)
    t, forces = (arrays := ride.arrays(bias=0.005))["gravity"]
    track = ride.follow(arrays | {"gravity": (t, gain * forces)})
    assert np.degrees(track.angle[track.within(1)].max()) < 1.5 and track.statuses(20) == {"ok"}
    assert np.degrees(track.std[-1, 0]) < 1.5


@pytest.mark.parametrize("phase", [0, 1.5])
def test_a_boat(phase):
    def waves(t):
        return 0.6 * np.c_[np.cos(np.pi / 4 * t + phase), 0 * t, np.sin(np.pi / 4 * t + phase)]

    track = Ride(120, lambda t: np.outer(0.17 * np.pi / 3 * np.cos(np.pi / 3 * t), X), push=waves).follow(hertz=50)
    assert rms(track.tilt) < 2 and not silent_share(track)


@pytest.mark.parametrize("size", [0.5, 1, 2])
def test_the_blows_of_a_trot_are_weighed(size):
    def blows(t):
        return 2.5 * size * G * np.outer(((np.rint(400 * t) % 100 < 8) - 0.08) * (t > 5), [0.4, 0.1, 0.9])

    track = Ride(60, push=blows).follow(hertz=200, bias=0.003)
    assert rms(track.tilt) < 1 and not silent_share(track)


@pytest.mark.parametrize("speed", [0.3, 1.0])
def test_a_differential_drive_is_trusted(speed):
    def rate(t):
        return np.outer(1.2 * (ramp(t % 10, 7, 0.2) - ramp(t % 10, 8.5, 0.2)), Z)

    track = Ride(80, rate, lambda t: speed * (ramp(t % 10, 2, 0.5) - ramp(t % 10, 6, 0.5))).follow(bias=0.003)
    assert np.isin(track.status, TRUSTED).mean() > 0.9 and rms(track.tilt) < 1 and not silent_share(track)


@pytest.mark.parametrize("size", [8.5, 17])
def test_a_gyros_wild_samples_do_not_turn_the_heading(size):
    ride = Ride(60, lambda t: np.outer(0.3 * np.sin(0.5 * t) * ramp(t, 5), Z))
    t, rates = (arrays := ride.arrays())["gyro"]
    track = ride.follow(arrays | {"gyro": (t, rates + size * np.outer(np.arange(len(t)) % 300 == 299, Z))})
    assert np.degrees(track.angle.max()) < 5

"""config/imu_only.yaml with iron on the body, magnets in the room, and a declination."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.simulation.world import World
from scenarios.rides import FILE, Ride, Z, drive, ramp, rms, silent_share
from scenarios.rig import FIELD

RATES = {
    "rest": None,
    "yaw": lambda t: np.outer(0.3 * ramp(t, 1), Z),
    "slow": lambda t: 0.2 * np.sin(np.outer(t, [0.31, 0.23, 0.17]) + np.arange(3)),
    "sway": lambda t: np.sin(np.outer(t, [1.1, 0.8, 1.4])) * ramp(t, 1)[:, None],
}
TURNING = ("yaw", "slow", "sway")
SIZES = (0.5, 1, 2)
OBLIQUE = np.array([0.8, -0.36, 0.48])


@cache
def ride(motion, heading=1.0):
    return Ride(100, RATES[motion], start=(0.05, -0.03, heading), step=1 / 100)


def follow(motion, on_body=lambda t: 0.0, in_room=lambda t: np.zeros(3), heading=1.0, **changes):
    own = ride(motion, heading)

    def field(t, earths):
        return earths + on_body(t) + own.at(t)[0].inv().apply(in_room(t))

    return own.follow(field=field, hertz=50, bias=0.002, changes={f"compass.{key}": x for key, x in changes.items()})


def last_error(track):
    return np.degrees(track.angle[-1])


def is_trusted(track, start, end=np.inf):
    return track.statuses(start, end) <= set(TRUSTED)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("motion", RATES)
def test_a_declared_iron_is_honest_from_any_start(motion, size):
    for heading in (-2.5, -1.0, 0.5, 2.0):
        track = follow(motion, lambda t: 1.7e-5 * size * OBLIQUE, heading=heading, bias_std=1e-5 * size)
        assert silent_share(track) < 0.02
        assert motion in ("rest", "yaw") or (last_error(track) < 1 and is_trusted(track, 20))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("motion", TURNING)
@pytest.mark.parametrize("declared", [FILE["compass.bias_std"], 0.0])
def test_an_undeclared_iron_is_learnt_as_the_body_turns(motion, size, declared):
    track = follow(motion, lambda t: 5e-6 * size * OBLIQUE, bias_std=declared)
    assert silent_share(track) < 0.05 and last_error(track) < 2 and is_trusted(track, 20)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("motion", RATES)
@pytest.mark.parametrize("place", ["on_body", "in_room"])
def test_a_magnet_from_the_start_is_recovered_from(place, motion, size):
    track = follow(motion, **{place: lambda t: np.outer(t < 10, 2e-5 * size * OBLIQUE)})
    later = track.within(10.5)
    assert last_error(track) < 5 and is_trusted(track, 70)
    assert np.mean(np.isin(track.status[later], TRUSTED) & (track.nees[later] > 30)) < 0.02


@pytest.mark.parametrize("field", [3e-4 * OBLIQUE, 1e-5 * OBLIQUE], ids=["too strong", "too weak"])
@pytest.mark.parametrize("motion", ["rest", "sway"])
def test_a_field_that_cannot_be_the_earths_is_not_taken_for_north(motion, field):
    first = follow(motion, in_room=lambda t: np.outer(t < 40, field - FIELD))
    assert silent_share(first) < 0.02 and last_error(first) < 5
    later = follow(motion, in_room=lambda t: np.outer(t > 5, field - FIELD))
    assert not silent_share(later) and last_error(later) < 10


def test_an_iron_that_is_stronger_than_the_earths_field_is_learnt():
    track = follow("sway", lambda t: 2e-4 * OBLIQUE)
    assert not silent_share(track) and last_error(track) < 1 and is_trusted(track, 20)


def test_a_passing_magnet_is_no_trouble_in_a_field_that_has_lasted():
    track = follow("sway", in_room=lambda t: np.outer((t > 30) & (t < 45), 3e-5 * OBLIQUE))
    assert is_trusted(track, 1) and not silent_share(track) and np.degrees(track.angle[track.within(20)].max()) < 2


def test_the_covariance_keeps_the_chance_that_the_first_field_was_the_earths():
    track = follow("sway", in_room=lambda t: np.outer(t > 20, 2e-5 * OBLIQUE))
    assert last_error(track) > 30 and silent_share(track) < 0.02 and is_trusted(track, 70)


def declined(angle):
    """Magnetic north lies so far to the east."""
    return Rotation.from_rotvec(-angle * Z).apply(FIELD) - FIELD


@pytest.mark.parametrize("angle", [0.3, -2.0])
def test_a_declination_gives_true_north(angle):
    assert last_error(follow("sway", in_room=lambda t: declined(angle), declination=angle)) < 0.5


def test_the_simulated_field_points_east_of_north_by_the_declination():
    exact = {f"compass.{key}": 0.0 for key in ("bias_std", "bend_std", "delay", "delay_std")}
    level = {"initial.attitude_xyzw": [0, 0, 0, 1], "initial.attitude_std": 0.0}
    world = World(parse(FILE | exact | level | {"compass.declination": 0.3, "compass.noise": 1e-9}), 10**9)
    [(east, north, _)] = [event[2] for event in world.tick() if event.name == "compass"]
    assert np.arctan2(east, north) == pytest.approx(0.3, abs=1e-3)


def beside_gnss(one_by_one=False, **changes):
    car = drive(heading=1.0)
    arrays = car.arrays(hertz=50, field=lambda t, field: field + car.at(t)[0].inv().apply(declined(0.25)))
    changes = {"speed.axes": "world"} | {f"compass.{key}": value for key, value in changes.items()}
    return car.follow(arrays | {"speed": car.velocities("world")}, changes, one_by_one)


def test_a_declination_makes_a_compass_agree_with_a_gnss_velocity():
    track = beside_gnss(declination=0.25)
    assert rms(track.angle[track.within(1)]) < 1 and is_trusted(track, 1) and not silent_share(track)


def test_a_gnss_velocity_teaches_the_declination():
    track = beside_gnss(True, declination_std=0.2)
    assert track.estimates[-1].learnt["compass.declination"].value == pytest.approx(0.25, abs=0.02)
    assert rms(track.angle[track.within(15)]) < 1 and is_trusted(track, 1) and not silent_share(track)


@pytest.mark.parametrize("other", [{"reference": FIELD.tolist()}, {"reference_topic": "field", "bend_std": 0.0}])
def test_a_declination_beside_a_reference_is_refused(other):
    with pytest.raises(UserError, match=r"compass\.declination"):
        parse(FILE | {f"compass.{key}": value for key, value in (other | {"declination": 0.1}).items()})

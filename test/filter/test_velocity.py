"""A measured velocity, and a vehicle's prior on motion, on a car whose truth shares no code with the filter."""

import numpy as np
import pytest
from example_kinds import radar

from cotangent_estimator import Estimator
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.models.sensors import SENSORS
from cotangent_estimator.parameters.config import parse
from scenarios.rides import FILE, SPEED_NOISE, Ride, X, Y, Z, drive, multirotor, ramp, rms, silent_share
from scenarios.rig import ns

DRIVES = {"body": drive(), "world": drive(heading=2.0)}  # nothing shows the heading of the first
BIAS = 0.003


def followed(axes, spoil=lambda t, values: values, changes=(), one_by_one=False, ride=None, **more):
    ride = ride or DRIVES[axes]
    t, values = ride.velocities(axes, **more)
    arrays = ride.arrays(hertz=50, bias=BIAS) | {"speed": (t, spoil(t, values))}
    return ride.follow(arrays, {"speed.axes": axes} | dict(changes), one_by_one)


def window(t, start, end, edge=1e-3):
    return (ramp(t, start, edge) - ramp(t, end, edge))[:, None]


def settled_tilt(track):
    return rms(track.tilt[track.within(12)])


@pytest.mark.parametrize("axes", DRIVES)
def test_it_holds_the_tilt_where_the_imu_alone_cannot(axes):
    track, alone = followed(axes), DRIVES[axes].follow(hertz=50, bias=BIAS)
    assert settled_tilt(track) < min(0.2, 0.5 * settled_tilt(alone))
    assert track.statuses(12) == {"ok"} and not silent_share(track)


@pytest.mark.parametrize("heading", np.linspace(-3.1, 3.1, 9))
def test_the_heading_is_found_from_any_start_once_it_accelerates(heading):
    track = followed("world", ride=drive(heading, 25))
    assert track.statuses(0.5, 3) == {"coasting"} and track.std[track.within(0.5, 3), 2].min() > 1.5
    assert track.statuses(12) == {"ok"} and rms(track.angle[track.within(15)]) < 2 and not silent_share(track)


def test_a_steady_course_shows_no_heading():
    track = followed("world", ride=Ride(60, speed=lambda t: 10 + 0 * t, start=(0, 0, 2.0)))
    assert track.statuses(1) == {"coasting"} and not silent_share(track) and settled_tilt(track) < 0.5


@pytest.mark.parametrize("noise", [(0.002, 0.03), (0.008, 0.15)])
def test_a_long_cruise_lets_the_heading_grow_vague(noise):
    ride = Ride(600, speed=lambda t: 20 * ramp(t, 3, 8), start=(0, 0, 2.0), step=0.04)
    arrays = ride.arrays(hertz=25, bias=BIAS, noise=noise) | {"speed": ride.velocities("world", 5)}
    track = ride.follow(arrays, {"speed.axes": "world"})
    assert track.statuses(12, 20) == {"ok"} and not silent_share(track) and settled_tilt(track) < 0.5


@pytest.mark.parametrize("size", [1.5, 3.0, 4.5])
def test_a_heading_that_the_gyro_has_lost_is_sought_anew(size):
    ride = DRIVES["world"]
    t, rates = (arrays := ride.arrays(hertz=50, bias=BIAS))["gyro"]
    wrong = rates + size * Z * np.sin(np.pi * np.clip(t - 20, 0, 1))[:, None]
    track = ride.follow(arrays | {"gyro": (t, wrong), "speed": ride.velocities("world")}, {"speed.axes": "world"})
    assert track.angle[track.within(20)].max() > 0.7 and rms(track.angle[track.within(45)]) < 2
    assert silent_share(track) < 0.03


@pytest.mark.parametrize("heading", [0.0, 2.0])
@pytest.mark.parametrize(("push", "until"), [(1.0, 15), (2.0, 8)])
def test_a_start_in_a_push_tells_tilt_from_heading_only_at_its_end(heading, push, until):
    track = followed("world", ride=Ride(50, speed=lambda t: push * np.minimum(t, until), start=(0, 0, heading)))
    assert silent_share(track) < 0.03 and rms(track.tilt[track.within(until + 8)]) < 1


@pytest.mark.parametrize("phase", [1, 3])
@pytest.mark.parametrize("field", [None, lambda t, field: field], ids=["alone", "with a compass"])
def test_a_fast_sensor_does_not_spoil_a_start_in_hard_acceleration(phase, field):
    ride = Ride(
        20,
        lambda t: 0.5 * np.sin(np.outer(t, [0.9, 0.6, 0.5])),
        push=lambda t: 6 * np.cos(np.outer(t, [0.7, 0.9, 0]) + phase) * [1, 1, 0],
    )
    track = ride.follow(
        ride.arrays(bias=BIAS, field=field) | {"speed": ride.velocities("world", 100)}, {"speed.axes": "world"}
    )
    assert silent_share(track) < 0.03 and rms(track.angle[track.within(15)]) < 1.5


def test_a_second_receiver_takes_the_search_over():
    ride = DRIVES["world"]
    t, values = ride.velocities("world")
    arrays = ride.arrays(hertz=50, bias=BIAS) | {
        "speed": (t[:20], values[:20]),
        "spare": ride.velocities("world", seed=1),
    }
    spare = {"spare.kind": "velocity", "spare.topic": "spare", "spare.noise": SPEED_NOISE, "spare.axes": "world"}
    track = ride.follow(arrays, spare | {"speed.axes": "world"})
    assert rms(track.angle[track.within(15)]) < 2 and not silent_share(track)


def test_axes_that_its_frame_tells_late_leave_the_heading_unknown():
    given = {"sensors": ["gyro", "gravity", "speed"], "speed.kind": "velocity", "speed.topic": "v"}
    estimator = Pipeline(parse(FILE | given))
    for k in range(100):
        if k == 50:
            estimator.remount({"speed.axes": "world"})
        estimator.add("gyro", ns(k / 50), [0, 0, 0])
        estimator.add("gravity", ns(k / 50), [0, 0, 9.81])
    assert estimator.estimate().covariance[2, 2] > 3


@pytest.mark.parametrize("axes", DRIVES)
def test_a_delay_a_lever_and_a_scale_are_learnt(axes):
    given = {"speed.delay": 0.2, "speed.delay_std": 0.05, "speed.position_std": 1.0, "speed.scale_std": 0.03}
    track = followed(axes, lambda t, values: 1.03 * values, given, True, delay=0.25, position=(1.0, 0, 0))
    learnt = {key: track.estimates[-1].learnt[f"speed.{key}"].value for key in ("delay", "position", "scale")}
    assert np.append(learnt["delay"], learnt["scale"][0, 0]) == pytest.approx([0.25, 1 / 1.03], abs=0.015)
    assert learnt["position"][0] == pytest.approx(1.0, abs=0.3)
    assert settled_tilt(track) < 0.3 and not silent_share(track)


@pytest.mark.parametrize(("axes", "kept"), [("world", [1, 1, 0]), ("body", [1, 0, 0])])
def test_an_axis_is_left_out_by_a_nan_as_by_its_noise(axes, kept):
    by_nan = followed(axes, lambda t, values: np.where(kept, values, np.nan))
    noise = {"speed.noise": np.where(kept, SPEED_NOISE, 100.0)}
    by_noise = followed(axes, lambda t, values: np.where(kept, values, 7.0), noise)
    assert np.abs(by_nan.error - by_noise.error)[by_nan.within(12)].max() < 1e-3
    assert settled_tilt(by_nan) < 1 and not silent_share(by_nan)


@pytest.mark.parametrize("variance", [-1.0, 1e6, np.inf])
def test_an_axis_is_left_out_by_its_variance(variance):
    def tilt_after(vertical):
        estimator = Estimator(
            FILE | {"sensors": ["gyro", "gravity", "speed"], "speed.kind": "velocity", "speed.topic": "v"}
        )
        for k in range(200):
            estimator.add("gyro", ns(k / 50), [0, 0, 0])
            estimator.add("gravity", ns(k / 50), [0, 0, 9.81])
            estimator.add("speed", ns(k / 50), [1, 0, vertical * k], np.diag([0.01, 0.01, variance]))
        assert estimator.report()["inputs"]["speed"]["used"] > 180
        return estimator.estimate().covariance

    assert (tilt_after(1.0) == tilt_after(0.0)).all()


FAULTS = {
    "a wheel spins": ("body", lambda t, size: size * X * window(t, 25, 27)),
    "a wheel spins up": ("body", lambda t, size: size * X * window(t, 25, 28, 0.5)),
    "a wheel slips again and again": ("body", lambda t, size: size * X * window(t % 4, 1, 2, 0.2) * window(t, 20, 40)),
    "a fix jumps": ("world", lambda t, size: size * X * window(t, 25, 27)),
    "a fix jumps for good": ("world", lambda t, size: size * Y * window(t, 25, 99)),
    "a fix flickers": ("world", lambda t, size: size * Y * window(t % 4, 1, 2) * window(t, 20, 40)),
}


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("size", [0.5, 2, 6])
def test_a_slip_or_a_jump_does_not_tilt(name, size):
    axes, fault = FAULTS[name]
    track = followed(axes, lambda t, values: values + fault(t, size))
    assert np.degrees(track.tilt[track.within(12)].max()) < 0.7 and not silent_share(track) and track.status[-1] == "ok"


def test_a_new_noise_takes_a_left_out_axis_in_again():
    speed = {"speed.kind": "velocity", "speed.topic": "v", "speed.noise": [0.1, 100.0, 100.0]}
    estimator = Estimator(FILE | {"sensors": ["gyro", "gravity", "speed"]} | speed)
    estimator.set_parameters({"speed.noise": 0.1})
    estimator.add("speed", ns(0), [np.nan, 1.0, 0.0])
    assert "absent" not in estimator.report()["inputs"]["speed"]["dropped"]


def test_wheels_that_stand_are_not_stuck():
    ride = Ride(40, speed=lambda t: 1.5 * (ramp(t, 3, 2) - ramp(t, 15, 2)))
    track = followed("body", lambda t, values: values * X * ((t > 3) & (t < 17))[:, None], ride=ride)
    assert track.statuses(1) == {"ok"} and settled_tilt(track) < 0.3


@pytest.mark.parametrize("axes", DRIVES)
def test_its_outage_coasts_and_is_honest(axes):
    ride, (t, values) = DRIVES[axes], DRIVES[axes].velocities(axes)
    heard = (t < 20) | (t > 45)
    track = ride.follow(ride.arrays(hertz=50, bias=BIAS) | {"speed": (t[heard], values[heard])}, {"speed.axes": axes})
    assert track.statuses(22, 45) == {"coasting"} and track.statuses(50) == {"ok"}
    assert not silent_share(track) and rms(track.tilt[track.within(50)]) < 0.3


def after_a_blind_gyro(axes):
    ride = DRIVES[axes]
    t, rates = (arrays := ride.arrays(hertz=50, bias=BIAS))["gyro"]
    wrong = rates + 5.0 * X * np.sin(np.pi * np.clip(t - 20, 0, 1))[:, None]
    return ride.follow(arrays | {"gyro": (t, wrong), "speed": ride.velocities(axes)}, {"speed.axes": axes})


@pytest.mark.parametrize("axes", DRIVES)
def test_a_tilt_that_a_blind_gyro_lost_is_reported(axes):
    track = after_a_blind_gyro(axes)
    assert track.tilt.max() > 2 and silent_share(track) < 0.1


@pytest.mark.parametrize("axes", DRIVES)
def test_a_tilt_that_a_blind_gyro_lost_is_found_again(axes):
    track = after_a_blind_gyro(axes)
    assert rms(track.tilt[track.within(30)]) < 1


MISTAKES = {
    "unit": ("body", lambda t, values: 3.6 * values, "speed.scale", 1 / 3.6),
    "delay": ("world", lambda t, values: np.roll(values, 5, axis=0), "speed.delay", 0.5),
    "world for body": ("body", lambda t, values: DRIVES["world"].velocities("world")[1], "speed.axes", "world"),
    "body for world": ("world", lambda t, values: DRIVES["body"].velocities("body")[1], "speed.axes", "body"),
    "north, east, down": ("world", lambda t, values: values[:, [1, 0, 2]] * [1, 1, -1], "speed.convention", "ned_frd"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_reported_with_its_cure(name):
    axes, spoil, key, value = MISTAKES[name]
    track = followed(axes, spoil, one_by_one=True)
    (finding,) = (own for own in track.estimator.findings() if own.has_line)
    assert finding.key == key and finding.value == (value if isinstance(value, str) else pytest.approx(value, rel=0.1))
    assert np.mean(track.status[track.within(12)] == "degraded") > 0.8


def test_a_wrong_sign_on_a_level_road_is_named_but_could_be_a_mount():
    (finding,) = followed("body", lambda t, values: -values, one_by_one=True).estimator.findings()
    assert (finding.input, finding.cause, finding.has_line) == ("speed", "sign", False)


def test_another_sort_of_velocity_takes_one_file(monkeypatch):
    monkeypatch.setitem(SENSORS, "radar", radar.KIND)
    ride = DRIVES["body"]
    arrays = ride.arrays(hertz=50, bias=BIAS) | {"speed": ride.velocities("body")}
    track = ride.follow(arrays, {"speed.kind": "radar"})
    assert settled_tilt(track) < 0.7 * settled_tilt(ride.follow(hertz=50, bias=BIAS)) and not silent_share(track)


def test_forward_holds_a_car_in_its_turns():
    ride = DRIVES["body"]
    track = ride.follow(hertz=50, bias=BIAS, changes={"body.motion": "forward"})
    assert settled_tilt(track) < 0.7 * settled_tilt(ride.follow(hertz=50, bias=BIAS))
    assert track.statuses(12) == {"ok"} and not silent_share(track)


@pytest.mark.parametrize("drag", [0.25, 0.7])
def test_rotors_hold_a_multirotor_and_their_drag_is_learnt(drag):
    ride = multirotor(drag)
    track = ride.follow(hertz=50, bias=BIAS, changes={"body.motion": "rotors"}, one_by_one=True)
    assert settled_tilt(track) < 0.5 and track.statuses(1) == {"ok"} and not silent_share(track)
    assert track.estimates[-1].learnt["body.rotor_drag"].value == pytest.approx(drag, rel=0.1)


def test_a_take_off_into_wind_is_no_tilt():
    ride = multirotor(0.4, wind=lambda t: 4.0 * ramp(t, 8) * X)
    track = ride.follow(hertz=50, bias=BIAS, changes={"body.motion": "rotors"})
    assert rms(track.tilt) < 1.5 and not silent_share(track)


@pytest.mark.parametrize("motion", ["rotors", "forward"])
@pytest.mark.parametrize("size", [1.5, 5])
def test_a_wrong_motion_is_not_silent(motion, size):
    def push(t):
        return size * np.sin(np.outer(t, [1.3, 1.7, 2.1])) * ramp(t, 3)[:, None]

    ride = Ride(40, lambda t: np.outer(0.5 * np.sin(0.7 * t) * ramp(t, 3), Z), push=push)
    track = ride.follow(hertz=50, changes={"body.motion": motion}, one_by_one=True)
    assert silent_share(track) < 0.02
    if size > 2:
        assert "degraded" in track.statuses(10) and [own.key for own in track.estimator.findings()] == ["body.motion"]


@pytest.mark.parametrize("given", [{"speed.kind": "velocity", "speed.topic": "v"}, {"body.motion": "rotors"}])
def test_it_needs_an_imu(given):
    gyro = {"body.inertia": 1.0, "gyro.kind": "gyro", "gyro.topic": "imu"}
    with pytest.raises(UserError, match="needs a gyro and an accelerometer"):
        Estimator(gyro | given | {"sensors": ["gyro", "speed"][: len(given)]})

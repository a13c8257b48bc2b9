"""`tune` with no file, on commands as robots publish them. A recording has several blemishes, to save time."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from cotangent_estimator.parameters.config import Config
from cotangent_estimator.parameters.parameter_file import load
from scenarios.commands import VEHICLES, flight_of
from scenarios.recorded import RATE, Blinded, blinded, command_entries, cotangent, imu_entries, sensor_entries, write
from scenarios.telemetry import PERIOD, wheel_entries

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DURATION, REST, BLIND = 20, 15, (22, 25)  # s
WORKING = [2, 3, 4, 5, 6]  # of sixteen channels
LATEST = 0.02  # s


class Tuned(NamedTuple):
    config: Config
    text: str
    blind: Blinded  # for 1 s, in another flight


def tuned(folder, vehicle, record, record_other=None):
    file, (first, other) = folder / "robot.yaml", (flight_of(vehicle, seed, DURATION) for seed in (0, 1))
    text = cotangent("tune", write(folder / "train", *record(first, 0)), "--output", file, "--no-report")
    bag = write(folder / "test", *(record_other or record)(other, 1))
    return Tuned(load(file), text, blinded(bag, file, Slerp(other.times, other.attitudes), 1.0, 2.0, 2.0))


def rides_out_a_second(blind):
    return blind.degrees < 0.1 * blind.held and 0.8 < blind.nees < 9.0 and blind.trusted > 0.9


def response(config):
    """rad/s² for a unit of each command."""
    return np.linalg.solve(config.rigid_body.inertia, config.command_to_torque)


def mixer_error(found, vehicle):
    true = VEHICLES[vehicle].mixer / VEHICLES[vehicle].inertia[:, np.newaxis]
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def sixteen_channels(flight):
    """One of the idle ones is a switch."""
    channels = np.tile([0.0, 1500.0, 1100.0, 0.0], (len(flight.times), 4))
    channels[:, WORKING], channels[len(channels) // 2 :, 12] = 1500 + 400 * flight.commands, 1900
    return command_entries(flight.times, channels)


@pytest.fixture(scope="module")
def pulses(tmp_path_factory):
    """It stands disarmed first, while commands come and its gyro is quiet. Later its tracker goes blind."""

    def record(flight, seed):
        flight = flight.after_rest(REST, flight.commands[-REST * RATE :])
        noise = np.where(flight.times < REST, 0.0003, 0.003)[:, np.newaxis]
        return sensor_entries(flight, seed, noise=noise, blind=BLIND), sixteen_channels(flight)

    def record_other(flight, seed):
        return sensor_entries(flight, seed), sixteen_channels(flight)

    return tuned(tmp_path_factory.mktemp("pulses"), "fans", record, record_other)


def test_the_neutral_of_reversing_fans_is_found(pulses):
    assert np.broadcast_to(pulses.config.torque.neutral, 16)[WORKING] == pytest.approx(1500, abs=2)


def test_only_the_working_channels_get_a_gain(pulses):
    assert np.flatnonzero(pulses.config.command_to_torque.any(axis=0)).tolist() == WORKING
    assert mixer_error(400 * response(pulses.config)[:, WORKING], "fans") < 0.1


def test_a_rest_and_a_blind_tracker_are_left_out(pulses):
    stood, blind = (
        float(re.search(rf"eft out ([\d.]+) s in which {why}", pulses.text)[1])
        for why in ("the body stood still", "it was blind")
    )
    assert stood == pytest.approx(REST, abs=1.0)
    assert blind == pytest.approx(BLIND[1] - BLIND[0], abs=0.1)
    assert pulses.config.sensors["gyro"].noise == pytest.approx(0.003, rel=0.1)
    assert rides_out_a_second(pulses.blind), pulses.blind


@pytest.fixture(scope="module")
def late_steps(tmp_path_factory):
    """At 5 Hz with no stamps, on a topic for each thruster."""

    def record(flight, seed):
        times, commands = flight.times[:: RATE // 5], flight.commands[:: RATE // 5]
        late = np.random.default_rng([seed, 3]).uniform(0, LATEST, len(times))
        return sensor_entries(flight, seed), command_entries(times + late, commands, "topics")

    return tuned(tmp_path_factory.mktemp("late_steps"), "stepped", record)


def test_held_steps_on_a_topic_each_give_the_mixer(late_steps):
    assert list(late_steps.config.torque.topic) == [f"thruster_{k}/command" for k in range(1, 6)]
    assert mixer_error(response(late_steps.config), "stepped") < 0.1


def test_late_commands_get_a_latency_and_a_jitter_and_are_trusted(late_steps):
    assert late_steps.config.torque.latency == pytest.approx(LATEST / 2, rel=0.3)
    assert late_steps.config.torque.jitter == pytest.approx(LATEST / 12**0.5, rel=0.3)
    assert rides_out_a_second(late_steps.blind), late_steps.blind


def test_a_quadrotors_pulses_are_drafted_as_from_1000(tmp_path):
    flight = flight_of("quadrotor", 0, DURATION)
    bag = write(tmp_path / "bag", sensor_entries(flight), command_entries(flight.times, 1000 + 1000 * flight.commands))
    cotangent("init", bag, "--output", tmp_path / "robot.yaml")
    assert load(tmp_path / "robot.yaml").torque.neutral == pytest.approx(1000)


def test_a_tracker_alone_shows_the_mixer_and_the_limit_of_actuators_that_saturate(tmp_path):
    def record(flight, seed):
        return sensor_entries(flight, seed, gyro=False), command_entries(flight.times, flight.commands, "wrench")

    config, _, blind = tuned(tmp_path, "limited", record)
    assert list(config.sensors) == ["tracker"]
    assert config.torque.limit == pytest.approx(VEHICLES["limited"].limit, rel=0.05)
    assert mixer_error(response(config), "limited") < 0.1
    assert rides_out_a_second(blind), blind


def test_a_wrench_that_no_body_could_obey_in_newton_metres_is_tuned_as_having_no_unit(tmp_path):
    """In N m, the moment about z would be far above the sum of the others."""
    flight, file = flight_of("wrench", 0, 4), tmp_path / "robot.yaml"
    commands = command_entries(flight.times, flight.commands * [1, 1, 10], "wrench")
    text = cotangent("tune", write(tmp_path / "bag", sensor_entries(flight), commands), "--output", file, "--no-report")
    config = load(file)
    assert config.torque.topic and not config.torque.calibrated and "is taken in N m" not in text
    assert mixer_error(response(config) * [1, 1, 10], "wrench") < 0.1


def test_of_a_wrench_that_acts_about_one_axis_the_others_get_no_gain_and_numpy_does_not_warn(tmp_path):
    def record(flight, seed):
        return sensor_entries(flight, seed), command_entries(flight.times, flight.commands, "wrench")

    config, _, blind = tuned(tmp_path, "yaw", record)
    assert response(config)[2, 2] == pytest.approx(1 / VEHICLES["yaw"].inertia[2], rel=0.05)
    assert abs(response(config)[:2]).max() < 0.05 * response(config)[2, 2]
    assert rides_out_a_second(blind), blind


def test_wheels_are_found_with_their_axes_and_the_onboard_attitude_beside_them(tmp_path):
    """The wheels take up whatever keeps the momentum steady in the world."""
    random, inertia, wheel = np.random.default_rng(0), np.array([0.04, 0.05, 0.02]), 2e-5
    axes, step, seen = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix(), 0.1, slice(None, None, 10 * PERIOD)
    times = np.arange(0, 900, step)
    rates = 0.03 * np.sin(times[:, np.newaxis] / [7.0, 11.0, 17.0] + [0.0, 1.0, 2.0])
    turns = [np.eye(3)]
    for turn in Rotation.from_rotvec(0.5 * step * (rates[1:] + rates[:-1])).as_matrix():
        turns.append(turns[-1] @ turn)
    times, rates, attitudes = times[seen], rates[seen], Rotation.from_matrix(turns[seen])
    speeds = (attitudes.inv().apply([1e-3, -5e-4, 8e-4]) - inertia * rates) @ axes / wheel
    errors = random.standard_normal((3, *rates.shape))
    onboard = (attitudes * Rotation.from_rotvec(0.002 * errors[0])).as_quat()
    imu = imu_entries(times, rates + 1e-4 * errors[1], None, onboard)
    bag = write(tmp_path / "bag", imu, wheel_entries(times, speeds + 0.1 * errors[2]))
    cotangent("tune", bag, "--output", tmp_path / "robot.yaml", "--no-report")
    config = load(tmp_path / "robot.yaml")
    assert (config.sensors["tracker"].topic, config.wheels.topic) == ("imu", "wheel_states")
    found, true = np.linalg.solve(config.rigid_body.inertia, config.speeds_to_momentum), wheel * axes / inertia[:, None]
    assert np.linalg.norm(found - true) < 0.05 * np.linalg.norm(true)

"""`tune` and `init` with a tracker that goes blind, or whose world jumps."""

import numpy as np
import pytest
from bags import cotangent, ns, pose, put, stamped, wrench, write
from flights import FLIGHT, GUESS, INERTIA, MOUNT, simulate, tuned
from scipy.spatial.transform import Rotation

from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.tuning.samples import RUN_SPACING, Stream, read_runs
from cotangent_estimator.tuning.sensors.tracking import tracked_runs


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    bag = simulate(tmp_path_factory.mktemp("flight") / "bag", {**FLIGHT, "simulation.rate": 100}, 30)
    (run,) = read_runs([bag], parse({**GUESS, "torque.delay": 0.0}))
    return {name: stream._replace(times=stream.times - RUN_SPACING) for name, stream in run.items()}


def recorded(path, flight, attitudes, gyro_unit=1.0):
    entries = [("/tracker", ns(t), pose(ns(t), q)) for t, q in zip(flight["tracker"].times, attitudes, strict=True)]
    entries += [("/cmd_torque", ns(t), wrench(ns(t), u)) for t, u in zip(*flight["torque"][:2], strict=True)]
    for t, rate in zip(*flight["gyro"][:2], strict=True):
        imu = stamped("sensor_msgs/msg/Imu", ns(t))
        put(imu.angular_velocity, rate / gyro_unit)
        entries.append(("/imu", ns(t), imu))
    return write(path, sorted(entries, key=lambda entry: entry[1]))


@pytest.mark.parametrize(
    ("fault", "note"), [("identity", "left out 9 s"), ("last pose", "left out 9 s"), ("jumps", "jumps 3 times")]
)
def test_the_fit_is_that_of_a_sound_tracker(flight, tmp_path, capsys, fault, note):
    attitudes = flight["tracker"].values.copy()
    for first in (100, 270, 450):
        if fault == "jumps":
            attitudes[first:] = (Rotation.from_rotvec([0.5, 1.0, 0]) * Rotation.from_quat(attitudes[first:])).as_quat()
        else:
            attitudes[first : first + 60] = [0, 0, 0, 1] if fault == "identity" else attitudes[first - 1]
    _, config = tuned(tmp_path, [recorded(tmp_path / "bag", flight, attitudes)], GUESS)
    assert f"tracker: {note}" in capsys.readouterr().out
    mount = Rotation.from_quat(config.sensors["gyro"].to_body_xyzw())
    assert (mount.inv() * Rotation.from_euler("xyz", MOUNT)).magnitude() < 0.01
    assert config.sensors["tracker"].noise == pytest.approx(0.01, rel=0.15)
    assert config.rigid_body.inertia == pytest.approx(INERTIA, abs=0.05)


def test_init_finds_the_unit_and_the_noise_by_a_tracker_that_is_mostly_blind(flight, tmp_path):
    attitudes = flight["tracker"].values.copy()
    attitudes[220:] = [0, 0, 0, 1]
    bag = recorded(tmp_path / "bag", flight, attitudes, np.pi / 180)
    assert cotangent("init", bag, "--output", tmp_path / "init.yaml") == 0
    config = load(tmp_path / "init.yaml")
    assert config.given["gyro.scale"] == pytest.approx(np.pi / 180, rel=1e-4)
    assert config.sensors["tracker"].noise == pytest.approx(0.01, rel=0.25)


def test_the_command_before_a_jump_holds_after_it(flight):
    times, attitudes, noises = flight["tracker"]
    attitudes = np.vstack(
        [attitudes[:300], (Rotation.from_rotvec([1, 0, 0]) * Rotation.from_quat(attitudes[300:])).as_quat()]
    )
    run = {"tracker": Stream(times, attitudes, noises), "torque": flight["torque"].where(slice(1))}
    _, after = tracked_runs([run], parse(GUESS), [])
    assert after["torque"].times[0] == after["tracker"].times[0] == times[300] + RUN_SPACING


def test_a_pose_that_is_repeated_until_the_next_is_no_blindness(flight):
    _, attitudes, noises = (column.repeat(5, axis=0) for column in flight["tracker"])
    notes = []
    (run,) = tracked_runs([{"tracker": Stream(0.01 * np.arange(len(noises)), attitudes, noises)}], parse(GUESS), notes)
    assert (run["tracker"].values == flight["tracker"].values).all() and not notes

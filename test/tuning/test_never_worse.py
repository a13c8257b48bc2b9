"""What `tune` writes must do no worse than the file that the user had, with the sensors live and in outages."""

import numpy as np
import pytest
from bags import cotangent, ns, put, replay, stamped, wrench, write
from flights import FLIGHT, GYRO, MOUNT, simulate
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.tuning.dynamics.flight import hidden_samples
from cotangent_estimator.tuning.findings import Findings
from cotangent_estimator.tuning.samples import RUN_SPACING, Stream, read_runs
from cotangent_estimator.tuning.sensors.noises import fit_sensor_noises
from cotangent_estimator.tuning.validation.choice import Proposal, choose
from cotangent_estimator.tuning.validation.judge import Judge
from cotangent_estimator.tuning.validation.outages import Examiner, spans_of
from cotangent_estimator.tuning.validation.rehearsal import Misses
from cotangent_estimator.tuning.validation.scores import BLOCKS, Costs

IMU = {"sensors": ["gyro", "gravity"], **GYRO, "gravity.kind": "gravity", "gravity.topic": "imu"}
NOISES = {"gyro.noise": 0.008, "gravity.noise": 0.15}
TIMES = np.arange(0, 8, 0.01)


def rolling(path, angles, rates, commands):
    """A body that rolls through these angles, whatever its commands say. Its accelerometer is shaken sideways."""
    random, entries = np.random.default_rng(0), []
    for t, angle, rate, command in zip(TIMES, angles, rates, commands, strict=True):
        imu = stamped("sensor_msgs/msg/Imu", ns(t))
        put(imu.angular_velocity, random.normal([rate, 0, 0], 0.003))
        put(
            imu.linear_acceleration,
            random.normal([3 * np.sin(4 * t), 9.81 * np.sin(angle), 9.81 * np.cos(angle)], 0.05),
        )
        entries += [("/cmd_torque", ns(t), wrench(ns(t), command)), ("/imu", ns(t), imu)]
    return write(path, entries)


def test_an_uncertain_righting_does_not_pull_the_tilt_from_a_live_imu(tmp_path):
    """The body holds a roll that the righting would undo, as a multirotor does against the wind."""
    angles = 0.3 * np.clip(TIMES - 2, 0, 1) ** 2 * (3 - 2 * np.clip(TIMES - 2, 0, 1))
    bag = rolling(tmp_path / "bag", angles, np.gradient(angles, TIMES), np.zeros((len(TIMES), 3)))
    plain = {**IMU, **NOISES, "gyro.gate": 1.0, "body.inertia": 1.0, "body.torque_noise": 0.1}
    errors = {}
    for std in (0.0, 0.1):
        result = replay(
            bag, {**plain, "body.righting": [0.0, 0.0, 1.0], "body.righting_std": std}, tmp_path / f"{std:.0e}"
        )
        errors[std] = abs(Rotation.from_quat(result.numbers[-1, :4]).as_euler("xyz")[0] - 0.3)
    assert errors[0.1] < 0.01 and errors[0.0] > 0.05  # an exact one is the user's word, and does sense the tilt


def test_commands_that_explain_nothing_give_the_estimate_of_init_s_file(tmp_path, capsys):
    random = np.random.default_rng(1)
    commands, rates = np.repeat(random.normal(size=(40, 3)), 20, axis=0), np.cumsum(random.normal(0, 0.02, len(TIMES)))
    bag = rolling(tmp_path / "bag", 0.01 * np.cumsum(rates - rates.mean()), rates - rates.mean(), commands)
    assert cotangent("tune", bag, "--output", tmp_path / "tune.yaml") == 0
    assert "the file is without them" in capsys.readouterr().out.splitlines()[0]
    assert cotangent("init", bag, "--output", tmp_path / "init.yaml") == 0
    assert not load(tmp_path / "tune.yaml").torque.topic
    tuned, drafted = (
        replay(bag, tmp_path / f"{name}.yaml", tmp_path / name).numbers[:, :4] for name in ("tune", "init")
    )
    assert tuned == pytest.approx(drafted, abs=1e-3)


@pytest.mark.parametrize("cutoff", [None, 10])
def test_a_low_pass_filter_does_not_pass_for_a_quiet_imu(cutoff):
    noises = np.random.default_rng(0).normal(size=(2, len(TIMES), 3))
    rates, forces = lfilter(*butter(2, cutoff, fs=100), noises, axis=1) / 0.46 if cutoff else noises  # of unit size
    unset = np.zeros((len(TIMES), 9))
    run = {"gyro": Stream(TIMES, 0.004 * rates, unset), "gravity": Stream(TIMES, 0.05 * forces + [0, 0, 9.81], unset)}
    guess, findings = (
        parse({**IMU, **NOISES, "body.inertia": 1.0, "body.torque_noise": 1e-4, "torque.topic": ""}),
        Findings(),
    )
    fit_sensor_noises(findings, [run], guess, None, "gyro")
    white = 0.004 / 0.46 if cutoff else 0.004  # the filter leaves the mean of many samples as it was
    assert findings.changes["gyro.noise"] == pytest.approx(white, rel=0.25)
    assert "gravity.noise" not in findings.changes


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    truth = {**FLIGHT, "sensors": ["gyro", "tracker", "gravity"], "gravity.noise": 0.05, "simulation.rate": 100}
    truth |= {"gravity.kind": "gravity", "gravity.topic": "imu", "gravity.mount_rpy": [*MOUNT]}
    config = parse(truth)
    return config, read_runs([simulate(tmp_path_factory.mktemp("flight") / "bag", truth, 15)], config)


def chosen(runs, sensors, given, drafted=None, **parts):
    """From the true parameters but for `given`, and a proposal of these changes. `drafted` are those of init's file."""
    config, (run,) = runs[0].changed({"sensors": sensors, **given}), runs[1]
    run, times = {name: run[name] for name in (*sensors, "torque")}, run["gyro"].times
    examiner = Examiner([run], config, "gyro", spans_of(times, hidden_samples(len(times))), 0.1)
    findings = {part: Findings(changes) for part, changes in parts.items()}
    return choose(Proposal(findings, findings), config, Judge(config.changed(drafted) if drafted else config, examiner))


@pytest.mark.parametrize(
    ("sensors", "harm"),
    [(["gyro", "tracker"], {"tracker.noise": 0.001}), (["gyro", "gravity"], {"gravity.bias": [0.3, 0.0, 0.0]})],
)
def test_what_harms_the_live_estimate_is_not_written_for_all_that_the_rest_gains(runs, sensors, harm):
    choice = chosen(runs, sensors, {"torque.scale": 0.5}, dynamics={"torque.scale": 1.0}, readings=harm)
    assert choice.findings.changes == {"torque.scale": 1.0} and choice.config.torque.topic and not choice.headline


def test_dynamics_that_beat_the_guess_but_not_holding_the_rate_are_left_out(runs):
    given = {"torque.scale": -3.0, "body.torque_noise": 1.0}
    choice = chosen(runs, ["gyro", "tracker"], given, dynamics={"torque.scale": -0.3})
    assert not choice.config.torque.topic and choice.config.sensors["gyro"].gate == 1
    assert choice.headline.startswith("The dynamics do not help")


def test_a_file_that_keeps_the_given_dynamics_is_not_said_to_be_without_any(runs):
    choice = chosen(runs, ["gyro", "tracker"], {}, dynamics={"torque.scale": 0.5})
    assert choice.config.torque.topic and not choice.findings.changes
    assert choice.headline.startswith("The file keeps the dynamics of the given file")


def test_useless_commands_are_left_out_though_the_fitted_noises_do_harm_without_them(runs):
    given, drafted = {"body.torque_noise": 1.0, "gyro.gate": 1.0}, {"torque.topic": ""}
    useless = {"torque.scale": 1e-6, "tracker.noise": 0.01}  # it undoes the harm
    choice = chosen(runs, ["gyro", "tracker"], given, drafted, readings={"tracker.noise": 0.001}, dynamics=useless)
    assert not choice.config.torque.topic and not choice.findings.changes
    assert choice.headline.startswith("The dynamics do not help")


@pytest.mark.parametrize(("sizes", "is_clear"), [([0.9] * BLOCKS, True), ([0.1] + [1.0] * (BLOCKS - 1), False)])
def test_a_gain_that_one_block_carries_is_not_clear(sizes, is_clear):
    blocks, errors = np.arange(BLOCKS).repeat(20), np.random.default_rng(0).normal(size=(20 * BLOCKS, 3))
    spread, every = np.tile(np.eye(3), (len(blocks), 1, 1)), np.ones(len(blocks), bool)
    own, other = (
        Costs.of(Misses(factors * errors, errors, spread, every, every), blocks)
        for factors in (np.take(sizes, blocks)[:, np.newaxis], 1.0)
    )
    assert own.error_over(other).mean < -0.03 and own.error_over(other).is_clear_gain() == is_clear


def test_the_time_between_two_recordings_is_not_held_out():
    times = np.r_[0:4, 3 + RUN_SPACING : 7 + RUN_SPACING]
    assert spans_of(times, (times > 1) & (times < 105)).tolist() == [[2, 3], [103, 104]]

"""`cotangent tune`, on simulated flights and throws and on a real one; its file; its kernels against SciPy."""

import numpy as np
import pytest
import yaml
from bags import CONFIG, cotangent, ns, put, replay, stamped, wrench, write, write_parameters
from flights import FLIGHT, GUESS, GYRO, INERTIA, THROWN, THROWN_INERTIA, TRACKER, report_of, simulate, throws, tuned
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from benchmarks.accuracy import gaps
from benchmarks.accuracy import tuned as study
from cotangent_estimator.models.body import motion_of
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import ESTIMATOR, SIMULATOR
from cotangent_estimator.parameters.parameter_writer import parameter_text
from cotangent_estimator.tuning.dynamics import forecast
from cotangent_estimator.tuning.dynamics.intervals import jackknife, student
from cotangent_estimator.tuning.sensors.mounts import _shares

GYRO_ONLY = {"body.inertia": 1.0, "sensors": ["gyro"], **GYRO}
PLAIN = {**GYRO_ONLY, "body.inertia": [2.0, 1.5, 1.2], "body.torque_noise": 0.002, "gyro.noise": 0.005}
SLOW = {"simulation.rate": 100}  # Hz, where half of the samples show as much


def error_of(inertia, truth=INERTIA):
    return np.linalg.norm(inertia - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("flight") / "bag", FLIGHT, 40, seed=1)


def test_a_flight_gives_the_inertia_and_an_honest_covariance_on_another(flight, tmp_path, capsys):
    path, config = tuned(tmp_path, [flight], GUESS)
    printed = capsys.readouterr()
    assert error_of(config.rigid_body.inertia) < 0.03
    assert config.torque.delay == pytest.approx(0.03, abs=0.002)
    assert np.diag(config.rigid_body.damping) == pytest.approx(0.2, rel=0.15)
    turn = (
        Rotation.from_quat(config.sensors["gyro"].to_body_xyzw())
        * Rotation.from_euler("xyz", FLIGHT["gyro.mount_rpy"]).inv()
    )
    assert turn.magnitude() < 0.01
    mount_std, inertia_std = config.sensors["gyro"].mount_std, config.body.inertia_std
    assert np.abs(turn.as_rotvec()).max() < 3 * mount_std < 0.03 and config.sensors["tracker"].mount_std == 0
    assert np.ptp(inertia_std) > 0 and inertia_std.max() < 0.02
    assert 0.4 < np.sqrt(np.mean(((config.rigid_body.inertia - INERTIA) / inertia_std) ** 2)) < 2
    assert 0 < config.sensors["tracker"].delay_std < 0.01 and not config.torque.scale_std.any()
    assert not config.torque.noise_growth.any()
    assert printed.out.startswith("This vehicle can go blind for ") and "nan" not in printed.out
    assert "95% interval" in report_of(tmp_path) and "95% interval" not in printed.out
    assert not printed.err
    assert cotangent("check", path) == 0
    # The attitude's error lasts for seconds: over 20 s even the true parameters score as low as 4.6.
    summary = replay(simulate(tmp_path / "other", FLIGHT, 60, seed=2), path, tmp_path / "out").summary
    assert 4.5 < summary["nees"] < 8
    assert summary["inputs"]["gyro"]["nis"] == pytest.approx(3, rel=0.15)


def test_what_is_declared_and_not_fitted_stays_and_widens_the_intervals(tmp_path):
    """The gyro reads in °/s with a known bias. Nothing tells actuators that are 5% strong from a light body."""
    known = {"gyro.scale": float(np.radians(1)), "gyro.bias": [0.3, -0.2, 0.1], "gyro.bias_std": 0.001}
    declared = {"torque.scale_std": 0.05, "gyro.scale_std": 0.01, "gyro.mount_std": 0.017, "gyro.delay_std": 0.005}
    guess = {**PLAIN, **known, **declared, "body.inertia_std": 0.5, "torque.delay": 0.03}
    truth = {**PLAIN, **known, "torque.scale": 1.05, "torque.delay": 0.03, "simulation.profile": "steps"}
    _, config = tuned(tmp_path, [simulate(tmp_path / "bag", {**truth, "simulation.torque": 1.0}, 8)], guess)
    assert {key: config.given[key] for key in known | declared} == known | declared
    moments, stds = np.diag(config.rigid_body.inertia), np.diag(config.body.inertia_std)
    assert moments == pytest.approx(np.divide(PLAIN["body.inertia"], truth["torque.scale"]), rel=0.02)
    assert stds / moments == pytest.approx(np.hypot(0.05, 0.01), rel=0.2)
    assert config.sensors["gyro"].noise == pytest.approx(0.005, rel=0.15)


@pytest.mark.parametrize(
    ("given", "wrong", "wanted"),
    [
        ({}, True, {"gyro": (1.0, 0.003)}),
        ({}, False, {"gyro": (0.0, 0.005)}),
        ({"gyro.mount_std": 0.0}, False, {}),
        ({"gyro.mount_std": 0.004}, False, {"gyro": (0.64, 0.0024)}),
        ({"tracker.mount_std": 0.004}, True, {"gyro": (1.0, 0.005)}),
        (
            {"gyro.mount_std": 0.006, "tracker.mount_std": 0.006},
            False,
            {"gyro": (4 / 9, 0.006), "tracker": (4 / 9, 0.006)},
        ),
    ],
)
def test_two_sensors_share_their_difference_by_what_is_declared(given, wrong, wanted):
    shares = _shares(parse(GUESS | given), ("gyro", "tracker"), "mount_std", 0.004, 0.003, wrong)
    assert {name: pytest.approx((share.part, share.written)) for name, share in shares.items()} == wanted


def test_the_jackknife_s_intervals_hold_the_truth_under_lasting_and_uneven_errors():
    random, held = np.random.default_rng(0), []
    slopes, blocks = np.column_stack([np.ones(600), np.linspace(0, 1, 600) ** 4]), np.arange(600) // 30
    for _ in range(400):
        errors = np.convolve(random.normal(size=607), np.ones(8), "valid") * (1 + 3 * slopes[:, 1])
        miss = np.linalg.lstsq(slopes, errors, rcond=None)[0]
        covariance, dof = jackknife(slopes, errors - slopes @ miss, blocks, np.zeros((2, 2)))
        held.append(np.abs(miss) < 2 * student(dof) * np.sqrt(np.diag(covariance)))
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.04)


def test_the_benchmark_has_the_flight_of_these_tests():
    flown, truth = parse(FLIGHT), study.true_body(parse(study.GUESSES["plain"]), 0)
    assert study.GUESSES["plain"] == GUESS
    assert repr(truth.rigid_body) == repr(flown.rigid_body)
    assert truth.sensors["gyro"].to_body_xyzw() == pytest.approx(flown.sensors["gyro"].to_body_xyzw())


def test_noise_that_grows_with_the_command_is_found_on_its_axes(tmp_path):
    truth = {**PLAIN, "body.torque_noise": 0.01, "torque.noise_growth": [6.0, 0.0, 12.0]}
    bag = simulate(tmp_path / "bag", {**truth, **SLOW, "simulation": {"profile": "sine", "torque": 1.0}}, 40, seed=1)
    _, config = tuned(tmp_path, [bag], GYRO_ONLY)
    growth, at_rest = config.torque.noise_growth, np.linalg.norm(config.rigid_body.torque_noise, axis=1)
    assert (growth > 0).tolist() == [True, False, True]
    assert at_rest * np.hypot(1, growth) == pytest.approx(0.01 * np.hypot(1, truth["torque.noise_growth"]), rel=0.25)


def test_a_tracker_is_enough_and_initial_does_not_mislead(flight, tmp_path, capsys):
    wrong = {"initial.momentum": [5.0, 0.0, 0.0], "initial.attitude_xyzw": [1.0, 0.0, 0.0, 0.0]}
    _, config = tuned(tmp_path, [flight], {"body.inertia": 1e-9, "sensors": ["tracker"], **TRACKER, **wrong})
    assert error_of(config.rigid_body.inertia) < 0.03
    assert config.sensors["tracker"].noise == pytest.approx(0.01, rel=0.15)
    assert config.initial.momentum.tolist() == [5.0, 0.0, 0.0]
    assert not capsys.readouterr().err


def test_throws_with_one_wheel_give_the_moments_of_a_body_far_larger_than_the_guess(tmp_path):
    """The other throws start from a guess that is far too large."""
    bags = throws(tmp_path)
    _, config = tuned(tmp_path, bags[:4], {**THROWN, "body.inertia": 1e-6})
    assert np.linalg.eigvalsh(config.rigid_body.inertia) == pytest.approx(np.linalg.eigvalsh(THROWN_INERTIA), rel=0.05)
    assert gaps.gap_score(bags[4:], config).share < 0.05


@pytest.mark.parametrize("pushed", [False, True])
def test_with_no_torque_topic_only_a_free_tumble_shows_the_shape(tmp_path, pushed):
    motion = {"simulation.torque": 1.0} if pushed else {"initial.momentum": [2.0, 3.0, 1.0]}
    truth = {**PLAIN, **SLOW, "simulation.profile": "steps", **motion}
    _, config = tuned(tmp_path, [simulate(tmp_path / "bag", truth, 8)], {**GYRO_ONLY, "torque.topic": ""})
    assert config.rigid_body.inertia == pytest.approx(np.diag([1, 1, 1] if pushed else [1, 0.75, 0.6]), abs=0.01)


def test_a_real_throw(shared):
    assert gaps.real_flight("throw", shared / "recordings").share <= gaps.TARGETS["throw"]


def test_the_covariance_holds_through_flips_about_an_axis_that_tuning_hardly_saw(shared):
    score = gaps.real_flight("zmr250", shared / "recordings")
    assert score.share <= gaps.TARGETS["zmr250"]
    assert 1.5 < score.nis < 6


def test_unstamped_commands_of_the_wrong_sign_with_holes_outliers_and_a_disturbance(tmp_path):
    """The body is a sphere, so that its rate is the integral of its torque."""
    random, entries = np.random.default_rng(0), []
    commands = np.repeat(random.normal(size=(40, 3)), 100, axis=0)
    torques = np.roll(commands, 4, axis=0) * [-3.0, 2.0, 0.5] + [0.3, 0.0, 0.0]
    rates = 0.005 * (np.cumsum(torques, axis=0) - torques) + random.normal(0, 0.005, (4000, 3))
    rates[50::211] += 5.0
    commands[2002] = 1e5
    for k in np.r_[:1000, 1160:3000, 3150:4000]:
        imu = stamped("sensor_msgs/msg/Imu", ns(0.005 * k))
        put(imu.angular_velocity, rates[k])
        entries += [("/cmd_torque", ns(0.005 * k), wrench(None, commands[k])), ("/imu", ns(0.005 * k), imu)]
    _, config = tuned(tmp_path, [write(tmp_path / "bag", entries)], {**GYRO_ONLY, "torque.calibrated": False})
    gains = np.linalg.solve(config.rigid_body.inertia, config.command_to_torque)
    assert np.diag(gains) == pytest.approx([-3.0, 2.0, 0.5], rel=0.03)
    shares = np.abs(np.log(np.diag(gains) / [-3.0, 2.0, 0.5]))
    assert (shares < 3 * config.torque.scale_std).all() and config.torque.scale_std.max() < 0.1
    assert config.torque.delay + config.torque.lag == pytest.approx(0.02, abs=0.002)
    assert config.torques["disturbance"].disturbance_std[0] == pytest.approx(0.3, rel=0.2)
    assert config.torque.type == "geometry_msgs/msg/Wrench"  # or the node would hear nothing


def test_what_one_axis_does_not_reveal_stays_and_is_named(tmp_path):
    truth = {**PLAIN, "torque.delay": 0.03, "simulation.profile": "steps", "simulation.torque": [0.0, 0.0, 1.0]}
    guess = {**GYRO_ONLY, "body.inertia": [1.23456789, 1.1, 1.0], "torque.delay": 0.007, "body.inertia_std": 0.06}
    _, config = tuned(tmp_path, [simulate(tmp_path / "bag", truth, 8)], guess)
    inertia = config.rigid_body.inertia
    assert inertia[:2].tolist() == [[1.23456789, 0, 0], [0, 1.1, 0]]
    assert inertia[2, 2] == pytest.approx(1.2, rel=0.03)
    assert np.diag(config.body.inertia_std)[:2].tolist() == [0.06, 0.06] and 0 < config.body.inertia_std[2, 2] < 0.02
    assert config.torque.delay[:2].tolist() == [0.007, 0.007]
    unrevealed = report_of(tmp_path).partition("Not revealed")[2]
    assert "body.inertia xx, yy" in unrevealed and "torque.delay x, y: command" in unrevealed


@pytest.mark.parametrize(
    ("motion", "duration", "guess", "reason"),
    [
        ({"body.torque_noise": 1e-6}, 5, {}, "too little motion"),
        ({"simulation.torque": 1.0}, 0.1, {}, "too short"),
        ({"simulation.torque": 1.0}, 5, {"torque.scale": -1.0}, "torque.calibrated"),
        ({}, 0.1, {"gyro.topic": "absent"}, "/imu"),
        ({}, 0.1, {"gyro.kind": "gravity"}, "needs a gyro or an attitude sensor"),
    ],
)
def test_a_refusal_gives_its_reason_and_no_file(tmp_path, capsys, motion, duration, guess, reason):
    bag = simulate(tmp_path / "bag", {**PLAIN, **SLOW, "simulation.profile": "steps", **motion}, duration)
    parameters, output = write_parameters(tmp_path / "guess.yaml", {**GYRO_ONLY, **guess}), tmp_path / "tuned.yaml"
    assert cotangent("tune", bag, "--params", parameters, "--output", output) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert reason in line
    assert not output.exists()


def rewritten(source, path, changes):
    config = parameter_file.load(source).changed(changes)
    path.write_text(parameter_text(config, parameter_file.read(source), "A heading."))
    assert cotangent("check", path) == 0
    return parameter_file.read(path)


@pytest.mark.parametrize("source", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_writer_keeps_every_value_of_an_example(source, tmp_path):
    file = rewritten(source, tmp_path / "new.yaml", {})
    for node in (ESTIMATOR, SIMULATOR):
        given, written = parameter_file.read(source).parameters(node), file.parameters(node)
        assert {key: written[key] for key in given} == given


def test_the_writer_keeps_the_simulator_s_truth_and_other_nodes(tmp_path):
    sections = {
        "/**": {**PLAIN, "theirs": "y"},
        "/**/cotangent_estimator": {"body.inertia": 1.0},
        "/**/cotangent_simulator": {"gyro.mount_rpy": [0.0, 0.0, np.pi]},
        "/camera": {"lens": {"gain": 5e-6, "modes": ["on", "1.0"]}},
    }
    source, path = tmp_path / "old.yaml", tmp_path / "new.yaml"
    source.write_text(
        yaml.safe_dump({name: {"ros__parameters": keys} for name, keys in sections.items()}).replace(": y", ': "y"')
    )
    rewritten(source, path, {"gyro.mount_xyzw": np.array([1.0, 0, 0, 0]), "torque.delay": np.float64(0.1)})
    estimator, simulator = (parameter_file.load(path, node) for node in (ESTIMATOR, SIMULATOR))
    assert estimator.given["theirs"] == "y" and estimator.given["torque.delay"] == 0.1
    assert simulator.given["body.inertia"] == [2.0, 1.5, 1.2] and simulator.given["torque.delay"] == 0.0
    assert simulator.sensors["gyro"].to_body_xyzw() == pytest.approx((0, 0, 1, 0))
    assert yaml.safe_load(path.read_text())["/camera"]["ros__parameters"] == sections["/camera"]


@pytest.mark.parametrize("lag", [0.0, 0.05])
def test_the_impulse_against_scipy(lag):
    stamps, commands, delay = np.array([0.1, 0.23, 0.5]), np.array([1.0, -2.0, 0.5]), 0.033
    times = np.linspace(0, 1, 11)

    def slope(t, y):
        held = np.r_[0.0, commands][np.searchsorted(stamps, t - delay, "right")]
        return [y[1], (held - y[1]) / lag] if lag else [held, 0.0]

    wanted = solve_ivp(slope, (0, 1), [0.0, 0.0], t_eval=times, rtol=1e-10, atol=1e-12, max_step=0.01).y[0]
    assert forecast.impulse(times, stamps, commands, delay, lag) == pytest.approx(wanted, abs=1e-7)


def test_the_forecast_and_the_explained_motion_against_scipy():
    inverse_inertia, times = np.linalg.inv(INERTIA), np.linspace(0, 0.5, 501)
    damping, torque, spin_up = np.diag([0.1, 0.2, 0.3]), np.array([1.0, -2.0, 0.5]), np.array([0.0, 0.4, 0.8])

    def slope(t, y):
        rate = y[3:]
        pull = np.cross(INERTIA @ rate + t * spin_up, rate) - damping @ rate
        return np.r_[rate, inverse_inertia @ (pull + torque - spin_up)]

    start = np.array([0.0, 0.0, 0.0, 3.0, -2.0, 1.0])
    wanted = solve_ivp(slope, (0, 0.5), start, t_eval=times, rtol=1e-10, atol=1e-12).y.T
    body, drive = motion_of(INERTIA, damping, np.zeros((3, 3)))[0], (np.outer(times, torque), np.outer(times, spin_up))
    starts = np.r_[start, np.zeros(6), 1.0, np.zeros(3)][np.newaxis]
    predicted = forecast.forecast(body, times, *drive, np.array([[0, 100, 500]]), 1, starts, np.zeros(13))
    assert predicted[0] == pytest.approx(wanted[[100, 500]], abs=1e-5)
    explained = forecast.explained_motion(body, times, times == 0, wanted[:, 3:].copy(), *drive)
    assert explained + start + np.outer(times, np.r_[start[3:], 0, 0, 0]) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("of_angle", [False, True])
def test_the_trend_against_a_kalman_filter_discretised_by_scipy(of_angle):
    random, (noise, *walks, start) = np.random.default_rng(0), (0.01, 0.3, 2.0, 5.0)
    times, values = np.cumsum(random.uniform(0.01, 0.1, 30)), random.normal(size=30)
    efforts, variances = random.uniform(0, 5, 30), np.array([noise, *walks, start, 0.7, 0.0])
    integrals = np.cumsum(efforts * np.diff(times, prepend=0))
    trend = forecast.follow_trend(times, times == times[0], values, integrals, of_angle, variances)
    seen, chain = 0 if of_angle else 1, np.eye(3, k=1)
    x, p = values[0] * np.eye(3)[seen], np.diag([noise, 100.0 if of_angle else noise, start])
    for dt, value, effort, row in zip(np.diff(times), values[1:], efforts[1:], trend[1:], strict=True):
        diffusion = (1 + 0.7 * effort) * np.diag([0.0, *walks])
        both = expm(dt * np.block([[-chain, diffusion], [np.zeros((3, 3)), chain.T]]))  # Van Loan
        step = both[3:, 3:].T
        x, p = step @ x, step @ p @ step.T + step @ both[:3, 3:]
        miss, spread = value - x[seen], p[seen, seen] + noise
        x, p = x + p[seen] * miss / spread, p - np.outer(p[seen], p[seen]) / spread
        assert row[forecast.INNOVATION :] == pytest.approx([miss, spread])
        assert row[seen:3] == pytest.approx(x[seen:])

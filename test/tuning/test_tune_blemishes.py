"""`cotangent tune` on recordings as they really come: with dropouts, late wheels, a clipped gyro, a hand."""

import numpy as np
import pytest
from bags import cotangent, ns, put, stamped, write, write_parameters
from flights import GYRO, THROW_RATES, THROWN, THROWN_INERTIA, report_of, simulate, throws, tuned
from scipy.integrate import solve_ivp
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from benchmarks.accuracy import gaps
from cotangent_estimator.signals.clipping import clipping_level
from cotangent_estimator.signals.turns import integrated_attitudes
from cotangent_estimator.tuning.dynamics.flight import flight_of
from cotangent_estimator.tuning.samples import Stream
from cotangent_estimator.tuning.sensors.alignment import align

GUESS = {**THROWN, "body.inertia": 1.0}
MOMENTS = np.linalg.eigvalsh(THROWN_INERTIA)


def rate_at(t, size):
    return size * np.sin(np.multiply.outer(t, [1.1, 1.7, 2.3]) + np.arange(3))


def true_attitudes(times, size):
    def slope(t, q):
        rate = rate_at(t, size)
        return 0.5 * np.r_[q[3] * rate + np.cross(q[:3], rate), -q[:3] @ rate]

    path = solve_ivp(slope, (0, times[-1]), [0, 0, 0, 1.0], t_eval=times, method="DOP853", rtol=1e-9, atol=1e-11)
    return Rotation.from_quat(path.y.T)


def test_the_integrated_attitudes_against_scipy():
    times, wanted = np.linspace(0, 2, 2001), np.array([0.0, 0.3333, 1.23456, 2.0])
    found = Rotation.from_quat(integrated_attitudes(times, rate_at(times, 10.0), wanted))
    assert (found.inv() * true_attitudes(wanted, 10.0)).magnitude().max() < 1e-5


@pytest.mark.parametrize(
    ("size", "tracker_rate", "gyro_on", "tracker_on"),
    [(1, 1, 1, 1), (1, 30, 0.94, 1), (1, 30, 1, 0.5), (15, 10, 1, 1)],
    ids=["a slow tracker", "a gyro that drops out", "a tracker that blinks", "a fast spin"],
)
def test_the_mount_bias_and_offset_are_found(size, tracker_rate, gyro_on, tracker_on):
    random, turn, bias = np.random.default_rng(0), np.array([0.3, -0.2, 0.9]), np.array([0.03, -0.02, 0.04])
    felt, seen = (np.arange(0, 40, 1 / rate) for rate in (400, tracker_rate))
    felt, seen = felt[felt % 0.6 <= 0.6 * gyro_on], seen[seen % 0.6 <= 0.6 * tracker_on]
    rates = Rotation.from_rotvec(-turn).apply(rate_at(felt, size) + bias) + random.normal(0, 0.005, (len(felt), 3))
    attitudes = true_attitudes(seen, size) * Rotation.from_rotvec(random.normal(0, 0.005, (len(seen), 3)))
    found = align(Stream(felt, rates, felt), Stream(seen + 0.04, attitudes.as_quat(), seen))
    assert np.linalg.norm(found.turn - turn) < min(0.005, 4 * found.turn_std)
    assert found.bias == pytest.approx(bias, abs=0.003)
    assert found.offset == pytest.approx(0.04, abs=0.002)


def handled_throws(folder, hand=0.0, limit=np.inf, top_speed=800.0):
    """By SciPy. With `hand` seconds of rest and wind-up before each, and of catch and rest after."""
    random, inverse_inertia, bags = np.random.default_rng(0), np.linalg.inv(THROWN_INERTIA), []

    def speed(t):
        return top_speed * np.clip((t - 0.2) / 0.15, 0, 1)

    def rate(t, momentum):
        return inverse_inertia @ (momentum - np.multiply.outer([0, 0, 2e-5], speed(t)))

    for k, start in enumerate(THROW_RATES[:4]):
        times, entries = np.arange(-hand, 0.6 + hand, 0.002), []
        path = solve_ivp(
            lambda t, m: np.cross(m, rate(t, m)), (0, 0.6), THROWN_INERTIA @ start, dense_output=True, max_step=0.002
        )
        free = np.clip(times, 0, 0.6)
        grip = np.clip(1 + times / 0.2, 0, 1) ** 2 * np.exp(-np.maximum(times - 0.6, 0) / 0.02)
        rates = np.clip((grip * rate(free, path.sol(free))).T + random.normal(0, 0.01, (len(times), 3)), -limit, limit)
        for t, reading in zip(times, rates, strict=True):
            imu, wheel = (stamped(f"sensor_msgs/msg/{name}", ns(1 + t)) for name in ("Imu", "JointState"))
            put(imu.angular_velocity, reading)
            wheel.name, wheel.velocity = ["wheel"], np.array([speed(t) + random.normal()])
            entries += [("/imu", ns(1 + t), imu), ("/wheel", ns(1 + t), wheel)]
        bags.append(write(folder / f"throw_{k}", entries))
    return bags


def test_the_hand_and_the_catch_are_left_out(tmp_path, capsys):
    _, config = tuned(tmp_path, handled_throws(tmp_path, hand=0.5), GUESS)
    assert np.linalg.eigvalsh(config.rigid_body.inertia) == pytest.approx(MOMENTS, rel=0.01)
    assert "4 free flights remain" in capsys.readouterr().out


def test_a_gyro_that_clips_gets_its_range(tmp_path):
    _, config = tuned(tmp_path, handled_throws(tmp_path, limit=22.0), GUESS)
    assert config.sensors["gyro"].range == 22.0
    assert config.sensors["gyro"].noise == pytest.approx(0.01, rel=0.15)
    assert np.linalg.eigvalsh(config.rigid_body.inertia) == pytest.approx(MOMENTS, rel=0.05)


def test_an_axis_that_is_saturated_half_of_the_time_gets_its_noise(tmp_path):
    guess = {"body.inertia": [2.0, 1.5, 1.2], "sensors": ["gyro"], **GYRO, "gyro.range": 0.4}
    motion = {"simulation.profile": "steps", "simulation.torque": [0.3, 0.3, 2.0], "body.torque_noise": 0.002}
    bag = simulate(tmp_path / "bag", {**guess, **motion, "gyro.noise": 0.005, "simulation.rate": 100}, 10)
    assert tuned(tmp_path, [bag], guess)[1].sensors["gyro"].noise == pytest.approx(0.005, rel=0.15)


@pytest.mark.parametrize("other_axis", [1.0, 22.0])
def test_a_smooth_peak_in_coarse_steps_is_no_range(other_axis):
    t = np.arange(0, 0.6, 1 / 4000)
    rates = np.column_stack([15 * np.sin(5 * t), other_axis * t / 0.6, 0 * t])
    assert clipping_level(np.round(rates / 0.002) * 0.002, 2.0) is None


def test_a_wild_sample_on_another_axis_hides_no_range():
    rates = np.random.default_rng(0).normal(0, 0.01, (600, 3))
    rates[:, 0], rates[100, 1] = np.minimum(rates[:, 0] + np.linspace(0, 25, 600), 22.0), 30.0
    assert clipping_level(rates, 2.0) == 22.0


def test_low_passed_noise_is_no_motion():
    times = np.arange(0, 10, 0.001)
    rates = lfilter(*butter(2, 60, fs=1000), np.random.default_rng(0).normal(0, 0.01, (len(times), 3)), axis=0)
    with pytest.raises(ValueError, match="too little motion"):
        flight_of(Stream(times, rates, times), None, 0.5, None)


def test_a_wheel_at_rest_shows_the_shape_and_not_the_size(tmp_path):
    _, config = tuned(tmp_path, handled_throws(tmp_path, top_speed=0.0), GUESS)
    assert config.rigid_body.inertia == pytest.approx(THROWN_INERTIA / THROWN_INERTIA[0, 0], abs=0.01)
    assert "the body's size" in report_of(tmp_path)
    assert config.body.inertia_std[0, 0] == 0 and (config.body.inertia_std.ravel()[1:] > 0).all()


def test_late_wheel_speeds_get_their_delay(tmp_path):
    bags = throws(tmp_path, **{"wheels.delay": 0.008})
    _, config = tuned(tmp_path, bags[:4], GUESS)
    assert config.wheels.delay == pytest.approx(0.008, abs=0.002) and config.sensors["gyro"].delay == 0
    assert np.linalg.eigvalsh(config.rigid_body.inertia) == pytest.approx(MOMENTS, rel=0.05)
    assert gaps.gap_score(bags[4:], config).share < 0.05


def test_a_wheel_of_the_wrong_sign_is_named(tmp_path, capsys):
    guess = write_parameters(tmp_path / "guess.yaml", {**GUESS, "wheels.axes": [0.0, 0.0, -1.0]})
    assert cotangent("tune", *handled_throws(tmp_path), "--params", guess, "--output", tmp_path / "tuned.yaml") == 2
    assert "wheels.axes" in capsys.readouterr().err


def test_no_output_replaces_a_recording(tmp_path, capsys):
    first, other, *_ = handled_throws(tmp_path)
    bag, guess = first.rename(tmp_path / "estimate_bag"), write_parameters(tmp_path / "guess.yaml", GUESS)
    before = {path: path.read_bytes() for folder in (bag, other) for path in folder.iterdir()}
    for output in (bag, other, *before):
        assert cotangent("tune", bag, "--params", guess, "--output", output, "--overwrite") == 2
    assert cotangent("replay", bag, "--params", guess, "--output", tmp_path, "--bag", "--overwrite") == 2
    assert "is the recording that is being read" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before

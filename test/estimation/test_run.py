"""`run` against a replay of the same samples, to the bit, and its answers to bad arrays."""

import numpy as np
import pytest
from bags import CONFIG, pose, replay, vector, wrench, write

from cotangent_estimator import run
from cotangent_estimator.estimation.estimator import config_of
from cotangent_estimator.replay.player import Replay
from scenarios.rig import START_NS, Flight, ns, parameters

FLIGHT = Flight(3.0)
IMU = ("gyro", "gravity", "compass")
TORQUE = {"torque.topic": "torque"}
WHEELS = {"wheels.topic": "wheels", "wheels.axes": [1, 0, 0, 0, 1, 1, 1, 1, 0, 0.3, 0, 1], "wheels.inertia": 0.01}


def arrays(samples):
    return np.array([sample.stamp_ns for sample in samples]), np.array([sample.values for sample in samples])


def sensed(*names, **options):
    return {name: arrays(FLIGHT.sense(name, **options)) for name in names}


def commands(size, rate=70):
    return arrays(FLIGHT.sampled("", lambda t: 0.01 * np.sin(5 * t + np.arange(size)), rate))


def without(pair, start, end):
    kept = (pair[0] < ns(start)) | (pair[0] >= ns(end))
    return pair[0][kept], pair[1][kept]


def as_the_replay(given, samples):
    """The result of `run`, which must be the replay's, and the replay's summary."""
    batches = []
    player = Replay(config_of(given), [batches.append])
    offered = [(name, *row) for name, pair in samples.items() for row in zip(*(a.tolist() for a in pair), strict=True)]
    for sample in sorted(offered, key=lambda sample: sample[1]):
        player.add(*sample)
    summary, result = player.finish(), run(given, samples)
    assert result.stamp_ns.tolist() == np.concatenate([rows.stamps_ns for rows in batches]).tolist()
    for name in ("attitude_xyzw", "rate", "covariance"):
        expected = np.concatenate([getattr(rows, name) for rows in batches])
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(getattr(result, name), expected, name)
    assert result.status.tolist() == [estimate.status for rows in batches for estimate in rows.estimates]
    return result, summary


def test_an_imu_with_its_delays():
    result, _ = as_the_replay(CONFIG / "imu_only.yaml", sensed(*IMU, rate=285.7))
    truth = FLIGHT.at(1e-9 * (result.stamp_ns - START_NS))[0].as_quat()
    assert len(result.status) == 300 and abs(truth[-1] @ result.attitude_xyzw[-1]) > np.cos(0.05)


@pytest.mark.parametrize("seed", range(8))
def test_any_delays_rates_and_starts(seed):
    random, names = np.random.default_rng(seed), ("gyro", "tracker", "compass")
    delays = {f"{name}.delay": random.choice([-0.02, 0.0, 0.01, 0.013, 0.3]) for name in names}
    given = parameters(*names, rate=random.choice([7.0, 30.0, 100.0]), backend=["eom", "ekf"][seed // 4], **delays)
    given |= {"initial.momentum_std": 2.0} if seed % 2 else {}
    rates, starts = random.choice([3, 50, 100], 3), random.choice([0.0, 0.01, 0.4], 3)
    as_the_replay(
        given, {n: sensed(n, rate=rate, start=start)[n] for n, rate, start in zip(names, rates, starts, strict=True)}
    )


@pytest.mark.parametrize("gains", [0.0, 0.1])
def test_torque_and_wheels(gains):
    given = parameters("gyro", "tracker", **TORQUE, **WHEELS, wheels__delay=0.02, torque__delay=[0.03, 0.0, 0.03])
    given |= {"torque.scale": np.cos(np.arange(12.0) ** 2).tolist(), "torque.scale_std": gains, "torque.timeout": 0.1}
    samples = sensed("gyro", "tracker") | {"torque": without(commands(4), 1.5, 2.0), "wheels": commands(4, 40)}
    result, _ = as_the_replay(given, samples)
    assert result.status[[140, 170, 220]].tolist() == ["ok", "coasting", "ok"]


@pytest.mark.parametrize("initial", [{}, {"initial.momentum_std": 2.0}])
def test_shaped_commands_with_jitter(initial):
    given = parameters("gyro", "tracker", **TORQUE, torque__jitter=0.012, torque__delay=[0.03, 0.0, 0.01])
    given |= {"torque.neutral": 0.1, "torque.dead_band": 0.05, "torque.limit": 0.5, **initial}
    as_the_replay(given, sensed("gyro", "tracker") | {"torque": without(commands(3), 1.5, 2.0)})


def test_silences_and_statuses():
    given = parameters("gyro", "tracker", "sun", sun__intermittent=True, max_attitude_std=0.02, gyro__delay=0.004)
    given |= {"body.torque_noise": 0.05}
    samples = {name: without(pair, 0.95, 2.2) for name, pair in sensed("gyro", "tracker").items()}
    assert set(as_the_replay(given, samples)[0].status) == {"ok", "coasting", "lost"}


def test_a_sensor_that_disagrees_or_never_comes(caplog):
    samples = sensed("gyro") | sensed("tracker", fault=lambda t: np.outer(np.sin(40 * t) * (t > 1), [1, 0, 0]))
    assert as_the_replay(parameters("gyro", "tracker"), samples)[0].status[[90, -1]].tolist() == ["ok", "degraded"]
    result, _ = as_the_replay(parameters("gyro", "tracker", "sun"), sensed("gyro", "tracker"))
    assert result.status[[200, 201]].tolist() == ["ok", "coasting"] and "sun: is configured but" in caplog.text


def test_scales_and_guessed_noises(caplog):
    scale = [1.01, 0.003, 0.0, -0.002, 0.99, 0.001, 0.004, 0.0, 1.0]
    given = parameters(*IMU, "tracker", gyro__scale=scale, compass__scale=scale)
    samples = sensed(*IMU, "tracker")
    samples["tracker"][1][::2] *= -1.3
    given = {key: value for key, value in given.items() if not key.endswith(".noise")}
    run(given, samples)
    assert "set compass.noise" in caplog.text
    as_the_replay(given, samples)


def test_bad_and_repeated_samples_are_dropped(caplog):
    samples = sensed("gyro", "gravity", "tracker") | {"torque": commands(3)}
    for stamps_ns, values in samples.values():
        stamps_ns[0], stamps_ns[21:25] = 0, stamps_ns[20]
        values[3, 1], values[5, 0], values[7], values[9] = np.nan, np.inf, 1e200, 0.0
        values[[21, 23]] = values[20]
    given = parameters("gyro", "gravity", "tracker", **TORQUE)
    inputs = as_the_replay(given, samples)[1]["inputs"]
    assert [inputs[name]["dropped"]["repeat"] for name in ("gyro", "torque")] == [2, 1]
    assert "gravity: 5 of 301 samples are dropped, the first in row 0 as bad_stamp" in caplog.text


def test_jumps_restart_and_lone_stamps_are_dropped(caplog):
    samples = sensed("gyro", "tracker")
    for stamps_ns, _ in samples.values():
        stamps_ns[stamps_ns > ns(1.5)] += 10**13 + 123
    samples["gyro"][0][[0, 150, -1]] += [-(10**15), 5 * 10**12, 10**15]
    result, summary = as_the_replay(parameters("gyro", "tracker"), samples)
    assert summary["restarts"] == 1 and summary["inputs"]["gyro"]["dropped"]["lone_stamp"] == 3
    assert len(result.status) == 301 and "lone_stamp" in caplog.text and "(1 of 3)" in caplog.text


def test_smoothed_rows_are_those_of_the_replays_file(tmp_path):
    given = parameters("gyro", "tracker", **TORQUE, gyro__type="geometry_msgs/msg/Vector3Stamped", rate=250)
    given |= {"gyro.delay": 0.004, "torque.delay": [0.03, 0.0, 0.01], "torque.scale_std": 0.1, "max_gap": 10}
    samples = sensed("gyro") | sensed("tracker", start=0.2) | {"torque": without(commands(3), 0.5, 1.5)}
    for stamps_ns, _ in samples.values():
        stamps_ns[stamps_ns > ns(2.5)] += 10**11
    routes = {"gyro": ("imu", vector), "tracker": ("tracker", pose), "torque": ("torque", wrench)}
    entries = [
        (topic, stamp_ns, make(stamp_ns, values))
        for name, (topic, make) in routes.items()
        for stamp_ns, values in zip(*(column.tolist() for column in samples[name]), strict=True)
    ]
    filtered = replay(write(tmp_path / "bag", sorted(entries, key=lambda e: e[1])), given, tmp_path / "out", "--smooth")
    cells = np.loadtxt(tmp_path / "out" / "smoothed.csv", str, delimiter=",", skiprows=1)
    result = run(given, samples, smooth=True)
    assert result.stamp_ns.tolist() == cells[:, 0].astype(np.int64).tolist()
    assert result.status.tolist() == cells[:, 11].tolist() and set(result.status) == {"ok", "coasting", "degraded"}
    assert (filtered.statuses[0], filtered.summary["restarts"]) == ("lost", 1)
    rows, columns = np.triu_indices(6)
    numbers = np.hstack([result.attitude_xyzw, result.rate, result.covariance[:, rows, columns]])
    np.testing.assert_array_equal(numbers, cells[:, np.r_[1:5, 8:11, 12:33]].astype(float))


def test_any_form_of_array_is_taken_and_left_alone():
    given, (stamps_ns, rates) = parameters("gyro"), sensed("gyro")["gyro"]
    rates = rates.astype(np.float32).astype(float)
    rates.flags.writeable = stamps_ns.flags.writeable = False
    expected = run(given, {"gyro": (stamps_ns, rates)}).rate
    for pair in (
        [stamps_ns.tolist(), rates.tolist()],
        (stamps_ns.astype(np.uint64), rates.astype(np.float32)),
        (np.repeat(stamps_ns, 2)[::2], np.asfortranarray(rates)),
    ):
        np.testing.assert_array_equal(run(given, {"gyro": pair}).rate, expected)
    assert run(given, {"gyro": (stamps_ns[:1], rates[:1])}).stamp_ns.tolist() == [START_NS]


STAMPS_NS, RATES = START_NS + 10**7 * np.arange(20), np.full((20, 3), 0.1)


@pytest.mark.parametrize(
    ("samples", "says"),
    [
        ([STAMPS_NS, RATES], "give a mapping"),
        ({"giro": (STAMPS_NS, RATES)}, "'giro' is not an input; the inputs are gyro"),
        ({"gyro": RATES}, "gyro: give a pair"),
        ({"gyro": (RATES, STAMPS_NS)}, r"stamps have the shape \(20, 3\)"),
        ({"gyro": (STAMPS_NS, RATES.T)}, r"shape \(3, 20\); for 20 stamps give \(20, 3\)"),
        ({"gyro": (STAMPS_NS[1:], RATES)}, "for 19 stamps"),
        ({"gyro": (STAMPS_NS[:2], [[0, 0, 0], [0, 0]])}, "gyro: its rows differ in length"),
        ({"gyro": (STAMPS_NS, RATES.astype(str))}, "give real numbers"),
        ({"gyro": (1e-9 * STAMPS_NS, RATES)}, "float64; give integer nanoseconds"),
        ({"gyro": (STAMPS_NS // 10**9, RATES)}, "as if in s, ms or µs"),
        ({"gyro": (STAMPS_NS // 1000, RATES)}, "as if in s, ms or µs"),
        ({"gyro": (STAMPS_NS[::-1], RATES)}, "go back .* sort"),
        ({}, "empty"),
        ({"gyro": ([], [])}, "empty"),
        ({"gyro": (STAMPS_NS, np.nan * RATES)}, "all dropped"),
        ({"gyro": (10**13 * np.arange(1, 21), RATES)}, "max_gap: is 3600 s"),
        ({"gyro": (10**12 * np.arange(1, 201), np.ones((200, 3)))}, r"makes 1.99e\+07 rows"),
    ],
)
def test_bad_arrays_are_refused_by_their_cause(samples, says):
    with pytest.raises(ValueError, match=says):
        run(parameters("gyro"), samples)

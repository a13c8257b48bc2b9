"""The smoother: against Gaussian conditioning, on simulated flights, and through `cotangent replay --smooth`."""

import json

import numpy as np
import pytest
from bags import SPHERE, Result, cotangent, ns, pose, replay, wrench, write, write_parameters
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.smoother import MAX_ERROR_SHARE, fly, judged
from cotangent_estimator.core.dense import solve_covariance
from cotangent_estimator.evaluation.report import Report
from cotangent_estimator.filter.assembly import assemble
from cotangent_estimator.filter.records import FIRST_SENSOR, Input, Summary
from cotangent_estimator.filter.smoothing import smoother
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.replay import smoothing
from scenarios.consistency import BACKENDS, drawn, scenario

TRACKED = {**SPHERE, "sensors": ["tracker"], "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01}}
EOM = {"eom": {}}


def smoothed(given, times, turns, noise, stamps, **options):
    """A Summary by name for each stamp, from an attitude sensor's rotation vectors."""
    inputs = np.zeros((len(times), Input.SIZE))
    inputs[:, Input.span("source")], inputs[:, Input.span("noise")] = FIRST_SENSOR, noise**2 * np.eye(3).ravel()
    inputs[:, Input.span("value")] = Rotation.from_rotvec(turns).as_quat()
    times_ns, stamps_ns = (np.array([ns(t) for t in own]) for own in (times, stamps))
    chunks = list(smoother.smooth(assemble(parse(given)).space, ns(0), times_ns, inputs, stamps_ns, **options))[::-1]
    assert [k for place, _ in chunks for k in range(place.start, place.stop)] == list(range(len(stamps)))
    return Summary.table(np.vstack([rows for _, rows in chunks]))


@pytest.mark.parametrize("backend", BACKENDS)
def test_small_turns_of_a_sphere_are_gaussian_conditioning(backend):
    """Each axis is then an integrated Brownian motion, whose covariance between any two times is known."""
    size, random = 1e-5, np.random.default_rng(0)
    times, stamps = np.sort(np.r_[random.uniform(0, 1, 12), 0.5, 0.5, 2.2, 2.5]), np.arange(24) / 10
    given = {**TRACKED, "backend": backend, "body.torque_noise": size, "torque.topic": "", "tracker.gate": 1.0}
    given["initial"] = {
        "attitude_xyzw": [0, 0, 0, 1],
        "momentum": [0, 0, 0],
        "attitude_std": size,
        "momentum_std": size,
    }

    def between(s, t):
        low, high = np.minimum.outer(s, t), np.maximum.outer(s, t)
        return 1 + low * high + low**2 * (3 * high - low) / 6

    spread = between(times, times) + 0.1**2 * np.eye(len(times))
    turns = size * np.linalg.cholesky(spread) @ random.normal(size=(len(times), 3))
    rows = smoothed(given, times, turns, 0.1 * size, stamps, chunk=7)
    gain = np.linalg.solve(spread, between(times, stamps)).T
    variances = np.diag(between(stamps, stamps) - gain @ between(times, stamps))
    found = Rotation.from_quat(rows["attitude_xyzw"]).as_rotvec()
    np.testing.assert_allclose(found, gain @ turns, atol=1e-3 * size)
    np.testing.assert_allclose(rows["covariance"][:, 0], size**2 * variances, rtol=1e-3)


def test_the_chunks_change_no_bit(monkeypatch):
    """With a start and an outage that set the attitude outright."""
    times, stamps = np.r_[0.35:1:0.05, 3:4:0.05], np.arange(40) / 10
    turns = np.outer(times, [0.3, -0.2, 0.5]) + 0.01 * np.random.default_rng(0).normal(size=(len(times), 3))
    given = {**TRACKED, "body.torque_noise": 0.7}
    whole = smoothed(given, times, turns, 0.01, stamps)
    monkeypatch.setattr(smoother, "_EVENTS_AT_ONCE", 3)
    for chunk in (1, 6):
        assert smoothed(given, times, turns, 0.01, stamps, chunk=chunk).tobytes() == whole.tobytes()


def test_a_singular_covariance_is_solved_in_any_units():
    random, units = np.random.default_rng(0), np.array([1e-9, 1.0, 0.0, 1e6, 1.0])
    root = units[:, np.newaxis] * random.normal(size=(5, 3))
    wanted = root @ random.normal(size=(3, 2))
    solved = wanted.copy()
    solve_covariance(root @ root.T, solved, np.empty((5, 5)))
    np.testing.assert_allclose(root @ root.T @ solved, wanted, rtol=1e-8)


@pytest.mark.parametrize(("backend", "torque_noise"), [("eom", 0.05), ("ekf", 0.3), ("eom", 0.6)])
def test_an_outage_is_bridged_honestly(backend, torque_noise):
    """The roughest leaves the filter lost. A smoother that is only linear fails in the last rows of the outage."""
    outage = {"gyro.outages": [0.5, 3.5], "tracker.outages": [0.5, 3.5]}
    given = scenario("gyro", "tracker", simulation=outage, body={"torque_noise": torque_noise}, rate=10.0)
    runs = [fly(given, {backend: BACKENDS[backend]}, 4.0, seed)[backend] for seed in range(10)]
    share, nees = judged(runs)
    assert share < MAX_ERROR_SHARE
    assert 4.5 < nees.mean < 7.5
    assert np.mean([run[1].nees[32:35] for run in runs]) < 9


def test_learnt_parameters_wheels_and_late_samples():
    wheels = {"topic": "wheels", "axes": [1, 0, 0, 0, 1, 0, 0, 0, 1], "inertia": 0.01}
    given = drawn("gyro", "tracker", wheels=wheels, gyro={"delay_std": 0.0}, simulation={"tracker.latency": 0.2})
    given["tracker.mount_std"] = 0.0  # a short flight leaves most of that in both errors
    runs = [fly(given, EOM, 2.0, seed)["eom"] for seed in range(6)]
    share, nees = judged(runs)
    assert share < 0.6 and 3.5 < nees.mean < 8.5


@pytest.mark.parametrize(
    ("sensors", "late", "topic"),
    [
        (("gyro", "tracker"), "tracker", "cmd_torque"),
        (("gyro", "tracker"), "tracker", ""),
        (("gyro", "sun", "earth"), "earth", ""),
    ],
)
def test_rows_before_the_first_fix_are_placed(sensors, late, topic):
    given = scenario(*sensors, torque={"topic": topic}, simulation={f"{late}.outages": [0, 1], "torque": 0.0})
    unaware = {key: value for key, value in given.items() if not key.startswith("initial.")}
    runs = [fly(given, EOM, 2.0, seed, believed=unaware)["eom"] for seed in range(4)]
    for filtered, own in runs:
        assert set(filtered.status[:20]) == {"lost"} and set(own.status[:20]) == {"degraded"}
        assert own.angle.max() < 0.05 < filtered.angle[:20].min()
    assert 3 < np.mean([own.nees[:20] for _, own in runs]) < 10


def turning(start, count=31):
    """A sphere that turns about z, with a noisy tracker and the truth, as the entries of a bag."""
    noise = 0.01 * np.random.default_rng(0).normal(size=(count, 3))
    for k in range(count):
        stamp_ns, true = ns(start + k / 20), Rotation.from_rotvec([0, 0, 0.02 * k])
        yield "cmd_torque", stamp_ns, wrench(stamp_ns, [0, 0, 0])
        yield "tracker", stamp_ns, pose(stamp_ns, (true * Rotation.from_rotvec(noise[k])).as_quat())
        yield "truth/pose", stamp_ns, pose(stamp_ns, true.as_quat())


def test_a_replay_with_a_restart_writes_and_scores_every_form(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Report, "figure", lambda report, _, caption: report.paragraph(caption))  # drawing takes seconds
    later = [(topic, time_ns + 102 * 10**9, message) for topic, time_ns, message in turning(0)]
    bag, out = write(tmp_path / "bag", [*turning(100), *later]), tmp_path / "out"
    parameters = write_parameters(tmp_path / "p.yaml", {**TRACKED, "body.torque_noise": 0.01, "rate": 20.0})
    options = "--smooth", "--bag", "--tum", "--hide", "tracker", 0.5, 0.9
    assert cotangent("replay", bag, "--params", parameters, "--output", out, *options) == 0
    filtered, lines = Result.read(out), (out / "smoothed.csv").read_text().splitlines()
    assert filtered.summary["restarts"] == 1 and lines[0] == (out / "estimate.csv").read_text().partition("\n")[0]
    assert [int(line.partition(",")[0]) for line in lines[1:]] == filtered.stamps_ns.tolist()
    attitudes_xyzw = np.loadtxt(lines[1:], delimiter=",", usecols=range(1, 5))
    true = Rotation.from_rotvec(np.outer(0.02 * np.tile(np.arange(31), 2), [0, 0, 1]))
    rmse = np.sqrt(np.mean((Rotation.from_quat(attitudes_xyzw).inv() * true).magnitude() ** 2))
    assert filtered.summary["smoothed"]["attitude_rmse"] == pytest.approx(rmse)
    assert rmse < 0.6 * filtered.summary["attitude_rmse"]
    assert f"smoothed.csv: attitude RMSE {np.degrees(rmse):.3g}°" in capsys.readouterr().out
    assert np.loadtxt(out / "smoothed.tum")[:, 4:].tolist() == attitudes_xyzw.tolist()
    with AnyReader([out / "smoothed_bag"]) as reader:
        assert reader.topics["/cotangent_estimator/pose"].msgcount == 62
    assert "Error of the smoothed attitude" in (out / "report.html").read_text()


def test_without_sensors_it_is_the_filter(tmp_path):
    entries = [("cmd_torque", ns(k / 50), wrench(ns(k / 50), [0.5, -0.25, 1.0])) for k in range(1, 51)]
    bag = write(tmp_path / "bag", [("cmd_torque", ns(0), wrench(ns(1e6), [9, 9, 9])), *entries])  # a wrong first stamp
    result = replay(bag, {"body.inertia": [2.0, 1.5, 1.2], "body.torque_noise": 0.1}, tmp_path / "out", "--smooth")
    found = np.loadtxt(tmp_path / "out" / "smoothed.csv", delimiter=",", skiprows=1, usecols=np.r_[1:11, 12:33])
    np.testing.assert_allclose(found, result.numbers, atol=1e-9)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["smoothed"] == {}


def test_a_run_whose_samples_are_all_too_early(tmp_path):
    given = {**TRACKED, "torque.topic": "", "tracker.delay": 1.0, "initial.attitude_std": 0.1}
    result = replay(write(tmp_path / "bag", turning(0, 5)), given, tmp_path / "out", "--smooth")
    assert result.summary["inputs"]["tracker"]["dropped"] == {"before_start": 5}
    assert result.summary["smoothed"]["attitude_rmse"] == pytest.approx(result.summary["attitude_rmse"])


def test_motion_too_wild_to_integrate_spoils_no_number(tmp_path):
    entries = list(turning(0))
    entries[45] = "cmd_torque", entries[45][1], wrench(entries[45][1], [3e5, -3e5, 2e5])
    result = replay(write(tmp_path / "bag", entries), TRACKED, tmp_path / "out", "--smooth")
    found = np.loadtxt(tmp_path / "out" / "smoothed.csv", delimiter=",", skiprows=1, usecols=np.r_[1:11, 12:33])
    assert "lost" in result.statuses and np.isfinite(found).all()
    assert result.summary["smoothed"]["attitude_rmse"] <= result.summary["attitude_rmse"]


def test_an_interrupted_smoother_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(smoothing, "smooth", interrupt)
    bag, parameters = write(tmp_path / "bag", turning(0, 5)), write_parameters(tmp_path / "p.yaml", TRACKED)
    assert cotangent("replay", bag, "--params", parameters, "--output", tmp_path / "out", "--smooth") == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bag", "p.yaml"]

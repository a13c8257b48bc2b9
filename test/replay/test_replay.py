"""`cotangent replay` on bags: messages of any type, the files that it writes, the scores, and a real flight."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from bags import CONFIG, SPHERE, Result, array, cotangent, new, ns, pose, put, replay, vector, wrench, write
from rosbags.highlevel import AnyReader
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.replay.player import Replay
from cotangent_estimator.simulation.world import World

TORQUE = [0.5, -0.25, 1.0]
STAMPS = [ns(k / 50) for k in range(51)]


def twist(stamp_ns):
    message = new("geometry_msgs/msg/Twist")
    put(message.angular, TORQUE)
    return message


@pytest.mark.parametrize(
    ("make", "torque"),
    [
        (lambda t: wrench(t, TORQUE), {}),
        (lambda t: wrench(0, TORQUE), {}),
        (lambda t: wrench(None, TORQUE), {}),
        (lambda t: vector(t, TORQUE), {}),
        (lambda t: array(TORQUE, bits=32), {}),
        (lambda t: array([9, *TORQUE]), {"field": "data[1:4]"}),
        (lambda t: array([1, 2]), {"scale": [0.5, 0.0, 0.25, -0.25, 0.0, 0.5]}),
        (twist, {"field": "angular"}),
    ],
)
def test_torque_comes_from_any_type_and_field(tmp_path, make, torque):
    bag = write(tmp_path / "bag", [("robot/cmd_torque", t, make(t)) for t in STAMPS])
    result = replay(bag, {**SPHERE, "torque": torque}, tmp_path / "out")
    assert result.stamps_ns.tolist() == [ns(k / 100) for k in range(101)]
    np.testing.assert_allclose(result.momentum[-1], TORQUE, atol=1e-9)


def test_the_files_hold_the_estimators_own_numbers(tmp_path):
    parameters = {"body.inertia": [2.0, 1.5, 1.2], "body.torque_noise": 0.1}
    bag = write(tmp_path / "bag", [("cmd_torque", t - 10**17, wrench(t, TORQUE)) for t in STAMPS])
    result, estimator = replay(bag, parameters, tmp_path / "out"), Estimator(parameters)
    for t in STAMPS:
        estimator.add("torque", t, TORQUE)
    e = estimator.estimate()
    upper = e.covariance[np.triu_indices(6)]
    assert result.numbers[-1].tolist() == [*e.attitude_xyzw, *e.expected_momentum, *e.rate, *upper]
    header = (tmp_path / "out" / "estimate.csv").read_text().partition("\n")[0]
    assert header.startswith("stamp_ns,qx,qy,qz,qw,lx,ly,lz,wx,wy,wz,status,p00,p01,")
    assert header.endswith("p45,p55,components,cluster_weight")
    counts = {"received": 51, "used": 51, "dropped": {}, "nis": None}
    assert result.summary == {"format": 1, "rows": 101, "restarts": 0, "inputs": {"torque": counts}}


def test_the_summary_has_what_was_learnt(tmp_path):
    gyro = {"kind": "gyro", "topic": "rate", "type": "geometry_msgs/msg/Vector3Stamped", "noise": 0.01, "bias_std": 0.1}
    parameters = {**SPHERE, "initial.momentum": [0.0] * 3, "torque.topic": "", "sensors": ["gyro"], "gyro": gyro}
    bias, noise = np.array([0.05, -0.03, 0.02]), 0.01 * np.random.default_rng(0).standard_normal((len(STAMPS), 3))
    bag = write(tmp_path / "bag", [("rate", t, vector(t, bias + e)) for t, e in zip(STAMPS, noise, strict=True)])
    learnt = replay(bag, parameters, tmp_path / "out").summary["learnt"]
    assert list(learnt) == ["gyro.bias"]
    np.testing.assert_allclose(learnt["gyro.bias"]["value"], bias + noise.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(learnt["gyro.bias"]["std"], [0.01 / len(STAMPS) ** 0.5] * 3, rtol=0.02)


def test_bad_messages_are_counted_and_named(tmp_path, capsys):
    commands = [[np.nan, 0, 0] if k == 5 else [1.0] if k == 9 else TORQUE for k in range(51)]
    bag = write(tmp_path / "bag", [("cmd_torque", t, array(c)) for t, c in zip(STAMPS, commands, strict=True)])
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("UPDATE messages SET data = x'000100' WHERE id = 20")
    result = replay(bag, SPHERE, tmp_path / "out")
    assert result.summary["inputs"]["torque"]["dropped"] == {"not_finite": 1, "undecodable": 1, "wrong_size": 1}
    assert "used 48 of 51" in capsys.readouterr().err
    np.testing.assert_allclose(result.momentum[-1], TORQUE, atol=1e-9)


def test_another_frame_than_the_bodys_is_named(tmp_path, capsys):
    message = wrench(ns(0), TORQUE)
    message.header.frame_id = "world"
    replay(write(tmp_path / "bag", [("cmd_torque", ns(0), message)]), SPHERE, tmp_path / "out")
    assert "'world'" in capsys.readouterr().err


@pytest.mark.parametrize(("options", "dof"), [([], 3), (["--truth-momentum", "spin"], 6)])
def test_the_scores_of_a_known_error_over_two_laps(tmp_path, options, dof):
    turned = Rotation.from_rotvec([0.02, 0, 0]).as_quat()
    lap = [
        (topic, make(ns(k / 10), values))
        for k in range(21)
        for topic, make, values in (
            ("cmd_torque", wrench, [0, 0, 0]),
            ("mocap", pose, turned),
            ("spin", vector, [0, 0, 3]),
        )
    ]
    bag = write(tmp_path / "bag", [(topic, ns(k / 30), message) for k, (topic, message) in enumerate(2 * lap)])
    parameters = {"body.inertia": 1e9, "body.torque_noise": 0, "backend": "ekf"}
    parameters["initial"] = {"attitude_std": 0.01, "momentum_std": 1.0}
    summary = replay(bag, parameters, tmp_path / "out", "--truth", "mocap", *options).summary
    assert (summary["restarts"], summary["nees_dof"]) == (1, dof)
    assert summary["attitude_rmse"] == pytest.approx(0.02)
    assert summary["nees"] == pytest.approx(4 if dof == 3 else 13)
    assert summary.get("momentum_rmse") == (None if dof == 3 else pytest.approx(3))


@pytest.mark.parametrize("error", [-100, 100])
def test_a_lone_stamp_in_the_truth_costs_no_other_row_its_score(error):
    player = Replay(parse(SPHERE))
    for k in range(301):
        player.add("torque", ns(k / 100), (0, 0, 0))
        player.score.momentum.add(ns(k / 100), (k, 0, 0))
        if k == 150:
            player.score.momentum.add(ns(error), (0, 0, 0))
    assert player.finish()["momentum_rmse"] == pytest.approx(np.sqrt(np.mean(np.arange(301) ** 2)))


@pytest.mark.parametrize("name", ["free_flyer", "quadrotor"])
def test_a_simulation_without_noise_replays_onto_its_truth(tmp_path, name):
    doubts = "body.torque_noise", "body.inertia_std", "torque.scale_std", "initial.attitude_std", "initial.momentum_std"
    quiet = [f"--set={key}=0" for key in doubts]
    file, bag = CONFIG / f"{name}.yaml", tmp_path / "bag"
    assert cotangent("simulate", "--params", file, "--duration", 2, "--output", bag, *quiet) == 0
    summary = replay(bag, file, tmp_path / "out", *quiet).summary
    assert summary["attitude_rmse"] < 1e-5 and summary["momentum_rmse"] < 1e-6


@pytest.mark.parametrize("backend", ["eom", "ekf"])
def test_the_covariance_matches_the_errors_of_simulated_paths(backend):
    config, nees = load(CONFIG / "paper.yaml", overrides=["simulation.rate=20", "rate=20", f"backend={backend}"]), []
    for seed in range(100):
        world, player = World(config.changed({"simulation.seed": seed}), ns(0)), Replay(config)
        for _ in range(11):
            torque, attitude, momentum = world.tick()
            player.add(*torque)
            player.score.attitude.add(attitude.stamp_ns, attitude.values)
            player.score.momentum.add(momentum.stamp_ns, momentum.values)
        nees.append(player.finish()["nees"])
    assert abs(np.mean(nees) - 6) < 3 * np.sqrt(2 * 6 / len(nees))  # three standard errors, at most


def test_a_real_flight_matches_scipy(tmp_path, shared):
    flight, file = shared / "recordings" / "throw_test", CONFIG / "quadrotor.yaml"
    options = ["--set=body.torque_noise=1e-9", "--set=body.inertia_std=0", "--set=torque.scale_std=0", "--no-report"]
    assert cotangent("replay", flight, "--params", file, "--output", tmp_path, *options) == 0
    result = Result.read(tmp_path)
    with AnyReader([flight]) as reader:
        motors = [c for c in reader.connections if c.topic == "/motor_commands"]
        commands = {t: reader.deserialize(data, c.msgtype).data for c, t, data in reader.messages(motors)}
    inertia = np.array([0.0020, 0.0024, 0.0040])
    scale = np.array([[-0.2, -0.2, 0.2, 0.2], [0.14, -0.14, 0.14, -0.14], [0.06, -0.06, -0.06, 0.06]])

    def rates(t, momentum, torque):
        return np.cross(momentum, momentum / inertia) - 0.002 * momentum / inertia + torque

    times = sorted({*commands, *result.stamps_ns.tolist()})
    path, command = {times[0]: np.zeros(3)}, None
    for start, end in pairwise(times):
        command = commands.get(start, command)
        span = 1e-9 * (end - start)
        step = solve_ivp(rates, (0, span), path[start], args=(scale @ command,), first_step=span, rtol=1e-9, atol=1e-13)
        path[end] = step.y[:, -1]
    expected = np.array([path[t] for t in result.stamps_ns.tolist()])
    size = np.maximum(np.linalg.norm(expected, axis=1), 1e-15)  # it starts at rest
    error = np.linalg.norm(result.momentum - expected, axis=1) / size
    fastest = np.linalg.norm(expected / inertia, axis=1).max()
    print(f"largest relative error {error.max():.2g}, at up to {fastest:.3g} rad/s")
    assert result.summary["inputs"]["torque"]["used"] == len(commands) and set(result.statuses) == {"ok"}
    assert times[-1] - result.stamps_ns[-1] < 10**7
    assert fastest > 3 and error.max() < 0.01

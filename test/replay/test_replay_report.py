"""A replay's verdict, its report, and the options that hide inputs and export the estimate."""

import json
import pickle
import re
from functools import cache

import numpy as np
import pytest
from bags import SPHERE, Result, cotangent, ns, pose, replay, vector, wrench, write, write_parameters
from rosbags.highlevel import AnyReader
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.filter.records import OUTCOMES
from cotangent_estimator.io.published import BELIEF_LAYOUT
from cotangent_estimator.parameters.config import flatten, parse
from cotangent_estimator.replay.player import Replay
from cotangent_estimator.replay.review import trace as traced
from cotangent_estimator.replay.review.envelope import BINS, Envelope
from cotangent_estimator.replay.review.evidence import Evidence
from cotangent_estimator.replay.review.figures import Figures
from cotangent_estimator.replay.review.innovations import USED_RATIO
from cotangent_estimator.replay.review.page import REASONS
from cotangent_estimator.replay.review.verdict import judge
from cotangent_estimator.replay.rows import csv_lines
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, World

BODY = {
    "body": {"inertia": [2.070, 1.532, 1.236], "damping": 1.0, "torque_noise": 0.05},
    "simulation": {"profile": "sine", "torque": 1.0, "rate": 100.0},
    "rate": 50.0,
}
GYRO = {"kind": "gyro", "topic": "imu", "noise": 0.005}
TRACKER = {"kind": "attitude", "topic": "tracker", "noise": 0.01}
SCENES = {
    "tracked": {**BODY, "sensors": ["gyro", "tracker"], "gyro": GYRO, "tracker": TRACKER},
    "tracker alone": {**BODY, "sensors": ["tracker"], "tracker": TRACKER},
    "imu": {
        **BODY,
        "sensors": ["gyro", "gravity", "compass"],
        "gyro": GYRO,
        "gravity": {"kind": "gravity", "topic": "imu", "noise": 0.1},
        "compass": {"kind": "magnetometer", "topic": "mag", "noise": 1e-6},
    },
    "blind": BODY,
}
SCENES["wild gyro"] = {**SCENES["tracked"], "simulation.gyro.outliers": 0.05}


@cache
def flight(scene):
    world = World(parse(SCENES[scene]), ns(0))
    return [event for _ in range(2000) for event in world.tick()]


def traced_run(parameters, events, truth=True):
    player = Replay(parse(parameters))
    trace, truths = (
        traced.Trace(player, ns(0)),
        {TRUE_POSE: player.score.attitude, TRUE_MOMENTUM: player.score.momentum},
    )
    for event in events:
        if event.name not in truths:
            player.add(*event)
        elif truth:
            truths[event.name].add(event.stamp_ns, event.values)
    player.finish()
    trace.finish()
    return trace


def scaled(scene, key, factor):
    parameters = flatten(SCENES[scene])
    return {**parameters, key: factor * parameters[key]}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A bag of 4 s from an IMU and a compass, and its parameter file."""
    folder = tmp_path_factory.mktemp("simulated")
    file = write_parameters(folder / "imu.yaml", SCENES["imu"])
    assert cotangent("simulate", "--params", file, "--duration", 4, "--output", folder / "bag") == 0
    return folder / "bag", file


@pytest.mark.parametrize("truth", [True, False])
@pytest.mark.parametrize("scene", ["tracked", "tracker alone", "imu", "wild gyro"])
def test_right_parameters_are_honest(scene, truth):
    verdict = judge(traced_run(SCENES[scene], flight(scene), truth))
    assert (verdict.word, verdict.parameter) == ("honest", None)


@pytest.mark.parametrize(("factor", "word"), [(1 / 3, "overconfident"), (3, "too cautious")])
@pytest.mark.parametrize(
    ("scene", "key", "truth"),
    [
        *(("tracked", key, truth) for key in ("body.torque_noise", "gyro.noise", "tracker.noise") for truth in (1, 0)),
        ("tracker alone", "tracker.noise", False),
        ("tracker alone", "body.torque_noise", True),
        ("blind", "body.torque_noise", True),
    ],
)
def test_a_noise_that_is_wrong_by_three_is_named(scene, key, truth, factor, word):
    verdict = judge(traced_run(scaled(scene, key, factor), flight(scene), truth))
    assert (verdict.word, verdict.parameter) == (word, key)
    assert verdict.text[0].lower().startswith(word) and key in verdict.text[1]


@pytest.mark.parametrize("name", ["gravity", "compass"])
def test_a_low_nis_of_gravity_or_compass_condemns_no_run(name):
    verdict = judge(traced_run(scaled("imu", f"{name}.noise", 5), flight("imu"), truth=False))
    assert verdict.word == "honest" and any(f"low NIS of {name}" in line for line in verdict.text)


@pytest.mark.parametrize("name", ["gravity", "compass"])
def test_too_small_a_noise_of_theirs_is_learnt_and_the_truth_bears_that_out(name):
    verdict = judge(traced_run(scaled("imu", f"{name}.noise", 1 / 3), flight("imu"), truth=True))
    assert (verdict.word, verdict.parameter) == ("honest", None)


def test_a_wrong_model_does_not_pass_for_caution_when_the_filter_widens_itself():
    events = [event for event in flight("tracked") if event.stamp_ns < ns(4)]
    wrong = [e._replace(values=(200, 0, 0)) if e.name == "torque" and e.stamp_ns == ns(0.2) else e for e in events]
    trace = traced_run(SCENES["tracked"], wrong, truth=False)
    assert trace.sensors["gyro"].finding().word == "too cautious"
    assert (judge(trace).word, judge(trace).parameter) == ("overconfident", None)  # no noise would cure that


def test_a_tracker_that_keeps_being_believed_again_is_no_sign_of_caution():
    def turned(event):
        steps = (event.stamp_ns - ns(0)) // 7_000_000_000
        return (Rotation.from_rotvec([0, 0, 0.5 * steps]) * Rotation.from_quat(event.values)).as_quat().tolist()

    events = [e._replace(values=turned(e)) if e.name == "tracker" else e for e in flight("tracked")]
    verdict = judge(traced_run(scaled("tracked", "body.torque_noise", 3), events[: len(events) * 9 // 10], truth=False))
    assert (verdict.word, verdict.parameter) == ("overconfident", None)


def test_a_torque_that_the_model_lacks_is_not_taken_for_noise():
    events = [e._replace(values=np.multiply(e.values, e.stamp_ns % 10**9 < 5e8)) if e.name == "torque" else e
              for e in flight("tracked")]  # fmt: skip
    verdict = judge(traced_run(SCENES["tracked"], events, truth=False))
    assert (verdict.word, verdict.parameter) == ("overconfident", None)


def test_a_gyro_that_is_always_believed_says_nothing_of_the_model_and_a_saturated_one_is_not_rejected():
    carried = {**SCENES["imu"], "torque.topic": "", "body.torque_noise": 6.0, "gyro.gate": 1.0}
    events = [event for event in flight("imu") if event.name != "torque" and event.stamp_ns < ns(8)]
    verdict = judge(traced_run(carried, events, truth=False))
    assert (verdict.word, verdict.parameter) == ("honest", None)
    clipped = [e._replace(values=np.clip(e.values, -0.1, 0.1)) if e.name == "gyro" else e for e in events]
    text = " ".join(judge(traced_run({**carried, "gyro.range": 0.1}, clipped, truth=False)).text)
    assert "gyro was saturated" in text and "of the samples of gyro" not in text and "Look at" not in text


def test_an_inertia_that_is_said_to_be_vague_is_learnt_and_so_honest():
    verdict = judge(traced_run({**SCENES["tracked"], "body.inertia_std": 0.3}, flight("tracked")))
    assert (verdict.word, verdict.parameter) == ("honest", None)


def test_without_sensors_or_truth_nothing_can_tell():
    verdict = judge(traced_run(BODY, flight("blind"), truth=False))
    assert verdict.word == "unknown" and "--truth" in verdict.text[1]


@pytest.mark.parametrize("memory", [0.0, 0.99, 0.9999])
def test_honest_errors_are_seldom_condemned_however_long_they_persist(memory):
    random, words = np.random.default_rng(0), []
    for _ in range(200):
        steps = random.standard_normal((2000, 3))
        steps[1:] *= np.sqrt(1 - memory**2)
        errors, evidence = lfilter([1], [1, -memory], steps, axis=0), Evidence(3)
        evidence.add((errors**2).mean(axis=1), errors)
        words.append(evidence.finding().word)
    assert words.count("overconfident") + words.count("too cautious") <= 2
    assert words.count("honest") == 200 if memory == 0 else memory < 0.999 or words.count("unknown") > 180


def test_a_long_series_keeps_its_peaks_and_its_holes_in_the_same_memory():
    envelope, evidence, sizes = Envelope(1), Evidence(3), []
    for minute in range(200):
        seconds, values = 60 * minute + np.arange(6000) / 100, np.zeros((6000, 1))
        values[77] = {3: 9.0, 150: -7.0}.get(minute, np.nan)
        if not 100 <= minute < 110:
            envelope.add(seconds, values)
            evidence.add(np.ones(6000), np.ones((6000, 3)))
            sizes.append(len(pickle.dumps((envelope, evidence))))
    seconds, low, high = envelope.peaks(0)
    assert BINS / 3 < len(seconds) <= BINS and max(sizes) < 1.3 * sizes[0]
    assert (high.max(), low.min()) == (9, -7)
    assert seconds[[high.argmax(), low.argmin()]] == pytest.approx([180.77, 9000.77], abs=8)
    assert not ((seconds > 6000) & (seconds < 6600)).any()


@pytest.mark.parametrize("jump", [0, 1e6], ids=["back", "forward"])
def test_runs_are_drawn_one_after_another_and_no_line_crosses_a_hole(jump):
    lap = [event for event in flight("tracked") if event.stamp_ns < ns(1) or ns(1.8) <= event.stamp_ns <= ns(3)]
    trace = traced_run(SCENES["tracked"], lap + [e._replace(stamp_ns=e.stamp_ns + round(1e9 * jump)) for e in lap])
    (restart,) = trace.restarts
    assert 3 < restart <= 13 and trace.end == pytest.approx(restart + 3)
    seconds = trace.sensors["gyro"].envelope.peaks(USED_RATIO)[0]
    assert seconds[-1] == pytest.approx(trace.end, abs=0.02)
    _, low, high = trace.attitude.peaks(traced.ERROR)
    assert len(low) > 200 and max(-low.min(), high.max()) < 3  # degrees: each lap meets its own truth
    times = Figures([trace], []).sensor("gyro").axes[0].lines[0].get_xdata()
    assert np.isnan(times).sum() == 3 and np.nanmax(np.diff(times)) < 0.05


def test_the_report_opens_with_the_verdict_and_a_users_text_stays_text(tmp_path, capsys):
    topic = "<script>alert(1)</script>$\\frac{$/imu"
    entries = [(topic, ns(k / 50), vector(ns(k / 50), [np.nan if k == 9 else 0, 0, 0])) for k in range(100)]
    bag = write(tmp_path / "<b>$^$", entries)
    parameters = {**SPHERE, "torque.topic": "", "sensors": ["gyro"], "gyro": GYRO, "<i>": "<u>"}
    options = "--params", write_parameters(tmp_path / "p.yaml", parameters), "--hide", topic, 1, 1.2, "--tum"
    assert cotangent("replay", bag, *options, "--output", tmp_path / "out") == 0
    page, verdict = (tmp_path / "out/report.html").read_text(), Result.read(tmp_path / "out").summary["verdict"]
    assert not re.search("<(script|b|i|u)>", page) and page.count("&lt;script&gt;alert(1)") >= 3
    assert verdict["word"] == "too cautious" and verdict["text"][0] in capsys.readouterr().out
    assert page.index(verdict["text"][0]) < page.index("<h2>")
    assert REASONS["not_finite"] in page and REASONS["hidden"] in page and page.count("<img") == 7
    assert "1 outage of every sensor (gyro)" in page and "<th>predicted σ, °</th>" in page and "name one with" in page
    assert not (tmp_path / "out/truth.tum").exists()


def test_every_outcome_of_the_filter_is_explained():
    assert set(OUTCOMES[1:]) <= set(REASONS)


def test_both_backends_and_the_report_leave_the_estimate_as_it_is(simulated, tmp_path):
    bag, file = simulated
    eom, ekf = replay(bag, file, tmp_path / "eom"), replay(bag, file, tmp_path / "ekf", "--set", "backend=ekf")
    assert cotangent("replay", bag, "--params", file, "--output", tmp_path / "both", "--both-backends") == 0
    both = Result.read(tmp_path / "both")
    assert (both.numbers == eom.numbers).all() and both.summary["other_backend"]["backend"] == "ekf"
    assert both.summary["other_backend"]["nees"] == ekf.summary["nees"] != eom.summary["nees"]
    assert (tmp_path / "both/report.html").read_text().count("<img") == 12
    assert "verdict" not in eom.summary and not (tmp_path / "eom/report.html").exists()


@pytest.mark.parametrize(
    ("options", "hidden"),
    [
        ("--hide imu 1 1.5", {"gyro": 50, "gravity": 50}),
        ("--hide gravity 1 1.5 --hide gravity 1.2 2 --hide /cmd_torque 3 inf", {"gravity": 100, "torque": 101}),
        ("--hide mag 9 10", {}),
    ],
)
def test_hidden_messages_are_counted(simulated, tmp_path, capsys, options, hidden):
    inputs = replay(*simulated, tmp_path / "out", *options.split()).summary["inputs"]
    assert {name: c["dropped"]["hidden"] for name, c in inputs.items() if "hidden" in c["dropped"]} == hidden
    assert all(c["received"] == 401 == c["used"] + sum(c["dropped"].values()) for c in inputs.values())
    assert ("--hide: there is no message" in capsys.readouterr().err) == (not hidden)


def test_hiding_counts_from_the_first_message_of_any_topic_and_equals_deleting(tmp_path):
    torques = [("cmd_torque", ns(k / 10 - 500), wrench(ns(k / 10), [k, 0, 0])) for k in range(10, 40)]
    whole = write(tmp_path / "whole", [("other", ns(-500), pose(1, [0, 0, 0, 1])), *torques])
    cut = replay(write(tmp_path / "cut", torques[:10] + torques[20:]), SPHERE, tmp_path / "a")
    assert (replay(whole, SPHERE, tmp_path / "b", "--hide", "torque", 2, 3).numbers == cut.numbers).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--hide imu 2 1", "a later end"),
        ("--hide imu nan 1", "a later end"),
        ("--hide imu soon 1", "a later end"),
        ("--hide camera 1 2", "gyro on /imu"),
        ("--bag --tum --hide imu 0 9 --hide mag 0 9 --hide torque 0 9", "401 hidden"),
    ],
)
def test_a_mistake_gives_one_line_and_no_output(simulated, tmp_path, capsys, options, cause):
    bag, file = simulated
    assert cotangent("replay", bag, "--params", file, "--output", tmp_path / "out", *options.split()) == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1 and not list(tmp_path.iterdir())


def test_the_bag_and_the_tum_files_hold_the_rows(simulated, tmp_path, capsys):
    result = replay(*simulated, tmp_path, "--bag", "--tum", "--hide", "mag", 1, 2)
    topics = {}
    with AnyReader([tmp_path / "estimate_bag"]) as reader:
        for connection, _, data in reader.messages():
            name = connection.topic.removeprefix("/cotangent_estimator/")
            topics.setdefault(name, []).append(reader.deserialize(data, connection.msgtype))
    assert [message.data for message in topics.pop("status")] == ["ok", "coasting", "ok"]
    assert {name: len(messages) for name, messages in topics.items()} == dict.fromkeys(
        ("imu", "pose", "momentum", "belief"), 201
    )
    assert [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in topics["pose"]] == result.stamps_ns.tolist()
    assert [m.angular_velocity.z for m in topics["imu"]] == result.numbers[:, 9].tolist()
    assert [m.vector.x for m in topics["momentum"]] == result.momentum[:, 0].tolist()
    assert [(d.label, d.size) for d in topics["belief"][-1].layout.dim] == list(BELIEF_LAYOUT)
    assert topics["belief"][-1].data[-1] == result.numbers[-1, -1]

    estimate, truth = (np.loadtxt(tmp_path / name) for name in ("estimate.tum", "truth.tum"))
    assert (estimate[:, 4:] == result.numbers[:, :4]).all() and (estimate[:, :4] == truth[:, :4]).all()
    assert (tmp_path / "estimate.tum").read_text().splitlines()[1].startswith("1700000000.020000000 0 0 0 ")
    angles = (Rotation.from_quat(estimate[:, 4:]).inv() * Rotation.from_quat(truth[:, 4:])).magnitude()
    assert np.sqrt(np.mean(angles**2)) == pytest.approx(result.summary["attitude_rmse"])

    replay(*simulated, tmp_path, "--bag", "--overwrite")
    assert "still holds estimate.tum, truth.tum" in capsys.readouterr().err
    assert json.loads((tmp_path / "summary.json").read_text())["inputs"]["compass"]["used"] > 390


def test_every_number_reads_back_exactly():
    random = np.random.default_rng(0)
    edges = np.array([*(float(f"1e{e}") for e in range(-101, 102)), *(2.0**e for e in range(-330, 330))])
    numbers = [
        *(random.standard_normal(100_000) * 10.0 ** random.uniform(-99, 99, 100_000)),
        *edges,
        *np.nextafter(edges, 0),
        *np.nextafter(-edges, -np.inf),
        *(0.0, -0.0, 5e-324, 1.7e308, np.inf, np.nan),
    ]
    table = np.array(numbers)[:, np.newaxis]
    assert np.array([float(line) for line in csv_lines(table)]).tobytes() == table.tobytes()
    assert csv_lines(np.array([[0.0, -1.5, 0.03125], [1.0, np.nan, 2.0]])) == ["0.0,-1.5,0.03125", "1.0,nan,2.0"]

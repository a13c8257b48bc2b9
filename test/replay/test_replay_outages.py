"""Periodic hiding, the table of error against the time into an outage, and the plots that go with them."""

import json
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest
from bags import SPHERE, cotangent, ns, pose, replay, vector, wrench, write, write_parameters
from scipy.spatial.transform import Rotation

from cotangent_estimator.estimation.learnt import Learnt
from cotangent_estimator.evaluation.outage_table import cells_of, points_of
from cotangent_estimator.evaluation.outages import MAX_LISTED, OutageScore
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.replay.player import Replay
from cotangent_estimator.replay.review.figures import Figures
from cotangent_estimator.replay.review.learning import Learning
from cotangent_estimator.replay.review.trace import Trace
from cotangent_estimator.replay.spans import MAX_SPANS, Spans

TRACKER = {"kind": "attitude", "topic": "tracker", "noise": 0.001}
GYRO = {"kind": "gyro", "topic": "rate", "type": "geometry_msgs/msg/Vector3Stamped", "noise": 0.001}
TRACKED = {**SPHERE, "body.torque_noise": 0.05, "rate": 50.0, "sensors": ["gyro", "tracker"]}
TRACKED |= {"gyro": GYRO, "tracker": TRACKER}
SPIN, DRIFT, STD = 0.2, 0.001, 0.01  # rad/s of the truth; rad/s by which the estimate leads it; rad on each axis
SLIP = 0.03  # rad/s by which the estimate's rate is off


def about_z(angles):
    return Rotation.from_rotvec(np.multiply.outer(angles, [0, 0, 1])).as_quat()


def scored(sensors, seconds, batch=64, rate=100, truth_every=1, latency=0.0, score=None):
    """`sensors` has each one's rate and silences. The estimate's error is DRIFT times the time since the start."""
    score = score or OutageScore(list(sensors), 1e9 / rate, round(1e9 * latency))
    samples = sorted(
        (k / hertz, name)
        for name, (hertz, silences) in sensors.items()
        for k in range(int(seconds * hertz) + 1)
        if not any(start < k / hertz < end for start, end in silences)
    )[::-1]
    times = np.arange(seconds * rate + 1) / rate
    stamps_ns, truth = np.array([ns(t) for t in times]), np.full((len(times), 4), np.nan)
    if truth_every:
        truth[::truth_every] = about_z(SPIN * times[::truth_every])
    rates, covariances = np.tile([0, 0, SPIN + SLIP], (len(times), 1)), np.tile(STD**2 * np.eye(3), (len(times), 1, 1))
    columns = stamps_ns, about_z((SPIN + DRIFT) * times), rates, covariances, truth
    for first in range(0, len(times), batch):
        while samples and (samples[-1][0] <= times[first : first + batch][-1] - latency or first + batch >= len(times)):
            time, name = samples.pop()
            score.silences.hear(name, ns(time))
        score.add(*(column[first : first + batch] for column in columns))
    score.end_run()
    return score.summary()


def rms(values):
    return pytest.approx(np.sqrt(np.mean(np.square(values))))


@pytest.mark.parametrize(("batch", "latency"), [(3, 0.0), (5000, 0.0), (16, 0.8)])
def test_the_table_of_known_errors(batch, latency):
    silences = [(2, 5), (10, 11.5)]
    (table,) = scored({"gyro": (100, silences), "tracker": (10, silences)}, 14, batch, latency=latency)
    assert (table["sensors"], table["all_sensors"], table["count"]) == (["gyro", "tracker"], True, 2)
    assert [(row["seconds"], row["count"]) for row in table["after"]] == [(0.1, 2), (0.2, 2), (0.5, 2), (1, 2), (2, 1)]
    for row in table["after"]:
        starts = np.array([2, 10][: row["count"]])
        errors = DRIFT * (starts + row["seconds"])
        assert (row["attitude_rmse"], row["attitude_worst"]) == (rms(errors), pytest.approx(errors.max()))
        assert row["held_rmse"] == rms(SPIN * row["seconds"] - DRIFT * starts)
        assert row["coasted_rmse"] == rms(SLIP * row["seconds"] + DRIFT * starts)
        assert row["nees"] == pytest.approx(np.mean(errors**2) / STD**2)
        assert row["attitude_std"] == pytest.approx(3**0.5 * STD)
    assert table["end"]["attitude_rmse"] == rms(DRIFT * np.array([4.99, 11.49]))
    assert table["recovery"]["attitude_rmse"] == rms(DRIFT * np.array([5.5, 12]))
    assert [(each["start_ns"], each["length"]) for each in table["each"]] == [(ns(2), 3), (ns(10), 1.5)]


@pytest.mark.parametrize(
    ("gyro", "tracker", "expected"),
    [
        ([], [], {}),
        ([(3, 3.2)], [(6, 7.4)], {}),  # neither is stale yet
        ([], [(2, 8)], {"tracker": [(2, 6)]}),
        ([(2.3, 5)], [(2, 5.5)], {"gyro tracker": [(2.3, 2.7)]}),  # they fail together, at their own paces
        ([(6, 7)], [(2, 10)], {"gyro tracker": [(6, 1)], "tracker": [(2, 4)]}),
        ([(2, 3), (3, 4)], [], {"gyro": [(2, 1), (3, 1)]}),
        ([], [(-1, 5), (9, 99)], {"tracker": [(9, 3)]}),  # a late start is none, and an early end is one
    ],
)
def test_outages_go_by_which_sensors_are_silent(gyro, tracker, expected):
    tables = scored({"gyro": (100, gyro), "tracker": (2, tracker)}, 12)
    found = {
        " ".join(table["sensors"]): [((e["start_ns"] - ns(0)) / 1e9, round(e["length"], 3)) for e in table["each"]]
        for table in tables
    }
    assert list(found.items()) == list(expected.items())


def test_an_outage_has_an_end_only_if_a_sensor_returns_and_a_recovery_only_if_it_stays():
    (table,) = scored({"gyro": (100, [(1, 2), (2.3, 3), (5, 99)])}, 7)
    assert (table["count"], table["end"]["count"], table["recovery"]["count"]) == (3, 2, 1)
    assert table["recovery"]["attitude_rmse"] == pytest.approx(3.5 * DRIFT)


def test_a_slow_sensor_is_not_out_and_slow_rows_stand_for_no_short_time():
    (table,) = scored({"tracker": (0.2, [(50, 110)])}, 130, rate=1)
    assert [row["seconds"] for row in table["after"]] == [1, 2, 5, 10, 20, 50] and table["count"] == 1


def test_a_sparse_truth_is_found_and_none_leaves_the_predicted_spread():
    sensors = {"gyro": (100, [(1.03, 4)])}
    (sparse,), (blind,) = scored(sensors, 6, truth_every=10), scored(sensors, 6, truth_every=0)
    errors = {row["seconds"]: row["attitude_rmse"] for row in sparse["after"]}
    assert errors[0.1] is None and errors[2] == pytest.approx(3 * DRIFT)
    assert sparse["end"]["attitude_rmse"] == pytest.approx(3.9 * DRIFT)
    assert cells_of(blind)[:2] == [["into the outage", "outages", "predicted σ, °"], ["0.1 s", "1", "0.992"]]
    json.dumps(blind, allow_nan=False)


def test_many_outages_take_no_more_memory():
    sizes = []
    for count in (MAX_LISTED, 3 * MAX_LISTED):
        score = OutageScore(["gyro"], 1e8)
        score.end_run = lambda score=score: sizes.append(len(pickle.dumps({**vars(score), "end_run": None})))
        (table,) = scored({"gyro": (20, [(k + 0.5, k + 1) for k in range(count + 2)])}, count + 2, rate=10, score=score)
        assert table["count"] >= count and len(table["each"]) == MAX_LISTED
    assert sizes[1] < 1.1 * sizes[0]


def test_too_many_shaded_spans_join_across_the_shortest_pauses():
    spans, starts = Spans(), [10 * k + 10**6 * (k >= 3000) for k in range(5000)]
    for start in starts:
        spans.add(start, start + 5)
    assert len(spans.ends_ns) <= MAX_SPANS and (spans.ends_ns[0][0], spans.ends_ns[-1][1]) == (0, starts[-1] + 5)
    assert not any(start < 10**6 < end for start, end in spans.ends_ns)


@pytest.fixture(scope="module")
def spinning(tmp_path_factory):
    """8 s of a steady spin. The tracker is silent from 6 s to 7 s."""
    entries = []
    for k in range(401):
        t, attitude = ns(k / 50), about_z(SPIN * k / 50)
        entries += [("cmd_torque", t, wrench(t, [0, 0, 0])), ("rate", t, vector(t, [0, 0, SPIN]))]
        entries += [(topic, t, pose(t, attitude)) for topic in ("truth/pose", "tracker")[: 1 + (not 300 < k < 350)]]
    return write(tmp_path_factory.mktemp("spinning") / "bag", entries)


def test_a_period_equals_each_stretch_by_itself(spinning, tmp_path, capsys):
    periodic = replay(spinning, TRACKED, tmp_path / "a", "--hide", "sensors", 1, "2/3.5")
    lines = capsys.readouterr().out.splitlines()
    each = [word for name in ("rate", "tracker") for t in (1, 4.5, 8) for word in ("--hide", name, t, t + 1)]
    single = replay(spinning, TRACKED, tmp_path / "b", *each)
    assert (periodic.numbers == single.numbers).all() and periodic.summary == single.summary
    assert periodic.summary["inputs"]["gyro"]["dropped"] == {"hidden": 101}
    assert not periodic.summary["inputs"]["torque"]["dropped"]
    hidden, real = periodic.summary["outages"]
    assert (hidden["count"], real["sensors"], real["each"][0]["start_ns"]) == (2, ["tracker"], ns(6))
    last = hidden["after"][-1]
    assert last["seconds"] == 1 and last["held_rmse"] == pytest.approx(SPIN, rel=0.01) and last["attitude_rmse"] < 0.01
    assert last["attitude_std"] > 10 * hidden["recovery"]["attitude_std"]
    assert lines[0].startswith("This vehicle can go blind for 1 s") and "against 11° for holding" in lines[1]
    assert lines[:2] == periodic.summary["headline"][:2] and "hidden_tracker" not in periodic.summary
    assert last["coasted_rmse"] < 0.01
    table = lines[len(periodic.summary["headline"]) + 2 :]
    assert "2 outages of every sensor (gyro, tracker)" in table[0] and "1 outage of tracker alone" in table[-1]
    assert re.fullmatch(r" +1 s +2 .* 11\.5 +\S+", table[5])


def test_the_headline_is_of_what_was_hidden(spinning, tmp_path):
    assert "headline" not in replay(spinning, TRACKED, tmp_path / "a", "--hide", "torque", 1, 2).summary
    summary = replay(spinning, TRACKED, tmp_path / "b", "--hide", "rate", 1, 2, "--hide", "rate", 6.2, 6.8).summary
    assert summary["outages"][0]["all_sensors"] and "can go without gyro for 1 s" in summary["headline"][0]


@pytest.mark.parametrize(
    ("silences", "last"), [([(1, 4), (6, 9), (11, 99)], (3, 2)), ([(1, 4), (6, 8.5)], (2, 2)), ([(1, 3.1)], (2, 1))]
)
def test_the_end_of_outages_of_one_length_counts_as_a_mark(silences, last):
    (table,) = scored({"gyro": (100, silences)}, 12)
    assert points_of(table)[-1][:2] == last


@pytest.mark.parametrize("convention", ["enu_flu", "ned_frd"])
def test_with_no_truth_a_hidden_tracker_scores_as_a_truth_would(tmp_path, convention):
    """The tracker is turned and 0.1 s late. The spin grows with no command, so that the estimate falls behind."""
    tracker = {**TRACKER, "mount_rpy": [0.4, 0.0, 1.0], "delay": 0.1, "convention": convention}
    parameters = {**TRACKED, "tracker": tracker, "body.torque_noise": 0.1}
    keys = parse(parameters).sensors["tracker"]
    world, mount = Rotation.from_quat(keys.to_world_xyzw()), Rotation.from_quat(keys.to_body_xyzw())
    entries = []
    for k in range(351):
        t, attitude = k / 50, about_z(0.05 * (k / 50) ** 2)
        read = (world.inv() * Rotation.from_quat(about_z(0.05 * (t - 0.1) ** 2)) * mount).as_quat()
        entries += [("cmd_torque", ns(t), wrench(ns(t), [0, 0, 0])), ("rate", ns(t), vector(ns(t), [0, 0, 0.1 * t]))]
        entries += [("tracker", ns(t), pose(ns(t), read)), ("reference", ns(t), pose(ns(t), attitude))]
    bag, hide = write(tmp_path / "bag", entries), ("--hide", "sensors", 2, "3.3/3")
    own = replay(bag, parameters, tmp_path / "a", *hide)
    true = replay(bag, parameters, tmp_path / "b", *hide, "--truth", "reference")
    assert (own.numbers == true.numbers).all() and own.summary["inputs"] == true.summary["inputs"]
    assert own.summary["hidden_tracker"] == "tracker" and "hidden samples of tracker" in own.summary["headline"][-1]
    assert "attitude_rmse" not in own.summary and "hidden_tracker" not in true.summary
    (found,), (expected,) = own.summary["outages"], true.summary["outages"]
    assert expected["after"][-1]["attitude_rmse"] > 0.04 and found["recovery"]["attitude_rmse"] is None
    for key in ("attitude_rmse", "attitude_std", "held_rmse", "coasted_rmse"):
        assert [row[key] for row in found["after"]] == pytest.approx([row[key] for row in expected["after"]])
    assert found["after"][0]["nees"] < 0.95 * expected["after"][0]["nees"]  # it allows for the tracker's noise
    heard = replay(bag, parameters, tmp_path / "c", "--hide", "rate", 2, 3).summary
    assert "hidden_tracker" not in heard and "Nothing checks that" in heard["headline"][0]


def test_a_hidden_stretch_counts_however_short(spinning, tmp_path):
    table = replay(spinning, TRACKED, tmp_path / "out", "--hide", "sensors", 1, "1.1/2").summary["outages"][0]
    assert (table["count"], table["longest"], [row["seconds"] for row in table["after"]]) == (4, 0.12, [0.1])


def test_the_recording_may_follow_the_option(spinning, tmp_path):
    options = "--params", write_parameters(tmp_path / "p.yaml", TRACKED), "--output", tmp_path / "out", "--no-report"
    assert cotangent("replay", *options, "--hide", "rate", 1, 2, spinning) == 0


@pytest.mark.parametrize(
    ("hide", "cause"),
    [
        *((f"rate 1 2/{period}", "not a period") for period in ("", "0", "-3", "nan", "inf", "often", "3/4")),
        *((f"rate {times}", "leaves no pause") for times in ("1 2/1", "0.1 0.3/0.2", "1 inf/5")),
        ("rate 2 1/5", "a later end"),
        ("rate 1/5 2", "a later end"),
        ("sensors 1 2/5", "no sensor to hide"),
    ],
)
def test_a_bad_period_gives_one_line(spinning, tmp_path, capsys, hide, cause):
    options = "--params", write_parameters(tmp_path / "p.yaml", SPHERE), "--output", tmp_path / "out"
    assert cotangent("replay", spinning, *options, "--hide", *hide.split()) == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


def test_the_silences_of_an_air_bearing_are_found(shared, tmp_path):
    folder = shared / "simulated"
    if not folder.exists():
        pytest.skip("the shared folder has no simulated flights")
    parameters = {**SPHERE, "body.torque_noise": 0.01, "rate": 5.0, "sensors": ["pose"]}
    result = replay(folder / "bearing_a", {**parameters, "pose": {**TRACKER, "topic": "pose"}}, tmp_path / "out")
    (table,) = result.summary["outages"]
    found = [[(e["start_ns"] - result.stamps_ns[0]) / 1e9 + k * e["length"] for k in (0, 1)] for e in table["each"]]
    np.testing.assert_allclose(found, json.loads((folder / "bearing_a.truth.json").read_text())["outages"], atol=0.11)


@pytest.fixture(scope="module")
def trace():
    """Two laps of 6 s at rest, with the tracker silent from 2 s to 5 s. Two thrusters cancel each other."""
    torque = {"scale": [1.0, -1.0, 0.0, 0.0, 0.0, 0.0], "scale_std": 0.01}
    player = Replay(parse({**TRACKED, "sensors": ["tracker"], "torque": torque, "initial.momentum": [0.0] * 3}))
    trace = Trace(player, ns(0))
    for k in [*range(301)] * 2:
        player.add("torque", ns(k / 50), (k / 300, k / 300))
        if k == 20:
            player.add("torque", ns(-500), (77.0, 77.0))
        if not 100 < k < 250:
            player.add("tracker", ns(k / 50), (0, 0, 0, 1))
        player.score.attitude.add(ns(k / 50), about_z(0.001))
    assert player.finish()["outages"][0]["count"] == 2
    trace.finish()
    return trace


def test_errors_between_outages_stay_readable(trace):
    _, _, z, length = Figures([trace], []).errors("attitude").axes
    (_, zero), (_, error) = (z.transScale + z.transLimits).transform([(0, 0), (0, np.degrees(0.001))])
    assert z.get_ylim()[1] > 20 and error - zero > 0.03 and length.get_yscale() == "log"
    (shade,) = (item for item in z.collections if item.get_label() == "silent")
    np.testing.assert_allclose([path.vertices[[0, 2], 0] for path in shade.get_paths()], [[2, 5], [8.02, 11.02]])


def test_each_command_is_drawn_at_its_time_without_those_that_were_dropped(trace):
    axes = Figures([trace], []).commands(trace.commands["torque"]).axes
    seconds, values = axes[1].lines[0].get_data()
    known = np.isfinite(seconds)
    assert len(axes) == 2 and known.sum() == 2 * 602
    np.testing.assert_allclose(values[known], (seconds[known] + 1e-9) % 6.02 / 6, atol=1e-6)


def test_a_learnt_value_is_drawn_with_its_band(trace):
    axes = Figures([trace], []).learnt("torque.scale").axes
    assert [axis.get_ylabel() for axis in axes] == ["[0, 0]", "[0, 1]"]
    assert axes[1].lines[0].get_ydata()[0] == pytest.approx(-1)
    assert axes[1].collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(-1.03, abs=1e-3)


def test_learnt_values_of_any_shape_keep_their_last_value():
    def learnt(k):
        matrix = np.array([[k, 1.0], [1.0, 2.0]])
        return {
            "scalar": Learnt(np.array(float(k)), np.array(0.5)),
            "symmetric": Learnt(matrix, np.ones((2, 2))),
            "square": Learnt(np.triu(matrix), np.array([[1.0, 1.0], [1.0, 0.0]])),
        }

    learning, estimates = Learning(), [SimpleNamespace(learnt=learnt(k)) for k in range(3000)]
    learning.add(SimpleNamespace(estimates=estimates, timeline_ns=10**7 * np.arange(3000)), 0)
    assert {key: list(course.entries().values()) for key, course in learning.courses.items()} == {
        "scalar": [()],
        "symmetric": [(0, 0), (1, 1), (0, 1)],
        "square": [(0, 0), (0, 1), (1, 0)],
    }
    assert [learning.courses["scalar"].envelope.peaks(k)[2][-1] for k in range(3)] == [2999, 2997.5, 3000.5]

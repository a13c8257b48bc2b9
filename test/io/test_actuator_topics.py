"""A topic for each actuator gives what one array does."""

import bags
import numpy as np
import pytest
from bags import SPHERE, cotangent, ns

from cotangent_estimator import Estimator
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.io.actuators import sinks_of
from cotangent_estimator.io.standard_messages import new_message
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import load
from cotangent_estimator.parameters.parameter_writer import parameter_text
from cotangent_estimator.tuning.samples import read_runs

TOPICS = [f"thrusters/t{k}" for k in range(8)]
BODY = {**SPHERE, "torque.scale": np.cos(np.arange(24.0) ** 2).tolist(), "torque.neutral": 1500.0}
LISTED = {**BODY, "torque.topic": TOPICS}
ARRAY = {**BODY, "torque.topic": "array", "torque.type": "std_msgs/msg/Float64MultiArray"}
STEPS = 1500 + np.random.default_rng(0).normal(0, 0.2, (60, 8))  # at 5 Hz
THREE = {**SPHERE, "torque.topic": ["a", "b", "c"], "torque.neutral": [1.0, 2.0, 3.0]}


def number(value):
    message = new_message("std_msgs/msg/Float64")
    message.data = float(value)
    return message


def steps_bag(path, spacing=1e-4):
    entries = [("/array", ns(0.2 * i), bags.array(row)) for i, row in enumerate(STEPS)]
    entries += [
        (f"/robot/{TOPICS[k]}", ns(0.2 * i + spacing * k), number(value)) for (i, k), value in np.ndenumerate(STEPS)
    ]
    return bags.write(path, sorted(entries, key=lambda entry: entry[1]))


class Kept(list):
    def add(self, name, stamp_ns, values, covariance, received_ns):
        self.append((round(1e-9 * (stamp_ns - ns(0)), 6), values))

    def drop(self, name, reason):
        self.append(reason)


def merged(*messages):
    """Each is an actuator, a stamp in s and a command."""
    kept = Kept()
    sinks = list(sinks_of(parse(THREE), kept).values())
    for actuator, time, command in messages:
        sinks[actuator].add("torque", ns(time), [command], None, ns(9))
    return kept


def test_a_replay_and_tunes_reader_get_what_one_array_gives(tmp_path):
    bag = steps_bag(tmp_path / "bag")
    listed, array = bags.replay(bag, LISTED, tmp_path / "listed"), bags.replay(bag, ARRAY, tmp_path / "array")
    assert abs(array.momentum).max() > 0.1 and listed.statuses == array.statuses
    np.testing.assert_allclose(listed.numbers, array.numbers, rtol=1e-9, atol=1e-12)
    assert listed.summary["inputs"]["torque"]["dropped"] == {}
    (listed,), (array,) = (read_runs([bag], parse(given)) for given in (LISTED, ARRAY))
    for ours, theirs in zip(listed["torque"], array["torque"], strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_slow_burst_is_not_taken_for_the_pace():
    pipeline, array = Pipeline(parse(LISTED)), Estimator(ARRAY)
    sinks = list(sinks_of(pipeline.config, pipeline).values())
    for i, row in enumerate(STEPS):
        array.add("torque", ns(0.2 * i), row)
        for k, sink in enumerate(sinks):
            sink.add("torque", 0, [row[k]], None, ns(0.2 * i + 0.0025 * k))
    assert pipeline.inputs["torque"].period_ns == pytest.approx(0.2e9, rel=0.1)
    spread, usual = (np.trace(own.estimate(ns(12)).covariance[3:, 3:]) for own in (pipeline, array))
    assert spread == pytest.approx(usual, rel=0.1)  # an overdue command would add a million times as much


def test_an_actuator_is_neutral_until_it_is_heard_and_after_its_timeout():
    assert merged((0, 0.0, 10), (1, 0.3, 20), (1, 0.6, 21)) == [(0, [10, 2, 3]), (0.3, [10, 20, 3]), (0.6, [1, 21, 3])]


def test_a_late_command_acts_from_its_own_stamp():
    kept = merged((0, 0.0, 10), (0, 0.2, 11), (1, 0.3, 21), (1, 0.1, 20))
    assert kept[3:] == [(0.1, [10, 20, 3]), (0.2, [11, 20, 3])]


def test_an_unchanged_command_of_the_same_instant_is_no_repeat():
    assert merged((0, 0.0, 10), (1, 0.0, 2), (2, 0.0, 30)) == [(0, [10, 2, 3]), (0, [10, 2, 30])]


def test_a_bad_command_spoils_no_other_actuators():
    assert merged((0, 0.0, 10), (0, 0.1, np.nan), (1, 0.2, 20))[1:] == ["not_finite", (0.2, [10, 20, 3])]


def test_nothing_of_an_earlier_lap_comes_back():
    assert merged((1, 5.0, 20), (0, 5.1, 10), (0, 0.0, 11), (0, 5.1, 12))[2:] == [(0, [11, 2, 3]), (5.1, [12, 2, 3])]


@pytest.mark.parametrize(
    "message",
    [{}, {"torque.type": "geometry_msgs/msg/Vector3Stamped", "torque.field": "vector.z"}],
    ids=["Float64", "stamped"],
)
def test_the_simulators_shaped_commands_give_its_truth(tmp_path, message):
    given = {**LISTED, **message, "torque.dead_band": 0.05, "torque.limit": 0.3, "body.torque_noise": 1e-9}
    file = bags.write_parameters(tmp_path / "p.yaml", {**given, "simulation.profile": "sine", "simulation.torque": 1.0})
    assert cotangent("check", file) == 0
    assert cotangent("simulate", "--params", file, "--duration", 1, "--output", tmp_path / "bag") == 0
    assert bags.replay(tmp_path / "bag", file, tmp_path / "out").summary["attitude_rmse"] < 1e-4
    unlimited = bags.replay(tmp_path / "bag", {**given, "torque.limit": 9.0}, tmp_path / "unlimited")
    assert unlimited.summary["attitude_rmse"] > 1e-3


def test_a_written_file_keeps_the_list_and_its_type(tmp_path):
    (tmp_path / "p.yaml").write_text(parameter_text(parse(LISTED), None, ""))
    torque = load(tmp_path / "p.yaml").torque
    assert (torque.topic, torque.type) == (tuple(TOPICS), "std_msgs/msg/Float64")


@pytest.mark.parametrize(
    ("topics", "words"),
    [(["a", "b"], "lists 2"), (["a", "b", "a"], "twice"), (["a", "", "c"], "empty"), (["a", 1, "c"], "not text")],
)
def test_a_bad_list_is_refused(topics, words):
    with pytest.raises(UserError, match=words):
        parse({**SPHERE, "torque.topic": topics})


def test_a_topic_of_several_numbers_is_refused(tmp_path, capsys):
    file = bags.write_parameters(tmp_path / "p.yaml", {**THREE, "torque.type": "std_msgs/msg/Float64MultiArray"})
    assert cotangent("check", file) != 0 and "several numbers" in capsys.readouterr().err
    assert cotangent("check", file, "--set", "torque.field=data[0]") == 0

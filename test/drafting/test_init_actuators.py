"""Which topics `init` takes for the commands and the wheels, and what it drafts for them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.drafting.draft import draft_of
from cotangent_estimator.drafting.joining import listed, with_actuators_joined
from cotangent_estimator.drafting.survey import Source
from cotangent_estimator.io.standard_messages import new_message
from scenarios.recorded import command_entries, imu_entries, stamped, write
from scenarios.rig import ns

TIMES = np.arange(1500) / 50
GAINS = np.array([[3.0, -3.0, 0.0, 0.5], [0.0, 1.0, 2.5, -2.5], [1.0, 1.0, -1.0, -1.0]])
STEPS = np.random.default_rng(0).normal(0, 0.3, (150, 4))


def gyro(commands):
    """Of a damped sphere."""
    rates = lfilter([0, 0.02], [1, -0.98], commands @ GAINS.T, axis=0)
    return imu_entries(TIMES, rates + np.random.default_rng(1).normal(0, 0.001, rates.shape))


def numbers(topic, times, values):
    for time, value in zip(times, values, strict=True):
        (message := new_message("std_msgs/msg/Float32")).data = float(value)
        yield topic, ns(time), message


def lone(topic, times=(0.0, 1.0), values=(1.0, 2.0)):
    return Source("torque", topic, "std_msgs/msg/Float64", "data", "", np.array(times), np.array(values)[:, None])


def assert_gains(draft):
    assert np.allclose(np.reshape(draft.values["torque.scale"], (3, -1)), GAINS, atol=0.1)


@pytest.mark.parametrize(
    "groups",
    [
        [("/t2/cmd", "/t10/cmd"), ("/t2/rpm", "/t10/rpm")],
        [("/left/cmd", "/right/cmd")],
        [("/thrusters/t1/rpm", "/thrusters/t2/rpm"), ("/thrusters/left", "/thrusters/right")],
    ],
)
def test_topics_are_joined_by_their_names(groups):
    sources = [lone(topic) for group in groups for topic in group[::-1]]
    assert [own.parts for own in with_actuators_joined(sources)] == groups


def test_listed_topics_keep_their_order_and_hold():
    joined = listed([lone("/a"), lone("/b", (0.0, 0.5), (3.0, 4.0))], ["b", "a"])
    assert joined.values.tolist() == [[3, 1], [4, 1], [4, 2]]


@pytest.mark.parametrize(("names", "cause"), [([], "the list is empty"), (["a", "c"], "no topic c"), ([1], "topic 1")])
def test_a_bad_list_is_refused(names, cause):
    with pytest.raises(UserError, match=cause):
        listed([lone("/a")], names)


def test_a_listed_topic_that_is_all_zero_gets_no_gain(tmp_path):
    names, commands = [f"/thruster_{k}" for k in range(5)], np.insert(STEPS, 2, 0.0, axis=1)
    topics = (numbers(name, TIMES[::10], own) for name, own in zip(names, commands.T, strict=True))
    bag = write(tmp_path / "bag", gyro(STEPS.repeat(10, axis=0)), *topics)
    scale = np.reshape(draft_of(bag, {"torque.topic": names}).values["torque.scale"], (3, 5))
    assert not scale[:, 2].any() and np.allclose(np.delete(scale, 2, axis=1), GAINS, atol=0.1)
    with pytest.raises(UserError, match="every command on these topics is zero"):
        draft_of(bag, {"torque.topic": names[2:3]})


def test_the_motion_tells_the_commands_from_faster_telemetry(tmp_path):
    volts = np.random.default_rng(2).normal(12, 0.1, (4, 300))
    inputs = (numbers(f"/thruster_{k}/input", TIMES[::10], STEPS[:, k]) for k in range(4))
    voltages = (numbers(f"/thruster_{k}/voltage", TIMES[::5], volts[k]) for k in range(4))
    draft = draft_of(write(tmp_path / "bag", gyro(STEPS.repeat(10, axis=0)), *inputs, *voltages), {})
    assert draft.values["torque.topic"] == [f"thruster_{k}/input" for k in range(4)]
    assert any("could also be [/thruster_0/voltage," in note for note in draft.notes)
    assert_gains(draft)


def test_channels_of_nan_are_passed_over(tmp_path):
    channels = np.insert(STEPS, [2, 4], np.nan, axis=1)
    bag = write(tmp_path / "bag", gyro(STEPS.repeat(10, axis=0)), command_entries(TIMES[::10], channels))
    draft = draft_of(bag, {})
    assert draft.values["torque.field"] == "data[0,1,3,4]"
    assert_gains(draft)


def test_the_timeout_outlasts_the_silence_of_each_topic(tmp_path):
    """Each is sent every 1.6 s, so that one or another comes every 0.4 s."""
    rows = [np.unique(np.r_[0, 20 * k : len(TIMES) : 80]) for k in range(4)]
    held = [STEPS[np.searchsorted(own, np.arange(len(TIMES)), "right") - 1, k] for k, own in enumerate(rows)]
    topics = (numbers(f"/thruster_{k}", TIMES[own], held[k][own]) for k, own in enumerate(rows))
    draft = draft_of(write(tmp_path / "bag", gyro(np.transpose(held)), *topics), {})
    assert draft.values["torque.timeout"] > 1.6
    assert_gains(draft)


@pytest.mark.parametrize(("topic", "cause"), [("/joints", "does not turn against"), ("/other", "no joints' speeds")])
def test_a_given_topic_without_wheels_is_refused(tmp_path, topic, cause):
    joints = [("/joints", ns(time), stamped("sensor_msgs/msg/JointState", time)) for time in TIMES[::5]]
    for k, (*_, message) in enumerate(joints):
        message.name, message.velocity = ["elbow"], np.sin([0.1 * k])
    with pytest.raises(UserError, match=f"wheels.topic: .*{cause}"):
        draft_of(write(tmp_path / "bag", gyro(STEPS.repeat(10, axis=0)), joints), {"wheels.topic": topic})

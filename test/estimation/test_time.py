"""The rules of time: which stamps count, when the estimate restarts, and which rows a replay writes."""

import math
import time
from typing import NamedTuple

import numpy as np
import pytest
from bags import SPHERE, START_NS, ns
from hypothesis import given
from hypothesis import strategies as st

from cotangent_estimator import Estimator
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.replay.player import Replay

pytestmark = pytest.mark.usefixtures("undiagnosed")

SIX_YEARS = 6 * 365 * 86_400
GYRO = {"sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01}}
ONE_IMU = {
    "torque.topic": "",
    "sensors": ["gyro", "up", "level"],
    "gyro": GYRO["gyro"],
    **{name: {"kind": "gravity", "topic": "imu", "noise": 0.1} for name in ("up", "level")},
}


class Message(NamedTuple):
    name: str
    stamp: float | None  # s from START_NS
    received: float
    value: float = 0.1


class Run(NamedTuple):
    stamps_ns: list
    values: np.ndarray
    statuses: list
    summary: dict

    def dropped(self, name="torque"):
        return self.summary["inputs"][name]["dropped"]


def stream(first, last, names=("torque",), period=0.01, received=None, stamped=True):
    """Messages stamped from `first` to `last`, of which the first arrives at `received`."""
    steps = [k * period for k in range(round((last - first) / period) + 1)]
    received = first if received is None else received
    return [
        Message(name, first + t if stamped else None, received + t, math.sin(3 * t) + 0.1)
        for t in steps
        for name in names
    ]


def merged(*streams):
    return sorted((message for messages in streams for message in messages), key=lambda m: round(m.received, 9))


def at_rest(messages):
    """With values on which the torque and the gyro agree, so that the gate has nothing to reject."""
    return [message._replace(value=0.0) for message in messages]


def same_clock(index, message):
    return ns(message.received)


def other_clock(index, message):
    return ns(message.received - 5e8)


def order_alone(index, message):
    return 1 + index


any_receipt = pytest.mark.parametrize("receipt", [same_clock, other_clock, order_alone])
real_receipt = pytest.mark.parametrize("receipt", [same_clock, other_clock])


def run(messages, receipt=same_clock, **parameters):
    batches = []
    replay = Replay(parse({**SPHERE, **parameters}), [batches.append])
    for index, message in enumerate(messages):
        stamp_ns = None if message.stamp is None else ns(message.stamp)
        replay.add(message.name, stamp_ns, (0.0, 0.0, message.value), None, receipt(index, message))
    summary = replay.finish()
    estimates = [estimate for rows in batches for estimate in rows.estimates]
    assert summary["rows"] == len(estimates)
    for name, counts in summary["inputs"].items():
        assert "held" not in counts["dropped"] and counts["used"] >= 0
        assert counts["used"] + sum(counts["dropped"].values()) == sum(m.name == name for m in messages)
    values = np.array([[*e.attitude_xyzw, *e.expected_momentum, *e.covariance.ravel()] for e in estimates])
    return Run([e.stamp_ns for e in estimates], values, [e.status for e in estimates], summary)


def grid(first, last):
    return list(range(ns(first), ns(last) + 1, 10**7))


def assert_same_rows(one, other):
    assert one.stamps_ns == other.stamps_ns
    np.testing.assert_array_equal(one.values, other.values)


@pytest.mark.parametrize("rate", [100, 62.5, 30, 0.5])
def test_rows_are_a_period_apart_from_the_first_input_to_the_last(rate):
    result = run(stream(0.003, 4.203, period=0.007), rate=rate)
    assert result.stamps_ns == [ns(0.003) + round(k * 1e9 / rate) for k in range(int(4.2 * rate) + 1)]


def test_a_row_holds_only_what_had_arrived():
    messages = [Message("torque", t, t, 0.0) for t in (0.0, 0.1, 0.2)]
    result = run([*messages, Message("torque", 0.1 + 1e-9, 0.25, 1.0), Message("torque", 0.3, 0.3, 0.0)])
    assert not result.values[:20, 6].any()
    np.testing.assert_allclose(result.values[20:, 6], 0.1, atol=1e-8)


@any_receipt
@pytest.mark.parametrize("straggler_at", [1, 2, 3, 20])
def test_a_loop_restarts_once_and_its_straggler_is_dropped(receipt, straggler_at):
    second = stream(0, 3, received=3.01)
    second.insert(straggler_at, Message("torque", 3.005, second[straggler_at].received))
    result = run(stream(0, 3) + second, receipt)
    assert result.summary["restarts"] == 1 and sum(result.dropped().values()) == 1
    assert result.stamps_ns == 2 * grid(0, 3)
    np.testing.assert_array_equal(result.values[:301], result.values[301:])


@any_receipt
@pytest.mark.parametrize("lap", [1.01, 3])
@pytest.mark.parametrize("pause", [0.01, 4])
def test_every_lap_of_several_inputs_is_whole(receipt, lap, pause):
    laps = [stream(0, lap, ("torque", "gyro"), received=k * (lap + pause)) for k in range(3)]
    result = run(at_rest(merged(*laps)), receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.dropped("gyro")) == (2, {}, {})
    assert result.stamps_ns == 3 * grid(0, lap)


@any_receipt
def test_a_clock_set_six_years_ahead_is_not_integrated(receipt, caplog):
    run(stream(0, 0.1))  # compiles
    began = time.process_time()
    result = run(stream(0, 1) + stream(SIX_YEARS, SIX_YEARS + 1, period=0.125), receipt)
    assert time.process_time() - began < 2
    assert result.stamps_ns == grid(0, 1) + grid(SIX_YEARS, SIX_YEARS + 1)
    assert result.summary["restarts"] == 1 and "restarts" in caplog.text
    np.testing.assert_array_equal(result.values[0], result.values[101])


@any_receipt
@pytest.mark.parametrize("jump", [-100, 5000])
def test_a_jump_loses_nothing_while_an_input_with_more_latency_follows(receipt, jump):
    streams = [
        stream(start, start + 1.99, (name,), received=received + latency)
        for start, received in ((0, 0), (jump, 2))
        for name, latency in (("torque", 0), ("gyro", 0.2))
    ]
    result = run(at_rest(merged(*streams)), receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.dropped("gyro")) == (1, {}, {})
    assert result.stamps_ns == grid(0, 1.99) + grid(jump, jump + 1.99)


@real_receipt
@pytest.mark.parametrize("jump", [-100, 5000])
@pytest.mark.parametrize("length", [0.6, 3])
def test_a_jump_does_not_wait_for_ever_for_an_input_that_ended(receipt, jump, length):
    result = run(stream(0, 2, ("torque", "gyro")) + stream(jump, jump + length, received=2.01), receipt, **GYRO)
    assert result.summary["restarts"] == 1 and result.stamps_ns == grid(0, 2) + grid(jump, jump + length)


@pytest.fixture(scope="module")
def undisturbed():
    return run(stream(0, 2))


@any_receipt
@pytest.mark.parametrize("error", [-SIX_YEARS, -5, 5, 100, SIX_YEARS])
@pytest.mark.parametrize("place", [1, 2, 100, 199, 200, 201])
def test_a_lone_stamp_changes_nothing(undisturbed, receipt, error, place):
    messages = stream(0, 2)
    at = messages[place - 1].received
    result = run([*messages[:place], Message("torque", at + error, at, 50.0), *messages[place:]], receipt)
    assert result.summary["restarts"] == 0 and sum(result.dropped().values()) == 1
    assert_same_rows(result, undisturbed)


@pytest.mark.parametrize("error", [-SIX_YEARS, -100, 5, SIX_YEARS])
@pytest.mark.parametrize("length", [0.02, 2])
def test_a_lone_first_stamp_changes_nothing(error, length):
    result = run([Message("torque", error, 0, 50.0), *stream(0, length)])
    assert (result.summary["restarts"], result.dropped()) == (0, {"lone_stamp": 1})
    assert_same_rows(result, run(stream(0, length)))


@pytest.mark.parametrize("error", [-SIX_YEARS, 100, SIX_YEARS])
@pytest.mark.parametrize("place", [0, 150, 303])
def test_one_message_is_one_witness_however_many_inputs_it_feeds(error, place):
    messages = stream(0, 1, ONE_IMU["sensors"])
    messages[place:place] = [Message(name, error, place / 300) for name in ONE_IMU["sensors"]]
    result = run(messages, **ONE_IMU)
    assert result.summary["restarts"] == 0 and result.stamps_ns == grid(0, 1)


@pytest.mark.parametrize("stamps", [[5000, 5000.01], [5000, 5000, 5000], [-50, -49.99], [5000, -50, 9000]])
def test_fewer_than_three_messages_are_no_jump(stamps):
    result = run(stream(0, 1) + [Message("torque", t, 1.0) for t in stamps] + stream(1.01, 2))
    assert result.summary["restarts"] == 0 and result.stamps_ns == grid(0, 2)
    assert sum(result.dropped().values()) == len(stamps)


@any_receipt
@pytest.mark.parametrize("before", [0, 1])
def test_silence_is_no_jump_and_the_torque_times_out(receipt, before):
    messages = [m._replace(value=1.0) for m in stream(0, before)] + [m._replace(value=0.0) for m in stream(8, 9)]
    result = run(messages, receipt, **{"torque.timeout": 0.25})
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (0, {}, grid(0, 9))
    assert result.values[-1, 6] == pytest.approx(before + 0.25, rel=0.02)  # EOM's mean, as the spread grows
    assert result.statuses[100 * before + 24] == "ok" and result.statuses[100 * before + 26] == "coasting"


@real_receipt
def test_one_last_message_ends_a_silence(receipt):
    assert run([*stream(0, 1), Message("torque", 6, 6)], receipt).stamps_ns == grid(0, 6)


@any_receipt
@pytest.mark.parametrize("count", [2, 3, 4, 8])
def test_an_input_slower_than_the_history_is_whole(receipt, count):
    result = run(stream(0, 2 * (count - 1), period=2), receipt, **{"torque.timeout": 5})
    assert (result.dropped(), result.stamps_ns) == ({}, grid(0, 2 * (count - 1)))


@any_receipt
@pytest.mark.parametrize(("gap", "restarts"), [(0.5, 0), (0.51, 1)])
def test_max_gap_is_the_longest_step(receipt, gap, restarts):
    assert run(stream(0, 1) + stream(1 + gap, 3), receipt, max_gap=0.5).summary["restarts"] == restarts


@pytest.mark.parametrize(("age", "dropped"), [(1.0, {}), (1.001, {"late": 1})])
def test_history_is_the_greatest_age(age, dropped):
    assert run([*stream(0, 2), Message("torque", 2 - age, 2, 7.0), *stream(2.01, 3)]).dropped() == dropped


@any_receipt
@pytest.mark.parametrize("torque_period", [0.01, 0.9])
@pytest.mark.parametrize("last", [0.1, 1.5, 3.5])
def test_a_burst_of_late_messages_from_one_sensor_is_no_jump(receipt, torque_period, last):
    burst = [m._replace(received=3.5001, value=0.05) for m in stream(0, last, ("gyro",))]
    messages = merged(stream(0, 5.4, period=torque_period), stream(0, 5.4, ("gyro",)), burst)
    result = run(messages, receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (0, {}, grid(0, 5.4))
    assert result.dropped("gyro")["late"] == min(len(burst), 250)


@real_receipt
@pytest.mark.parametrize("stamped", [True, False])
def test_a_backlog_is_no_jump_and_its_recent_part_counts(receipt, stamped):
    gyro = [m._replace(received=4.005) if 1 < m.stamp <= 4.001 else m for m in stream(0, 5, ("gyro",))]
    result = run(merged(stream(0, 5, stamped=stamped), gyro), receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (0, {}, grid(0, 5))
    assert result.dropped("gyro")["late"] == 199


@any_receipt
@pytest.mark.parametrize("error", [-100, 3, 5000])
def test_a_sensor_on_another_clock_does_not_disturb_the_rest(receipt, error):
    result = run(merged(stream(0, 5), stream(error, error + 4, ("gyro",), received=0.505)), receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (0, {}, grid(0, 5))
    assert result.summary["inputs"]["gyro"]["used"] == 0


def test_a_repeat_is_counted_and_the_last_command_of_an_instant_holds():
    messages = stream(0, 1)
    twice = run([message for message in messages for _ in range(2)])
    assert twice.dropped() == {"repeat": 101}
    assert_same_rows(twice, run(messages))
    assert_same_rows(run([m for message in messages for m in (message._replace(value=9.0), message)]), twice)


def test_an_unstamped_input_alone_runs_on_the_clock_of_receipt():
    assert_same_rows(run(stream(0, 2, stamped=False)), run(stream(0, 2)))


@real_receipt
@pytest.mark.parametrize("unstamped", [slice(0, 1), slice(0, 150), slice(1, 200), slice(50, 60), slice(0, 201, 2)])
def test_messages_stamped_zero_take_their_place_among_the_others(receipt, unstamped):
    messages = stream(0, 2)
    messages[unstamped] = [message._replace(stamp=None) for message in messages[unstamped]]
    assert_same_rows(run(messages, receipt), run(stream(0, 2)))


@real_receipt
@pytest.mark.parametrize("gyro_from", [-0.5, 0, 0.2, 2.5])
def test_an_unstamped_input_moves_onto_the_clock_of_a_stamped_one(receipt, gyro_from):
    gyro = stream(gyro_from, 3, ("gyro",))
    result = run(merged(stream(0, 3, stamped=False), gyro), receipt, **GYRO)
    assert result.summary["restarts"] == 0
    assert_same_rows(result, run(merged(stream(0, 3), gyro), **GYRO))


@real_receipt
@pytest.mark.parametrize("place", [0, 1, 2, 100])
def test_a_lone_stamp_does_not_move_an_unstamped_input(receipt, place):
    messages = merged(stream(0, 1, stamped=False), stream(0, 1, ("gyro",)))
    messages.insert(place, Message("gyro", SIX_YEARS, messages[place].received))
    result = run(messages, receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (0, {}, grid(0, 1))


@real_receipt
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("resumes", "restarts"), [(2.01, 0), (0, 1)])
def test_an_unstamped_input_follows_a_pause_or_a_loop_of_the_stamps(receipt, order, resumes, restarts):
    def part(first, received):
        torque = stream(first, first + 2, received=received, stamped=False)
        return merged(*[torque, stream(first, first + 2, ("gyro",), received=received)][::order])

    result = run(at_rest(part(0, 0) + part(resumes, 7)), receipt, **GYRO)
    assert (result.summary["restarts"], result.dropped(), result.dropped("gyro")) == (restarts, {}, {})
    assert result.stamps_ns == grid(0, 2) + grid(resumes, resumes + 2)


def test_jitter_of_a_stamped_input_does_not_reorder_an_unstamped_one():
    estimator = Estimator({**SPHERE, **GYRO})
    for stamp, received in ((0.0, 0.0), (0.01, 0.01), (0.02, 0.02), (0.03, 0.1)):
        estimator.add("gyro", ns(stamp), (0, 0, 0), received_ns=ns(received))
    estimator.add("torque", None, (0, 0, 1), received_ns=ns(0.1))
    estimator.add("gyro", ns(0.04), (0, 0, 0), received_ns=ns(0.101))
    estimator.add("torque", None, (0, 0, 0), received_ns=ns(0.102))
    assert estimator.estimate(ns(0.3)).expected_momentum[2] == pytest.approx(0, abs=1e-3)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["torque", "gyro"]),
            st.sampled_from([0, 0.01, 0.01, 0.01, 0.4, 3]),
            st.sampled_from([0, 0, 0, 0, 0, 0, -4, 2, 1e6]),
            st.sampled_from([0, 0, 0, 0, None, -0.5, -3, 3, 1e7]),
        ),
        min_size=10,
        max_size=80,
    ),
    st.sampled_from([same_clock, other_clock, order_alone]),
)
def test_any_stamps_are_accounted_for_and_give_evenly_spaced_rows(steps, receipt):
    messages, now, offset = [], 0.0, 0.0
    for name, passed, jump, error in steps:
        now, offset = now + passed, offset + jump
        messages.append(Message(name, None if error is None else now + offset + error, now))
    result = run(messages, receipt, rate=5, max_gap=20, **GYRO)
    assert np.isfinite(result.values).all()
    assert np.count_nonzero(np.diff(result.stamps_ns) != 2 * 10**8) <= result.summary["restarts"]


# As the node drives it.


def test_nothing_starts_before_the_clock_and_nothing_changes_while_it_is_paused():
    estimator = Estimator({**SPHERE, "torque.topic": "", "initial.momentum": [0, 0, 1]})
    assert estimator.tick(0) is None
    assert estimator.tick(START_NS).attitude_xyzw.tolist() == [0, 0, 0, 1]
    first, *paused = [estimator.tick(ns(0.5)) for _ in range(50)]
    assert first.attitude_xyzw[2] == pytest.approx(math.sin(0.25))
    assert paused == [None] * 49  # stamps rise strictly
    np.testing.assert_array_equal(first.covariance, estimator.estimate(ns(0.5)).covariance)
    assert first.stamp_ns == ns(0.5) and estimator.report()["restarts"] == 0


@pytest.mark.parametrize("jump", [-100, SIX_YEARS])
def test_with_no_inputs_a_jump_of_the_clock_restarts(jump):
    estimator = Estimator({**SPHERE, "torque.topic": ""})
    estimates = [estimator.tick(ns(start + k / 8)) for start in (0, jump) for k in range(8)]
    assert estimator.report()["restarts"] == 1 and estimates[-1].stamp_ns == ns(jump + 7 / 8)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_fast_loop_on_a_slow_clock_integrates_the_clock(stamped):
    estimator = Estimator(SPHERE)
    for k in range(101):
        now_ns = ns(k // 10 / 10)
        estimator.add("torque", now_ns if stamped else None, (0, 0, 1), received_ns=now_ns)
        estimate = estimator.tick(now_ns)
    assert estimate.stamp_ns == ns(1) and estimate.expected_momentum[2] == pytest.approx(1.0, abs=1e-9)


def test_a_tick_predicts_on_the_clock_of_the_stamps_through_silence():
    estimator = Estimator({**SPHERE, "max_gap": 5})
    for k in range(5):
        estimator.add("torque", 10**9 + k * 10**7, (0, 0, 0), received_ns=ns(k / 100))
    estimates = [estimator.tick(ns(t)) for t in range(1, 12)]
    assert [e.stamp_ns for e in estimates] == [(1 + t) * 10**9 for t in range(1, 12)]
    assert {e.status for e in estimates} == {"coasting"}


def test_a_tick_lets_go_of_a_good_sample_that_is_held_behind_a_lone_stamp():
    estimator = Estimator(SPHERE)
    for stamp, received, torque in ((0, 0, 0), (0.01, 0.01, 0), (100, 0.02, 9), (0.03, 0.03, 1)):
        estimator.add("torque", ns(stamp), (0, 0, torque), received_ns=ns(received))
    assert estimator.tick(ns(0.53)).expected_momentum[2] == pytest.approx(0.5)
    assert estimator.report()["inputs"]["torque"]["dropped"] == {"lone_stamp": 1}


@pytest.mark.parametrize(("history", "lead"), [(1, 0.9), (10, 5.0)])
def test_one_stamp_ahead_does_not_stall_the_ticks(history, lead):
    estimator, stamps = Estimator({**SPHERE, "history": history}), []
    for k in range(100):
        estimator.add("torque", ns(k / 100 + lead * (k == 20)), (0, 0, 0), received_ns=ns(k / 100))
        stamps.append(estimator.tick(ns(k / 100 + 0.005)).stamp_ns)
    assert stamps == [ns(k / 100 + 0.005) for k in range(100)]


@pytest.mark.parametrize(("silence", "restarts"), [(0.05, 0), (2.0, 1)])
def test_after_a_first_stamp_far_ahead_the_output_goes_back_only_by_a_counted_restart(silence, restarts):
    estimator, stamps = Estimator(SPHERE), []
    estimator.add("torque", ns(1000), [0, 0, 1], received_ns=ns(0))
    for k in range(500):
        if k % 5 == 0 and 0.01 * k >= silence:
            estimator.add("torque", ns(0.01 * k), [0, 0, 1])
        if estimate := estimator.tick(ns(0.01 * k)):
            stamps.append(estimate.stamp_ns)
    assert stamps[-1] == ns(4.99)
    assert np.count_nonzero(np.diff(stamps) <= 0) == estimator.report()["restarts"] == restarts


def test_a_first_stamp_far_behind_is_dropped_though_three_topics_share_the_next():
    three = {**GYRO, "sensors": ["gyro", "spare"], "spare": {**GYRO["gyro"], "topic": "spare"}}
    result = run([Message("gyro", -1000, -0.01), *at_rest(stream(0, 1, ("torque", "gyro", "spare")))], **three)
    assert result.dropped("gyro") == {"lone_stamp": 1} and result.stamps_ns[0] == ns(0)

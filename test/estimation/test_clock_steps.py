"""A clock that is set by less than `history`, and a loop that comes without times of receipt."""

from functools import cache

import numpy as np
import pytest
from bags import CONFIG, ns
from scipy.spatial.transform import Rotation
from test_time import GYRO, Message, assert_same_rows, at_rest, grid, merged, order_alone, run, stream

from cotangent_estimator import Estimator
from scenarios.rig import INERTIA, Flight

IMU = ("gyro", "gravity", "compass")
SET_AT = 5.0  # s


@cache
def swaying():
    return Flight(10, (0, 0, 0), torque=lambda t: INERTIA @ (0.5 * np.cos([t, 1.3 * t, 0.7 * t]) * [1, 1.3, 0.7]))


@pytest.mark.parametrize("stepped", [IMU, IMU[:2]], ids=["all", "not the compass"])
@pytest.mark.parametrize(("seed", "step"), list(enumerate([-0.15, -0.3, -0.6, 0.15, 0.3, 0.6])))
def test_an_imu_whose_clock_is_set_stays_right(seed, step, stepped, caplog):
    flight, estimator = swaying(), Estimator(CONFIG / "imu_only.yaml")
    samples = sorted(flight.senses(*IMU, seed=seed), key=lambda sample: sample.arrival)
    latencies = np.random.default_rng(seed).uniform(0.001, 0.004, len(samples))
    times, attitudes = [], []
    for (t, name, stamp_ns, values, _), latency in zip(samples, latencies, strict=True):
        moved_ns = round(1e9 * step) * (t >= SET_AT and name in stepped)
        estimator.add(name, stamp_ns + moved_ns, values, received_ns=ns(t + latency))
        if name == "compass" and t > SET_AT + 0.1:  # its stamp is on the inputs' clock, whether or not that was set
            asked, present = estimator.estimate(stamp_ns + moved_ns), estimator.tick(ns(t + 0.005))
            assert (asked.stamp_ns, present.stamp_ns) == (stamp_ns + moved_ns, pytest.approx(ns(t), abs=1e7))
            times += [t, t + 0.005]
            attitudes += [asked.attitude_xyzw.copy(), present.attitude_xyzw.copy()]
    errors = (flight.at(np.minimum(times, 10))[0] * Rotation.from_quat(attitudes).inv()).magnitude()
    assert np.degrees(errors.max()) < 2 and estimator.report()["restarts"] == 0
    assert f"gyro: its clock was set {'back' if step < 0 else 'forward'} by {abs(step):.3f} s" in caplog.text


def moved(messages, step, start, end=np.inf):
    return [m._replace(stamp=m.stamp + step) if start <= m.received < end else m for m in messages]


@pytest.mark.parametrize("step", [-0.3, 0.3])
def test_a_clock_that_is_set_and_then_set_right_changes_nothing(step):
    messages = stream(0, 4)
    result, plain = run(moved(messages, step, 1, 2)), run(messages)
    assert (result.dropped(), result.stamps_ns) == ({}, plain.stamps_ns)
    np.testing.assert_allclose(result.values, plain.values, atol=1e-6)


def test_a_clock_that_was_ahead_of_all_the_others_is_believed_once_it_is_set(caplog):
    messages = merged(stream(0, 4), moved(stream(0, 4, ("gyro",)), 0.3, 0, 2))
    assert run(at_rest(messages), **GYRO).stamps_ns == grid(0, 4) and "was set" not in caplog.text


def test_a_step_back_that_was_only_latency_is_forgotten_however_the_receipts_jitter():
    estimator, latencies = Estimator({"body.inertia": 1.0}), np.random.default_rng(0).uniform(0, 0.3, 500)
    latencies[:200], latencies[200:204], latencies[300:] = 0.0, 0.3, 0.0
    for k, latency in enumerate(latencies):
        estimator.add("torque", ns(k / 100 - latency), [0, 0, 0], received_ns=ns(k / 100))
    assert estimator.tick(ns(5)).stamp_ns == ns(5) and estimator._pipeline.clock.steps.common_shift_ns == 0


def test_a_jump_forgets_an_earlier_step():
    result = run(moved(stream(0, 3), -0.3, 1) + stream(0, 3, received=3.01))
    assert (result.summary["restarts"], result.dropped(), result.stamps_ns) == (1, {}, 2 * grid(0, 3))


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("place", [100, 199])
def test_fewer_than_three_messages_are_no_step(count, place):
    messages = stream(0, 2)
    messages[place : place + count] = moved(messages[place : place + count], -0.305, 0)
    result, in_order = run(messages), run(sorted(messages, key=lambda m: m.stamp), order_alone)
    assert result.dropped() == {} and result.stamps_ns == in_order.stamps_ns
    np.testing.assert_array_equal(result.values[-1], in_order.values[-1])


def test_latency_that_comes_and_goes_is_no_step(caplog):
    """The queue falls 0.3 s behind, and later drops its backlog."""
    messages = stream(0, 1) + stream(1.01, 5, received=1.31) + stream(5.31, 7)
    assert_same_rows(run(messages), run(messages, order_alone))
    assert "was set" not in caplog.text


@pytest.mark.parametrize("names", [("torque",), ("torque", "gyro")])
@pytest.mark.parametrize("lap", [1.5, 3, 6])
@pytest.mark.parametrize("straggler_at", [1, 2, 3, 20, 40])
def test_without_times_of_receipt_a_loop_with_a_straggler_restarts_once(names, lap, straggler_at):
    first = at_rest(stream(0, lap, names))
    second = [*first[:straggler_at], Message("torque", lap + 0.005, 0, 0.0), *first[straggler_at:]]
    result = run(first + second, lambda index, message: None, **GYRO)
    assert (result.summary["restarts"], sum(result.dropped().values()), result.dropped("gyro")) == (1, 1, {})
    assert result.stamps_ns == 2 * grid(0, lap)

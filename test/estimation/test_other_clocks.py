"""An input whose stamps are of no use is named, and `NAME.stamp` cures it."""

from functools import cache

import numpy as np
import pytest
from bags import cotangent, put, replay, stamped, write, write_parameters
from scipy.spatial.transform import Rotation

from cotangent_estimator import Estimator
from cotangent_estimator.parameters import parameter_file
from scenarios.rig import START_NS, Flight, follow, ns, parameters

NAMES = "gyro", "gravity", "compass"
GIVEN = parameters(*NAMES, body__torque_noise=1.5, gyro__gate=1.0)
SECOND = 10**9
CLOCKS = {
    "from its boot": lambda stamp_ns: stamp_ns - START_NS + 40 * SECOND,
    "TAI": lambda stamp_ns: stamp_ns + 37 * SECOND,
    "an hour behind": lambda stamp_ns: stamp_ns - 3600 * SECOND,
    "3 s ahead": lambda stamp_ns: stamp_ns + 3 * SECOND,
    "stuck": lambda stamp_ns: 5 * SECOND,
}


@cache
def flight():
    return Flight(8, (0.2, -0.1, 0.6), Rotation.identity())


def sensed(names, clock, compass_start=0.0):
    samples = flight().senses("gyro", "gravity") + flight().sense("compass", start=compass_start)
    return [own._replace(stamp_ns=clock(own.stamp_ns)) if own.name in names else own for own in samples]


def recorded(folder, names, clock):
    samples, entries = sensed(names, clock, 0.005), []
    rates, forces, fields = ([own for own in samples if own.name == name] for name in NAMES)
    for rate, force in zip(rates, forces, strict=True):
        message = stamped("sensor_msgs/msg/Imu", rate.stamp_ns)
        put(message.angular_velocity, rate.values)
        put(message.linear_acceleration, force.values)
        entries.append(("imu", ns(rate.arrival), message))
    for field in fields:
        message = stamped("sensor_msgs/msg/MagneticField", field.stamp_ns)
        put(message.magnetic_field, field.values)
        entries.append(("mag", ns(field.arrival), message))
    return write(folder / "bag", sorted(entries, key=lambda entry: entry[1]))


def assert_cured(result):
    assert all(own["used"] > 0.95 * own["received"] for own in result.summary["inputs"].values())
    error = Rotation.from_quat(result.numbers[-1, :4]) * flight().at(np.array([8.0]))[0].inv()
    assert error.magnitude()[0] < 0.04 and "findings" not in result.summary


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("names", [("gyro", "gravity"), ("compass",)], ids=["imu", "compass"])
@pytest.mark.parametrize("compass_start", [-0.1, 0.5])
def test_the_input_that_is_off_the_receipts_is_named_whichever_came_first(names, clock, compass_start):
    samples = sensed(names, CLOCKS[clock], max(compass_start, 0.0))
    samples = [own for own in samples if own.name == "compass" or own.arrival > -compass_start]
    estimator = Estimator(GIVEN)._pipeline
    for sample in sorted(samples, key=lambda own: own.arrival):
        estimator.add(*sample[1:], received_ns=ns(sample.arrival))
    assert [(own.key, own.value) for own in estimator.findings()] == [(f"{names[0]}.stamp", "receipt")]
    cured = follow(flight(), GIVEN | {f"{names[0]}.stamp": "receipt"}, samples)
    assert cured.statuses(4) == {"ok"} and cured.angle[cured.within(4)].max() < 0.03


def test_a_backlog_and_a_jump_of_every_clock_name_nobody():
    def arrival(own):
        return 5.0 if own.name == "compass" and 2 < own.arrival < 5 else own.arrival

    estimator = Estimator(GIVEN)._pipeline
    for own in sorted(flight().senses(*NAMES), key=arrival):
        estimator.add(own.name, own.stamp_ns + 3600 * SECOND * (own.arrival > 6), own.values, None, ns(arrival(own)))
    report = estimator.report()
    assert report["inputs"]["compass"]["dropped"]["late"] > 50 and report["restarts"] == 1
    assert not estimator.findings()


def test_the_latency_of_another_input_does_not_move_it():
    slow = [own._replace(arrival=own.arrival + 0.2) for own in flight().sense("tracker")]
    track = follow(flight(), parameters("gyro", "tracker", gyro__stamp="receipt"), flight().sense("gyro") + slow)
    assert track.estimator.inputs["gyro"].last_stamp_ns == ns(8)


def test_commands_on_another_clock():
    commands = [
        own._replace(stamp_ns=CLOCKS["TAI"](own.stamp_ns)) for own in flight().sampled("torque", lambda t: [0] * 3)
    ]
    given, samples = parameters("gyro", torque__topic="torque"), flight().sense("gyro") + commands
    assert [own.key for own in follow(flight(), given, samples).estimator.findings()] == ["torque.stamp"]
    assert not follow(flight(), given | {"torque.stamp": "receipt"}, samples).counts("torque")["dropped"]


def test_the_replay_names_it(tmp_path, capsys):
    bag = recorded(tmp_path, ("gyro", "gravity"), CLOCKS["from its boot"])
    file = write_parameters(tmp_path / "a.yaml", GIVEN)
    assert cotangent("replay", bag, "--params", file, "--output", tmp_path / "a") == 0
    assert "Write `gyro.stamp: receipt`" in capsys.readouterr().out
    assert_cured(replay(bag, GIVEN | {"gyro.stamp": "receipt"}, tmp_path / "b"))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("names", [("gyro", "gravity"), ("compass",)], ids=["imu", "compass"])
def test_init_writes_it(tmp_path, names, clock):
    bag = recorded(tmp_path, names, CLOCKS[clock])
    assert cotangent("init", bag, "--output", tmp_path / "a.yaml") == 0
    sensors = parameter_file.load(tmp_path / "a.yaml").sensors
    assert tuple(name for name, own in sensors.items() if own.stamp == "receipt") == names
    assert_cured(replay(bag, tmp_path / "a.yaml", tmp_path / "out"))


def test_init_keeps_a_clock_that_all_share(tmp_path):
    assert cotangent("init", recorded(tmp_path, NAMES, CLOCKS["from its boot"]), "--output", tmp_path / "a.yaml") == 0
    assert "receipt" not in (tmp_path / "a.yaml").read_text()


@pytest.mark.parametrize("has_file", [False, True])
def test_tune_writes_it(tmp_path, has_file):
    bag = recorded(tmp_path, ("gyro", "gravity"), CLOCKS["from its boot"])
    given = ["--params", write_parameters(tmp_path / "given.yaml", GIVEN)] * has_file
    assert cotangent("tune", bag, "--output", tmp_path / "a.yaml", "--no-report", *given) == 0
    assert parameter_file.load(tmp_path / "a.yaml").sensors["gyro"].stamp == "receipt"

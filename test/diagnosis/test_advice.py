"""A line is advised only where the data prove it, and what a sound vehicle does never passes for a fault."""

from functools import cache

import numpy as np
import pytest
from bags import cotangent
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.advice import files_after, run
from benchmarks.accuracy.sound import advice_on
from cotangent_estimator.diagnosis.finding import UNKNOWN
from cotangent_estimator.diagnosis.trial import Trial
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.parameters.config import parse
from scenarios.rig import FIELD, Flight, G, Sample, follow, ns, parameters

IMU = {"body__torque_noise": 3.0, "gyro__gate": 1.0, "gyro__scale_std": 0.003, "gravity__bias_std": 0.05}
SECONDS = 0.01 * np.arange(1201)
UP = np.array([0.0, 0.0, 1.0])


@cache
def tumbling():
    return Flight(12, (0.1, -0.2, 0.2), Rotation.identity(), torque=lambda t: np.cos(np.array([1.1, 0.8, 1.4]) * t))


@cache
def sensed(name):
    return tumbling().sense(name)


def spoilt(name, function, start=0.0, end=np.inf):
    return [
        own._replace(values=function(np.array(own.values)).tolist()) if start <= own.arrival < end else own
        for own in sensed(name)
    ]


def said(names, samples, **more):
    """Each finding that stood at some time, and those at the end. It looks even if the filter does not complain."""
    pipeline, seen = Pipeline(parse(parameters(*names.split(), **more)), offline=True), {}
    for k, sample in enumerate(sorted(samples, key=lambda sample: sample.arrival)):
        pipeline.add(*sample[1:])
        if k % 20 == 19:
            pipeline.estimate()
            seen |= dict.fromkeys(pipeline.findings())
    pipeline.watch.finish(pipeline.clock.head_ns)
    last = pipeline.findings() or pipeline.watch.examine(pipeline.clock.head_ns)
    return [*seen, *last], last


def imu(rates, forces, seed=0):
    random = np.random.default_rng(seed)
    return [
        Sample(t, name, ns(t), row)
        for name, rows, noise in (("gyro", rates, 0.003), ("gravity", forces, 0.05))
        for t, row in zip(SECONDS.tolist(), (rows + noise * random.standard_normal((1201, 3))).tolist(), strict=True)
    ]


def vehicles(size):
    """The rates and the forces that the sound IMU of each reads."""
    t, x, y = SECONDS[:, None], *np.eye(3)[:2]
    pace, ramp = 2.0 * size, np.clip(t - 3, 0, 1)
    roll, rolling = 0.3 * np.sin(pace * t), 0.3 * pace * np.cos(pace * t)
    swing = np.cross(-(pace**2) * roll * x, UP) - rolling**2 * UP
    upright = Rotation.from_rotvec(roll * x).inv().apply(G * UP)
    blows = (np.arange(1201) % 25 == 0)[:, None] * 25.0 * size * np.array([0.3, 0.1, 1.0])
    shaking = np.sin(2 * np.pi * 41 * t + np.arange(3)) * (1.2 + np.sin(t)) * size
    return {
        "multirotor": (rolling * x + 0.2 * np.sin(1.3 * t) * y, G * UP / np.cos(roll)),
        "mast": (rolling * x, upright + 3.0 * swing),
        "curve": (0.3 * size * ramp * UP, G * UP + 3.0 * size * ramp * y),
        "spiral": (ramp * size * np.array([0.0, 0.9, 0.3]), G * UP * (1 + ramp * (1 / 0.3048 - 1))),
        "fall": (0.2 * rolling * y, G * UP * (1 - ramp * (1 - 1 / G))),
        "trot": (0.2 * rolling * y + 0.01 * blows, G * UP + blows),
        "engine": (0.1 * shaking, G * UP + 3 * shaking),
    }


@pytest.mark.parametrize("size", [0.6, 1.5])
@pytest.mark.parametrize("vehicle", vehicles(1.0))
def test_a_vehicle_s_motion_is_no_fault_of_its_sensors(vehicle, size):
    findings, _ = said("gyro gravity", imu(*vehicles(size)[vehicle]), **IMU)
    assert [finding.text for finding in findings if finding.cause != UNKNOWN or finding.cure] == []


@pytest.mark.parametrize("name", ["real/nano_test_1", "recordings/zmr250_test", "recordings/s250aq_test"])
def test_nothing_is_advised_on_a_real_quadrotor(shared, tmp_path, name):
    assert cotangent("init", shared / name, "--output", tmp_path / "robot.yaml") == 0
    assert advice_on(shared / name, tmp_path / "robot.yaml") == []


@pytest.mark.parametrize("axes", [[[0, 1, 0], [1, 0, 0], [0, 0, -1]], [[1, 0, 0], [0, 1, 0], [0, 0, -1]]])
def test_a_compass_with_other_axes_gets_both_signs_unless_its_reference_decides(axes):
    samples = sensed("gyro") + sensed("gravity") + spoilt("compass", lambda field: np.array(axes) @ field)
    _, [finding] = said("gyro gravity compass", samples, **IMU)
    assert "down, as north" in finding.cure and "up, as south" in finding.rivals[0].cure
    files = files_after(parse(parameters("gyro", "gravity", "compass", **IMU)), finding.text)
    north, south = (np.degrees(follow(tumbling(), file.given, samples).angle[-1]) for file in files[:2])
    assert north < 2 and south > 170
    _, [decided] = said("gyro gravity compass", samples, **IMU, compass__reference=FIELD.tolist())
    assert decided.cure == finding.cure.partition(" The field")[0] and not decided.rivals


def test_a_line_turns_neither_the_other_sensor_of_a_message_nor_leaves_a_bias_behind():
    turn, bias = Rotation.from_rotvec([0.3, -0.2, 0.1]), np.array([0.5, -0.8, 0.3])
    samples = sensed("gyro") + sensed("compass") + spoilt("gravity", lambda force: turn.apply(force) + bias)
    more = IMU | {"gravity__bias": bias.tolist()}
    _, [finding] = said("gyro gravity compass", samples, **more)
    [file] = files_after(parse(parameters("gyro", "gravity", "compass", **more)), finding.text)
    assert finding.cause == "mount" and np.degrees(follow(tumbling(), file.given, samples).angle[-1]) < 1


@pytest.mark.parametrize("rate", [1.25, 0.2])
def test_a_gyro_that_reads_zero_gets_no_bias(rate):
    flight = Flight(8, (0.0, 0.0, rate), inertia=np.eye(3))
    dead = [own._replace(values=(np.array(own.values) - rate * UP).tolist()) for own in flight.sense("gyro")]
    findings, last = said("gyro gravity compass", dead + flight.senses("gravity", "compass"), **IMU)
    assert not any(finding.cure for finding in findings) and last[0].text.startswith("gyro: it reads no turn")


@pytest.mark.parametrize(("start", "end"), [(0, 99), (5, 99), (0, 6)], ids=["always", "later", "at first"])
def test_a_line_needs_the_whole_run_to_bear_it_out(start, end):
    samples = spoilt("gyro", np.degrees, start, end) + sensed("tracker")
    _, last = said("gyro tracker", samples, body__torque_noise=3.0, gyro__gate=1.0, gyro__scale_std=0.01)
    assert (last[0].input, last[0].cause, last[0].has_line) == ("gyro", "unit", (start, end) == (0, 99))


def test_iron_that_comes_later_gets_no_line_that_would_spoil_the_start():
    fault, outcome = run("imu_only", 2127)  # the body turns too little before it for a clear proof against the line
    assert (fault["input"], fault["kind"]) == ("compass", "offset")
    assert [(own.input, own.cause, own.has_line) for own in outcome.findings] == [("compass", UNKNOWN, False)]


def test_a_sign_that_one_axis_shows_is_not_advised_for_all():
    flight = Flight(8, (0.0, 0.0, 0.0), inertia=np.eye(3), torque=lambda t: np.cos(2 * t) * UP)
    gyro = [own._replace(values=(np.array(own.values) * [1, 1, -1]).tolist()) for own in flight.sense("gyro")]
    _, [finding] = said("gyro tracker", gyro + flight.sense("tracker"), body__torque_noise=3.0, gyro__gate=1.0)
    assert finding.cause != UNKNOWN and not finding.has_line and "about each axis" in finding.text


def test_one_estimate_does_little_of_a_diagnosis_however_long_since_the_last(monkeypatch):
    calls, counts, misses = [], [], Trial._misses
    monkeypatch.setattr(Trial, "_misses", lambda *arguments: calls.append(1) or misses(*arguments))
    pipeline = Pipeline(parse(parameters("gyro", "tracker", body__torque_noise=3.0, gyro__gate=1.0)))
    for k, sample in enumerate(sorted(spoilt("gyro", np.negative) + sensed("tracker"), key=lambda own: own.arrival)):
        pipeline.add(*sample[1:])
        if k % 22 == 21:  # five a second
            pipeline.estimate()
            counts.append(len(calls))
    assert 10 < np.diff(counts).max() <= 32 and pipeline.findings()

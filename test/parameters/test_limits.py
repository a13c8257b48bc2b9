"""Past a limit, a quick and clear refusal; up to it, the estimator works."""

import numpy as np
import pytest

from cotangent_estimator import Estimator
from cotangent_estimator.estimation.inputs import Validator
from cotangent_estimator.filter.timeline import history
from cotangent_estimator.parameters.config import parse

BODY = {"body.inertia": 1.0, "body.torque_noise": 0.01}
SECOND = 10**9


def gyros(count):
    names = [f"gyro{k}" for k in range(count)]
    return {"sensors": names, **{name: {"kind": "gyro", "topic": name, "noise": 0.01} for name in names}}


def wheels(count):
    return {"wheels": {"topic": "wheels", "axes": [0.0, 0.0, 1.0] * count, "inertia": 0.01}}


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"rate": 10_001}, "rate: .*10000"),
        ({"history": 61}, "history: .*60"),
        ({"max_gap": 1e6}, "max_gap: .*86400"),
        ({"torque.delay": 11}, "torque.delay: .*10"),
        ({"torque.scale": [1.0] * 195}, "torque.scale: .*64"),
        (gyros(17), "sensors: .*16"),
        (wheels(33), "wheels.axes: .*32"),
    ],
)
def test_a_parameter_past_its_limit_is_refused(parameters, words):
    with pytest.raises(ValueError, match=words):
        Estimator({**BODY, **parameters})


def test_the_most_sensors_and_wheels_work():
    estimator = Estimator({**BODY, **gyros(16), **wheels(32), "torque.topic": ""})
    for k in range(20):
        estimator.add("wheels", SECOND + k * 10**7, [1.0] * 32)
        for name in gyros(16)["sensors"]:
            estimator.add(name, SECOND + k * 10**7, [0.0, 0.0, 0.5])
    assert estimator.estimate().expected_momentum == pytest.approx([0, 0, 0.82], abs=1e-3)


def test_motion_too_wild_to_integrate_is_lost_and_then_found_by_the_sensors():
    estimator = Estimator({**BODY, **gyros(1), "torque.timeout": 1e4})
    estimator.add("torque", SECOND, [9e5, 0.0, 0.0])
    estimator.add("torque", 3000 * SECOND, [0.0, 0.0, 0.0])
    assert estimator.estimate().status == "lost"
    for k in range(1, 10):
        estimator.add("gyro0", 3000 * SECOND + k * 10**7, [0.0, 1.0, 0.0])
    assert estimator.estimate().rate == pytest.approx([0, 1, 0], abs=0.05)
    assert np.isfinite(estimator.estimate().covariance).all()


def test_a_full_history_lets_its_oldest_go_and_counts_what_is_then_late(monkeypatch):
    monkeypatch.setattr(history, "MAX_EVENTS", 2**9)
    estimator = Estimator({**BODY, "history": 60})
    for k in range(2000):
        estimator.add("torque", SECOND + k * 10**6, [1.0, 0.0, 0.0])
    estimator.add("torque", SECOND + 1, [5.0, 0.0, 0.0])
    assert estimator.report()["inputs"]["torque"]["dropped"] == {"late": 1}
    assert estimator.estimate().expected_momentum[0] == pytest.approx(1.999, abs=1e-6)


@pytest.mark.parametrize(("value", "used"), [(1025, 1024), (10**9, 1024), (0, 1), (-3, 1), (7.6, 8), ("2000", 1024)])
def test_components_past_their_limit_are_the_limit(value, used):
    config = parse({**BODY, "components": value})
    (warning,) = config.warnings
    assert config.general.components == used and "1 to 1024" in warning and f"{used} is used" in warning


@pytest.mark.parametrize("value", [["arm", "mast"], "many", True, {"arm": 1}])
def test_components_of_another_type_are_another_nodes(value):
    config = parse({**BODY, "components": value})
    assert config.general.components is None and "not one of our parameters" in config.warnings[-1]


@pytest.mark.parametrize(
    "compass",
    [
        {"kind": "magnetometer", "reference": [0.0, 2e-5, -4e-5]},
        {"kind": "magnetometer"},
        {"kind": "direction", "type": "sensor_msgs/MagneticField", "reference": [0.0, 2e-5, -4e-5]},
    ],
)
def test_a_fixed_field_is_left_out_in_orbit(compass):
    sun = {"kind": "direction", "topic": "sun", "reference": [1.0, 0.0, 0.0]}
    given = {**BODY, "sensors": ["mag", "sun"], "mag": {"topic": "mag", **compass}, "sun": sun}
    assert list(parse(given).sensors) == ["mag", "sun"]
    config = parse({**given, "orbit.topic": "position"})
    assert list(config.sensors) == ["sun"] and "mag.reference_topic" in config.warnings[0]
    assert Validator(config).check("mag", SECOND, [1.0, 0.0, 0.0], None, None) is None


def test_a_fixed_field_gives_no_torque_in_orbit():
    compass = {"kind": "magnetometer", "topic": "mag", "reference": [0.0, 2e-5, -4e-5]}
    config = parse({**BODY, "sensors": ["mag"], "mag": compass, "body.dipole_std": 0.1, "orbit.topic": "position"})
    assert not config.field.any()

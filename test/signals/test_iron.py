"""A compass's iron, from the length of its readings."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cotangent_estimator.signals.iron import iron_of

FIELD, HARD = np.array([0.0, 20.0, -40.0]), np.array([12.0, -20.0, 5.0])
SOFT = np.array([[1.1, 0.05, -0.03], [0.05, 0.92, 0.04], [-0.03, 0.04, 0.98]])
ANY_WAY = Rotation.random(600, 0)


def readings(turns, soft=None, hard=HARD):
    fields = turns.apply(FIELD) + hard + np.random.default_rng(0).normal(0, 0.3, (len(turns), 3))
    return fields if soft is None else fields @ np.linalg.inv(soft)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e3])
@pytest.mark.parametrize("size", [0.25, 1, 10])
def test_a_hard_iron_alone_gets_no_scale(unit, size):
    iron = iron_of(unit * readings(ANY_WAY, hard=size * HARD))
    assert iron.scale is None and np.abs(iron.bias / unit - size * HARD).max() < min(0.2, 3 * iron.bias_std / unit)


def test_a_soft_iron_is_found_among_wild_samples_and_a_passing_magnet():
    values = readings(ANY_WAY, SOFT)
    values[100:130] += [15, 0, 0]
    values[::97] *= 1e4
    iron = iron_of(values)
    np.testing.assert_allclose(iron.scale, SOFT, atol=0.01)
    np.testing.assert_allclose(iron.bias, HARD, atol=0.5)


ANGLES = np.linspace(0, 12, 600)
UNSHOWN = {
    "no iron": readings(ANY_WAY, hard=0.0),
    "rest": readings(Rotation.identity(600)),
    "stuck": np.tile(FIELD, (600, 1)),
    "turns about one axis": readings(Rotation.from_rotvec(np.outer(ANGLES, [0, 0, 1]))),
    "slight rocking": readings(Rotation.from_rotvec(0.1 * np.sin(np.outer(ANGLES, [1, 1.7, 2.3])))),
    "a field whose strength changes": readings(ANY_WAY) * (1 + 0.4 * np.sin(ANGLES))[:, None],
    "too few": readings(ANY_WAY)[:10],
}


@pytest.mark.parametrize("name", UNSHOWN)
def test_nothing_is_fitted_that_the_readings_do_not_show(name):
    assert iron_of(UNSHOWN[name]) is None

"""The Monte Carlo on its own, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from cotangent_estimator import RigidBody
from cotangent_estimator.core import group, so3
from cotangent_estimator.core.algebra import vec
from cotangent_estimator.core.errors import UserError
from cotangent_estimator.simulation.sampling import statistics
from cotangent_estimator.simulation.sampling.normal import box_muller
from cotangent_estimator.simulation.sampling.paths import Paths

FULL_INERTIA = np.array([[2, 0.1, 0.2], [0.1, 1.5, -0.1], [0.2, -0.1, 1.2]])


def start(momentum=(0, 0, 0), stds=(0,) * 6, attitude=(0, 0, 0, 1)):
    return np.array(attitude, float), np.array(momentum, float), np.array(stds, float)


def run(paths, body, duration, dt):
    paths.advance(body, np.zeros((round(duration / dt), 3)), dt)
    return paths.first(paths.count)


@pytest.fixture(scope="module")
def normals():
    """The kicks of two steps in a row, read off a heavy undamped sphere."""
    paths, body = Paths(2_000_000, start(), 1), RigidBody(1e12, 0, 1)
    first = run(paths, body, 1, 1)[1]
    return np.hstack([first, run(paths, body, 1, 1)[1] - first])


def test_the_generator_is_normal_out_to_its_tails(normals):
    z = normals.ravel()
    edges = np.r_[-np.inf, np.arange(-4.5, 4.6, 0.25), np.inf]
    assert stats.chisquare(np.histogram(z, edges)[0], z.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    for limit in (3, 4, 5):
        assert stats.binomtest(int((np.abs(z) > limit).sum()), z.size, 2 * stats.norm.sf(limit)).pvalue > 1e-3


def test_axes_steps_and_neighbouring_paths_are_independent(normals):
    z = np.hstack([normals[:-256], normals[1:-255], normals[256:]])[:500_000]
    for values in (z, z**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(18)).max() < 4.5 / np.sqrt(len(z))


def test_the_two_steps_of_one_draw_are_independent():
    _, total = run(Paths(500_000, start(), 2), RigidBody(1e12, 0, 1), 4, 1)
    assert stats.kstest(total.ravel() / 2, "norm").pvalue > 1e-3


def test_the_series_equal_box_muller_to_the_last_integer():
    random = np.random.default_rng(0)
    for radial in [0, 1, 2**31 - 1, *np.unique(np.exp(random.uniform(0, 21.4, 500)).astype(int))]:
        angular = random.integers(2**31)
        radius, angle = np.sqrt(-2 * np.log((radial + 1) / 2**31)), 2 * np.pi * ((angular + 0.5) / 2**31 - 0.5)
        assert box_muller(radial, angular) == pytest.approx((radius * np.cos(angle), radius * np.sin(angle)), abs=1e-8)


def test_a_damped_sphere_has_the_closed_form_variance():
    inertia, damping, noise, count = 2.0, 3.0, 0.7, 100_000
    _, momenta = run(Paths(count, start([1, 0, 0]), 0), RigidBody(inertia, damping, noise), 0.5, 2e-3)
    decay = damping / inertia
    variance = noise**2 * -np.expm1(-2 * decay * 0.5) / (2 * decay)
    assert momenta.var(axis=0) == pytest.approx([variance] * 3, rel=4 * np.sqrt(2 / count))
    assert momenta.mean(axis=0) == pytest.approx([np.exp(-decay * 0.5), 0, 0], abs=4 * np.sqrt(variance / count))


def test_equilibrium_has_the_covariance_kt_times_the_inertia():
    damping, kt, count = np.array([[3, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 4.0]]), 0.8, 50_000
    body = RigidBody(FULL_INERTIA, damping, np.linalg.cholesky(2 * kt * damping))
    _, momenta = run(Paths(count, start(), 0), body, 5, 5e-3)
    assert np.cov(momenta.T) == pytest.approx(kt * FULL_INERTIA, abs=4 * kt * 2 * np.sqrt(2 / count))


def test_a_free_body_keeps_its_energy_and_its_momentum_in_the_world():
    paths = Paths(300, start([1, 2, -1], [1] * 6), 0)
    both = paths.first(300), run(paths, RigidBody(FULL_INERTIA), 5, 1e-3)
    energy = [np.einsum("ki,ij,kj->k", ell, np.linalg.inv(FULL_INERTIA), ell) for _, ell in both]
    world = [Rotation.from_quat(q).apply(ell) for q, ell in both]
    assert np.abs(both[1][1] - both[0][1]).mean() > 0.5
    assert energy[1] == pytest.approx(energy[0], rel=1e-6)
    assert np.abs(world[1] - world[0]).max() < 1e-4


def test_a_seed_gives_the_same_bits_on_any_number_of_threads():
    def result(seed, threads):
        paths = Paths(70_001, start([0, 1, 1], [0.1] * 6), seed, threads)
        run(paths, RigidBody(FULL_INERTIA, 1, 1), 0.021, 1e-3)
        return statistics.group_mean(paths)[1].second

    assert np.array_equal(result(5, 1), result(5, 3))
    assert not np.array_equal(result(5, 1), result(6, 1))


@pytest.mark.parametrize("attitude", [(0, 0, 0, 1), (0, 1, 0, 0)])
def test_the_sample_statistics_recover_an_uncertain_start(attitude):
    stds, count = np.array([0.5, 0.2, 0.3, 0.1, 0.4, 0.2]), 100_000
    paths = Paths(count, start([1, 2, 3], stds, attitude), 0)
    mean, found = statistics.group_mean(paths)
    assert np.linalg.norm(found.mean) < 1e-6
    assert np.all(
        np.abs(np.concatenate(group.error((so3.quat(attitude), vec((1, 2, 3))), mean))) < 4 * stds / np.sqrt(count)
    )
    assert found.second / np.outer(stds, stds) == pytest.approx(np.eye(6), abs=4 * np.sqrt(2 / count))
    assert statistics.product_mean(paths, mean)[0][1] == pytest.approx(paths.first(count)[1].mean(axis=0), abs=1e-12)


def test_a_mean_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(statistics, "MAX_ITERATIONS", 5)
    with pytest.raises(UserError, match="does not converge"):
        statistics.group_mean(Paths(20_000, start([1, 0, 0], [3] * 6), 0))

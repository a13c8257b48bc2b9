"""The fast form of the rates, against the reference values and the paper's own terms."""

import json

import numpy as np
import paper_oracle as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cotangent_estimator import Belief, RigidBody, propagate
from cotangent_estimator.core import moments
from cotangent_estimator.core.algebra import ZERO, mat, vec
from cotangent_estimator.models.body import Motion, packed
from cotangent_estimator.models.dynamics import body_rate, momentum_rate

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference" / "values.json").read_text())


def shear(momentum):
    """T, of P = T Σ Tᵀ."""
    out = np.eye(6)
    out[3:, :3] = np.cross(np.eye(3), momentum)
    return out


def mean_matrix(momentum, attitude=None):
    mu = np.eye(4)
    mu[:3, :3], mu[:3, 3] = np.eye(3) if attitude is None else attitude.T, momentum
    return mu


def fast_rates(momentum, sigma, inertia, damping, torque_noise, torque, wheels=ZERO):
    """The kernels' rates, turned into the paper's ξ and Σ̇."""
    body = Motion(packed(RigidBody(inertia, damping, torque_noise))).dynamics
    w, decay = body.inverse_inertia, body.damping @ body.inverse_inertia
    momentum, t = vec(momentum), shear(momentum)
    p = moments.Blocks(*(mat((t @ sigma @ t.T)[i : i + 3, j : j + 3]) for i in (0, 3) for j in (0, 3)))
    rate = body_rate(w, momentum, vec(wheels))

    delta_a, d = moments.mean_corrections(momentum, p, w, decay, ZERO, ZERO)
    change = np.add(momentum_rate(body.damping, momentum, rate, vec(torque)), d)
    a = moments.error_dynamics(momentum, rate, delta_a, d, w, decay)
    blocks = moments.covariance_rate(a, p, moments.effective_diffusion(p.aa, body.diffusion))
    aa, ae, ea, ee = np.reshape(blocks, (4, 3, 3))

    turn, back = rate + delta_a, np.linalg.inv(t)
    moving = (shear(change) - np.eye(6)) @ sigma  # T⁻¹ Ṫ Σ
    sigma_rate = back @ np.block([[aa, ae], [ea, ee]]) @ back.T - moving - moving.T
    return np.concatenate([turn, change + np.cross(turn, momentum)]), sigma_rate


def random_covariance(rng):
    root = rng.normal(size=(6, 6))
    return root @ root.T * rng.uniform(0.05, 1.5) / np.sum(root[:3] ** 2)


def random_model(rng):
    """A full inertia, a damping that is not symmetric, a full noise matrix and a torque."""
    x, y, z, noise = rng.normal(size=(4, 3, 3))
    return x @ x.T + 0.5 * np.eye(3), 0.3 * (y @ y.T + z - z.T), noise, rng.normal(0, 2, 3)


def assert_rates_close(actual, expected, tolerance):
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=False)


@pytest.mark.parametrize("form", ["fast", "paper"])
def test_rates_match_the_reference(reference, form):
    case = {name: np.array(value, dtype=float) for name, value in reference["rates"].items()}
    rest = [case[name] for name in ("group_covariance", "inertia", "damping", "torque_noise", "torque")]
    momentum = case["momentum"]
    rates = fast_rates(momentum, *rest) if form == "fast" else paper.rates(mean_matrix(momentum), *rest)
    assert_rates_close(rates, (case["xi"], case["group_covariance_rate"]), 1e-10)


@pytest.mark.parametrize("with_wheels", [False, True])
@given(generators)
def test_fast_form_equals_the_paper_term_by_term(with_wheels, rng):
    momentum, sigma, model = rng.normal(0, 2, 3), random_covariance(rng), random_model(rng)
    wheels = rng.normal(0, 2, 3) if with_wheels else np.zeros(3)
    mu = mean_matrix(momentum, Rotation.from_quat(rng.normal(size=4)).as_matrix())
    assert_rates_close(fast_rates(momentum, sigma, *model, wheels), paper.rates(mu, sigma, *model, wheels), 1e-11)


def follow_the_paper(momentum, sigma, rates, time, tolerance):
    """μ and Σ after `time`, by SciPy's integration of `rates(t, μ, Σ)`."""

    def derivative(t, y):
        mu = y[:16].reshape(4, 4)
        xi, sigma_rate = rates(t, mu, y[16:].reshape(6, 6))
        return np.append(paper.hat(xi) @ mu, sigma_rate)

    start = np.append(mean_matrix(momentum), sigma)
    end = solve_ivp(derivative, (0, time), start, rtol=tolerance, atol=tolerance).y[:, -1]
    return end[:16].reshape(4, 4), end[16:].reshape(6, 6)


@pytest.mark.parametrize("seed", range(3))
def test_propagate_integrates_the_papers_equations_for_a_full_body(seed):
    rng = np.random.default_rng(seed)
    belief, model = Belief(momentum=rng.normal(size=3), covariance=random_covariance(rng)), random_model(rng)
    expected = follow_the_paper(
        belief.momentum,
        belief.group_covariance,
        lambda _, mu, sigma: paper.rates(mu, sigma, *model),
        0.1,
        1e-9,
    )
    body = RigidBody(*model[:3])
    for _ in range(100):
        belief = propagate(belief, body, model[3], 0.001)
    assert_rates_close((belief.group_mean, belief.group_covariance), expected, 1e-5)


@given(generators)
def test_corrected_matrices_are_the_moments_that_define_them(rng):
    sigma = random_covariance(rng)
    x_squared = np.einsum("mn,mij,njk->ik", sigma, paper.E, paper.E)
    np.testing.assert_allclose(paper.A1(sigma), np.einsum("mn,mij,njk->ik", sigma, paper.ad, paper.ad), atol=1e-12)
    np.testing.assert_allclose(paper.A2(sigma), x_squared, atol=1e-12)
    np.testing.assert_allclose(paper.A2(sigma, printed_sign=True)[:, 3], -x_squared[:, 3], atol=1e-12)


def test_printed_names_do_not_fit():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="mismatch"):
        paper.rates(np.eye(4), random_covariance(rng), *random_model(rng), printed_names=True)


@pytest.mark.parametrize(("trajectory", "printed_error"), [(1, 0.047), (2, 0.072)])
def test_printed_sign_is_worse_than_the_ekf_and_the_corrected_one_better(reference, trajectory, printed_error):
    case = next(c for c in reference["paper"] if (c["trajectory"], c["time"]) == (trajectory, 1.0))
    truth = Rotation.from_quat(case["monte_carlo"]["attitude_xyzw"]).as_matrix()
    inertia, slope = np.diag([2.070, 1.532, 1.236]), np.array([0.0, 1.0, 2.0])
    start = (trajectory - 1) * np.array([0.0, 1.0, 1.0])

    def attitude_error(printed_sign):
        def rates(t, mu, sigma):
            momentum = start + t * slope
            rate = np.linalg.solve(inertia, momentum)
            torque = slope - np.cross(momentum, rate) + rate
            return paper.rates(mu, sigma, inertia, np.eye(3), np.eye(3), torque, printed_sign=printed_sign)

        mu, _ = follow_the_paper(start, np.zeros((6, 6)), rates, 1.0, 1e-6)
        return np.linalg.norm(mu[:3, :3].T - truth)

    ekf = np.linalg.norm(Rotation.from_rotvec(case["ekf"]["rotation_vector"]).as_matrix() - truth)
    printed = attitude_error(True)
    assert printed == pytest.approx(printed_error, abs=0.001)
    assert printed > 3.5 * ekf
    assert attitude_error(False) < ekf / 20

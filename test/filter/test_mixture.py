"""The mixture by itself, against Monte Carlo; and around the filter, with late data, arrays and the smoother."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from benchmarks.accuracy import reacquiring, spreading
from cotangent_estimator import Belief, Estimator, Mixture, RigidBody, propagate, run
from cotangent_estimator.estimation.estimate import raw
from cotangent_estimator.evaluation.metrics import attitude_errors, nees
from cotangent_estimator.filter.records import Summary
from cotangent_estimator.filter.timeline import history
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.propagation.mixture import gaussians_of
from scenarios.rig import Flight, ns, parameters

CASES = spreading.cases_of(spreading.GIVEN)
REACQUIRE = reacquiring.CASES["reacquire"]


def after(name, seconds, components=64):
    case = CASES[name]
    return propagate(Mixture(case.start, components), case.body, case.torque, seconds)


def components_of(estimate):
    return Summary(raw(estimate)).components


@pytest.mark.parametrize("name", CASES)
def test_the_regions_hold_their_share_of_the_paths(name):
    for end, found in spreading.scores(CASES[name]._replace(times=CASES[name].times[:3]), paths=4000):
        assert found.shares[2] >= spreading.LEAST_99
        assert name == "pendulum" or spreading.LEAST_90 <= found.shares[1] <= spreading.MOST_90
        assert found.nll <= spreading.MOST_NLL.get((name, end), np.inf)


@pytest.mark.parametrize("mixture", [lambda: after("paper", 5), lambda: Mixture(Belief(covariance=4 * np.eye(6)))])
def test_the_density_integrates_to_one(mixture):
    mixture, random = mixture(), np.random.default_rng(0)
    momenta = mixture.sample(5000, random)[1]
    proposal = multivariate_normal(momenta.mean(axis=0), 1.7 * np.cov(momenta.T))
    drawn = proposal.rvs(100_000, random)
    ratios = np.exp(mixture.log_density(random.normal(size=(100_000, 4)), drawn) - proposal.logpdf(drawn))
    assert 8 * np.pi**2 * ratios.mean() == pytest.approx(1, abs=0.03)


def test_the_published_belief_has_the_moments_of_the_samples():
    mixture = after("tumble", 20)
    (attitudes_xyzw, momenta), belief = mixture.sample(100_000, 0), mixture.belief
    errors = attitude_errors(belief.attitude_xyzw, attitudes_xyzw)
    assert belief.expected_momentum == pytest.approx(momenta.mean(axis=0), abs=0.005)
    assert belief.covariance[3:, 3:] == pytest.approx(np.cov(momenta.T), abs=0.003)
    assert belief.covariance[:3, :3] == pytest.approx(errors.T @ errors / len(errors), abs=0.02)
    assert not belief.lost and after("paper", 5).belief.lost


@pytest.mark.parametrize("backend", ["eom", "ekf"])
@pytest.mark.parametrize(("components", "seconds"), [(64, 0.3), (1, 30.0)])
def test_one_narrow_gaussian_is_the_backends(backend, components, seconds):
    case = CASES["tumble"]
    mixture = propagate(Mixture(case.start, components), case.body, [0.1, 0, 0], seconds, backend)
    assert repr(mixture.belief) == repr(propagate(case.start, case.body, [0.1, 0, 0], seconds, backend))


@pytest.mark.parametrize("components", [2, 3, 16])
def test_propagate_is_pure_and_keeps_to_the_most(components):
    mixture = after("flip", 12, components)
    before = repr(mixture.belief)
    later, again = (propagate(mixture, CASES["flip"].body, [0, 0, 0], 3.0) for _ in range(2))
    assert repr(mixture.belief) == before != repr(later.belief) == repr(again.belief)
    assert 1 < len(later) <= components and gaussians_of(later).weights.sum() == pytest.approx(1)


def test_an_exact_start_with_no_noise_on_two_axes_stays_finite():
    mixture = propagate(Mixture(Belief(momentum=[1, 0, 1])), RigidBody([2, 1.5, 1], 0, [0.3, 0, 0]), [0, 0, 0], 10.0)
    assert len(mixture) > 1 and np.isfinite(mixture.belief.covariance).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Mixture(Belief(), 0), "components"),
        (lambda: Mixture(Belief(), 2.5), "components"),
        (lambda: Mixture(np.eye(6)), "belief"),
        (lambda: Mixture(Belief()).log_density([0, 0, 0, 1], [0, 0, 0]), "singular"),
        (lambda: after("paper", 1).log_density(np.ones((2, 4)), np.ones((3, 3))), "rows"),
        (lambda: after("paper", 1).log_density(np.ones((2, 3)), np.ones((2, 3))), "n×4"),
        (lambda: after("paper", -1.0), "dt"),
        (lambda: after("tumble", 1e9), "steps"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("is_off", [False, True], ids=["exact", "inertia 2% off"])
@pytest.mark.parametrize("name", reacquiring.CASES)
def test_a_body_is_found_and_never_surely_wrong(name, is_off):
    assert reacquiring.tally(reacquiring.CASES[name], is_off, 4) == {"found": 4, "end wrong": 0, "ever wrong": 0}


def test_one_gaussian_fails_where_the_mixture_does_not():
    assert reacquiring.tally(REACQUIRE, False, 10, components=1)["ever wrong"] >= 3


@pytest.fixture(scope="module")
def tumble():
    """A true run, its parameters, and the stamps of its poses."""
    (own,) = reacquiring.runs_of(REACQUIRE, spreading.GIVEN, 1, 3)
    stamps_ns = reacquiring.START_NS + np.rint(1e9 * REACQUIRE.times).astype(np.int64)
    return own, reacquiring.parameters_of(REACQUIRE, spreading.GIVEN, False) | {"rate": 1.0}, stamps_ns


def fed(given, samples, asks):
    estimator = Estimator(given)
    estimator.add("torque", reacquiring.START_NS, [0, 0, 0])
    for stamp_ns, pose, received_ns in samples:
        estimator.add("it", int(stamp_ns), pose, received_ns=int(received_ns))
        if asks:
            estimator.estimate(int(stamp_ns) + 1_300_000_000)
    return estimator


def test_it_splits_in_an_outage_says_lost_and_is_ok_once_found(tumble):
    own, given, stamps_ns = tumble
    early, late = (fed(given, [], False).estimate(reacquiring.START_NS + t) for t in (10**8, 59 * 10**9))
    assert (components_of(early), components_of(late), late.status) == (1, 16, "lost")
    assert Summary(raw(late)).cluster_weight < 0.5
    found = fed(given, zip(stamps_ns, own.readings, stamps_ns, strict=True), False).estimate()
    assert found.status == "ok" and Summary(raw(found)).cluster_weight > 0.99


@pytest.mark.parametrize("backend", ["eom", "ekf"])
def test_through_an_outage_the_output_is_one_gaussians_with_the_mixtures_covariance(tumble, backend):
    given = tumble[1] | {"backend": backend, "rate": 5.0}
    commands = {"torque": (reacquiring.START_NS + 10**9 * np.arange(61), np.zeros((61, 3)))}
    ours, plain = run(given, commands), run(given | {"components": 1}, commands)
    assert ours.attitude_xyzw.tolist() == plain.attitude_xyzw.tolist()
    np.testing.assert_allclose(ours.rate, plain.rate, atol=1e-12)
    paths = reacquiring.runs_of(REACQUIRE._replace(times=np.array([20.0])), spreading.GIVEN, 300, 0)
    errors = attitude_errors(ours.attitude_xyzw[100], np.array([own.attitudes[0].as_quat() for own in paths]))
    found = [nees(errors, np.broadcast_to(own.covariance[100, :3, :3], (300, 3, 3))).mean() for own in (ours, plain)]
    assert 2.0 < found[0] < 3.7 < found[1]


def test_samples_that_do_not_show_the_heading_do_not_move_it():
    """A ring of equal components, among which a tiny change of weight must not choose another."""
    case = reacquiring.CASES["magnetometer"]._replace(times=np.arange(0.0, 0.5, 0.01), momentum_std=1e-3)
    (own,) = reacquiring.runs_of(case, spreading.GIVEN, 1, 0)
    estimates = list(reacquiring.estimates_of(case, reacquiring.parameters_of(case, spreading.GIVEN, False), own))
    attitudes = Rotation.from_quat([estimate.attitude_xyzw for estimate in estimates])
    assert components_of(estimates[-1]) > 4 and (attitudes[:-1].inv() * attitudes[1:]).magnitude().max() < 0.05


def test_late_samples_predictions_and_arrays_give_the_same_bits(tumble):
    own, given, stamps_ns = tumble
    samples, end_ns = list(zip(stamps_ns, own.readings, stamps_ns, strict=True))[:4], int(stamps_ns[3])
    in_order, asked = fed(given, samples, False), fed(given, samples, True)
    late = fed(given, [*samples[:2], samples[3], (*samples[2][:2], end_ns)], True)
    assert components_of(in_order.estimate(int(stamps_ns[1]))) > 1
    assert len({raw(one.estimate(end_ns)).tobytes() for one in (in_order, asked, late)}) == 1
    rows = run(given, {"torque": ([reacquiring.START_NS], [[0, 0, 0]]), "it": (stamps_ns[:4], own.readings[:4])})
    assert rows.covariance[-1].tobytes() == in_order.estimate(end_ns).covariance.tobytes()


def test_a_history_that_is_out_of_bytes_still_takes_a_late_sample(tumble, monkeypatch):
    ends = []
    for most in (history.MAX_BYTES, 2**20):
        monkeypatch.setattr(history, "MAX_BYTES", most)
        estimator = Estimator(tumble[1])
        for k in range(300):
            estimator.add("torque", reacquiring.START_NS + k * 10**8, [0.0, 0.0, 0.001 * (k % 2)])
            estimator.estimate()
        earlier = [raw(estimator.estimate(k * 10**8)).tobytes() for k in (253, 252)]
        estimator.add("it", 22 * 10**9, [0, 0, 0, 1], received_ns=31 * 10**9)
        ends.append((earlier, raw(estimator.estimate()).tobytes()))
        assert estimator._pipeline.timeline.history._states.nbytes <= 1.5 * most
        assert "late" not in estimator.report()["inputs"]["it"]["dropped"]
    assert ends[0] == ends[1]


def test_a_spin_up_from_rest_splits_within_one_call():
    start = Belief(covariance=np.diag(np.repeat([0.1, 0.002], 3) ** 2))
    assert len(propagate(Mixture(start), RigidBody(spreading.GIVEN, 0, 1e-6), [0, 0.2, 0.001], 20.0)) > 32


def test_the_smoother_goes_back_through_a_mixture(tumble):
    own, given, stamps_ns = tumble
    inputs = {"torque": ([reacquiring.START_NS], [[0, 0, 0]]), "it": (stamps_ns, own.readings)}
    found = []
    for rows in (run(given, inputs), run(given, inputs, smooth=True)):
        at = np.searchsorted(rows.stamp_ns, stamps_ns)
        errors = attitude_errors(rows.attitude_xyzw[at], own.attitudes.as_quat())
        found.append(np.sqrt(np.mean(errors**2)))
        assert nees(errors, rows.covariance[at, :3, :3]).mean() < 6
    assert found[1] < 0.9 * found[0]


def test_a_free_heading_is_never_split_and_a_gyro_ends_the_mixture():
    flight = Flight(16, (0.0, 0.0, 1.0), Rotation.identity(), np.diag([1.0, 1.2, 2.0]))
    given = parameters("gyro", "gravity", inertia=flight.inertia, body__torque_noise=[1e-4, 1e-4, 0.3])
    tumbling = parameters("gyro", "gravity", inertia=flight.inertia, body__torque_noise=0.2)
    samples = sorted(flight.senses("gyro", "gravity"), key=lambda sample: sample.arrival)
    for own, is_split in ((given, False), (tumbling, True)):
        estimator = Estimator(own)
        for sample in (sample for sample in samples if sample.arrival < 5):
            estimator.add(*sample[1:])
        blind = estimator.estimate(ns(12))
        assert blind.covariance[2, 2] > 0.05 and (components_of(blind) > 1) == is_split
        for sample in (sample for sample in samples if sample.arrival > 12):
            estimator.add(*sample[1:])
        assert components_of(estimator.estimate()) == 1 and estimator.estimate().covariance[:2, :2].max() < 1e-3


def test_a_file_that_has_components_of_its_own_keeps_working():
    assert parse({"body.inertia": 1.0, "components": ["arm", "mast"]}).general.components is None

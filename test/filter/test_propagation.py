"""`Belief`, `RigidBody` and `propagate`, through the public interface."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import cotangent_estimator
from cotangent_estimator import Belief, RigidBody, propagate

INERTIA = np.array([2.070, 1.532, 1.236])
PAPER_BODY = RigidBody(INERTIA, damping=1.0, torque_noise=1.0)
FULL_BODY = RigidBody(
    inertia=[[1.8, 0.2, -0.1], [0.2, 1.4, 0.15], [-0.1, 0.15, 1.1]],
    damping=[[0.5, 0.1, 0.0], [-0.2, 0.6, 0.1], [0.1, 0.0, 0.9]],
    torque_noise=[[0.4, 0.1, 0.0], [0.0, 0.3, -0.1], [0.2, 0.0, 0.5]],
)
SPREAD = 0.02 * np.eye(6) + 0.005
START = Belief([0.1, -0.2, 0.3, 0.9], [0.5, -1.0, 1.5], SPREAD)
NO_TORQUE = (0.0, 0.0, 0.0)
NAN, INF = float("nan"), float("inf")

both_backends = pytest.mark.parametrize("backend", ["eom", "ekf"])


def skew(a):
    return np.cross(np.eye(3), a)


def attitude(belief):
    return Rotation.from_quat(belief.attitude_xyzw.copy())


def numbers(belief):
    return np.concatenate([belief.attitude_xyzw, belief.momentum, belief.covariance.ravel(), [belief.lost]])


def assert_close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def assert_sound(belief):
    assert np.isfinite(numbers(belief)).all()
    assert_close(np.linalg.norm(belief.attitude_xyzw), 1.0, 1e-14)
    assert (belief.covariance == belief.covariance.T).all()
    variances = np.linalg.eigvalsh(belief.covariance)
    assert variances[0] >= -1e-13 * variances[-1]
    assert np.linalg.eigvalsh(belief.covariance[:3, :3])[-1] <= np.pi**2 / 3 + 1e-9


def sample_momenta(momenta, body, torque, time, dt, rng):
    """Monte Carlo of ℓ, one path a row, by the stochastic Heun method. ℓ does not depend on the attitude."""
    inverse_inertia = np.linalg.inv(body.inertia)

    def drift(momenta):
        rates = momenta @ inverse_inertia
        return np.cross(momenta, rates) - rates @ body.damping.T + torque

    for _ in range(round(time / dt)):
        kicked = momenta + rng.normal(0, np.sqrt(dt), momenta.shape) @ body.torque_noise.T
        first = drift(momenta)
        momenta = kicked + 0.5 * dt * (first + drift(kicked + dt * first))
    return momenta


# The paper's trajectories


@both_backends
@pytest.mark.parametrize("time", [0.5, 1.0])
@pytest.mark.parametrize("trajectory", [1, 2])
def test_papers_trajectories_match_the_reference(shared, trajectory, time, backend):
    cases = json.loads((shared / "reference" / "values.json").read_text())["paper"]
    case = next(c for c in cases if (c["trajectory"], c["time"]) == (trajectory, time))
    start, slope = (trajectory - 1) * np.array([0.0, 1.0, 1.0]), np.array([0.0, 1.0, 2.0])
    wanted = start + np.outer(np.arange(0.0005, time, 0.001), slope)
    belief = Belief(momentum=start)
    for torque in slope - np.cross(wanted, wanted / INERTIA) + wanted / INERTIA:
        belief = propagate(belief, PAPER_BODY, torque, 0.001, backend)

    assert_close(belief.momentum, case[backend]["momentum"], 1e-4)
    if backend == "eom":
        assert_close(belief.attitude_xyzw, case["eom"]["attitude_xyzw"], 1e-4)
        assert_close(belief.group_covariance, case["eom"]["group_covariance"], 1e-4)
        assert_close(belief.expected_momentum, case["monte_carlo"]["expected_momentum"], 0.01)
    else:
        turn = attitude(belief).as_rotvec()
        assert_close(turn, case["ekf"]["rotation_vector"], 1e-4)
        assert_close(belief.covariance, case["ekf"]["covariance"], 1e-4)
        chart = np.eye(6)
        chart[:3, :3] = np.linalg.inv(expm(np.block([[-skew(turn), np.eye(3)], [np.zeros((3, 6))]]))[:3, 3:])
        assert_close(chart @ belief.covariance @ chart.T, case["ekf"]["paper_chart_covariance"], 1e-4)
        assert (belief.expected_momentum == belief.momentum).all()


# The two traps


@both_backends
@pytest.mark.parametrize("dt", [0.001, 0.01])
def test_vague_attitude_and_sharp_momentum_keep_their_variances(backend, dt):
    """Heun's method on Σ gives negative variances here: Σ's entries are 1e7 times the momentum's variance."""
    body, rng = RigidBody(INERTIA, torque_noise=0.001), np.random.default_rng(1)
    belief = Belief(momentum=[6, 2, 3], covariance=np.diag([0.5**2] * 3 + [0.001**2] * 3))
    errors = rng.normal(0, 0.001, (20_000, 3))
    if backend == "eom":  # ℓ = ℓ_μ + J_r(a) e
        a = rng.normal(0, 0.5, errors.shape)
        angle, once = np.linalg.norm(a, axis=1, keepdims=True), np.cross(a, errors)
        errors += (angle - np.sin(angle)) / angle**3 * np.cross(a, once) - (1 - np.cos(angle)) / angle**2 * once
    momenta = sample_momenta(belief.momentum + errors, body, NO_TORQUE, 1.0, 0.01, rng)

    for _ in range(round(1 / dt)):
        belief = propagate(belief, body, NO_TORQUE, dt, backend)
        assert np.linalg.eigvalsh(belief.covariance)[0] > 0
    assert not belief.lost
    np.testing.assert_allclose(np.sqrt(np.diag(belief.covariance)[3:]), momenta.std(axis=0), rtol=0.03)


def test_a_minute_without_measurements_goes_lost_and_keeps_the_momentum():
    """The paper's equations reach NaN at 12 s here."""
    belief, torque, history = Belief(), (0.0, 1.0, 2.0), []
    for _ in range(6000):
        belief = propagate(belief, PAPER_BODY, torque, 0.01)
        history.append(belief)
    for belief in history[9::10]:
        assert_sound(belief)

    first = next(k for k, belief in enumerate(history) if belief.lost)
    assert all(belief.lost for belief in history[first:])
    assert np.trace(history[first - 1].covariance[:3, :3]) <= 2 < np.trace(history[first].covariance[:3, :3])
    assert_close(history[first].expected_momentum, history[first - 1].expected_momentum, 0.005)
    assert (belief.expected_momentum == belief.momentum).all()

    # ℓ is stationary long before 20 s, so each path gives many samples of its law at 60 s.
    rng = np.random.default_rng(2)
    samples = [sample_momenta(np.zeros((2000, 3)), PAPER_BODY, torque, 20.0, 0.04, rng)]
    for _ in range(20):
        samples.append(sample_momenta(samples[-1], PAPER_BODY, torque, 2.0, 0.04, rng))
    momenta = np.concatenate(samples)
    assert_close(belief.momentum, momenta.mean(axis=0), 0.06)
    np.testing.assert_allclose(np.sqrt(np.diag(belief.covariance)[3:]), momenta.std(axis=0), rtol=0.1)


def test_a_lost_belief_goes_on_as_the_ekf():
    belief = Belief(momentum=[1, 2, 3], covariance=np.eye(6))
    assert belief.lost
    eom, ekf = (propagate(belief, FULL_BODY, (1, 0, 0), 5.0, backend) for backend in ("eom", "ekf"))
    assert (numbers(eom) == numbers(ekf)).all()
    assert_sound(eom)


def test_a_change_of_backend_keeps_the_expected_momentum():
    for before, after in [("eom", "ekf"), ("ekf", "eom")]:
        belief = propagate(Belief(momentum=[0, 1, 1]), PAPER_BODY, (0, 1, 2), 1.0, before)
        changed = propagate(belief, PAPER_BODY, (0, 1, 2), 1e-9, after)
        assert_close(changed.expected_momentum, belief.expected_momentum, 1e-6)


# Steps


@both_backends
def test_one_long_call_equals_many_short_ones(backend):
    torque, short = (0.3, -0.2, 0.5), START
    for _ in range(1500):
        short = propagate(short, FULL_BODY, torque, 0.001, backend)
    assert_close(numbers(propagate(START, FULL_BODY, torque, 1.5, backend)), numbers(short), 1e-4)


@both_backends
@pytest.mark.parametrize("dt", [0.0, 5e-324, 1e-12])
def test_no_time_changes_nothing(backend, dt):
    belief = propagate(START, FULL_BODY, NO_TORQUE, 0.1, backend)
    assert_close(numbers(propagate(belief, FULL_BODY, (1, 2, 3), dt, backend)), numbers(belief), 10 * dt)


@both_backends
def test_stiff_damping_settles_on_the_closed_form(backend):
    inertia, damping, noise, torque = 1e-4, 1.0, 1e-3, 0.5  # a time constant of 0.1 ms
    body = RigidBody(inertia, damping, noise)
    belief = propagate(Belief(momentum=[0, 0, 1e-3]), body, (0, 0, torque), 1.0, backend)
    assert_sound(belief)
    assert_close(belief.expected_momentum / inertia, [0, 0, torque / damping], 1e-6)
    assert_close(attitude(belief).as_rotvec(), [0, 0, 0.5 + (10 - 0.5) * 1e-4], 1e-6)
    np.testing.assert_allclose(np.diag(belief.covariance)[3:], noise**2 * inertia / (2 * damping), rtol=0.005)
    np.testing.assert_allclose(np.diag(belief.covariance)[:3], (noise / damping) ** 2, rtol=0.005)


@both_backends
def test_fast_spin_follows_scipy(backend):
    def derivative(_, y):
        rate = y[9:] / INERTIA
        return np.append(y[:9].reshape(3, 3) @ skew(rate), np.cross(y[9:], rate))

    momentum = np.array([600.0, 40.0, -30.0])  # 290 rad/s
    end = solve_ivp(derivative, (0, 0.2), np.append(np.eye(3), momentum), "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    belief = Belief(momentum=momentum, covariance=1e-8 * np.eye(6))
    belief = propagate(belief, RigidBody(INERTIA), NO_TORQUE, 0.2, backend)
    assert_sound(belief)
    assert_close(attitude(belief).as_matrix().ravel(), end[:9], 1e-5)
    assert_close(belief.momentum, end[9:], 1e-6 * 600)


@both_backends
@pytest.mark.parametrize("noise", [0.0, [1, 0, 0], [0, 1, 1], np.outer([1, -2, 0.5], [0.3, 0.1, 0.2])])
def test_noise_on_fewer_than_three_axes_stays_semidefinite(backend, noise):
    body = RigidBody(INERTIA, 0.2, noise)
    for spread in (np.zeros(6), [0.3, 0.3, 0.3, 0, 0, 0], [0, 0.8, 0, 0, 0, 0]):
        belief = Belief(momentum=[1, 2, 0.5], covariance=np.diag(spread))
        for dt in [1e-4] * 10 + [0.05] * 60:
            belief = propagate(belief, body, NO_TORQUE, dt, backend)
            assert_sound(belief)


@pytest.mark.parametrize("momentum", [(0, 2, 0), (0.01, 2, 0.01)])
@both_backends
def test_an_hour_about_the_unstable_axis_stays_sound(backend, momentum):
    body, belief = (
        RigidBody(INERTIA, torque_noise=0.01),
        Belief(momentum=momentum, covariance=1e-6 * np.eye(6)),
    )
    for _ in range(60):
        belief = propagate(belief, body, NO_TORQUE, 60.0, backend)
        assert_sound(belief)
    assert belief.lost
    assert np.trace(belief.covariance[3:, 3:]) < 10 * np.dot(momentum, momentum)


@both_backends
def test_pitching_for_20_s_equals_the_closed_form(backend):
    body, belief = RigidBody(INERTIA), Belief(momentum=[0, INERTIA[1], 0])
    for k in range(1, 201):
        belief = propagate(belief, body, NO_TORQUE, 0.1, backend)
        assert_close(belief.attitude_xyzw, [0, np.sin(0.05 * k), 0, np.cos(0.05 * k)], 1e-12)
        assert_close(belief.momentum, [0, INERTIA[1], 0], 1e-12)
    assert not belief.lost


@both_backends
def test_pitching_carries_the_attitude_error_fixed_in_the_world(backend):
    spread = np.diag([1e-2, 1e-3, 1e-4, 0, 0, 0])
    belief = propagate(Belief(momentum=[0, 1, 0], covariance=spread), RigidBody(1), NO_TORQUE, 20.0, backend)
    turn = Rotation.from_rotvec([0, 20, 0]).as_matrix()
    assert_close(belief.covariance[:3, :3], turn.T @ spread[:3, :3] @ turn, 1e-10)


# Values


@both_backends
def test_propagate_is_pure(backend):
    torque = np.array([1.0, 2.0, 3.0])
    before = repr(START), repr(FULL_BODY), torque.tolist()
    first = propagate(START, FULL_BODY, torque, 0.3, backend)
    kept = numbers(first)
    propagate(first, PAPER_BODY, -torque, 20.0, backend)
    assert (numbers(first) == kept).all()
    assert (numbers(propagate(START, FULL_BODY, torque, 0.3, backend)) == kept).all()
    assert (repr(START), repr(FULL_BODY), torque.tolist()) == before


def test_beliefs_and_bodies_are_immutable_and_share_nothing_with_the_caller():
    momentum, covariance, matrix = np.ones(3), 0.1 * np.eye(6), np.eye(3)
    belief, body = Belief(momentum=momentum, covariance=covariance), RigidBody(matrix, matrix, matrix)
    before = repr(belief), repr(body)
    momentum[0] = covariance[0, 0] = matrix[0, 0] = 9.0
    for owner, names in [
        (belief, "attitude_xyzw momentum covariance"),
        (body, "inertia damping torque_noise"),
    ]:
        for name in names.split():
            with pytest.raises(ValueError, match="read-only"):
                getattr(owner, name)[0] = 9.0
            with pytest.raises(AttributeError):
                setattr(owner, name, 9.0)
    assert (repr(belief), repr(body)) == before


def test_belief_gives_the_papers_mean_and_covariance():
    assert_close(START.group_mean[:3, :3], attitude(START).as_matrix().T, 1e-15)
    assert_close(START.group_mean[:, 3], [*START.momentum, 1], 0)
    shear = np.block([[np.eye(3), np.zeros((3, 3))], [skew(START.momentum), np.eye(3)]])
    assert_close(shear @ START.group_covariance @ shear.T, SPREAD, 1e-15)


def test_every_spelling_of_an_input_means_the_same():
    expected = numbers(propagate(START, PAPER_BODY, (1.0, 2.0, 3.0), 1.0, "ekf"))
    for torque in ([1, 2, 3], np.arange(1, 4), np.float32([1, 2, 3]), np.array([[1], [2], [3]]), [[1, 2, 3]]):
        assert (numbers(propagate(START, PAPER_BODY, torque, 1, "EKF")) == expected).all()
    for two in (2, [2], [2, 2, 2], 2 * np.eye(3), 2 * np.eye(3).ravel()):
        assert repr(RigidBody(two, two, two)) == repr(RigidBody(2.0, 2.0, 2.0))
    assert repr(Belief([0, 0, 0, 5], covariance=SPREAD.ravel())) == repr(Belief(covariance=SPREAD))


# Bad input


def assert_refused(call, arguments, name, reason):
    with pytest.raises(ValueError, match=f"^{name}: .*{reason}") as caught:
        call(**arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("attitude_xyzw", [0, 0, 0, 0], "zero quaternion"),
        ("attitude_xyzw", [0, 0, 1], "give 4"),
        ("attitude_xyzw", [0, 0, NAN, 1], "finite"),
        ("attitude_xyzw", "level", "not numeric"),
        ("momentum", 1.0, "give 3"),
        ("momentum", [0, INF, 0], "finite"),
        ("momentum", [1e200, 0, 0], "too large"),
        ("momentum", [10**400, 0, 0], "not numeric"),
        ("momentum", [1j, 0, 0], "not numeric"),
        ("momentum", [[1, 2], [3]], "not numeric"),
        ("covariance", np.eye(3), "6×6"),
        ("covariance", np.ones((4, 9)), "6×6"),
        ("covariance", np.full((6, 6), NAN), "finite"),
        ("covariance", np.tri(6), "not symmetric"),
        ("covariance", -np.eye(6), "semidefinite"),
        ("covariance", np.ones((6, 6)) - 0.5 * np.eye(6), "semidefinite"),
        ("covariance", np.full((6, 6), "x"), "not numeric"),
    ],
)
def test_bad_belief(name, value, reason):
    assert_refused(Belief, {name: value}, name, reason)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        *[
            (name, value, reason)
            for name in ("inertia", "damping", "torque_noise")
            for value, reason in [
                (NAN, "finite"),
                ([1, INF, 1], "finite"),
                (1e40, "too large"),
                ("heavy", "not numeric"),
                ([], "has 0 numbers"),
                ([1, 5], "decimal comma"),
                (np.eye(4), "has 16 numbers"),
            ]
        ],
        ("inertia", 0, "positive definite"),
        ("inertia", [1, -1, 1], "positive definite"),
        ("inertia", [1, 1, 1e-15], "positive definite"),
        ("inertia", [[1, 2, 0], [2, 1, 0], [0, 0, 1]], "positive definite"),
        ("inertia", [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]], "not symmetric"),
        ("damping", -0.1, "negative"),
        ("damping", [[1, 3, 0], [0, 1, 0], [0, 0, 1]], "negative"),
        ("torque_noise", -1, "negative"),
        ("torque_noise", [1, -1, 1], "negative"),
    ],
)
def test_bad_body(name, value, reason):
    assert_refused(RigidBody, {"inertia": 1.0, name: value}, name, reason)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("torque", [0, NAN, 0], "finite"),
        ("torque", np.array([INF, -INF, 0]), "finite"),
        ("torque", [1, 2], "give 3"),
        ("torque", np.zeros(6), "give 3"),
        ("torque", 1.0, "give 3"),
        ("torque", "123", "give 3"),
        ("torque", ["x", "y", "z"], "not numeric"),
        ("torque", [1e200, 0, 0], "too large"),
        ("torque", [10**400, 0, 0], "not numeric"),
        ("dt", -0.001, "0 or more"),
        ("dt", NAN, "finite"),
        ("dt", INF, "finite"),
        ("dt", 1.7e9, "steps"),  # a stamp in place of an interval
        ("dt", "soon", "number"),
        ("dt", None, "number"),
        ("backend", "ukf", "'eom' or 'ekf'"),
        ("backend", None, "'eom' or 'ekf'"),
    ],
)
def test_bad_call(name, value, reason):
    good = {"belief": START, "body": PAPER_BODY, "torque": NO_TORQUE, "dt": 0.01}
    assert_refused(propagate, {**good, name: value}, name, reason)


@both_backends
def test_motion_too_fast_to_integrate_is_refused(backend):
    with pytest.raises(ValueError, match="check the units"):
        propagate(START, PAPER_BODY, (1e20, 0, 0), 1.0, backend)


# A fresh interpreter


def run_python(source):
    paths = [str(Path(cotangent_estimator.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
    done = subprocess.run(
        [sys.executable, "-c", source],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_without_numba_the_numbers_are_the_same_with_one_warning():
    cases = [(backend, dt) for backend in ("eom", "ekf") for dt in (1.0, 15.0)]
    done = run_python(f"""
import json, sys
sys.modules["numba"] = None
from cotangent_estimator import Belief, RigidBody, propagate
beliefs = [propagate({START!r}, {FULL_BODY!r}, (0.3, -0.2, 0.5), dt, backend) for backend, dt in {cases!r}]
print(json.dumps([[*b.attitude_xyzw, *b.momentum, *b.covariance.ravel(), b.lost] for b in beliefs]))
""")
    beliefs = [propagate(START, FULL_BODY, (0.3, -0.2, 0.5), dt, backend) for backend, dt in cases]
    assert [belief.lost for belief in beliefs] == [False, True, False, True]
    assert_close(json.loads(done.stdout), [numbers(belief) for belief in beliefs], 1e-11)
    (warning,) = done.stderr.splitlines()
    assert "numba cannot be imported" in warning


def test_import_loads_no_ros_bag_or_plotting_library():
    done = run_python("""
import sys
from cotangent_estimator import Belief, RigidBody, propagate
print(*sys.modules)
""")
    loaded = {name.partition(".")[0] for name in done.stdout.split()}
    assert not loaded & {"rclpy", "rosidl_parser", "launch", "rosbags", "pyulog", "matplotlib", "rich"}
    assert not [name for name in loaded if name.endswith(("_msgs", "_srvs", "_interfaces"))]

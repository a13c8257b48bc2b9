"""The identities of SO(3) and of SO(3)ᵀ⋉R³, against 4×4 matrices: at random, near zero and near π."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from paper_oracle import bracket, hat, vee
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from cotangent_estimator.core import algebra, group, so3
from cotangent_estimator.core.algebra import ZERO, Vec, eigen, mat

ROUNDING = 1e-12
DIFFERENCE = 1e-8  # of a central difference with a step of 1e-5

vectors = st.builds(Vec, *[st.floats(-3.0, 3.0)] * 3)
axes = vectors.filter(lambda v: np.linalg.norm(v) > 0.1).map(lambda v: np.array(v) / np.linalg.norm(v))
slivers = st.floats(-13.0, -0.5).map(lambda power: 10.0**power)
angles = st.one_of(st.floats(0.0, 3.1), slivers, slivers.map(lambda sliver: np.pi - sliver))
turns = st.builds(lambda axis, angle: floats(angle * axis), axes, angles)
elements = st.builds(
    lambda a, sign, momentum: (floats(sign * Rotation.from_rotvec(a).as_quat()), momentum),
    turns,
    st.sampled_from([1.0, -1.0]),
    vectors,
)
IDENTITY = (so3.IDENTITY, ZERO)


def floats(values):
    return (Vec if len(values) == 3 else so3.Quat)(*map(float, values))


def square(m):
    return np.reshape(m, (3, 3))


def rotation(q):
    return Rotation.from_quat(q).as_matrix()


def matrix(h):
    out = np.eye(4)
    out[:3, :3], out[:3, 3] = rotation(h[0]).T, h[1]
    return out


def skew(a):
    return np.cross(np.eye(3), a)


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def assert_close(actual, expected, tolerance=ROUNDING):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def _lower_triangular(diagonal, corner):
    on, below = np.reshape([diagonal, corner], (2, 3, 3))
    return np.block([[on, np.zeros((3, 3))], [below, on]])


def adjoint(h):
    """h exp(x) h⁻¹ = exp(Ad(h) x)."""
    turn = so3.matrix(h[0]).T
    return _lower_triangular(turn, -algebra.hat(h[1]) @ turn)


def ad(a, b):
    """hat(ad(x) y) = [hat(x), hat(y)]."""
    return _lower_triangular(-algebra.hat(a), -algebra.hat(b))


def left_jacobian(a, b):
    """exp(x + d) = exp(J_l(x) d) exp(x), to first order in d."""
    return _lower_triangular(so3.right_jacobian(a), so3.right_jacobian_derivative(a, b))


def right_jacobian(a, b):
    """exp(x + d) = exp(x) exp(J_r(x) d), to first order in d."""
    return left_jacobian(-a, -b)


@given(turns)
def test_so3_exp_is_the_matrix_exponential(a):
    assert_close(square(so3.matrix(so3.exp(a))), expm(skew(a)))
    assert_close(np.linalg.norm(so3.exp(a)), 1.0)


@given(turns)
def test_so3_log_undoes_exp_to_full_relative_precision_for_either_sign(a):
    q = so3.exp(a)
    for quaternion in (q, floats(-np.array(q))):
        assert_close(so3.log(quaternion), a, 1e-14 * np.abs(a).max() + 1e-300)


@given(axes, st.floats(3.15, 6.28))
def test_so3_log_is_the_principal_one(axis, angle):
    assert_close(so3.log(so3.exp(floats(angle * axis))), (angle - 2 * np.pi) * axis)


@given(axes, vectors)
def test_log_of_exactly_half_a_turn(axis, momentum):
    h = (floats([*axis, 0.0]), momentum)
    a, b = group.log(h)
    assert_close(np.linalg.norm(a), np.pi)
    assert_close(matrix(group.exp(a, b)), matrix(h))


@given(elements, elements)
def test_quaternions_act_as_their_matrices(g, h):
    (p, v), (q, _) = g, h
    assert_close(rotation(p @ q), rotation(p) @ rotation(q))
    assert_close(rotation(p.T), rotation(p).T)
    assert_close(p @ v, rotation(p) @ np.array(v))
    assert_close(p.T @ v, rotation(p).T @ np.array(v))


@given(elements, turns)
def test_turned_is_in_the_body_frame_and_between_undoes_it(h, a):
    q = so3.turned(h[0], a)
    assert_close(rotation(q), rotation(h[0]) @ expm(skew(a)))
    assert_close(so3.between(h[0], q), a)


@given(turns, vectors)
@example(Vec(0.0999999, 0.0, 0.0), Vec(1.0, 2.0, 3.0))  # either side of the change from series to closed form
@example(Vec(0.1000001, 0.0, 0.0), Vec(1.0, 2.0, 3.0))
def test_so3_jacobian_its_inverse_and_its_derivative(a, b):
    jacobian = square(so3.right_jacobian(a))
    change = slope(lambda s: expm(skew(a) + s * skew(b)))
    assert_close(expm(-skew(a)) @ change, skew(jacobian @ np.array(b)), DIFFERENCE)
    assert_close(square(so3.right_jacobian_inverse(a)) @ jacobian, np.eye(3))
    change = slope(lambda s: square(so3.right_jacobian(floats(a + s * np.array(b)))))
    assert_close(square(so3.right_jacobian_derivative(a, b)), change, DIFFERENCE)


@pytest.mark.parametrize("angle", [np.pi, 4.0, 6.0])
def test_so3_jacobian_inverse_is_regular_from_half_a_turn_on(angle):
    a = floats(angle * np.array([2.0, -1.0, 2.0]) / 3)
    assert_close(square(so3.right_jacobian_inverse(a)) @ square(so3.right_jacobian(a)), np.eye(3))


@given(turns, vectors)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(a, b):
    h = group.exp(a, b)
    assert_close(matrix(h), expm(hat([*a, *b])))
    assert_close(group.log(h), (a, b))


@given(elements)
def test_exp_undoes_log(h):
    assert_close(matrix(group.exp(*group.log(h))), matrix(h))


@given(elements, elements, elements)
def test_compose_is_the_matrix_product_and_associative(g, h, k):
    expected = matrix(g) @ matrix(h) @ matrix(k)
    assert_close(matrix(group.compose(group.compose(g, h), k)), expected)
    assert_close(matrix(group.compose(g, group.compose(h, k))), expected)


@given(elements)
def test_identity_and_inverse(h):
    assert_close(matrix(group.compose(h, IDENTITY)), matrix(h))
    assert_close(matrix(group.compose(IDENTITY, h)), matrix(h))
    assert_close(matrix(group.inverse(h)), np.linalg.inv(matrix(h)))
    assert_close(matrix(group.compose(h, group.inverse(h))), np.eye(4))


@given(elements, elements, turns, vectors)
def test_adjoint_is_conjugation_and_a_homomorphism(g, h, a, b):
    assert_close(hat(adjoint(h) @ [*a, *b]), matrix(h) @ hat([*a, *b]) @ np.linalg.inv(matrix(h)))
    assert_close(adjoint(group.compose(g, h)), adjoint(g) @ adjoint(h))
    assert_close(np.linalg.det(adjoint(h)), 1.0)  # the group is unimodular


@given(turns, vectors, vectors, vectors)
def test_ad_is_the_bracket_and_generates_the_adjoint(a, b, c, d):
    assert_close(hat(ad(a, b) @ [*c, *d]), bracket(hat([*a, *b]), hat([*c, *d])))
    assert_close(expm(ad(a, b)), adjoint(group.exp(a, b)))


@given(turns, vectors)
def test_jacobians_against_finite_differences(a, b):
    x = hat([*a, *b])
    changes = [slope(lambda s, d=d: expm(x + s * hat(d))) for d in np.eye(6)]
    assert_close(left_jacobian(a, b).T, [vee(change @ expm(-x)) for change in changes], DIFFERENCE)
    assert_close(right_jacobian(a, b).T, [vee(expm(-x) @ change) for change in changes], DIFFERENCE)


@given(turns, vectors)
@example(Vec(0.0999999, 0.0, 0.0), Vec(1.0, 2.0, 3.0))
@example(Vec(0.1000001, 0.0, 0.0), Vec(1.0, 2.0, 3.0))
def test_left_jacobian_is_the_integral_of_the_adjoint(a, b):
    integral = expm(np.block([[ad(a, b), np.eye(6)], [np.zeros((6, 12))]]))[:6, 6:]
    assert_close(left_jacobian(a, b), integral)
    assert_close(adjoint(group.exp(a, b)) @ right_jacobian(a, b), integral)


@given(elements, turns, vectors)
def test_displaced_moves_attitude_and_momentum_and_error_undoes_it(mean, a, e):
    h = group.displaced(mean, a, e)
    assert_close(rotation(h[0]), rotation(mean[0]) @ expm(skew(a)))
    assert_close(h[1], mean[1] + square(so3.right_jacobian(a)) @ np.array(e))
    assert_close(matrix(h), expm(hat([*a, *(e - np.cross(mean[1], a))])) @ matrix(mean))
    assert_close(group.error(mean, h), (a, e))


@given(turns, vectors, st.booleans())
def test_eigenvalues_and_eigenvectors_of_a_symmetric_matrix(a, values, repeated):
    axes, values = Rotation.from_rotvec(a).as_matrix(), [values[0], values[0] if repeated else values[1], values[2]]
    symmetric = axes @ np.diag(values) @ axes.T
    found, rows = eigen(mat(symmetric))
    assert_close(square(rows) @ square(rows).T, np.eye(3))
    assert_close(square(rows).T @ np.diag(found) @ square(rows), symmetric)

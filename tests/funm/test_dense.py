"""Small matrices without symmetry, and those whose ranks approach their size."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.stats import unitary_group

from scipy_hss import HSSMatrix, solve_continuous_lyapunov, solve_sylvester
from tests.funm.nonnormal import jordan
from tests.funm.test_general import BRANCHES, assert_agrees, expm1
from tests.gallery.matrices import string, wave
from tests.helpers import (
    assert_close,
    dense,
    gaussian,
    matrices,
    norm,
    shuffled,
    toeplitz_band,
)

UPWIND = toeplitz_band(100, -1.2, 3, -0.8)
CALLS = BRANCHES | {
    "expm": (HSSMatrix.expm, sl.expm),
    "cube": (lambda A: A.fractional_power(3), lambda a: a @ a @ a),
    "inverse square": (lambda A: A.fractional_power(-2), lambda a: sl.inv(a @ a)),
    "cos": (lambda A: A.funm(np.cos), sl.cosm),
    "sinh": (lambda A: (1e-9 * A).funm(np.sinh), lambda a: 1e-9 * a),
    "expm1": (lambda A: (1e-3 * A).funm(np.expm1), lambda a: expm1(1e-3 * a)),
    "sign": (
        lambda A: A.add_diagonal(np.resize([0, -6], 100)).sign(),
        lambda a: sl.signm(a + np.diag(np.resize([0, -6], 100))),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_small_matrix_goes_dense_and_leaves_the_random_state_alone(name):
    (call, truth), state = CALLS[name], np.random.get_state()[1:3]  # noqa: NPY002
    F, after = call(HSSMatrix(UPWIND)), np.random.get_state()[1:3]  # noqa: NPY002
    assert np.array_equal(state[0], after[0]) and state[1] == after[1]
    assert_agrees(F, truth(dense(UPWIND)), 100, "dense")


def test_the_logarithm_of_a_unitary_matrix():
    u = unitary_group.rvs(160, random_state=0)
    assert_agrees(HSSMatrix(u).logm(), sl.logm(u), 1e3, "dense")


@pytest.mark.slow
def test_ranks_that_approach_the_size_end_on_the_dense_route():
    a = wave(300, damping=1e-3)
    assert_agrees(HSSMatrix(a).expm(-150), sl.expm(-150 * dense(a)), 1e5, "dense")


@pytest.mark.parametrize(
    ("name", "a"),
    [
        ("sqrtm", sp.block_diag([[[-0.123]], (1 + 1j) * jordan(20, 2)])),
        ("logm", toeplitz_band(50, -1.001, 1, -1)),
        ("logm", jordan(100, 0.5)),
        ("sign", sp.block_diag([[[0, 3], [-1, 0]], jordan(20, 2)])),
    ],
)
def test_an_eigenvalue_on_the_cut_is_refused(name, a):
    with pytest.raises(LinAlgError, match="eigenvalue on the"):
        getattr(HSSMatrix(a), name)()


@pytest.mark.parametrize("a", [[[1, 1e14], [0, -1]], [[0.1, 1e6], [0, 0.1]]])
def test_a_large_entry_above_the_diagonal(a):
    assert HSSMatrix(a).expm().toarray() == pytest.approx(sl.expm(a), rel=1e-13)


@pytest.mark.quick("20")
@pytest.mark.parametrize("m", [20, 400])
def test_a_wave_in_mixed_units_is_balanced(m):
    c, d = 1e6, np.repeat([1, 1e6], m)
    F = HSSMatrix(wave(m, c)).expm(-30 / c).toarray()
    assert_close(F / d[:, None] * d, sl.expm(-30 * dense(wave(m))), 1e-10)
    eye = sp.eye_array(m)
    growing = sp.block_array([[None, eye], [c**2 * (string(m) + eye), None]])
    root = sl.sqrtm(dense(string(m) + eye))
    expected = np.block([[0 * root, np.linalg.inv(root)], [root, 0 * root]])
    assert_close(HSSMatrix(growing).sign().toarray() / d[:, None] * d, expected, 1e-9)


@given(
    st.integers(1, 150).flatmap(lambda n: st.tuples(*[matrices(n, None, [None])] * 3))
)
def test_any_small_equation(pairs):
    (A, a), (B, b), (Q, q) = pairs
    shift = 2 * norm(a) + 2 * norm(b) + 1e-3
    X = solve_sylvester(A.add_diagonal(shift), B, Q).toarray()
    assert_close(a @ X + shift * X + X @ b, q, 1e-10, norm(q))


def test_a_small_equation_needs_only_a_unique_solution():
    a, q = wave(60, damping=0.02), gaussian(np.random.default_rng(0), (120, 120))
    X = solve_continuous_lyapunov(a, q + q.T)
    assert X.is_hermitian and X.info.method == "dense"
    assert_close(X, sl.solve_continuous_lyapunov(dense(a), q + q.T), 1e-9)
    with pytest.raises(LinAlgError, match="not separated"):
        solve_continuous_lyapunov(wave(60), q)


@pytest.mark.full_size
def test_a_right_side_in_another_order():
    a, q = toeplitz_band(1800, -1.2, 3, -0.8), shuffled(string(1800))
    X = solve_continuous_lyapunov(a, q)
    assert X.info.method == "dense"
    assert_close(a @ X.toarray() + X.toarray() @ a.T, q, 1e-12)


@pytest.mark.quick("150")
@pytest.mark.parametrize("n", [150, 834])
def test_a_dense_pair(n):
    a, b = np.random.default_rng(0).standard_normal((2, n, n))
    a, s = a + a.T, b @ b.T / n + np.eye(n)
    w = HSSMatrix(a).eigvalsh(M=s, subset_by_index=(0, 9))
    assert w == pytest.approx(sl.eigvalsh(a, s)[:10], rel=1e-12)


@pytest.mark.parametrize("coupling", [0, 1e-3])
def test_a_small_equation_with_penalties_takes_solves(coupling):
    a = string(160) + sp.diags_array(1e20 * (np.arange(160) % 50 == 0))
    a = sp.csr_array(a + coupling * np.ones((160, 160)))
    X = solve_continuous_lyapunov(a, 2 * sp.eye_array(160))
    assert_close(X, np.linalg.inv(dense(a)), 1e-10)


def test_balancing_a_nilpotent_matrix_does_not_overflow():
    assert_close(HSSMatrix(np.eye(20, k=1)).fractional_power(2), np.eye(20, k=2), 1e-15)

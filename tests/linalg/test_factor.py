import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.linalg import solve_banded

from asv_bench.benchmarks.problems import (
    second_difference,
    second_difference_eigenvalues,
    squared_exponential,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._kernels import backend
from tests.helpers import (
    ROUNDING,
    assert_close,
    dimer,
    gaussian,
    kernels,
    matrices,
    norm,
    path_laplacian,
)


def assert_factors(A, a):
    condition = np.linalg.cond(a)
    b = gaussian(np.random.default_rng(0), (len(a), 2), True)
    x = A.solve(b)
    assert_close(a @ x, b, ROUNDING, norm(a) * norm(x))
    assert_close(A.inv(), np.linalg.inv(a), ROUNDING * condition)
    assert np.array_equal(A.solve(b), x)
    (sign, log), expected = A.slogdet(), np.linalg.slogdet(a)
    assert sign.dtype == expected.sign.dtype
    assert abs(sign - expected.sign) <= ROUNDING * len(a) * condition
    assert abs(log - expected.logabsdet) <= ROUNDING * (len(a) * condition + abs(log))


@given(matrices())
def test_inverse_solve_and_determinant_match_lapack(pair):
    assume(np.linalg.cond(pair[1]) < 1e10)
    assert_factors(*pair)


@given(matrices(hermitian=True), st.floats(-3, 3))
def test_inertia_counts_the_eigenvalues(pair, shift):
    A, a = pair
    w = np.linalg.eigvalsh(a)
    assume(np.abs(w - shift).min() > 1e-9)
    assert A.inertia(shift) == (np.sum(w < shift), 0, np.sum(w > shift))


@pytest.mark.quick("cyclic shift-31", "helmholtz-7")
@pytest.mark.parametrize("leaf_size", [None, 31, 7])
@pytest.mark.parametrize(
    "a",
    [
        dimer(620),
        sp.eye_array(500, k=1) + sp.eye_array(500, k=-499),
        sp.csr_array(np.eye(130)[::-1]),
        second_difference(600, shift=-1.3),
        1j * dimer(300) + 1e-9 * sp.eye_array(300, k=2),
    ],
    ids=["dimer", "cyclic shift", "reversal", "helmholtz", "complex"],
)
def test_singular_diagonal_blocks_do_no_harm(a, leaf_size):
    assert_factors(
        HSSMatrix.from_sparse(a, reorder=False, leaf_size=leaf_size), a.toarray()
    )


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_factorization_is_indifferent_to_scale(scale):
    a = scale * dimer(200)
    assert_factors(HSSMatrix(a, leaf_size=31), a.toarray())


def test_solve_is_backward_stable_when_ill_conditioned():
    x = np.linspace(0, 10, 700)
    a = squared_exponential(x, x) + 1e-9 * np.eye(700)
    assert_factors(HSSMatrix(a, tol=1e-15), a)


@pytest.mark.parametrize(
    "a",
    [
        np.zeros((70, 70)),
        np.ones((100, 100)),
        path_laplacian(5000),
        dimer(301),
        sp.eye_array(200, k=1),
        sp.diags_array(np.r_[np.ones(99), 0]),
    ],
    ids=["zero", "ones", "laplacian", "odd dimer", "nilpotent", "diagonal"],
)
def test_singular_matrices_are_refused(a):
    A = HSSMatrix(a)
    for call in (A.inv, lambda: A.solve(np.ones(A.shape[0]))):
        with pytest.raises(LinAlgError, match="singular"):
            call()
    if A.is_hermitian:
        assert A.inertia()[1] >= 1
        with pytest.raises(LinAlgError, match="nonsingular"):
            A.sign()


def test_an_exactly_singular_matrix_has_numpys_determinant():
    assert HSSMatrix(np.zeros((70, 70))).slogdet() == (0, -np.inf)


def test_a_rough_approximation_can_still_be_inverted():
    x = np.linspace(0, 10, 400)
    A = HSSMatrix(squared_exponential(x, x) + 1e-4 * np.eye(400), tol=1e-3)
    with pytest.warns(AccuracyWarning, match="no correct digit.*preconditioner"):
        assert_factors(A, A.toarray())


@pytest.mark.parametrize("kernel_set", sorted({"numpy", backend.name}))
def test_no_copy_of_a_multiple_eigenvalue_is_miscounted_in_inertia(kernel_set):
    paths = (second_difference(n) - 2 * sp.eye_array(n) for n in (599, 7))
    a, zeros = sp.kron(*paths, format="csr"), 599 + 7 - 1
    a.eliminate_zeros()
    with kernels(kernel_set):
        assert HSSMatrix(a).inertia() == (1794, zeros, 1794)


def test_large_determinant_and_inertia_match_closed_forms():
    n = 200_001
    A = HSSMatrix(second_difference(n))
    sign, log = A.slogdet()
    assert sign == 1 and abs(log - np.log(n + 1)) <= ROUNDING * n**2
    assert A.inertia(2) == (n // 2, 1, n // 2)
    assert A.inertia(0.7)[0] == np.sum(second_difference_eigenvalues(n) < 0.7)


def test_diagonal_of_a_large_nonsymmetric_inverse():
    n = 100_000
    bands = np.random.default_rng(0).uniform(-1, 1, (4, n)) + [[0], [4], [0], [0]]
    diagonal = HSSMatrix.from_banded(bands, l_and_u=(2, 1)).inv().diagonal()
    for i in (0, 31, 32, 65_536, n - 1):
        column = solve_banded((2, 1), bands, 1.0 * (np.arange(n) == i))
        assert diagonal[i] == pytest.approx(column[i], rel=10 * ROUNDING)


def test_bad_right_hand_sides_are_refused():
    A = HSSMatrix(np.eye(3))
    with pytest.raises(ValueError, match="needs 3 rows"):
        A.solve(np.ones(4))
    with pytest.raises(ValueError, match="finite"):
        A.solve([1, np.nan, 1])
    with pytest.raises(ValueError, match="not Hermitian"):
        HSSMatrix([[0, 1], [0, 0]]).inertia()
